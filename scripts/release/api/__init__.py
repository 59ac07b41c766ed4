"""A Rust program that uses every released public item still compiles against this tree.

The program is generated from the release's rustdoc JSON, one file for each crate. The compiler is
the judge, so an item may move between modules and crates as long as its released path leads to it.
"""

import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ..build import ROOT
from ..check import Check, Json, require, require_none
from ..releases import Release
from . import externs, rustdoc
from .program import Use, uses


def checks(release: Release) -> Iterator[Check]:
    api = rustdoc.released_api(release)
    require(bool(api.crates), f"rustdoc found no library in release {release}")
    externs.checked_libraries()
    for name, crate in api.crates.items():
        program = list(uses(api, crate))
        yield Check(f"{name}, in {len(program)} uses", partial(compiles, release, name, program))


def compiles(release: Release, crate: str, program: list[Use]) -> None:
    require(bool(program), f"the release's {crate} seems to have no public item")
    source = release.workspace / "api" / f"uses_{crate}.rs"
    source.parent.mkdir(exist_ok=True)
    # One use a line, so that an error's line names its item.
    text = "".join(f"mod use_{line} {{ {use.code} }}\n" for line, use in enumerate(program, 1))
    source.write_text(text)
    done = check_types(source, externs.arguments(release, text))
    diagnostics = (json.loads(line) for line in done.stderr.splitlines() if line.startswith("{"))
    errors = [entry for entry in diagnostics if entry["level"] == "error" and entry["spans"]]
    require_none(dict.fromkeys(describe(error, source, program) for error in errors))
    require(done.returncode == 0, f"rustc failed on {source}:\n{done.stderr}")


def check_types(source: Path, libraries: list[str]) -> subprocess.CompletedProcess[str]:
    """What `cargo check` would run, had the program a package in this workspace."""
    options = ["--edition=2024", "--crate-type=lib", "--emit=metadata", "--error-format=json"]
    return subprocess.run(
        ["rustc", source, *options, "--allow=warnings", f"--out-dir={source.parent}", *libraries],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )


def describe(error: Json, source: Path, program: list[Use]) -> str:
    for span in error["spans"]:
        while span["expansion"]:  # From within a macro out to its call.
            span = span["expansion"]["span"]
        if span["file_name"] == str(source):
            line = span["line_start"]
            return f"{program[line - 1].item}: {error['message']} ({source.name}:{line})"
    return str(error["message"])

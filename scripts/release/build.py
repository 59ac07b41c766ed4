"""The release's source and program, and this tree's program."""

import functools
import json
import os
import re
import shutil
import subprocess
import time
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from .check import Json, Unable

RELEASE = "d7b9d90b68d8584849f03bf7d4f4be934c4ca36c"

ROOT = Path(__file__).resolve().parents[2]

# Cargo tells a workspace's crates apart by name, version and relative path, in all of which the
# release's may equal this tree's. A directory further down, they get hashes of their own. So both
# can be built in one place, where they share the dependencies and cannot be taken for each other.
SUBDIRECTORY = "source"


@dataclass(frozen=True)
class Program:
    """A build of `dedn`."""

    name: str
    path: Path


@functools.cache
def current() -> Program:
    return Program("this build", executable(cargo("build", "--workspace", "--locked")))


@functools.cache
def released() -> Program:
    given = os.environ.get("DEDN_RELEASED")
    if not given:
        return Program("the release", executable(released_cargo("build", "--workspace")))
    if not (Path(given).is_file() and os.access(given, os.X_OK)):
        raise Unable(f"DEDN_RELEASED is {given}, which is no program")
    return Program("the release", Path(given).resolve())


def build_both() -> None:
    """Builds ahead of the checks, so that the time printed for the first is its own."""
    if current().path == released().path:
        raise Unable("DEDN_RELEASED names this tree's own program")


@functools.cache
def metadata() -> Json:
    """What Cargo knows of this tree's own crates."""
    return cargo_json("metadata", "--no-deps", "--format-version=1")[0]


def workspace() -> Path:
    """Where all that is made from the release is kept between runs."""
    return Path(metadata()["target_directory"]) / f"released-{RELEASE[:7]}"


@functools.cache
def released_source() -> Path:
    source = workspace() / SUBDIRECTORY
    if source.exists():
        return source
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode != 0:
        raise Unable(
            f"the release, commit {RELEASE[:7]}, is not in this checkout's history. "
            "In a shallow clone, run `git fetch --unshallow`.\n"
            f"git said: {archive.stderr.decode().strip()}"
        )
    # Under another name until it is whole, in case this run is interrupted.
    partial = source.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
    (partial / "Cargo.toml").rename(workspace() / "released.toml")
    (partial / "Cargo.lock").rename(workspace() / "Cargo.lock")
    return partial.rename(source)


def released_cargo(*arguments: str, environment: Mapping[str, str] | None = None) -> list[Json]:
    """Runs Cargo on the release, with this tree's profiles and its compiled dependencies."""
    released_source()
    manifest = workspace() / "Cargo.toml"
    manifest.write_text(released_manifest())
    return cargo(
        *arguments,
        "--locked",
        f"--manifest-path={manifest}",
        f"--target-dir={workspace() / 'target'}",
        whose="the release",
        environment={"CARGO_BUILD_BUILD_DIR": metadata()["build_directory"], **(environment or {})},
    )


def released_manifest() -> str:
    """The release's workspace, with its crates in `SUBDIRECTORY` and this tree's profiles."""
    text = (workspace() / "released.toml").read_text().partition("[profile.")[0]
    text = re.sub(r'"(?=(proto|node|coordinator-free-launcher)["/])', f'"{SUBDIRECTORY}/', text)
    profiles = tomllib.loads((ROOT / "Cargo.toml").read_text()).get("profile", {})
    return text + "\n".join(["[profile]", *dotted_keys(profiles), ""])


def dotted_keys(table: Json, prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted_keys(value, f'{prefix}"{key}".')
        else:
            yield f'{prefix}"{key}" = {json.dumps(value)}'


def cargo(
    *arguments: str, whose: str = "this tree", environment: Mapping[str, str] | None = None
) -> list[Json]:
    """Runs a command that compiles, and returns Cargo's message for each artifact."""
    began = time.monotonic()
    messages = cargo_json(
        *arguments, "--message-format=json-render-diagnostics", environment=environment
    )
    artifacts = [message for message in messages if message["reason"] == "compiler-artifact"]
    compiled = sum(not artifact["fresh"] for artifact in artifacts)
    if compiled:
        seconds = time.monotonic() - began
        print(f"cargo {arguments[0]} of {whose}: {compiled} units ({seconds:.1f} s)", flush=True)
    return artifacts


def cargo_json(*arguments: str, environment: Mapping[str, str] | None = None) -> list[Json]:
    done = subprocess.run(
        ["cargo", *arguments, "--quiet"],
        cwd=ROOT,
        env={**os.environ, **(environment or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode != 0:
        raise Unable(f"`cargo {' '.join(arguments)}` failed:\n{done.stderr}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def executable(artifacts: list[Json]) -> Path:
    for artifact in artifacts:
        if artifact["target"]["name"] == "dedn" and artifact["executable"]:
            return Path(artifact["executable"]).resolve()
    raise Unable("the build made no program named dedn")

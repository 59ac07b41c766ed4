"""The releases, each with its source and its program from git history."""

import functools
import json
import os
import re
import shutil
import subprocess
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from .build import ROOT, Program, cargo, current, executable, metadata
from .check import Json, Unable


@dataclass(frozen=True, order=True)
class Release:
    """Releases compare by age, so `release >= SECOND` asks whether it has what that one added."""

    number: int
    commit: str

    def __str__(self) -> str:
        return self.commit[:7]

    @property
    def workspace(self) -> Path:
        """Where all that is made from the release is kept between runs."""
        return Path(metadata()["target_directory"]) / f"released-{self}"

    @functools.cached_property
    def program(self) -> Program:
        name = f"release {self}"
        if directory := os.environ.get("DEDN_RELEASED"):
            given = Path(directory).resolve() / f"dedn-{self}"
            if not (given.is_file() and os.access(given, os.X_OK)):
                raise Unable(f"DEDN_RELEASED is {directory}, but {given} is no program")
            return Program(name, given.resolve())
        return Program(name, executable(self.cargo("build", "--workspace")))

    @functools.cached_property
    def source(self) -> Path:
        """The release's files, in a directory of its workspace that is named after it.

        Cargo tells a workspace's crates apart by name, version and relative path. With paths of
        their own, the crates of all releases and of this tree can be built in one place, where
        they share the dependencies and cannot be taken for each other.
        """
        source = self.workspace / str(self)
        if source.exists():
            return source
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        if archive.returncode != 0:
            raise Unable(
                f"release {self} is not in this checkout's history. "
                "In a shallow clone, run `git fetch --unshallow`.\n"
                f"git said: {archive.stderr.decode().strip()}"
            )
        # Under another name until it is whole, in case this run is interrupted.
        partial = source.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", partial], input=archive.stdout, check=True)
        (partial / "Cargo.toml").rename(self.workspace / "released.toml")
        (partial / "Cargo.lock").rename(self.workspace / "Cargo.lock")
        return partial.rename(source)

    def cargo(self, *arguments: str, environment: Mapping[str, str] | None = None) -> list[Json]:
        """Runs Cargo on the release, with this tree's compiled dependencies."""
        manifest = self.source.parent / "Cargo.toml"
        manifest.write_text(self.manifest())
        shared = {"CARGO_BUILD_BUILD_DIR": metadata()["build_directory"]}
        return cargo(
            *arguments,
            "--locked",
            f"--manifest-path={manifest}",
            f"--target-dir={self.workspace / 'target'}",
            whose=f"release {self}",
            environment={**shared, **(environment or {})},
        )

    def manifest(self) -> str:
        """The release's workspace, with its crates in `source` and this tree's profile."""
        text = (self.workspace / "released.toml").read_text().partition("[profile.")[0]
        text = re.sub(r'"(?=(proto|node|coordinator-free-launcher)["/])', f'"{self}/', text)
        profile = tomllib.loads((ROOT / "Cargo.toml").read_text())["profile"]["dev"]
        for crate in UNOPTIMISED:
            profile["package"].pop(crate, None)
        return text + "\n".join(["[profile.dev]", *dotted_keys(profile), ""])


FIRST = Release(1, "d7b9d90b68d8584849f03bf7d4f4be934c4ca36c")
# It added joint-admm, partial pooling, tags, accounts, kept samples and the source's journal.
SECOND = Release(2, "4a51fe1f8904a62c76818ef8c993744a01e70a38")
RELEASES = (FIRST, SECOND)

# Optimising a release's copy of these takes longer than it saves in the checks.
UNOPTIMISED = ("dedn-input", "dedn-protocol")


def build_both(release: Release) -> None:
    """Builds ahead of the checks, so that the time printed for the first is its own."""
    if current().path == release.program.path:
        raise Unable("DEDN_RELEASED leads to this tree's own program")


def dotted_keys(table: Json, prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from dotted_keys(value, f'{prefix}"{key}".')
        else:
            yield f'{prefix}"{key}" = {json.dumps(value)}'

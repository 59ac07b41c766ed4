"""Where `cargo check` has left this tree's crates and their dependencies."""

import functools
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

from ..build import cargo
from ..check import require
from ..releases import Release


@dataclass(frozen=True)
class Library:
    name: str
    version: str
    metadata: Path


@functools.cache
def checked_libraries() -> list[Library]:
    # A library that also has code was built for a build script or a macro, and not for the program.
    return [
        Library(
            name=artifact["target"]["name"],
            version=re.split("[#@]", artifact["package_id"])[-1],
            metadata=Path(artifact["filenames"][0]),
        )
        for artifact in cargo("check", "--workspace", "--locked")
        if [Path(file).suffix for file in artifact["filenames"]] == [".rmeta"]
    ]


def arguments(release: Release, program: str) -> list[str]:
    """The arguments that give rustc the crates which `program` names."""
    names = set(re.findall(r"(?<![\w>])::(\w+)", program)) - {"std"}
    libraries = [library(release, name) for name in sorted(names)]
    directories = {library.metadata.parent for library in checked_libraries()}
    return [
        *(f"--extern={library.name}={library.metadata}" for library in libraries),
        *(f"-Ldependency={directory}" for directory in sorted(directories)),
    ]


def library(release: Release, name: str) -> Library:
    """A user's program keeps its own dependencies, so theirs must still be compatible versions."""
    found = [library for library in checked_libraries() if library.name == name]
    if not name.startswith("dedn_"):
        compatible = released_series(release, name)
        found = [library for library in found if series(library.version) in compatible]
    require(len(found) == 1, f"{len(found)} crates here could be the {name} of the released API")
    return found[0]


def released_series(release: Release, name: str) -> set[str]:
    packages = tomllib.loads((release.workspace / "Cargo.lock").read_text())["package"]
    return {series(each["version"]) for each in packages if each["name"].replace("-", "_") == name}


def series(version: str) -> str:
    """The part of a version that compatible ones share: 1 of 1.2.3, and 0.14 of 0.14.6."""
    major, minor, *_ = version.split(".")
    return f"0.{minor}" if major == "0" else major

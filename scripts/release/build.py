"""This tree's program, and calls of Cargo."""

import functools
import json
import os
import subprocess
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .check import Json, Unable

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Program:
    """A build of `dedn`."""

    name: str
    path: Path


@functools.cache
def current() -> Program:
    return Program("this build", executable(cargo("build", "--workspace", "--locked")))


@functools.cache
def metadata() -> Json:
    """What Cargo knows of this tree's own crates."""
    return cargo_json("metadata", "--no-deps", "--format-version=1")[0]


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

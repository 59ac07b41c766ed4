"""Running dedn and reading what the kernel knows of its processes."""

import contextlib
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

RELEASE: Path = Path(__file__).resolve().parent.parent / "target" / "release"
DEDN: Path = RELEASE / "dedn"
Result = dict[str, Any]


@dataclass
class Timed:
    output: str
    seconds: float
    cpu: float


def timed(*command: object, environment: dict[str, str] | None = None) -> Timed:
    """Runs a command that must succeed, from its start to its exit."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        child = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - start, status
        output.seek(0)
        errors.seek(0)
        if status:
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
        return Timed(output.read(), seconds, usage.ru_utime + usage.ru_stime)


def fastest(runs: int, *command: object, environment: dict[str, str] | None = None) -> Timed:
    return min((timed(*command, environment=environment) for _ in range(runs)), key=lambda run: run.seconds)


def dedn(*arguments: object) -> Result:
    return json.loads(timed(DEDN, *arguments, "--json").output)


@contextlib.contextmanager
def lab(network: Path, *flags: object) -> Iterator[Result]:
    """A lab named `bench`, with its first result."""
    try:
        yield dedn("up", network, "--name", "bench", *flags)
    finally:
        timed(DEDN, "down", "bench", "--purge")


def pids(result: Result) -> dict[str, int]:
    return {node["name"]: node["pid"] for node in result["nodes"] if node["state"] == "up"}


def rates(result: Result) -> list[tuple[list[str], str, float]]:
    return [(entry["path"], entry["type"], entry["rate"]) for entry in result["rates"]]


def cpu(pid: int) -> float:
    """Seconds that a process has run, from the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime((~pid << 3) | 2)


def megabytes(pid: int, field: str = "VmHWM") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


@dataclass
class Sized:
    result: Result
    seconds: float
    megabytes: float


def sized(*arguments: object) -> Sized:
    """Runs a dedn command. Its peak memory is watched, because the one that the kernel reports at
    the end includes that of this script."""
    with tempfile.TemporaryFile("w+") as output:
        start, peak = time.perf_counter(), 0.0
        child = subprocess.Popen([DEDN, *map(str, arguments), "--json"], stdout=output)
        while child.poll() is None:
            with contextlib.suppress(StopIteration, OSError):
                peak = megabytes(child.pid)
            time.sleep(0.002)
        seconds = time.perf_counter() - start
        output.seek(0)
        return Sized(json.load(output), seconds, peak)

"""A directory in which programs run, with labs of its own and no process left behind."""

import contextlib
import json
import os
import random
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .build import Program
from .check import DEADLINE, Broken, Json, eventually, require
from .releases import Release

INPUTS = Path(__file__).parent / "inputs"

# Rows in the generated recorded.csv and published.csv. At the rates of lab.toml the first takes
# half a second to stream, and the second fits a live source's burst, so that none is thinned.
RECORDED_ROWS = 30
PUBLISHED_ROWS = 10

# In seconds. A command's own waits end long before, and say what they waited for.
COMMAND_DEADLINE = 10 * DEADLINE


@dataclass(frozen=True)
class Process:
    """A program that has been started, and whose output goes to files."""

    description: str
    child: subprocess.Popen[bytes]
    output: Path
    errors: Path

    def status(self) -> int:
        """Waits for it to end."""
        try:
            return self.child.wait(COMMAND_DEADLINE)
        except subprocess.TimeoutExpired:
            raise Broken(f"{self.description} did not end") from None

    def text(self, status: int = 0) -> str:
        """Its standard output, once it has ended with `status`."""
        require(self.status() == status, self.ending(f"and not {status}"))
        return self.output.read_text()

    def first_line(self) -> str:
        """The first line of a command that goes on until it is stopped, which this then does."""

        def has_line() -> bool:
            self.require_running()
            return "\n" in self.output.read_text()

        eventually(f"a line from {self.description}", has_line)
        os.killpg(self.child.pid, signal.SIGTERM)
        self.status()
        return self.output.read_text().partition("\n")[0]

    def require_running(self) -> None:
        if self.child.poll() is not None:
            raise Broken(self.ending("before its time"))

    def ending(self, remark: str) -> str:
        status, said = self.child.returncode, self.errors.read_text().strip()
        return f"{self.description} ended with status {status} {remark}\n{said}"


class Sandbox:
    """Holds the files of `inputs/`, two CSV files, and the release's example as example.toml."""

    def __init__(self, release: Release) -> None:
        self.release = release
        self.path = Path(tempfile.mkdtemp(prefix="dedn-release-")).resolve()
        self.processes: list[Process] = []
        shutil.copytree(INPUTS, self.path, dirs_exist_ok=True)
        shutil.copy(release.source / "deploy/examples/abilene.toml", self.path / "example.toml")
        (self.path / "recorded.csv").write_text(readings("smoke", RECORDED_ROWS))
        (self.path / "published.csv").write_text(readings("dust", PUBLISHED_ROWS))
        (self.path / "output").mkdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            if process.child.poll() is None:
                os.killpg(process.child.pid, signal.SIGKILL)
                process.child.wait()
        # Not by `dedn down`, which may be the very thing that is broken.
        self.end_daemons(signal.SIGKILL)
        shutil.rmtree(self.path)

    def end_daemons(self, ending: signal.Signals) -> None:
        daemons = self.daemons()
        for pid in daemons:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, ending)
        eventually("the daemons to end", lambda: not any(map(is_alive, daemons)))

    def start(self, program: Program, line: str, listener: socket.socket | None = None) -> Process:
        """Starts `dedn LINE`, with `listener` as its standard input."""
        stem = self.path / "output" / str(len(self.processes))
        output, errors = stem.with_suffix(".out"), stem.with_suffix(".err")
        environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("DEDN_")},
            "DEDN_HOME": str(self.path / "home"),
            # With the stand-in for ssh first, no mistake can reach a real server.
            "PATH": f"{self.path / 'bin'}:{os.environ['PATH']}",
        }
        with output.open("wb") as output_file, errors.open("wb") as errors_file:
            child = subprocess.Popen(
                ["dedn", *shlex.split(line)],
                executable=program.path,
                cwd=self.path,
                env=environment,
                stdin=subprocess.DEVNULL if listener is None else listener.fileno(),
                stdout=output_file,
                stderr=errors_file,
                process_group=0,
            )
        process = Process(f"`dedn {line}` of {program.name}", child, output, errors)
        self.processes.append(process)
        return process

    def run(self, program: Program, line: str) -> str:
        """The standard output of a command that must succeed."""
        return self.start(program, line).text()

    def json(self, program: Program, line: str) -> Json:
        return json.loads(self.run(program, f"{line} --json"))

    def daemons(self) -> list[int]:
        """The processes of `dedn node` whose configuration is in this sandbox."""
        mark = f"\0node\0{self.path}/".encode()
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if mark in (entry / "cmdline").read_bytes():
                    found.append(int(entry.name))
        return found


def is_alive(pid: int) -> bool:
    """A process that has ended is not alive, even while no one has collected it."""
    try:
        stat = Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return False
    return stat.rpartition(") ")[2][0] not in "ZX"


def readings(label: str, rows: int, seed: str = "") -> str:
    """A CSV file of a linear model with noise, which is the same in every run."""
    rng = random.Random(label + seed)
    lines = [f"temperature,wind,{label}"]
    for _ in range(rows):
        temperature, wind = rng.gauss(0, 3), rng.gauss(0, 1)
        value = 2 * temperature - 3 * wind + 1 + rng.gauss(0, 1)
        lines.append(f"{temperature:.2f},{wind:.2f},{value:.2f}")
    return "\n".join(lines) + "\n"

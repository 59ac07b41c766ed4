"""The memory and the disk writes of a live source with 100 features, and of its learner."""

import contextlib
import itertools
import json
import random
import re
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from feeds import broker
from lab import DEDN, Result, dedn, lab, megabytes, pids, timed
from table import Row
from wires import wait_until

FEATURES: list[str] = [f"x{index}" for index in range(100)]
# The last is more than a log of 100 MB holds.
BACKLOGS: list[int] = [0, 60_000, 140_000]
CHUNK: int = 10_000
WARM_UP_ROWS: int = 300
SECONDS: int = 180
DAY: int = 86_400
SAVE_INTERVALS: list[int] = [2, 60]


def network(port: int, topic: str, rate: float) -> Path:
    path = Path(f"{topic}.toml")
    path.write_text(
        f"version = 1\nfeatures = {json.dumps(FEATURES)}\n"
        f'[[link]]\nbetween = ["roof", "lab"]\ncapacity = {rate}\n'
        '[[learner]]\nnode = "lab"\ntype = "y"\nsummaries = true\n'
        f'[[source]]\nnode = "roof"\nlive = true\ntag = "time"\nstreams.y.rate = {rate}\n'
        f'mqtt = {{ url = "mqtt://127.0.0.1:{port}", topic = "{topic}" }}\n'
    )
    return path


def publish(port: int, topic: str, rows: int, rng: random.Random) -> None:
    def message() -> str:
        values = {name: round(rng.random(), 3) for name in [*FEATURES, "y"]}
        return json.dumps({"time": str(rng.getrandbits(60)), **values}) + "\n"

    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-q", "1", "-t", topic, "-l"]
    subprocess.run(command, input="".join(message() for _ in range(rows)), text=True, check=True)


def await_count(name: str, table: str, field: str, count: int) -> None:
    if not wait_until(lambda: dedn("status", name)[table][0][field] >= count, 300):
        raise RuntimeError(f"`{field}` has not reached {count}: {dedn('status', name)}")


def restart(node: str) -> None:
    for fault in ("kill", "start"):
        timed(DEDN, "fault", "bench", fault, node)


def source_memory(what: str, floor: float) -> Row:
    result = dedn("status", "bench")
    pid, waiting = pids(result)["roof"], result["streams"][0]["intake"]["waiting"]
    peak = megabytes(pid)
    now = f"{peak:.1f} MB at its peak, {megabytes(pid, 'VmRSS'):.1f} MB now, {waiting:,} waiting"
    return Row(what, now, f"with no backlog: {floor:.1f} MB", f"{peak / floor:.2f}×")


def backlog() -> Iterator[Row]:
    """The learner is down while the rows come."""
    rng, floor = random.Random(0), 0.0
    with broker() as port, lab(network(port, "rows", 20_000), "--steps", 1, "--max-hold", 0):
        await_count("bench", "brokers", "subscribed", 1)
        publish(port, "rows", WARM_UP_ROWS, rng)
        await_count("bench", "models", "covered", WARM_UP_ROWS)
        timed(DEDN, "fault", "bench", "kill", "lab")
        for before, rows in itertools.pairwise([0, *BACKLOGS]):
            for sent in range(before + CHUNK, rows + 1, CHUNK):
                publish(port, "rows", CHUNK, rng)
                await_count("bench", "brokers", "taken", WARM_UP_ROWS + sent)
            if rows:
                yield source_memory(f"A source that has taken in {rows:,} rows", floor)
            restart("roof")
            await_count("bench", "brokers", "subscribed", 1)
            time.sleep(5)
            floor = floor or megabytes(pids(dedn("status", "bench"))["roof"])
            yield source_memory(f"A source restarted after {rows:,} rows", floor)
        timed(DEDN, "fault", "bench", "start", "lab")
        await_count("bench", "models", "covered", WARM_UP_ROWS + BACKLOGS[-1])
        wait_until(lambda: not dedn("status", "bench")["streams"][0]["intake"]["waiting"], 120)
        yield source_memory("The same source, once it has sent them", floor)


class Written(NamedTuple):
    """Bytes given to write calls, and bytes of the pages that those made dirty."""

    calls: int
    pages: int


def written(pid: int) -> Written:
    fields = dict(line.split(": ") for line in Path(f"/proc/{pid}/io").read_text().splitlines())
    return Written(int(fields["wchar"]), int(fields["write_bytes"]))


@contextlib.contextmanager
def tracing_syncs(pid: int) -> Iterator[None]:
    calls = "trace=fsync,fdatasync,sync_file_range,syncfs"
    command = ["strace", "-fqq", "-e", calls, "-o", f"{pid}.syncs", "-p", str(pid)]
    with subprocess.Popen(command) as tracer:
        try:
            yield
        finally:
            tracer.send_signal(signal.SIGINT)


def syncs(pid: int) -> int:
    return len(re.findall(r"sync\w*\(", Path(f"{pid}.syncs").read_text()))


def writes() -> Iterator[Row]:
    """One lab for each interval, all with the same rows. The files must be on a real disk."""
    rng = random.Random(0)
    daemons: dict[tuple[int, str], int] = {}
    names = {interval: f"save-{interval}" for interval in SAVE_INTERVALS}
    with broker() as port, contextlib.ExitStack() as labs:
        for interval, name in names.items():
            labs.callback(timed, DEDN, "down", name, "--purge")
            flags = ["--name", name, "--save-interval", interval]
            result: Result = dedn("up", network(port, "rows", 100), *flags)
            daemons[interval, "source"] = pids(result)["roof"]
            daemons[interval, "learner"] = pids(result)["lab"]
            await_count(name, "brokers", "subscribed", 1)
        publish(port, "rows", WARM_UP_ROWS, rng)
        for name in names.values():
            await_count(name, "models", "covered", WARM_UP_ROWS)
        time.sleep(10)
        with contextlib.ExitStack() as tracers:
            for pid in daemons.values():
                tracers.enter_context(tracing_syncs(pid))
            before, start = {pid: written(pid) for pid in daemons.values()}, time.monotonic()
            for second in range(1, SECONDS + 1):
                publish(port, "rows", 1, rng)
                time.sleep(max(0, start + second - time.monotonic()))
            after = {pid: written(pid) for pid in daemons.values()}
        for name in names.values():
            await_count(name, "models", "covered", WARM_UP_ROWS + SECONDS)
    for (interval, role), pid in daemons.items():
        grown = zip(after[pid], before[pid], strict=True)
        calls, pages = ((now - then) * DAY / SECONDS / 1e6 for now, then in grown)
        yield Row(
            f"A {role}'s writes a day, `--save-interval {interval}`",
            f"{pages:,.0f} MB of pages, {syncs(pid) * DAY / SECONDS:,.0f} syncs",
            f"given to write calls: {calls:,.0f} MB",
            target="under 400 MB",
            met=max(calls, pages) < 400,
        )

"""The bytes that it takes to get a model of the rivers to the lab, by dedn and by a bridge."""

import lzma
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wired_lab
from bridge import Bridge
from sensors import RIVERS, Array, Reading, Split, as_csv, least_squares, load, numbers
from table import Row
from wires import Traffic, wires

NEAR: float = 1.01
EXACT: float = 1e-8
PATIENCE: float = 120
DRAWS: int = 101
AIM: int = 100
# With the same noise everywhere, the model is plain least squares, and not weighted by site.
STREAM: str = "rate = 500, noise_variance = 1"
# The algorithm, and the samples a second on the shared link. `dedn init` writes the last.
PLANS: list[tuple[str, int]] = [("dfw-admm", 10), ("joint-admm", 10), ("joint-admm", 600)]


class Goal:
    """The least-squares fit of all rows."""

    def __init__(self, split: Split) -> None:
        self.split, self.rows = split, numbers(split.all_training())
        self.model = least_squares(self.rows)
        self.error = split.common_error(self.model)

    def is_near(self, model: Array) -> bool:
        return self.split.common_error(model) <= NEAR * self.error

    def distance(self, model: Array) -> float:
        return float(np.linalg.norm(model - self.model) / np.linalg.norm(self.model))

    def random_few(self) -> dict[str, list[Reading]]:
        """A draw that is near the goal, of the least size at which most draws are."""
        rng, size = np.random.default_rng(0), 50
        while True:
            draws = [rng.choice(len(self.rows), size, replace=False) for _ in range(DRAWS)]
            near = [draw for draw in draws if self.is_near(least_squares(self.rows[draw]))]
            if 2 * len(near) > DRAWS:
                break
            size = round(size * 1.1)
        everything = [(site, row) for site, rows in self.split.training.items() for row in rows]
        few: dict[str, list[Reading]] = {}
        for site, reading in (everything[index] for index in near[0]):
            few.setdefault(site, []).append(reading)
        return few


@dataclass
class Arrival:
    near: Traffic
    exact: Traffic
    seconds: float
    samples: int
    distance: float


def by_dedn(goal: Goal, exported: Path) -> Arrival:
    """Bytes are read after the model is, so they are never too few."""
    near: Traffic | None = None
    with wires() as net:
        start = time.monotonic()
        wired_lab.start(net, exported)
        for result in wired_lab.watch(net, exported, interval=0.1):
            so_far, seconds = net.traffic(), time.monotonic() - start
            for model in result.get("models", []):
                mean = np.array(model["mean"])
                if near is None and goal.is_near(mean):
                    near = so_far
                if near and goal.distance(mean) <= EXACT:
                    return Arrival(near, so_far, seconds, model["learnt"], goal.distance(mean))
            if seconds > PATIENCE:
                break
    raise RuntimeError(f"the model is not that of all rows: {result.get('models')}")


def planning_alone(exported: Path) -> Traffic:
    """Until the learner of a lab that streams nothing has its last plan."""
    with wires() as net:
        deadline = time.monotonic() + PATIENCE
        wired_lab.start(net, exported)
        for result in wired_lab.watch(net, exported, interval=0.1):
            if result["nodes"][0].get("phase") == "steady" and result.get("rates"):
                return net.traffic()
            if time.monotonic() > deadline:
                break
    raise RuntimeError(f"there is no plan: {result['nodes']}")


def by_bridge(files: dict[str, bytes], keys: Path | None, *, by_line: bool) -> Traffic:
    sent = [
        message for data in files.values() for message in (data.splitlines() if by_line else [data])
    ]
    with wires() as net:
        bridge = Bridge(net, keys)
        for site, data in files.items():
            bridge.publish(site, data, by_line=by_line)
        if sorted(bridge.received(len(sent), 5 * PATIENCE)) != sorted(sent):
            raise RuntimeError("the bridge has not delivered what it was given")
        return net.traffic()


def as_json(readings: list[Reading]) -> str:
    """With no spaces, and with the numbers as they were published."""
    fields = ",".join(f'"{name}":%s' for name in RIVERS.columns[1:])
    return "".join(f'{{"time":"%s",{fields}}}\n' % tuple(reading) for reading in readings)


def as_sums(readings: list[Reading]) -> bytes:
    rows = numbers(readings)
    return bytes((rows.T @ rows)[np.tril_indices(rows.shape[1])].tobytes())


def shown(traffic: Traffic) -> str:
    return f"{traffic.shared / 1e3:,.1f} kB (sites' links: {traffic.sites / 1e3:,.1f} kB)"


def compare(goal: Goal, *, has_tls: bool) -> Iterator[Row]:
    split, setting = goal.split, "TLS" if has_tls else "no TLS"

    def export(algorithm: str, shared: int, learner: str, *flags: object) -> Path:
        network = split.star(algorithm=algorithm, stream=STREAM, shared=shared, learner=learner)
        return wired_lab.export(network, split.training, *flags, *["--insecure"] * (not has_tls))

    keys = export(*PLANS[0], "") if has_tls else None
    few, sites = goal.random_few(), split.training.items()
    lines = {site: as_csv(rows).encode() for site, rows in sites}
    every_row = by_bridge(lines, keys, by_line=True)
    yield Row(f"A bridge, {setting}: all {len(goal.rows):,} rows as CSV", "", shown(every_row))
    others = [
        ("all rows as JSON", {site: as_json(rows).encode() for site, rows in sites}, True),
        (
            f"{sum(map(len, few.values())):,} random rows as CSV, within 1%",
            {site: as_csv(rows).encode() for site, rows in few.items()},
            True,
        ),
        ("each site's file, by xz", {site: lzma.compress(lines[site]) for site in lines}, False),
        ("each site's sums", {site: as_sums(rows) for site, rows in sites}, False),
    ]
    for what, files, by_line in others:
        carried = by_bridge(files, keys, by_line=by_line)
        yield Row(f"A bridge, {setting}: {what}", "", shown(carried))

    for algorithm, shared in PLANS:
        what = f"`{algorithm}`, {shared} samples a second, {setting}"
        arrival = by_dedn(goal, export(algorithm, shared, "summaries = true"))
        yield Row(f"{what}: within 1%", shown(arrival.near))
        fewer = every_row.shared / arrival.exact.shared
        yield Row(
            f"{what}: exact, to {arrival.distance:.0e}",
            f"{shown(arrival.exact)}, {arrival.seconds:.1f} s, {arrival.samples} samples",
            "all rows as CSV",
            f"{fewer:.0f}× fewer",
            f"{AIM}× fewer",
            fewer >= AIM,
        )
        alone = planning_alone(export(algorithm, shared, "", "--stream", 0))
        yield Row(f"{what}: the whole plan alone", shown(alone))


def traffic() -> Iterator[Row]:
    goal = Goal(load(RIVERS))
    goal.split.write_files()
    for has_tls in (False, True):
        yield from compare(goal, has_tls=has_tls)

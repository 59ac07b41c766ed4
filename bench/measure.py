"""Measures dedn beside its floors, and prints a Markdown table."""

import argparse
import contextlib
import itertools
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import any_routes
import commands
from accuracy import accuracy
from feeds import keeping_rates, mqtt_rates
from fit import fit
from footprint import backlog, writes
from lab import DEDN, RELEASE, Result, Sized, cpu, dedn, fastest, lab, megabytes, pids, rates, sized, timed
from outages import outages
from routes import Times, plan_times, share_under_restarts
from soak import soak
from thin import thin
from traffic import traffic

BARE: Path = RELEASE / "examples" / "bare"
FLOOR: Path = Path(__file__).resolve().parent / "floor.py"


def row(what: str, ours: str, floor: str, ratio: str, target: str, met: bool | None) -> None:
    verdict = {True: "met", False: "MISSED", None: ""}[met]
    print(f"| {what} | {ours} | {floor} | {ratio} | {target} | {verdict} |", flush=True)


def generate(name: str, *flags: object) -> Path:
    timed(DEDN, "generate", *flags, "-o", name)
    return Path(name)


def line(nodes: int, dimension: int, rate: float) -> Path:
    """A source at one end of a line and a learner at the other."""
    links = "".join(f'[[link]]\nbetween = ["n{i}", "n{i + 1}"]\ncapacity = {rate}\n' for i in range(nodes - 1))
    source = f'[[source]]\nnode = "n0"\ncovariance = 1\nstreams.y = {{ rate = {rate}, noise_variance = 1 }}\n'
    learner = f'[[learner]]\nnode = "n{nodes - 1}"\ntype = "y"\nprior_covariance = 1\n'
    Path("line.toml").write_text(f"version = 1\ndimension = {dimension}\n{links}{source}{learner}")
    return Path("line.toml")


@contextlib.contextmanager
def bare(*arguments: str) -> Iterator[tuple[int, str]]:
    """A bare tonic server's pid and address."""
    with subprocess.Popen([BARE, "serve", *arguments], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.pid, server.stdout.readline().strip()
        finally:
            server.kill()


def planning(network: Path) -> None:
    # One thread, and the BLAS kernel that the library itself picks for this processor.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS")}
    floor = fastest(3, sys.executable, FLOOR, network, environment=environment | {"OPENBLAS_NUM_THREADS": "1"})
    plan = fastest(5, DEDN, "plan", network, "--json")
    run = fastest(3, DEDN, "run", network, "--stream", 0, "--json")
    planned, ran = json.loads(plan.output), json.loads(run.output)
    assert rates(planned) == rates(ran), "the daemons and the simulator disagree"
    numpy = f"NumPy and HiGHS: {floor.seconds:.2f} s"
    speed = floor.seconds / plan.seconds
    row("`dedn plan`, whole process", f"{plan.seconds:.2f} s", numpy, f"{speed:.1f}× faster", "10× faster", speed >= 10)
    speed, daemons = floor.seconds / run.seconds, f"`dedn run --stream 0`, {len(ran['nodes'])} daemons, start to stop"
    row(daemons, f"{run.seconds:.2f} s, {ran['seconds']:.2f} s of it planning", numpy, f"{speed:.1f}× faster", "no slower", speed >= 1)
    utilities: list[float] = []
    for output in (plan.output, floor.output):
        Path("result.json").write_text(output)
        utilities.append(dedn("evaluate", network, "result.json")["utility"])
    ours, theirs = utilities
    row("Utility of that plan", f"{ours:.1f}", f"NumPy and HiGHS: {theirs:.1f}", f"{ours / theirs:.3f}×", "", None)


def gradient(_: Path) -> None:
    lines = timed(RELEASE / "examples" / "draws").output.splitlines()
    micros = {name: float(seconds) * 1e6 for name, seconds in map(str.split, lines)}
    for what, ours, beside, floor in [
        ("A gradient draw: d = 100, 40 samples, 10 sources", "draw", "5,000 normal numbers", "normals"),
        ("A gradient draw at 10⁶ samples", "million", "at 10³", "thousand"),
    ]:
        ratio = micros[ours] / micros[floor]
        row(what, f"{micros[ours]:.1f} µs", f"{beside}: {micros[floor]:.1f} µs", f"{ratio:.2f}×", "at most 2×", ratio <= 2)
    row("One learner's utility to 0.1%, at 40 samples", f"{micros['utility'] / 1e3:.0f} ms", "", "", "", None)


def messages(_: Path) -> None:
    """One path and 50,000 rounds, so that each message has a frame and a wake-up to itself."""
    pings = 50_000
    with bare() as (pid, address):
        floor = (timed(BARE, "ping", address, pings).cpu + cpu(pid)) / (2 * pings) * 1e6
    with lab(line(3, 2, 5), "--algorithm", "dfw", "--stream", 0) as result:
        ours = sum(map(cpu, pids(result).values())) / result["messages"] * 1e6
    ratio = ours / floor
    row("CPU for a round's message, both ends", f"{ours:.1f} µs", f"bare tonic: {floor:.1f} µs", f"{ratio:.2f}×", "at most 2×", ratio <= 2)


def relay(network: Path) -> None:
    """By the relay's own CPU time, since on two cores the source and the learner take most of the rest."""
    samples = 3_000_000
    with bare() as (_, sink), bare(sink) as (pid, address):
        timed(BARE, "flood", address, samples)
        floor, floor_memory = samples / cpu(pid), megabytes(pid)

    def relayed() -> tuple[int, float, float]:
        result: Result = dedn("status", "bench")
        return next(link["sent"] for link in result["links"] if link["from"] == "n1" and link["to"] == "n2"), cpu(pid), time.monotonic()

    with lab(line(3, 100, 500_000), "--steps", 1) as result:
        pid = pids(result)["n1"]
        before = relayed()
        time.sleep(6)
        count, spent, seconds = (now - then for now, then in zip(relayed(), before))
        memory = megabytes(pid)
    ratio, ours = count / spent / floor, f"{count / spent / 1e6:.2f} M, while carrying {count / seconds / 1e6:.2f} M a second"
    row("Samples relayed a CPU second, d = 100", ours, f"bare tonic: {floor / 1e6:.2f} M", f"{ratio:.2f}×", "at least 0.5×", ratio >= 0.5)
    beside = f"bare tonic: {floor_memory:.1f} MB"
    with lab(network) as result:
        time.sleep(5)
        relays = {node for path, _, rate in rates(result) if rate > 0 for node in path[1:-1]}
        relays -= {end for path, _, _ in rates(result) for end in (path[0], path[-1])}
        usual = max(megabytes(pids(result)[node]) for node in relays)
    for what, peak in [("The largest relay's peak resident memory in a streaming lab", usual), ("The same for the flooded relay above", memory)]:
        row(what, f"{peak:.1f} MB", beside, f"{peak / floor_memory:.1f}×", "at most 12 MB", peak <= 12)


def mqtt(_: Path) -> None:
    ours, floor = mqtt_rates()
    row("MQTT rows taken in a second", f"{ours:,.0f}", f"bare rumqttc: {floor:,.0f}", f"{ours / floor:.2f}×", "at least 0.5×", ours >= floor / 2)


def keeping(_: Path) -> None:
    for dimension, rate in [(3, 400_000), (100, 30_000)]:
        kept, unkept = keeping_rates(line(2, dimension, rate))
        what, ratio = f"Samples learnt and kept a CPU second, d = {dimension}", kept / unkept
        row(what, f"{kept / 1e6:.3f} M", f"`keep = 0`: {unkept / 1e6:.3f} M", f"{ratio:.2f}×", "at least 0.8×", ratio >= 0.8)


def idle(network: Path) -> None:
    for what, flags in [("An idle lab", ["--stream", 0]), ("The same lab, streaming, learning and saving", [])]:
        with lab(network, *flags) as result:
            daemons = pids(result).values()
            time.sleep(3)
            before, start = sum(map(cpu, daemons)), time.monotonic()
            time.sleep(20)
            share = (sum(map(cpu, daemons)) - before) / (time.monotonic() - start)
        if flags:
            row(f"{what} of {len(daemons)} daemons", f"{share:.1%} of a core", "", "", "under 5%", share < 0.05)
        else:
            row(what, f"{share:.1%} of a core", "", "", "", None)


def thousand(_: Path) -> None:
    network = generate("thousand.toml", "erdos-renyi", "--nodes", 1000, "--sources", 40, "--learners", 30)
    plan, start = timed(DEDN, "plan", network, "--json"), time.monotonic()
    with lab(network, "--stream", 0) as result:
        seconds = time.monotonic() - start
        logs = Path(os.environ["DEDN_HOME"]).rglob("*log")
        failures = sum(log.read_text().count("link down") for log in logs if log.is_file())
    same = rates(result) == rates(json.loads(plan.output))
    ours = f"{seconds:.0f} s, {result['messages'] / 1e6:.1f} M messages, {failures} false failures"
    met = same and not failures and seconds <= 180
    row("1,000 daemons, 40 sources, 30 learners", ours, f"simulator: {plan.seconds:.1f} s", "same plan" if same else "ANOTHER PLAN", "3 minutes", met)


def beside_shortest_paths(network: Path, runs: int) -> None:
    def quickest(algorithm: str) -> Times:
        return min((plan_times(network, algorithm) for _ in range(runs)), key=lambda times: times.whole)

    plain, joint = quickest("dfw-admm"), quickest("joint-admm")
    daemons, beside = f"{len(joint.result['nodes']):,} daemons", f"`dfw-admm`: {plain.whole:.1f} s"
    sooner, longer = plain.whole / joint.first, joint.whole / plain.whole
    row(f"`joint-admm`'s first plan, {daemons}", f"{joint.first:.1f} s", beside, f"{sooner:.1f}× sooner", "5× sooner", sooner >= 5)
    row("Its whole plan", f"{joint.whole:.1f} s, {joint.result['messages'] / 1e6:.1f} M messages", beside, f"{longer:.2f}×", "at most 2×", longer <= 2)


def joint(network: Path) -> None:
    beside_shortest_paths(network, runs=3)


def joint_thousand(_: Path) -> None:
    beside_shortest_paths(generate("thousand.toml", "erdos-renyi", "--nodes", 1000), runs=1)


def restarts(_: Path) -> None:
    network = generate("grid.toml", "grid", "--nodes", 64)
    plain, ours = (share_under_restarts(network, algorithm) for algorithm in ("dfw-admm", "joint-admm"))
    row("Utility in force on 64 daemons that keep restarting", f"{ours:.1%} of the quiet plan's", f"`dfw-admm`: {plain:.1%}", "", "90%", ours >= 0.9)


def optimum(_: Path) -> None:
    sizes = [(1, 16, 4, 2), (2, 24, 5, 3), (3, 20, 3, 5), (4, 20, 3, 10), (5, 24, 2, 14)]
    for spread, (seed, nodes, sources, learners) in itertools.product((4, 20), sizes):
        network, target = any_routes.draw(seed, nodes, sources, learners, spread), 0.95 if learners >= 10 else 0.97
        any_routes.write(network, Path("random.toml"))
        ours, eight = (dedn("plan", "random.toml", "--algorithm", "joint-admm", "--routes", routes)["utility"] for routes in (4, 8))
        shortest, best = dedn("plan", "random.toml")["utility"], any_routes.best_utility(network)
        others = f"any routes: {best:.1f}; `dfw-admm` has {shortest / best:.2f}×, and 8 trees {eight / best:.3f}×"
        what = f"`joint-admm`'s utility: {nodes} nodes, {sources} sources, {learners} learners, capacities within {spread}×"
        row(what, f"{ours:.1f}", others, f"{ours / best:.3f}×", f"{target}×", ours >= target * best)


def wide(_: Path) -> None:
    plain, full = (commands.seconds(is_full) for is_full in (False, True))
    for name, seconds in full.items():
        row(f"`dedn {name}`, with a full covariance of 1,500 features", f"{seconds:.3f} s", f"with a diagonal one: {plain[name]:.3f} s", f"{seconds / plain[name]:.1f}×", "", None)


def growth(_: Path) -> None:
    def compare(what: str, small: Sized, large: Sized, grown: float) -> None:
        slower, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
        tenth, ours = (f"{run.seconds:.2f} s, {run.megabytes:.0f} MB" for run in (small, large))
        row(what, ours, f"a tenth: {tenth}", f"{slower:.1f}× time, {larger:.1f}× memory", f"the job: {grown:.1f}×", max(slower, larger) <= grown)

    networks = [generate(f"{n}.toml", "small-world", "--nodes", n, "--sources", 40, "--learners", 30) for n in (1000, 10_000)]
    small, large = (sized("plan", network) for network in networks)
    compare("10,000 nodes in the simulator", small, large, len(large.result["links"]) / len(small.result["links"]))

    rng = random.Random(0)
    sizes = (35_000, 350_000)
    for rows in sizes:
        cells = ([f"{rng.gauss(50, 20):.1f}" for _ in range(18)] for _ in range(rows))
        Path(f"{rows}.csv").write_text(",".join(f"c{i}" for i in range(18)) + "\n" + "".join(",".join(row) + "\n" for row in cells))
        Path(f"{rows}.toml").write_text(
            f'version = 1\nfeatures = {json.dumps([f"c{i}" for i in range(6)])}\nlink = [{{ between = ["a", "b"], capacity = 5 }}]\n'
            f'source = [{{ node = "a", data = "{rows}.csv", streams.c17 = {{ rate = 5 }} }}]\n'
            'learner = [{ node = "b", type = "c17", prior_covariance = 1 }]\n'
        )
    small, large = (sized("plan", f"{rows}.toml") for rows in sizes)
    compare("A CSV file of 350,000 rows", small, large, sizes[1] / sizes[0])


def main() -> None:
    parts: dict[str, Callable[[Path], None]] = {part.__name__: part for part in (planning, gradient, messages, relay, mqtt, keeping, idle, thousand, joint, joint_thousand, restarts, optimum, wide, growth)}
    # These need root, strace or the reference data, or take minutes, so they run only by name.
    named = {part.__name__: part for part in (traffic, outages, thin, backlog, writes, accuracy, fit)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)} (the default is all of these), {', '.join(named)} and soak")
    parser.add_argument("--network", type=Path, help="for planning, relay, idle, joint and soak [default: `dedn generate erdos-renyi`]")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*parts, *named, "soak"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    given = arguments.network and arguments.network.resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["DEDN_HOME"] = f"{scratch}/home"
        network = given or generate("network.toml", "erdos-renyi")
        if arguments.parts != ["soak"]:
            print("| What | dedn | Beside | Ratio | Target | |\n|---|---|---|---|---|---|")
        for name in arguments.parts or parts:
            if name in named:
                for cells in named[name]():
                    row(*cells)
            else:
                (parts | {"soak": soak})[name](network)


if __name__ == "__main__":
    main()

"""Plans of a release's algorithms, to the bit: rates, prices, utility and all the rest."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .build import current
from .check import Check, require
from .compare import SAME_BITS
from .releases import SECOND, Release, build_both
from .sandbox import Sandbox

# For each algorithm, flags that make it short, and then others that set all that it can be told.
ALGORITHMS = {
    "dfw-admm": ("--steps 5", "--steps 3 --rounds 45 --estimator truncated --n1 5 --n2 3"),
    "dfw": ("--steps 3 --rounds 100", "--steps 2 --rounds 150 --theta 6 --step-size 0.005"),
    "dpga": ("--steps 3 --rounds 100", "--steps 2 --rounds 150 --theta 6 --ascent-step 2"),
    "dmaxtp": ("--rounds 200", "--rounds 150 --theta 4 --step-size 0.02"),
    "dmaxfair": ("--rounds 200", "--rounds 150 --alpha 1 --step-size 0.01"),
    "fw": ("--steps 5", "--steps 3 --unicast --estimator truncated --n1 5 --n2 3 --terms 12"),
    "pga": ("--steps 5", "--steps 3 --unicast --ascent-step 2"),
    "maxtp": ("", "--unicast"),
    "maxfair": ("", "--unicast --alpha 0.5"),
}
JOINT_ADMM = ("", "--steps 3 --rounds 6 --routes 2 --estimator truncated --n1 5 --n2 3")

# The release generates them, so that both programs plan the same file.
GENERATED = {
    "grid.toml": "grid --nodes 16 --sources 3 --learners 4 --types 2 --dimension 6",
    "random.toml": "erdos-renyi --nodes 20 --degree 4 --sources 4 --learners 3 --dimension 20",
}


def algorithms(release: Release) -> dict[str, tuple[str, str]]:
    return {**ALGORITHMS, "joint-admm": JOINT_ADMM} if release >= SECOND else ALGORITHMS


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    for algorithm in algorithms(release):
        yield Check(algorithm, partial(plans_small_networks, release, algorithm))
    if data := os.environ.get("DEDN_DATA"):
        plans = partial(plans_reference_networks, release, Path(data).resolve() / "networks")
        yield Check("the reference networks", partial(plans, ""))
        if release >= SECOND:
            joint = partial(plans, "--algorithm joint-admm")
            yield Check("joint-admm on the reference networks", joint)


def plans_small_networks(release: Release, algorithm: str) -> None:
    short, tuned = algorithms(release)[algorithm]
    with Sandbox(release) as sandbox:
        for name, arguments in GENERATED.items():
            sandbox.run(release.program, f"generate {arguments} --output {name}")
        for network, flags in [
            ("pair.toml", ""),
            ("example.toml", short),
            ("lab.toml", short),
            ("random.toml", f"{short} --seed 3"),
            ("grid.toml", f"{tuned} --seed 4"),
        ]:
            require_same_plan(sandbox, f"{network} --algorithm {algorithm} {flags}")


def plans_reference_networks(release: Release, directory: Path, flags: str) -> None:
    networks = sorted(directory.glob("*.toml"))
    require(bool(networks), f"DEDN_DATA has no networks in {directory}")
    with Sandbox(release) as sandbox:
        for network in networks:
            require_same_plan(sandbox, f"'{network}' {flags}")


def require_same_plan(sandbox: Sandbox, arguments: str) -> None:
    line = f"plan {arguments} --json"
    processes = [sandbox.start(program, line) for program in (sandbox.release.program, current())]
    old, new = (json.loads(process.text()) for process in processes)
    require(any(path["rate"] > 0 for path in old["rates"]), f"`dedn {line}` plans nothing")
    SAME_BITS.require(old, new, f"`dedn {line}`: ")

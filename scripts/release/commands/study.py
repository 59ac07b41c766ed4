"""The commands that plan in one process."""

import json

from ..check import require_none
from ..compare import shape_differences
from ..plans import algorithms
from ..releases import SECOND
from .twins import Twins


def plan(twins: Twins) -> None:
    twins.run("plan lab.toml --steps 3 --delay-seed 2 --out planned")
    twins.same_files("planned")
    twins.same("plan pair.toml --algorithm dfw --step-size 50 --json", status=1)

    twins.write("released.json", (twins.old.path / "planned/result.json").read_text())
    twins.run("evaluate lab.toml released.json")
    twins.same("evaluate lab.toml released.json --seed 4 --json")

    if twins.release >= SECOND:
        twins.run("plan lab.toml --algorithm joint-admm --routes 2 --out routed")
        twins.same_files("routed")
        twins.write("routed.json", (twins.old.path / "routed/result.json").read_text())
        twins.same("evaluate lab.toml routed.json --json")
        twins.run("chaos --seed 1 --algorithm joint-admm")

    # What a seed makes happen may change, as new algorithms and faults join the draw.
    twins.run("chaos --seed 1")
    old, new = map(json.loads, twins.run("chaos --seed 1 --runs 2 --json"))
    require_none(shape_differences(old, new, "`dedn chaos`: "))


def compare_and_sweep(twins: Twins) -> None:
    # Named, because by default the experiments run all algorithms, and there may be more by now.
    released = ",".join(algorithms(twins.release))
    runs = f"--algorithms {released} --steps 2 --rounds 50 --seeds 2 --seed 3"
    twins.same(f"compare pair.toml {runs} --out compared --json")
    twins.same_files("compared")
    for setting, values in {
        "step-size": "0.01,0.02",
        "source-rate": "1,2",
        "sources": "1,2",
        "learners": "1,2",
    }.items():
        runs = "--algorithm dmaxtp --rounds 50 --seeds 1"
        twins.run(f"sweep {setting} pair.toml --values {values} {runs} --out swept/{setting}")
    twins.same_files("swept")


def reproduce(twins: Twins) -> None:
    runs = "--algorithms dmaxtp --rounds 100 --seeds 1"
    twins.same(f"reproduce example.toml {runs} --out paper --json")
    twins.same_files("paper")

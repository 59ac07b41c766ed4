"""The released commands, run by both programs on the same inputs."""

from collections.abc import Callable, Iterator
from functools import partial

from ..build import build_both
from ..check import Check
from ..sandbox import Sandbox
from . import files, lab, study
from .twins import Twins

SCENARIOS: dict[str, Callable[[Twins], None]] = {
    "check, completions": files.check,
    "generate, import": files.generate_and_import,
    "export": files.export,
    "exit statuses of mistakes": files.mistakes,
    "plan, evaluate, chaos": study.plan,
    "compare, sweep": study.compare_and_sweep,
    "run": lab.run,
    "up, status, publish, predict, logs, fault, apply, down": lab.lifetime,
    "node, health, observe": lab.by_hand,
}


def checks() -> Iterator[Check]:
    build_both()
    for name, scenario in SCENARIOS.items():
        yield Check(name, partial(play, scenario))


def reproduction() -> Iterator[Check]:
    build_both()
    yield Check("the comparison and the four sweeps", partial(play, study.reproduce))


def play(scenario: Callable[[Twins], None]) -> None:
    with Sandbox() as old, Sandbox() as new:
        scenario(Twins(old, new))

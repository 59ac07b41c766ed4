"""The released commands, run by both programs on the same inputs."""

from collections.abc import Callable, Iterator
from functools import partial

from ..check import Check
from ..releases import SECOND, Release, build_both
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
SECOND_SCENARIOS: dict[str, Callable[[Twins], None]] = {
    "init": files.init,
    "samples, and the flags for feeds and partial pooling": lab.samples,
    "status and observe with --serve": lab.serve,
}


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    scenarios = SCENARIOS | SECOND_SCENARIOS if release >= SECOND else SCENARIOS
    for name, scenario in scenarios.items():
        yield Check(name, partial(play, release, scenario))


def reproduction(release: Release) -> Iterator[Check]:
    build_both(release)
    yield Check("the comparison and the four sweeps", partial(play, release, study.reproduce))


def play(release: Release, scenario: Callable[[Twins], None]) -> None:
    with Sandbox(release) as old, Sandbox(release) as new:
        scenario(Twins(old, new))

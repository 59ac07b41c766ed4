"""A running lab, upgraded one node at a time by the steps of docs/upgrading.md."""

import filecmp
import os
import signal
from collections.abc import Callable, Iterator
from functools import partial

from . import labs
from .build import Program, current
from .check import Check, Json, eventually, require
from .labs import GAUSSIAN, RECORDED
from .releases import SECOND, Release, build_both
from .sandbox import Sandbox, is_alive

# The host is this machine, by way of inputs/bin/ssh.
INVENTORY = """\
version = 1

[[host]]
ssh = "stand-in"
address = "127.0.0.1"
service = "detached"
directory = "{directory}"
"""


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    upgrade = partial(upgrades, release)
    yield Check("processes", partial(upgrade, "", labs.require_plan))
    over_ssh = partial(upgrade, "--inventory hosts.toml", labs.require_plan)
    yield Check("a host over ssh, with TLS", over_ssh)
    if release >= SECOND:
        yield Check("under joint-admm", partial(upgrade, labs.JOINT_FLAGS, require_as_good))


def upgrades(release: Release, more_flags: str, require_plan: Callable[[Json, Json], None]) -> None:
    old, new = release.program, current()
    with Sandbox(release) as sandbox:
        (sandbox.path / "hosts.toml").write_text(INVENTORY.format(directory=sandbox.path / "host"))
        # Nothing is saved by the clock, so what outlasts a restart was saved at SIGTERM.
        flags = f"{labs.PLAN_FLAGS} {labs.TIMER_FLAGS} --save-interval 3600 {more_flags}"
        # The restarts come so fast that the links would be held back as flapping.
        flags += " --max-hold 0.1"
        plan = sandbox.json(old, f"up lab.toml --name lab {flags}")
        sent = labs.publish(sandbox, old)
        before = labs.when_learnt(lambda: labs.steady(sandbox, old), sent)

        waiting = {node["name"]: node["pid"] for node in before["nodes"]}
        for name in list(waiting):
            restart(sandbox, name, waiting.pop(name))
            result = labs.steady(sandbox, new)
            require_plan(plan, result)
            require_programs(result, waiting)
            labs.require_models(before, result, RECORDED, labs.LIVE)
            require_no_fewer_samples(before, result)

            sent += labs.publish(sandbox, new)
            before = labs.when_learnt(lambda: labs.steady(sandbox, new), sent)

        sandbox.run(new, "down lab --purge")
        require(not sandbox.daemons(), "`down` left daemons running")


def require_as_good(first: Json, result: Json) -> None:
    """joint-admm starts from the plan in force, so a restart changes its plan a little."""
    labs.require_whole(result)
    require(result["max_load"] <= 1 + 1e-9, f"a link is loaded to {result['max_load']}")
    utility = result["utility"]
    require(utility >= 0.98 * first["utility"], f"the utility fell to {utility}")


def restart(sandbox: Sandbox, name: str, pid: int) -> None:
    require(pid in sandbox.daemons(), f"process {pid} is not the daemon of {name}")
    os.kill(pid, signal.SIGTERM)
    eventually(f"{name} to stop", lambda: not is_alive(pid))
    sandbox.run(current(), f"fault lab start {name}")


def require_programs(result: Json, waiting: dict[str, int]) -> None:
    """The nodes in `waiting` have not been touched, and the others run this build."""
    for node in result["nodes"]:
        name, pid = node["name"], node["pid"]
        if name in waiting:
            require(pid == waiting[name], f"{name} was restarted before its turn")
        else:
            require(runs(pid, current()), f"{name} does not run this build")


def runs(pid: int, program: Program) -> bool:
    running = f"/proc/{pid}/exe"
    return program.path.samefile(running) or filecmp.cmp(running, program.path, shallow=False)


def require_no_fewer_samples(before: Json, after: Json) -> None:
    for old, new in zip(labs.models(before, GAUSSIAN), labs.models(after, GAUSSIAN), strict=True):
        require(
            new["learnt"] >= old["learnt"],
            f"{old['learner']} had {old['learnt']} samples of {GAUSSIAN}, and has {new['learnt']}",
        )

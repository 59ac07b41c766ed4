"""A running lab, upgraded one node at a time by the steps of docs/upgrading.md."""

import filecmp
import os
import signal
from collections.abc import Iterator
from functools import partial

from . import labs
from .build import Program, build_both, current, released
from .check import Check, Json, eventually, require
from .labs import GAUSSIAN, RECORDED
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


def checks() -> Iterator[Check]:
    build_both()
    yield Check("processes", partial(upgrades, ""))
    yield Check("a host over ssh, with TLS", partial(upgrades, "--inventory hosts.toml"))


def upgrades(runtime_flags: str) -> None:
    old, new = released(), current()
    with Sandbox() as sandbox:
        (sandbox.path / "hosts.toml").write_text(INVENTORY.format(directory=sandbox.path / "host"))
        # Nothing is saved by the clock, so what outlasts a restart was saved at SIGTERM.
        flags = f"{labs.PLAN_FLAGS} {labs.TIMER_FLAGS} --save-interval 3600 {runtime_flags}"
        plan = sandbox.json(old, f"up lab.toml --name lab {flags}")
        sent = labs.publish(sandbox, old)
        before = labs.when_learnt(lambda: labs.steady(sandbox, old), sent)

        waiting = {node["name"]: node["pid"] for node in before["nodes"]}
        for name in list(waiting):
            restart(sandbox, name, waiting.pop(name))
            result = labs.steady(sandbox, new)
            labs.require_plan(plan, result)
            require_programs(result, waiting)
            labs.require_models(before, result, RECORDED, labs.LIVE)
            require_no_fewer_samples(before, result)

            sent += labs.publish(sandbox, new)
            before = labs.when_learnt(lambda: labs.steady(sandbox, new), sent)

        sandbox.run(new, "down lab --purge")
        require(not sandbox.daemons(), "`down` left daemons running")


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

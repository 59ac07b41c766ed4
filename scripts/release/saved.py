"""A lab that a release started, and then this build watches, stops and resumes."""

import signal
from collections.abc import Iterator
from functools import partial

from . import kept, labs
from .build import current
from .check import Check, require
from .compare import SAME_VALUES
from .labs import GAUSSIAN, LIVE, RECORDED
from .releases import SECOND, Release, build_both
from .sandbox import Sandbox


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    for transport, flags in (("plain", ""), ("TLS", "--tls")):
        up = f"up lab.toml --name lab {labs.PLAN_FLAGS} {labs.TIMER_FLAGS} {flags}"
        yield Check(f"watched, changed and stopped, {transport}", partial(is_watched, release, up))
        yield Check(f"resumed with its models whole, {transport}", partial(is_resumed, release, up))
    if release >= SECOND:
        for ending in (signal.SIGTERM, signal.SIGKILL):
            yield Check(
                f"partial pooling and kept samples, after {ending.name}",
                partial(kept.keeps_samples, release, ending),
            )
            yield Check(
                f"waiting rows are learnt once, after {ending.name}",
                partial(kept.sends_waiting_rows, release, ending),
            )


def is_watched(release: Release, up: str) -> None:
    old, new = release.program, current()
    with Sandbox(release) as sandbox:
        plan = sandbox.json(old, up)
        daemons = sandbox.daemons()
        sent = labs.publish(sandbox, new)
        expected = labs.when_learnt(lambda: labs.steady(sandbox, old), sent)
        result = labs.steady(sandbox, new)
        labs.require_plan(plan, result)
        labs.require_models(expected, result, RECORDED, LIVE)
        for line in ("status", "predict lab east published.csv --type dust"):
            SAME_VALUES.require(
                sandbox.json(old, line), sandbox.json(new, line), f"`dedn {line}`: "
            )
        require("relay" in sandbox.run(new, "logs lab north"), "the log of north was not read")

        # Each of these writes the nodes' configurations, which released daemons must then read.
        for line in (up, "fault lab cut north relay", "fault lab heal north relay"):
            sandbox.run(new, line)
        sandbox.run(new, "apply lab lab.toml")
        labs.require_plan(plan, labs.steady(sandbox, new), after_cut=True)
        require(sandbox.daemons() == daemons, "a released daemon was restarted")

        sandbox.run(new, "down lab")
        require(not sandbox.daemons(), "`down` left released daemons running")


def is_resumed(release: Release, up: str) -> None:
    old, new = release.program, current()
    with Sandbox(release) as sandbox:
        plan = sandbox.json(old, up)
        sent = labs.publish(sandbox, old)
        running = labs.when_learnt(lambda: labs.steady(sandbox, old), sent)
        sandbox.run(new, "down lab")

        # With no stream, the models stay as they were saved, the Gaussian ones too.
        saved = sandbox.json(old, f"{up} --stream 0")
        sandbox.run(old, "down lab")
        labs.require_models(running, saved, RECORDED, LIVE)
        require(
            labs.learnt(saved, GAUSSIAN) >= labs.learnt(running, GAUSSIAN),
            "`down` did not let the released daemons save",
        )
        labs.require_models(saved, sandbox.json(new, f"{up} --stream 0"), GAUSSIAN, RECORDED, LIVE)
        sandbox.run(new, "down lab")

        # New rows count only if the live source goes on from its saved position.
        sandbox.run(new, up)
        sent += labs.publish(sandbox, new)
        result = labs.when_learnt(lambda: labs.steady(sandbox, new), sent)
        labs.require_plan(plan, result)
        labs.require_models(saved, result, RECORDED)
        resent = sum(s["emitted"] for s in result["streams"] if s["type"] == RECORDED)
        require(resent == 0, f"{resent} recorded rows were sent again")

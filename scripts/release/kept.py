"""A lab of `inputs/kept.toml`, whose learners keep samples and whose live source has a journal."""

import json
import signal
from collections import Counter
from functools import partial

from . import labs
from .build import Program, current
from .check import Json, eventually, require, require_none
from .compare import SAME_VALUES
from .labs import LIVE, RECORDED
from .releases import Release
from .sandbox import PUBLISHED_ROWS, RECORDED_ROWS, Sandbox, readings

# Nothing is saved by the clock, so after SIGKILL the logs and the journal hold all that there is.
UP = f"up kept.toml --name lab --steps 4 {labs.TIMER_FLAGS} {labs.LAST_PLAN} --save-interval 3600"

# The learners, and how many samples each has once the recorded and the first live rows are learnt.
KEPT = {"east": RECORDED_ROWS + PUBLISHED_ROWS, "relay": 8}

# What a model's samples decide, whatever their order.
POSTERIOR = (
    *("samples", "learnt", "lost", "accounts", "pooling", "features"),
    *("mean", "variance", "lower", "upper", "noise_variance"),
    *("by_source", "level_spread", "slope_spread"),
)


def keeps_samples(release: Release, ending: signal.Signals) -> None:
    """The models and the kept samples are the same from the release's files, and once resumed."""
    old, new = release.program, current()
    with Sandbox(release) as sandbox:
        sandbox.run(old, UP)
        tags = publish(sandbox, old, "first")
        when_learnt(sandbox, old, tags)
        for learner, count in KEPT.items():
            eventually(f"the samples of {learner}", partial(keeps, sandbox, old, learner, count))
        expected = holdings(sandbox, old)
        require("by_source" in expected["models"][LIVE], "the release did not pool partially")
        SAME_VALUES.require(expected, holdings(sandbox, new), "watched: ")

        sandbox.end_daemons(ending)
        sandbox.run(new, "down lab")
        SAME_VALUES.require(expected, holdings(sandbox, new, status=2), "from the files: ")
        sandbox.run(new, UP)
        SAME_VALUES.require(expected, holdings(sandbox, new), "resumed: ")

        # Offsets go on from the release's last.
        later = publish(sandbox, new, "later")
        when_learnt(sandbox, new, tags + later)
        require_each_once(sandbox, tags + later)
        after = samples(sandbox, new, f"east --after {KEPT['east']}")
        require(sorted(row["tag"] for row in after) == later, f"the later samples are {after}")


def sends_waiting_rows(release: Release, ending: signal.Signals) -> None:
    """Rows that the release has sent, and those that wait in its journal, are each learnt once."""
    old, new = release.program, current()
    with Sandbox(release) as sandbox:
        sandbox.run(old, UP)
        tags = publish(sandbox, old, "sent")
        when_learnt(sandbox, old, tags)
        sandbox.end_daemons(signal.SIGTERM)

        # Alone, the source waits for its neighbours before it plans, and rows wait for its plan.
        sandbox.run(old, "fault lab start roof")
        tags += publish(sandbox, old, "waiting")
        counts = intake(sandbox.json(old, "status lab"))
        require(counts["waiting"] == PUBLISHED_ROWS, f"the release's rows do not wait: {counts}")
        sandbox.end_daemons(ending)

        # The second start finds this build's own files, perhaps beside the release's journal.
        for batch in ("upgraded", "restarted"):
            sandbox.run(new, "down lab")
            sandbox.run(new, UP)
            counts = intake(labs.steady(sandbox, new))
            taken = counts["sent"] + counts["waiting"]
            require(taken == len(tags), f"of {len(tags)} rows, the source recalls {counts}")
            when_learnt(sandbox, new, tags)
            tags += publish(sandbox, new, batch)
            when_learnt(sandbox, new, tags)
            require_each_once(sandbox, tags)


def publish(sandbox: Sandbox, program: Program, batch: str) -> list[str]:
    """Hands the live source rows that it has not had, and returns their tags."""
    tags = [f"{batch} {number:02}" for number in range(PUBLISHED_ROWS)]
    lines = readings(LIVE, PUBLISHED_ROWS, seed=batch).splitlines()
    rows = (f"{line},{tag}\n" for line, tag in zip(lines, ["time", *tags], strict=True))
    (sandbox.path / "tagged.csv").write_text("".join(rows))
    counts = sandbox.json(program, "publish lab roof tagged.csv")
    require(counts["streams"][0]["sent"] == len(tags), f"the source thinned rows: {counts}")
    return tags


def when_learnt(sandbox: Sandbox, program: Program, tags: list[str]) -> None:
    """Waits for the recorded rows and the live ones, and requires that no others are learnt."""
    expected = {
        LIVE: Counter(roof=len(tags), south=RECORDED_ROWS),
        RECORDED: Counter(south=RECORDED_ROWS),
    }

    def has_learnt() -> bool:
        result = labs.steady(sandbox, program)
        learnt = {model["type"]: Counter(model["samples"]) for model in result["models"]}
        require_none(
            f"the samples of {kind} are {counts}, and the rows {expected[kind]}"
            for kind, counts in learnt.items()
            if counts - expected[kind]
        )
        return learnt == expected

    eventually(f"the recorded rows and {len(tags)} live rows", has_learnt)


def require_each_once(sandbox: Sandbox, tags: list[str]) -> None:
    count = RECORDED_ROWS + len(tags)
    eventually(f"{count} kept samples", partial(keeps, sandbox, current(), "east", count))
    rows = samples(sandbox, current(), "east")
    offsets = [row["offset"] for row in rows]
    require(offsets == list(range(1, count + 1)), f"the samples' offsets are {offsets}")
    found = sorted(row["tag"] for row in rows if row["source"] == "roof")
    require(found == sorted(tags), f"the samples have the tags {found}, and not {sorted(tags)}")


def keeps(sandbox: Sandbox, program: Program, learner: str, count: int) -> bool:
    """Readers get a sample only once it has reached the disk."""
    return len(samples(sandbox, program, learner)) >= count


def samples(sandbox: Sandbox, program: Program, arguments: str) -> list[Json]:
    lines = sandbox.run(program, f"samples lab {arguments} --json").splitlines()
    return [json.loads(line) for line in lines]


def intake(result: Json) -> Json:
    return next(stream["intake"] for stream in result["streams"] if stream["source"] == "roof")


def posteriors(result: Json) -> Json:
    return {
        model["type"]: {field: model[field] for field in POSTERIOR if field in model}
        for model in result.get("models", [])
    }


def holdings(sandbox: Sandbox, program: Program, status: int = 0) -> Json:
    """All that the learners give out. `dedn status` ends with 2 for a lab that is down."""
    result = json.loads(sandbox.start(program, "status lab --json").text(status))
    return {
        "samples": {learner: samples(sandbox, program, learner) for learner in KEPT},
        "models": posteriors(result),
        "predictions": sandbox.json(program, "predict lab east published.csv --source roof"),
    }

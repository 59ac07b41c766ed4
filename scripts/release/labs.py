"""What the checks know of a lab that runs `inputs/lab.toml`."""

from collections.abc import Callable

from .build import Program
from .check import DEADLINE, Json, eventually, require, require_none
from .compare import SAME_BITS, SAME_VALUES
from .sandbox import RECORDED_ROWS, Sandbox

# A short plan. The timers are long, so that a busy machine causes no fault and no second epoch.
PLAN_FLAGS = "--steps 4 --seed 5"
TIMER_FLAGS = f"--timeout {DEADLINE} --grace {DEADLINE}"

# A stream that lasts a set time waits for joint-admm's last plan, so no later one drops its rows.
LAST_PLAN = "--stream 3600"
JOINT_FLAGS = f"--algorithm joint-admm {LAST_PLAN}"

# The types, by where their samples come from. Only the Gaussian ones keep coming.
GAUSSIAN, RECORDED, LIVE = "ozone", "smoke", "dust"
GAUSSIAN_SOURCES = {"north", "west"}


def steady(sandbox: Sandbox, program: Program) -> Json:
    """The result of the lab named `lab`, once it has a plan."""
    return sandbox.json(program, f"status lab --wait {DEADLINE}")


def publish(sandbox: Sandbox, program: Program) -> int:
    """Hands the live source some rows, and returns how many it sent."""
    counts = sandbox.json(program, "publish lab roof published.csv --pace")
    sent: int = counts["streams"][0]["sent"]
    require(sent > 0, f"the live source sent no row: {counts}")
    return sent


def models(result: Json, kind: str) -> list[Json]:
    found = [model for model in result["models"] if model["type"] == kind]
    require(bool(found), f"there is no model of {kind}")
    return found


def learnt(result: Json, kind: str) -> int:
    return sum(model["learnt"] for model in models(result, kind))


def when_learnt(look: Callable[[], Json], live_rows: int) -> Json:
    """A result with the recorded rows, `live_rows`, and samples of each source."""

    def probe() -> Json:
        result = look()
        heard = {
            source
            for model in models(result, GAUSSIAN)
            for source, count in model["samples"].items()
            if count > 0
        }
        enough = learnt(result, RECORDED) >= RECORDED_ROWS and learnt(result, LIVE) >= live_rows
        return result if enough and heard == GAUSSIAN_SOURCES else None

    eventually(f"the recorded rows, {live_rows} live rows and Gaussian samples", probe)
    # A source may have answered that look before it sent the rows that its learner counted.
    result = look()
    for kind, rows in ((RECORDED, RECORDED_ROWS), (LIVE, live_rows)):
        count = learnt(result, kind)
        require(count == rows, f"{count} samples of {kind} were learnt, of {rows} rows")
    return result


def require_plan(expected: Json, result: Json, *, after_cut: bool = False) -> None:
    """The lab is whole, and its rates and prices are `expected`'s to the bit."""
    require_whole(result, after_cut=after_cut)
    SAME_BITS.require(plan_of(expected), plan_of(result), "plan")


def require_whole(result: Json, *, after_cut: bool = False) -> None:
    """All nodes are up and have one plan, and none was refused.

    A cut reaches one end of its link first, and that end rightly refuses the other's calls.
    """
    require(result["state"] == "steady", f"the lab is {result['state']}")
    require_none(f"{node['name']} is down" for node in result["nodes"] if node["state"] != "up")
    require(len(result["parts"]) == 1, f"the lab is in parts: {result['parts']}")
    counters = result["counters"]
    refused = 0 if after_cut else counters["refused"]
    require(counters["malformed"] == refused == 0, f"the counters are {counters}")


def plan_of(result: Json) -> Json:
    prices = {f"{link['from']}>{link['to']}": link["price"] for link in result["links"]}
    return {"rates": result["rates"], "prices": prices}


def require_models(expected: Json, result: Json, *kinds: str) -> None:
    """The models of `kinds` hold the same samples, and have the same posterior."""
    for kind in kinds:
        SAME_VALUES.require(posteriors(expected, kind), posteriors(result, kind), kind)


def require_accounts(expected: Json, result: Json, *kinds: str) -> None:
    """The same samples were due to the models of `kinds`, and the same were lost."""
    for kind in kinds:
        old, new = ([each["accounts"] for each in models(one, kind)] for one in (expected, result))
        SAME_VALUES.require(old, new, f"the accounts of {kind}")


def posteriors(result: Json, kind: str) -> Json:
    return {
        model["learner"]: {field: model[field] for field in ("samples", "mean", "variance")}
        for model in models(result, kind)
    }

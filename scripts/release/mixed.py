"""Released and new daemons in one network."""

import tomllib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

from . import labs
from .build import Program, current
from .check import Broken, Check, Json, eventually, require, require_none
from .exported import ExportedLab
from .labs import GAUSSIAN, LIVE, RECORDED
from .releases import FIRST, SECOND, Release, build_both
from .rpc.client import Client
from .sandbox import INPUTS, PUBLISHED_ROWS, Sandbox

# Every link of lab.toml joins the two sides. With either side new in turn, each link is called by
# both programs, and each source, relay and learner is run by both.
SIDES = (("north", "east", "roof"), ("relay", "south", "west"))

OTHER_ALGORITHMS = (
    "--algorithm dfw --steps 2 --rounds 50",
    "--algorithm dpga --steps 2 --rounds 50",
    "--algorithm dmaxtp --rounds 50",
    "--algorithm dmaxfair --rounds 50",
)

# In standard deviations of the posterior. A correct model is further off once in 10⁸ coefficients.
MAX_ERROR = 6


def checks(release: Release) -> Iterator[Check]:
    build_both(release)
    for side in SIDES:
        new, stream = f"new {', '.join(side)}", partial(streams, release, side)
        yield Check(f"plan and stream, {new}", partial(stream, "dfw-admm", "--insecure"))
        yield Check(f"plan and stream with TLS, {new}", partial(stream, "dfw-admm", ""))
        yield Check(f"the other four algorithms, {new}", partial(plans_by_others, release, side))
        if release >= SECOND:
            joint = partial(stream, "joint-admm", f"--insecure {labs.LAST_PLAN}")
            yield Check(f"joint-admm, {new}", joint)
    if release == FIRST:
        yield Check("a released daemon refuses joint-admm, and says why", refuses_routes)
    yield Check("a second export keeps the release's keys", partial(keeps_keys, release))


def streams(release: Release, new_side: tuple[str, ...], algorithm: str, flags: str) -> None:
    planning = f"{labs.PLAN_FLAGS} --algorithm {algorithm}"
    with Sandbox(release) as sandbox:
        plan = sandbox.json(release.program, f"plan lab.toml {planning}")
        if algorithm == "joint-admm":
            is_split = any(len(path["routes"]) > 1 for path in plan["rates"])
            require(is_split, "the release's plan splits no stream over several trees")
        lab = start(sandbox, new_side, f"{planning} {flags}")
        labs.require_plan(plan, planned(lab))
        with Client(lab, "roof") as source:
            rows = source.rows(sandbox.path / "published.csv")
            source.call("Data.Publish", rows=rows)
        result = labs.when_learnt(lambda: lab.observe(current()), PUBLISHED_ROWS)
        labs.require_plan(plan, result)
        labs.require_plan(plan, lab.observe(release.program))
        labs.require_models(unmixed_result(release), result, RECORDED, LIVE)
        require_none(far_from_truth(result))
        is_told = any("an earlier release is on the way" in text for text in result["warnings"])
        require(is_told, f"no new learner warns of the released daemons: {result['warnings']}")
        if release >= SECOND:
            require_tags(lab, rows)
            labs.require_accounts(unmixed_result(release), result, RECORDED, LIVE)


def require_tags(lab: ExportedLab, rows: list[Json]) -> None:
    with Client(lab, "east") as learner:
        tags = sorted(sample.tag for sample in learner.kept_samples(LIVE, len(rows)))
    require(tags == sorted(row.tag for row in rows), f"the samples have the tags {tags}")


def plans_by_others(release: Release, new_side: tuple[str, ...]) -> None:
    for flags in OTHER_ALGORITHMS:
        with Sandbox(release) as sandbox:
            plan = sandbox.json(release.program, f"plan lab.toml {flags}")
            lab = start(sandbox, new_side, f"{flags} --insecure --stream 0")
            labs.require_plan(plan, planned(lab))


def refuses_routes() -> None:
    with Sandbox(FIRST) as sandbox:
        lab = ExportedLab(sandbox, "lab.toml", "--insecure --stream 0")
        for node in SIDES[0]:
            config = Path(lab.config(node))
            config.write_text(config.read_text().replace('"dfw-admm"', '"joint-admm"'))
        lab.start(programs(lab, SIDES[0]))

        def is_explained() -> bool:
            links = lab.observe(current())["links"]
            errors = [link.get("error", "") for link in links if link["from"] not in SIDES[0]]
            return any('"algorithm" differs' in error and "joint-admm" in error for error in errors)

        eventually("the release's reason", is_explained)


def keeps_keys(release: Release) -> None:
    with Sandbox(release) as sandbox:
        export = "export lab.toml --format compose --image dedn --out exported"
        sandbox.run(release.program, export)
        keys = {path: path.read_bytes() for path in sandbox.path.glob("exported/**/*.pem")}
        require(bool(keys), "the release exported no key")
        sandbox.run(current(), export)
        require_none(
            f"{path.relative_to(sandbox.path)} was replaced"
            for path, content in keys.items()
            if path.read_bytes() != content
        )


def start(sandbox: Sandbox, new_side: tuple[str, ...], flags: str) -> ExportedLab:
    lab = ExportedLab(sandbox, "lab.toml", flags)
    lab.start(programs(lab, new_side))
    return lab


def programs(lab: ExportedLab, new_side: tuple[str, ...]) -> dict[str, Program]:
    old = lab.sandbox.release.program
    return {node: current() if node in new_side else old for node in lab.addresses}


def planned(lab: ExportedLab) -> Json:
    """The first steady result. A refusal fails at once, since no plan would ever follow it."""

    def probe() -> Json:
        result = lab.observe(current())
        counters = result.get("counters", {})
        if counters.get("refused") or counters.get("malformed"):
            errors = sorted({link["error"] for link in result["links"] if "error" in link})
            raise Broken("\n".join([f"the daemons refuse each other: {counters}", *errors]))
        return result if result["state"] == "steady" else None

    return eventually("a plan", probe)


@cache
def unmixed_result(release: Release) -> Json:
    """What released daemons alone learn from the recorded and the published rows."""
    with Sandbox(release) as sandbox:
        old = release.program
        sandbox.run(old, f"up lab.toml --name lab {labs.PLAN_FLAGS} {labs.TIMER_FLAGS}")
        sent = labs.publish(sandbox, old)
        return labs.when_learnt(lambda: labs.steady(sandbox, old), sent)


def far_from_truth(result: Json) -> Iterator[str]:
    """Gaussian samples differ from run to run, but must still fit the true model."""
    truth = tomllib.loads((INPUTS / "lab.toml").read_text())["truth"][GAUSSIAN]
    for model in labs.models(result, GAUSSIAN):
        for true, mean, variance in zip(truth, model["mean"], model["variance"], strict=True):
            if abs(mean - true) > MAX_ERROR * variance**0.5:
                yield f"{model['learner']} learnt {mean:.3g} ± {variance**0.5:.2g} for {true}"

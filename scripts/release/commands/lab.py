"""The commands that start, watch and change daemons."""

import json
import re
import signal
import urllib.request
from functools import partial

from .. import kept, labs
from ..build import Program
from ..check import DEADLINE, Json, eventually, require, require_none
from ..compare import SAME_VALUES, parse_csv, shape_differences
from ..exported import ExportedLab
from ..sandbox import PUBLISHED_ROWS, RECORDED_ROWS, Process, Sandbox
from .twins import Twins

# What depends on where the daemons run, and on the moment at which they are asked.
LIVE_RESULT = SAME_VALUES.except_for(
    "address", "pid", "metrics", "epoch", "counters", "sent", "emitted", "thinned", "models"
)

LIST_OF_LABS = SAME_VALUES.except_for("directory")

WAIT = f"--wait {DEADLINE}"


def run(twins: Twins) -> None:
    twins.run("run lab.toml --stream 0 --steps 2 --runtime processes --patience 50")
    twins.same(f"run pair.toml {labs.PLAN_FLAGS} --stream 1 --tls --out ran --json", LIVE_RESULT)
    twins.same_files("ran", LIVE_RESULT)


def lifetime(twins: Twins) -> None:
    twins.run(f"up lab.toml --name lab {labs.PLAN_FLAGS} {labs.TIMER_FLAGS} --metrics")
    twins.same("publish lab roof published.csv --pace --json")
    old, new = (
        labs.when_learnt(partial(labs.steady, sandbox, program), PUBLISHED_ROWS)
        for sandbox, program in twins.sides
    )
    LIVE_RESULT.require(old, new, "`dedn status lab`: ")
    labs.require_models(old, new, labs.RECORDED, labs.LIVE)
    require_none(f"the metric {name} is gone" for name in sorted(metrics(old) - metrics(new)))
    watch(twins)
    change(twins)
    twins.run("down lab")
    twins.same("status --json", LIST_OF_LABS)
    twins.run("down lab --purge --force")
    twins.same("status --json", LIST_OF_LABS)


def watch(twins: Twins) -> None:
    twins.run("status")
    twins.same("status --json", LIST_OF_LABS)
    twins.run("status lab --out watched")
    twins.same_files("watched", LIVE_RESULT)
    LIVE_RESULT.require(*first_documents(twins, "status lab --watch --json"), "`--watch`: ")

    twins.write("features.csv", "temperature,wind\n1,2\n3,\n")
    twins.same("predict lab north features.csv", parse=parse_csv)
    twins.same("predict lab east features.csv --type dust --level 0.5 --json")

    twins.run("logs lab --tail 2")
    for sandbox, program in twins.sides:
        sandbox.start(program, "logs lab relay -n 1 --follow").first_line()


def change(twins: Twins) -> None:
    # Which samples have got through by now varies, and so do the words for a broken link.
    # An earlier plan that goes back in force takes no messages.
    comparison = LIVE_RESULT.except_for("dropped", "error", "messages")
    twins.write("edited.toml", (twins.old.path / "lab.toml").read_text().replace("= 140", "= 90"))
    for line in (
        "fault lab cut north relay",
        "fault lab heal north relay",
        "fault lab kill relay",
        "fault lab start relay",
        "apply lab edited.toml",
    ):
        twins.run(line)
        twins.same(f"status lab {WAIT} --json", comparison, without_warnings)


def without_warnings(output: str) -> Json:
    """A cut reaches one end first, which warns of a refused caller if the other is slow."""
    return {key: value for key, value in json.loads(output).items() if key != "warnings"}


def samples(twins: Twins) -> None:
    twins.run(kept.UP)
    # One row, because rows that take different trees may arrive in either order.
    row = '{"time": "noon", "temperature": 1.5, "wind": "-2", "dust": 9}'
    twins.write("rows.jsonl", f'{row}\n{{"temperature": "warm", "wind": 1, "dust": 2}}\n')
    for sandbox, program in twins.sides:
        kept.when_learnt(sandbox, program, [])
    twins.run("publish lab roof rows.jsonl", status=2)
    twins.same(f"publish lab roof rows.jsonl --keep-going --patience {DEADLINE} --json")
    for sandbox, program in twins.sides:
        kept.when_learnt(sandbox, program, ["noon"])
        eventually("the samples", partial(kept.keeps, sandbox, program, "east", RECORDED_ROWS + 1))

    last = f"samples lab east --type dust --after {RECORDED_ROWS}"
    twins.same(last, parse=parse_csv)
    SAME_VALUES.require(*first_documents(twins, f"{last} --follow --json"), "`--follow`: ")
    twins.run(f"samples lab east --after {RECORDED_ROWS + 2}", status=2)
    twins.same("predict lab east published.csv --source south --with-input", parse=parse_csv)
    old, new = (kept.posteriors(labs.steady(sandbox, program)) for sandbox, program in twins.sides)
    SAME_VALUES.require(old, new, "the models: ")

    twins.run("down lab")
    twins.same(f"{last} --json")
    twins.same("predict lab east published.csv --source roof --json")
    twins.same("status lab --json", LIVE_RESULT, status=2)


def serve(twins: Twins) -> None:
    twins.run("up pair.toml --name lab --steps 2 --stream 0")
    for sandbox, program in twins.sides:
        lab = ExportedLab(sandbox, "pair.toml", "--steps 2 --stream 0")
        lab.start(dict.fromkeys(lab.addresses, program))
        for command in ("status lab", "observe exported/observer/observer.toml"):
            server = sandbox.start(program, f"{command} --serve 127.0.0.1:0")
            page = fetch(eventually("the page's address", partial(address_of, server)))
            require("<html" in page, f"{server.description} serves no page")


def address_of(server: Process) -> str | None:
    server.require_running()
    said = server.output.read_text() + server.errors.read_text()
    found = re.search(r"http://127\.0\.0\.1:\d+/", said)
    return found[0] if found else None


def by_hand(twins: Twins) -> None:
    roofs = []
    for sandbox, program in twins.sides:
        lab = ExportedLab(sandbox, "pair.toml", "--steps 2 --stream 0")
        lab.start(dict.fromkeys(lab.addresses, program), "--log-format json --log-level debug")
        roofs.append(lab.daemons["roof"])
    observe = "observe exported/observer/observer.toml"
    twins.same(f"{observe} --once {WAIT} --json", LIVE_RESULT)
    twins.run(f"{observe} --once")
    LIVE_RESULT.require(*first_documents(twins, f"{observe} --interval 1 --json"), "`observe`: ")

    health = "health exported/nodes/roof/node.toml"
    for sandbox, program in twins.sides:
        eventually("health", partial(succeeds, sandbox, program, health))
    for daemon in roofs:
        daemon.child.send_signal(signal.SIGTERM)
        daemon.text(status=0)
    twins.run(health, status=1)

    old, new = (json.loads(daemon.errors.read_text().partition("\n")[0]) for daemon in roofs)
    fields = {field: old[field] for field in ("timestamp", "level", "message")}
    require_none(shape_differences(fields, new, "a line of the log"))


def succeeds(sandbox: Sandbox, program: Program, line: str) -> bool:
    return sandbox.start(program, line).status() == 0


def first_documents(twins: Twins, line: str) -> tuple[Json, Json]:
    old, new = (sandbox.start(program, line) for sandbox, program in twins.sides)
    return json.loads(old.first_line()), json.loads(new.first_line())


def metrics(result: Json) -> set[str]:
    """The name and type of each Prometheus metric that some node serves."""
    found: set[str] = set()
    for node in result["nodes"]:
        page = fetch(f"http://{node['metrics']}/metrics")
        found.update(re.findall(r"^# TYPE (.*)", page, re.MULTILINE))
    require(bool(found), "no node serves a metric")
    return found


def fetch(url: str) -> str:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=DEADLINE) as page:
        return str(page.read().decode())

"""A site behind NAT that reads a broker of its own, and reaches the lab through a modem."""

import contextlib
import json
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import wired_lab
from bridge import MOSQUITTO
from lab import timed
from modem import Modem
from sensors import Reading, Task
from wires import Modems, Wires, wait_until, wires

PATIENCE: float = 600
BROKER_PORT: int = 1885


def network(task: Task, *, link: str, source: str, stream: str = "rate = 100") -> str:
    """The node `sites` is the source. `link`, `source` and `stream` are their further keys."""
    return (
        f"version = 1\nfeatures = {json.dumps(task.features)}\nintercept = true\n"
        'algorithm = "joint-admm"\n'
        f'[[link]]\nbetween = ["sites", "hub"]\n{link}\n'
        '[[link]]\nbetween = ["hub", "lab"]\ncapacity = 10000\n'
        f'[[learner]]\nnode = "lab"\ntype = "{task.label}"\n'
        f'[[source]]\nnode = "sites"\nstreams.{task.label} = {{ {stream} }}\n{source}\n'
    )


LIVE: str = (
    'live = true\ntag = "time"\n'
    f'mqtt = {{ url = "mqtt://127.0.0.1:{BROKER_PORT}", topic = "r/#" }}\n'
)


def as_json(task: Task, reading: Reading) -> str:
    fields = (f'"{name}":{value}' for name, value in zip(task.columns, reading, strict=True))
    return "{" + ",".join([f'"time":"{reading[0]}"', *list(fields)[1:]]) + "}"


def export(text: str) -> Path:
    Path("thin.toml").write_text(text)
    return wired_lab.export(Path("thin.toml"), ["sites"])


class Publisher:
    """Sends lines to the broker at a port of the site's loopback."""

    def __init__(self, net: Wires, port: int) -> None:
        command = ["mosquitto_pub", "-p", port, "-q", 1, "-t", "r/site", "-l"]
        self.process = net.start("sites", *command, source=subprocess.PIPE)

    def send(self, lines: Sequence[str], gap: float = 0) -> None:
        """With `gap` seconds after each."""
        assert self.process.stdin
        start = time.monotonic()
        for count, line in enumerate(lines, 1):
            self.process.stdin.write(line.encode() + b"\n")
            self.process.stdin.flush()
            time.sleep(max(0, start + count * gap - time.monotonic()))


@dataclass
class Site:
    exported: Path
    daemons: dict[str, subprocess.Popen[bytes]]
    publisher: Publisher
    at_site: wired_lab.Latest
    at_lab: wired_lab.Latest
    started_at: float

    def seconds(self) -> float:
        return time.monotonic() - self.started_at

    def await_rows(self, rows: int) -> None:
        if not wait_until(lambda: self.at_lab.learnt() >= rows, PATIENCE):
            raise RuntimeError(f"{rows} rows have not come: {self.at_site.result}")

    def await_broker(self) -> None:
        def is_subscribed() -> bool:
            return any(each["subscribed"] for each in self.at_site.result.get("brokers", []))

        if not wait_until(is_subscribed, PATIENCE):
            raise RuntimeError(f"the source has not subscribed: {self.at_site.result}")


@contextlib.contextmanager
def site(text: str, modem: Modem, more: Modems | None = None) -> Iterator[Site]:
    """A lab with TLS, whose daemons have just been started."""
    exported = export(text)
    with wires({("sites", "hub"): modem, **(more or {})}) as net:
        net.refuse_calls("sites")
        net.start("sites", MOSQUITTO, "-p", BROKER_PORT)
        listening = net.command("sites", "ss", "-Hltn", f"sport = {BROKER_PORT}")
        wait_until(lambda: timed(*listening).output, PATIENCE)
        publisher, started_at = Publisher(net, BROKER_PORT), time.monotonic()
        daemons = wired_lab.start(net, exported)
        at_site, at_lab = (
            wired_lab.Latest(wired_lab.watch(net, exported, 0.25, node))
            for node in ("sites", "lab")
        )
        yield Site(exported, daemons, publisher, at_site, at_lab, started_at)

"""A lab whose daemons run in the namespaces of `wires`."""

import contextlib
import json
import re
import subprocess
import tempfile
import threading
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

from lab import DEDN, Result, timed
from wires import ADDRESSES, Wires


def export(network: Path, sites: Iterable[str], *flags: object) -> Path:
    """The directory of the daemons' files. The nodes are `sites`, `hub` and `lab`."""
    nodes = {"sites": list(sites), "hub": ["hub"], "lab": ["lab"]}
    hosts = [
        f'[[host]]\nssh = "{ADDRESSES[place]}"\nnodes = {json.dumps(names)}\n'
        for place, names in nodes.items()
        if names
    ]
    Path("hosts.toml").write_text("version = 1\n" + "".join(hosts))
    out = Path(tempfile.mkdtemp(dir=Path.cwd()))
    placing = ["--format", "systemd", "--inventory", "hosts.toml", "--out", out]
    timed(DEDN, "export", network, *placing, *flags)
    for config in out.glob("nodes/*/node.toml"):
        # No systemd runs them, so their state and their keys stay beside their configurations.
        config.write_text(re.sub(r"/var/lib/|/run/credentials/[^/]+/", "", config.read_text()))
    return out


def start(net: Wires, exported: Path) -> dict[str, subprocess.Popen[bytes]]:
    """The daemons, by their nodes."""
    sites = sorted({each.name for each in (exported / "nodes").iterdir()} - {"lab", "hub"})
    places = {"lab": "lab", "hub": "hub"} | dict.fromkeys(sites, "sites")
    return {
        node: net.start(place, DEDN, "node", exported / "nodes" / node / "node.toml")
        for node, place in places.items()
    }


def watch(net: Wires, exported: Path, interval: float, node: str = "lab") -> Iterator[Result]:
    """What a node says, asked from its own namespace so that no link carries the calls."""
    everything = exported / "observer" / "observer.toml"
    settings = tomllib.loads(everything.read_text())
    text = f'version = 1\nlinks = []\n[nodes]\n{node} = "{settings["nodes"][node]}"\n'
    if "tls" in settings:
        text += "[tls]\n" + "".join(f'{key} = "{path}"\n' for key, path in settings["tls"].items())
    alone = everything.with_name(f"{node}.toml")
    alone.write_text(text)
    place = node if node in ADDRESSES else "sites"
    observer = net.start(
        place, DEDN, "observe", alone, "--json", "--interval", interval, output=subprocess.PIPE
    )
    assert observer.stdout
    yield from map(json.loads, observer.stdout)
    raise RuntimeError(f"the observer has stopped:\n{Path('wires.log').read_text()[-2000:]}")


class Latest:
    """The last result of a `watch`, for as long as its namespaces last."""

    def __init__(self, results: Iterator[Result]) -> None:
        self.result: Result = {}
        threading.Thread(target=self.follow, args=[results], daemon=True).start()

    def follow(self, results: Iterator[Result]) -> None:
        with contextlib.suppress(RuntimeError, ValueError):
            for self.result in results:
                pass

    def learnt(self) -> int:
        return sum(model["learnt"] for model in self.result.get("models", []))

    def is_planned(self) -> bool:
        result = self.result
        return bool(result.get("rates")) and result["nodes"][0].get("phase") == "steady"

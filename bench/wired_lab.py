"""A lab whose daemons run in the namespaces of `wires`."""

import json
import re
import subprocess
import tempfile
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


def start(net: Wires, exported: Path) -> None:
    for node in ("lab", "hub"):
        net.start(node, DEDN, "node", exported / "nodes" / node / "node.toml")
    for directory in sorted((exported / "nodes").iterdir()):
        if directory.name not in ("lab", "hub"):
            net.start("sites", DEDN, "node", directory / "node.toml")


def watch(net: Wires, exported: Path, interval: float) -> Iterator[Result]:
    """What the node `lab` says, asked from its own namespace so that no link carries the calls."""
    everything = exported / "observer" / "observer.toml"
    settings = tomllib.loads(everything.read_text())
    text = f'version = 1\nlinks = []\n[nodes]\nlab = "{settings["nodes"]["lab"]}"\n'
    if "tls" in settings:
        text += "[tls]\n" + "".join(f'{key} = "{path}"\n' for key, path in settings["tls"].items())
    alone = everything.with_name("lab.toml")
    alone.write_text(text)
    observer = net.start(
        "lab", DEDN, "observe", alone, "--json", "--interval", interval, output=subprocess.PIPE
    )
    assert observer.stdout
    yield from map(json.loads, observer.stdout)
    raise RuntimeError(f"the observer has stopped:\n{Path('wires.log').read_text()[-2000:]}")

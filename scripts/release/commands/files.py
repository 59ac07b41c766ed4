"""The commands that read and write files, and start nothing."""

import tomllib

from ..compare import SAME_VALUES
from ..releases import SECOND
from ..sandbox import readings
from .twins import Twins

# `--help` lists these only in its prose.
FAMILIES = ("erdos-renyi", "balanced-tree", "hypercube", "star", "grid", "small-world", "ring")
MORE_FAMILIES = ("barabasi-albert", "er", "bt", "hc", "sw", "ba")

INVENTORY = """\
version = 1
host = [
    { ssh = "ada@roof.example.org", nodes = ["roof", "west"], port = 7500 },
    { ssh = "ada@rack.example.org", name = "rack", address = "192.0.2.7" },
]
"""

GRAPHML = """\
<graphml><graph edgedefault="undirected">
<node id="a"/><node id="b"/><node id="c"/>
<edge source="a" target="b"/><edge source="b" target="c"/>
</graph></graphml>
"""

NODE_LINK = """\
{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}],
 "links": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}
"""


def check(twins: Twins) -> None:
    for network in ("example.toml", "lab.toml"):
        twins.run(f"check {network}")
        twins.same(f"check {network} --json")
    for shell in ("bash", "elvish", "fish", "powershell", "zsh"):
        twins.run(f"completions {shell}")
    twins.run("--version")


def init(twins: Twins) -> None:
    for site in ("roof", "park"):
        header, *rows = readings("ozone", 40, seed=site).splitlines()
        rows[5] = "-999," + rows[5].partition(",")[2]
        timed = (f"2026-05-01T12:00:{second:02}Z,{row}\n" for second, row in enumerate(rows))
        twins.write(f"{site}.csv", f"time,{header}\n" + "".join(timed))
    for file, arguments in {
        "network.toml": "roof.csv park.csv",
        "chosen.toml": "roof.csv --label wind --features temperature -o chosen.toml",
    }.items():
        twins.run(f"init {arguments}")
        old, new = (tomllib.loads((side.path / file).read_text()) for side, _ in twins.sides)
        SAME_VALUES.require(old, new, f"{file}: ")
        # This build may write keys that the release lacks, so both go on with the release's file.
        twins.write(file, (twins.old.path / file).read_text())
        twins.same(f"check {file} --json")
        twins.same(f"plan {file} --json")
    twins.run("init roof.csv", status=2)


def generate_and_import(twins: Twins) -> None:
    for family in FAMILIES + MORE_FAMILIES:
        twins.same(f"generate {family} --nodes 16 --dimension 3", parse=tomllib.loads)
    roles = "--sources 2 --learners 2 --types 1 --dimension 2 --rate 3..4 --seed 9"
    twins.run(f"generate er --nodes 12 --degree 3 --capacity 2..9 {roles} -o drawn/short.toml")
    twins.run("generate grid --output drawn/defaults.toml")
    # `--out` is an alias that the help hides.
    twins.run(f"generate ring {roles} --out drawn/alias.toml")
    twins.run(f"import topology.gml --link-speeds {roles} --out drawn/speeds.toml")
    twins.same_files("drawn")

    twins.write("edges.txt", "a b\nb c\nc d\n")
    twins.write("topology.graphml", GRAPHML)
    twins.write("topology.json", NODE_LINK)
    for arguments in (
        "topology.gml --bits-per-sample 1000000",
        "topology.graphml",
        "topology.json",
        "edges.txt --capacity 7",
        "example.toml",
    ):
        twins.same(f"import {arguments} --dimension 3", parse=tomllib.loads)


def export(twins: Twins) -> None:
    twins.write("hosts.toml", INVENTORY)
    daemons = (
        "--algorithm dpga --steps 7 --rounds 9 --theta 5 --step-size 0.1 --ascent-step 2 --seed 3 "
        "--estimator truncated --n1 4 --n2 5 --terms 6 --stream 30 --timeout 7 --grace 8 "
        "--max-hold 9 --save-interval 4 --metrics --log-format json --log-level warn"
    )
    for directory, arguments in {
        "compose": "--format compose --insecure --build . --files parts",
        "named": f"--format compose --image dedn --name field {daemons}",
        "kubernetes": "--format kubernetes --image dedn --algorithm dmaxfair --alpha 1",
        "systemd": "--format systemd --inventory hosts.toml",
    }.items():
        twins.run(f"export lab.toml --out {directory} {arguments}")
        # A pod of the release listens on IPv4 alone, so an IPv6 cluster cannot reach it.
        corrected = ("listen",) if directory == "kubernetes" else ()
        twins.same_files(directory, SAME_VALUES.except_for(*corrected))
    if twins.release >= SECOND:
        twins.run("export kept.toml --out kept --format compose --image dedn --serve 7490")
        twins.same_files("kept")
        twins.run("export kept.toml --out pods --format kubernetes --repository example.org/lab")
        twins.same_files("pods")
    twins.run("up lab.toml --name field --runtime ssh --inventory hosts.toml --dry-run")
    twins.run("up lab.toml --name field --runtime docker --dry-run")


def mistakes(twins: Twins) -> None:
    twins.write("bad.toml", "version = 1\ncapacty = 3\n")
    for line in (
        "check bad.toml",
        "check absent.toml",
        "node bad.toml",
        "plan pair.toml --theta 5",
        "plan pair.toml --no-such-flag",
        "run pair.toml --algorithm fw",
        "status absent",
        "reproduce absent.graphml --algorithms maxtp --seeds 1 --out paper",
    ):
        twins.run(line, status=2)

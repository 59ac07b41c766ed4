"""Rows through silent outages of one link, which dedn and a bridge share."""

import json
import random
import time
from collections.abc import Iterator
from pathlib import Path

import wired_lab
from bridge import PORT, Bridge
from table import Row
from wires import ADDRESSES, wait_until, wires

ROWS: int = 150
# In seconds, with one row in each. The first is shorter than dedn's timeout.
OUTAGES: list[range] = [range(20, 25), range(50, 65), range(90, 120)]
PATIENCE: float = 120


def network() -> Path:
    """Without summaries, so that only rows count. Its source reads the broker at the hub."""
    path = Path("outages.toml")
    path.write_text(
        'version = 1\nfeatures = ["x"]\n'
        '[[link]]\nbetween = ["hub", "lab"]\ncapacity = 10\n'
        '[[learner]]\nnode = "lab"\ntype = "y"\n'
        '[[source]]\nnode = "hub"\nlive = true\ntag = "time"\ncovariance = 1\n'
        "streams.y = { rate = 2, noise_variance = 1 }\n"
        f'mqtt = {{ url = "mqtt://{ADDRESSES["hub"]}:{PORT}", topic = "r/#" }}\n'
    )
    return path


def outages() -> Iterator[Row]:
    rng, exported = random.Random(0), wired_lab.export(network(), [], "--insecure")
    with wires() as net:
        bridge = Bridge(net)
        wired_lab.start(net, exported)
        latest = wired_lab.Latest(wired_lab.watch(net, exported, 0.5))
        if not wait_until(latest.is_planned, PATIENCE):
            raise RuntimeError(f"there is no plan: {latest.result}")
        start = time.monotonic()
        for second in range(ROWS):
            time.sleep(max(0, start + second - time.monotonic()))
            for outage in OUTAGES:
                if second in (outage.start, outage.stop):
                    net.silence_shared_link(second in outage)
            row = {"time": str(second), "x": rng.gauss(0, 1), "y": rng.gauss(0, 1)}
            bridge.publish("roof", json.dumps(row).encode(), by_line=False)
        wait_until(lambda: latest.learnt() >= ROWS, PATIENCE)
        late = time.monotonic() - start - (ROWS - 1)
        bridge.received(ROWS, PATIENCE)
        # Time for repeats to show.
        time.sleep(10)
        messages = bridge.received(ROWS, 0)
    distinct = len(set(messages))
    yield Row(
        f"Of {ROWS} rows, through silent outages of {[len(outage) for outage in OUTAGES]} s",
        f"{latest.learnt()} learnt, {late:.0f} s after the last was published",
        f"a bridge: {distinct}, and {len(messages) - distinct} repeats",
        target="all, once",
        met=latest.learnt() == ROWS,
    )

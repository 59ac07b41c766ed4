"""Sites behind thin, metered and unreliable links, with TLS. The bytes are the modems' counts."""

import contextlib
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

from bridge import LOCAL_PORT, Bridge
from modem import Modem
from sensors import IRELAND, Reading, Task, as_csv, load
from table import Row
from thin_site import LIVE, PATIENCE, Publisher, as_json, export, network, site
from wires import wait_until, wires

# 9.6 kbit/s in bytes, and half a round trip of 600 ms.
SLOW: tuple[float, float] = (1200, 0.3)
LEAF: str = LIVE + "leaf = true"
# Beside the bridge, time runs this many times faster. Mosquitto's shortest keep-alive is 5 s.
SPEED: int = 60
KEEP_ALIVE: int = 600 // SPEED
HOUR: int = 3600 // SPEED
WINDOW: int = 600
T = TypeVar("T")


def readings(task: Task = IRELAND) -> list[Reading]:
    return next(iter(load(task).training.values()))


def messages(count: int, task: Task = IRELAND) -> list[str]:
    return [as_json(task, reading) for reading in readings(task)[:count]]


def first_row(source: str, kind: str) -> Iterator[Row]:
    rows = messages(1)
    with site(network(IRELAND, link='capacity = "9.6 kbit/s"', source=source), Modem(*SLOW)) as lab:
        lab.await_broker()
        lab.publisher.send(rows)
        lab.await_rows(1)
        seconds = lab.seconds()
    what = f"The first row at 9.6 kbit/s and 600 ms, {kind}"
    yield Row(what, f"{seconds:.1f} s", target="15 s", met=seconds <= 15)


def first_row_of_a_leaf() -> Iterator[Row]:
    return first_row(LEAF, "from a leaf")


def first_row_of_a_node() -> Iterator[Row]:
    return first_row(LIVE, "from an ordinary node")


def wide_plan() -> Iterator[Row]:
    task = Task("", "", "y", tuple(f"x{place}" for place in range(50)))
    covariance = [[0.5 ** abs(i - j) for j in range(51)] for i in range(51)]
    source, stream = f"covariance = {covariance}", "rate = 1, noise_variance = 1"
    text = network(task, link='capacity = "9.6 kbit/s"', source=source, stream=stream)
    with site(text.replace("joint-admm", "dfw-admm"), Modem(*SLOW)) as lab:
        lab.await_rows(1)
        first, is_planned = lab.seconds(), wait_until(lab.at_lab.is_planned, 2 * PATIENCE)
        found = f"first row {first:.0f} s, last plan {lab.seconds():.0f} s"
    yield Row("The same link, 50 features, `dfw-admm`", found, target="a plan", met=is_planned)


def often_down() -> Iterator[Row]:
    minutes, modem = 6, Modem(*SLOW)
    rows = messages(60 * minutes)
    with site(network(IRELAND, link='capacity = "9.6 kbit/s"', source=LEAF), modem) as lab:
        lab.await_broker()
        for second in range(len(rows) + 120):
            modem.is_up = second % 60 < 20
            lab.publisher.send(rows[second : second + 1])
            time.sleep(1)
        learnt = lab.at_lab.learnt()
    what = f"Of {len(rows)} rows, with that link up for 20 s in each minute"
    yield Row(what, f"{learnt} learnt", target="all", met=learnt == len(rows))


def idle_then_rows(modem: Modem, publisher: Publisher) -> tuple[float, float]:
    """The bytes of an idle hour, and those of an hour with a row a minute."""
    hours, rows = 5, messages(600)
    publisher.send(rows[:120], 60 / SPEED)
    start = modem.total()
    publisher.send(rows[120 : 120 + 60 * hours], 60 / SPEED)
    busy = modem.total() - start
    time.sleep(2 * HOUR)
    start = modem.total()
    time.sleep(hours * HOUR)
    return (modem.total() - start) / hours, busy / hours


def leaf_costs() -> tuple[float, float]:
    link, modem = f"capacity = 10\ntimeout = {KEEP_ALIVE}\nbatch = {HOUR}", Modem(delay=0.05)
    with site(network(IRELAND, link=link, source=LEAF, stream="rate = 2"), modem) as lab:
        lab.await_broker()
        costs = idle_then_rows(modem, lab.publisher)
        lab.await_rows(420)
    return costs


def bridge_costs() -> tuple[float, float]:
    keys, modem = export(network(IRELAND, link="capacity = 1", source=LEAF)), Modem(delay=0.05)
    with wires({("sites", "hub"): modem}) as net:
        bridge = Bridge(net, keys, ("sites", "hub"), KEEP_ALIVE)
        costs = idle_then_rows(modem, Publisher(net, LOCAL_PORT))
        if len(bridge.received(420, PATIENCE)) != 420:
            raise RuntimeError("the bridge has not delivered what it was given")
    return costs


def beside_a_bridge() -> Iterator[Row]:
    with ProcessPoolExecutor(2) as pool:
        ours, theirs = pool.map(in_own_directory, [leaf_costs, bridge_costs])
    cases = [("An idle leaf", 1.25), ("A row a minute in hourly batches", 0.2)]
    for (what, aim), our, their in zip(cases, ours, theirs, strict=True):
        yield Row(
            f"{what}, with a keep-alive of ten minutes",
            f"{24 * our / 1e3:.1f} kB a day",
            f"a bridge: {24 * their / 1e3:.1f} kB",
            f"{our / their:.2f}×",
            f"at most {aim}×",
            our <= aim * their,
        )


def row_size() -> Iterator[Row]:
    batches, modem = 40, Modem(delay=0.05)
    rows, link = messages(60 * (batches + 20)), "capacity = 1000\ntimeout = 600\nbatch = 3"
    with site(network(IRELAND, link=link, source=LEAF), modem) as lab:
        lab.await_broker()
        lab.publisher.send(rows[: 60 * 20], 3 / 60)
        start, learnt = modem.total(), lab.at_lab.learnt()
        lab.publisher.send(rows[60 * 20 :], 3 / 60)
        each = (modem.total() - start) / (lab.at_lab.learnt() - learnt)
    what = "A row of Irish weather, seven readings and a time, in batches of 60"
    yield Row(what, f"{each:.1f} bytes, both ways", target="16 bytes", met=each <= 16)


def busy(capacity: str, bandwidth: float) -> Iterator[Row]:
    Path("rows.csv").write_text(as_csv([IRELAND.columns, *load(IRELAND).all_training()]))
    source, modem, sent = 'data = "rows.csv"\ntag = "time"\nleaf = true', Modem(delay=0.3), []
    text = network(IRELAND, link=f'capacity = "{capacity}"', source=source, stream="rate = 500")
    with site(text, modem) as lab:
        for second in range(WINDOW + 180):
            sent.append(modem.sent[0] if second else 0)
            time.sleep(max(0, second + 1 - lab.seconds()))
        counted = lab.at_site.result["links"][0]["bytes"] / modem.sent[0]
        rate = lab.at_lab.learnt() / lab.seconds()
    shares = [(b - a) / (WINDOW * bandwidth) for a, b in zip(sent, sent[WINDOW:], strict=False)]
    yield Row(
        f"A busy link of {capacity}, over any ten minutes",
        f"{min(shares):.0%} to {max(shares):.0%} of that, {rate:.1f} rows a second",
        f"`bytes` is {counted:.2f}× the modem's count",
        target="80% to 105%",
        met=min(shares) >= 0.8 and max(shares) <= 1.05,
    )


def busy_modem() -> Iterator[Row]:
    return busy("9.6 kbit/s", SLOW[0])


def busy_metered_link() -> Iterator[Row]:
    return busy("5 MB/day", 5e6 / 86_400)


def slower_than_declared() -> Iterator[Row]:
    """A sample of seven doubles takes 56 bytes, so the direct link carries a tenth of its 1,000."""
    source, stream = "covariance = 1", "rate = 1000, noise_variance = 1"
    text = network(IRELAND, link="capacity = 800", source=source, stream=stream)
    text += '[[link]]\nbetween = ["sites", "lab"]\ncapacity = 1000\n'
    with site(text, Modem(delay=0.01), {("sites", "lab"): Modem(5600, 0.01)}) as lab:
        time.sleep(45 - lab.seconds())
        before = lab.at_lab.learnt()
        time.sleep(15)
        share = (lab.at_lab.learnt() - before) / 15 / 900
        is_named = any("slower" in warning for warning in lab.at_site.result["warnings"])
    found = f"{share:.0%} of what the links allow, {'with' if is_named else 'without'} a warning"
    what = "A link with a tenth of its capacity, beside another route, from 45 to 60 s"
    yield Row(what, found, target="90%", met=share >= 0.9 and is_named)


def plan_elsewhere() -> Iterator[Row]:
    modem, costs = Modem(*SLOW), []
    link = "capacity = 100\ntimeout = 600"
    with site(network(IRELAND, link=link, source=LEAF), modem) as lab:
        lab.await_broker()
        lab.publisher.send(messages(20), 1)
        config = lab.exported / "nodes/hub/node.toml"
        text = config.read_text()
        time.sleep(15)
        for capacity in (50, 20, 70):
            start = modem.total()
            config.write_text(text.replace("capacity = 10000", f"capacity = {capacity}"))
            lab.daemons["hub"].send_signal(signal.SIGHUP)
            time.sleep(10)
            if abs(lab.at_site.result["streams"][0]["rate"] - capacity) > 1:
                raise RuntimeError(f"the leaf has no new rate: {lab.at_site.result}")
            costs.append(modem.total() - start)
    what = "A new plan elsewhere that changes a leaf's rate"
    yield Row(what, f"at most {max(costs)} bytes", target="under 1 kB", met=max(costs) < 1000)


CASES: list[Callable[[], Iterator[Row]]] = [
    first_row_of_a_leaf,
    first_row_of_a_node,
    slower_than_declared,
    wide_plan,
    often_down,
    beside_a_bridge,
    row_size,
    busy_modem,
    busy_metered_link,
    plan_elsewhere,
]


def in_own_directory(work: Callable[[], T]) -> T:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        return work()


def rows_of(case: Callable[[], Iterator[Row]]) -> list[Row]:
    return in_own_directory(lambda: list(case()))


def thin() -> Iterator[Row]:
    """The cases mostly wait, so they run side by side."""
    with ProcessPoolExecutor(len(CASES)) as pool:
        for rows in pool.map(rows_of, CASES):
            yield from rows

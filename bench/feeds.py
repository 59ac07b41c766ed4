"""What it costs to take rows from a broker, and to keep samples for readers."""

import contextlib
import json
import random
import shutil
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lab import DEDN, RELEASE, cpu, dedn, lab, pids, timed

MESSAGES = 40_000
REPEATS = 3


@contextlib.contextmanager
def broker() -> Iterator[int]:
    """The port of a Mosquitto that queues any number of messages, and is otherwise as it comes."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    settings = [f"listener {port} 127.0.0.1", "allow_anonymous true", "max_queued_messages 0"]
    Path("mosquitto.conf").write_text("\n".join([*settings, "log_dest none", ""]))
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with subprocess.Popen([program, "-c", "mosquitto.conf"]) as server:
        try:
            while server.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
            yield port
        finally:
            server.kill()


def publish(port: int, topic: str, rng: random.Random) -> None:
    def message() -> str:
        temperature, wind = rng.gauss(15, 8), rng.gauss(3, 1)
        ozone = 2 * temperature - 3 * wind + rng.gauss(5, 1)
        values = {"temperature": temperature, "wind": wind, "ozone": ozone}
        return json.dumps({"time": str(rng.getrandbits(60))} | values) + "\n"

    command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(port), "-q", "1", "-t", topic, "-l"]
    subprocess.run(
        command, input="".join(message() for _ in range(MESSAGES)), text=True, check=True
    )


def await_broker(field: str, value: int) -> None:
    while not any(each[field] >= value for each in dedn("status", "bench").get("brokers", [])):
        time.sleep(0.02)


def mqtt_rates() -> tuple[float, float]:
    """Messages a second for a daemon and a bare client. Each starts, and works off a backlog."""
    bare, rng = RELEASE / "examples" / "bare_subscriber", random.Random(0)
    ours: list[float] = []
    floor: list[float] = []
    with broker() as port:
        network = Path("mqtt.toml")
        network.write_text(
            'version = 1\nfeatures = ["temperature", "wind"]\nintercept = true\n'
            'link = [{ between = ["roof", "lab"], capacity = 1e7 }]\n'
            'learner = [{ node = "lab", type = "ozone" }]\n'
            '[[source]]\nnode = "roof"\nlive = true\ntag = "time"\nstreams.ozone.rate = 1e7\n'
            f'mqtt = {{ url = "mqtt://127.0.0.1:{port}", topic = "ours" }}\n'
        )
        timed(bare, port, "bare", 0)
        with lab(network, "--steps", 1, "--max-hold", 0):
            await_broker("subscribed", True)
            for repeat in range(1, REPEATS + 1):
                timed(DEDN, "fault", "bench", "kill", "roof")
                publish(port, "bare", rng)
                floor.append(MESSAGES / timed(bare, port, "bare", MESSAGES).seconds)
                publish(port, "ours", rng)
                start = time.perf_counter()
                # The command also waits for the neighbour's next call, which intake does not.
                with ThreadPoolExecutor() as pool:
                    starting = pool.submit(timed, DEDN, "fault", "bench", "start", "roof")
                    await_broker("taken", repeat * MESSAGES)
                    ours.append(MESSAGES / (time.perf_counter() - start))
                    starting.result()
    return statistics.median(ours), statistics.median(floor)


def learning_rate(network: Path) -> float:
    """Samples that the last node of a line learns in a second of its own CPU time."""
    with lab(network, "--steps", 1) as result:
        pid = pids(result)[result["models"][0]["learner"]]

        def progress() -> tuple[int, float]:
            return dedn("status", "bench")["models"][0]["learnt"], cpu(pid)

        time.sleep(1)
        learnt, spent = progress()
        time.sleep(4)
        learnt_now, spent_now = progress()
    return (learnt_now - learnt) / (spent_now - spent)


def keeping_rates(network: Path) -> tuple[float, float]:
    """With the default `keep`, and with none. The network's last table must be its learner."""
    without = network.with_name("without.toml")
    without.write_text(network.read_text() + "keep = 0\n")
    pairs = [(learning_rate(network), learning_rate(without)) for _ in range(REPEATS)]
    return max(kept for kept, _ in pairs), max(unkept for _, unkept in pairs)

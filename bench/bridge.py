"""A Mosquitto that bridges every topic, with QoS 1, to another: mostly from hub to lab."""

import shutil
import subprocess
import time
from pathlib import Path

from lab import timed
from wires import ADDRESSES, Wires, wait_until

MOSQUITTO: str = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
PORT: int = 1883
# For clients in a broker's own namespace.
LOCAL_PORT: int = 1884


class Bridge:
    def __init__(
        self,
        net: Wires,
        keys: Path | None = None,
        ends: tuple[str, str] = ("hub", "lab"),
        keep_alive: int = 60,
    ) -> None:
        """With `keys`, an exported lab, every link has mutual TLS with that lab's certificates."""
        self.net, self.keys, self.inbox = net, keys, Path("inbox")
        near, far = ends
        self.start_broker(far, [])
        # The session begins here, so the broker keeps whatever comes before the reader is up.
        reader = ["mosquitto_sub", "-p", LOCAL_PORT, "-q", 1, "-t", "r/#", "-c", "-i", "reader"]
        timed(*net.command(far, *reader, "-E"))
        with self.inbox.open("wb") as inbox:
            net.start(far, *reader, "-F", "%x", output=inbox)
        bridging = ["connection lab", f"address {ADDRESSES[far]}:{PORT}", "topic r/# out 1"]
        bridging += [f"keepalive_interval {keep_alive}"]
        if keys:
            # The certificates name nodes, and not addresses.
            bridging += [f"bridge_{key} {path}" for key, path in self.tls(near).items()]
            bridging += ["bridge_insecure true"]
        self.start_broker(near, bridging)
        state = ["-t", "$SYS/broker/connection/+/state", "-C", 1, "-W", 30]
        timed(*net.command(far, "mosquitto_sub", "-p", LOCAL_PORT, *state))

    def tls(self, node: str) -> dict[str, Path]:
        names = {"cafile": "authority.pem", "certfile": "certificate.pem", "keyfile": "key.pem"}
        keys = self.keys
        return {key: keys / "nodes" / node / name for key, name in names.items()} if keys else {}

    def start_broker(self, place: str, more: list[str]) -> None:
        settings = ["user root", "allow_anonymous true", "max_queued_messages 0", "log_dest none"]
        settings += [f"listener {LOCAL_PORT} 127.0.0.1", f"listener {PORT} {ADDRESSES[place]}"]
        if self.keys:
            settings += [f"{key} {path}" for key, path in self.tls(place).items()]
            settings += ["require_certificate true"]
        config = Path(f"{place}.conf")
        config.write_text("\n".join([*settings, *more, ""]))
        self.net.start(place, MOSQUITTO, "-c", config)
        listening = self.net.command(place, "ss", "-Hltn", f"sport = {PORT}")
        if not wait_until(lambda: timed(*listening).output, 30):
            raise RuntimeError(f"Mosquitto did not start:\n{Path('wires.log').read_text()[-2000:]}")

    def publish(self, site: str, data: bytes, *, by_line: bool) -> None:
        """From a site to the hub, as one message or as one for each line."""
        words: list[object] = ["-h", ADDRESSES["hub"], "-p", PORT, "-q", 1, "-t", f"r/{site}"]
        if tls := self.tls(site):
            words += ["--cafile", tls["cafile"], "--cert", tls["certfile"], "--key", tls["keyfile"]]
            words += ["--insecure"]
        command = self.net.command("sites", "mosquitto_pub", *words, "-l" if by_line else "-s")
        subprocess.run(command, input=data, check=True)

    def received(self, expected: int, patience: float) -> list[bytes]:
        """The messages at the lab, once there are that many, or after `patience` seconds."""
        deadline = time.monotonic() + patience
        while self.inbox.read_bytes().count(b"\n") < expected and time.monotonic() < deadline:
            time.sleep(0.5)
        return [bytes.fromhex(line) for line in self.inbox.read_text().splitlines()]

"""Three network namespaces in a line, whose links count their bytes and can go silent."""

import contextlib
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from lab import timed

# The hub has its one address on both links.
ADDRESSES: dict[str, str] = {"sites": "10.77.0.1", "hub": "10.77.0.2", "lab": "10.77.0.3"}
ETHERNET_HEADER: int = 14
HARDWARE_ADDRESS: str = "02:00:00:00:00:01"


class Traffic(NamedTuple):
    """IP bytes in both directions: between the hub and the lab, and on all sites' links."""

    shared: int
    sites: int


class Wires:
    def __init__(self, cleanup: contextlib.ExitStack) -> None:
        self.cleanup = cleanup
        self.names = {place: f"dedn-bench-{os.getpid()}-{place}" for place in ADDRESSES}
        for place, name in self.names.items():
            timed("ip", "netns", "add", name)
            cleanup.callback(timed, "ip", "netns", "delete", name)
            self.ip(place, "link set lo up")
        for place in ("sites", "lab"):
            self.ip("hub", f"link add to-{place} type veth peer to-hub netns {self.names[place]}")
            self.connect("hub", place)
            self.connect(place, "hub")

    def ip(self, place: str, command: str) -> str:
        return timed("ip", "-json", "-n", self.names[place], *command.split()).output

    def connect(self, place: str, other: str) -> None:
        """With no ARP, no IPv6 and no merging of segments, so that each frame is one IP packet."""
        device = f"dev to-{other}"
        self.ip(place, f"link set {device} address {HARDWARE_ADDRESS} arp off gso_max_segs 1")
        self.ip(place, f"link set {device} addrgenmode none")
        self.ip(place, f"address add {ADDRESSES[place]} peer {ADDRESSES[other]} {device}")
        self.ip(place, f"link set {device} up")

    def command(self, place: str, *words: object) -> list[str]:
        return ["ip", "netns", "exec", self.names[place], *map(str, words)]

    def start(
        self, place: str, *words: object, output: IO[bytes] | int = subprocess.DEVNULL
    ) -> subprocess.Popen[bytes]:
        """Starts a program, which ends when the namespaces do."""
        with Path("wires.log").open("ab") as log:
            child = subprocess.Popen(self.command(place, *words), stdout=output, stderr=log)
        self.cleanup.enter_context(child)
        self.cleanup.callback(child.kill)
        return child

    def traffic(self) -> Traffic:
        counts: dict[str, int] = {}
        for link in json.loads(self.ip("hub", "-stats link show")):
            ways = [link["stats64"][way] for way in ("rx", "tx")]
            counts[link["ifname"]] = sum(
                way["bytes"] - ETHERNET_HEADER * way["packets"] for way in ways
            )
        return Traffic(shared=counts["to-lab"], sites=counts["to-sites"])

    def silence_shared_link(self, is_silent: bool) -> None:
        """Packets are dropped where they arrive, so that their sender is told nothing."""
        for place, other in [("hub", "lab"), ("lab", "hub")]:
            rules = (
                "add table ip outage; "
                "add chain ip outage input { type filter hook input priority 0; }; "
                f"add rule ip outage input iifname to-{other} drop"
            )
            timed(*self.command(place, "nft", rules if is_silent else "delete table ip outage"))


@contextlib.contextmanager
def wires() -> Iterator[Wires]:
    with contextlib.ExitStack() as cleanup:
        yield Wires(cleanup)


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    """Whether the condition came to hold in that time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True

"""Three network namespaces in a line, whose links count their bytes and can go silent."""

import contextlib
import itertools
import json
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, NamedTuple

from lab import timed
from modem import Modem

# The hub has its one address on both links.
ADDRESSES: dict[str, str] = {"sites": "10.77.0.1", "hub": "10.77.0.2", "lab": "10.77.0.3"}
ETHERNET_HEADER: int = 14
HARDWARE_ADDRESS: str = "02:00:00:00:00:01"
SERIALS: Iterator[int] = itertools.count()
# By the places at their ends.
Modems = Mapping[tuple[str, str], Modem]


class Traffic(NamedTuple):
    """IP bytes in both directions: between the hub and the lab, and on all sites' links."""

    shared: int
    sites: int


class Wires:
    def __init__(self, cleanup: contextlib.ExitStack, modems: Modems) -> None:
        """Each of `modems` is one more link, or takes the place of one."""
        self.cleanup, prefix = cleanup, f"dedn-bench-{os.getpid()}-{next(SERIALS)}"
        self.names = {place: f"{prefix}-{place}" for place in ADDRESSES}
        for place, name in self.names.items():
            timed("ip", "netns", "add", name)
            cleanup.callback(timed, "ip", "netns", "delete", name)
            self.ip(place, "link set lo up")
        for ends, modem in modems.items():
            self.plug_in(modem, ends)
        for place in ("sites", "lab"):
            if {(place, "hub"), ("hub", place)} & modems.keys():
                continue
            self.ip("hub", f"link add to-{place} type veth peer to-hub netns {self.names[place]}")
            self.connect("hub", place)
            self.connect(place, "hub")

    def ip(self, place: str, command: str) -> str:
        return timed("ip", "-json", "-n", self.names[place], *command.split()).output

    def connect(self, place: str, other: str) -> None:
        """With no ARP, no IPv6 and no merging of segments, so that each frame is one IP packet."""
        device = f"dev to-{other}"
        self.ip(place, f"link set {device} address {HARDWARE_ADDRESS} arp off gso_max_segs 1")
        self.bring_up(place, other)

    def plug_in(self, modem: Modem, ends: tuple[str, str]) -> None:
        self.cleanup.callback(modem.close)
        for device, place, other in zip(modem.open(), ends, reversed(ends), strict=True):
            timed("ip", "link", "set", device, "netns", self.names[place], "name", f"to-{other}")
            self.bring_up(place, other)
        modem.thread.start()

    def bring_up(self, place: str, other: str) -> None:
        device = f"dev to-{other}"
        self.ip(place, f"link set {device} addrgenmode none")
        self.ip(place, f"address add {ADDRESSES[place]} peer {ADDRESSES[other]} {device}")
        self.ip(place, f"link set {device} up")

    def command(self, place: str, *words: object) -> list[str]:
        return ["ip", "netns", "exec", self.names[place], *map(str, words)]

    def start(
        self,
        place: str,
        *words: object,
        source: int | None = None,
        output: IO[bytes] | int = subprocess.DEVNULL,
    ) -> subprocess.Popen[bytes]:
        """Starts a program, which ends when the namespaces do."""
        with Path("wires.log").open("ab") as log:
            command = self.command(place, *words)
            child = subprocess.Popen(command, stdin=source, stdout=output, stderr=log)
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

    def refuse_calls(self, place: str) -> None:
        """As NAT does: the place can open connections, and no other can open one to it."""
        rules = (
            "add table ip nat_like; "
            "add chain ip nat_like input { type filter hook input priority 0; }; "
            "add rule ip nat_like input iifname != lo tcp flags & (syn | ack) == syn drop"
        )
        timed(*self.command(place, "nft", rules))


@contextlib.contextmanager
def wires(modems: Modems | None = None) -> Iterator[Wires]:
    with contextlib.ExitStack() as cleanup:
        yield Wires(cleanup, modems or {})


def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    """Whether the condition came to hold in that time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True

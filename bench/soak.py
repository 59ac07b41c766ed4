"""Ten minutes of random kills on a streaming lab: does anything grow, and how soon is there a new plan?"""

import os
import random
import signal
import statistics
import time
from pathlib import Path

from lab import DEDN, Result, dedn, lab, megabytes, pids, rates, timed

MINUTES: int = 10


def steady(running: int) -> Result:
    while len(pids(result := dedn("status", "bench", "--wait", 120))) != running:
        pass
    return result


def soak(network: Path) -> None:
    rng = random.Random(0)
    with lab(network) as first:
        daemons = pids(first)
        # A restart would hide a leak, so every other node is never killed, and those are watched.
        victims, watched = sorted(daemons)[::2], [daemons[name] for name in sorted(daemons)[1::2]]
        start = time.monotonic()
        replans: list[float] = []
        print("| Minute | Kills | Resident MB | Of it heap and stack | Descriptors |\n|---|---|---|---|---|")
        for minute in range(1, MINUTES + 1):
            while time.monotonic() - start < 60 * minute:
                victim, killed = rng.choice(victims), time.monotonic()
                os.kill(daemons[victim], signal.SIGKILL)
                steady(len(daemons) - 1)
                replans.append(time.monotonic() - killed)
                time.sleep(rng.uniform(0, 2))
                timed(DEDN, "fault", "bench", "start", victim)
                result = steady(len(daemons))
                assert rates(result) == rates(first), f"another plan after {victim} came back"
                daemons = pids(result)
                time.sleep(rng.uniform(1, 4))
            resident, private = (sum(megabytes(pid, field) for pid in watched) for field in ("VmRSS", "RssAnon"))
            descriptors = sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in watched)
            print(f"| {minute} | {len(replans)} | {resident:.1f} | {private:.1f} | {descriptors} |", flush=True)
        print(f"\nSums over {len(watched)} daemons. The first plan took {first['seconds']:.2f} s.")
        print(f"From a kill until `status --wait` showed the new plan: median {statistics.median(replans):.2f} s, longest {max(replans):.2f} s.")

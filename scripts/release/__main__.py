"""Chooses the parts, runs their checks, and counts the verdicts."""

import argparse
import signal
import sys
import textwrap
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from . import api, commands, flags, mixed, plans, rpc, saved, upgrade
from .api import listing
from .check import Broken, Check, Unable
from .releases import RELEASES, Release


@dataclass(frozen=True)
class Part:
    checks: Callable[[Release], Iterable[Check]]
    summary: str
    # Those that it is run against, unless others are named.
    releases: tuple[Release, ...]


# The newest release has passed these parts against the one before, so it stands for all of them.
NEWEST = RELEASES[-1:]

PARTS = {
    "flags": Part(flags.checks, "every command, flag, value and variable still exists", NEWEST),
    "commands": Part(commands.checks, "every command gives the same fields and values", NEWEST),
    "grpc": Part(rpc.checks, "the messages are compatible, and a released client works", NEWEST),
    "api": Part(api.checks, "a program that uses every public item compiles", NEWEST),
    "listing": Part(listing.checks, "the files of api/ list this tree's public items", NEWEST),
    "plans": Part(plans.checks, "the released algorithms plan the same bits", NEWEST),
    "saved": Part(saved.checks, "a released lab is watched, stopped and resumed", RELEASES),
    "mixed": Part(mixed.checks, "released and new daemons plan and stream together", RELEASES),
    "upgrade": Part(upgrade.checks, "a lab is upgraded one node at a time", RELEASES),
    "reproduce": Part(commands.reproduction, "as `commands`, for `dedn reproduce`", NEWEST),
}

# Even with one algorithm and one seed, `dedn reproduce` takes longer than most parts together.
# `commands` runs `compare` and `sweep`, of which it is made, and CI's tests run this build's.
USUAL_PARTS = [part for part in PARTS if part != "reproduce"]

# A break can show in hundreds of fields, and the first few tell what it is.
MAX_LINES = 20


def arguments() -> argparse.Namespace:
    summaries = "\n".join(f"  {name:<11}{part.summary}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/check-release",
        description="Checks that this tree keeps the promises of its releases.",
        epilog=f"parts:\n{summaries}\n\nenvironment:\n"
        "  DEDN_RELEASED  a directory of released programs, each named dedn-COMMIT, to use\n"
        "                 in place of building them\n"
        "  DEDN_DATA      reference data, whose networks/ are planned too",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "selections",
        nargs="*",
        default=USUAL_PARTS,
        metavar="PART",
        help="a part, or `PART: WORDS` for its checks that start so; default: all but the last",
    )
    parser.add_argument(
        "--release",
        action="append",
        default=[],
        choices=[str(release) for release in RELEASES],
        help="default: all for saved, mixed and upgrade, and the newest for the other parts",
    )
    parsed = parser.parse_args()
    for part in map(part_of, parsed.selections):
        if part not in PARTS:
            parser.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
    return parsed


def part_of(selection: str) -> str:
    return selection.partition(":")[0]


def chosen_checks(selections: list[str], names: list[str]) -> Iterator[tuple[str, Check]]:
    """Each with the release and the part that it belongs to."""
    named = [release for release in RELEASES if str(release) in names]
    unused = set(selections)
    for part in dict.fromkeys(map(part_of, selections)):
        for release in named or PARTS[part].releases:
            for check in PARTS[part].checks(release):
                matching = set(filter(f"{part}: {check.name}".startswith, selections))
                unused -= matching
                if matching:
                    yield f"{release} {part}", check
    if unused:
        raise Unable(f"no check is named {sorted(unused)}")


def passes(heading: str, check: Check) -> bool:
    began = time.monotonic()
    complaint = None
    try:
        check.run()
    except Broken as error:
        complaint = str(error)
    except Unable:
        raise
    except Exception:  # Output of an unforeseen shape fails this check, and not the rest.
        complaint = traceback.format_exc(limit=-3)
    verdict = "ok" if complaint is None else "FAILED"
    print(f"{verdict:<7}{heading}: {check.name} ({time.monotonic() - began:.1f} s)", flush=True)
    if complaint is not None:
        print(textwrap.indent(shortened(complaint), " " * 9), flush=True)
    return complaint is None


def shortened(text: str) -> str:
    lines = text.splitlines()
    if len(lines) > MAX_LINES:
        lines[MAX_LINES:] = [f"... and {len(lines) - MAX_LINES} more lines"]
    return "\n".join(lines)


def main() -> int:
    chosen = arguments()
    # As exceptions, these signals let each sandbox end its daemons.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        checks = chosen_checks(chosen.selections, chosen.release)
        verdicts = [passes(heading, check) for heading, check in checks]
    except Unable as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    print(f"{verdicts.count(True)} passed, {verdicts.count(False)} failed")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())

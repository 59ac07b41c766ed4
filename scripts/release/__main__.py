"""Chooses the parts, runs their checks, and counts the verdicts."""

import argparse
import signal
import sys
import textwrap
import time
import traceback
from collections.abc import Callable, Iterable

from . import api, commands, flags, mixed, plans, rpc, saved, upgrade
from .check import Broken, Check, Unable

PARTS: dict[str, tuple[Callable[[], Iterable[Check]], str]] = {
    "flags": (flags.checks, "every command, flag, value and variable still exists"),
    "commands": (commands.checks, "every command gives the same fields and values"),
    "grpc": (rpc.checks, "the messages are compatible, and a released client works"),
    "api": (api.checks, "a program that uses every public item compiles"),
    "plans": (plans.checks, "the nine algorithms plan the same bits"),
    "saved": (saved.checks, "a released lab is watched, stopped and resumed"),
    "mixed": (mixed.checks, "released and new daemons plan and stream together"),
    "upgrade": (upgrade.checks, "a lab is upgraded one node at a time"),
    "reproduce": (commands.reproduction, "as `commands`, for `dedn reproduce`; only if named"),
}

# Even with one algorithm and one seed, `dedn reproduce` takes longer than most parts together.
# `commands` runs `compare` and `sweep`, of which it is made, and CI's tests run this build's.
USUAL_PARTS = [part for part in PARTS if part != "reproduce"]

# A break can show in hundreds of fields, and the first few tell what it is.
MAX_LINES = 20


def chosen_parts() -> list[str]:
    listing = "\n".join(f"  {name:<11}{what}" for name, (_, what) in PARTS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/check-release",
        description="Checks that this tree keeps the promises of the release.",
        epilog=f"parts:\n{listing}\n\nenvironment:\n"
        "  DEDN_RELEASED  a released program to use, in place of building one\n"
        "  DEDN_DATA      reference data, whose networks/ are planned too",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all but the last")
    parts: list[str] = parser.parse_args().parts
    for part in parts:
        if part not in PARTS:
            parser.error(f"there is no part {part!r}; choose from {', '.join(PARTS)}")
    return parts or USUAL_PARTS


def passes(part: str, check: Check) -> bool:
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
    print(f"{verdict:<7}{part}: {check.name} ({time.monotonic() - began:.1f} s)", flush=True)
    if complaint is not None:
        print(textwrap.indent(shortened(complaint), " " * 9), flush=True)
    return complaint is None


def shortened(text: str) -> str:
    lines = text.splitlines()
    if len(lines) > MAX_LINES:
        lines[MAX_LINES:] = [f"... and {len(lines) - MAX_LINES} more lines"]
    return "\n".join(lines)


def main() -> int:
    parts = chosen_parts()
    # As exceptions, these signals let each sandbox end its daemons.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        verdicts = [passes(part, check) for part in parts for check in PARTS[part][0]()]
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

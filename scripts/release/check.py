"""What a check is, and how it fails."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

# A parsed document of JSON, TOML or CSV. Finding out its shape is the checks' job.
Json: TypeAlias = Any

T = TypeVar("T")

# Seconds that any one wait may take. It only ends a check that has already failed.
DEADLINE = 60


class Broken(Exception):
    """This tree breaks a promise of the release."""


class Unable(Exception):
    """The checks cannot run, so nothing is known either way."""


@dataclass(frozen=True)
class Check:
    name: str
    run: Callable[[], None]


def require(holds: bool, complaint: str) -> None:
    if not holds:
        raise Broken(complaint)


def require_none(complaints: Iterable[str]) -> None:
    text = "\n".join(complaints)
    require(not text, text)


def eventually(what: str, probe: Callable[[], T | None]) -> T:
    """Polls until `probe` gives something true, and returns that."""
    began = time.monotonic()
    while not (value := probe()):
        waited = time.monotonic() - began
        require(waited < DEADLINE, f"gave up waiting for {what}")
        time.sleep(min(max(waited / 4, 0.01), 0.25))
    return value

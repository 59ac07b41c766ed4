"""A row of the table that the benchmark prints."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str
    beside: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None

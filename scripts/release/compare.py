"""Whether a document still holds all that the release's did. It may hold more."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass

from .check import Json, require_none

# Sums may be taken in another order, as a learner's are whenever samples come in other batches.
ROUNDING = 1e-8

# Times, and text for people, which may be reworded or added to.
FREE_FIELDS = frozenset({"seconds", "warnings", "hint"})


@dataclass(frozen=True)
class Comparison:
    # Fields whose values, and all below them, need only have the same types.
    varying: frozenset[str] = FREE_FIELDS
    # The relative difference allowed between numbers. At 0 they must have the same bits.
    tolerance: float = ROUNDING

    def except_for(self, *fields: str) -> "Comparison":
        return Comparison(self.varying | set(fields), self.tolerance)

    def require(self, released: Json, current: Json, where: str) -> None:
        require_none(self.differences(released, current, where))

    def differences(self, released: Json, current: Json, where: str) -> Iterator[str]:
        if type(released) is not type(current):
            yield changed(released, current, where)
        elif isinstance(released, dict):
            for key, value in released.items():
                if key not in current:
                    yield f"{where}.{key} is gone"
                elif key in self.varying:
                    yield from shape_differences(value, current[key], f"{where}.{key}")
                else:
                    yield from self.differences(value, current[key], f"{where}.{key}")
        elif isinstance(released, list):
            if len(released) != len(current):
                yield f"{where} had {len(released)} entries, and has {len(current)}"
            else:
                for index, (old, new) in enumerate(zip(released, current, strict=True)):
                    yield from self.differences(old, new, f"{where}[{index}]")
        elif not self.same_value(released, current):
            yield changed(released, current, where)

    def same_value(self, released: Json, current: Json) -> bool:
        if not isinstance(released, float):
            return bool(released == current)
        if self.tolerance == 0:
            return bool(released.hex() == current.hex())
        return math.isclose(released, current, rel_tol=self.tolerance, abs_tol=self.tolerance**2)


SAME_VALUES = Comparison()
SAME_BITS = Comparison(tolerance=0)


def shape_differences(released: Json, current: Json, where: str) -> Iterator[str]:
    """Fields that are gone or have another type.

    Lists may have any length, and a model's `samples` and `accounts` may be of any sources.
    """
    if type(released) is not type(current):
        yield changed(released, current, where)
    elif isinstance(released, dict) and not where.endswith(".samples"):
        for key, value in released.items():
            if key in current:
                yield from shape_differences(value, current[key], f"{where}.{key}")
            elif not where.endswith(".accounts"):
                yield f"{where}.{key} is gone"
    elif isinstance(released, list):
        for index, (old, new) in enumerate(zip(released, current, strict=False)):
            yield from shape_differences(old, new, f"{where}[{index}]")


def changed(released: Json, current: Json, where: str) -> str:
    return f"{where} was {released!r:.80}, and is {current!r:.80}"


def parse_csv(text: str) -> list[Json]:
    """Rows by their columns' names, with numbers as numbers."""
    rows = csv.DictReader(io.StringIO(text))
    return [{column: cell_value(cell) for column, cell in row.items()} for row in rows]


def cell_value(cell: str) -> float | str:
    try:
        return float(cell)
    except ValueError:
        return cell

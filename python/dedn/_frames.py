"""Between the columns of a data frame and the numbers in a row."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import DednError
from .v1.data_pb2 import Row, Sample
from .v1.models_pb2 import Column, RowLayout

Numbers = NDArray[np.float64]

SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
START_OF_TIME = pd.Timestamp(0, tz="UTC")

# A count from 1970 that is this large is in a unit a thousand times finer than seconds.
TOO_MANY_SECONDS = 1e11
# Such a count is more likely a spreadsheet's, of days.
SPREADSHEET_DAYS = (30_000, 60_000)
# The formats of a whole number such as 20240301, by its digits.
DIGIT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def cells_of(frame: pd.DataFrame, *names: str) -> "pd.Series[Any] | None":
    """The first of these columns that the frame has, perhaps in its index."""
    for name in filter(None, names):
        if list(frame.columns).count(name) > 1:
            raise DednError(f"the frame has two columns named {name!r}")
        if name in frame.columns:
            return frame[name]
        if name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name), index=frame.index)
    return None


def required_cells(frame: pd.DataFrame, *names: str) -> "pd.Series[Any]":
    cells = cells_of(frame, *names)
    if cells is None:
        present = ", ".join(map(repr, frame.columns))
        raise DednError(f"there is no column {names[-1]!r} (the frame has {present})")
    return cells


def seconds(cell: Any, time_format: str) -> float:
    """A time without a zone is in UTC. Text needs the column's format, or that of ISO 8601."""
    if isinstance(cell, str):
        cell = pd.to_datetime(cell, format=time_format or "ISO8601", utc=True)
    if isinstance(cell, date | np.datetime64):
        return (pd.to_datetime(cell, utc=True) - START_OF_TIME) / pd.Timedelta(seconds=1)
    count = float(cell)
    if SPREADSHEET_DAYS[0] <= count < SPREADSHEET_DAYS[1]:
        raise ValueError(cell)
    digits = f"{count:.0f}"
    if count.is_integer() and digits.startswith(("19", "20")) and len(digits) in DIGIT_FORMATS:
        with suppress(ValueError):
            return seconds(digits, DIGIT_FORMATS[len(digits)])
    while TOO_MANY_SECONDS <= abs(count) < np.inf:
        count /= 1000
    return count


def number(cell: Any, column: Column) -> float:
    if column.HasField("time"):
        return seconds(cell, column.time)
    if column.levels:
        for fold in (str, str.casefold):
            names = [fold(level) for level in column.levels]
            if fold(str(cell).strip()) in names:
                return names.index(fold(str(cell).strip()))
        raise ValueError(cell)
    if isinstance(cell, str) and cell.strip().lower() in SWITCHES:
        return SWITCHES[cell.strip().lower()]
    return float(cell)


def kind_of(column: Column) -> str:
    if column.HasField("time"):
        return f"a time in the format {column.time or 'of ISO 8601'}"
    return f"one of {', '.join(column.levels)}" if column.levels else "a number"


def numbers(cells: "pd.Series[Any]", column: Column, missing: Sequence[float]) -> Numbers:
    """NaN where a cell holds no value."""
    is_plain = not column.levels and not column.HasField("time")
    if is_plain and pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    else:
        values = np.full(len(cells), np.nan)
        for place, (row, cell) in enumerate(cells.items()):
            if pd.isna(cell) or cell == "":
                continue
            try:
                values[place] = number(cell, column)
            except (TypeError, ValueError):
                cause = f"row {row}, column {cells.name!r}: {cell!r} is not {kind_of(column)}"
                raise DednError(cause) from None
    if np.isinf(values).any():
        row = cells.index[int(np.isinf(values).argmax())]
        raise DednError(f"row {row}, column {cells.name!r}: the value is infinite")
    if not column.levels:
        values[np.isin(values, missing)] = np.nan
    return values


def features(frame: pd.DataFrame, layout: RowLayout, missing: Sequence[float] = ()) -> Numbers:
    """A row for each of the frame's, in the network's order."""
    columns = [
        numbers(required_cells(frame, column.field, column.name), column, missing)
        for column in layout.features
    ]
    return np.array(columns).reshape(len(columns), len(frame)).T


def matches(cell: Any, wanted: str) -> bool:
    """As a source's `where` compares them."""
    text = str(cell).strip()
    try:
        return text == wanted or number(text, Column()) == number(wanted, Column())
    except ValueError:
        return False


def selected(frame: pd.DataFrame, layout: RowLayout) -> pd.DataFrame:
    """The rows that pass the source's `where`, as far as the frame has its columns."""
    for name, wanted in layout.conditions.items():
        if (cells := cells_of(frame, name)) is not None:
            frame = frame.loc[[any(matches(c, text) for text in wanted.texts) for c in cells]]
    return frame


def tag_of(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def rows(frame: pd.DataFrame, layout: RowLayout) -> list[Row]:
    """The frame's rows that have every feature, for the source with this layout."""
    labels = {
        kind: numbers(cells, column, layout.missing)
        for kind, column in layout.labels.items()
        if (cells := cells_of(frame, column.field, column.name)) is not None
    }
    if not labels:
        names = " or ".join(repr(column.name) for column in layout.labels.values())
        raise DednError(f"the frame has no label: there is no column {names}")
    tags = list(map(tag_of, required_cells(frame, layout.tag))) if layout.tag else None
    return [
        Row(
            features=values,
            labels={kind: y[place] for kind, y in labels.items() if not np.isnan(y[place])},
            tag=tags[place] if tags else "",
        )
        for place, values in enumerate(features(frame, layout, layout.missing))
        if not np.isnan(values).any()
    ]


def cells_for(values: Numbers, column: Column) -> Any:
    """The inverse of `numbers`."""
    if column.HasField("time"):
        return pd.to_datetime(values, unit="s", utc=True)
    if column.levels:
        return pd.Categorical.from_codes(values.astype(int), pd.Index(list(column.levels)))
    return values


def frame_of(samples: Sequence[Sample], layout: RowLayout, label: str) -> pd.DataFrame:
    """With the columns of `dedn samples`, and the offsets as its index."""
    shape = (len(samples), len(layout.features))
    values = np.array([sample.features for sample in samples]).reshape(shape)
    columns = [
        ("source", pd.array([sample.source for sample in samples], dtype=str)),
        ("tag", pd.array([sample.tag for sample in samples], dtype=str)),
        *((c.name, cells_for(values[:, place], c)) for place, c in enumerate(layout.features)),
        (label, np.array([sample.label for sample in samples])),
    ]
    index = pd.Index([sample.offset for sample in samples], name="offset", dtype=np.int64)
    # A feature may be named `source` or `tag` too, so the columns are named afterwards.
    frame = pd.DataFrame(dict(enumerate(cells for _, cells in columns)), index=index)
    return frame.set_axis([name for name, _ in columns], axis="columns")

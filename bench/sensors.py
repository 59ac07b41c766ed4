"""Published sensor readings from $DEDN_DATA, with every fifth week held out."""

import csv
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# A time, the features and the label, as they were published.
Reading = list[str]

DATA: Path = Path(os.environ.get("DEDN_DATA", Path(__file__).parents[2] / "shared")).resolve()
FIRST_MONDAY: date = date(1970, 1, 5)


@dataclass(frozen=True)
class Task:
    name: str
    files: str
    label: str
    features: tuple[str, ...]

    @property
    def columns(self) -> list[str]:
        return ["time", *self.features, self.label]


RIVERS: Task = Task(
    "French rivers",
    "rivers/*.csv",
    "flow",
    ("flow_yesterday", "rain", "rain_yesterday", "rain_30d", "temp", "evap"),
)
IRELAND: Task = Task(
    "Irish weather",
    "ireland/*.csv",
    "wind_in_3h",
    ("wind", "temp", "rhum", "msl", "msl_change_3h", "rain"),
)
BEIJING: Task = Task(
    "Beijing air", "beijing-*.csv", "O3", ("NO2", "TEMP", "PRES", "DEWP", "RAIN", "WSPM")
)


@dataclass
class Split:
    """Each site's readings to learn from, and its held-out ones as from `numbers`."""

    task: Task
    training: dict[str, list[Reading]]
    held_out: dict[str, Array]
    held_out_readings: dict[str, list[Reading]]

    def all_training(self) -> list[Reading]:
        return [reading for readings in self.training.values() for reading in readings]

    def error(self, models: Mapping[str, Array]) -> float:
        """The root mean square error on all held-out rows, each predicted by its site's model."""
        errors = [rows[:, :-1] @ models[site] - rows[:, -1] for site, rows in self.held_out.items()]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))

    def common_error(self, model: Array) -> float:
        return self.error(dict.fromkeys(self.held_out, model))

    def write_files(self) -> None:
        for site, readings in self.training.items():
            Path(f"{site}.csv").write_text(as_csv([self.task.columns, *readings]))

    def star(self, *, algorithm: str, stream: str, shared: float, learner: str) -> Path:
        """Sites that send their files through a hub, and then over one shared link to `lab`."""
        label = self.task.label
        text = (
            f"version = 1\nfeatures = {json.dumps(self.task.features)}\nintercept = true\n"
            f'algorithm = "{algorithm}"\n'
            f'[[learner]]\nnode = "lab"\ntype = "{label}"\n{learner}\n'
            f'[[link]]\nbetween = ["hub", "lab"]\ncapacity = {shared}\n'
        )
        for site in self.training:
            text += (
                f'[[link]]\nbetween = ["{site}", "hub"]\ncapacity = 500\n'
                f'[[source]]\nnode = "{site}"\ndata = "{site}.csv"\ntag = "time"\n'
                f"streams.{label} = {{ {stream} }}\n"
            )
        path = Path("star.toml")
        path.write_text(text)
        return path


def as_csv(readings: Iterable[Reading]) -> str:
    return "".join(",".join(reading) + "\n" for reading in readings)


def numbers(readings: Iterable[Reading]) -> Array:
    """Rows of the features, a 1 for the intercept, and the label."""
    values = np.array([reading[1:] for reading in readings], dtype=np.float64)
    return np.insert(values, -1, 1.0, axis=1)


def least_squares(rows: Array) -> Array:
    return np.asarray(np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0], dtype=np.float64)


def time_of(record: Mapping[str, str]) -> str:
    if "time" in record:
        return record["time"]
    year, month, day, hour = (int(record[part]) for part in ("year", "month", "day", "hour"))
    return f"{year}-{month:02}-{day:02}T{hour:02}:00"


def is_held_out(reading: Reading) -> bool:
    return (date.fromisoformat(reading[0][:10]) - FIRST_MONDAY).days // 7 % 5 == 2


def load(task: Task) -> Split:
    paths = sorted((DATA / "sensors").glob(task.files))
    if not paths:
        raise SystemExit(f"{DATA} has no sensors/{task.files}: set DEDN_DATA")
    split, wanted = Split(task, {}, {}, {}), task.columns[1:]
    for path in paths:
        with path.open(newline="") as file:
            rows = [
                [time_of(each), *map(each.__getitem__, wanted)] for each in csv.DictReader(file)
            ]
        readings = [row for row in rows if "NA" not in row and "" not in row]
        split.training[path.stem] = [each for each in readings if not is_held_out(each)]
        split.held_out_readings[path.stem] = list(filter(is_held_out, readings))
        split.held_out[path.stem] = numbers(split.held_out_readings[path.stem])
    return split

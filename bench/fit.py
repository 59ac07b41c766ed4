"""`dedn init --curves` on real readings, beside a line and beside gradient boosting."""

import json
import math
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from lab import DEDN, Result, cpu, dedn, lab, pids, timed
from sensors import BEIJING, IRELAND, RIVERS, Array, Reading, Split, as_csv, load, numbers
from sensors import least_squares as line
from sklearn.ensemble import HistGradientBoostingRegressor
from table import Row

# The most that each site's own model may have of a line's error.
TARGETS: dict[str, float] = {RIVERS.name: 0.78, IRELAND.name: 0.94}
LEAST_COVERAGE: float = 0.92
DAY: int = 86_400
# Each time is the best of so many, taken in turns.
TIMINGS: int = 3


def init(split: Split) -> float:
    """Writes `curves.toml`, and gives the seconds that this took."""
    Path("curves.toml").unlink(missing_ok=True)
    files, task = [f"{site}.csv" for site in split.training], split.task
    columns = ["--label", task.label, "--features", ",".join(task.features)]
    return timed(DEDN, "init", *files, *columns, "--curves", "-o", "curves.toml").seconds


def await_rows(rows: int, count: str) -> Result:
    while (result := dedn("status", "bench"))["models"][0][count] < rows:
        time.sleep(0.5)
    return result


def score(split: Split) -> tuple[float, float, int]:
    """The error and the coverage of each site's own model, and the number of terms."""
    with lab(Path("curves.toml")):
        model = await_rows(len(split.all_training()), "covered")["models"][0]
        scores = []
        for site, readings in split.held_out_readings.items():
            Path("held-out").write_text(as_csv([split.task.columns, *readings]))
            scores.append(dedn("score", "bench", "lab", "held-out", "--source", site))
    rows = sum(each["rows"] for each in scores)
    error = math.sqrt(sum(each["rows"] * each["rmse"] ** 2 for each in scores) / rows)
    return error, sum(each["rows"] * each["coverage"] for each in scores) / rows, len(model["mean"])


def table(readings: dict[str, list[Reading]]) -> Array:
    """Rows of the site, the time of day and of the year, the features and the label."""
    parts = []
    for site, rows in enumerate(readings.values()):
        seconds = np.array([row[0] for row in rows], dtype="datetime64[s]").astype(np.float64)
        times = [np.full(len(rows), site), seconds % DAY, seconds % (365.25 * DAY)]
        parts.append(np.column_stack([*times, numbers(rows)]))
    return np.concatenate(parts)


def boost(split: Split) -> tuple[float, float]:
    """The error of scikit-learn's usual settings on all rows, and the seconds to read and fit."""
    start = time.perf_counter()
    files = {site: Path(f"{site}.csv").read_text().splitlines()[1:] for site in split.training}
    known = table({site: [row.split(",") for row in rows] for site, rows in files.items()})
    model = HistGradientBoostingRegressor(categorical_features=[0], random_state=0)
    model.fit(known[:, :-1], known[:, -1])
    seconds, new = time.perf_counter() - start, table(split.held_out_readings)
    return math.sqrt(np.mean((model.predict(new[:, :-1]) - new[:, -1]) ** 2)), seconds


def compare(split: Split) -> Iterator[Row]:
    split.write_files()
    name, floor = split.task.name, split.common_error(line(numbers(split.all_training())))
    trials = [(init(split), boost(split)) for _ in range(TIMINGS)]
    seconds, (boosted, boosting) = min(ours for ours, _ in trials), min(its for _, its in trials)
    (error, coverage, terms), target = score(split), TARGETS.get(name)
    yield Row(
        f"Held-out error after `init --curves`, {name}",
        f"{error:.4g} with {terms} terms; intervals cover {coverage:.1%}",
        f"a line: {floor:.4g}; gradient boosting has {boosted / floor:.3f}×",
        f"{error / floor:.3f}×",
        f"{target}×, covering {LEAST_COVERAGE:.0%}" if target else "",
        error <= target * floor and coverage >= LEAST_COVERAGE if target else None,
    )
    has_target = split.task == IRELAND
    yield Row(
        f"The time of `init --curves`, {name}",
        f"{seconds:.2f} s",
        f"gradient boosting: {boosting:.2f} s",
        f"{seconds / boosting:.2f}×",
        "1×" if has_target else "",
        seconds <= boosting if has_target else None,
    )


def learning_rate(split: Split, pooling: str) -> float:
    """Rows for each second of the learner's processor, with all sent as samples."""
    task, rows = split.task, len(split.all_training())
    head = Path("curves.toml").read_text().split("[[source]]")[0].replace("joint-admm", "dfw-admm")
    text = f'{head}[[learner]]\nnode = "lab"\ntype = "{task.label}"\npooling = "{pooling}"\n'
    for site in map(json.dumps, split.training):
        text += f'[[link]]\nbetween = [{site}, "lab"]\ncapacity = 1000\n'
        text += f'[[source]]\nnode = {site}\ndata = {site[:-1]}.csv"\n'
        text += f"streams.{task.label}.rate = 1000\n"
    Path("samples.toml").write_text(text)
    with lab(Path("samples.toml"), "--steps", 2) as first:
        learner, learnt = pids(first)["lab"], first["models"][0]["learnt"]
        before = cpu(learner)
        # Asking for the model would make the learner work, so this waits for the files' end.
        time.sleep(max(map(len, split.training.values())) / 1000 + 1)
        spent, after = cpu(learner) - before, dedn("status", "bench")["models"][0]["learnt"]
        await_rows(rows, "learnt")
    return float((after - learnt) / spent)


def fit() -> Iterator[Row]:
    for task in (RIVERS, BEIJING, IRELAND):
        yield from compare(split := load(task))
    complete, partial = (learning_rate(split, pooling) for pooling in ("complete", "partial"))
    yield Row(
        f"Learning from {len(split.training)} sources with those terms, partial pooling",
        f"{partial:,.0f} rows a processor second",
        f"complete pooling: {complete:,.0f}",
        f"{partial / complete:.2f}×",
        "0.2×",
        partial >= complete / 5,
    )

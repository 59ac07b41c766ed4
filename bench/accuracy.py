"""Held-out error on real readings: a few rows as planned, as many shared evenly, and summaries."""

import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from lab import Result, dedn
from sensors import BEIJING, IRELAND, RIVERS, Split, least_squares, load, numbers
from table import Row

ROWS: int = 300
SEEDS: int = 5
POOLINGS: list[str] = ["complete", "partial"]


def network(split: Split, pooling: str, way: str) -> Path:
    """The shared link carries `ROWS` in the one second that `dedn run` streams."""
    return split.star(
        algorithm="joint-admm",
        stream=f"rate = {ROWS / len(split.training) if way == 'even' else ROWS}",
        shared=ROWS,
        learner=f'pooling = "{pooling}"\nsummaries = {str(way == "summaries").lower()}',
    )


def error(split: Split, model: Result) -> float:
    """A site is predicted by its own model if it has one, and else by the common one."""
    own = model.get("by_source", {})
    return split.error({site: np.array(own.get(site, model)["mean"]) for site in split.held_out})


def compare(split: Split) -> Iterator[Row]:
    floor = split.common_error(least_squares(numbers(split.all_training())))
    models: dict[tuple[str, str], list[Result]] = {}
    split.write_files()
    for seed in range(SEEDS):
        for pooling in POOLINGS:
            for way in ["planned", "even", *["summaries"] * (seed == 0)]:
                result = dedn("run", network(split, pooling, way), "--seed", seed)
                models.setdefault((pooling, way), []).append(result["models"][0])
    for (pooling, way), runs in models.items():
        ratios = [error(split, model) / floor for model in runs]
        rows = statistics.mean(model["covered"] for model in runs)
        heard = statistics.mean(sum(map(bool, model["samples"].values())) for model in runs)
        yield Row(
            f"Held-out error, {split.task.name}, {pooling} pooling, {way}",
            f"{rows:,.0f} rows; samples from {heard:.0f} of {len(split.training)} sites",
            f"least squares on all rows: {floor:.4g}",
            f"{statistics.median(ratios):.3f}× ({min(ratios):.3f} to {max(ratios):.3f})",
        )


def accuracy() -> Iterator[Row]:
    for task in (RIVERS, IRELAND, BEIJING):
        yield from compare(load(task))

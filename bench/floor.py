"""A plain NumPy and SciPy Frank-Wolfe: the floor for planning. It shares no code with dedn.

    python floor.py NETWORK            plans with 50 steps of 100 draws, and prints the rates
    python floor.py NETWORK RESULT     prints the utility of a result's rates, and its standard error

It reads networks with diagonal covariances, as `dedn generate` writes them.
"""

import heapq
import json
import sys
import tomllib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import linprog
from scipy.sparse import lil_matrix

Array = NDArray[np.float64]
Link = tuple[str, str]
STEPS: int = 50
DRAWS: int = 100


@dataclass
class Path:
    source: str
    kind: str
    learner: str
    links: list[Link]
    limit: float
    scale: Array  # the standard deviations of z


def shortest_paths(capacities: dict[Link, float], source: str) -> dict[str, list[str]]:
    after: dict[str, list[str]] = {}
    for (a, b), capacity in capacities.items():
        if capacity > 0:
            after.setdefault(a, []).append(b)
    found: dict[str, list[str]] = {}
    queue: list[tuple[float, int, list[str]]] = [(0.0, 0, [source])]
    while queue:
        cost, hops, nodes = heapq.heappop(queue)
        if found.setdefault(nodes[-1], nodes) is nodes:
            for b in after.get(nodes[-1], []):
                heapq.heappush(queue, (cost + 1 / capacities[nodes[-1], b], hops + 1, [*nodes, b]))
    return found


def read(network: dict[str, Any]) -> tuple[dict[Link, float], list[Path]]:
    capacities: dict[Link, float] = {}
    for link in network["link"]:
        a, b = link["between"]
        capacities[a, b], capacities[b, a] = np.broadcast_to(link["capacity"], 2)
    paths: list[Path] = []
    for source in network["source"]:
        routes = shortest_paths(capacities, source["node"])
        for learner in network["learner"]:
            stream, nodes = source["streams"].get(learner["type"]), routes.get(learner["node"])
            if stream and nodes:
                variances = np.ones(network["dimension"]) * source["covariance"] * learner["prior_covariance"]
                scale = np.sqrt(variances / stream["noise_variance"])
                paths.append(Path(nodes[0], learner["type"], nodes[-1], list(zip(nodes, nodes[1:])), stream["rate"], scale))
    return capacities, paths


def by_learner(paths: list[Path]) -> list[tuple[list[int], Array]]:
    groups: dict[tuple[str, str], list[int]] = {}
    for p, path in enumerate(paths):
        groups.setdefault((path.learner, path.kind), []).append(p)
    return [(group, np.array([paths[p].scale for p in group])) for group in groups.values()]


def draw(scales: Array, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The samples Z of one horizon, and the Cholesky factor of I + ZZ'."""
    z = np.repeat(scales, rng.poisson(means), axis=0)
    z *= rng.standard_normal(z.shape)
    return z, np.linalg.cholesky(np.eye(len(z)) + z @ z.T)


def gradient(scales: Array, means: Array, rng: np.random.Generator) -> Array:
    total = np.zeros(len(scales))
    for _ in range(DRAWS):
        z, lower = draw(scales, means, rng)
        probes = scales * rng.standard_normal(scales.shape)
        solved = solve_triangular(lower, z @ probes.T, lower=True, check_finite=False)
        total += np.log1p((probes**2).sum(axis=1) - (solved**2).sum(axis=0))
    return total / DRAWS


def plan(capacities: dict[Link, float], paths: list[Path], horizon: float) -> Array:
    """The variables are the paths' rates, then a level for each stream on each link."""
    crossings = [(p, (link, path.source, path.kind)) for p, path in enumerate(paths) for link in path.links]
    levels = {key: len(paths) + i for i, key in enumerate(dict.fromkeys(key for _, key in crossings))}
    links = {link: len(crossings) + i for i, link in enumerate(dict.fromkeys(key[0] for key in levels))}
    matrix = lil_matrix((len(crossings) + len(links), len(paths) + len(levels)))
    for row, (p, key) in enumerate(crossings):
        matrix[row, p], matrix[row, levels[key]], matrix[links[key[0]], levels[key]] = 1, -1, 1
    limits = [0.0] * len(crossings) + [capacities[link] for link in links]
    bounds = [(0, path.limit) for path in paths] + [(0, None)] * len(levels)

    rng, rates, learners = np.random.default_rng(0), np.zeros(len(paths)), by_learner(paths)
    for _ in range(STEPS):
        costs = np.zeros(matrix.shape[1])
        for group, scales in learners:
            costs[group] = -horizon * gradient(scales, rates[group] * horizon, rng)
        rates += linprog(costs, A_ub=matrix.tocsr(), b_ub=limits, bounds=bounds, method="highs").x[: len(paths)] / STEPS
    return rates


def utility(paths: list[Path], means: Array, draws: int = 20_000) -> tuple[float, float]:
    rng, totals = np.random.default_rng(1), np.zeros(draws)
    for group, scales in by_learner(paths):
        totals += [2 * np.log(draw(scales, means[group], rng)[1].diagonal()).sum() for _ in range(draws)]
    return float(totals.mean()), float(totals.std() / np.sqrt(draws))


def main(network_file: str, result_file: str | None = None) -> None:
    with open(network_file, "rb") as file:
        network = tomllib.load(file)
    (capacities, paths), horizon = read(network), network.get("horizon", 1.0)
    if result_file is None:
        rates = zip(paths, plan(capacities, paths, horizon))
        entries = [{"source": path.source, "learner": path.learner, "type": path.kind, "rate": rate} for path, rate in rates]
        print(json.dumps({"version": 1, "rates": entries}))
        return
    with open(result_file, encoding="utf-8") as file:
        given = {(entry["source"], entry["learner"], entry["type"]): entry["rate"] for entry in json.load(file)["rates"]}
    print(*utility(paths, horizon * np.array([max(given[path.source, path.learner, path.kind], 0) for path in paths])))


if __name__ == "__main__":
    main(*sys.argv[1:])

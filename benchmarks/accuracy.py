"""Score the default, the paper's rule and pyAgrum's learner on families of random networks."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import mean_and_error, print_header, print_row
from networks import glauber, no_edges, onset_effects, parity, random_tables
from peers import is_installed, pyagrum_learner

from pgmpy_ctbn import CTPC, PenalizedMLEstimator, metrics
from pgmpy_ctbn.example_models import m1, m2

SCENARIOS = [
    ("M1", m1, 10, 50),
    ("M1", m1, 20, 10),
    ("M1", m1, 20, 50),
    ("M1", m1, 50, 10),
    ("M2", m2, 20, 10),
    ("M2", m2, 20, 50),
    ("random tables, 3 states", partial(random_tables, card=3), 10, 300),
    ("random tables, 2 states", partial(random_tables, card=2), 20, 300),
    ("parity", parity, 21, 50),
    ("no edges (false edges)", no_edges, 20, 50),
    ("onset effects", onset_effects, 12, 150),
    ("Glauber dynamics", glauber, 14, 60),
]


def draw(make: Callable, n_nodes: int, duration: int, seed: int) -> tuple[nx.DiGraph, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    model = make(n_nodes, rng)
    return model, model.simulate(duration, seed=rng)


def grade(model: nx.DiGraph, graph: nx.DiGraph) -> float:
    """F1, or the number of false edges if there are no true ones."""
    return metrics.f1(model, graph) if model.edges else graph.number_of_edges()


def ours(scenario: list, seed: int, selection: str) -> float:
    model, data = draw(*scenario, seed)
    learner = (
        CTPC()
        if selection == "CTPC"
        else PenalizedMLEstimator(selection=selection, solver="newton")
    )
    with warnings.catch_warnings(action="ignore"):
        return grade(model, learner.set_params(show_progress=False).fit(data).causal_graph_)


def pyagrum(scenario: list, n_runs: int, time_limit: float, n_jobs: int) -> str:
    if not is_installed("pyagrum"):
        return "not installed"
    problems = [draw(*scenario, seed) for seed in range(n_runs)]
    results = Parallel(n_jobs)(delayed(pyagrum_learner)(data, time_limit) for _, data in problems)
    grades = [grade(model, result[0]) for (model, _), result in zip(problems, results) if result]
    if not grades:
        return f"over {time_limit:g} s" if n_runs else "not run"
    return f"{mean_and_error(grades, 2)} (runs: {len(grades)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--peer-runs", type=int, default=2)
    parser.add_argument("--peer-seconds", type=float, default=130, help="the limit for one run")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print_header("Network", "d", "T", "Default", '`"bic-gic"`', "`CTPC`", "pyAgrum")
    for name, *scenario in SCENARIOS:
        cells = []
        for selection in ("refit", "bic-gic", "CTPC"):
            runs = (delayed(ours)(scenario, seed, selection) for seed in range(options.runs))
            cells.append(mean_and_error(Parallel(options.jobs)(runs), 3))
        print_row(
            name,
            *scenario[1:],
            *cells,
            pyagrum(scenario, options.peer_runs, options.peer_seconds, options.jobs),
        )


if __name__ == "__main__":
    main()

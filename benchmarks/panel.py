"""Learn from snapshots, beside taking them as continuous, and beside the first release."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import networkx as nx
import numpy as np
from joblib import Parallel, delayed
from measure import best_time, print_header, print_machine, print_row
from networks import no_edges, random_tables, snapshots_of
from release import release_fit
from threadpoolctl import threadpool_limits

from pgmpy_ctbn import (
    ContinuousTimeBayesianNetwork,
    PenalizedMLEstimator,
    metrics,
    read_trajectories,
)
from pgmpy_ctbn.example_models import m1

SCENARIOS = [  # name, network, d, gap, missing, wrong, whether the error rate is given
    ("M1", m1, 10, 0.05, 0.0, 0.0, False),
    ("M1, a fifth missing", m1, 10, 0.05, 0.2, 0.0, False),
    ("M1, 2% wrong, rate given", m1, 10, 0.05, 0.0, 0.02, True),
    ("M1, 2% wrong, rate not given", m1, 10, 0.05, 0.0, 0.02, False),
    ("no edges", no_edges, 10, 0.05, 0.0, 0.0, False),
    ("M1", m1, 20, 0.05, 0.0, 0.0, False),
    ("M1", m1, 5, 0.05, 0.0, 0.0, False),
    ("M1, seen every 0.15", m1, 10, 0.15, 0.0, 0.0, False),
    ("no edges, seen every 0.15", no_edges, 10, 0.15, 0.0, 0.0, False),
]
WEAK = partial(random_tables, 6, card=2, most_parents=2)
AGAINST_RELEASE = [  # name, network, T, gap
    ("Six random tables, T = 1,500, every 0.2", WEAK, 1500, 0.2),
    ("The same, every 0.3", WEAK, 1500, 0.3),
    ("M1, d = 10, T = 200, every 0.05", partial(m1, 10), 200, 0.05),
]


def rate_error(truth: ContinuousTimeBayesianNetwork, model: ContinuousTimeBayesianNetwork) -> float:
    """The mean relative error of the rates, over states that the true process visits."""
    errors = []
    for state in truth.simulate(20, seed=0).sample(10, random_state=0).to_dict("records"):
        for node in truth:
            true, found = (
                cim.intensity_matrix({parent: state[parent] for parent in cim.evidence})
                for cim in (truth.get_cims(node), model.get_cims(node))
            )
            errors.append(abs(np.diag(found) / np.diag(true) - 1).mean())
    return float(np.mean(errors))


def run(
    make: Callable, n_nodes: int, step: float, missing: float, wrong: float, known: bool, seed: int
) -> list[list[float]]:
    """F1, false edges, rate error and seconds: as snapshots, and as continuous."""
    rng = np.random.default_rng(seed)
    truth = make(n_nodes, rng)
    visits = snapshots_of(truth.simulate(200, seed=rng), step, missing, wrong, seed)
    carried = read_trajectories(visits.ffill().dropna())
    errors = dict.fromkeys(truth, ((1 - wrong, wrong), (wrong, 1 - wrong))) if known else None
    results = []
    for data, options in (
        (visits, {"observations": "panel", "misclassification": errors}),
        (carried, {}),
    ):
        learner = PenalizedMLEstimator(
            **options, solver="newton", random_state=0, show_progress=False
        )
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The data looks like snapshots")
            graph = learner.fit(data).causal_graph_
        seconds, n_false = time.perf_counter() - start, len(graph.edges - truth.edges)
        results.append(
            [metrics.f1(truth, graph), n_false, rate_error(truth, learner.model_), seconds]
        )
    return results


def compare_with_release(n_runs: int) -> None:
    """One after the other, on one core, with the default solver."""
    print_header("Data", "F1 / false edges / time", "The release", "Ratio of times")
    options = {"observations": "panel", "random_state": 0}
    for name, make, duration, step in AGAINST_RELEASE:
        results: tuple[list, list] = [], []
        for seed in range(n_runs):
            truth = make(seed=seed)
            visits = snapshots_of(truth.simulate(duration, seed=seed), step)
            learner = PenalizedMLEstimator(**options)
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                learner.fit(visits.head(300))  # compiles
                seconds = best_time(partial(learner.fit, visits), 1)
            released = release_fit(visits, **options)
            fits = (learner.causal_graph_.edges, seconds), released and released[:2]
            for own, (edges, seconds) in zip(results, filter(None, fits)):
                graph = nx.compose(nx.empty_graph(truth, nx.DiGraph), nx.DiGraph(list(edges)))
                own.append([metrics.f1(truth, graph), len(graph.edges - truth.edges), seconds])
        ours, theirs = (np.mean(own or [[np.nan] * 3], axis=0) for own in results)
        cells = ("{:.2f} / {:.1f} / {:.1f} s".format(*own) for own in (ours, theirs))
        print_row(name, *cells, f"{theirs[2] / ours[2]:.1f}× faster")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    print_machine()
    compare_with_release(options.runs)
    print_header("Data", "d", "As snapshots: F1 / false edges / rate error / time", "As continuous")
    for name, *scenario in SCENARIOS:
        runs = Parallel(options.jobs)(delayed(run)(*scenario, seed) for seed in range(options.runs))
        form = ("–" if scenario[0] is no_edges else "{0:.2f}") + " / {1:.1f} / {2:.0%} / {3:.1f} s"
        print_row(name, scenario[1], *(form.format(*means) for means in np.mean(runs, axis=0)))


if __name__ == "__main__":
    main()

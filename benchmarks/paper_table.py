"""Rerun Table 1 of Shpak, Miasojedow and Rejchel with selection="bic-gic"."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from measure import print_header, print_row

from pgmpy_ctbn import PenalizedMLEstimator, example_models, metrics

PUBLISHED = {  # (model, d, T): power, FDR, edges
    ("m1", 20, 10): (0.93, 0.21, 22.4),
    ("m1", 20, 50): (0.95, 0.07, 19.3),
    ("m1", 50, 10): (0.86, 0.32, 61.7),
    ("m1", 50, 50): (0.88, 0.13, 49.4),
    ("m2", 20, 10): (0.22, 0.65, 7.05),
    ("m2", 20, 50): (0.27, 0.42, 5.06),
}


def run(name: str, n_nodes: int, duration: int, seed: int, solver: str) -> list[float]:
    rng = np.random.default_rng(seed)
    model = getattr(example_models, name)(n_nodes, rng)
    learner = PenalizedMLEstimator(selection="bic-gic", solver=solver, show_progress=False)
    scores = metrics.compare(model, learner.fit(model.simulate(duration, seed=rng)).causal_graph_)
    return [scores["power"], scores["fdr"], scores["model_dimension"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--solver", default="newton")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print_header("Model", "d", "T", "Paper: power / FDR / edges", "Here: power / FDR / edges")
    for (name, *size), published in PUBLISHED.items():
        runs = (delayed(run)(name, *size, seed, options.solver) for seed in range(options.runs))
        found = np.mean(Parallel(options.jobs)(runs), axis=0)
        print_row(
            name.upper(),
            *size,
            *("{:.2f} / {:.2f} / {:.1f}".format(*x) for x in (published, found)),
        )


if __name__ == "__main__":
    main()

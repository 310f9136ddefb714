"""Score the default on data that breaks a CTBN's assumptions, against the unadjusted fit."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from accuracy import grade
from joblib import Parallel, delayed
from measure import mean_and_error, print_header, print_machine, print_row
from misfits import cohort, recurrent, shuffled_nafld

from pgmpy_ctbn import PenalizedMLEstimator

SCENARIOS = {
    "plain": recurrent,
    "ageing": partial(recurrent, ageing=True),
    "daily": partial(recurrent, daily=True, n_subjects=1, duration=3000),
    "subjects": partial(recurrent, subjects=True),
    "bursty": partial(recurrent, bursty=True),
    "ageing, subjects and bursty": partial(recurrent, ageing=True, subjects=True, bursty=True),
    "subjects, seen briefly": partial(recurrent, subjects=True, n_subjects=2000, duration=3),
    "cohort": cohort,
    "brief effects": partial(recurrent, acting=(0, 0.2)),
    "late effects": partial(recurrent, acting=(1, np.inf)),
    "cohort, brief effects": partial(cohort, acting=(0, 1)),
    "shuffled NAFLD (false edges)": shuffled_nafld,
}


def run(make: Callable, seed: int) -> list[float]:
    """The grade and the seconds of the default, and then of the fit that ignores all this."""
    truth, data = make(seed)
    covariates, results = ["age"] if "age" in data else [], []
    fits = ({"covariates": covariates}, data), ({"adjust": None}, data.drop(columns=covariates))
    for parameters, frame in fits:
        start = time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            learner = PenalizedMLEstimator(**parameters, solver="newton", show_progress=False)
            results += [grade(truth, learner.fit(frame).causal_graph_), time.perf_counter() - start]
    return [*results, any("constant rates" in str(warning.message) for warning in caught)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print_machine()
    print_header("Data", "Default", "`adjust=None`", "It warns", "The default's time")
    for name, make in SCENARIOS.items():
        runs = Parallel(options.jobs)(delayed(run)(make, seed) for seed in range(options.runs))
        ours, seconds, crude, _, warned = np.transpose(runs).tolist()
        grades = (mean_and_error(own, 3) for own in (ours, crude))
        print_row(name, *grades, f"{np.mean(warned):.0%}", f"{np.median(seconds):.1f} s")


if __name__ == "__main__":
    main()

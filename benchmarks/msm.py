"""Compare fits to snapshots with those of R's msm on its own data sets, and check the intervals."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, has_r_package, print_header, print_machine, print_row, run_r
from networks import random_tables, snapshots_of

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
from pgmpy_ctbn.example_models import m1

ONWARD = [(1, 2), (2, 3), (3, 4)]
DYING = [*ONWARD, (1, 4), (2, 4)]
DEATH = {"exact_states": {"state": [4]}}
ERRORS = [[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.9, 0], [0, 0, 0, 1]]
CASES = {  # the name in msm.R: a title, the transitions, and how the states were recorded
    "psor": ("`psor`", ONWARD, {}),
    "aneur": ("`aneur`", [*ONWARD, (2, 1), (3, 2), (4, 3)], {}),
    "cav": ("`cav`, exact deaths", [*DYING, (2, 1), (3, 2)], DEATH),
    "cav_errors": (
        "`cav`, estimated misclassification",
        DYING,
        DEATH | {"misclassification": {"state": ERRORS}},
    ),
    "cav_censored": (
        "`cav`, a third of states 2 and 3 censored",
        [*DYING, (2, 1), (3, 2)],
        DEATH | {"censored_states": {"state": {99: [2, 3]}}},
    ),
}


def compare(case: str) -> None:
    """msm's fit includes its Hessian, so our time is that of the fit with intervals."""
    title, transitions, recording = CASES[case]
    with tempfile.TemporaryDirectory() as folder:
        seconds, deviance, *numbers = run_r("msm.R", [case, path := Path(folder, "visits.csv")])
        visits = pd.read_csv(path)
    rates, lower, upper, errors = np.reshape(numbers, (4, 4, 4))
    options = recording | {
        "observations": "panel",
        "allowed_transitions": {"state": transitions},
        "estimate_misclassification": "misclassification" in recording,
    }
    model = ContinuousTimeBayesianNetwork()
    model.add_node("state")
    table = model.fit(visits, **options).rate_intervals(visits, **options)
    cells = tuple(table[["from_state", "to_state"]].to_numpy(int).T - 1)
    ends = table[["lower", "upper"]].to_numpy().T / [lower[cells], upper[cells]]
    recording = recording | {"misclassification": model.misclassification_}
    our_seconds = best_time(partial(model.rate_intervals, visits, **options))
    print_row(
        title,
        f"{abs(table['rate'] - rates[cells]).max():.4f}",
        f"{abs(model.misclassification_['state'].to_numpy() - errors).max():.4f}",
        f"{-2 * model.log_likelihood(visits, 'panel', **recording):.3f} / {deviance:.3f}",
        f"{abs(ends - 1).max():.1%}",
        f"{our_seconds:.2f} s / {seconds:.2f} s",
    )


def coverage(name: str, seed: int) -> list[bool]:
    """Whether each 95% interval of one simulated panel holds the true rate."""
    options: dict = {"observations": "panel", "random_state": seed}
    if name == "noisy":
        truth = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("x", 2, [[0, 0.3], [0.2, 0]])])
        paths = truth.simulate(8, 1500, initial_state={"x": 0}, seed=seed)
        visits = snapshots_of(paths, 1.0, wrong=0.08, seed=seed).query("time > 0")
        options["estimate_misclassification"] = True
    elif name == "large":
        truth = m1(10, seed)
        visits = snapshots_of(truth.simulate(200, seed=seed), 0.05)
    else:
        truth = random_tables(3, seed, card=2, most_parents=2)
        visits = snapshots_of(truth.simulate(10, 50, seed=seed), 0.1, missing=0.2, seed=seed)
    covered = []
    for row in truth.rate_intervals(visits, **options).to_dict("records"):
        cim = truth.get_cims(row["node"])
        matrix = cim.intensity_matrix({parent: row[parent] for parent in cim.evidence})
        covered.append(row["lower"] < matrix.loc[row["from_state"], row["to_state"]] < row["upper"])
    return covered


if __name__ == "__main__":
    print_machine()
    print_header(
        "Data", "Rates", "Errors", "−2 log L, ours / msm's", "Interval ends", "Time, ours / msm's"
    )
    for case in CASES if has_r_package("msm") else ():
        compare(case)
    print_header("Simulated panel", "Intervals", "Coverage")
    for title, name, n_runs in (
        ("Three variables, a fifth of the cells missing", "small", 100),
        ("One variable, 8% wrong, errors estimated", "noisy", 300),
        ("M1, d = 10, by neighbourhoods", "large", 15),
    ):
        covered = [own for seed in range(n_runs) for own in coverage(name, seed)]
        print_row(title, len(covered), f"{np.mean(covered):.1%}")

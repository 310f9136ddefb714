"""Time the default on real data beside the release 34c6658, on one core, and score its forecasts.

The registry is a folder with diagnoses.csv.gz (id, day, diagnosis) and people.csv.gz (id, male,
end, death), as made from the synthetic people of Delphi-2M. The lathe is a table of states.
"""

import argparse
import resource
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import compare, print_header, print_machine, print_row
from misfits import cohort
from real_cohorts import nafld
from release import first_fit_time, release_fit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories

RELEASE = "34c6658"
AT_SIXTY, FIVE_YEARS = 60 * 365.25, 5 * 365.25
_FEWEST_CASES = 10  # of an outcome in one sex, for its AUC


def timed_fit(data: pd.DataFrame, **options: Any) -> tuple[PenalizedMLEstimator, float]:
    learner, start = PenalizedMLEstimator(**options), time.perf_counter()
    return learner.fit(data), time.perf_counter() - start


def read_registry(folder: Path, n_diagnoses: int) -> pd.DataFrame:
    diagnoses, people = (pd.read_csv(folder / f"{x}.csv.gz") for x in ("diagnoses", "people"))
    commonest = diagnoses["diagnosis"].value_counts().index[:n_diagnoses]
    kept = diagnoses[diagnoses["diagnosis"].isin(commonest)]
    return read_trajectories(kept, follow_up=people, status={"death": "death"})


def until(data: pd.DataFrame, age: float) -> pd.DataFrame:
    """The histories of those who are followed beyond an age, up to that."""
    past = data[(data.groupby("trajectory")["time"].transform("max") > age) & (data["time"] < age)]
    now = past.groupby("trajectory").tail(1).assign(time=age)
    return pd.concat([past, now]).sort_values(["trajectory", "time"])


def states_and_outcomes(data: pd.DataFrame) -> list[pd.DataFrame]:
    """At sixty, and five years later."""
    before = until(data, AT_SIXTY)
    later = data[
        data["trajectory"].isin(before["trajectory"]) & (data["time"] <= AT_SIXTY + FIVE_YEARS)
    ]
    return [
        x.groupby("trajectory").last().drop(columns="time").astype(int) for x in (before, later)
    ]


def aucs_within_sex(
    learner: PenalizedMLEstimator, train: pd.DataFrame, test: pd.DataFrame
) -> list[float]:
    """The means over outcomes and sexes: ours, and a ridge logistic regression's."""
    table = learner.forecast(until(test, AT_SIXTY), FIVE_YEARS).query("state == 1")
    ours = table.pivot(index="trajectory", columns="variable", values="reached")
    (known, happened), (states, outcomes) = map(states_and_outcomes, (train, test))
    scores = []
    for name in states.columns.drop("male"):
        at_risk = known[name] == 0
        for sex in (0, 1):
            asked = (states[name] == 0) & (states["male"] == sex)
            if outcomes[name][asked].sum() >= _FEWEST_CASES:
                ridge = LogisticRegression(C=0.05).fit(known[at_risk], happened[name][at_risk])
                risks = ours[name][asked], ridge.predict_proba(states[asked])[:, 1]
                scores.append([roc_auc_score(outcomes[name][asked], risk) for risk in risks])
    return np.mean(scores, axis=0).tolist()


def registry_rows(folder: Path) -> None:
    accuracy = []
    for n_diagnoses in (30, 100):
        data = read_registry(folder, n_diagnoses)
        train, test = data[data["trajectory"] % 5 > 0], data[data["trajectory"] % 5 == 0]
        learner, seconds = timed_fit(train)
        theirs = release_fit(train, 1, RELEASE, test)
        compare(
            f"The registry, {n_diagnoses} diagnoses", RELEASE, seconds, theirs and theirs.seconds
        )
        by_sex = [("male", name) for name in data.columns[2:].drop("male")]
        plain = PenalizedMLEstimator(adjust=["time"], solver="newton").fit(train, graph=by_sex)
        base, ours = (x.forecaster_.log_likelihood(test).mean() for x in (plain, learner))
        gains = ours - base, theirs.log_likelihood - base if theirs else np.nan
        numbers = (f"{x:.3f}" for x in (*gains, *aucs_within_sex(learner, train, test)))
        accuracy.append([n_diagnoses, len(learner.causal_graph_.edges), *numbers])
    start = time.perf_counter()
    learner.forecast(until(data, AT_SIXTY), FIVE_YEARS)
    compare(
        "Everyone's five-year risks of the 100", "its fit", time.perf_counter() - start, seconds
    )
    data = read_registry(folder, 300)
    seconds = timed_fit(data[data["trajectory"] % 5 > 0])[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    compare(
        f"300 diagnoses ({peak:.1f} GB)", f"{RELEASE} on 100", seconds, theirs and theirs.seconds
    )
    print_header("Diagnoses", "Edges", "Gain", f"Gain of {RELEASE}", "AUC", "AUC of the ridge")
    for row in accuracy:
        print_row(*row)


def measurement_row() -> None:
    data, seconds = cohort(0, 5000, 5)[1], []
    labs = np.random.default_rng(0).normal(size=(5000, 19))[data["trajectory"]]
    for count in (1, 1, 19):  # the first is a warm-up
        measured = {f"lab{number}": labs[:, number] for number in range(count)}
        seconds.append(timed_fit(data.assign(**measured), covariates=["age", *measured])[1])
    compare("20 measurements", "2", seconds[2], seconds[1])


def lathe_row(path: Path) -> None:
    states = pd.read_csv(path)
    kept = states["variable"].value_counts().index[12:24]  # the commonest fill the log alone
    data = read_trajectories(states[states["variable"].isin(kept)])
    plain = min(timed_fit(data, adjust=None)[1] for _ in range(2))
    compare(
        f"Twelve signals of a lathe, {len(data):,} rows", "`adjust=None`", timed_fit(data)[1], plain
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--registry", type=Path)
    parser.add_argument("--lathe", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of fragile edges
    print_machine()
    print_header("Ours", "Against", "Our time", "Its time", "Ratio")
    data = nafld().data
    seconds = min(timed_fit(data, covariates=["age"])[1] for _ in range(2))
    theirs = release_fit(data, 2, RELEASE, covariates=["age"])
    compare("NAFLD, with age", RELEASE, seconds, theirs and theirs.seconds)
    measurement_row()
    for size in (1000, 8000):
        data, title = cohort(0, size)[1], f"A first fit of {size:,} patients, with an empty cache"
        compare(title, RELEASE, first_fit_time(data) or 0, first_fit_time(data, RELEASE))
    if options.lathe:
        lathe_row(options.lathe)
    if options.registry:
        registry_rows(options.registry)


if __name__ == "__main__":
    main()

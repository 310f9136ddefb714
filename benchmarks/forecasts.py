"""Forecasts against held-out patients and against a known truth, their intervals and their cost."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
from cohorts import CONDITIONS, gompertz_cohort, gompertz_risks
from joblib import Parallel, delayed
from measure import best_time, mean_and_error, print_header, print_machine, print_row
from networks import onset_effects
from real_cohorts import Study, mgus2, nafld, rotterdam
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from pgmpy_ctbn import ExactInference, PenalizedMLEstimator

AGES, YEARS, PREVENTED = (45, 70), 10, (None, "diabetes")


def learn(data: pd.DataFrame, covariates: list[str], **options: object) -> PenalizedMLEstimator:
    return PenalizedMLEstimator(covariates=covariates, show_progress=False, **options).fit(data)


def first_rows(data: pd.DataFrame) -> pd.DataFrame:
    return data.groupby("trajectory").head(1)


def outcome_of(data: pd.DataFrame, name: str, horizon: float) -> pd.DataFrame:
    """Those who start without it: the time, whether it happened, and a weight for censoring."""
    subjects = data.groupby("trajectory")
    onsets = data["time"].where(data[name] == 1).groupby(data["trajectory"]).min()
    table = pd.DataFrame({"time": onsets.fillna(subjects["time"].max()), "event": onsets.notna()})
    table["lost"] = ~table["event"] & (subjects["death"].last() == 0)
    table = table[subjects[name].first() == 0].sort_values(["time", "lost"])
    followed = (1 - table["lost"] / np.arange(len(table), 0, -1)).cumprod()
    at_horizon = followed[table["time"] < horizon].iloc[-1]
    weights = (~table["lost"] / followed).where(table["time"] < horizon, 1 / at_horizon)
    return table.assign(case=table["event"] & (table["time"] <= horizon), weight=weights)


def risks_by_method(study: Study, train: pd.DataFrame, test: pd.DataFrame) -> dict[str, dict]:
    """For each method and outcome, each test patient's risk."""
    learner, horizon, entry = learn(train, study.covariates), study.five_years, first_rows(test)
    names, index = list(learner.model_), entry["trajectory"]
    forecast = learner.forecast(entry, horizon).query("state == 1")
    risks = {"`forecast`": forecast.pivot(index="trajectory", columns="variable")["reached"]}
    starts = entry[names].drop_duplicates()
    with warnings.catch_warnings(action="ignore"):
        inference = ExactInference(learner.model_)
        answers = [
            [f.values[1] for f in inference.query(names, horizon, {0: start}, False).values()]
            for start in starts.to_dict("records")
        ]
    answers = pd.DataFrame(answers, pd.MultiIndex.from_frame(starts), names)
    risks["`model_`"] = answers.loc[pd.MultiIndex.from_frame(entry[names])].set_axis(index)
    features = first_rows(study.data).set_index("trajectory").drop(columns=["time", "death"])
    features = pd.get_dummies(features, drop_first=True, dtype=float)
    features = ((features - features.mean()) / features.std()).dropna(axis=1)
    for name in names:
        known, inputs = (
            outcome_of(train, name, horizon),
            features.drop(columns=name, errors="ignore"),
        )
        seen, unseen = inputs.loc[known.index], inputs.loc[index]
        logistic = LogisticRegression().fit(seen, known["case"], known["weight"])
        peers = {
            "one risk for all": np.average(known["case"], weights=known["weight"]),
            "logistic regression": logistic.predict_proba(unseen)[:, 1],
        }
        if find_spec("lifelines"):
            peers["Cox, by lifelines"] = cox_risks(seen, known, unseen, horizon)
        for method, values in peers.items():
            risks.setdefault(method, pd.DataFrame(index=index))[name] = values
    return risks


def cox_risks(
    seen: pd.DataFrame, known: pd.DataFrame, unseen: pd.DataFrame, horizon: float
) -> np.ndarray:
    """One model for the outcome and one for death before it, joined into a cumulative incidence."""
    from lifelines import CoxPHFitter

    grid, hazards = np.linspace(0, horizon, 200), []
    for happened in (known["event"], ~known["event"] & ~known["lost"]):
        hazards.append(np.zeros((len(grid), len(unseen))))
        if happened.sum() > 1:
            table = seen.assign(time=known["time"], happened=happened)
            # Its default steps diverge on rare conditions.
            cox = CoxPHFitter(penalizer=1e-4)
            cox.fit(table, "time", "happened", fit_options={"step_size": 0.2})
            hazards[-1] = cox.predict_cumulative_hazard(unseen, grid).to_numpy()
    outcome, total = np.diff(hazards[0], axis=0), np.diff(sum(hazards), axis=0)
    leaving = -np.diff(np.exp(-sum(hazards)), axis=0)
    return (leaving * outcome / total.clip(1e-300)).sum(axis=0)


def grade_a_half(make: Callable[[], Study], ages: tuple[int, int], seed: int) -> pd.DataFrame:
    study, rows = make(), {}
    labels = study.data["trajectory"].unique()
    half = np.random.default_rng(seed).choice(labels, len(labels) // 2, replace=False)
    is_test = study.data["trajectory"].isin(half)
    train, test = study.data[~is_test], study.data[is_test]
    groups = [test[test["age"] < ages[0]], test[test["age"] >= ages[1]]]
    for method, risks in risks_by_method(study, train, test).items():
        grades, deaths = [], []
        # NAFLD itself is left out, as its cohort was sampled on it.
        for name in risks.columns.drop("nafld", errors="ignore"):
            known = outcome_of(test, name, study.five_years)
            risk, weights = risks.loc[known.index, name], known["weight"]
            auc = roc_auc_score(known["case"], risk, sample_weight=weights)
            grades.append((auc, np.average((known["case"] - risk) ** 2, weights=weights)))
        for known in (outcome_of(group, "death", study.five_years) for group in groups):
            observed = np.average(known["case"], weights=known["weight"])
            deaths.append(risks.loc[known.index, "death"].mean() / observed)
        rows[method] = [*np.mean(grades, axis=0), *deaths]
    return pd.DataFrame.from_dict(rows, "index", columns=["auc", "brier", "young", "old"])


def held_out(runs: int, jobs: int) -> None:
    print_header("Cohort", "Method", "AUC", "Brier score", "Deaths, young", "Deaths, old")
    for make, ages in ((nafld, (45, 75)), (rotterdam, (45, 70)), (mgus2, (65, 80))):
        halves = Parallel(jobs)(delayed(grade_a_half)(make, ages, seed) for seed in range(runs))
        for method, rows in pd.concat(halves).groupby(level=0, sort=False):
            cells = (mean_and_error(rows[name].tolist(), n) for name, n in zip(rows, (3, 4, 2, 2)))
            print_row(make.__name__, method, *cells)


def gompertz_run(seed: int) -> pd.DataFrame:
    data = gompertz_cohort(seed)
    learner, tables = learn(data, ["age"]), []
    healthy = pd.DataFrame({"age": AGES, **dict.fromkeys(CONDITIONS, 0)}, index=AGES)
    for prevented in PREVENTED:
        do = {prevented: 0} if prevented else None
        table = learner.forecast(healthy, YEARS, do=do, level=0.95).query("state == 1")
        truth = pd.concat([gompertz_risks(age, YEARS, prevented) for age in AGES])
        tables.append(table.assign(truth=truth.to_numpy(), do=prevented or "none"))
    crude = learn(data.drop(columns="age"), []).forecast(healthy.head(1), YEARS)
    baseline = crude.query("state == 1").set_index("variable")["probability"]
    table = pd.concat(tables).query("truth > 0")
    return table.assign(baseline=table["variable"].map(baseline))


def against_the_truth(runs: int, jobs: int) -> None:
    table = pd.concat(Parallel(jobs)(delayed(gompertz_run)(seed) for seed in range(runs)))
    table["covered"] = table["truth"].between(table["lower"], table["upper"])
    for name, column in (("error", "probability"), ("crude", "baseline")):
        table[name] = table[column] / table["truth"] - 1
    errors = "Mean error", "Mean absolute error", "Coverage", "Mean error without age"
    print_header("Age", "Prevented", "Outcome", "True risk", *errors)
    for keys, rows in table.groupby(["trajectory", "do", "variable"], sort=False):
        means = rows[["truth", "error", "covered", "crude"]].mean()
        error, size = f"{means['error']:+.1%}", f"{rows['error'].abs().mean():.1%}"
        crude = f"{means['crude']:+.0%}"
        print_row(*keys, f"{means['truth']:.3f}", error, size, f"{means['covered']:.0%}", crude)
    within = (table["error"].abs() < 0.1).mean()
    print(f"\nAll: {within:.1%} are within 10%, and {table['covered'].mean():.1%} are covered.")


def edges_covered(seed: int) -> list[tuple[bool, bool]]:
    """For each true edge that is found, whether its interval covers, and a plain one."""
    truth = onset_effects(12, seed)
    data = truth.simulate(300, seed=seed).head(601)
    found = []
    for edge in learn(data, [], solver="newton").summary().itertuples():
        if truth.has_edge(edge.parent, edge.node):
            cim = truth.get_cims(edge.node)
            first, second = (
                cim.intensity_matrix(dict.fromkeys(cim.evidence, 0) | {edge.parent: state})
                for state in (0, 1)
            )
            jump = edge.from_state, edge.to_state
            ratio = second.loc[jump] / first.loc[jump]
            # The end that faces away from 1 is the plain one.
            far_end = edge.upper if edge.rate_ratio > 1 else edge.lower
            is_near = abs(np.log(ratio / edge.rate_ratio)) <= abs(np.log(far_end / edge.rate_ratio))
            found.append((edge.lower <= ratio <= edge.upper, is_near))
    return found


def ratio_coverage(runs: int, jobs: int) -> None:
    found = Parallel(jobs)(delayed(edges_covered)(seed) for seed in range(runs))
    ours, plain = np.concatenate([run for run in found if run]).T
    print_header(
        "True edges found", "Covered by `summary()`", "By an interval that ignores selection"
    )
    print_row(len(ours), f"{ours.mean():.1%}", f"{plain.mean():.1%}")


def cost() -> None:
    data, covariates, horizon = nafld()
    fit = best_time(lambda: learn(data, covariates), 3)
    living = data[data.groupby("trajectory")["death"].transform("max") == 0]
    print_header("NAFLD, five years", "Seconds", "Times the fit", "Peak memory")
    for name, history in (("all, from entry", first_rows(data)), ("the living, now", living)):
        learner = learn(data, covariates)
        with warnings.catch_warnings(action="ignore"):  # some forecasts leave the data's span
            start = time.perf_counter()
            learner.forecast(history, horizon)
            seconds = time.perf_counter() - start
            tracemalloc.start()
            learner.forecast(history, horizon)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        print_row(name, f"{seconds:.1f}", f"{seconds / fit:.1f}", f"{peak / 1e6:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print_machine()
    held_out(options.runs // 10, options.jobs)
    against_the_truth(options.runs, options.jobs)
    ratio_coverage(2 * options.runs, options.jobs)
    cost()


if __name__ == "__main__":
    main()

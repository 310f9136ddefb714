"""Save models and estimators with a release, together with what that release answers about them.

Run it with the release's source first on the path: `python make_fixtures.py COMMIT`. The files
never change afterwards.
"""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pgmpy_ctbn as ctbn
from benchmarks.cohorts import gompertz_cohort
from benchmarks.confounded import switching
from benchmarks.hawkes import hawkes
from benchmarks.misfits import recurrent


def answers(saved):
    """What a user can ask of a model or an estimator, as plain lists."""
    model = getattr(saved, "model_", saved)
    engine, first = ctbn.ExactInference(model), next(iter(model))
    paths = model.simulate(2, 3, seed=0)
    found = {
        "edges": sorted(map(list, model.edges)),
        "states": list(model.states.values()),
        "query": engine.query([first], 0.7).values.tolist(),
        "generator": model.to_intensity_matrix().toarray()[:64, :64].ravel().tolist(),
        "simulated times": paths["time"].tolist(),
        "log-likelihood": model.log_likelihood(paths),
    }
    if isinstance(saved, ctbn.PenalizedMLEstimator):
        found["ratios"] = saved.summary()["rate_ratio"].tolist()
        found["coef"] = saved.coef_["coef"].tolist()
        found["path"] = saved.path_["alpha"].tolist()
        levels = getattr(saved, "adjustment_levels_", {"rate_ratio": np.empty(0)})
        found["levels"] = levels["rate_ratio"].tolist()
    return found


def tables(learner):
    """A learner's further tables, as lists of cells."""
    if not isinstance(learner, ctbn.PenalizedMLEstimator):
        return {}
    found = {
        "summary": learner.summary(0.9, all_effects=True),
        "covariates": learner.covariate_summary(),
        "adjustments": learner.adjustments_,
        "courses": learner.time_courses_,
        "hidden causes": learner.hidden_causes_,
        "hidden states": learner.hidden_states_,
    }
    return {name: [*table, *table.to_numpy(object).ravel()] for name, table in found.items()}


def forecasts(forecaster, history):
    """What a forecaster says about some trajectories."""
    table = forecaster.forecast(history, [0.5, 1], level=0.9)
    return {
        "forecast": table.select_dtypes("float").to_numpy().ravel().tolist(),
        "futures": forecaster.simulate(history, 1, 2, seed=0)["time"].tolist(),
        "log-likelihoods": forecaster.log_likelihood(history).tolist(),
    }


def visits_of(paths, step):
    grid = paths[["trajectory"]].drop_duplicates().merge(pd.Series(step, name="time"), "cross")
    grid, paths = grid.sort_values("time"), paths.sort_values("time")
    return pd.merge_asof(grid, paths, "time", by="trajectory")


def learners_with_histories():
    """One of each kind of learner, and with every kind of term among them."""
    learner = ctbn.PenalizedMLEstimator
    cohort = gompertz_cohort(0, 1500).assign(site=lambda rows: rows["trajectory"] % 2 == 0)
    living = cohort.groupby("trajectory").filter(lambda rows: not rows["death"].any()).head(9)
    yield "cohort_learner", learner(covariates=["age", "site"]).fit(cohort), living
    logs = recurrent(
        0, daily=True, subjects=True, bursty=True, n_nodes=3, n_subjects=5, duration=200
    )[1]
    yield "recurrent_learner", learner().fit(logs), logs.head(60)
    logs = recurrent(0, acting=(0, 0.3), n_nodes=5)[1]
    yield "course_learner", learner().fit(logs), logs.head(60)
    logs = switching(0)[1].query("trajectory < 60")
    yield "hidden_learner", learner().fit(logs), logs.head(60)
    paths = ctbn.example_models.m1(2, seed=0).simulate(9, 40, seed=0)
    visits = visits_of(paths.assign(time=paths["time"] ** 0.5), np.arange(30) / 10)
    visits["site"] = np.where(visits["trajectory"] % 2, "x", "y")
    fitted = learner(observations="panel", covariates=["site"], random_state=0).fit(visits)
    yield "drifting_panel_learner", fitted, visits[visits["time"] < 1].query("trajectory < 3")
    small = {"n_kinds": 4, "n_edges": 5, "n_lowering": 1, "n_events": 4000, "n_devices": 6}
    for name, spreading in (("instants_learner", False), ("linked_learner", True)):
        _, events, links = hawkes(1, **small, spreading=spreading)
        drifting = (events["time"] / 1000) ** 1.3
        events["time"] = drifting + 7 * np.sin(2 * np.pi * drifting / 50)
        roles = {"variable": "alarm", "trajectory": "device"}
        data = ctbn.read_trajectories(events.drop(columns="cause"), layout="instants", **roles)
        data["site"] = np.where(data["trajectory"] % 2, "x", "y")
        fitted = learner(neighbours=links, period=50).fit(data)
        yield name, fitted, data[data["time"] < 100]


def saved_objects():
    machine, learner = ctbn.example_models.machine(), ctbn.PenalizedMLEstimator
    data = machine.simulate(5, 30, seed=0)
    visits = visits_of(
        ctbn.example_models.m1(2, seed=0).simulate(3, 30, seed=0), np.arange(40) / 16
    )
    pair = ctbn.ContinuousTimeBayesianNetwork([("X1", "X2")])
    yield "built", machine
    yield "fitted", machine.copy().fit(data, prior=(1, 0.5))
    yield "started", machine.copy().fit_initial_distribution(data).do({"fan": "on"})
    yield "panel", pair.copy().fit(visits, observations="panel")
    yield "learner", learner().fit(data)
    yield "lasso", learner(alpha=0.02).fit(data)
    yield "panel_learner", learner(observations="panel", random_state=0).fit(visits)
    if not hasattr(ctbn, "CTPC"):
        return
    mortal = machine.copy()
    mortal.terminal_states = {"alarm": ["ringing"]}
    lives = mortal.simulate(30, 200, initial_state={"alarm": "quiet"}, seed=0)
    slowing = data.assign(time=data["time"] ** 2, site=np.where(data["trajectory"] % 2, "x", "y"))
    errors = {"misclassification": {"X1": [[0.98, 0.02], [0.02, 0.98]]}}
    yield "mortal_learner", learner().fit(lives)
    yield "adjusted_learner", learner(covariates=["site"]).fit(slowing)
    yield "ctpc", ctbn.CTPC().fit(data)
    yield "noisy_panel", pair.copy().fit(visits, observations="panel", **errors)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, expected = Path(__file__).with_name(sys.argv[1]), {}
    folder.mkdir()
    for name, saved in saved_objects():
        (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(saved), mtime=0))
        getattr(saved, "model_", saved).save(folder / f"{name}.json")
        expected[name] = answers(saved)
    for name, saved, history in learners_with_histories() if hasattr(ctbn, "Forecaster") else ():
        for suffix, kept in (("pickle", saved), ("forecaster", saved.forecaster_)):
            (folder / f"{name}.{suffix}.gz").write_bytes(gzip.compress(pickle.dumps(kept), mtime=0))
        saved.model_.save(folder / f"{name}.json")
        saved.forecaster_.save(folder / f"{name}.forecaster.json.gz")
        ctbn.write_trajectories(history, folder / f"{name}.csv")
        history = pd.read_csv(folder / f"{name}.csv")
        expected[name] = answers(saved) | tables(saved) | forecasts(saved.forecaster_, history)
    (folder / "answers.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))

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


def answers(saved):
    """What a user can ask of a model or an estimator, as plain lists."""
    model = getattr(saved, "model_", saved)
    engine, first = ctbn.ExactInference(model), next(iter(model))
    paths = model.simulate(2, 3, seed=0)
    found = {
        "edges": sorted(map(list, model.edges)),
        "states": list(model.states.values()),
        "query": engine.query([first], 0.7).values.tolist(),
        "generator": model.to_intensity_matrix().toarray().ravel().tolist(),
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


def visits_of(paths, step):
    grid = paths[["trajectory"]].drop_duplicates().merge(pd.Series(step, name="time"), "cross")
    grid, paths = grid.sort_values("time"), paths.sort_values("time")
    return pd.merge_asof(grid, paths, "time", by="trajectory")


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
    (folder / "answers.gz").write_bytes(gzip.compress(json.dumps(expected).encode(), mtime=0))

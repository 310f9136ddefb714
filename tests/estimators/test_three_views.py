"""One process with a covariate, drift and death: at exact times, at visits and as instants."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from benchmarks import trials
from pgmpy_ctbn import PenalizedMLEstimator

VIEWS = ["exact", "visits", "instants"]
LEVEL = 0.99  # as each view has some ten intervals
HORIZON = 5


@pytest.fixture(scope="module")
def learners():
    paths, options = trials.flares(0, 1500), {"covariates": ["smoker"], "solver": "newton"}
    panel = {"observations": "panel", "exact_states": {"death": [1]}}
    return {
        "exact": PenalizedMLEstimator(**options).fit(paths),
        "visits": PenalizedMLEstimator(**options, **panel).fit(trials.seen_at_visits(paths, 0.25)),
        "instants": PenalizedMLEstimator(**options).fit(trials.seen_as_instants(paths, "flare")),
    }


def true_risk(outcome, smoker):
    """By the forward equation of being unexposed, exposed, or past the outcome."""

    def slopes(time, chances):
        exposure, flare, death = trials.flare_rates(np.arange(2), smoker, time).T
        wanted, rival = (flare, death) if outcome == "flare" else (death, 0)
        moved = chances[0] * exposure[0]
        return [*([-moved, moved] - chances[:2] * (wanted + rival)), chances[:2] @ wanted]

    return solve_ivp(slopes, (0, HORIZON), [1, 0, 0], rtol=1e-8).y[2, -1]


def ratios(learner):
    edges = learner.summary(LEVEL, all_effects=True).rename(columns={"parent": "cause"})
    covariates = learner.covariate_summary(LEVEL).rename(columns={"covariate": "cause"})
    table = pd.concat([edges, covariates]).query("node != 'exposed'")
    return table.groupby(["node", "cause"])[["rate_ratio", "lower", "upper"]].first()


def risks(learner):
    calm = learner.forecaster_.states["flare"][0]
    people = pd.DataFrame({"smoker": [0, 1], "exposed": 0, "flare": calm, "death": 0})
    table = learner.forecast(people, HORIZON, ["flare", "death"], level=LEVEL)
    table = table[table["state"].isin([1, "instant"])].set_index(["variable", "trajectory"])
    return table[["reached", "reached_lower", "reached_upper"]].sort_index()


@pytest.mark.parametrize("view", VIEWS)
def test_the_graph_and_the_drift(learners, view):
    assert set(learners[view].causal_graph_.edges) == {("exposed", "flare"), ("exposed", "death")}
    assert set(learners[view].adjustments_.query("factor == 'time'")["node"]) == {"flare"}


@pytest.mark.parametrize("view", VIEWS)
def test_the_ratios_hold_the_truth_and_those_of_the_other_views(learners, view):
    table, truth = (
        ratios(learners[view]),
        {"flare": trials.FLARE_RATIOS, "death": trials.DEATH_RATIOS},
    )
    true_ratios = [truth[node][cause] for node, cause in table.index]
    assert len(table) == 4 and (table["upper"] / table["lower"] < 2.2).all()
    for values in [true_ratios, *(ratios(other)["rate_ratio"] for other in learners.values())]:
        assert ((table["lower"] < values) & (table["upper"] > values)).all()


@pytest.mark.parametrize("view", VIEWS)
def test_the_risks_hold_the_truth_and_those_of_the_other_views(learners, view):
    table = risks(learners[view])
    true_risks = [true_risk(*key) for key in table.index]
    assert len(table) == 4 and table.eval("reached_upper - reached_lower < 0.12").all()
    for values in [true_risks, *(risks(other)["reached"] for other in learners.values())]:
        assert ((table["reached_lower"] < values) & (table["reached_upper"] > values)).all()


@pytest.mark.parametrize("view", VIEWS)
def test_the_tables_and_the_forecaster_have_one_fit(learners, view):
    """Over a moment, the ratio of two risks is that of the rates."""
    learner, calm = learners[view], learners[view].forecaster_.states["flare"][0]
    people = pd.DataFrame({"smoker": [0, 1, 0], "exposed": [0, 0, 1], "flare": calm, "death": 0})
    # Paths only count the deaths that they draw, so they need longer.
    moment, tolerance = (1, 0.25) if view == "instants" else (1e-4, 1e-3)
    deaths = learner.forecast(people, moment, ["death"]).query("state == 1")["reached"].to_numpy()
    expected = ratios(learner).loc["death", "rate_ratio"][["smoker", "exposed"]]
    np.testing.assert_allclose(deaths[1:] / deaths[0], expected, tolerance)

"""Time courses, against a Poisson regression on split rows and against the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from benchmarks.misfits import recurrent, simulate
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, plotting

EFFECTS = np.log([[1, 6, 1], [1, 1, 1], [1, 1, 1]])  # of X1 on the onset of X2


def acting_for(span, seed=0, n_subjects=300):
    rng = np.random.default_rng(seed)
    return simulate(EFFECTS, lambda time: 0.0, n_subjects, 60, 1.0, rng, span)


@pytest.fixture(scope="module")
def brief():
    data = acting_for((0, 0.25), seed=1)
    return data, PenalizedMLEstimator().fit(data)


def split_rows(data, edges):
    """X2's onsets and time at risk, in each band of X1's time in state 1, and with X1 in 0."""
    rows = data.assign(
        stop=data.groupby("trajectory")["time"].shift(-1), after=data["X2"].shift(-1)
    )
    is_onset = data.groupby("trajectory")["X1"].diff() == 1
    rows["onset"] = data["time"].where(is_onset).groupby(data["trajectory"]).ffill().fillna(-1e6)
    rows = rows.dropna().query("X2 == 0")
    off, on = rows.query("X1 == 0"), rows.query("X1 == 1")
    first, last = on["time"] - on["onset"], on["stop"] - on["onset"]
    found = [(off["after"].sum(), (off["stop"] - off["time"]).sum())]
    for low, high in edges:
        exposure = (last.clip(low, high) - first.clip(low, high)).sum()
        found.append((on["after"][last.between(low, high, "right")].sum(), exposure))
    return np.transpose(found)


@pytest.mark.filterwarnings("ignore:Perfect separation")  # there is a ratio for every band
def test_a_course_agrees_with_a_poisson_regression_on_split_rows(brief):
    data, learner = brief
    table = learner.time_courses_
    assert set(zip(table["parent"], table["node"], table["parent_state"])) == {("X1", "X2", 1)}
    counts, exposure = split_rows(data, table[["start", "stop"]].to_numpy())
    design = sm.add_constant(np.eye(len(counts))[:, 1:])
    plain = sm.Poisson(counts, design, exposure=exposure).fit(
        np.log([0.3, *table["rate_ratio"]]), disp=0
    )
    assert (abs(np.log(table["rate_ratio"]) - plain.params[1:]) < 2.5 * plain.bse[1:]).all()
    widths = np.log(table["upper"] / table["lower"]) / (2 * 1.96 * plain.bse[1:])
    assert widths.between(0.1, 1.05).all() and widths.iloc[-1] > 0.4
    assert table["lower"].iloc[0] < 6 < table["upper"].iloc[0]
    mean = counts[1:].sum() / exposure[1:].sum() / (counts[0] / exposure[0])
    edge = learner.causal_graph_.edges["X1", "X2"]
    assert edge["rate_ratio"] == pytest.approx(mean, rel=0.01) and edge["course"] == "fades"
    assert learner.summary()["course"].tolist() == ["fades"]


@pytest.mark.parametrize(("span", "word"), [((1, np.inf), "rises"), ((0.3, 0.6), "peaks later")])
def test_a_lag_is_named(span, word):
    graph = PenalizedMLEstimator(solver="newton").fit(acting_for(span, 1, 100)).causal_graph_
    assert list(graph.edges(data="course")) == [("X1", "X2", word)]


def test_a_parent_that_acts_only_for_a_moment_is_found_under_every_option():
    data = acting_for((0, 0.02), 2, 100)
    assert not PenalizedMLEstimator(adjust=["time"]).fit(data).causal_graph_.edges
    for options in ({}, {"adjust": ["course"]}, {"fdr": 0.05}, {"acyclic": True}):
        assert list(PenalizedMLEstimator(**options).fit(data).causal_graph_.edges) == [("X1", "X2")]
    assert not PenalizedMLEstimator(max_indegree=0).fit(data).causal_graph_.edges
    slower = PenalizedMLEstimator().fit(data.assign(time=data["time"] * 86_400 + 7))
    assert slower.time_courses_["stop"].iloc[0] / 86_400 < 0.04
    with pytest.raises(ValueError, match='"course" needs the default selection'):
        PenalizedMLEstimator(alpha=0.1, adjust=["course"]).fit(data)


@pytest.mark.parametrize("digits", [9, 2])
def test_lasting_effects_get_none_even_if_times_are_rounded(digits):
    data = recurrent(5)[1]
    learner = PenalizedMLEstimator(solver="newton").fit(data.round({"time": digits}))
    assert learner.time_courses_.empty and "course" not in learner.summary()


def test_forecasts_and_likelihoods_follow_the_course(brief):
    data, learner = brief
    learner.forecaster_.save("f.json")
    for age, ratio in ((0.01, 6), (2, 1)):
        history = pd.DataFrame({"time": [0, 1, 1 + age], "X1": [0, 1, 1], "X2": 0, "X3": 0})
        risk = Forecaster.load("f.json").forecast(history, 0.02, ["X2"])["reached"][1]
        assert risk == pytest.approx(0.3 * ratio * 0.02, rel=0.2)
    assert learner.forecaster_.log_likelihood(data).sum() > learner.score(data) + 300


def test_a_jump_is_put_down_to_the_parent_only_while_that_acts(brief):
    times = [0, 1, 1.05, 2, 5, 6]
    history = pd.DataFrame(
        {"time": times, "X1": [0, 1, 1, 1, 1, 1], "X2": [0, 0, 1, 0, 1, 1], "X3": 0}
    )
    roots = brief[1].forecaster_.explain(history, history.iloc[[2, 4]]).roots
    assert roots["root_time"].tolist() == [1, 5]
    assert roots["share"][0] == pytest.approx(5 / 6, abs=0.03)


def test_the_picture(brief):
    ax = plotting.plot_time_courses(brief[1])
    np.testing.assert_allclose(ax.lines[0].get_ydata()[::2], brief[1].time_courses_["rate_ratio"])
    with pytest.raises(ValueError, match="nothing to draw"):
        plotting.plot_time_courses(brief[1], nodes=["X3"])

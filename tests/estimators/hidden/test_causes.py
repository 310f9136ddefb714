import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from confounded import dense, frail
from scipy.linalg import expm

from pgmpy_ctbn import (
    ContinuousTimeBayesianNetwork,
    Forecaster,
    PenalizedMLEstimator,
    TabularCIM,
    metrics,
    plotting,
)
from pgmpy_ctbn.cli import main


def fit(data, **options):
    covariates = ["age"] * ("age" in data)
    return PenalizedMLEstimator(covariates=covariates, solver="newton", **options).fit(data)


@cache
def storms(seed=0):
    """A storm drives a to d, and a drives e."""
    quiet, busy = [[-0.2, 0.2], [1, -1]], [[-1.6, 1.6], [1, -1]]
    cims = [TabularCIM(name, 2, [quiet, busy], ["storm"], [2]) for name in "abcd"]
    cims += [TabularCIM("storm", 2, [[[-0.15, 0.15], [0.5, -0.5]]])]
    cims += [TabularCIM("e", 2, [quiet, busy], ["a"], [2])]
    model = ContinuousTimeBayesianNetwork.from_cims(cims)
    return model.simulate(200, 12, seed=seed)


@cache
def storm_fit():
    return fit(storms().drop(columns="storm"))


def test_a_cause_that_comes_and_goes_replaces_its_false_edges():
    assert len(fit(storms().drop(columns="storm"), adjust=["time"]).causal_graph_.edges) > 6
    assert list(storm_fit().causal_graph_.edges) == [("a", "e")]
    found = storm_fit().hidden_causes_.query("score_gain > 5")
    assert sorted(found["node"]) == list("abcd") and found["adjusted"].all()
    np.testing.assert_allclose(np.log(found["rate_ratio"]), np.log(8), atol=0.3)
    np.testing.assert_allclose(found[["mean_off", "mean_on"]].iloc[0], [1 / 0.15, 2], rtol=0.3)
    assert "Edges are net of a hidden cause that comes and goes" in repr(storm_fit().summary())


def test_the_periods_are_those_of_the_storms():
    rows = storms().assign(length=lambda x: -x.groupby("trajectory")["time"].diff(-1)).dropna()
    periods = storm_fit().hidden_states_.sort_values("start")
    rows = pd.merge_asof(
        rows.sort_values("time"),
        periods.astype({"trajectory": int}),
        left_on="time",
        right_on="start",
        by="trajectory",
    )
    is_on = rows["time"] < rows["stop"]
    assert np.average(is_on == (rows["storm"] == 1), weights=rows["length"]) > 0.85
    assert np.average(rows["storm"][is_on], weights=rows["length"][is_on]) > 0.75


def test_the_unit_of_time_and_the_order_of_rows_change_nothing():
    data = storms().drop(columns="storm")
    other = fit(data.assign(time=data["time"] * 3600).sample(frac=1, random_state=0))
    columns = ["node", "rate_ratio"]
    pd.testing.assert_frame_equal(
        other.hidden_causes_[columns], storm_fit().hidden_causes_[columns], rtol=0.02
    )


def test_forecasts_and_likelihoods_are_those_of_the_joint_chain():
    forecaster = fit(storms().drop(columns="storm"), adjust=["hidden"]).forecaster_
    rates = {rate.jump: (i, rate) for i, rate in enumerate(forecaster._engine.rate_model.rates)}
    states = np.indices((2,) * 6).reshape(6, -1).T  # a to e, and the cause
    generator = np.kron(np.eye(32), forecaster._engine.rate_model.causes[0].generator)
    for row, state in enumerate(states):
        for node in range(5):
            number, rate = rates[node, state[node], 1 - state[node]]
            given = dict(enumerate(state[:, None]))
            value = forecaster._engine.rate_model.given_parents(
                number, given, forecaster._engine.rate_model.estimate
            ).item()
            value *= np.exp(sum(curve.values[state[5]] for _, curve in rate.by_cause))
            generator[row, row ^ (32 >> node)] = value
            generator[row, row] -= value
    history = storms(1).drop(columns="storm")
    history = history[history["trajectory"] == 0].head(30)
    codes = history[list("abcde")].to_numpy() @ [32, 16, 8, 4, 2]
    chances = forecaster._engine.rate_model.causes[0].stationary
    for now, then, length in zip(codes, codes[1:], np.diff(history["time"])):
        chances = chances @ expm(generator[now : now + 2, now : now + 2] * length)
        chances = chances if now == then else chances @ generator[now : now + 2, then : then + 2]
    assert forecaster.log_likelihood(history).item() == pytest.approx(np.log(chances.sum()))
    later = chances / chances.sum() @ expm(generator * 0.7)[codes[-1] : codes[-1] + 2] @ states
    found = forecaster.forecast(history, 0.7).query("state == 1").set_index("variable")
    np.testing.assert_allclose(found.loc[list("abcde"), "probability"], later[:5], atol=1e-8)
    paths = forecaster.simulate(history, 0.7, n_paths=3000, seed=0)
    ends = paths.groupby("trajectory")[list("abcde")].last().astype(int).mean()
    np.testing.assert_allclose(ends, later[:5], atol=0.03)


def test_a_cause_survives_saving_and_pickling():
    history, learner = storms(1).drop(columns="storm").head(30), storm_fit()
    learner.forecaster_.save("forecaster.json")
    for copy in (Forecaster.load("forecaster.json"), pickle.loads(pickle.dumps(learner))):
        pd.testing.assert_frame_equal(
            copy.forecast(history, 1, level=0.9), learner.forecast(history, 1, level=0.9)
        )
    text = Path("forecaster.json").read_text().replace('"rates": [0.', '"rates": [-0.')
    Path("forecaster.json").write_text(text)
    with pytest.raises(ValueError, match="hidden cause is unsound"):
        Forecaster.load("forecaster.json")


def test_among_one_way_onsets_the_default_marks_and_all_adjusts():
    truth, data = frail(3, n_nodes=6)
    with pytest.warns(UserWarning, match='edges are fragile.*adjust="all"') as caught:
        default = fit(data)
    assert len(caught) == 1 and not default.hidden_causes_["adjusted"].any()
    kept = fit(data, adjust=["time", "course"]).causal_graph_
    assert set(default.causal_graph_.edges) == set(kept.edges)
    standing = default.summary().query("not fragile")
    net = fit(data, adjust="all")
    # The marks come from a quicker fit, which may differ on a close call.
    firm = set(zip(standing["parent"], standing["node"]))
    assert len(firm ^ (net.causal_graph_.edges & kept.edges)) <= 1 < len(firm)
    assert metrics.f1(truth, net.causal_graph_) > 0.9 > 0.6 > metrics.f1(truth, kept)
    legend = plotting.plot_graph(default).get_legend().get_texts()
    assert any("fragile" in text.get_text() for text in legend)
    assert plotting.plot_hidden_causes(net).get_xlabel() == "rate ratio, per standard deviation"
    checked = net.evaluate(data, 5)
    np.testing.assert_allclose(checked["calibration"], 1, atol=0.1)


@pytest.mark.parametrize("shape", ["hub", "clique", "half"])
@pytest.mark.parametrize("is_cohort", [False, True])
def test_true_dense_graphs_survive(shape, is_cohort):
    truth, data = dense(0, shape, is_cohort, n_nodes=7)
    learner = fit(data)
    assert learner.hidden_causes_.empty and metrics.f1(truth, learner.causal_graph_) > 0.95


def test_a_parent_that_is_ruled_out_is_no_hidden_cause():
    assert fit(storms(), max_indegree=0).hidden_causes_.empty


def test_the_papers_rules_have_no_hidden_causes():
    with pytest.raises(ValueError, match='"hidden" needs the default selection'):
        fit(storms(), alpha=0.1, adjust=["hidden"])


def test_the_command_line(capsys):
    storms().drop(columns="storm").to_csv("log.csv", index=False)
    flags = "--solver newton --adjust all --hidden-states states.csv"
    assert main(["learn", "log.csv", *flags.split()]) == 0
    assert "Hidden causes:" in capsys.readouterr().out
    assert len(pd.read_csv("states.csv")) == len(storm_fit().hidden_states_)

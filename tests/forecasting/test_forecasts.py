"""Forecasts against the truth, against ExactInference, and between their two engines."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from benchmarks.cohorts import CONDITIONS, clinic, gompertz_risks
from benchmarks.networks import snapshots_of
from pgmpy_ctbn import (
    CTPC,
    ContinuousTimeBayesianNetwork,
    ExactInference,
    PenalizedMLEstimator,
    TabularCIM,
    example_models,
)
from pgmpy_ctbn.forecasting.product import answers
from tests.reference import networks, seeds


def risks(table, column="reached"):
    return table.query("state == 1").set_index(["trajectory", "variable"])[column]


@pytest.mark.parametrize("prevented", [None, "diabetes"])
def test_risks_agree_with_the_ode_of_the_truth(learner, healthy, prevented):
    do = {prevented: 0} if prevented else None
    found = risks(learner.forecast(healthy, 10, do=do))
    for age in healthy["age"]:
        np.testing.assert_allclose(found[age], gompertz_risks(age, 10, prevented), rtol=0.1)


def test_a_later_row_counts_the_time_since_entry_as_ageing(learner, healthy):
    history = pd.concat([healthy.assign(trajectory=healthy["age"], time=t) for t in (0, 6)])
    found = risks(learner.forecast(history, 4))[70]
    np.testing.assert_allclose(found, gompertz_risks(76, 4), rtol=0.12)


def test_a_contrast_agrees_with_the_truth_and_with_two_forecasts(learner, healthy):
    table = learner.forecaster_.contrast(healthy, 10, {"diabetes": 0}, {"diabetes": 1}, ["heart"])
    row = table.query("state == 1").iloc[0]
    never, always = (
        risks(learner.forecast(healthy, 10, ["heart"], {"diabetes": state})).mean()
        for state in (0, 1)
    )
    assert row["difference"] == pytest.approx(never - always)
    assert row["ratio"] == pytest.approx(never / always)
    row = learner.forecaster_.contrast(healthy, 10, {"diabetes": 0}, level=0.99).iloc[3]
    truth = np.mean(
        [gompertz_risks(a, 10, "diabetes") - gompertz_risks(a, 10) for a in (45, 70)], 0
    )
    assert row["difference_lower"] < truth[1] < row["difference_upper"] < 0.75 * truth[1]


def assert_agrees_with_the_model(learner, start, horizon):
    engine = ExactInference(learner.model_)
    for row in learner.forecast(pd.DataFrame([start]), horizon).itertuples():
        factor = engine.query([row.variable], horizon, {0: start})
        expected = factor.values[factor.state_names[row.variable].index(row.state)]
        assert row.probability == pytest.approx(expected, abs=1e-7)
        reached = engine.probability_of_reaching({row.variable: row.state}, horizon, {0: start})
        assert row.reached == pytest.approx(reached, abs=1e-7)


@settings(max_examples=15)
@given(networks(most_nodes=3), seeds)
def test_without_adjustments_it_is_exact_inference(model, seed):
    data = model.simulate(60, seed=seed)
    learner = PenalizedMLEstimator(adjust=(), solver="newton").fit(data)
    assert_agrees_with_the_model(learner, data[list(model)].iloc[-1].to_dict(), 0.7)


@pytest.mark.parametrize(
    "learner",
    [
        PenalizedMLEstimator(alpha=0.01),
        PenalizedMLEstimator(selection="bic-gic", interaction_order=2, solver="newton"),
        PenalizedMLEstimator(observations="panel"),
        PenalizedMLEstimator(observations="panel", alpha=0.01, solver="newton"),
        CTPC(),
    ],
    ids=str,
)
def test_every_learner_gives_a_forecaster(learner):
    truth = example_models.m1(3, seed=0)
    data = truth.simulate(10, 10, seed=0)
    if getattr(learner, "observations", "") == "panel":
        data = snapshots_of(data, 0.1)
    start = {"X1": 0, "X2": 1, "X3": 0}
    assert_agrees_with_the_model(learner.fit(data), start, 0.2)
    table = learner.forecast(pd.DataFrame([start]), 0.2, level=0.9)
    assert (table["upper"] - table["lower"]).between(0.01, 0.3).all()
    total = learner.forecaster_.log_likelihood(data).sum()
    assert total == pytest.approx(learner.score(data), rel=1e-6)


def test_intervals_are_as_wide_as_the_counts_say_however_many_parents_there_are():
    names = [f"u{i}" for i in range(12)]
    cims = [TabularCIM(name, 2, [[0, 0.01], [1, 0]]) for name in names]
    truth = ContinuousTimeBayesianNetwork.from_cims([*cims, TabularCIM("y", 2, [[0, 1], [1, 0]])])
    data = truth.simulate(2000, seed=0)
    learner = PenalizedMLEstimator(solver="newton").fit(data, graph=[(u, "y") for u in names])
    table = learner.forecast(pd.DataFrame(0, [0], list(truth)), 0.01, ["y"], level=0.95)
    n_onsets = (data["y"].astype(int).diff() == 1).sum()
    width = np.log(table["upper"][1] / table["lower"][1])
    assert width == pytest.approx(2 * 1.96 / np.sqrt(n_onsets), rel=0.25)


def test_a_given_graph_is_kept(patients, healthy):
    edges = [("heart", "diabetes"), ("heart", "death")]
    learner = PenalizedMLEstimator(covariates=["age"]).fit(patients, graph=edges)
    assert set(learner.causal_graph_.edges) == set(edges)
    assert risks(learner.forecast(healthy, 10))[70, "death"] == pytest.approx(0.358, rel=0.1)


def test_an_intervention_can_begin_later():
    model = example_models.m1(2, seed=0)
    learner = PenalizedMLEstimator().fit(model.simulate(50, seed=0))
    start = {"X1": 0, "X2": 0}
    table = learner.forecast(pd.DataFrame([start]), 0.3, ["X2"], do={0.2: {"X1": 1}})
    before = ExactInference(learner.model_).query(["X2"], 0.2, {0: start}).values
    held = ExactInference(learner.model_.do({"X1": 1}))
    after = [held.query(["X2"], 0.1, {0: {"X2": state}}).values for state in (0, 1)]
    np.testing.assert_allclose(table["probability"], before @ after, atol=1e-8)


@pytest.mark.parametrize("do", [None, {"diabetes": 1}, {4: {"heart": 0}}, {3: {"death": 1}}])
def test_paths_agree_with_the_forward_equation(learner, healthy, monkeypatch, do):
    exact = learner.forecast(healthy, [0, 5, 10], do=do, level=0.95)
    monkeypatch.setattr(answers, "MOST_STATES", 0)
    sampled = learner.forecast(healthy, [0, 5, 10], do=do, level=0.95)
    assert exact.attrs["n_paths"] == 0 < sampled.attrs["n_paths"]
    pd.testing.assert_frame_equal(exact, sampled, atol=0.008)
    pd.testing.assert_frame_equal(sampled, learner.forecast(healthy, [0, 5, 10], do=do, level=0.95))


def test_simulated_futures_have_the_forecast_risks(learner, healthy):
    future = learner.forecaster_.simulate(healthy.tail(1), 10, 4000, seed=0)
    ends = future.groupby("trajectory").last()
    assert (ends["age"] == 70).all() and ends.query("death == 0")["time"].eq(10).all()
    expected = risks(learner.forecast(healthy, 10))[70]
    np.testing.assert_allclose(ends[CONDITIONS].astype(int).mean(), expected, atol=0.02)


def flips(waits):
    """A trajectory for each row of waiting times."""
    times = np.pad(waits.cumsum(axis=1), [(0, 0), (1, 0)])
    subjects, steps = np.indices(times.shape).reshape(2, -1)
    return pd.DataFrame({"trajectory": subjects, "time": times.ravel(), "x": steps % 2})


def test_the_time_already_spent_in_a_state_counts():
    data = flips(np.random.default_rng(0).weibull(3, (10, 600)))
    learner = PenalizedMLEstimator().fit(data)
    for spent in (0.2, 0.8):
        history = pd.DataFrame({"time": [0, 1, 1 + spent], "x": [1, 0, 0]})
        truth = 1 - np.exp(spent**3 - (spent + 0.3) ** 3)
        assert risks(learner.forecast(history, 0.3)).item() == pytest.approx(truth, abs=0.04)


def test_a_subjects_own_level_is_learned_from_its_history():
    rng = np.random.default_rng(0)
    data = flips(rng.exponential(size=(600, 200)) / rng.gamma(3, 1 / 3, (600, 1)))
    ends = data[data["time"] < 15].groupby("trajectory").tail(1).assign(time=15.0)
    learner = PenalizedMLEstimator().fit(pd.concat([data[data["time"] < 15], ends]))
    unknown = risks(learner.forecast(pd.DataFrame({"x": [0]}), 1)).item()
    assert unknown == pytest.approx(1 - (1 + 1 / 3) ** -3, abs=0.03)
    calm = risks(learner.forecast(pd.DataFrame({"time": [0, 9], "x": 0}), 1)).item()
    assert calm == pytest.approx(1 - (1 + 1 / 12) ** -3, abs=0.04)


def test_a_cycle_is_followed_on_the_calendar():
    rng = np.random.default_rng(0)
    hours = np.sort(rng.uniform(0, 24 * 300, 24 * 300))
    hours = hours[rng.random(len(hours)) < (1 + 0.8 * np.sin(hours * np.pi / 12)) / 2]
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.append(0, hours), "h")
    data = pd.DataFrame({"time": dates, "x": np.arange(len(dates)) % 2})
    learner = PenalizedMLEstimator(period="24h").fit(data)
    for hour in (5, 17):
        history = pd.DataFrame({"time": [pd.Timestamp(2024, 6, 1, hour)], "x": 0})
        angles = np.array([hour, hour + 2]) * np.pi / 12
        truth = 1 - np.exp(-1 + 4.8 / np.pi * np.diff(np.cos(angles)).item())
        assert risks(learner.forecast(history, "2h")).item() == pytest.approx(truth, abs=0.05)


def test_visits_give_forecasts_by_age():
    visits = clinic(0, 2, 1500, age_effect=0.6)
    learner = PenalizedMLEstimator(observations="panel", covariates=["age"]).fit(visits)
    table = learner.forecast(pd.DataFrame({"age": [50, 70], "X1": 0, "X2": 0}), 3, ["X1"])
    onsets = 0.2 * np.exp([-0.6, 0.6])
    np.testing.assert_allclose(risks(table), -np.expm1(-3 * onsets), atol=0.05)
    shares = learner.forecaster_.prevalence(visits, ["X2"], 4)
    np.testing.assert_allclose(shares["observed"], shares["expected"], atol=0.03)


def test_noisy_and_blank_visits_leave_the_present_open():
    visits = clinic(0, 2, 300, deaths=True)
    errors = {"X1": [[0.9, 0.1], [0.1, 0.9]]}
    options = {"misclassification": errors, "exact_states": {"dead": [1]}}
    learner = PenalizedMLEstimator(observations="panel", **options).fit(visits)
    forecaster = learner.forecaster_
    assert forecaster.log_likelihood(visits).sum() == pytest.approx(learner.score(visits))
    history = pd.DataFrame({"time": [0, 1, 2], "X1": [0, 0, 1], "X2": [0, 0, None], "dead": 0})
    now = risks(forecaster.forecast(history, 0), "probability")
    # A further reading at once is as likely as the present state makes it.
    seen = [history.assign(X2=[0, 0, state]) for state in (0, 1)]
    odds = np.exp(np.diff([learner.score(frame) for frame in seen])).item()
    assert now[0, "X2"] == pytest.approx(odds / (1 + odds), abs=1e-6)
    assert 0.5 < now[0, "X1"] < 0.9

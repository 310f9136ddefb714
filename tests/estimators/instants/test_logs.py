"""Logs as machines write them, shared input, and forecasts for linked subjects."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks.hawkes import hawkes
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, metrics, read_trajectories
from pgmpy_ctbn.drawing.graphs import strongest_first

ROLES = {"time": "time", "variable": "alarm", "trajectory": "device"}


def fit(data, **options):
    return PenalizedMLEstimator(solver="newton", show_progress=False, **options).fit(data)


def instants(**times):
    log = pd.concat(pd.DataFrame({"time": at, "alarm": kind}) for kind, at in times.items())
    return read_trajectories(log.assign(device=0), layout="instants", **ROLES)


def simulated(seed, **options):
    truth, events, _ = hawkes(seed, n_kinds=10, n_lowering=0, n_events=20_000, **options)
    return truth, read_trajectories(events.drop(columns="cause"), layout="instants", **ROLES)


def test_edges_that_shared_input_could_explain_are_fragile(tmp_path):
    truth, data = simulated(0, n_edges=12, shared=1.5)
    with pytest.warns(UserWarning, match="fragile.*unrecorded input") as caught:
        learner = fit(data)
    graph, net = learner.causal_graph_, fit(data, adjust="all")
    assert len(caught) == 1 and metrics.f1(truth, graph) < 0.6
    assert set(net.causal_graph_.edges) == {x[:2] for x in graph.edges(data="fragile") if not x[2]}
    assert metrics.f1(truth, net.causal_graph_) > 0.85
    assert set(net.model_.edges) == set(net.causal_graph_.edges)
    net.forecaster_.save(tmp_path / "net.json")
    kept = Forecaster.load(tmp_path / "net.json").log_likelihood(data).sum()
    assert kept == pytest.approx(learner.score(data))


def test_a_dense_graph_that_is_true_keeps_its_edges():
    truth, data = simulated(0, n_edges=55)
    learner = fit(data)
    assert metrics.f1(truth, learner.causal_graph_) > 0.95 and "fragile" not in learner.summary()


def test_on_a_schedule_only_what_explains_much_stands_out():
    """Every step follows an unrecorded clock, at its own phase of the cycle."""
    rng = np.random.default_rng(0)
    starts = rng.uniform(20, 24, 400).cumsum()
    steps = {f"step {k}": starts + k + rng.normal(0, 0.3, 400) for k in range(20)}
    data = instants(**{name: times[rng.random(400) < 0.8] for name, times in steps.items()})
    with pytest.warns(UserWarning, match="a schedule"):
        edges = fit(data).summary()
    assert edges["fragile"].equals(edges["share"] < 0.2) and edges["fragile"].mean() > 0.5


def test_certain_edges_rank_and_pictures_go_by_shares():
    learner = fit(simulated(0, n_edges=12)[1])
    graph, edges = learner.causal_graph_, learner.summary().query("score_gain > 30")
    assert edges["probability"].rank().equals(edges["score_gain"].rank()) and len(edges) > 8
    shares = [graph.edges[edge]["share"] for edge in strongest_first(graph)[:8]]
    assert shares == sorted(shares, reverse=True)


@pytest.mark.parametrize("part", [1, 0.5])
def test_a_fixed_lag_explains_its_events(part):
    rng = np.random.default_rng(4)
    causes, n_caused = rng.uniform(0, 1e5, 500), int(500 * part)
    effects = np.append(causes[:n_caused] + 5, rng.uniform(0, 1e5, 500 - n_caused))
    edge = fit(instants(a=causes, b=effects)).causal_graph_.edges["a", "b"]
    assert edge["sign"] == 1 and 2 < edge["delay"] < 12
    assert (edge["explained"], edge["share"]) == pytest.approx((n_caused, part), rel=0.1)


def test_a_burst_is_one_event_for_the_graph_and_all_of_them_for_a_forecast(tmp_path):
    rng = np.random.default_rng(3)
    data = instants(**{kind: rng.uniform(0, 1e5, 200).repeat(5) for kind in "abcd"})
    learner = fit(data)
    assert learner.edge_probabilities_.to_numpy().max() < 0.5 and learner.adjustments_.empty
    learner.forecaster_.save(tmp_path / "bursts.json")
    row = Forecaster.load(tmp_path / "bursts.json").forecast(data, 500, ["a"]).iloc[0]
    assert (row["probability"], row["expected"]) == pytest.approx((1 - np.exp(-1), 5), rel=0.08)


@pytest.mark.parametrize(("period", "jitter"), [(60, 0), (60, 0.5), (10, 0), (1000, 1)])
def test_a_heartbeat_is_no_drift(period, jitter):
    rng, beats = np.random.default_rng(0), np.arange(0, 1e5, period)
    data = instants(beat=beats + rng.normal(0, jitter, len(beats)), a=rng.uniform(0, 1e5, 500))
    learner = fit(data)
    assert "time" not in set(learner.adjustments_["factor"]) and not learner.causal_graph_.edges


def test_the_event_that_opens_every_case_has_no_cause():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 300, (200, 1)) + rng.exponential(1, (200, 5)).cumsum(axis=1)
    kinds = np.tile(["register", "test", "test", "scan", "scan"], 200)
    log = pd.DataFrame({"device": np.arange(200).repeat(5), "time": times.ravel(), "alarm": kinds})
    cases = pd.DataFrame({"device": range(200), "start": 0.0, "stop": 330.0})
    graph = fit(read_trajectories(log, layout="instants", follow_up=cases, **ROLES)).causal_graph_
    assert not graph.pred["register"] and "test" in graph["register"]


def test_an_effect_that_is_logged_a_tick_early_is_noticed():
    causes = np.random.default_rng(0).integers(0, 10**5, 400)
    with pytest.warns(UserWarning, match="effect → cause.* within one tick"):
        fit(instants(cause=causes, effect=causes[:300] - 1))
    assert fit(instants(cause=causes, effect=causes[:300] + 10)).causal_graph_.edges


@cache
def ring():
    """Each cut of power drops the next device's link, within 3 seconds."""
    rng = np.random.default_rng(0)
    cuts = pd.DataFrame({"device": rng.integers(4, size=600), "time": rng.uniform(0, 2e5, 600)})
    drops = cuts.assign(device=(cuts["device"] + 1) % 4, time=cuts["time"] + rng.uniform(0, 3, 600))
    log = pd.concat([cuts.assign(alarm="power"), drops.assign(alarm="link")])
    ends = pd.DataFrame({"device": range(4), "start": 0, "stop": 2e5 + 3})
    data = read_trajectories(log, layout="instants", follow_up=ends, **ROLES)
    return data, fit(data, neighbours=nx.cycle_graph(4, nx.DiGraph))


@pytest.mark.parametrize("others", ["all", "none", "end earlier", "end later"])
def test_a_linked_risk_does_not_depend_on_the_other_histories(others):
    data, learner = ring()
    is_own, is_early = data["trajectory"] == 1, data["time"] < 1e5
    kept = {"all": is_own | True, "none": is_own, "end earlier": is_own | is_early}
    history = data[kept.get(others, ~is_own | is_early)]
    risks = learner.forecast(history, 1000, ["link"]).set_index("trajectory")["probability"]
    # A cut brings on a Poisson number of drops with the mean 1, so at least one by that chance.
    assert risks[1] == pytest.approx(-np.expm1(-150 / 2e5 * 1000 * -np.expm1(-1)), abs=0.05)


def test_a_neighbour_acts_as_it_was_at_the_subjects_last_row():
    _, learner = ring()
    risks = []
    for cut in (99.9, 100.1):  # just before the subject's last row, and just after it
        log = pd.DataFrame({"device": [0, 0], "time": [cut, 500], "alarm": "power"})
        ends = pd.DataFrame({"device": [0, 1], "start": 0, "stop": [900, 100]})
        history = read_trajectories(log, layout="instants", follow_up=ends, **ROLES)
        risks.append(learner.forecast(history, 10, ["link"])["probability"].iloc[1])
    assert risks[0] > 0.5 and risks[1] < 0.03

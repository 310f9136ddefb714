"""Graphs from snapshots, by the likelihood of what was observed."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from benchmarks.cohorts import clinic
from benchmarks.networks import parity, snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator, TabularCIM
from pgmpy_ctbn.cli import main
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.estimators.visits import neighbourhoods
from pgmpy_ctbn.estimators.visits.penalties import with_learned_penalties
from pgmpy_ctbn.estimators.visits.search import Limits
from pgmpy_ctbn.example_models import m1, machine


def learn(visits, **options):
    return PenalizedMLEstimator(observations="panel", solver="newton", **options).fit(visits)


@cache
def machine_visits():
    return snapshots_of(machine().simulate(400, seed=0), 0.1)


@pytest.fixture(params=["whole", "neighbourhoods"])
def either_way(request, monkeypatch):
    if request.param == "neighbourhoods":
        monkeypatch.setattr(neighbourhoods, "MOST_STATES_AT_ONCE", 4)


@pytest.mark.usefixtures("either_way")
def test_a_weak_edge_between_far_visits_has_the_gain_of_its_likelihood():
    cims = [TabularCIM(name, 2, [[0, 2], [2, 0]]) for name in "ac"]
    cims.append(TabularCIM("b", 2, [[[0, 2], [3, 0]], [[0, 3], [2, 0]]], ["a"], [2]))
    truth = ContinuousTimeBayesianNetwork.from_cims(cims)
    visits = snapshots_of(truth.simulate(2500, seed=0), 0.25)
    graph = learn(visits).causal_graph_
    assert list(graph.edges) == [("a", "b")]
    without = ContinuousTimeBayesianNetwork(nx.empty_graph("abc", nx.DiGraph))
    tops = [
        m.fit(visits, observations="panel").log_likelihood(visits, "panel")
        for m in (truth, without)
    ]
    assert 4 < tops[0] - tops[1] - graph.edges["a", "b"]["score_gain"] < 10  # the prices


def test_parents_that_act_only_as_a_pair():
    truth = parity(9, seed=0)
    visits = snapshots_of(truth.simulate(100, seed=0), 0.05)
    found = set(learn(visits).causal_graph_.edges)
    assert found >= set(truth.edges)
    assert len(found) <= len(truth.edges) + 1


@pytest.mark.usefixtures("either_way")
def test_age_and_death():
    visits = clinic(0, age_effect=0.8, deaths=True)
    learner = learn(visits, covariates=["age"], exact_states={"dead": [1]}, adjust=None)
    assert set(learner.causal_graph_.edges) == {("X1", "X2"), ("X1", "dead")}
    assert learner.model_.terminal_states == {"dead": [1]}
    assert learner.summary().eval("lower < 3 < upper").all()
    bands = learner.adjustment_levels_.query("node == 'X3' and from_state == 0")
    slope = np.polyfit(bands["start"], np.log(bands["rate_ratio"]), 1, w=bands["jumps"] ** 0.5)[0]
    assert slope == pytest.approx(0.08, rel=0.2)


@pytest.mark.usefixtures("either_way")
def test_drift_makes_no_edges_unless_it_is_ignored():
    visits = clinic(0, drift=1.5)
    learner = learn(visits)
    assert list(learner.causal_graph_.edges) == [("X1", "X2")]
    assert set(learner.adjustments_["factor"]) == {"time"}
    with pytest.warns(UserWarning, match="drift with time"):
        assert len(learn(visits, adjust=None).causal_graph_.edges) > 2


@pytest.mark.usefixtures("either_way")
def test_the_estimator_estimates_errors():
    truth = m1(3, seed=0)
    visits = snapshots_of(truth.simulate(150, seed=0), 0.03, wrong=0.04)
    learner = learn(visits, estimate_misclassification=True)
    assert set(learner.causal_graph_.edges) == set(truth.edges)
    for errors in learner.misclassification_.values():
        np.testing.assert_allclose(np.diag(errors), 0.96, atol=0.02)
    known = {"misclassification": learner.misclassification_}
    assert learner.score(visits) == learner.model_.log_likelihood(visits, "panel", **known)


def test_the_options_of_the_default_selection():
    visits, edges = machine_visits(), set(machine().edges)
    free = learn(visits)
    assert set(free.causal_graph_.edges) == edges
    assert nx.is_directed_acyclic_graph(learn(visits, acyclic=True).causal_graph_)
    assert max(dict(learn(visits, max_indegree=1).causal_graph_.in_degree).values()) == 1
    assert set(learn(visits, fdr=0.4).causal_graph_.edges) > edges
    weakest = min(nx.get_edge_attributes(free.causal_graph_, "strength").values())
    assert set(learn(visits, threshold=weakest + 0.01).causal_graph_.edges) < edges
    knowledge = ExpertKnowledge([("heat", "alarm")], required_edges=[("alarm", "load")])
    found = learn(visits, expert_knowledge=knowledge).causal_graph_.edges
    assert ("alarm", "load") in found
    assert ("heat", "alarm") not in found


def test_order_and_unit_have_no_effect():
    visits = machine_visits()
    other = visits.iloc[::-1, ::-1].assign(time=visits["time"] * 1e4)
    ours, theirs = (
        learn(own).edge_probabilities_.sort_index().sort_index(axis=1) for own in (visits, other)
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-3)


def test_em_takes_over_from_families_that_are_too_large_and_says_so(monkeypatch, caplog):
    monkeypatch.setattr(neighbourhoods, "MOST_STATES_AT_ONCE", 2)
    monkeypatch.setattr(neighbourhoods, "_MOST_STATES", 2)
    visits = snapshots_of(m1(3, seed=0).simulate(60, seed=0), 0.05)
    assert list(learn(visits).causal_graph_.edges) == [("X1", "X2"), ("X2", "X3")]
    assert "Structural EM takes over" in caplog.text


def test_the_command_line_takes_the_options_of_snapshots(capsys):
    visits = clinic(0, 2, deaths=True)
    wrong = np.random.default_rng(0).random(len(visits)) < 0.1
    visits["X1"] = visits["X1"].mask(wrong & (visits["X1"] == 0), 1)
    visits["X2"] = visits["X2"].mask(visits["time"] == 3, 9)
    visits.to_csv("visits.csv", index=False)
    words = [
        "learn",
        "visits.csv",
        "--observations",
        "panel",
        "--exact-states",
        "dead=1",
        "--censored-states",
        "X2=9:0,1",
        "--allowed-transitions",
        "dead=0:1",
        "--misclassification",
        "X1=0:1:0.2",
        "--estimate-misclassification",
    ]
    assert main([*words, "--model", "model.json"]) == 0
    model = ContinuousTimeBayesianNetwork.load("model.json")
    assert set(model.edges) == {("X1", "X2"), ("X1", "dead")}
    assert model.states["X2"] == [0, 1]
    assert float(capsys.readouterr().out.splitlines()[-2].split()[-1]) == pytest.approx(
        0.1, abs=0.04
    )
    assert main([*words, "--allowed-transitions", "X1=0"]) == 1
    assert "Write NAME=FROM:TO" in capsys.readouterr().err


@pytest.mark.parametrize(("n_of_others", "changed"), [(1, [0]), (2, [])])
def test_a_close_call_follows_the_number_of_parents_that_other_nodes_have(n_of_others, changed):
    size, prices = 30, first_prior(29).penalties
    limits = Limits(~np.eye(size, dtype=bool), np.zeros((size, size), bool), size, [prices] * size)
    gains = [{(i + k + 1) % size: 50.0 for k in range(n_of_others)} for i in range(size)]
    gains[0] = {1: 50.0, 2: 0.5}
    fits = [NodeFit(np.zeros((2, 2)), own, [], []) for own in gains]
    for fit in fits:
        fit.probabilities = np.where(np.isin(range(size), fit.parents), 1, 1e-9)
    learned, found = with_learned_penalties(limits, fits)
    # The first prior goes on with chance 0.6, as if seen in 15 nodes. Here are 29 more.
    once, twice = (9 + 29 * (n_of_others - 1)) / 44, 9 / (15 + 29 * (n_of_others - 1))
    step = max(np.log((1 - once) / (once * (1 - twice)) * 28 / 2), 2)
    assert np.diff(learned.penalties[0])[1] == pytest.approx(step, abs=1e-3)
    assert found == changed


def test_dozens_of_covariates_beside_a_strong_one():
    """The rate doubles every eight years of age. The other covariates do nothing."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"trajectory": range(400), "age": rng.uniform(30, 90, 400)})
    flags = {f"flag {i}": rng.choice(["no", "yes"], 400) for i in range(20)}
    people = people.assign(**flags, **{f"lab {i}": rng.normal(size=400) for i in range(10)})
    onsets = rng.exponential(20 / 2 ** ((people["age"] - 60) / 8))
    visits = people.merge(pd.DataFrame({"time": range(6)}), how="cross")
    visits["ill"] = (onsets[visits["trajectory"]] <= visits["time"]).astype(int)
    learner = learn(visits, covariates=list(people)[1:])
    assert learner.adjustments_.sort_values("strength")["factor"].iloc[-1] == "age"
    bands = learner.adjustment_levels_.query("factor == 'age'")
    slope = np.polyfit(bands["start"], np.log(bands["rate_ratio"]), 1)[0]
    assert slope == pytest.approx(np.log(2) / 8, rel=0.4)

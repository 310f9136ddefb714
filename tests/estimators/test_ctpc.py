"""The constraint-based learner, and what it shares with the other."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from pgmpy.causal_discovery import ExpertKnowledge
from pgmpy.metrics import SHD
from scipy import stats
from sklearn.base import clone
from sklearn.utils import get_tags

from pgmpy_ctbn import (
    CTPC,
    ContinuousTimeBayesianNetwork,
    PenalizedMLEstimator,
    TabularCIM,
    metrics,
)
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.estimators.independence_tests import least_p_value
from pgmpy_ctbn.example_models import m1, machine
from tests import reference


@given(reference.frames(total_time=10))
def test_the_tests_against_a_count_row_by_row(data):
    node, other, *given_names = reference.variables_of(data)
    states = list(data[node].cat.categories)
    (time, jumps), (all_time, all_jumps) = (
        reference.statistics(data, node, parents)
        for parents in ([*given_names, other], given_names)
    )
    p_values = [1.0]
    for key, state in time:
        own = np.array([jumps[key, state, to] for to in states])
        pooled = np.array([all_jumps[key[:-1], state, to] for to in states])
        if own.any():
            ratio = pooled.sum() / all_time[key[:-1], state] / (own.sum() / time[key, state])
            test = stats.f(own.sum(), pooled.sum())
            p_values.append(2 * min(test.cdf(ratio), test.sf(ratio)))
        elif time[key, state] < all_time[key[:-1], state]:
            share = time[key, state] / all_time[key[:-1], state]
            p_values.append(2 * len(time) * stats.binom.pmf(0, pooled.sum(), share))
        if own.any() and len(states) > 2:
            table = np.array([own, pooled])[:, pooled > 0]
            statistic = stats.chi2_contingency(table, correction=False).statistic
            p_values.append(stats.chi2.sf(statistic, len(states) - 1))
    log = EventLog.from_frame(encode_frame(data))
    assert least_p_value(log, 0, 1, range(2, len(log.space))) == pytest.approx(
        min(p_values), abs=1e-9
    )


@pytest.mark.parametrize("card", [2, 3])
def test_a_parent_that_stops_its_child(card):
    """The gate is shut for a twentieth of the time, in which a hundred jumps fail to come."""
    gate, moves = TabularCIM("gate", 2, [[0, 0.05], [0.95, 0]]), 1 - np.eye(card)
    flow = TabularCIM("flow", card, [moves, 0 * moves], ["gate"], [2])
    model = ContinuousTimeBayesianNetwork.from_cims([gate, flow])
    data = model.simulate(2000, initial_state={"gate": 0}, seed=1)
    assert CTPC().fit(data).causal_graph_.edges["gate", "flow"]["p_value"] < 1e-20


def test_the_chain_is_found_whatever_the_order_of_columns():
    model = m1(10, seed=0)
    data = model.simulate(50, seed=0)
    learner = CTPC().fit(data)
    assert metrics.f1(model, learner.causal_graph_) >= 0.85
    assert set(CTPC().fit(data.iloc[:, ::-1]).causal_graph_.edges) == set(learner.model_.edges)
    assert len(learner.separating_sets_) == 90 - len(learner.model_.edges)
    assert max(p for *_, p in learner.causal_graph_.edges(data="p_value")) <= 0.1


def test_a_parent_that_only_steers_the_jumps():
    left, right = ([[0, a, b], [b, 0, a], [a, b, 0]] for a, b in ((0.9, 0.1), (0.1, 0.9)))
    cims = TabularCIM("a", 2, [[0, 1], [1, 0]]), TabularCIM("b", 3, [left, right], ["a"], [2])
    data = ContinuousTimeBayesianNetwork.from_cims(cims).simulate(300, seed=0)
    assert list(CTPC(data, significance_level=0.01).estimate().edges) == [("a", "b")]


def test_expert_knowledge_holds():
    knowledge = ExpertKnowledge([("X1", "X2")], required_edges=[("X3", "X1")])
    edges = CTPC(expert_knowledge=knowledge).fit(m1(3, seed=0).simulate(50, seed=0)).model_.edges
    assert ("X3", "X1") in edges
    assert ("X1", "X2") not in edges


def test_it_warns_of_what_it_cannot_allow_for():
    data = machine().simulate(300, seed=0)
    with pytest.warns(UserWarning, match="drift with time.*PenalizedMLEstimator adjusts"):
        CTPC().fit(data.assign(time=data["time"] ** 2))


@pytest.mark.parametrize("make", [CTPC, PenalizedMLEstimator])
def test_both_learners_follow_pgmpy_and_scikit_learn(make):
    truth = m1(3, seed=0)
    data = truth.simulate(50, seed=0)
    learner = clone(make(show_progress=False)).fit(data)
    assert get_tags(learner).input_tags.categorical
    assert not get_tags(learner).target_tags.required
    assert isinstance(learner.adjacency_matrix_, pd.DataFrame)
    assert learner.score(data) == learner.model_.log_likelihood(data)
    truth.add_edge("X1", "X3")
    assert learner.score(true_graph=truth) == learner.score(true_graph=truth, metric=SHD()) == 1
    assert learner.score(true_graph=truth, metric="F1") == 0.8
    with pytest.raises(ValueError, match="either trajectories"):
        learner.score()

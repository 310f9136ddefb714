from itertools import combinations, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from pgmpy.causal_discovery import ExpertKnowledge

from benchmarks.misfits import recurrent
from benchmarks.networks import random_tables, snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator, TabularCIM
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.estimators.selection import acyclic
from pgmpy_ctbn.estimators.selection.priors import learn_priors
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.example_models import m1, m2, machine
from tests import reference


def learn(data, **parameters):
    return PenalizedMLEstimator(**{"solver": "newton", "show_progress": False} | parameters).fit(
        data
    )


def every_score(data):
    """For each node, the score of every set of parents, under the prior that all of them give."""
    log = EventLog.from_frame(encode_frame(data))
    nodes, evidence, sums = range(len(log.space)), [], []
    for node in nodes:
        others, weigher = [own for own in nodes if own != node], PlainScorer(log, node)
        sizes = [list(map(frozenset, combinations(others, size))) for size in nodes]
        evidence.append({own: weigher.evidence(own) for sets in sizes for own in sets})
        sums.append(
            np.array([np.logaddexp.reduce([evidence[-1][own] for own in sets]) for sets in sizes])
        )
    priors = learn_priors(np.full(len(nodes), len(nodes) - 1), sums)
    return [
        {s: prior.score(e, len(s)) for s, e in own.items()} for prior, own in zip(priors, evidence)
    ]


@settings(max_examples=6)
@pytest.mark.parametrize(("n_nodes", "tolerance"), [(5, 1e-4), (8, 0.05)], ids=["all", "searched"])
@given(reference.seeds)
def test_probabilities_against_every_parent_set(n_nodes, tolerance, seed):
    data = random_tables(n_nodes, seed, card=2).simulate(60, seed=seed)
    expected = np.zeros((n_nodes, n_nodes))
    for node, scores in enumerate(every_score(data)):
        total = np.logaddexp.reduce(list(scores.values()))
        for parents, score in scores.items():
            expected[list(parents), node] += np.exp(score - total)
    errors = abs(learn(data).edge_probabilities_.to_numpy() - expected)
    assert errors.mean() < tolerance


@pytest.mark.parametrize("most_for_exact", [10, 0], ids=["exact", "moves"])
@pytest.mark.parametrize("seed", range(4))
def test_acyclic_against_every_order(seed, most_for_exact, monkeypatch):
    monkeypatch.setattr(acyclic, "_MOST_FOR_EXACT", most_for_exact)
    data = m2(5, seed).simulate(60, seed=seed)
    scores, learner = every_score(data), learn(data, acyclic=True)

    def best_under(order):
        allowed = {node: set(order[:place]) for place, node in enumerate(order)}
        return sum(max(x for s, x in scores[node].items() if s <= allowed[node]) for node in order)

    assert nx.is_directed_acyclic_graph(learner.causal_graph_)
    columns = learner.adjacency_matrix_.to_numpy().T
    found = sum(own[frozenset(np.flatnonzero(column))] for own, column in zip(scores, columns))
    assert found > max(map(best_under, permutations(range(5)))) - 0.5


def test_acyclic_keeps_what_is_required():
    data = machine().simulate(300, seed=0)
    for edge in (("fan", "heat"), ("heat", "fan")):
        graph = learn(
            data, acyclic=True, expert_knowledge=ExpertKnowledge(required_edges=[edge])
        ).causal_graph_
        assert graph.has_edge(*edge) and not graph.has_edge(*edge[::-1])
    both = ExpertKnowledge(required_edges=[("fan", "heat"), ("heat", "fan")])
    with pytest.raises(ValueError, match="form a cycle"):
        learn(data, acyclic=True, expert_knowledge=both)


@pytest.mark.parametrize("ageing", [False, True])
def test_twins_share_their_probability(ageing):
    truth, data = recurrent(3, n_nodes=5, ageing=ageing)
    parent, node = next(iter(truth.edges))
    shares = learn(data.assign(copy=data[parent], mirror=1 - data[parent])).edge_probabilities_[
        node
    ]
    assert shares[[parent, "copy", "mirror"]].tolist() == pytest.approx([0.38] * 3, abs=0.1)


def test_knowledge_and_adjustment_are_respected():
    truth, data = recurrent(3, n_nodes=5, ageing=True)
    (false, *_), (true, *_) = sorted(nx.non_edges(truth)), sorted(truth.edges)
    knowledge = ExpertKnowledge(required_edges=[false], forbidden_edges=[true])
    told = learn(data, expert_knowledge=knowledge).edge_probabilities_
    assert told.loc[true] == 0 and told.loc[false] < 0.5  # imposing an edge is no evidence
    free = learn(data).edge_probabilities_.stack()
    assert free[list(truth.edges)].min() > 0.9 > 0.2 > free.drop(list(truth.edges)).mean()
    assert learn(data, max_indegree=1).edge_probabilities_.sum().max() <= 1 + 1e-6


def test_fdr_takes_the_most_edges_within_it():
    data, sizes = m2(12, 0).simulate(10, seed=0), []
    for rate in (0.01, 0.2, 0.5):
        learner = learn(data, fdr=rate)
        stated, kept = (
            learner.edge_probabilities_.to_numpy(),
            learner.adjacency_matrix_.to_numpy() == 1,
        )
        assert (1 - stated[kept]).sum() <= rate * kept.sum()
        assert (1 - np.append(stated[kept], stated[~kept].max())).mean() > rate
        assert set(learner.model_.edges) == set(learner.causal_graph_.edges)
        assert sorted(learner.summary()["probability"]) == sorted(stated[kept])
        sizes.append(kept.sum())
    assert sizes[0] < sizes[1] < sizes[2]


def test_snapshots_have_probabilities():
    visits = snapshots_of(m1(3, seed=0).simulate(60, seed=0), 0.05)
    stated = learn(visits, observations="panel").edge_probabilities_
    assert stated.loc["X1", "X2"] > 0.9 > 0.5 > stated.loc["X3", "X1"]


@pytest.mark.parametrize("rule", [{"alpha": 0.1}, {"selection": "bic-gic"}])
def test_rules_without_a_posterior_say_so(rule):
    data = m1(2, seed=0).simulate(20, seed=0)
    with pytest.raises(AttributeError, match="no posterior"):
        _ = learn(data, **rule).edge_probabilities_
    with pytest.raises(ValueError, match="no posterior"):
        learn(data, fdr=0.1, **rule)


def test_a_rule_of_eight_parents_is_found_with_its_rates():
    states = np.array(list(np.ndindex(*[2] * 8)))
    wanted = states[:, :4].any(axis=1) & ~(states[:, 4:6].all(axis=1) | states[:, 6:].all(axis=1))
    inputs = [f"g{i}" for i in range(16)]
    model = ContinuousTimeBayesianNetwork.from_cims(
        [
            TabularCIM(
                "gene", 2, [[[0, 2 * on], [1 - on, 0]] for on in wanted * 1], inputs[:8], [2] * 8
            )
        ]
        + [TabularCIM(name, 2, [[0, 0.3], [0.3, 0]]) for name in inputs]
    )
    fitted = learn(model.simulate(1000, seed=0)).model_.get_cims("gene")
    assert fitted.evidence == inputs[:8]
    np.testing.assert_allclose(fitted.values, model.get_cims("gene").values, rtol=0.2, atol=0.01)


def test_a_variable_with_one_state_is_never_a_parent():
    data = m1(2, seed=0).simulate(20, seed=0).assign(fixed="same")
    assert learn(data).edge_probabilities_.loc["fixed"].tolist() == [0, 0, 0]

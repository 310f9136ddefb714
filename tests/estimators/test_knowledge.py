import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from pgmpy_ctbn import PenalizedMLEstimator
from pgmpy_ctbn.example_models import m1, machine

DATA = machine().simulate(400, seed=0)
EDGE = ("alarm", "load")


def learn(rule, **knowledge):
    learner = PenalizedMLEstimator(expert_knowledge=ExpertKnowledge(**knowledge), solver="newton")
    return learner.set_params(**rule).fit(DATA)


@pytest.mark.parametrize("rule", [{}, {"selection": "bic-gic"}, {"alpha": 0.02}])
def test_every_rule_obeys(rule):
    assert EDGE in learn(rule, required_edges=[EDGE]).causal_graph_.edges
    assert EDGE in learn(rule | {"threshold": 9}, required_edges=[EDGE]).model_.edges
    learner = learn(rule, forbidden_edges=[("heat", "fan")])
    assert ("heat", "fan") not in zip(learner.coef_path_["parent"], learner.coef_path_["node"])
    assert ("heat", "fan") not in learner.causal_graph_.edges
    assert list(learn(rule, search_space=[("heat", "fan")]).model_.edges) == [("heat", "fan")]
    tiers = [["load", "alarm"], ["heat", "fan"]]
    ordered = learn(rule, temporal_order=tiers).causal_graph_
    assert set(ordered.predecessors("alarm")) <= {"load"}
    assert {("heat", "fan"), ("fan", "heat")} <= set(ordered.edges)
    limited = learn(rule | {"max_indegree": 1}).causal_graph_
    assert dict(limited.in_degree)["heat"] == max(dict(limited.in_degree).values()) == 1


@pytest.mark.parametrize("solver", ["cvxpy", "newton", "fista"])
def test_required_edges_are_not_shrunk(solver):
    learner = learn({"alpha": 100.0, "solver": solver}, required_edges=[("heat", "fan")])
    expected = machine().fit(DATA).get_cims("fan").values
    assert learner.model_.get_cims("fan").to_tabular().values == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        ({"forbidden_edges": [("hat", "fan")]}, "'hat' in forbidden_edges. Did you mean 'heat'"),
        ({"required_edges": [("fan", "fan")]}, "self-loop"),
        ({"required_edges": [EDGE], "forbidden_edges": [EDGE]}, "also in forbidden_edges"),
        ({"required_edges": [EDGE], "search_space": [("heat", "fan")]}, "not in search_space"),
        ({"temporal_order": [["load"], ["heat"]]}, "Missing nodes in temporal_order"),
        (
            {"required_edges": [EDGE], "temporal_order": [["load"], ["heat", "fan", "alarm"]]},
            "against temporal_order",
        ),
        ({"required_edges": [EDGE, ("fan", "load")]}, "2 required parents"),
    ],
)
def test_contradictions(knowledge, message):
    with pytest.raises(ValueError, match=message):
        learn({"max_indegree": 1}, **knowledge)


@pytest.mark.parametrize("order", [iter([["X2"], ["X1"]]), [iter(["X2"]), iter(["X1"])]])
def test_a_temporal_order_of_iterators_holds(order):
    data = m1(2, seed=0).simulate(50, seed=0)
    learner = PenalizedMLEstimator(expert_knowledge=ExpertKnowledge(temporal_order=order))
    assert ("X1", "X2") not in learner.fit(data).causal_graph_.edges

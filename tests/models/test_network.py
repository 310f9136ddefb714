import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
from pgmpy_ctbn.example_models import machine


def started_machine():
    """The fan starts on exactly when it is hot. The CPDs list the states in another order."""
    names = {"heat": ["hot", "cool"], "fan": ["on", "off"]}
    start = DiscreteBayesianNetwork([("heat", "fan")])
    start.add_cpds(
        TabularCPD("heat", 2, [[0.8], [0.2]], state_names=names),
        TabularCPD("fan", 2, [[1, 0], [0, 1]], ["heat"], [2], state_names=names),
    )
    model = machine()
    model.initial_distribution = start
    return model


def test_self_loops_are_refused_whole():
    model = ContinuousTimeBayesianNetwork([("a", "b"), ("b", "a")])
    with pytest.raises(ValueError, match="Self loops"):
        model.add_edges_from([("a", "c"), ("c", "c")])
    with pytest.raises(ValueError, match="Self loops"):
        model.add_edge("a", "a")
    assert list(model) == ["a", "b"]


@pytest.mark.parametrize(
    "duplicate", [lambda m: m.copy(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_copies_are_whole_and_apart(duplicate):
    model = started_machine()
    twin = duplicate(model)
    assert twin.simulate(5, seed=0).equals(model.simulate(5, seed=0))
    twin.remove_node("alarm")
    assert twin.check_model()
    assert len(model.get_cims()) == 4


def test_networkx_operations_leave_a_model_that_is_valid_or_says_why_not():
    assert machine().subgraph(["load", "heat", "fan"]).copy().check_model()
    without_fan = machine()
    without_fan.remove_nodes_from(["fan"])
    broken = [
        (without_fan, "CIM of 'heat' has the parents"),
        (machine().subgraph(["heat", "fan"]), "CIM of 'heat' has the parents"),
        (nx.relabel_nodes(machine(), {"fan": "blower"}), "No CIM"),
        (
            nx.relabel_nodes(machine(), {"fan": "blower"}, copy=False),
            "CIM of 'heat' has the parents",
        ),
        (machine().reverse(), "No CIM"),
    ]
    for model, message in broken:
        with pytest.raises(ValueError, match=message):
            model.simulate(1)


def test_cims_must_agree_with_the_graph_and_each_other():
    model = machine()
    with pytest.raises(ValueError, match="'wind', not in the model"):
        model.add_cims(TabularCIM("wind", 2, np.zeros((2, 2))))
    model.add_cims(TabularCIM("alarm", 2, np.zeros((2, 2, 2)), ["heat"], [2]))
    with pytest.raises(ValueError, match=r"gives 'heat' the states \[0, 1\]"):
        model.check_model()


def test_the_initial_distribution_is_followed():
    first = started_machine().simulate(0.01, 4000, seed=0).drop_duplicates("trajectory")
    assert ((first["heat"] == "hot") == (first["fan"] == "on")).all()
    assert (first["heat"] == "hot").mean() == pytest.approx(0.8, abs=0.03)
    assert (first["load"] == "idle").mean() == pytest.approx(1 / 3, abs=0.03)
    np.testing.assert_allclose(machine().initial_distribution.get_cpds("load").values, 1 / 3)


def test_do_holds_a_variable_and_leaves_the_original():
    model = started_machine()
    held = model.do({"heat": "cool"})
    data = held.simulate(20, 5, seed=0)
    assert set(data["heat"]) == {"cool"}
    assert set(data.drop_duplicates("trajectory")["fan"]) == {"off"}
    assert (held.get_parents("heat"), model.get_parents("heat")) == ([], ["load", "fan"])
    assert model.do("heat").simulate(20, seed=0)["heat"].nunique() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": 0}, "duration must be"),
        ({"duration": np.inf}, "duration must be"),
        ({"n_trajectories": 1.5}, "n_trajectories must be"),
        ({"n_trajectories": 10**12}, "the limit is"),
        ({"initial_state": {"fann": "on"}}, "Did you mean 'fan'"),
        ({"initial_state": ["on"]}, "must be a dict"),
        ({"do": {"fan": "fast"}}, "no state 'fast' in do"),
        ({"do": {"fan": "on"}, "initial_state": {"fan": "off"}}, "disagree"),
    ],
)
def test_bad_simulations(arguments, message):
    with pytest.raises(ValueError, match=message):
        machine().simulate(**{"duration": 1} | arguments)


def test_gamma_prior_and_allowed_transitions():
    data = pd.DataFrame({"time": [0, 3, 4], "x": ["a", "b", "b"], "unused": [0.1, 0.2, 0.3]})
    model = ContinuousTimeBayesianNetwork()
    model.add_node("x")
    model.fit(data, prior=(2, 1), allowed_transitions={"x": [("a", "b")]})
    np.testing.assert_array_equal(model.get_cims("x").values, [[[-0.75, 0.75], [0, 0]]])
    assert model.log_likelihood(data.assign(x=["b", "a", "a"])) == -np.inf
    with pytest.raises(ValueError, match=r"from 'a' to 'b' in trajectory 0 between times 0 and 3"):
        model.fit(data, allowed_transitions={"x": [("b", "a")]})


def test_a_refit_keeps_the_models_states():
    data = machine().simulate(50, do={"load": "peak"}, seed=0).astype({"load": str, "heat": str})
    assert machine().fit(data).states == machine().states


def test_get_random_obeys_its_arguments():
    model = ContinuousTimeBayesianNetwork.get_random(8, 1.0, n_states=3, max_indegree=2, seed=0)
    assert model.check_model()
    assert {degree for _, degree in model.in_degree} == {2}
    leaving = -np.diagonal(model.get_cims("X_0").values, axis1=1, axis2=2)
    assert 1 <= leaving.min() < leaving.max() <= 5


def test_a_huge_generator_is_refused():
    with pytest.raises(ValueError, match="the limit is"):
        ContinuousTimeBayesianNetwork.get_random(80, 0.0).to_intensity_matrix()

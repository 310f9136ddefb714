"""pgmpy's and networkx's conventions for graphs."""

import os
import subprocess
import sys
from itertools import combinations, permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pgmpy.base import DAG
from pgmpy.factors import factor_product
from pgmpy.independencies import IndependenceAssertion
from pgmpy.models import DiscreteBayesianNetwork
from scipy import sparse

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, ExactInference, write_graph
from pgmpy_ctbn import ContinuousTimeBayesianNetwork as CTBN
from pgmpy_ctbn.example_models import m1, machine
from pgmpy_ctbn.models.initial import make_cpd
from tests import reference

ADJACENCY = np.array([[0, 2, 0], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize(
    "graph",
    [
        {"ab": ["cd"], "ef": []},
        {"a": {"b": {"weight": 2}}},
        {(0, 0): [(0, 1)]},
        pd.DataFrame(ADJACENCY, list("abc"), list("abc")),
        pd.DataFrame({"source": ["a"], "target": ["b"], "weight": [3]}),
        ADJACENCY,
        np.array([[0, 1], [0, 0]]),
        sparse.csr_array(ADJACENCY),
        nx.path_graph(3),
        nx.DiGraph([("a", "b", {"colour": "red"})], name="known").edges(data=True),
    ],
)
def test_the_constructor_takes_what_networkx_takes(graph):
    assert nx.utils.graphs_equal(CTBN(graph).to_networkx(), nx.DiGraph(graph))


def test_the_constructor_still_takes_edges_in_any_container():
    edges = [(0, 1), (1, 2)]
    for given_edges in (
        np.array(edges),
        iter(edges),
        dict.fromkeys(edges, 1),
        nx.DiGraph(edges).edges,
    ):
        assert list(CTBN(given_edges).edges) == edges


def test_weights_of_edges():
    model = CTBN([("a", "b", 0.1)])
    model.add_edge("b", "c", 0.2)
    model.add_edges_from(ebunch=[("c", "a")], weights=[0.3])
    assert [weight for *_, weight in model.edges(data="weight")] == [0.1, 0.2, 0.3]
    with pytest.raises(ValueError, match="1 edges and 2 weights"):
        model.add_edges_from([("a", "c")], weights=[1, 2])


def test_without_cycles_the_neighbours_are_pgmpys():
    dag = DAG.get_random(8, edge_prob=0.3, seed=0)
    model = CTBN(dag)
    assert (model.get_roots(), model.get_leaves()) == (dag.get_roots(), dag.get_leaves())
    assert nx.utils.edges_equal(model.moralize().edges, dag.moralize().edges)
    for node in dag:
        for method in ("get_children", "get_ancestors", "get_markov_blanket"):
            assert set(getattr(model, method)(node)) == set(getattr(dag, method)(node))


def test_local_independence_is_asymmetric():
    model = CTBN([("a", "b")])
    stated = model.get_independencies()
    assert IndependenceAssertion("a", "b") in stated
    assert IndependenceAssertion("b", "a") not in stated
    assert not model.local_independencies("b").get_assertions()
    with pytest.raises(TypeError, match="assume symmetry"):
        stated.closure()


@settings(max_examples=10)
@given(reference.seeds)
def test_connection_is_d_connection_in_the_unrolled_graph(seed):
    model = CTBN.get_random(4, 0.3, seed=seed)
    links = [*model.edges, *zip(model, model)]
    unrolled = nx.DiGraph(((u, t), (v, t + 1)) for u, v in links for t in range(8))
    for start, end in permutations(model, 2):
        others = set(model) - {start, end}
        for observed in (own for size in range(3) for own in combinations(others, size)):
            past, known = (
                {(u, t) for u in own for t in range(8)} for own in ([start], [end, *observed])
            )
            is_separated = nx.is_d_separator(unrolled, past, {(end, 8)}, known)
            assert model.is_dconnected(start, end, list(observed)) != is_separated


def test_the_initial_distribution_can_be_edited_in_place():
    model = machine()
    model.initial_distribution.add_cpds(make_cpd(np.array([0.1, 0.9]), {"fan": ["off", "on"]}))
    model.initial_distribution.get_cpds("heat").values[:] = [1, 0]
    answer = ExactInference(model.copy()).query(["heat", "fan"], time=0)
    np.testing.assert_allclose(answer.values, [[0.1, 0.9], [0, 0]])


def test_looking_at_the_initial_distribution_sets_nothing():
    model = CTBN([("a", "b")]).get_random_cims(2, seed=0)
    assert len(model.initial_distribution) == 2
    assert model.get_random_cims(3, inplace=True, seed=0).check_model()


@pytest.mark.parametrize("seed", range(3))
def test_removing_a_node_keeps_the_others_initial_distribution(seed):
    start = DiscreteBayesianNetwork.get_random(5, edge_prob=0.6, n_states=2, seed=seed)
    for removed in start:
        model = CTBN(nx.empty_graph(start, nx.DiGraph)).get_random_cims(seed=0)
        model.initial_distribution = start
        model.remove_node(removed)
        expected = factor_product(*(cpd.to_factor() for cpd in start.cpds))
        expected.marginalize([removed])
        assert ExactInference(model).query(list(model), time=0) == expected


def test_a_random_network_with_so_many_edges():
    model = CTBN.get_random(6, n_edges=11, max_indegree=2, seed=0)
    assert (len(model.edges), max(dict(model.in_degree).values())) == (11, 2)


def test_dot_and_gml_keep_attributes_and_names():
    model = CTBN([('a:"1"', "<b>&amp;", {"strength": np.float64(0.5)})])
    model.nodes['a:"1"']["color"], model.graph["rankdir"] = "red", "LR"
    drawn = model.to_graphviz(plot_edge_strength=True)
    assert drawn.get_node('a:"1"').attr["color"] == "red"
    assert (drawn.graph_attr["rankdir"], drawn.get_edge(*model).attr["label"]) == ("LR", "0.500")
    write_graph(model, "graph.gml")
    assert nx.utils.graphs_equal(nx.read_gml("graph.gml"), model.to_networkx())
    model.nodes["<b>&amp;"]["label"] = "mine"
    write_graph(model, "graph.dot")
    assert 'label="mine"' in Path("graph.dot").read_text()
    with pytest.raises(ValueError, match="GML keeps the attribute 'label'"):
        write_graph(model, "graph.gml")


def test_a_seed_repeats_a_subgraphs_simulation_in_another_process():
    code = (
        "from pgmpy_ctbn.example_models import m1\n"
        "print(m1(10, seed=0).get_ancestral_graph('X3').simulate(1, seed=0).to_csv())"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    theirs = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    ours = m1(10, seed=0).get_ancestral_graph("X3").simulate(1, seed=0)
    assert list(ours)[2:] == ["X1", "X2", "X3"]
    assert theirs.split() == ours.to_csv().split()


def test_the_constructor_takes_the_arguments_of_networkx():
    model = ContinuousTimeBayesianNetwork(incoming_graph_data=[("a", "b")], name="pair")
    assert (list(model.edges), model.graph) == ([("a", "b")], {"name": "pair"})

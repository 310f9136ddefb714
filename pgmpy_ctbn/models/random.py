"""Random networks."""

from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import check_count, check_number
from pgmpy_ctbn.data.space import StateSpace, check_states
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.factors.tabular import TabularCIM, check_table_size


def random_cims(
    n_nodes: int,
    edge_prob: float,
    node_names: Sequence[Any] | None,
    n_states: int | Mapping[Any, int],
    n_edges: int | None,
    max_indegree: int | None,
    rng: np.random.Generator,
) -> list[TabularCIM]:
    check_count("n_nodes", n_nodes)
    if check_number("edge_prob", edge_prob) > 1:
        raise ValueError(f"edge_prob must be between 0 and 1, not {edge_prob!r}.")
    if max_indegree is not None:
        check_count("max_indegree", max_indegree, least=0)
    names = [f"X_{i}" for i in range(n_nodes)] if node_names is None else list(node_names)
    if len(names) != n_nodes or len(set(names)) != n_nodes:
        raise ValueError(f"node_names must hold n_nodes={n_nodes} different names, not {names}.")
    space, cims = _space(names, n_states), []
    if n_edges is not None:
        most = min(n_nodes - 1, n_nodes if max_indegree is None else max_indegree)
        if check_count("n_edges", n_edges, least=0) > n_nodes * most:
            raise ValueError(f"n_edges={n_edges} is too many: there is room for {n_nodes * most}.")
        counts = np.bincount(
            rng.choice(np.arange(n_nodes).repeat(most), n_edges, False), minlength=n_nodes
        )
        others = (rng.permutation(np.delete(np.arange(n_nodes), node)) for node in range(n_nodes))
        return [
            random_table(space, i, sorted(shuffled[: counts[i]]), rng)
            for i, shuffled in enumerate(others)
        ]
    for node in range(n_nodes):
        drawn = np.flatnonzero((rng.random(n_nodes) < edge_prob) & (np.arange(n_nodes) != node))
        cims.append(random_table(space, node, sorted(rng.permutation(drawn)[:max_indegree]), rng))
    return cims


def random_cims_for(
    graph: nx.DiGraph, n_states: int | Mapping[Any, int], rng: np.random.Generator
) -> list[TabularCIM]:
    space = _space(list(graph), n_states)
    parents = ([space.position(parent) for parent in graph.predecessors(name)] for name in graph)
    return [random_table(space, node, of_node, rng) for node, of_node in enumerate(parents)]


def random_table(
    space: StateSpace, node: int, parents: Sequence[int], rng: np.random.Generator
) -> TabularCIM:
    """Leaving rates uniform on [1, 5], each split at random among the target states."""
    check_table_size(space.variables[node], space.cards[[node, *parents]].tolist())
    card, n_configurations = space.cards[node], space.cards[list(parents)].prod()
    rates = np.zeros((n_configurations, card, card))
    if card > 1:
        leaving = rng.uniform(1, 5, (n_configurations, card, 1))
        shares = rng.dirichlet(np.ones(card - 1), (n_configurations, card))
        rates[:, ~np.eye(card, dtype=bool)] = (leaving * shares).reshape(n_configurations, -1)
    return table_over(space, node, parents, rates)


def _space(names: list[Any], n_states: int | Mapping[Any, int]) -> StateSpace:
    states = {}
    for name in names:
        card = n_states.get(name) if isinstance(n_states, Mapping) else n_states
        states[name] = check_states(name, range(check_count(f"n_states of {name!r}", card)))
    return StateSpace.from_names(states)

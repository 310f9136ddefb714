"""pgmpy's `ExpertKnowledge`, as two matrices."""

from collections.abc import Collection, Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.space import StateSpace


class Constraints(NamedTuple):
    """Which parents each node may and must have. Both are indexed [node, parent]."""

    allowed: np.ndarray
    required: np.ndarray

    def required_for(self, node: int) -> frozenset[int]:
        return frozenset(self.required[node].nonzero()[0].tolist())

    def n_free(self, node: int) -> int:
        """How many parents a node may take or leave."""
        return int(np.count_nonzero(self.allowed[node] > self.required[node]))


def read_knowledge(
    knowledge: Any, space: StateSpace, max_indegree: int | None, acyclic: bool = False
) -> Constraints:
    allowed = ~np.eye(len(space), dtype=bool)
    if knowledge is None:
        return Constraints(allowed, np.zeros_like(allowed))
    parts = ("required_edges", "forbidden_edges", "search_space", "temporal_order")
    if not all(hasattr(knowledge, part) for part in parts):
        raise TypeError(
            "expert_knowledge must be a pgmpy.causal_discovery.ExpertKnowledge, "
            f"not {type(knowledge).__name__}."
        )
    required, forbidden, searched = (
        _edge_matrix(getattr(knowledge, part), space, part) for part in parts[:3]
    )
    limits = {
        "is a self-loop": allowed,
        "is also in forbidden_edges": ~forbidden,
        "is not in search_space": searched if searched.any() else allowed,
        "goes against temporal_order": _in_temporal_order(_tiers(knowledge), space),
    }
    for reason, permitted in limits.items():
        for node, parent in np.argwhere(required & ~permitted):
            edge = (space.variables[parent], space.variables[node])
            raise ValueError(f"The required edge {edge!r} {reason}. Drop one of the two demands.")
    if max_indegree is not None:
        for node in np.flatnonzero(required.sum(axis=1) > max_indegree):
            raise ValueError(
                f"{space.variables[node]!r} has {required[node].sum()} required parents, but "
                f"max_indegree={max_indegree}. Raise max_indegree, or require fewer edges."
            )
    demanded = nx.DiGraph(np.argwhere(required.T).tolist())
    for cycle in nx.simple_cycles(demanded) if acyclic else ():
        raise ValueError(
            "The required edges form a cycle through "
            f"{listing(space.variables[i] for i in cycle)}. "
            "Drop one of them, or acyclic=True."
        )
    return Constraints(np.logical_and.reduce(list(limits.values())), required)


def knowledge_of(graph: Any, space: StateSpace) -> Any:
    """Knowledge that requires a graph's edges."""
    graph = nx.DiGraph(graph)
    for name in graph:
        space.position(name, " in graph")
    others = dict.fromkeys(("forbidden_edges", "search_space", "temporal_order"), ())
    return SimpleNamespace(required_edges=list(graph.edges), **others)


def _edge_matrix(edges: Iterable[Any] | None, space: StateSpace, part: str) -> np.ndarray:
    matrix = np.zeros((len(space), len(space)), dtype=bool)
    for edge in edges or ():
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise ValueError(f"{edge!r} in {part} is no edge. Give pairs (parent, child).")
        parent, node = (space.position(name, f" in {part}") for name in edge)
        matrix[node, parent] = True
    return matrix


def _tiers(knowledge: Any) -> dict[Any, int]:
    """pgmpy uses up iterators when it numbers the tiers, and later edits only reach the lists."""
    order = knowledge.temporal_order or ()
    if isinstance(order, Collection) and all(isinstance(tier, Collection) for tier in order):
        return {name: number for number, tier in enumerate(order) for name in tier}
    return dict(knowledge.temporal_ordering)


def _in_temporal_order(order: dict[Any, int], space: StateSpace) -> np.ndarray:
    """As in pgmpy: no edge leads to an earlier tier, and the tiers hold every variable."""
    tiers = np.full(len(space), -1)
    for name, number in order.items():
        tiers[space.position(name, " in temporal_order")] = number
    if (tiers >= 0).any() and (tiers < 0).any():
        missing = listing(space.variables[i] for i in np.flatnonzero(tiers < 0))
        raise ValueError(f"Missing nodes in temporal_order: {missing}. Put each in a tier.")
    return tiers[:, None] >= tiers

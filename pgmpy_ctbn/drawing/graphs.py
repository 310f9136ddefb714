"""The graph of a model or a learner, and the part of it that is worth drawing."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from pgmpy_ctbn._checks import check_count, suggestion
from pgmpy_ctbn.drawing.signs import signs_in


def graph_of(source: Any) -> nx.DiGraph:
    if hasattr(source, "estimate") and not hasattr(source, "causal_graph_"):
        raise ValueError("This learner has no graph yet. Call fit first.")
    if not isinstance(graph := getattr(source, "causal_graph_", source), nx.DiGraph):
        raise TypeError(
            f"Pass a networkx.DiGraph, a model or a fitted learner, not {type(source).__name__}."
        )
    return graph


def signed_graph(source: Any) -> nx.DiGraph:
    """A plain copy, in which every edge whose effect is known has a ``sign``."""
    graph, model = nx.DiGraph(graph_of(source)), getattr(source, "model_", source)
    for node in graph:
        unsigned = {u: edge for u, edge in graph.pred[node].items() if "sign" not in edge}
        has_cim = unsigned and hasattr(model, "get_cims") and node in model
        signs = signs_in(cim) if has_cim and (cim := model.get_cims(node)) is not None else {}
        for parent, edge in unsigned.items():
            if parent in signs:
                edge["sign"] = signs[parent]
            elif edge.get("rate_ratio", 1) != 1:
                edge["sign"] = 1 if edge["rate_ratio"] > 1 else -1
    return graph


def size_of(edge: Mapping[str, Any]) -> float:
    """Among instants, a huge ratio may last a moment and explain nothing. So their share counts."""
    return float(abs(edge["share"]) if "share" in edge else edge.get("strength", 0))


def strongest_first(graph: nx.DiGraph) -> list[tuple[Any, Any]]:
    """By size times ``probability``, so that a wild guess does not lead."""

    def rank(edge: tuple[Any, Any]) -> tuple[float, float]:
        known = graph.edges[edge]
        return -size_of(known) * known.get("probability", 1), known.get("p_value", 0)

    return sorted(graph.edges, key=rank)


def cut(graph: nx.DiGraph, max_edges: int | None, around: Any) -> tuple[nx.DiGraph, str]:
    """Some of the edges, and a sentence on what is left out."""
    edges, which = strongest_first(graph), "edges"
    if around is not None:
        if around not in graph:
            raise ValueError(f"around={around!r} is no node. {suggestion(around, list(graph))}")
        edges, which = [edge for edge in edges if around in edge], f"edges into and out of {around}"
    if max_edges is not None and check_count("max_edges", max_edges) < len(edges):
        is_ranked = any(graph.edges[edge].keys() & {"strength", "p_value"} for edge in edges)
        edges, which = edges[:max_edges], f"{'strongest' if is_ranked else 'first'} {which}"
    elif around is None:
        return graph, ""
    part, kept, ends = nx.DiGraph(), set(edges), {around, *(end for e in edges for end in e)}
    part.add_nodes_from(node for node in graph if node in ends)
    part.add_edges_from(edge for edge in graph.edges(data=True) if edge[:2] in kept)
    return part, (
        f"The {len(edges):,} {which}. Left out: {len(graph.edges) - len(edges):,} of "
        f"{len(graph.edges):,} edges, and {len(graph) - len(part):,} of {len(graph):,} variables."
    )

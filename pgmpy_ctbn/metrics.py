"""Compare a learned graph with the true one, edge by directed edge. Cycles are fine.

Every function takes ``(true_graph, estimated_graph)``, each a networkx DiGraph or a model.
"""

from typing import Any

import networkx as nx

from pgmpy_ctbn._checks import listing

__all__ = ["compare", "f1", "fdr", "model_dimension", "power", "shd"]


def power(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> float:
    """The share of true edges that were found (recall). It is 1 if there are none.

    Examples
    --------
    >>> power(nx.DiGraph([(1, 2), (2, 1)]), nx.DiGraph([(1, 2)]))
    0.5
    """
    true, found = _edge_sets(true_graph, estimated_graph)
    return len(true & found) / len(true) if true else 1.0


def fdr(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> float:
    """The false discovery rate: the share of found edges that are false, or 0 if there are none.

    Examples
    --------
    >>> fdr(nx.DiGraph([(1, 2)]), nx.DiGraph([(1, 2), (2, 1)]))
    0.5
    """
    true, found = _edge_sets(true_graph, estimated_graph)
    return len(found - true) / max(len(found), 1)


def f1(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> float:
    """The harmonic mean of power and 1 − FDR. It is 1 if both graphs are empty.

    Examples
    --------
    >>> f1(nx.DiGraph([(1, 2), (2, 3)]), nx.DiGraph([(1, 2), (3, 2)]))
    0.5
    """
    true, found = _edge_sets(true_graph, estimated_graph)
    return 2 * len(true & found) / (len(true) + len(found)) if true or found else 1.0


def shd(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> int:
    """The structural Hamming distance: the fewest edges to add, delete or reverse.

    A reversal counts once, as in pgmpy. A missing two-way link counts twice.

    Examples
    --------
    >>> shd(nx.DiGraph([(1, 2), (2, 3), (3, 2)]), nx.DiGraph([(2, 1), (2, 3)]))
    2
    """
    true, found = _edge_sets(true_graph, estimated_graph)
    false = found - true
    return len(true ^ found) - sum((v, u) in false for u, v in true - found)


def model_dimension(graph: nx.DiGraph) -> int:
    """The number of edges of one graph.

    Examples
    --------
    >>> model_dimension(nx.DiGraph([(1, 2), (2, 1)]))
    2
    """
    return len(_edge_sets(graph, graph)[0])


def compare(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> dict[str, float]:
    """All the metrics at once.

    Examples
    --------
    >>> compare(nx.DiGraph([(1, 2)]), nx.DiGraph([(1, 2)]))
    {'power': 1.0, 'fdr': 0.0, 'f1': 1.0, 'shd': 0, 'model_dimension': 1}
    """
    scores = {m.__name__: m(true_graph, estimated_graph) for m in (power, fdr, f1, shd)}
    return {**scores, "model_dimension": model_dimension(estimated_graph)}


def _edge_sets(true_graph: nx.DiGraph, estimated_graph: nx.DiGraph) -> tuple[set[Any], set[Any]]:
    for graph in (true_graph, estimated_graph):
        if not isinstance(graph, nx.DiGraph):
            raise TypeError(
                f"Pass a networkx.DiGraph, such as an estimator's causal_graph_, "
                f"not {type(graph).__name__}."
            )
    # A graph made from a list of edges lacks its isolated nodes, so a subset is fine.
    only_true, only_found = true_graph.nodes - estimated_graph, estimated_graph.nodes - true_graph
    if only_true and only_found:
        raise ValueError(
            f"Only the true graph has {listing(only_true)}, and only the estimate has "
            f"{listing(only_found)}. Give both graphs the same nodes."
        )
    return set(true_graph.edges()), set(estimated_graph.edges())

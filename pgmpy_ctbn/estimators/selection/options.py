"""The options `acyclic`, `fdr` and `threshold`, for exact times and for snapshots alike."""

from collections.abc import Callable

import numpy as np

from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task, edge_effects

Graph = list[Parents]  # each node's parents


def fit_under_options(
    task: Task,
    best: Graph,
    probabilities: np.ndarray,
    best_dag: Callable[[], tuple[Graph, list[int]]],
    fit_graph: Callable[[Graph], list[NodeFit]],
) -> list[NodeFit]:
    """Go from the `best` graph to the one that the options ask for, and fit that.

    `probabilities` is [node, parent]. `best_dag` also gives an order in which parents come first.
    """
    graph, eligible = best, probabilities
    if task.acyclic:
        graph, order = best_dag()
        eligible = probabilities * may_precede(order)
    if task.fdr is not None:
        graph = _within_fdr(eligible, task.constraints.required, task.fdr, task.max_indegree)
    while True:  # dropping a weak parent changes the strength of the others
        fits = fit_graph(graph)
        strong = [_strong_parents(task, node, fit) for node, fit in enumerate(fits)]
        if strong == graph:
            break
        graph = strong
    for node, fit in enumerate(fits):
        fit.probabilities, fit.required = probabilities[node], task.constraints.required_for(node)
    return fits


def may_precede(order: list[int]) -> np.ndarray:
    """As [node, parent]: whether the parent comes earlier."""
    places = np.argsort(order)
    return np.asarray(places[:, None] > places)


def _within_fdr(
    probabilities: np.ndarray, required: np.ndarray, fdr: float, max_indegree: int
) -> Graph:
    """The most further edges whose mean chance of being false is at most `fdr`."""
    ranks = np.argsort(-probabilities - required, axis=1, kind="stable").argsort(axis=1)
    nodes, parents = np.nonzero((probabilities > 0) & ~required & (ranks < max_indegree))
    # Rounding lets the order of the names, not noise, decide between twins.
    order = np.argsort(-probabilities[nodes, parents].round(9), kind="stable")
    errors = np.cumsum(1 - probabilities[nodes, parents][order]) / np.arange(1, len(order) + 1)
    chosen, kept = required.copy(), order[errors <= fdr]
    chosen[nodes[kept], parents[kept]] = True
    return [frozenset(np.flatnonzero(row).tolist()) for row in chosen]


def _strong_parents(task: Task, node: int, fit: NodeFit) -> Parents:
    effects = edge_effects(fit).items()
    strong = (parent for parent, effect in effects if abs(effect.log_ratio) > task.threshold)
    return task.constraints.required_for(node).union(strong)

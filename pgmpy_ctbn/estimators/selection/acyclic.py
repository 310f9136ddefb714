"""The best graph without cycles: search for an order in which parents come before their children.

Only nodes that lie on a cycle of candidate edges compete, so each such group is ordered by itself:
exactly if it is small, and else by moving one node at a time to its best place.

References
----------
Silander and Myllymäki (2006), A simple approach for finding the globally optimal Bayesian network
structure. Teyssier and Koller (2005), Ordering-based search.
"""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from pgmpy_ctbn.estimators.selection.search import LEAST_GAIN, ParentSearch
from pgmpy_ctbn.estimators.task import Parents

_MOST_FOR_EXACT = 10  # nodes, which have 1,024 subsets
_RUNNER_UP_MARGIN = 5.0  # the parents of sets this close to the best score are candidates too


class _Choices:
    """A node's best parents among those that an order leaves it."""

    def __init__(self, search: ParentSearch, best: Parents) -> None:
        self._search, self._best, self._known = search, best, dict[Parents, Parents]()
        # Without each parent, and without all, so that those who would stand in are candidates.
        known, lost = search.known(), [frozenset[int](), best, *(frozenset([u]) for u in best)]
        self.candidates = best
        for excluded in lost:
            scores = {tried: search.score(tried) for tried in known if tried.isdisjoint(excluded)}
            bar = max(scores.values(), default=0) - _RUNNER_UP_MARGIN
            self.candidates = self.candidates.union(*(one for one in scores if scores[one] > bar))

    def best(self, before: Iterable[int]) -> Parents:
        allowed, search = self.candidates.intersection(before) | self._search.required, self._search
        if self._best <= allowed:
            return self._best
        if allowed not in self._known:
            starts = [
                self._best & allowed,
                *(tried for tried in search.known() if tried <= allowed),
            ]
            additions = [frozenset([parent]) for parent in sorted(allowed)]
            search.scorer.prepare(self.candidates)
            self._known[allowed] = search.climb(max(starts, key=search.score), additions)
        return self._known[allowed]

    def score(self, before: set[int]) -> float:
        return self._search.score(self.best(before)) if self._search.required <= before else -1e12


def best_dag(searches: list[ParentSearch], best: list[Parents]) -> tuple[list[Parents], list[int]]:
    """Each node's parents and the order, given the parents that each would have if it were free."""
    choices = list(map(_Choices, searches, best))
    graph = nx.empty_graph(len(best), nx.DiGraph)
    for node, choice in enumerate(choices):
        graph.add_edges_from((parent, node) for parent in sorted(choice.candidates))
    groups, order = nx.condensation(graph), list[int]()
    for group in nx.topological_sort(groups):
        nodes, before = sorted(groups.nodes[group]["members"]), set(order)
        if len(nodes) <= _MOST_FOR_EXACT:
            order += _exact_order(nodes, before, choices)
        else:
            gains = {node: searches[node].gains(best[node]) for node in nodes}
            first = order_by_gains(gains, searches[0].task.constraints.required)
            order += _improved_order(first, before, choices)
    return [choice.best(order[: order.index(node)]) for node, choice in enumerate(choices)], order


def _exact_order(nodes: list[int], before: set[int], choices: list[_Choices]) -> list[int]:
    """best(S) = max over v in S of best(S − v) + v's score with parents from S − v."""
    best: dict[Parents, tuple[float, list[int]]] = {frozenset(): (0.0, [])}
    for _ in nodes:
        longer: dict[Parents, tuple[float, list[int]]] = {}
        for placed, (total, order) in best.items():
            for node in (other for other in nodes if other not in placed):
                score = total + choices[node].score(before | placed)
                if score > longer.get(placed | {node}, (-float("inf"),))[0] + LEAST_GAIN:
                    longer[placed | {node}] = score, [*order, node]
        best = longer
    return best[frozenset(nodes)][1]


def order_by_gains(gains: dict[int, dict[int, float]], required: np.ndarray) -> list[int]:
    """The order of some nodes that keeps their best edges first, unless they close a cycle."""
    edges = [
        (-np.inf if required[node, parent] else -gain, parent, node)
        for node, by_parent in gains.items()
        for parent, gain in by_parent.items()
        if parent in gains
    ]
    graph = nx.empty_graph(gains, nx.DiGraph)
    for _, parent, node in sorted(edges):
        if not nx.has_path(graph, node, parent):
            graph.add_edge(parent, node)
    return list(nx.lexicographical_topological_sort(graph))


def _improved_order(order: list[int], before: set[int], choices: list[_Choices]) -> list[int]:
    is_better = True
    while is_better:
        is_better = False
        for node in sorted(order):
            others = [other for other in order if other != node]
            gains, placed = [0.0], set(before)  # of each place, against the first
            for other in others:
                gain = 0.0
                if other in choices[node].candidates:
                    gain += choices[node].score(placed | {other}) - choices[node].score(placed)
                if node in choices[other].candidates:
                    gain += choices[other].score(placed) - choices[other].score(placed | {node})
                gains.append(gains[-1] + gain)
                placed.add(other)
            if max(gains) > gains[order.index(node)] + 1e-3:
                others.insert(gains.index(max(gains)), node)
                order, is_better = others, True
    return order

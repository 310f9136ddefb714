"""Choose a record's edges on the quadratic approximation of one fit with all of them.

The whole graph is scored together. Between two visits it is unknown what came first, so an edge
and its reverse can explain the same thing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from pgmpy_ctbn.estimators.records.regression import OFF, RecordRegression
from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.search import LEAST_GAIN
from pgmpy_ctbn.estimators.task import Task

NodeAndParent = tuple[
    int, int
]  # a node and a parent. A count's own is its term for the events so far
EdgeSet = frozenset[NodeAndParent]

CANDIDATE_VARIANCE = 0.8**2  # as in the additive family of any other search
_DECISIVE_GAIN = 20.0  # of an edge, beyond which only its reverse is tried in its place


def edge_variances(regression: RecordRegression, edges: EdgeSet, variance: float) -> np.ndarray:
    """For `RecordRegression.fit`."""
    design, variances = regression.design, np.full(regression.coef.shape, OFF)
    for number, (node, *_) in enumerate(design.transitions):
        for parent in (parent for child, parent in edges if child == node):
            variances[number, design.columns_of[parent]] = variance
    return variances


class EdgeSearch:
    """A graph's score is its log posterior odds. `regression` was fitted with the `candidates`."""

    def __init__(self, regression: RecordRegression, candidates: EdgeSet, task: Task) -> None:
        self._task, self.candidates, design = task, candidates, regression.design
        self.required = EdgeSet(x for x in candidates if task.constraints.required[x])
        self._places: dict[NodeAndParent, list[int]] = {edge: [] for edge in candidates}
        columns, size = dict[int, np.ndarray](), 0
        for number, (node, *_) in enumerate(design.transitions):
            columns[number] = np.empty(0, np.int64)
            for parent in sorted(parent for child, parent in candidates if child == node):
                own = design.columns_of[parent]
                columns[number] = np.append(columns[number], own)
                self._places[node, parent] += range(size, size + len(own))
                size += len(own)
        self._scores = {EdgeSet(): 0.0}
        if size:
            mode = np.concatenate(
                [regression.coef[number, some] for number, some in columns.items()]
            )
            plain = regression.plain_covariance.among(columns)
            # Few clusters give each variance well, and their inverse badly. So each column's
            # information is only scaled down, by how much larger its robust variance is.
            shares = (plain.diagonal() / regression.covariance.among(columns).diagonal()).clip(
                max=1
            )
            prior = np.eye(size) / CANDIDATE_VARIANCE
            of_data = (np.linalg.inv(plain) - prior) * np.sqrt(np.outer(shares, shares))
            self._precision, self._pulls = of_data + prior, (of_data + prior * shares) @ mode

    def score(self, edges: EdgeSet) -> float:
        if edges not in self._scores:
            self._scores[edges] = self._evidence(edges) - self._penalty(edges)
        return self._scores[edges]

    def climb(self, proposed: EdgeSet, allowed: EdgeSet) -> EdgeSet:
        """Add, drop, swap and reverse until no move helps. The `proposed` edges are tried first."""
        best, free = self.required, allowed - self.required
        while True:
            before = best
            for edge in [*sorted(free & proposed), *sorted(free - proposed)]:
                best = self._best(best, [best ^ {edge}])
            for edge in sorted(best & free) if best == before else ():
                best = self._best(best, list(self._swaps(best, edge, free)) if edge in best else [])
            if best == before:
                return best

    def gain(self, edges: EdgeSet, edge: NodeAndParent) -> float:
        """The score that is lost without it."""
        return self.score(edges | {edge}) - self.score(edges - {edge})

    def probabilities(self, best: EdgeSet) -> np.ndarray:
        """As [node, parent], among the graphs that are one move from the best."""
        free, odds_against = (
            self.candidates - self.required,
            np.zeros(self._task.constraints.allowed.shape),
        )
        neighbours = [best ^ {edge} for edge in free]
        neighbours += [other for edge in best & free for other in self._swaps(best, edge, free)]
        for other in neighbours:
            for edge in best ^ other if self._has_room(other) else ():
                odds_against[edge] += np.exp(min(self.score(other) - self.score(best), 0))
        is_edge = np.zeros(odds_against.shape, bool)
        for edge in best:
            is_edge[edge] = True
        chances = np.where(is_edge | self._task.constraints.required, 1, odds_against) / (
            1 + odds_against
        )
        return np.asarray(chances - np.diag(chances.diagonal()))

    def _swaps(self, edges: EdgeSet, edge: NodeAndParent, free: EdgeSet) -> Iterator[EdgeSet]:
        has_rivals = self.gain(edges, edge) < _DECISIVE_GAIN or not self._has_room(edges, 1)
        for other in sorted(free - edges):
            if other == edge[::-1] or (has_rivals and other[0] == edge[0]):
                yield edges - {edge} | {other}

    def _best(self, best: EdgeSet, others: list[EdgeSet]) -> EdgeSet:
        for other in filter(self._has_room, others):
            if self.score(other) > self.score(best) + LEAST_GAIN:
                best = other
        return best

    def _has_room(self, edges: EdgeSet, n_more: int = 0) -> bool:
        indegrees = np.bincount([node for node, parent in edges if node != parent], minlength=1)
        return bool(indegrees.max() + n_more <= self._task.max_indegree)

    def _evidence(self, edges: EdgeSet) -> float:
        """The precision has the prior in it, as the fit had."""
        if not (places := [place for edge in edges for place in self._places[edge]]):
            return 0.0
        root = lapack.dpotrf(self._precision[np.ix_(places, places)], lower=1)[0]
        scaled = lapack.dtrtrs(root, self._pulls[places], lower=1)[0]
        return float(scaled @ scaled / 2 - np.log(root.diagonal() * CANDIDATE_VARIANCE**0.5).sum())

    def _penalty(self, edges: EdgeSet) -> float:
        nodes = [node for node, parent in edges - self.required if node != parent]
        constraints, n_own = self._task.constraints, len(edges - self.required) - len(nodes)
        of_parents = (
            first_prior(constraints.n_free(node)).penalties[nodes.count(node)]
            for node in set(nodes)
        )
        return sum(of_parents) + LEAST_TERM_PENALTY * n_own

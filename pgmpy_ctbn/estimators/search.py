"""Local search for one node's parent set, on an unpenalised score."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pgmpy_ctbn.data.tables import Table, marginalize, tabulate
from pgmpy_ctbn.estimators.evidence import weigh
from pgmpy_ctbn.estimators.task import Task

Parents = frozenset[int]

_GAMMA = 1.35
_LEAST_PRICE = 2.5  # log C(p, k) flattens and then falls, which would invite spurious parents
_LEAST_GAIN = 1e-6  # smaller gains are rounding, and must not decide between twins


class ParentSearch:
    """A set's score is its log Bayes factor, less about γ·log C(candidates, parents)."""

    def __init__(self, task: Task, node: int) -> None:
        self._task, self._node = task, node
        self.required = frozenset(np.flatnonzero(task.constraints.required[node]).tolist())
        self._n_free = int(task.constraints.allowed[node].sum()) - len(self.required)
        self._scores: dict[Parents, float] = {}
        self._tables: list[tuple[list[int], Table]] = []

    def climb(self, parents: Parents, additions: list[Parents]) -> Parents:
        """Add, drop and swap until no move helps. An addition is one candidate or a pair."""
        candidates = sorted(parents.union(*additions))
        self._tables = [(candidates, tabulate(self._task.log, self._node, candidates)[0])]
        while True:
            grown = [parents | addition for addition in additions if addition.isdisjoint(parents)]
            free = sorted(parents - self.required)
            best = self._best(parents, [*(parents - {parent} for parent in free), *grown])
            if best == parents:
                best = self._best(parents, self._swaps(grown, free))
            if best == parents:
                return parents
            parents = best

    def gains(self, parents: Parents) -> dict[int, float]:
        """The score that is lost without each parent."""
        score = self.score(parents)
        return {parent: score - self.score(parents - {parent}) for parent in sorted(parents)}

    def score(self, parents: Parents) -> float:
        if parents not in self._scores:
            cards = self._task.log.space.cards[[self._node, *sorted(parents)]]
            price = sum(
                max(_GAMMA * math.log((self._n_free - k) / (k + 1)), _LEAST_PRICE)
                for k in range(len(parents - self.required))
            )
            self._scores[parents] = weigh(self._table(parents), cards).total - price
        return self._scores[parents]

    def _best(self, best: Parents, others: Iterable[Parents]) -> Parents:
        for other in others:
            fits = len(other) <= self._task.max_indegree
            if fits and self.score(other) > self.score(best) + _LEAST_GAIN:
                best = other
        return best

    def _swaps(self, grown: list[Parents], free: list[int]) -> Iterator[Parents]:
        for larger in grown:
            if len(free) > 1:  # these swaps are all margins of one small table
                self._tables[1:] = [(sorted(larger), self._table(larger))]
            yield from (larger - {parent} for parent in free)

    def _table(self, parents: Parents) -> Table:
        variables, table = next(t for t in reversed(self._tables) if parents.issubset(t[0]))
        kept = np.array([0, *(1 + variables.index(parent) for parent in sorted(parents))])
        return marginalize(table, self._task.log.space.cards[[self._node, *variables]], kept)

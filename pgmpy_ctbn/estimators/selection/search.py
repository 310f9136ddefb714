"""Local search for one node's parent set, on an unpenalised score."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, combinations

import numpy as np

from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.selection.priors import Prior
from pgmpy_ctbn.estimators.selection.weigher import PlainWeigher
from pgmpy_ctbn.estimators.task import Likely, Parents, Shortlist, Task, Weigher

_LEAST_GAIN = 1e-6  # smaller gains are rounding, and must not decide between twins
_HOPELESS = 14.0  # this far below the best, a set counts for nothing under any prior
_CLEAR = 20.0
_SLOPE = 0.4  # of a log Bayes factor against χ²; the prior shrinks it from a half


class ParentSearch:
    """A set's score is its log posterior odds. `evidence` has the sets weighed before."""

    def __init__(
        self,
        task: Task,
        node: int,
        prior: Prior,
        evidence: dict[Parents, Evidence],
        weigher: Weigher | None = None,
    ) -> None:
        self.task, self.node, self.prior, self._evidence = task, node, prior, evidence
        self.required = task.constraints.required_for(node)
        self._scores: dict[Parents, float] = {}
        self.weigher = weigher or PlainWeigher(task.log, node)

    @property
    def candidates(self) -> list[int]:
        """The variables that the node may take or leave."""
        allowed = self.task.constraints.allowed[self.node] & (self.task.log.space.cards > 1)
        return sorted(set(np.flatnonzero(allowed).tolist()) - self.required)

    def climb(self, parents: Parents, additions: list[Parents]) -> Parents:
        """Add, drop and swap until no move helps. An addition is one candidate or a pair."""
        if additions:
            self.weigher.prepare(parents.union(*additions))
        start = parents
        while True:
            grown = [parents | addition for addition in additions if addition.isdisjoint(parents)]
            free = sorted(parents - self.required)
            best = self._best(parents, [*(parents - {parent} for parent in free), *grown])
            if best == parents and not (parents == start and self._is_clear_alone(parents)):
                best = self._best(parents, self._swaps(grown, free))
            if best == parents:
                return parents
            parents = best

    def gains(self, parents: Parents) -> dict[int, float]:
        """The score that is lost without each parent."""
        score = self.score(parents)
        return {parent: score - self.score(parents - {parent}) for parent in sorted(parents)}

    def known(self) -> list[Parents]:
        """The sets that were weighed, and that the node may have."""
        most = self.task.max_indegree
        return [own for own in self._evidence if own >= self.required and len(own) <= most]

    def shortlist(self, chosen: Parents, untried: np.ndarray | None = None) -> Shortlist:
        by_size, free = defaultdict(list), sorted(chosen - self.required)
        for size in set(range(len(free))) - {len(own - self.required) for own in self._evidence}:
            self.score(self.required.union(free[:size]))  # a climb may have started high
        for parents in self._evidence:
            if parents >= self.required:
                by_size[len(parents)].append(parents)
        groups = [by_size[size] for size in sorted(by_size)]
        kept = [self._best(group[0], group) for group in groups]
        kept += [chosen, *(chosen - {parent} for parent in sorted(chosen))]
        factors = np.array([self._evidence[own][:] for group in groups for own in group])
        sums = np.logaddexp.reduceat(factors, [0, *accumulate(map(len, groups[:-1]))])
        floor = -np.inf if self.task.acyclic else self.score(chosen) - _HOPELESS
        likely = {own: self._evidence[own] for own in self.known() if self.score(own) > floor}
        untried = np.full(len(self.task.log.space), -np.inf) if untried is None else untried
        evidence = {own: self.evidence(own) for own in kept}
        return Shortlist(evidence, sums, Likely(likely, chosen, untried))

    def untried(self, chosen: Parents, misfits: np.ndarray) -> np.ndarray:
        """Guess the log Bayes factors of further parents from their χ², as for tried ones."""
        additions = [own - chosen for own in self.known() if own > chosen]
        tried = [min(own) for own in additions if len(own) == 1 and misfits[min(own)] > -np.inf]
        guesses = _SLOPE * misfits
        guesses[list(chosen)] = -np.inf
        if not tried:
            return np.full(len(misfits), -np.inf)
        own = self.evidence(chosen).average(self.prior.weights)
        true = [self._evidence[chosen | {u}].average(self.prior.weights) - own for u in tried]
        offset = sorted(true - guesses[tried])[len(tried) // 2]
        guesses = np.minimum(guesses + offset, max(true))
        guesses[tried] = -np.inf
        return np.asarray(guesses)

    def reconsider(self, chosen: Parents) -> Parents:
        """The best of the sets that were weighed before, less any parents that do not pay."""
        return self.climb(self._best(chosen, self.known()), [])

    def exhaust(self, chosen: Parents) -> Parents:
        """The best of all the sets that the node may have."""
        free = self.candidates
        self.weigher.prepare(self.required.union(free))
        subsets = (own for size in range(len(free) + 1) for own in combinations(free, size))
        return self._best(chosen, map(self.required.union, subsets))

    def family(self, parents: Parents) -> str:
        """The way of acting that suits these parents best."""
        return Evidence._fields[int(np.argmax(self.evidence(parents)))]

    def evidence(self, parents: Parents) -> Evidence:
        if parents not in self._evidence:
            self._evidence[parents] = self.weigher.weigh(parents)
        return self._evidence[parents]

    def score(self, parents: Parents) -> float:
        if (score := self._scores.get(parents)) is None:
            n_free = len(parents - self.required)
            score = self._scores[parents] = self.prior.score(self.evidence(parents), n_free)
        return score

    def _best(self, best: Parents, others: Iterable[Parents]) -> Parents:
        top = self.score(best)
        for other in others:
            if (
                len(other) <= self.task.max_indegree
                and (own := self.score(other)) > top + _LEAST_GAIN
            ):
                best, top = other, own
        return best

    def _is_clear_alone(self, parents: Parents) -> bool:
        """Whether an earlier climb left one clear parent. All its rivals have lost to it then."""
        is_alone = len(parents - self.required) == 1
        return is_alone and self.score(parents) - self.score(self.required) > _CLEAR

    def _swaps(self, grown: list[Parents], free: list[int]) -> Iterator[Parents]:
        for larger in grown:
            if len(free) > 1:  # these swaps are all margins of one small table
                self.weigher.prepare(larger)
            yield from (larger - {parent} for parent in free)

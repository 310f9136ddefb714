"""Search for the parents of a few variables on the exact likelihood of their snapshots.

A structure's score is Laplace's log evidence, less the prices of its parents. Hidden paths tie all
nodes together, so each structure needs a fit of the whole. A quadratic model of the likelihood
therefore ranks the changes, and only those that promise something are fitted.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.snapshots.designs import Choice, Designs
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.newton import Block, Point, Posterior
from pgmpy_ctbn.snapshots.quadratic import Quadratic

Structure = tuple[Choice, ...]
Change = dict[int, Choice]  # the new choices of one or two nodes

_TOLERANCE = 0.01
_ERROR_PRECISION = 1 / 9
_FAMILY_PRICE = np.log(2)  # the best of two or three families stands in for their average
_DRIFT_PRICE = 3.0
_PROMISING, _CLOSE, _DOUBTFUL = 1.0, -1.5, -30.0  # guessed gains


class Limits(NamedTuple):
    """Which parents each node may have, and at what price. The matrices are [node, parent]."""

    allowed: np.ndarray
    required: np.ndarray
    max_indegree: int
    prices: Sequence[Sequence[float]]  # for each node, of each number of free parents

    def of(self, nodes: list[int]) -> "Limits":
        within = np.ix_(nodes, nodes)
        prices = [self.prices[node] for node in nodes]
        return Limits(self.allowed[within], self.required[within], self.max_indegree, prices)


class Fit(NamedTuple):
    structure: Structure
    posterior: Posterior
    top: Point
    converged: bool
    score: float


class Search:
    """Only the `focus` nodes need their close calls settled."""

    def __init__(
        self, likelihood: Likelihood, limits: Limits, focus: set[int], tick: Callable[[], object]
    ) -> None:
        self.likelihood, self._limits, self._focus, self._tick = likelihood, limits, focus, tick
        self._designs = Designs(likelihood)
        self._nuisance = Block.of_nuisance(likelihood, _ERROR_PRECISION)
        self._scores: dict[Structure, float] = {}
        self._drifts = [i for i, own in enumerate(likelihood.factors) if own.kind == "time"]
        self._required = [frozenset(np.flatnonzero(own).tolist()) for own in limits.required]
        self._guesses: list[tuple[float, Change]] = []

    def run(self, parents: Sequence[frozenset[int]]) -> Fit:
        """Add, drop, reverse and swap until no change helps, starting from `parents`."""
        factors = frozenset(range(len(self.likelihood.factors))) - set(self._drifts)
        starts = list(map(frozenset.union, self._required, parents))
        first = (
            Choice(own, self._designs.families(i, own)[-1], factors) for i, own in enumerate(starts)
        )
        self._move_to(self._fit(tuple(first), None))
        while self._improve(self._simple_changes()) or self._improve(self._compound_changes()):
            self._guesses = []
        return self.best

    def weigh_parents(self, node: int) -> tuple[dict[int, float], np.ndarray]:
        """What each parent gains, and each variable's chance to be one, among nearby structures."""
        own, gains = self.best.structure[node].parents, {}
        for parent in sorted(own):
            guess, change = self._guess({node: own - {parent}})
            # A rate near 0 leaves its logarithm vague, so the quadratic can make light of a parent.
            gains[parent] = -(self._gain(change) if guess > _DOUBTFUL else guess)
        rivals = np.zeros(len(self._required))
        for guess, change in self._guesses:
            if node in change:
                known = self._scores.get(self._changed(change), self.best.score + guess)
                odds = np.exp(min(known - self.best.score, 0))
                rivals[list(own ^ change[node].parents)] += odds
        is_parent = np.isin(np.arange(len(rivals)), list(own))
        return gains, np.where(is_parent, 1, rivals) / (1 + rivals)

    def final_fit(self) -> tuple[Fit, Designs]:
        """The best structure under weaker priors."""
        self._designs = Designs(self.likelihood, is_final=True)
        return self._fit(self.best.structure, self._quadratic, _TOLERANCE / 10), self._designs

    def _improve(self, candidates: Iterator[dict[int, frozenset[int]] | Change]) -> bool:
        guesses = sorted(map(self._guess, candidates), key=lambda pair: -round(pair[0], 6))
        self._guesses += guesses
        batch: Change = {}
        for guess, change in guesses:
            if guess > _PROMISING and self._are_apart(batch, change):
                batch |= change
        trials = [batch] * bool(batch) + [
            change for guess, change in guesses if guess > self._bar(change)
        ]
        for change in trials:
            if (structure := self._changed(change)) not in self._scores:
                fit = self._fit(structure, self._quadratic)
                if fit.score > self.best.score + _TOLERANCE:
                    self._move_to(fit)
                    return True
        return False

    def _bar(self, change: Change) -> float:
        """The guessed gain from which a change is worth a fit."""
        old = self.best.structure
        moves_edge = any(change[i].parents != old[i].parents for i in self._focus & change.keys())
        return _CLOSE if moves_edge else _PROMISING

    def _are_apart(self, batch: Change, change: Change) -> bool:
        """Two changes that concern the same pair of variables explain the same thing."""

        def pairs(own: Change) -> set[frozenset[int]]:
            old = self.best.structure
            return {frozenset([i, u]) for i in own for u in own[i].parents ^ old[i].parents}

        return batch.keys().isdisjoint(change) and pairs(batch).isdisjoint(pairs(change))

    def _simple_changes(self) -> Iterator[dict[int, frozenset[int]] | Change]:
        structure = self.best.structure
        for node, choice in enumerate(structure):
            own = choice.parents
            yield from ({node: own | {u}} for u in self._open(node) if self._has_room(own))
            for parent in sorted(own - self._required[node]):
                yield {node: own - {parent}}
                theirs = structure[parent].parents
                if node in self._open(parent) and self._has_room(theirs):
                    yield {node: own - {parent}, parent: theirs | {node}}
            yield from (
                {node: choice._replace(family=f)}
                for f in self._designs.families(node, own)
                if f != choice.family
            )
            yield from ({node: choice._replace(factors=choice.factors ^ {i})} for i in self._drifts)

    def _compound_changes(self) -> Iterator[dict[int, frozenset[int]] | Change]:
        structure = self.best.structure
        for node, (own, *_) in enumerate(structure):
            free, others = sorted(own - self._required[node]), self._open(node)
            if node in self._focus:
                yield from ({node: own - {old} | {new}} for old in free for new in others)
            if self._has_room(own, 2):
                yield from ({node: own.union(pair)} for pair in combinations(others, 2))
            # Of three variables that only depend on each other together, any may be the child.
            for child, other in permutations(free, 2):
                theirs = structure[child].parents | {node, other}
                if theirs <= structure[child].parents.union(self._open(child)) and self._has_room(
                    theirs, 0
                ):
                    yield {node: own - {child, other}, child: theirs}

    def _open(self, node: int) -> list[int]:
        """The variables that a node may yet take as parents."""
        may = self._limits.allowed[node] & (self.likelihood.snapshots.space.cards > 1)
        others = set(np.flatnonzero(may).tolist()) - self.best.structure[node].parents
        return sorted(others) if len(self._designs.rows[node]) else []

    def _has_room(self, parents: frozenset[int], n_more: int = 1) -> bool:
        return len(parents) + n_more <= self._limits.max_indegree

    def _guess(self, candidate: dict[int, frozenset[int]] | Change) -> tuple[float, Change]:
        """The change, in its best families where only parents are given, and what it may gain."""
        old, options = self.best.structure, []
        for node, own in candidate.items():
            families = () if isinstance(own, Choice) else self._designs.families(node, own)
            options.append([Choice(own, f, old[node].factors) for f in families] or [own])  # type: ignore[arg-type,list-item]
        guesses = []
        for choices in product(*options):
            change = dict(zip(candidate, choices))
            blocks = {node: self._designs.block(node, own) for node, own in change.items()}
            price = sum(self._price(i, own) - self._price(i, old[i]) for i, own in change.items())
            guesses.append((self._quadratic.gain(blocks) - price, change))
        return max(guesses, key=lambda pair: pair[0])

    def _gain(self, change: Change) -> float:
        if (structure := self._changed(change)) not in self._scores:
            self._fit(structure, self._quadratic)
        return self._scores[structure] - self.best.score

    def _changed(self, change: Change) -> Structure:
        return tuple(change.get(node, own) for node, own in enumerate(self.best.structure))

    def _price(self, node: int, choice: Choice) -> float:
        price = self._limits.prices[node][len(choice.parents - self._required[node])]
        n_drifts = len(choice.factors.intersection(self._drifts))
        return float(price + _FAMILY_PRICE * bool(choice.parents) + _DRIFT_PRICE * n_drifts)

    def _blocks(self, structure: Structure) -> list[Block]:
        return [*map(self._designs.block, range(len(structure)), structure), *self._nuisance]

    def _fit(
        self, structure: Structure, guide: Quadratic | None, tolerance: float = _TOLERANCE
    ) -> Fit:
        self._tick()
        blocks = self._blocks(structure)
        posterior = Posterior(self.likelihood, blocks)
        start = np.zeros(posterior.bounds[-1]) if guide is None else guide.start(blocks)
        top, converged = posterior.maximise(start, tolerance)
        # Parameters without a prior are those of every structure, and may be at a boundary.
        curvature = posterior.curvature(top) + np.diag(1.0 * (posterior.precision == 0))
        evidence = top.value - np.linalg.slogdet(curvature)[1] / 2
        score = evidence - sum(map(self._price, range(len(structure)), structure))
        self._scores.setdefault(structure, score)
        return Fit(structure, posterior, top, converged, score)

    def _move_to(self, fit: Fit) -> None:
        self.best = fit
        self._quadratic = Quadratic(fit.top, self.likelihood.origin, self._blocks(fit.structure))

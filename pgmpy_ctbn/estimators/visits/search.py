"""Search for the parents of a few variables on the exact likelihood of their snapshots.

A structure's score is Laplace's log evidence, less the penalties of its parents. Hidden paths tie
all nodes together, so each structure needs a fit of the whole. A quadratic model of the likelihood
therefore ranks the changes, and only those that promise something are fitted.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY
from pgmpy_ctbn.estimators.task import Parents
from pgmpy_ctbn.estimators.visits.designs import Choice, Designs
from pgmpy_ctbn.estimators.visits.quadratic import Quadratic
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.posterior import Iterate, ParameterGroup, Posterior, Tick, nuisance_groups

Structure = tuple[Choice, ...]
Change = dict[int, Choice]  # the new choices of one or two nodes

_SCORE_TOLERANCE = 0.01  # far below the differences that decide between structures
_ERROR_PRECISION = 1 / 9  # an sd of 3 on an error's logit only keeps it finite
_FAMILY_PENALTY = np.log(2)  # the best of two or three families stands in for their average
# Guessed gains are off by about 1. So a change is fitted from the first, or from the second if it
# decides an edge of the result. Below the third, the guess needs no fit to confirm it.
_PROMISING_GUESS, _CLOSE_GUESS, _HOPELESS_GUESS = 1.0, -1.5, -30.0


class Limits(NamedTuple):
    """Which parents each node may have, and at what penalty. The matrices are [node, parent]."""

    allowed: np.ndarray
    required: np.ndarray
    max_indegree: int
    penalties: Sequence[Sequence[float]]  # for each node, of each number of free parents

    def of(self, nodes: list[int]) -> "Limits":
        within, penalties = np.ix_(nodes, nodes), [self.penalties[node] for node in nodes]
        return Limits(self.allowed[within], self.required[within], self.max_indegree, penalties)


class StructureFit(NamedTuple):
    structure: Structure
    posterior: Posterior
    top: Iterate
    converged: bool
    score: float


class Search:
    """Only the `focus` nodes need their close calls settled."""

    def __init__(self, likelihood: Likelihood, limits: Limits, focus: set[int], tick: Tick) -> None:
        self.likelihood, self._limits, self._focus, self._tick = likelihood, limits, focus, tick
        self.designs = Designs(likelihood)
        self._nuisance = nuisance_groups(likelihood, _ERROR_PRECISION)
        self._scores: dict[Structure, float] = {}
        self._optional = [i for i, gap in enumerate(likelihood.terms) if gap.term.kind != COVARIATE]
        self._required = [Parents(np.flatnonzero(row).tolist()) for row in limits.required]
        self._guesses: list[tuple[float, Change]] = []

    def run(self, parents: Sequence[Parents]) -> None:
        """Add, drop, reverse and swap until no change helps, starting from `parents`."""
        covariates = frozenset(range(len(self.likelihood.terms))) - set(self._optional)
        starts = enumerate(map(Parents.union, self._required, parents))
        first = (Choice(some, self.designs.families(i, some)[-1], covariates) for i, some in starts)
        self._move_to(self._fit(tuple(first), None))
        while self._improve(self._simple_changes()) or self._improve(self._compound_changes()):
            self._guesses = []

    def judge_parents(self, node: int) -> tuple[dict[int, float], np.ndarray]:
        """What each parent gains, and each variable's chance to be one, among nearby structures."""
        parents, gains = self.best.structure[node].parents, {}
        for parent in sorted(parents):
            guess, change = self._guess_parents({node: parents - {parent}})
            # A rate near 0 leaves its logarithm vague, so the quadratic can make light of a parent.
            gains[parent] = -(self._gain(change) if guess > _HOPELESS_GUESS else guess)
        odds_against = np.zeros(len(self._required))  # of each variable's present role
        for guess, change in self._guesses:
            if node in change:
                known = self._scores.get(self._changed(change), self.best.score + guess)
                odds = np.exp(min(known - self.best.score, 0))
                odds_against[list(parents ^ change[node].parents)] += odds
        is_parent = np.isin(np.arange(len(odds_against)), list(parents))
        return gains, np.where(is_parent, 1, odds_against) / (1 + odds_against)

    def final_fit(self) -> StructureFit:
        """The best structure under weaker priors. It ends the search."""
        self.designs = Designs(self.likelihood, is_final=True)
        return self._fit(self.best.structure, self._quadratic, _SCORE_TOLERANCE / 10)

    def _improve(self, guessed: Iterator[tuple[float, Change]]) -> bool:
        guesses = sorted(guessed, key=lambda pair: -round(pair[0], 6))
        self._guesses += guesses
        batch: Change = {}
        for guess, change in guesses:
            if guess > _PROMISING_GUESS and self._are_apart(batch, change):
                batch |= change
        singly = [change for guess, change in guesses if guess > self._least_guess(change)]
        for change in [batch, *singly] if batch else singly:
            if (structure := self._changed(change)) not in self._scores:
                fit = self._fit(structure, self._quadratic)
                if fit.score > self.best.score + _SCORE_TOLERANCE:
                    self._move_to(fit)
                    return True
        return False

    def _least_guess(self, change: Change) -> float:
        old = self.best.structure
        moves_edge = any(change[i].parents != old[i].parents for i in self._focus & change.keys())
        return _CLOSE_GUESS if moves_edge else _PROMISING_GUESS

    def _are_apart(self, batch: Change, change: Change) -> bool:
        """Two changes that concern the same pair of variables explain the same thing."""

        def pairs(new: Change) -> set[frozenset[int]]:
            old = self.best.structure
            return {frozenset([i, u]) for i in new for u in new[i].parents ^ old[i].parents}

        return batch.keys().isdisjoint(change) and pairs(batch).isdisjoint(pairs(change))

    def _simple_changes(self) -> Iterator[tuple[float, Change]]:
        for node, choice in enumerate(self.best.structure):
            parents = choice.parents
            for other in self._open(node) if self._has_room(parents) else ():
                yield self._guess_parents({node: parents | {other}})
            for parent in sorted(parents - self._required[node]):
                yield self._guess_parents({node: parents - {parent}})
                theirs = self.best.structure[parent].parents
                if node in self._open(parent) and self._has_room(theirs):
                    yield self._guess_parents({node: parents - {parent}, parent: theirs | {node}})
            for family in self.designs.families(node, parents):
                if family != choice.family:
                    yield self._guess({node: choice._replace(family=family)})
            for term in self._optional:
                yield self._guess({node: choice._replace(terms=choice.terms ^ {term})})

    def _compound_changes(self) -> Iterator[tuple[float, Change]]:
        structure = self.best.structure
        for node, (parents, *_) in enumerate(structure):
            free, others = sorted(parents - self._required[node]), self._open(node)
            for old, new in product(free, others) if node in self._focus else ():
                yield self._guess_parents({node: parents - {old} | {new}})
            for pair in combinations(others, 2) if self._has_room(parents, 2) else ():
                yield self._guess_parents({node: parents.union(pair)})
            # Of three variables that only depend on each other together, any may be the child.
            for child, other in permutations(free, 2):
                theirs = structure[child].parents | {node, other}
                is_allowed = theirs <= structure[child].parents.union(self._open(child))
                if is_allowed and self._has_room(theirs, 0):
                    yield self._guess_parents({node: parents - {child, other}, child: theirs})

    def _open(self, node: int) -> list[int]:
        """The variables that a node may yet take as parents."""
        may = self._limits.allowed[node] & (self.likelihood.snapshots.space.cards > 1)
        others = set(np.flatnonzero(may).tolist()) - self.best.structure[node].parents
        return sorted(others) if len(self.designs.rows[node]) else []

    def _has_room(self, parents: Parents, n_more: int = 1) -> bool:
        return len(parents) + n_more <= self._limits.max_indegree

    def _guess_parents(self, new: dict[int, Parents]) -> tuple[float, Change]:
        """The best guess over the families in which these parents could act."""
        old = self.best.structure
        options = [
            [Choice(parents, f, old[node].terms) for f in self.designs.families(node, parents)]
            for node, parents in new.items()
        ]
        guesses = (self._guess(dict(zip(new, choices))) for choices in product(*options))
        return max(guesses, key=lambda pair: pair[0])

    def _guess(self, change: Change) -> tuple[float, Change]:
        old = self.best.structure
        groups = {node: self.designs.group(node, choice) for node, choice in change.items()}
        penalty = sum(self._penalty(i, change[i]) - self._penalty(i, old[i]) for i in change)
        return self._quadratic.gain(groups) - penalty, change

    def _gain(self, change: Change) -> float:
        if (structure := self._changed(change)) not in self._scores:
            self._fit(structure, self._quadratic)
        return self._scores[structure] - self.best.score

    def _changed(self, change: Change) -> Structure:
        return tuple(change.get(node, old) for node, old in enumerate(self.best.structure))

    def _penalty(self, node: int, choice: Choice) -> float:
        of_parents = self._limits.penalties[node][len(choice.parents - self._required[node])]
        of_terms = LEAST_TERM_PENALTY * len(choice.terms.intersection(self._optional))
        return float(of_parents + _FAMILY_PENALTY * bool(choice.parents) + of_terms)

    def _groups(self, structure: Structure) -> list[ParameterGroup]:
        return [*map(self.designs.group, range(len(structure)), structure), *self._nuisance]

    def _fit(
        self, structure: Structure, guide: Quadratic | None, tolerance: float = _SCORE_TOLERANCE
    ) -> StructureFit:
        self._tick()
        groups = self._groups(structure)
        posterior = Posterior(self.likelihood, groups)
        start = np.zeros(posterior.bounds[-1]) if guide is None else guide.start(groups)
        top, converged = posterior.maximise(start, tolerance)
        # Parameters without a prior are those of every structure, and may be at a boundary.
        curvature = posterior.curvature(top) + np.diag(1.0 * (posterior.precision == 0))
        evidence = top.value - np.linalg.slogdet(curvature)[1] / 2
        score = evidence - sum(map(self._penalty, range(len(structure)), structure))
        self._scores.setdefault(structure, score)
        return StructureFit(structure, posterior, top, converged, score)

    def _move_to(self, fit: StructureFit) -> None:
        self.best = fit
        self._quadratic = Quadratic(fit.top, self.likelihood.origin, self._groups(fit.structure))

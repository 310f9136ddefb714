"""Propose pairs of variables that act together, though neither may show alone."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas
from scipy.special import chdtri

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.dummies import Measure
from pgmpy_ctbn.estimators.selection.ranking import anscombe, ranking
from pgmpy_ctbn.estimators.task import Parents
from pgmpy_ctbn.solvers.problem import Transition

MAX_DUMMIES_FOR_PAIRS = 2048  # past this, the products of all pairs outweigh the rest of a fit
# The exact screen costs O(events × dummies) for each transition.
_FEW_DUMMIES, _SOME_DUMMIES, _FEW_STEPS = 40, 256, 200_000
_N_PAIRS = 4  # proposed at a time; the next screen catches what this one misses
_MOST_PRODUCTS = 1e8  # jumps × pairs of one transition; more jumps are thinned


class Pairs:
    """`owners` has the variable of each dummy, or -1 if the node may not take it."""

    def __init__(self, transitions: list[Transition], owners: np.ndarray) -> None:
        self._transitions, self._owners = transitions, owners
        self._dummies = transitions[0].features.dummies

    def is_exact(self, parents: Parents) -> bool:
        """A node without parents is where a pair most likely hides, and is worth more work."""
        size, n_changes = len(self._owners), len(self._transitions[0].log.changes.rows)
        return (
            size <= (_FEW_DUMMIES if parents else _SOME_DUMMIES) or size * n_changes <= _FEW_STEPS
        )

    def best(self, measures: list[Measure], parents: Parents) -> list[Parents]:
        """What the best pairs add to `parents`, whose fit expects the jumps of `measures`."""
        size = len(self._owners)
        if size > MAX_DUMMIES_FOR_PAIRS:
            return []
        is_parent = np.zeros(len(self._transitions[0].log.space) + 1, dtype=bool)
        is_parent[list(parents)] = True
        bar = parents_bar = -np.inf
        if self.is_exact(parents):
            misfit = np.zeros((size, size), dtype=np.float32)
            for jump, measure, seen in zip(self._transitions, measures, self._observed):
                _add_table_misfit(seen, self._dummies.pair_sums(measure), jump.n_jumps, misfit)
        else:
            # What the best of this many pairs gets by chance, or without parents the best few.
            shares = (
                (2 if parents else 2 * _N_PAIRS) / size**2,
                1 / (3 * size * max(len(parents), 1)),
            )
            misfit, (bar, parents_bar) = self._correlation_misfit, chdtri(len(measures), shares)
        found = _best_pairs(
            misfit, self._owners, is_parent[self._owners], bar, parents_bar
        ).tolist()
        return list(dict.fromkeys(frozenset(pair) - parents for pair in found))[:_N_PAIRS]

    @cached_property
    def _observed(self) -> list[np.ndarray]:
        counts = []
        for jumps in (transition.jumps for transition in self._transitions):
            design = self._dummies.values_at(jumps.rows - 1)
            counts.append((design.T * jumps.steps) @ design)
        return counts

    @cached_property
    def _correlation_misfit(self) -> np.ndarray:
        """The χ² of the pairs' correlations at the jumps, against those over all the time.

        That needs no pass over the log for each pair, and so no fit either.
        """
        size = len(self._owners)
        misfit, most = np.zeros((size, size), dtype=np.float32), max(_MOST_PRODUCTS / size**2, 256)
        for jumps in (transition.jumps for transition in self._transitions):
            values = self._dummies.values_at(jumps.rows[:: int(len(jumps.rows) / most) + 1] - 1)
            scores, shrinkage = _standardise(values)
            weight = np.float32(min(jumps.steps.mean(), 1) / len(values))
            correlations = self._dummies.correlations
            products = blas.ssyrk(1.0, scores.T, lower=True).T  # numpy would fill both triangles
            _add_correlation_misfit(products, correlations, shrinkage, weight, misfit)
        return misfit


@compiled
def _add_table_misfit(
    seen: np.ndarray, fitted: np.ndarray, total: float, misfit: np.ndarray
) -> None:
    """Add the χ² of each pair's 2 × 2 table of jumps to the upper triangle of `misfit`."""
    for a in range(len(seen)):
        for b in range(a + 1, len(seen)):
            seen_a, fitted_a = seen[a, a] - seen[a, b], fitted[a, a] - fitted[a, b]
            misfit[a, b] += (
                anscombe(seen[a, b], fitted[a, b])
                + anscombe(seen_a, fitted_a)
                + anscombe(seen[b, b] - seen[a, b], fitted[b, b] - fitted[a, b])
                + anscombe(total - seen[b, b] - seen_a, total - fitted[b, b] - fitted_a)
            )


@compiled
def _standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rare dummies are shrunk, or one coincidence would look decisive. Also √n times that."""
    n_rows, size = values.shape
    means, scales = np.zeros(size, np.float32), np.empty(size, np.float32)
    scores, shrinkage = np.empty(values.shape, np.float32), np.empty(size, np.float32)
    for row in range(n_rows):
        for j in range(size):
            means[j] += values[row, j]
    for j in range(size):
        means[j] /= n_rows
        variance = means[j] * (1 - means[j])
        scales[j] = 1 / np.sqrt(max(variance, np.sqrt(3 / n_rows)))
        shrinkage[j] = np.sqrt(variance * n_rows) * scales[j]
    for row in range(n_rows):
        for j in range(size):
            scores[row, j] = (values[row, j] - means[j]) * scales[j]
    return scores, shrinkage


@compiled
def _add_correlation_misfit(
    products: np.ndarray,
    usual: np.ndarray,
    shrinkage: np.ndarray,
    weight: np.float32,
    misfit: np.ndarray,
) -> None:
    for a in range(len(products)):
        seen, due, shrunk, row = products[a, a:], usual[a, a:], shrinkage[a:], misfit[a, a:]
        factor = shrinkage[a]
        for b in range(len(row)):
            excess = seen[b] - due[b] * factor * shrunk[b]
            row[b] += weight * excess * excess


@compiled
def _best_pairs(
    misfit: np.ndarray, owners: np.ndarray, is_parent: np.ndarray, bar: float, parents_bar: float
) -> np.ndarray:
    """The variables of the best pairs that hold something new, and pass their bar."""
    values, pairs = np.full(64, -np.inf), np.empty((64, 2), np.int64)
    worst, floor = 0, min(bar, parents_bar)
    for a in range(len(owners)):
        row = misfit[a, a:]
        for offset in range(len(row) if owners[a] >= 0 else 0):
            if row[offset] <= floor:
                continue
            b = a + offset
            is_open = owners[a] < owners[b] and not (is_parent[a] and is_parent[b])
            if is_open and row[offset] > (parents_bar if is_parent[a] or is_parent[b] else bar):
                values[worst], pairs[worst, 0], pairs[worst, 1] = row[offset], owners[a], owners[b]
                for position in range(len(values)):
                    worst = position if values[position] < values[worst] else worst
                floor = max(floor, values[worst])
    best = ranking(values, 4 * _N_PAIRS)
    found = np.empty((len(best), 2), np.int64)
    for rank, position in enumerate(best):
        found[rank, 0], found[rank, 1] = pairs[position, 0], pairs[position, 1]
    return found

"""The Poisson regression behind a summed rate's factors, with gamma levels for the subjects.

Each event is shared out among the *components* of the sum: the baseline, which is number 0, and
some windows. A row of the regression is a component in a cell, with n events in the time t:

    μ = t exp(θ[component] + Σ over factors of (basis @ coef)[level]) × the subject's level

The subject's level only multiplies the baseline, and is integrated out. So it varies around the
regression, and cannot absorb a cause that is constant within subjects. What is left is concave:

    maximise  Σ n log μ − Σ (shape + seen) log(shape + due) − Σ over windows μ − Σ coef² / (2 var)

References
----------
Lawless (1987), Regression methods for Poisson process data. Louis (1982), Finding the observed
information matrix when using the EM algorithm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pgmpy_ctbn.rates.cells import distinct_rows
from pgmpy_ctbn.rates.levels import best_shape, log_mean_over_levels, mean_levels
from pgmpy_ctbn.rates.priors import FIRST_SCALE, LevelPrior
from pgmpy_ctbn.rates.terms.term import TermKey
from pgmpy_ctbn.solvers.ascent import LONGEST_STEP

_FLAT_PRECISION = 1e-9  # of a component's log rate, which has no prior
_CONVERGED_DECREMENT = 0.01  # in log-likelihood, where choices turn on differences of 1 or more
_SETTLED_CHANGE = 0.05  # in log evidence, likewise
_STEPS_WITH_UPDATES = 20  # of the shape and the scales, which could go on in small circles
_MOST_STEPS = 60  # a handful is usual
_LEAST_CURVATURE = 1e-9  # on a unit diagonal, for columns that the data cannot tell apart


@dataclass(frozen=True, eq=False)
class Factor:
    """Log ratios basis @ coef, on the baseline or on the whole sum."""

    key: TermKey
    prior: LevelPrior
    levels: np.ndarray  # in each cell of the grid
    is_on_baseline: bool
    coef: np.ndarray
    scale: float = FIRST_SCALE
    gain: float = np.nan  # the log evidence that is lost without it
    is_rough: bool = False  # whether its levels are independent, in place of its term's prior

    @property
    def log_ratios(self) -> np.ndarray:
        return np.asarray(self.prior.basis @ self.coef)


class ComponentRows(NamedTuple):
    """The first rows are the baseline's, with one for each cell."""

    components: np.ndarray
    cells: np.ndarray
    exposure: np.ndarray
    counts: np.ndarray


class SubjectSpread(NamedTuple):
    """How the subjects' levels vary."""

    price: float  # in log-likelihood, which a finite shape must gain; infinite if they cannot vary
    shape: float = np.inf
    gain: float = 0.0

    def updated(self, seen: np.ndarray, due: np.ndarray, n_fitted: float = 1) -> "SubjectSpread":
        if self.price == np.inf:
            return self
        shape, gain = best_shape(seen, due, n_fitted)
        return SubjectSpread(self.price, shape if gain > self.price else np.inf, gain)


class SharedRegression:
    """It starts from the factors as they are, with each component expecting its own events."""

    def __init__(
        self,
        rows: ComponentRows,
        factors: Sequence[Factor],
        subjects: np.ndarray,
        spread: SubjectSpread,
    ) -> None:
        """`subjects` has that of each cell."""
        self.factors, self.spread = list(factors), spread
        is_baseline, n_components = rows.components == 0, int(rows.components.max()) + 1
        # Each factor has one further level, with the ratio 1, for the rows that it does not touch.
        levels = [rows.components]
        for factor in factors:
            is_touched = is_baseline | (not factor.is_on_baseline)
            levels.append(np.where(is_touched, factor.levels[rows.cells], len(factor.prior.basis)))
        n_subjects = int(subjects.max()) + 1
        owners = np.where(is_baseline & (spread.price < np.inf), subjects[rows.cells], n_subjects)
        self._merged_rows, examples = distinct_rows(owners, levels)
        self._exposure = np.bincount(self._merged_rows, rows.exposure)
        self._counts = np.bincount(self._merged_rows, rows.counts)
        self._owners, self._components = owners[examples], rows.components[examples]
        self._n_subjects = n_subjects
        self.seen = self._by_subject(self._counts)

        bases = [np.eye(n_components), *(factor.prior.basis for factor in factors)]
        firsts = np.cumsum([0, *(len(basis) + 1 for basis in bases)])
        self.bounds = np.cumsum([0, *(basis.shape[1] for basis in bases)])  # of their coefficients
        self._basis = np.zeros((firsts[-1], self.bounds[-1]))
        for basis, row, column in zip(bases, firsts, self.bounds):
            self._basis[row : row + len(basis), column : column + basis.shape[1]] = basis
        self._levels = np.array([column[examples] for column in levels]) + firsts[:-1, None]

        self._theta = np.concatenate([np.zeros(n_components), *(each.coef for each in factors)])
        totals = [np.bincount(self._components, column) for column in (self._counts, self._due())]
        self._theta[:n_components] = np.log(totals[0].clip(1e-300) / totals[1].clip(1e-300))
        self.converged, self.evidence = False, -np.inf

    @property
    def due(self) -> np.ndarray:
        """What each subject's baseline expects at the level 1."""
        return self._by_subject(self._due())

    @property
    def baseline_rate(self) -> float:
        return float(np.exp(self._theta[0]))

    def fit(self, updates_scales: bool = True) -> "SharedRegression":
        """By Newton's method, with the subjects' shape and the priors' scales in the same loop."""
        for n_steps in range(_MOST_STEPS):
            due, precisions = self._due(), self._precisions()
            expected = self._at_own_levels(due)
            gradient = (
                self._by_level(self._counts - expected) @ self._basis - precisions * self._theta
            )
            information, by_subject = self._sums_of_squares(expected, self._basis)
            reduced = information + np.diag(precisions) - by_subject.T * self._pulls @ by_subject
            covariance = np.linalg.inv(reduced)
            step = covariance @ gradient
            decrement, previous = gradient @ step, self.evidence
            self.evidence = (
                self._log_posterior(due) + (decrement - np.linalg.slogdet(reduced)[1]) / 2
            )
            length = LONGEST_STEP / max(abs(self._basis @ step).max(), LONGEST_STEP)
            self._theta = self._theta + length * step
            is_settled = (
                n_steps >= _STEPS_WITH_UPDATES or abs(self.evidence - previous) < _SETTLED_CHANGE
            )
            self._update_factors(covariance, updates_scales and length == 1 and not is_settled)
            if is_settled and decrement < _CONVERGED_DECREMENT:
                self.converged = True
                break
            if not is_settled:
                self._update_spread(expected, by_subject, covariance)
        return self

    def covariance_root(self, event_cells: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Of the components' log rates and then the factors' coefficients.

        `shares` is (events, components). The information is that of the rows, less what is missing
        because nobody saw which component caused an event: the variance of its row's design.
        """
        rows, size = self._merged_rows[event_cells], len(self._counts)
        windows, of_baseline, of_windows = slice(1, shares.shape[1]), shares[:, 0], shares[:, 1:]
        varying = self._basis.copy()  # a factor on the whole sum is the same for every component
        for factor, start, stop in zip(self.factors, self.bounds[1:], self.bounds[2:]):
            varying[:, start:stop] *= factor.is_on_baseline
        doubt = np.bincount(rows, of_baseline * (1 - of_baseline), size)
        information, by_subject = self._sums_of_squares(
            self._at_own_levels(self._due()), self._basis
        )
        missing, missing_by_subject = self._sums_of_squares(doubt, varying)
        information, by_subject = information - missing, by_subject - missing_by_subject
        for window, column in enumerate(of_windows.T, start=1):
            rivalry = np.bincount(rows, of_baseline * column, size)
            crossed = self._by_level(rivalry) @ varying
            information[window] += crossed
            information[:, window] += crossed
            by_subject[:, window] += self._by_subject(rivalry)
        information[windows, windows] = of_windows.T @ of_windows

        precisions = self._precisions()
        # No component is less sure than the number of events.
        precisions[: shares.shape[1]] = (
            np.bincount(self._components, self._counts) ** 2 / len(rows) ** 2
        )
        pulls = 1 / (self.spread.shape + self.seen - self._by_subject(doubt))
        reduced = information + np.diag(precisions) - by_subject.T * pulls @ by_subject
        scales = np.sqrt(np.maximum(reduced.diagonal(), precisions.clip(1e-100)))
        sizes, directions = np.linalg.eigh(reduced / scales / scales[:, None])
        return np.asarray(directions / np.sqrt(abs(sizes).clip(_LEAST_CURVATURE)) / scales[:, None])

    @property
    def _pulls(self) -> np.ndarray:
        """1 over the curvature in each subject's log level."""
        return np.asarray(1 / (self.spread.shape + self.seen))

    def _due(self) -> np.ndarray:
        logs = (self._basis @ self._theta)[self._levels].sum(axis=0)
        return np.asarray(self._exposure * np.exp(logs))

    def _at_own_levels(self, due: np.ndarray) -> np.ndarray:
        levels = mean_levels(self.seen, self._by_subject(due), self.spread.shape)
        return np.asarray(due * np.append(levels, 1)[self._owners])

    def _by_subject(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners, by_row, self._n_subjects + 1)[:-1]

    def _by_level(self, by_row: np.ndarray) -> np.ndarray:
        return np.bincount(
            self._levels.ravel(), np.tile(by_row, len(self._levels)), len(self._basis)
        )

    def _sums_of_squares(
        self, weights: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Xᵀ diag(weights) X for the design X of this basis, and each subject's Σ weights X."""
        n_blocks, n_rows = self._levels.shape
        places = self._levels.T.ravel(), np.arange(n_rows + 1) * n_blocks
        weighted = sparse.csr_array((weights.repeat(n_blocks), *places), (n_rows, len(basis)))
        # The subjects are further levels, so that one product gives both sums.
        levels = np.vstack([self._levels, len(basis) + self._owners])
        places = levels.T.ravel(), np.arange(n_rows + 1) * (n_blocks + 1)
        shape = len(basis) + self._n_subjects + 1, n_rows
        sums = sparse.csc_array((np.ones(levels.size), *places), shape) @ weighted @ basis
        return basis.T @ sums[: len(basis)], sums[len(basis) : -1]

    def _precisions(self) -> np.ndarray:
        of_factors = (1 / factor.prior.variances(factor.scale) for factor in self.factors)
        return np.concatenate([np.full(self.bounds[1], _FLAT_PRECISION), *of_factors])

    def _log_posterior(self, due: np.ndarray) -> float:
        shape, precisions = self.spread.shape, self._precisions()
        total = self._by_level(self._counts) @ self._basis @ self._theta
        total += log_mean_over_levels(self.seen, self._by_subject(due), shape).sum()
        total -= due[self._owners == self._n_subjects].sum()
        total += (np.log(precisions) - precisions * self._theta**2).sum() / 2
        return float(total - (self.spread.price if shape < np.inf else 0))

    def _update_factors(self, covariance: np.ndarray, updates_scales: bool) -> None:
        for number, factor in enumerate(self.factors):
            columns = slice(*self.bounds[number + 1 : number + 3])
            coef, block, scale = self._theta[columns], covariance[columns, columns], factor.scale
            # The Bayes factor of Savage and Dickey: prior over posterior density at 0.
            shrinkage = np.log(factor.prior.variances(scale)).sum() - np.linalg.slogdet(block)[1]
            gain = float(coef @ np.linalg.solve(block, coef) - shrinkage) / 2
            if updates_scales:
                scale = factor.prior.rescaled(scale, coef, block.diagonal())
            self.factors[number] = replace(factor, coef=coef, scale=scale, gain=gain)

    def _update_spread(
        self, expected: np.ndarray, by_subject: np.ndarray, covariance: np.ndarray
    ) -> None:
        if self.spread.price == np.inf:
            return
        # The subjects' leverages add up to the number of coefficients that lie between subjects.
        totals = self._by_subject(expected).clip(1e-100)
        squares = (by_subject @ covariance * by_subject).sum(axis=1)
        leverages = squares / totals / (1 + totals / self.spread.shape)
        self.spread = self.spread.updated(self.seen, self.due, leverages.sum())

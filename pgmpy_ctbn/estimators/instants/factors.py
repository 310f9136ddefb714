"""All that multiplies one transition's baseline or its whole sum, beside the lowering windows.

The baseline has each subject's level and the clocks. The whole sum has the covariates, and the
*lasting* ratios of its parents' states.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.instants.grid import Grid
from pgmpy_ctbn.estimators.instants.regression import (
    ComponentRows,
    Factor,
    SharedRegression,
    SubjectSpread,
)
from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY, normal_gains
from pgmpy_ctbn.estimators.selection.rates import WEAK_SD
from pgmpy_ctbn.rates.levels import best_shape, mean_levels
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.rates.terms.drift import Drift
from pgmpy_ctbn.rates.terms.subject import can_differ
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS, Term, TermKey

LASTING = "lasting"  # the kind in the key of a parent's factor, whose name is the parent
MUNDLAK = ("mundlak", None)  # the key of the regressors for the subjects' levels

_TOO_EVEN = 0.3  # of Poisson's variance; chance gives so little once in 300, and drift gives more
# Beside a ratio on the whole sum, a doubtful spread that is left out makes its interval too narrow.
_PRICE_OF_A_SPREAD_BESIDE_RATIOS = 1.0


class Components(NamedTuple):
    """How a sum shares out its events."""

    shares: np.ndarray  # (events, components), of which the baseline is the first
    exposures: list[np.ndarray]  # of each other one, in each stretch or else in all together


@dataclass(frozen=True, eq=False)
class Factors:
    grid: Grid
    event_cells: np.ndarray
    exposure: np.ndarray  # of each cell: the time at risk, times the lowering ratios
    may_differ: bool  # the subjects
    levels: np.ndarray  # of the subjects
    spread: SubjectSpread
    factors: tuple[Factor, ...] = ()
    converged: bool = True
    steady: frozenset[TermKey] = frozenset()  # the drifts that the events are too even for

    @classmethod
    def first(
        cls, grid: Grid, positions: np.ndarray, at_risk: StepFunction, with_subjects: bool
    ) -> "Factors":
        """For the events at these positions. It has the covariates, but is not fitted yet."""
        cells = grid.cells_at(positions)
        counts = np.bincount(grid.subjects[cells], minlength=grid.n_subjects)
        may_differ, levels = with_subjects and can_differ(counts), np.ones(grid.n_subjects)
        flat = cls(grid, cells, grid.over_cells(at_risk), may_differ, levels, SubjectSpread(np.inf))
        flat = replace(flat, steady=frozenset(x.key for x in grid.levels if flat._is_too_even(x)))
        covariates = [term for term in grid.levels if term.kind == COVARIATE]
        return flat._having([flat._of_term(term) for term in covariates])

    @property
    def lasting(self) -> list[int]:
        """The parents that have a ratio for each state."""
        return [factor.key[1] for factor in self.factors if factor.key[0] == LASTING]

    @property
    def has_multipliers(self) -> bool:
        return not all(factor.is_on_baseline for factor in self.factors)

    @cached_property
    def baseline(self) -> np.ndarray:
        """In each cell, up to a constant."""
        return np.asarray(self.levels[self.grid.subjects] * self._product(is_on_baseline=True))

    @cached_property
    def multiplier(self) -> np.ndarray:
        """Of the whole sum, in each cell."""
        return self._product(is_on_baseline=False)

    @cached_property
    def baseline_integral(self) -> float:
        return max(float(self.baseline * self.multiplier @ self.exposure), 1e-300)

    @cached_property
    def baseline_at_events(self) -> np.ndarray:
        """If its integral over the time at risk is 1."""
        return np.asarray(self.baseline[self.event_cells] / self.baseline_integral)

    def exposed_to(self, at_risk: StepFunction) -> "Factors":
        return replace(self, exposure=self.grid.over_cells(at_risk))

    def with_lasting(self, parents: Collection[int], cards: np.ndarray) -> "Factors":
        """With these parents' ratios, in place of the present ones."""
        fitted = {factor.key: factor for factor in self.factors}
        factors = [factor for factor in self.factors if factor.key[0] != LASTING]
        for parent in sorted(parents):
            ones = np.ones(cards[parent])
            prior = LevelPrior(np.diag(ones), ones * WEAK_SD**2 / 2, 0 * ones)
            states = self.grid.states[parent][self.grid.stretches].astype(np.int64)
            key = LASTING, parent
            factors.append(fitted.get(key) or self._centred(key, prior, states, False))
        return self._having(factors)

    def with_mundlak(self, prior: LevelPrior | None) -> "Factors":
        factors = [factor for factor in self.factors if factor.key != MUNDLAK]
        if prior is not None:
            factors.append(self._centred(MUNDLAK, prior, self.grid.subjects, True))
        return self._having(factors)

    def updated(self, components: Components) -> "Factors":
        """Fitted to these shares, with the clocks that the data shows and no others."""
        if not self.has_multipliers:
            return self._roughly_updated(components.shares[:, 0])
        # A ratio on the whole sum needs a joint fit, in which the clocks have their smooth priors.
        current = self._having([factor for factor in self.factors if not factor.is_rough])
        current, tried = current._refitted(components), set[TermKey]()
        while True:
            clocks = [x for x in current.factors if x.is_on_baseline and x.key != MUNDLAK]
            tried.update(factor.key for factor in clocks)
            weakest = min(clocks, key=lambda factor: factor.gain, default=None)
            if weakest and weakest.gain < LEAST_TERM_PENALTY:
                factors = [factor for factor in current.factors if factor is not weakest]
            elif term := current._clearest_term(components.shares[:, 0], tried):
                factors = [*current.factors, self._of_term(term)]
            else:
                return current
            current = current._having(factors)._refitted(components)

    def regression(self, components: Components) -> SharedRegression:
        grid, (shares, exposures) = self.grid, components
        cells, exposure = [np.arange(len(self.exposure))], [self.exposure]
        counts = [np.bincount(self.event_cells, shares[:, 0], len(self.exposure))]
        for of_window, exposed in zip(shares.T[1:], exposures):
            stretches = grid.stretches[self.event_cells].clip(max=len(exposed) - 1)
            cells.append(grid.first_cells[: len(exposed)])
            exposure.append(exposed)
            counts.append(np.bincount(stretches, of_window, len(exposed)))
        numbers = np.arange(len(cells)).repeat(list(map(len, cells)))
        rows = ComponentRows(numbers, *map(np.concatenate, (cells, exposure, counts)))
        return SharedRegression(rows, self.factors, grid.subjects, self.spread)

    def lasting_scores(self, components: Components, candidates: Sequence[int]) -> Iterator[float]:
        """For each candidate, the largest z-score of a ratio in one of its states."""
        grid, (shares, exposures) = self.grid, components
        size, subjects = grid.n_stretches, grid.subjects[grid.first_cells]
        base = np.bincount(grid.stretches, self.baseline * self.multiplier * self.exposure)
        base *= shares[:, 0].sum() / self.baseline_integral
        expected = base + sum(exposures) * self.multiplier[grid.first_cells]
        residuals = np.bincount(grid.stretches[self.event_cells], minlength=size) - expected
        pulls = 1 / (self.spread.shape + np.bincount(subjects, base))
        # What is left of each stretch's information once the subject's level has taken its part.
        left = expected - base * (np.bincount(subjects, base) * pulls)[subjects]
        for candidate in candidates:
            scores = [0.0]
            for state in np.unique(grid.states[candidate]):
                dummy = 1.0 * (grid.states[candidate] == state)
                dummy -= left @ dummy / left.sum()
                variance = expected @ dummy**2 - pulls @ np.bincount(subjects, base * dummy) ** 2
                scores.append(abs(residuals @ dummy) / np.sqrt(max(variance, 1e-9)))
            yield max(scores)

    def state_exposure(self, variable: int) -> np.ndarray:
        """The time at risk in each of its states, up to the last one that occurs."""
        return np.bincount(self.grid.states[variable][self.grid.stretches], self.exposure)

    def _is_too_even(self, term: Term) -> bool:
        """A heartbeat's own past explains all but a few beats, which would pass for drift."""
        if not isinstance(term, Drift):
            return False
        seen = np.bincount(self.grid.levels[term][self.event_cells], minlength=term.n_levels)
        due = np.bincount(self.grid.levels[term], self.exposure, term.n_levels)
        due = due * seen.sum() / due.sum()
        return bool(((seen - due) ** 2 / due.clip(1)).mean() < _TOO_EVEN)

    def _refitted(self, components: Components) -> "Factors":
        fit = self.regression(components).fit()
        levels = mean_levels(fit.seen, fit.due, fit.spread.shape)
        return replace(
            self,
            factors=tuple(fit.factors),
            levels=levels,
            spread=fit.spread,
            converged=fit.converged,
        )

    def _roughly_updated(self, shares: np.ndarray) -> "Factors":
        """The subjects and each clock in turn, with independent gamma levels.

        That has a closed form. It also suits real logs, whose rates change abruptly.
        """
        expected, levels, spread = self.baseline * self.exposure, self.levels, self.spread

        def totals(of_cells: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
            due = np.bincount(of_cells, expected, size) + 1e-100
            return np.bincount(
                of_cells[self.event_cells], shares, size
            ), due * shares.sum() / due.sum()

        if self.may_differ:
            expected /= levels[self.grid.subjects]
            seen, due = totals(self.grid.subjects, self.grid.n_subjects)
            spread = spread.updated(seen, due)
            levels = mean_levels(seen, due, spread.shape)
            expected *= levels[self.grid.subjects]
        before, factors = {factor.key: factor for factor in self.factors}, []
        for term, bands in self.grid.levels.items() if len(shares) >= FEWEST_JUMPS else ():
            if term.key in self.steady:
                continue
            if term.key in before:
                expected /= np.exp(before[term.key].log_ratios)[bands]
            seen, due = totals(bands, term.n_levels)
            shape, gain = best_shape(seen, due)
            if gain > LEAST_TERM_PENALTY:
                ones, logs = np.ones(term.n_levels), np.log(mean_levels(seen, due, shape))
                factor = self._centred(
                    term.key, LevelPrior(np.diag(ones), ones / shape, 0 * ones), bands, True
                )
                factors.append(replace(factor, coef=logs, gain=gain, is_rough=True))
                expected *= np.exp(factors[-1].log_ratios)[bands]
        return replace(self, factors=tuple(factors), levels=levels, spread=spread, converged=True)

    def _having(self, factors: list[Factor]) -> "Factors":
        having = replace(self, factors=tuple(factors))
        price = _PRICE_OF_A_SPREAD_BESIDE_RATIOS if having.has_multipliers else LEAST_TERM_PENALTY
        return replace(
            having, spread=self.spread._replace(price=price if self.may_differ else np.inf)
        )

    def _clearest_term(self, shares: np.ndarray, tried: set[TermKey]) -> Term | None:
        if len(shares) < FEWEST_JUMPS:
            return None
        expected, gains = self.baseline * self.multiplier * self.exposure, {}
        for term, levels in self.grid.levels.items():
            if term.kind != COVARIATE and term.key not in tried | self.steady:
                seen = np.bincount(levels[self.event_cells], shares, term.n_levels)
                due = np.bincount(levels, expected, term.n_levels) + 1e-300
                gains[term] = normal_gains(seen, due[None], term.prior)[0]
        best = max(gains, key=gains.__getitem__, default=None)
        return best if best and gains[best] > LEAST_TERM_PENALTY else None

    def _of_term(self, term: Term) -> Factor:
        return self._centred(term.key, term.prior, self.grid.levels[term], term.kind != COVARIATE)

    def _centred(
        self, key: TermKey, prior: LevelPrior, levels: np.ndarray, is_on_baseline: bool
    ) -> Factor:
        """About its mean at the events, so that it hardly moves with the components' rates."""
        counts = np.bincount(levels[self.event_cells], minlength=len(prior.basis))
        basis = prior.basis - counts @ prior.basis / counts.sum()
        return Factor(
            key, prior._replace(basis=basis), levels, is_on_baseline, np.zeros(basis.shape[1])
        )

    def _product(self, is_on_baseline: bool) -> np.ndarray:
        product = np.ones(len(self.exposure))
        for factor in self.factors:
            if factor.is_on_baseline == is_on_baseline:
                product *= np.exp(factor.log_ratios)[factor.levels]
        return product

"""Each transition's Poisson regression on all conditions and terms, by Newton's method.

Every step also moves effects between the background and the slab, for as long as that raises the
evidence of the quadratic approximation, and updates the scales of the terms' priors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dger

from pgmpy_ctbn.estimators.rows.design import RowDesign
from pgmpy_ctbn.estimators.rows.prior import SLAB_VARIANCE, EffectPrior, Readings
from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY
from pgmpy_ctbn.rates.background import N_COUNTS
from pgmpy_ctbn.rates.kinds import ALWAYS_ON
from pgmpy_ctbn.rates.priors import FIRST_SCALE
from pgmpy_ctbn.rates.terms.term import Term

AT_ONCE = 32  # transitions in a pass: enough to outweigh its fixed cost, in little memory

_OFF = 1e-12  # the prior variance of what a transition does not have
_FLAT = 1e4  # that of the intercept
_COUNT_VARIANCE = 0.5**2  # at the sd, twice the conditions make a rate 1.4 times as high
_LONGEST_STEP = 3.0  # in any level's log ratio; a step that loses is halved anyway
_NEAR, _CONVERGED = 100.0, 0.1  # in Newton's decrement: for updating the priors, and for stopping
_SHORT_WAY = 30.0  # likewise; spread over hundreds of coefficients, it moves each by little
_SHORT_MOVE = 0.7  # of a log ratio; with a curvature that is twice out, the steps go in circles
_STEPS_WITH_UPDATES, _MOST_STEPS = 12, 40  # eight are usual
_LEAST_GAIN = 0.1  # in log odds, of a move into or out of the slab; less could go in circles


class Priors(NamedTuple):
    lasting: EffectPrior = EffectPrior()
    recent: EffectPrior = EffectPrior()
    has_counts: bool = False


class RowFit:
    """`allowed` and `required` mark the variables that may be, and must be, its parents."""

    mode: np.ndarray
    covariance: np.ndarray
    expected: np.ndarray  # jumps in each level

    def __init__(
        self, design: RowDesign, number: int, allowed: np.ndarray, required: np.ndarray
    ) -> None:
        self.design, self.number, self.jump = design, number, design.jumps[number]
        variables = design.columns.variables
        has_recent = [x.is_onset and design.columns.window > 0 for x in design.columns.conditions]
        self.is_free = np.append(allowed[variables], allowed[variables] & has_recent)
        self._is_required = np.append(required[variables], 0 * variables).astype(bool)
        self._may_count = allowed.sum() == len(allowed) - 1  # or they would let in the others
        self.slab_variances = SLAB_VARIANCE * self._is_required  # 0 in the background
        self.scales = dict.fromkeys(design.terms, FIRST_SCALE)  # of the terms that are on
        self.coef = _crude_start(design, number)

    @property
    def in_slab(self) -> np.ndarray:
        return self.slab_variances > 0

    @property
    def seen(self) -> np.ndarray:
        """The jumps in each level."""
        return self.design.seen[:, self.number]

    def start_in_slab(self, parents: list[int]) -> None:
        lasting = np.flatnonzero(np.isin(self.design.columns.variables, parents))
        self.slab_variances[lasting] = SLAB_VARIANCE * self.is_free[lasting]

    def start_from(self, other: "RowFit") -> None:
        """The same transition's fit, on a design whose terms may differ."""
        size = self.design.intercept + 1
        self.coef[:] = 0.0
        self.coef[:size], self.slab_variances = other.mode[:size], other.slab_variances.copy()
        earlier = {term.key: term for term in other.scales}
        for term in (term for term in self.scales if term.key in earlier):
            coef = other.mode[other.design.term_shapes[earlier[term.key]]]
            # The first shapes of a prior mean the same for any bands.
            shapes = self.coef[self.design.term_shapes[term]]
            shapes[: len(coef)], self.scales[term] = (
                coef[: len(shapes)],
                other.scales[earlier[term.key]],
            )

    def restart(self, priors: Priors) -> None:
        """From where it is."""
        self.priors, self.converged, self._n_steps = priors, False, 0
        self._accepted: tuple[np.ndarray, float] | None = None  # a point and its log-likelihood
        self._curvature: tuple[np.ndarray, np.ndarray] | None = None  # a point and its information
        self.coef = self.coef * (self._variances() > _OFF)

    @property
    def is_running(self) -> bool:
        return not self.converged and self._n_steps < _MOST_STEPS

    @property
    def needs_curvature(self) -> bool:
        """It is ten times as dear as the gradient, and hardly changes over a short way."""
        if self._curvature is None:
            return True
        point, information = self._curvature
        way = self.coef - point
        furthest = abs(self.design.to_levels(way)).max()
        return bool(way @ information @ way > _SHORT_WAY or furthest > _SHORT_MOVE)

    def step(self, sums: np.ndarray) -> None:
        """`sums` are the jumps that `coef` expects: by level, or by pair if it needs those."""
        design, self._n_steps = self.design, self._n_steps + 1
        observed, expected = design.to_coefficients(self.seen), sums
        if sums.ndim == 2:
            expected = sums.diagonal()
        correction = self.seen[design.whole] / expected[design.whole]
        self.coef[design.intercept] += np.log(correction)
        log_likelihood = float(observed @ self.coef)  # the expected jumps are now a constant
        if self._accepted and self._is_worse(log_likelihood, *self._accepted):
            self.coef, self._curvature = (self.coef + self._accepted[0]) / 2, None
            return
        self._accepted, self.expected = (self.coef, log_likelihood), expected * correction
        if sums.ndim == 2:
            information = design.to_coefficients(design.to_coefficients(sums).T) * correction
            self._curvature = self.coef, information
        assert self._curvature
        information = self._curvature[1]
        pulls = observed - design.to_coefficients(self.expected) + information @ self.coef
        self._solve(information, pulls)
        step = self.mode - self.coef
        if step @ information @ step < _NEAR and self._n_steps <= _STEPS_WITH_UPDATES:
            self._choose_slab()
            if self._update_terms():
                self._solve(information, pulls)
            step = self.mode - self.coef
        self.converged = step @ information @ step < _CONVERGED
        longest = abs(design.to_levels(step)).max()
        self.coef = self.coef + step * _LONGEST_STEP / max(longest, _LONGEST_STEP)

    def readings(self) -> Readings:
        """Of the effects. One that is not free reads nothing."""
        size = self.design.n_effects
        precisions = 1 / self.covariance.diagonal()[:size]
        of_data = (precisions - 1 / self.effect_variances()).clip(0)
        return Readings(self.mode[:size] * precisions * self.is_free, of_data * self.is_free)

    def log_odds(self) -> np.ndarray:
        """Of each effect's being in the slab."""
        lasting, recent = self._halves()
        odds = np.append(self.priors.lasting.log_odds(lasting), self.priors.recent.log_odds(recent))
        return np.where(self.is_free, odds, -np.inf)

    @property
    def evidence(self) -> float:
        """By Laplace, up to a constant of the data."""
        assert self._accepted
        coef, log_likelihood = self._accepted
        variances, shares = self._variances(), self._by_effect("share")
        coef = coef * (variances > _OFF)  # the last step may have turned a faint term off
        of_slab = np.log(np.where(self.in_slab, shares, 1 - shares))[self.is_free].sum()
        occam = np.linalg.slogdet(self.covariance)[1] - np.log(variances).sum()
        return float(log_likelihood + of_slab + (occam - (coef**2 / variances).sum()) / 2)

    def gain(self, term: Term) -> float:
        """Its log Bayes factor, by Savage and Dickey: prior over posterior density at 0."""
        shapes, variances = self.design.term_shapes[term], term.prior.variances(self.scales[term])
        coef, covariance = self.mode[shapes], self.covariance[shapes, shapes]
        shrinkage = np.log(variances).sum() - np.linalg.slogdet(covariance)[1]
        return float(coef @ np.linalg.solve(covariance, coef) - shrinkage) / 2

    def _halves(self) -> list[Readings]:
        """Those of the lasting effects, and of the recent ones."""
        return [Readings(*half) for half in np.split(np.array(self.readings()), 2, axis=1)]

    def _is_worse(self, log_likelihood: float, before: np.ndarray, its_own: float) -> bool:
        loss_of_prior = ((self.coef**2 - before**2) / self._variances()).sum() / 2
        return bool(log_likelihood - loss_of_prior < its_own - _CONVERGED)

    def _solve(self, information: np.ndarray, pulls: np.ndarray) -> None:
        root, failed = lapack.dpotrf(information + np.diag(1 / self._variances()), lower=1)
        if failed:
            raise np.linalg.LinAlgError("The fit broke down. Pass max_indegree, and report this.")
        lower = lapack.dpotri(root, lower=1)[0]
        self.covariance = lower + np.tril(lower, -1).T
        self.mode = self.covariance @ pulls

    def _choose_slab(self) -> None:
        """The best move at a time, since two effects can stand in for each other."""
        for _ in range(self.design.n_effects):
            gains = np.where(self.in_slab, -1, 1) * self.log_odds()
            gains[self._is_required | ~self.is_free] = -np.inf
            if gains[best := int(gains.argmax())] < _LEAST_GAIN:
                break
            self._set_variance(best, 0.0 if self.in_slab[best] else SLAB_VARIANCE)
        suited = np.concatenate([*map(EffectPrior.slab_variances, self.priors[:2], self._halves())])
        is_misplaced = self.in_slab & ~self._is_required & (suited != self.slab_variances)
        for effect in np.flatnonzero(is_misplaced).tolist():
            self._set_variance(effect, suited[effect])

    def _set_variance(self, effect: int, variance: float) -> None:
        """By Sherman and Morrison's update, for a change in one prior precision."""
        before, self.slab_variances[effect] = self.effect_variances()[effect], variance
        change, column = 1 / self.effect_variances()[effect] - 1 / before, self.covariance[effect]
        scaled = column * change / (1 + change * column[effect])
        self.mode = self.mode - scaled * self.mode[effect]
        self.covariance = dger(-1.0, scaled, column.copy(), a=self.covariance.T, overwrite_a=1).T

    def _update_terms(self) -> bool:
        """Return whether any prior has changed by much. The weakest term may go off."""
        before, variances = dict(self.scales), self.covariance.diagonal()
        gains = {term: self.gain(term) for term in before if term.kind not in ALWAYS_ON}
        for term, scale in before.items():
            shapes = self.design.term_shapes[term]
            self.scales[term] = term.prior.rescaled(scale, self.mode[shapes], variances[shapes])
        has_moved = any(not 1 / 2 < self.scales[term] / before[term] < 2 for term in before)
        if not has_moved:
            self.scales = before
        if not has_moved and min(gains.values(), default=np.inf) < LEAST_TERM_PENALTY:
            del self.scales[min(gains, key=gains.__getitem__)]
            return True
        return has_moved

    def _by_effect(self, field: str) -> np.ndarray:
        values = [getattr(prior, field) for prior in (self.priors.lasting, self.priors.recent)]
        return np.repeat(values, len(self.is_free) // 2)

    def effect_variances(self) -> np.ndarray:
        variances = np.where(self.in_slab, self.slab_variances, self._by_effect("width") ** 2)
        return np.where(self.is_free, variances, _OFF)

    def _variances(self) -> np.ndarray:
        design = self.design
        variances = np.full(design.n_coefficients, _OFF)
        variances[: design.n_effects] = self.effect_variances()
        if self.priors.has_counts and self._may_count:
            variances[design.n_effects : design.n_effects + N_COUNTS] = _COUNT_VARIANCE
        variances[design.intercept] = _FLAT
        for term, scale in self.scales.items():
            variances[design.term_shapes[term]] = term.prior.variances(scale)
        return variances


def _crude_start(design: RowDesign, number: int) -> np.ndarray:
    """The crude rates of the term that matters most, such as age. That spares a few steps."""
    seen, exposure = design.seen[:, number], design.exposure[:, number]
    due = exposure * seen[design.whole] / exposure[design.whole]
    logs, coef = np.log((seen + 0.5) / (due + 0.5)), np.zeros(design.n_coefficients)
    gains = {term: seen[levels] @ logs[levels] for term, levels in design.term_levels.items()}
    if gains:
        term = max(gains, key=gains.__getitem__)
        levels, basis = design.term_levels[term], term.prior.basis
        weights = seen[levels] + 0.5
        basis = basis - weights @ basis / weights.sum()
        information = basis.T * weights @ basis + np.diag(1 / term.prior.variances(1.0))
        coef[design.term_shapes[term]] = np.linalg.solve(
            information, weights * logs[levels] @ basis
        )
    return coef


def fit_together(fits: Sequence[RowFit], priors: Priors) -> None:
    """Some transitions of one design share each pass over the data."""
    for fit in fits:
        fit.restart(priors)
    while running := [fit for fit in fits if fit.is_running]:
        design = running[0].design
        dear = [fit for fit in running if fit.needs_curvature]
        cheap = [fit for fit in running if fit not in dear]
        for by_pair, some in ((True, dear), (False, cheap)):
            if some:
                logs = design.to_levels(np.transpose([fit.coef for fit in some]))
                sums = design.switches.by_pair if by_pair else design.switches.by_level
                for fit, of_fit in zip(
                    some, sums(logs, design.blocks[:, [x.number for x in some]])
                ):
                    fit.step(of_fit)

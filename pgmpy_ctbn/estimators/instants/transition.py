"""One transition's summed rate while it is fitted: its windows' weights, and its factors.

Given the factors, the weights maximise a concave likelihood. Given each event's shares, the factors
are a Poisson regression. The two are fitted in turn.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn.estimators.instants.factors import Components, Factors
from pgmpy_ctbn.estimators.instants.workspace import Workspace
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.summed import sum_of_windows, weight_at_risk
from pgmpy_ctbn.rates.terms.subject import mundlak_prior
from pgmpy_ctbn.solvers.mixture import Mixture, SumBlock, fit_mixture

LEAST_EVENTS = 1e-3  # of a component that must stay in a fit; a logarithm needs more than 0

_BASELINE_STEP = 0.1  # events whose log baselines are this close are merged, for speed
_NEGLIGIBLE_EVENTS = 0.01  # a window that explains fewer is dropped
_SETTLED_LOG_RATIO = 0.01  # of the multipliers, from one turn to the next
_MOST_TURNS = 30  # of the weights and the factors; two are usual
_STALE_LOG_RATIO = 0.1  # multipliers that moved less leave the integrals good enough to screen by


class Lowering(NamedTuple):
    """A window that multiplies the rate."""

    column: int
    log_ratio: float
    error: float
    gain: float  # in log-likelihood, less the price of a window
    prevented: float  # events


class SummedTransition:
    """Columns are numbered as in `Columns`. A copy can be fitted further without touching it."""

    def __init__(self, work: Workspace, jump: tuple[int, int, int]) -> None:
        self.work, self.jump, self.events = work, jump, work.stream.jumps(*jump)
        self.weights: dict[int, float] = {}  # the events that each chosen column explains
        self.background = float(len(self.events))  # and those of the baseline
        self.lowering: list[Lowering] = []
        self.troubles: set[str] = set()
        self._at_risk = weight_at_risk(work.stream, *jump[:2], [])
        positions, with_subjects = work.stream.positions[self.events], "subject" in work.kinds
        self.factors = Factors.first(work.grid, positions, self._at_risk, with_subjects)
        # Each window's integral under `weight`. Where it is rough, `arrange` mends it.
        self.integrals = work.columns.exposures(*jump[:2]).clip(1e-300)
        self.is_at_risk = self.integrals > 1e-300
        self.weight, self._is_rough = self._at_risk, np.zeros(len(self.integrals), bool)
        self._screened_multiplier = self.factors.multiplier

    def move_to(self, work: Any) -> None:
        """With None, it can come back from a worker without the data."""
        self.work, self.factors = work, replace(self.factors, grid=work and work.grid)
        vars(self).pop("all_values", None)

    def lower_by(self, lowering: list[Lowering]) -> None:
        windows, before = self.work.columns.windows, self.factors.exposure.sum()
        log_ratios = [(windows[found.column], found.log_ratio) for found in lowering]
        self.lowering = lowering
        self._at_risk = weight_at_risk(self.work.stream, *self.jump[:2], log_ratios)
        self.factors = self.factors.exposed_to(self._at_risk)
        self.integrals = self.integrals * (self.factors.exposure.sum() / before)
        self._reweigh()

    def set_lasting(self, parents: Collection[int]) -> None:
        """Where subjects differ, a parent that changes is judged within them."""
        work, factors, mundlak = self.work, self.factors, None
        if factors.spread.shape < np.inf and any(len(work.log.jumps_of(u).rows) for u in parents):
            mundlak = mundlak_prior(work.timeline, work.log, sorted(parents))
        self.factors = factors.with_lasting(parents, work.log.space.cards).with_mundlak(mundlak)
        self._reweigh()

    def refit(self, kept: list[int], keeps_all: bool = False) -> None:
        """These columns' weights and then the factors, until the multipliers have settled."""
        for _ in range(_MOST_TURNS):
            self.arrange(kept)
            self.adopt(kept, self.mixture(kept).weights, keeps_all)
            if self.update_factors() < _SETTLED_LOG_RATIO:
                return

    def update_factors(self) -> float:
        """Return how far the multipliers' logarithms moved, at the events."""
        before = self.factors
        self.factors = before.updated(self.lumped())
        if not self.factors.has_multipliers:
            return 0.0
        self._reweigh()
        return float(np.log(self.factors.multiplier / before.multiplier)[before.event_cells].std())

    def arrange(self, offered: list[int], baseline_step: float = _BASELINE_STEP) -> None:
        """Merge the events that are alike in these columns, for `block` and `mixture`."""
        self.mend_integrals(offered)
        self.offered = {column: 1 + place for place, column in enumerate(offered)}
        base, values = self.factors.baseline_at_events, self.values(offered)
        codes = np.random.default_rng(0).integers(1, 2**40, len(offered))
        steps = np.round(np.log(base / base.max()) / baseline_step).astype(np.int64)
        groups = pd.factorize(steps + np.einsum("c,ce->e", codes, values))[0]
        self._counts, examples = 1.0 * np.bincount(groups), np.empty(groups.max() + 1, np.int64)
        examples[groups] = np.arange(len(groups))
        scaled = values[:, examples] / self.integrals[offered, None]
        self._design = np.vstack([np.bincount(groups, base) / self._counts, scaled])

    def mend_integrals(self, columns: Collection[int]) -> None:
        rough = [column for column in columns if self._is_rough[column]]
        if rough:
            self.integrals, self._is_rough = self.integrals.copy(), self._is_rough.copy()
            self.integrals[rough] = self.work.columns.integrals(self.weight, rough).clip(1e-300)
            self._is_rough[rough] = False

    def block(self, kept: list[int]) -> SumBlock:
        """The baseline, and then some of the columns that were arranged."""
        start = [self.weights.get(column, 1.0) for column in kept]
        rows = [0, *(self.offered[column] for column in kept)]
        background = len(self.events) - sum(start)
        return SumBlock(self._design[rows].T, self._counts, np.array([background, *start]))

    def mixture(self, kept: list[int]) -> Mixture:
        return fit_mixture(*self.block(kept))

    def adopt(self, kept: list[int], weights: np.ndarray, keeps_all: bool = False) -> None:
        """`weights` are those of the baseline and of these columns."""
        self.background, *others = weights.clip(LEAST_EVENTS).tolist()
        pairs = zip(kept, others)
        self.weights = {c: w for c, w in pairs if keeps_all or w > _NEGLIGIBLE_EVENTS}

    def values(self, columns: list[int]) -> np.ndarray:
        """As (columns, events)."""
        return np.asarray(self.all_values[np.array(columns, np.int64)])

    @cached_property
    def all_values(self) -> np.ndarray:
        return self.work.columns.values.take(self.events, axis=1)

    @property
    def heights(self) -> np.ndarray:
        """What each chosen window adds to the sum."""
        return np.asarray(np.array([*self.weights.values()]) / self.integrals[[*self.weights]])

    def sums_at_events(self) -> np.ndarray:
        base = self.background * self.factors.baseline_at_events
        return np.asarray(base + self.heights @ self.values([*self.weights]))

    def lumped(self, by_stretch: bool = False) -> Components:
        """The baseline, and all windows as one. Only multipliers need to know where those lie."""
        shares = self.background * self.factors.baseline_at_events / self.sums_at_events()
        if not (self.weights and (by_stretch or self.factors.has_multipliers)):
            return Components(shares[:, None], [])
        exposure = self._over_stretches([*self.weights], self.heights)
        return Components(np.column_stack([shares, 1 - shares]), [exposure])

    def components(self) -> Components:
        """The baseline, and each chosen window."""
        base = self.background * self.factors.baseline_at_events
        sums = np.column_stack([base, self.values([*self.weights]).T * self.heights])
        exposures = [np.ones(1)] * len(self.weights)
        if self.factors.has_multipliers:
            exposures = [self._over_stretches([column], np.ones(1)) for column in self.weights]
        return Components(sums / sums.sum(axis=1, keepdims=True), exposures)

    def whole_rate(self) -> StepFunction:
        factors = self.factors
        base = self.work.grid.function(
            factors.baseline * self.background / factors.baseline_integral
        )
        total = self._sum_of([*self.weights], self.heights).combined(base, np.add)
        return total.combined(self.weight, np.multiply)

    def _sum_of(self, columns: list[int], heights: np.ndarray) -> StepFunction:
        windows = [self.work.columns.windows[column] for column in columns]
        return sum_of_windows(self.work.stream, list(zip(windows, heights.tolist())))

    def _over_stretches(self, columns: list[int], heights: np.ndarray) -> np.ndarray:
        total = self._sum_of(columns, heights).combined(self._at_risk, np.multiply)
        return self.work.grid.over_stretches(total)

    def _reweigh(self) -> None:
        """After a change in the lowering ratios or in the multipliers."""
        multiplier, self.weight = self.factors.multiplier, self._at_risk
        if self.factors.has_multipliers:
            self.weight = self._at_risk.combined(self.work.grid.function(multiplier), np.multiply)
        self._is_rough = np.ones(len(self.integrals), bool)
        if abs(np.log(multiplier / self._screened_multiplier)).max() > _STALE_LOG_RATIO:
            self._screened_multiplier = multiplier
            self.mend_integrals(np.flatnonzero(self.is_at_risk).tolist())
        self.mend_integrals([*self.weights])

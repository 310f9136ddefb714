"""One transition's summed rate: which windows it needs, and what any set of parents is worth.

Windows that the residuals favour are added together, and those that do not pay their price are then
dropped one by one. Those that are left stand for their variables in the search for parents.
"""

from collections.abc import Iterable
from copy import copy

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pgmpy_ctbn.estimators.summed.baseline import Baseline
from pgmpy_ctbn.estimators.summed.columns import Columns
from pgmpy_ctbn.estimators.summed.lowering import Lowering, lowering_windows, quiet_windows
from pgmpy_ctbn.estimators.task import Parents, SummedFit
from pgmpy_ctbn.rates.part import Curve
from pgmpy_ctbn.rates.summed import SummedRate, sum_of_windows, weight_at_risk
from pgmpy_ctbn.solvers.mixture import Mixture, fit_mixture

_N_ROUNDS = 4  # of adding windows; each can add one for every variable
_PROMISING_Z = 1.5  # low, as the score overlooks that a window may take another's place
_MOST_ADDED = 16  # in one round, which bounds the size of a fit
_BASELINE_STEP = 0.1  # events whose log baselines are this close are merged, for speed


class SummedTransition:
    """Columns are numbered as in `Columns`. The baseline comes before them in every fit."""

    def __init__(
        self,
        columns: Columns,
        jump: tuple[int, int, int],
        events: np.ndarray,
        baseline: Baseline,
        allowed: np.ndarray,
    ) -> None:
        """`allowed` marks the variables that may act, and should include the node itself."""
        self._columns, self._jump, self._events, self._baseline = columns, jump, events, baseline
        self.price = max(np.log(len(events)) / 2, 2.0)  # of a window, as in BIC
        self._exposures = columns.exposures(*jump[:2]).clip(1e-300)
        is_baseline = [
            (w.variable, w.length, w.is_near) == (jump[0], np.inf, False) for w in columns.windows
        ]
        self._usable = (
            allowed[columns.variables] & (self._exposures > 1e-300) & np.logical_not(is_baseline)
        )
        self._values = columns.values[:, events].astype(np.float32)
        self._weights: dict[int, float] = {}  # the events that each chosen column explains
        self._lower_by([])
        self._time_at_risk = float(self._baseline.exposures.sum())
        self._choose_windows()
        if self._add_lowering():
            self._choose_windows()
        self.guesses = self._best_by_variable(self._scores())
        del self._values  # which is large, and of no more use

    @property
    def variables(self) -> set[int]:
        """Those that act."""
        chosen = [*self._weights, *(found.column for found in self._lowering)]
        return set(self._columns.variables[chosen].tolist())

    def offer(self, guessed: Iterable[int]) -> None:
        """Get ready to score the variables that act, and these others with their best window."""
        self._arrange([*self._weights, *(self.guesses[variable][1] for variable in guessed)])
        self._scored: dict[tuple[int, ...], float] = {}

    def score(self, parents: Parents) -> float:
        """The log-likelihood, less the prices of the windows."""
        kept, lowering = self._of(parents)
        if (key := tuple(kept)) not in self._scored:
            self._scored[key] = self._fit(kept).log_likelihood - self.price * len(kept)
        return self._scored[key] + sum(found.gain for found in lowering)

    def fit(self, parents: Parents) -> SummedFit:
        kept, lowering = self._of(parents)
        if lowering != self._lowering:
            (other := copy(self))._lower_by(lowering)
            other._arrange(kept)
            return other.fit(parents)
        mixture, baseline, windows = self._fit(kept), self._baseline, self._columns.windows
        integrals = np.append(baseline.total, self._integrals[kept])
        # No weight is less sure than the number of events.
        information = mixture.information + np.eye(len(integrals)) / len(self._events) ** 2
        root = np.linalg.cholesky(np.linalg.inv(information)) / integrals[:, None]
        lowered, logs, errors, _, prevented = np.reshape(lowering, (-1, 5)).T
        chosen = [windows[c] for c in kept] + [
            windows[int(c)]._replace(lowers=True) for c in lowered
        ]
        curve = Curve(
            np.append(mixture.weights / integrals, logs), block_diag(root, np.diag(errors))
        )
        rate = SummedRate(*self._jump, tuple(chosen), curve, baseline.shapes[0], baseline.clocks)
        explained = np.append(mixture.weights[1:], -prevented)
        return SummedFit(rate, explained, len(self._events), self._time_at_risk, mixture.converged)

    def _of(self, parents: Parents) -> tuple[list[int], list[Lowering]]:
        family, owners = parents | {self._jump[0]}, self._columns.variables
        kept = [column for column in self._offered if owners[column] in family]
        return kept, [found for found in self._lowering if owners[found.column] in family]

    def _lower_by(self, lowering: list[Lowering]) -> None:
        """The integrals are then rough, until `_arrange` needs them."""
        self._lowering, columns = lowering, self._columns
        terms = [(columns.windows[found.column], found.log_ratio) for found in lowering]
        self._weight = weight_at_risk(columns.stream, *self._jump[:2], terms)
        self._baseline = self._baseline.exposed(self._weight)
        share = self._baseline.exposures.sum() / self._time_at_risk if lowering else 1.0
        self._integrals = self._exposures * share
        self._is_rough = np.full(len(columns.windows), bool(lowering))

    def _arrange(self, offered: list[int]) -> None:
        """Merge the events that are alike in these columns."""
        rough = [column for column in offered if self._is_rough[column]]
        self._integrals[rough] = self._columns.integrals(self._weight, rough).clip(1e-300)
        self._is_rough[rough] = False
        self._offered, base = {c: 1 + i for i, c in enumerate(offered)}, self._baseline.column
        values = self._columns.values[np.ix_(np.array(offered, np.int64), self._events)]
        codes = np.random.default_rng(0).integers(1, 2**40, len(offered))
        steps = np.round(np.log(base / base.max()) / _BASELINE_STEP).astype(np.int64)
        groups = pd.factorize(steps + np.einsum("c,ce->e", codes, values))[0]
        self._counts, examples = 1.0 * np.bincount(groups), np.empty(groups.max() + 1, np.int64)
        examples[groups] = np.arange(len(groups))
        scaled = values[:, examples] / self._integrals[offered, None]
        self._design = np.vstack([np.bincount(groups, base) / self._counts, scaled])

    def _fit(self, kept: list[int]) -> Mixture:
        start = [self._weights.get(column, 1.0) for column in kept]
        rows, background = (
            [0, *map(self._offered.__getitem__, kept)],
            len(self._events) - sum(start),
        )
        return fit_mixture(self._design[rows].T, self._counts, np.array([background, *start]))

    def _adopt(self, kept: list[int], fit: Mixture) -> None:
        self._weights = {c: w for c, w in zip(kept, fit.weights[1:].tolist()) if w > 0.01}
        self._background = max(float(fit.weights[0]), 1e-3)

    def _excess(self) -> np.ndarray:
        """The sum at each event, without the baseline."""
        kept, weights = list(self._weights), np.array([*self._weights.values()])
        return np.asarray(weights / self._integrals[kept] @ self._values[kept])

    def _refit(self, kept: list[int]) -> None:
        self._arrange(kept)
        self._adopt(kept, self._fit(kept))
        base = self._background * self._baseline.column
        self._baseline = self._baseline.updated(base / (base + self._excess()))

    def _scores(self) -> np.ndarray:
        """The z-score of adding each window."""
        rates = self._background * self._baseline.column + self._excess()
        unit = np.median(rates)  # which keeps the squares within single precision
        inverse = (unit / rates).astype(np.float32)
        squares = np.einsum("ce,ce,e->c", self._values, self._values, inverse**2)
        scores = (self._values @ inverse - self._integrals * unit) / np.sqrt(squares + 1e-30)
        scores[list(self._weights)] = -np.inf
        return np.where(self._usable & (squares > 0), scores, -np.inf)

    def _best_by_variable(self, scores: np.ndarray) -> dict[int, tuple[float, int]]:
        rising = [c for c in np.argsort(scores, kind="stable").tolist() if scores[c] > -np.inf]
        return {int(self._columns.variables[c]): (float(scores[c]), c) for c in rising}

    def _choose_windows(self) -> None:
        self._refit(list(self._weights))
        for _ in range(_N_ROUNDS):
            scores, best = self._scores(), list[tuple[float, int]]()
            for side in (self._columns.is_near, ~self._columns.is_near):
                best += self._best_by_variable(np.where(side, scores, -np.inf)).values()
            if not (added := [c for z, c in sorted(best)[-_MOST_ADDED:] if z > _PROMISING_Z]):
                break
            self._refit([*self._weights, *added])
        self._prune()

    def _prune(self) -> None:
        """Wald's statistic orders the windows, and refits decide the close calls."""
        kept, needed = list(self._weights), set[int]()
        self._arrange(kept)
        fit = self._fit(kept)
        while True:
            self._adopt(kept, fit)
            variances = np.linalg.pinv(fit.information, hermitian=True).diagonal()
            walds = dict(zip(kept, fit.weights[1:] ** 2 / variances[1:].clip(1e-12) / 2))
            if not (doubtful := [c for c in kept if walds[c] < self.price and c not in needed]):
                return self._refit(kept)
            weakest = min(doubtful, key=walds.__getitem__)
            fewer = [column for column in self._weights if column != weakest]
            if (smaller := self._fit(fewer)).log_likelihood > fit.log_likelihood - self.price:
                kept, fit = fewer, smaller
            else:
                needed.add(weakest)

    def _add_lowering(self) -> bool:
        """The clearest window at a time, as others may only stand in for it."""
        columns = self._columns
        candidates = np.flatnonzero(self._usable & ~columns.is_near)
        candidates = quiet_windows(columns, candidates, self._events, self._weight)
        while len(candidates):
            terms = [(columns.windows[c], w / self._integrals[c]) for c, w in self._weights.items()]
            total = sum_of_windows(columns.stream, terms)
            total = total.combined(self._baseline.function(self._background), np.add)
            rate = total.combined(self._weight, np.multiply)
            if not (found := lowering_windows(columns, candidates, self._events, rate, self.price)):
                break
            self._lower_by([*self._lowering, found[0]])
            self._refit(list(self._weights))
            suspects = columns.variables[[other.column for other in found[1:]]]
            candidates = candidates[np.isin(columns.variables[candidates], suspects)]
        return bool(self._lowering)

"""A hidden cause that is constant within a subject, such as frailty.

The level is normal with variance 1, and its mean is linear in the states at entry. It takes the
nodes of Gauss-Hermite quadrature as its values.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.rates.hidden.cause import Activity, Filtered, HiddenCause, Smoothed

_N_STATES = 7  # they reach 3.75 standard deviations, and each multiplies the work of a forecast
_VALUES, _WEIGHTS = hermite_e.hermegauss(_N_STATES)


@dataclass(frozen=True, eq=False)
class Level(HiddenCause):
    kind = "level"
    values = _VALUES
    entry_effects: np.ndarray  # on the mean, for each slot
    usual_effect: float  # their mean sum, which is taken off

    @property
    def generator(self) -> np.ndarray:
        return np.zeros((_N_STATES, _N_STATES))

    @property
    def parameters(self) -> np.ndarray:
        return self.entry_effects

    def with_parameters(self, parameters: np.ndarray) -> "Level":
        return Level(parameters, self.usual_effect)

    def centred(self, activity: Activity) -> "Level":
        """With the mean 0 among these subjects."""
        return Level(self.entry_effects, float((activity.entry_states @ self.entry_effects).mean()))

    def filter(self, activity: Activity, log_ratios: np.ndarray) -> Filtered:
        expected, of_jumps = activity.given_states(log_ratios)
        chances = np.empty((3, *expected.shape))
        _filter_rows(self._at_entry(activity), activity.n_rows, expected, of_jumps, chances)
        return Filtered(at_start=chances[0], at_end=chances[1], mean=chances[2], expected=expected)

    def smooth(self, activity: Activity, log_ratios: np.ndarray) -> Smoothed:
        """The gradient is that of a cause which is kept `centred`."""
        expected, of_jumps = activity.given_states(log_ratios)
        prior, totals = self._at_entry(activity), of_jumps - expected
        if len(totals) > len(prior):
            totals = np.add.reduceat(totals, activity.first_rows)
        posterior, log_likelihoods = _normalised(np.log(prior) + totals)
        surprises = (posterior - prior) @ _VALUES
        gradient = (surprises - surprises.mean()) @ activity.entry_states
        by_row = posterior.repeat(activity.n_rows, axis=0)
        return Smoothed(log_likelihoods.sum(), by_row, by_row, gradient)

    def advance(
        self, chances: np.ndarray, expected: np.ndarray, lengths: np.ndarray | None = None
    ) -> np.ndarray:
        return _normalised(np.log(chances + 1e-300) - expected)[0]

    def _at_entry(self, activity: Activity) -> np.ndarray:
        means = activity.entry_states @ self.entry_effects - self.usual_effect
        return _normalised(np.log(_WEIGHTS) + np.outer(means, _VALUES))[0] + 1e-300


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row as chances, and the log of its sum."""
    logs = np.ascontiguousarray(logs.T)  # numpy reduces a short last axis slowly
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    sums = weights.sum(axis=0)
    return (weights / sums).T, top + np.log(sums)


@compiled
def _filter_rows(
    at_entry: np.ndarray,
    n_rows: np.ndarray,
    expected: np.ndarray,
    of_jumps: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Fill in those at each row's start, at its end, and their mean by Boole's rule."""
    n_states, row = at_entry.shape[1], 0
    now, decays = np.empty(n_states), np.empty(n_states)
    for subject in range(len(n_rows)):
        for state in range(n_states):
            now[state] = at_entry[subject, state]
        for _ in range(n_rows[subject]):
            least = np.inf
            for state in range(n_states):
                least = min(least, expected[row, state])
            for state in range(n_states):
                decays[state] = np.exp((least - expected[row, state]) / 4)
                chances[2, row, state] = 0.0
            for quarter, weight in enumerate((7.0, 32.0, 12.0, 32.0, 7.0)):
                total = 0.0
                for state in range(n_states):
                    now[state] = now[state] * (decays[state] if quarter else 1.0) + 1e-300
                    total += now[state]
                for state in range(n_states):
                    now[state] /= total
                    chances[2, row, state] += now[state] * weight / 90
                    chances[min(quarter, 1), row, state] = now[state]
            for state in range(n_states):
                if of_jumps[row, state]:
                    now[state] *= np.exp(of_jumps[row, state])
            row += 1

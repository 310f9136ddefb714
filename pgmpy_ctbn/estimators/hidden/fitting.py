"""Fit one hidden cause by its marginal likelihood, given what the rest of the model expects.

    log_ratios[j, k] = shift[j] + loading[j] × value[k]

The gradient is that of the complete likelihood, averaged over the smoothed chances (Fisher's
identity). Quasi-Newton steps on it are much quicker than EM, since most of a cause is unknown.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pgmpy_ctbn.rates.hidden.cause import Activity, HiddenCause
from pgmpy_ctbn.rates.hidden.level import Level
from pgmpy_ctbn.rates.hidden.switch import Switch

_LOADING_SD = {"level": 0.8, "switch": 2.0}  # a standard deviation doubles a rate; "on" may be ×50
_ENTRY_SD = 0.5  # of the level's mean, for one state at entry
_LEAST_GAIN = 0.02  # of a step, in log-likelihood: later ones no longer move the estimate
_LEAST_SHARE = 1e-3  # of the cause's whole gain, likewise; a strong cause creeps on for long
_MOST_STEPS = 60  # where there is a cause, 10 to 30 reach it
_MOST_LOG_RATIO = 12.0  # of a shift or a loading's effect; it keeps trial steps finite
# A switch is off or on for at least a row, and at most for ten times the data.
_FEWEST_ROWS_A_STAY, _FEWEST_SWITCHES = 1.0, 0.1
_FIRST_STAYS = 3 * 4.0 ** np.arange(5)  # in rows: the lengths of "on" that a new switch tries


class FittedCause(NamedTuple):
    cause: HiddenCause
    shifts: np.ndarray
    loadings: np.ndarray
    gain: float = 0.0  # in log-likelihood, less the priors' penalties

    @property
    def log_ratios(self) -> np.ndarray:
        return np.asarray(self.shifts[:, None] + np.outer(self.loadings, self.cause.values))


def first_level(activity: Activity, pattern: np.ndarray) -> FittedCause:
    """A start at which the strongest loading is 1/2, and the expected jumps stay as they are."""
    level = Level(np.zeros(activity.entry_states.shape[1]), 0.0)
    return FittedCause(level, -(pattern**2) / 8, pattern / 2)


def first_switch(activity: Activity, pattern: np.ndarray) -> FittedCause:
    """The best of some starts at which it is on a fifth of the time, with ratios of up to 4."""
    loadings, shares = np.log(4) * pattern, np.array([0.8, 0.2])
    shifts = -np.log(np.exp(np.outer(loadings, Switch.values)) @ shares)
    stays = _FIRST_STAYS * activity.lengths.mean()
    starts = [FittedCause(Switch(shares[::-1] / stay), shifts, loadings) for stay in stays]
    return max(starts, key=lambda x: x.cause.smooth(activity, x.log_ratios).log_likelihood)


def fit_cause(start: FittedCause, activity: Activity) -> FittedCause:
    cause, size = start.cause, len(start.loadings)
    if isinstance(cause, Level):
        activity = activity.by_subject()
    counts, values = activity.jumps.sum(axis=0), cause.values
    low, high, precision, information = _limits(cause, activity)
    reach = _MOST_LOG_RATIO / np.repeat([1, abs(values).max()], size)
    precisions = np.concatenate([np.repeat([0, _LOADING_SD[cause.kind] ** -2], size), precision])
    # In these units, all parameters are about equally well determined.
    units = (np.concatenate([counts, counts / 3, information]) + precisions + 1) ** -0.5
    without = activity.expected.sum(dtype=float)

    def unpacked(theta: np.ndarray) -> FittedCause:
        changed = cause.with_parameters(theta[2 * size :])
        changed = changed.centred(activity) if isinstance(changed, Level) else changed
        return FittedCause(changed, theta[:size], theta[size : 2 * size])

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        fitted = unpacked(theta := scaled * units)
        smoothed = fitted.cause.smooth(activity, logs := fitted.log_ratios)
        due = activity.expected.T @ smoothed.mean.astype(activity.expected.dtype) * np.exp(logs)
        residuals = activity.jumps.T @ smoothed.at_end - due
        gradient = np.concatenate([residuals.sum(axis=1), residuals @ values, smoothed.gradient])
        gain = smoothed.log_likelihood + without - precisions @ theta**2 / 2
        return -gain, (precisions * theta - gradient) * units

    losses = [np.inf]

    def stop_if_settled(intermediate_result: object) -> None:
        losses.append(intermediate_result.fun)  # type: ignore[attr-defined]
        least = max(_LEAST_GAIN, -_LEAST_SHARE * losses[-1])
        if len(losses) > 2 and losses[-3] - losses[-1] < 2 * least:
            raise StopIteration

    bounds = np.column_stack([np.append(-reach, low), np.append(reach, high)]) / units[:, None]
    first = np.concatenate([start.shifts, start.loadings, cause.parameters]) / units
    options = {"jac": True, "method": "L-BFGS-B", "options": {"maxiter": _MOST_STEPS}}
    top = minimize(loss, first.clip(*bounds.T), bounds=bounds, callback=stop_if_settled, **options)
    return _raising(unpacked(top.x * units)._replace(gain=-float(top.fun)), counts)


def _limits(cause: HiddenCause, activity: Activity) -> np.ndarray:
    """For the cause's parameters: two bounds, the prior's precision, and the rough information."""
    if isinstance(cause, Level):
        n_subjects = activity.entry_states.sum(axis=0)
        limits = -4 * _ENTRY_SD, 4 * _ENTRY_SD, _ENTRY_SD**-2, n_subjects / 4
        return np.array(np.broadcast_arrays(*limits))
    total, n_rows = activity.lengths.sum(), len(activity.lengths)
    low, high = np.log([_FEWEST_SWITCHES / total, n_rows / total / _FEWEST_ROWS_A_STAY])
    n_switches = total / (1 / np.exp(cause.parameters)).sum()
    return np.repeat([[low], [high], [0], [n_switches / 4]], 2, axis=1)


def _raising(fitted: FittedCause, counts: np.ndarray) -> FittedCause:
    """The same cause, named so that "on" or "high" raises most rates."""
    cause, shifts, loadings, gain = fitted
    if counts @ (loadings * abs(loadings)) >= 0:
        return fitted
    if isinstance(cause, Level):
        return FittedCause(
            Level(-cause.entry_effects, -cause.usual_effect), shifts, -loadings, gain
        )
    flipped = cause.with_parameters(cause.parameters[::-1])
    return FittedCause(flipped, shifts + loadings, -loadings, gain)

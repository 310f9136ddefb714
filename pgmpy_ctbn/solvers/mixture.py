"""The weights of a summed rate: maximise Σ counts × log(design @ w) − Σ w, over w ≥ 0.

Each column is scaled to the integral 1, so a weight is the number of events that it explains.
Newton's steps keep to the bounds by non-negative least squares.

References
----------
Wang (2007), On fast computation of the non-parametric maximum likelihood estimate of a mixing
distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

_MOST_STEPS = 100  # a handful is usual
_CONVERGED_GAIN = 0.01  # in log-likelihood, where choices turn on differences of 1 or more
_RIDGE = 1e-9  # on a unit diagonal, for columns that are the same at every event


class Mixture(NamedTuple):
    weights: np.ndarray
    log_likelihood: float
    information: np.ndarray
    converged: bool


def fit_mixture(design: np.ndarray, counts: np.ndarray, start: np.ndarray) -> Mixture:
    """Some column of `design` (events, columns) must be positive throughout."""
    weights, roots = start.clip(0.1), np.sqrt(counts)
    for _ in range(2):  # EM can move a weight a thousandfold at once, which Newton cannot
        weights = weights * (counts / (design @ weights) @ design)
    rates = design @ weights
    value = counts @ np.log(rates) - weights.sum()
    for _ in range(_MOST_STEPS):
        scaled = design * (roots / rates)[:, None]
        information, gradient = scaled.T @ scaled, roots @ scaled - 1
        step = _bounded_peak(information, 2 * gradient + 1) - weights
        if (slope := gradient @ step) < _CONVERGED_GAIN:
            return Mixture(weights, float(value), information, True)
        change = design @ step
        length = 0.9 / max(-(change / rates).min(), 0.9)  # no rate falls below a tenth
        while (
            tried := counts @ np.log(rates + length * change) - (weights + length * step).sum()
        ) < value + 0.01 * length * slope and length > 1e-9:
            length /= 2
        weights, rates, value = weights + length * step, rates + length * change, tried
    return Mixture(weights, float(value), information, False)


def _bounded_peak(information: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The w ≥ 0 that maximises linear @ w − w @ information @ w / 2."""
    scales = np.sqrt(information.diagonal()) + 1e-12
    unit = information / scales / scales[:, None]
    np.fill_diagonal(unit, 1 + _RIDGE)
    root = lapack.dpotrf(unit)[0]
    target = lapack.dtrtrs(root, linear / scales, trans=1)[0]
    return np.asarray(nnls(root, target, maxiter=30 * len(root))[0] / scales)

"""Subjects' own levels of a rate, which are gamma with the mean 1.

A subject with n jumps, where the population's rate expects m, has a level with the posterior
gamma(shape + n, shape + m). An infinite shape stands for subjects who are all alike.
"""

import numpy as np
from scipy.special import gammaln

_ROUGH_SHAPES = 4.0 ** np.arange(-2, 6)  # from subjects a thousandfold apart to 3% apart
_REFINEMENTS = 2.0 ** np.linspace(-1, 1, 9)  # steps of a fifth, within what data can tell
_N_ROUNDS = 4  # of the mean and the shape in turn, which hardly depend on each other


def mean_levels(jumps: np.ndarray, expected: np.ndarray, shape: float) -> np.ndarray:
    """Each subject's posterior mean."""
    if shape == np.inf:
        return np.ones(len(jumps))
    return np.asarray((shape + jumps) / (shape + expected))


def log_mean_over_levels(jumps: np.ndarray, expected: np.ndarray, shape: float) -> np.ndarray:
    """log E[uⁿ exp(−u m)], over the level u."""
    return -expected if shape == np.inf else _log_means(jumps, expected, shape)


def best_shape(
    jumps: np.ndarray, expected: np.ndarray, n_fitted: float = 1, weights: np.ndarray | float = 1.0
) -> tuple[float, float]:
    """The likeliest finite shape, and the log-likelihood that it gains over an infinite one.

    Each of the `n_fitted` coefficients behind `expected` has taken up some of the spread between
    subjects, which the adjustment of Cox and Reid (1987) gives back.
    """

    def gains(shapes: np.ndarray) -> np.ndarray:
        weighted = weights * expected
        information = (weighted / (1 + expected / shapes[:, None])).sum(axis=1)
        fits = (weights * _log_means(jumps, expected, shapes[:, None])).sum(axis=1) + weighted.sum()
        return np.asarray(fits - n_fitted / 2 * np.log(information / weighted.sum()))

    shapes = _ROUGH_SHAPES[gains(_ROUGH_SHAPES).argmax()] * _REFINEMENTS
    found = gains(shapes)
    return float(shapes[found.argmax()]), float(found.max())


def fit_levels(jumps: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """The log of the factor that gives the levels their mean of 1, and their shape."""
    shift = float(np.log(jumps.sum() / expected.sum()))
    for _ in range(_N_ROUNDS):
        due = expected * np.exp(shift)
        shape = best_shape(jumps, due)[0]
        levels = mean_levels(jumps, due, shape)
        slope = (jumps - levels * due).sum()
        curvature = (levels * due * shape / (shape + due)).sum()
        shift += float(np.clip(slope / curvature, -1, 1))
    return shift, shape


def _log_means(jumps: np.ndarray, expected: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    of_jumps = gammaln(shape + jumps) - gammaln(shape) - jumps * np.log(shape)
    return np.asarray(of_jumps - (shape + jumps) * np.log1p(expected / shape))

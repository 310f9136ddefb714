"""Normal priors on the log ratios of a term's levels."""

from functools import cache
from typing import NamedTuple

import numpy as np

FIRST_SCALE = 0.05  # a mild variation, from which the updates move quickly either way
_LEAST_SCALE, _MOST_SCALE = 1e-6, 25.0  # from no variation to ratios in the thousands


class LevelPrior(NamedTuple):
    """log ratios = basis @ coef, with independent coef of the variances fixed + scale × spectrum.

    The scale says how much the term varies. Shapes come in order of their variance.
    """

    basis: np.ndarray  # (levels, shapes)
    fixed: np.ndarray  # (shapes,)
    spectrum: np.ndarray  # (shapes,)

    def variances(self, scale: float | np.ndarray) -> np.ndarray:
        return np.asarray(self.fixed + scale * self.spectrum)

    def rescaled(self, scale: float, coef: np.ndarray, posterior_variances: np.ndarray) -> float:
        """The scale that a fit at this one calls for."""
        variances = self.variances(scale)
        return updated_scale(scale, self.spectrum, variances, coef, posterior_variances)

    def leading(self, n_shapes: int) -> "LevelPrior":
        return LevelPrior(*(column[..., :n_shapes] for column in self))


def updated_scale(
    scale: float,
    spectrum: np.ndarray | float,
    prior_variances: np.ndarray,
    coef: np.ndarray,
    posterior_variances: np.ndarray,
) -> float:
    """MacKay's update: the squared effects over the number of them that the data determines."""
    weights = spectrum / prior_variances
    determined = (weights * (1 - posterior_variances / prior_variances)).sum()
    if determined <= 0:
        return scale
    scale *= (weights * coef**2 / prior_variances).sum() / determined
    return float(min(max(scale, _LEAST_SCALE), _MOST_SCALE))


def no_shapes(n_levels: int) -> LevelPrior:
    """For a term that is not fitted through a basis."""
    return LevelPrior(np.empty((n_levels, 0)), np.empty(0), np.empty(0))


def smooth_prior(positions: np.ndarray) -> LevelPrior:
    """A straight line through the levels' positions, which is hardly shrunk, plus a random walk."""
    waves, fixed, spectrum = _random_walk(len(positions))
    line, basis = positions - positions.sum() / len(positions), waves.copy()
    basis[:, 0] = line / (line @ line / len(line)) ** 0.5
    return LevelPrior(basis, fixed, spectrum)


@cache
def _random_walk(n_levels: int) -> LevelPrior:
    """Its principal components are cosines of variance 1 / order². Column 0 is left to the line."""
    orders = np.arange(n_levels)
    waves = np.cos(np.pi * np.outer(orders + 0.5, orders) / n_levels)
    return LevelPrior(waves, 1.0 * (orders == 0), (orders > 0) / np.maximum(orders, 1) ** 2)

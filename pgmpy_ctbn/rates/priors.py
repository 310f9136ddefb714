"""Normal priors on the log ratios of a part's levels."""

from functools import cache
from typing import NamedTuple

import numpy as np


class LevelPrior(NamedTuple):
    """log ratios = basis @ coef, with independent coef of the variances fixed + scale × spectrum.

    The scale says how much the part varies. Shapes come in order of their variance.
    """

    basis: np.ndarray  # (levels, shapes)
    fixed: np.ndarray  # (shapes,)
    spectrum: np.ndarray  # (shapes,)

    def variances(self, scale: float | np.ndarray) -> np.ndarray:
        return np.asarray(self.fixed + scale * self.spectrum)

    def leading(self, n_shapes: int) -> "LevelPrior":
        return LevelPrior(*(column[..., :n_shapes] for column in self))


def no_shapes(n_levels: int) -> LevelPrior:
    """For a part that is not fitted through a basis."""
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

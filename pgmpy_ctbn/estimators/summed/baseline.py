"""A summed rate's baseline: a level for each subject, times a ratio for each band of each clock.

All have gamma priors, whose shapes the data chooses. An infinite shape turns a factor off.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.likelihood import log_mean_over_levels
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.summed import BaselineSlices

_SHAPES = (0.125, 0.5, 2.0, 8.0, 32.0, 128.0)  # from a few busy subjects to a spread of 9%
_PRICE_OF_A_FACTOR = 3.0  # odds of 20 to 1, as for the parts of a product


class Grid(NamedTuple):
    """The slices of follow-up. Those with the same levels form a cell."""

    clocks: list[Bands]
    slices: BaselineSlices
    cells: np.ndarray  # of each slice
    levels: tuple[np.ndarray, ...]  # of each cell: its subject, and its band on each clock
    sizes: list[int]

    @classmethod
    def of(cls, stream: Stream, clocks: list[Bands]) -> "Grid":
        slices = BaselineSlices.of(stream, clocks)
        sizes = [len(stream.entries), *(len(bands.edges) - 1 for bands in clocks)]
        seen, cells = np.unique(np.ravel_multi_index(slices.levels, sizes), return_inverse=True)
        return cls(clocks, slices, cells, np.unravel_index(seen, sizes), sizes)


@dataclass(frozen=True, eq=False)
class Baseline:
    grid: Grid
    cells: np.ndarray  # of the transition's events
    exposures: np.ndarray  # of the cells
    ratios: list[np.ndarray]  # of each factor's levels
    shapes: list[float]
    subjects_may_differ: bool

    @classmethod
    def flat(cls, grid: Grid, positions: np.ndarray, subjects_may_differ: bool) -> "Baseline":
        """For the events at these positions. It has yet to be `exposed`."""
        cells, ratios = grid.cells[grid.slices.holding(positions)], list(map(np.ones, grid.sizes))
        return cls(grid, cells, np.empty(0), ratios, [np.inf] * len(ratios), subjects_may_differ)

    def exposed(self, weight: StepFunction) -> "Baseline":
        exposures = np.bincount(self.grid.cells, self.grid.slices.exposures(weight))
        return replace(self, exposures=exposures)

    def updated(self, shares: np.ndarray) -> "Baseline":
        """Given the chance that the baseline caused each event."""
        ratios, shapes, expected = [*self.ratios], [*self.shapes], self._product * self.exposures
        for factor in range(0 if self.subjects_may_differ else 1, len(ratios)):
            levels, size = self.grid.levels[factor], self.grid.sizes[factor]
            expected = expected / ratios[factor][levels]
            seen, due = (
                np.bincount(levels[self.cells], shares, size),
                np.bincount(levels, expected, size),
            )
            due *= seen.sum() / due.sum()
            fits = {shape: log_mean_over_levels(seen, due, shape).sum() for shape in _SHAPES}
            fits[np.inf] = _PRICE_OF_A_FACTOR - due.sum()
            shapes[factor] = shape = max(fits, key=fits.__getitem__)
            ratios[factor] = np.ones(size) if shape == np.inf else (shape + seen) / (shape + due)
            expected = expected * ratios[factor][levels]
        return replace(self, ratios=ratios, shapes=shapes)

    @cached_property
    def total(self) -> float:
        return float(self._product @ self.exposures)

    @cached_property
    def column(self) -> np.ndarray:
        """Its value at each event, if its integral over the time at risk is 1."""
        return np.asarray(self._product[self.cells] / self.total)

    def function(self, integral: float) -> StepFunction:
        levels = self._product[self.grid.cells] * (integral / self.total)
        is_new = np.diff(levels, prepend=-1) != 0
        return StepFunction(self.grid.slices.positions[is_new], levels[is_new])

    @property
    def clocks(self) -> tuple[tuple[Bands, np.ndarray], ...]:
        """Those that are on, with their ratios."""
        found = zip(self.grid.clocks, self.ratios[1:], self.shapes[1:])
        return tuple((bands, ratios) for bands, ratios, shape in found if shape < np.inf)

    @cached_property
    def _product(self) -> np.ndarray:
        factors = [ratios[levels] for ratios, levels in zip(self.ratios, self.grid.levels)]
        return np.asarray(np.prod(factors, axis=0))

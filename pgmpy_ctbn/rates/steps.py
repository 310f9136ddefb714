"""Functions of a stream's positions that are constant between some of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class StepFunction:
    """Each level holds from just after its position up to the next. Before the first, it is 0."""

    positions: np.ndarray
    levels: np.ndarray

    @classmethod
    def of_boxes(
        cls, starts: np.ndarray, stops: np.ndarray, heights: np.ndarray | float
    ) -> "StepFunction":
        """Their sum. They may overlap."""
        positions, heights = np.concatenate([[0.0], starts, stops]), heights * np.ones(len(starts))
        order = np.argsort(positions, kind="stable")
        return cls(positions[order], np.concatenate([[0.0], heights, -heights])[order].cumsum())

    def at(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(0.0, self.levels)[self.positions.searchsorted(positions)])

    def integral(self, positions: np.ndarray) -> np.ndarray:
        """Up to each position. The function is taken to end at its last one."""
        return np.asarray(np.interp(positions, self.positions, self._before))

    def combined(
        self, other: "StepFunction", operation: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> "StepFunction":
        positions = np.append(self.positions, other.positions)
        order = np.argsort(positions, kind="stable")
        is_mine = order < len(self.positions)
        mine = np.append(0.0, self.levels)[is_mine.cumsum()]
        theirs = np.append(0.0, other.levels)[(~is_mine).cumsum()]
        return StepFunction(positions[order], operation(mine, theirs))

    @cached_property
    def _before(self) -> np.ndarray:
        return np.append(0.0, (self.levels[:-1] * np.diff(self.positions)).cumsum())

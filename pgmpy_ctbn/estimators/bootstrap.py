"""Resample trajectories, or blocks of time when there are few of them."""

import numpy as np

from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame, ranges

_N_BLOCKS = 40  # likelihood scores of disjoint stretches are uncorrelated, so blocks can be short


def resample(frame: CodedFrame, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw as many units as there are, with replacement. Each becomes a trajectory.

    Returns the rows of `frame`, and the bounds of the trajectories among them.
    """
    starts, lengths = independent_units(frame)
    drawn = rng.integers(len(starts), size=len(starts))
    return ranges(starts[drawn], lengths[drawn]), np.append(0, lengths[drawn].cumsum())


def independent_units(frame: CodedFrame) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each, and its number of rows."""
    is_first, durations = frame.is_first, frame.durations
    starts_unit = is_first.copy()
    if len(frame.labels) < MANY_TRAJECTORIES and durations.any():
        blocks = (_N_BLOCKS * (durations.cumsum() - durations) / durations.sum()).astype(int)
        starts_unit[1:] |= (np.diff(blocks) > 0) & ~frame.is_last[1:]
    starts = np.flatnonzero(starts_unit)
    # A block ends with the row that opens the next one.
    ends = np.append(starts[1:] + ~is_first[starts[1:]], len(is_first))
    return starts, ends - starts

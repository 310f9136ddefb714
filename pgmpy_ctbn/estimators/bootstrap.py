"""Resample trajectories, or blocks of time when there are few of them."""

import numpy as np

from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame

_N_BLOCKS = 40  # likelihood scores of disjoint stretches are uncorrelated, so blocks can be short


def resample(frame: CodedFrame, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw as many units as there are, with replacement. Each becomes a trajectory.

    Returns the rows of `frame`, and the bounds of the trajectories among them.
    """
    is_first, durations = frame.is_first, frame.durations
    starts_unit = is_first.copy()
    if len(frame.labels) < MANY_TRAJECTORIES and durations.any():
        blocks = (_N_BLOCKS * (durations.cumsum() - durations) / durations.sum()).astype(int)
        starts_unit[1:] |= (np.diff(blocks) > 0) & ~frame.is_last[1:]
    starts = np.flatnonzero(starts_unit)
    # A block ends with the row that opens the next one.
    ends = np.append(starts[1:] + ~is_first[starts[1:]], len(is_first))
    drawn = rng.integers(len(starts), size=len(starts))
    lengths = (ends - starts)[drawn]
    bounds = np.append(0, lengths.cumsum())
    rows = np.arange(bounds[-1]) + np.repeat(starts[drawn] - bounds[:-1], lengths)
    return rows, bounds

"""Resample trajectories, or blocks of time, as weights on the rows of the event log."""

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame

_FEWEST_UNITS = 20


def resampling_units(frame: CodedFrame) -> np.ndarray:
    """Number each row's unit: its trajectory, or if those are few, its block of time."""
    lengths = np.diff(frame.bounds)
    trajectories = np.repeat(np.arange(len(lengths)), lengths)
    durations = frame.durations
    if len(lengths) >= _FEWEST_UNITS or not durations.any():
        return trajectories
    # Likelihood scores of disjoint stretches are uncorrelated, so blocks can be short.
    n_blocks = 2 * _FEWEST_UNITS
    blocks = (n_blocks * (np.cumsum(durations) - durations) / durations.sum()).astype(int)
    return np.unique(np.minimum(blocks, n_blocks - 1), return_inverse=True)[1]


def resampled_weights(units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often each row is in one sample of the units, drawn with replacement."""
    n_units = units.max() + 1
    return np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)[units]

"""From a rate's curve over a cause's estimate back to its ratio in each state of the cause."""

import numpy as np

from pgmpy_ctbn.data.tracks import Track
from pgmpy_ctbn.rates.hidden.cause import HiddenCause

_N_STEPS = 20  # of Gauss and Newton, on two parameters
_LARGEST_LOG_RATIO = 10.0  # between states; an estimate that is never sure allows any larger one


def loading_map(
    cause: HiddenCause, track: Track, log_ratios: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit log_ratios ≈ shift + log(chances @ exp(loading × values)), weighted by the jumps.

    Returns the derivative (2, levels) of the shift and the loading, and then these two.
    """
    assert track.chances is not None
    fitted = np.zeros(2)
    roots = np.sqrt(jumps + 0.1)
    most = _LARGEST_LOG_RATIO / np.ptp(cause.values)
    for _ in range(_N_STEPS):
        tilted = track.chances * np.exp(fitted[1] * cause.values)
        means = tilted.sum(axis=1)
        slopes = np.column_stack([np.ones(len(means)), tilted @ cause.values / means])
        derivative = np.linalg.pinv(slopes * roots[:, None]) * roots
        fitted += (derivative @ (log_ratios - fitted[0] - np.log(means))).clip(-1, 1)
        fitted[1] = fitted[1].clip(-most, most)
    return derivative, fitted

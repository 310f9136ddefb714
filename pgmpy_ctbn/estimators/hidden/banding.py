"""A cause's filtered chances as a track: in bands, with the times at which they enter another."""

import numpy as np

from pgmpy_ctbn.data.tracks import Crossings, Track
from pgmpy_ctbn.estimators.hidden.fitting import FittedCause
from pgmpy_ctbn.rates.hidden.cause import Filtered

# Bands this wide, in units of the log ratio's standard error on one transition, hide too little
# of a cause for an edge to be made of it.
_WIDTH_IN_ERRORS = 8.0
_FEWEST_BANDS, _MOST_BANDS = 8, 32  # each crossing is a further row
_MOST_CROSSINGS_A_JUMP = 1.0  # in bursts, the chances run through every band after each jump
_TAIL = 0.002  # of the rows, which lie beyond the outer bands' inner edges
_N_BISECTIONS = 7  # to a hundredth of a row


def banded(
    fitted: FittedCause, filtered: Filtered, lengths: np.ndarray, counts: np.ndarray
) -> tuple[Track, Crossings]:
    """The bands are even in the log of the ratio that the past expects, for a typical loading."""
    cause, weights = fitted.cause, counts * fitted.loadings**2 + 1e-9
    ratios = np.exp(np.average(abs(fitted.loadings), weights=weights) * cause.values)
    chances = np.vstack([filtered.at_start, filtered.at_end])
    low, high = np.quantile(scores := np.log(chances @ ratios), [_TAIL, 1 - _TAIL])
    count = (high - low) * np.average(counts, weights=weights) ** 0.5 / _WIDTH_IN_ERRORS
    travel = abs(np.subtract(*scores.clip(low, high).reshape(2, -1))).sum()
    count = min(count, _MOST_CROSSINGS_A_JUMP * counts.sum() * (high - low) / (travel + 1e-9))
    edges = np.linspace(low, high, int(np.clip(count, _FEWEST_BANDS, _MOST_BANDS)) + 1)[1:-1]
    edges = edges[np.flatnonzero(np.bincount(edges.searchsorted(scores)))[:-1]]  # none is empty
    levels = edges.searchsorted(scores)
    means = np.column_stack([np.bincount(levels, column) for column in chances.T])
    means = means / means.sum(axis=1, keepdims=True)
    first, last = levels.reshape(2, -1)
    rows, shares, entered = Crossings.between(first, last)
    rises = last[rows] > first[rows]
    at_start = filtered.at_start[rows]
    expected = filtered.expected[rows]
    edge = edges[entered - rises]
    shares += 1 / 2
    for step in 0.5 ** np.arange(2, 2 + _N_BISECTIONS):
        then = cause.advance(at_start, expected * shares[:, None], lengths[rows] * shares)
        shares += np.where((np.log(then @ ratios) > edge) == rises, -step, step)
    return Track(first, np.log(means @ ratios), means), Crossings(
        rows, shares * lengths[rows], entered
    )

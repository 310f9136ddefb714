"""A compiled first look at a transition's residuals, which clears most of them of any misfit.

It is more lenient than the screen, so what passes here would pass there. All transitions share its
bands, and its shapes are cosines in the share of the expected jumps.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import Pieces
from pgmpy_ctbn.estimators.adjustment.bands import Bands
from pgmpy_ctbn.estimators.adjustment.timeline import Timeline

TIME, SINCE_ENTRY, STAY = range(3)

_N_BANDS = 32
_STAY_EDGES = np.concatenate([[0.0], np.geomspace(1 / 512, 16, 26), [1e9]])  # in mean stays
_N_SHAPES = 16
_SCALES = (0.002, 0.015, 0.1, 0.8)
_SPIKE = 7.0  # the log-likelihood of a single band that passes for chance


class Axes(NamedTuple):
    """The timeline, as arrays. `edges` has a row for time and one for the time since entry."""

    times: np.ndarray
    subjects: np.ndarray
    entries: np.ndarray
    first_rows: np.ndarray  # of the trajectories, and then the number of rows
    edges: np.ndarray
    rounding: float
    is_staggered: bool

    @classmethod
    def of(cls, timeline: Timeline, log: EventLog) -> "Axes":
        times, rounding = timeline.times, timeline.rounding
        edges = np.full((2, 2 * _N_BANDS), np.inf)
        for row, own in zip(edges, (times, times - timeline.entries[timeline.subjects])):
            stops = np.append(own[log.jumps.rows + 1], own.max())
            bands = Bands.around(
                stops, own.min(), own.max(), _N_BANDS, timeline.resolution, rounding
            )
            row[: len(bands.edges)] = bands.edges
        first_rows = np.append(np.flatnonzero(timeline.is_first), len(times))
        return cls(
            times,
            timeline.subjects,
            timeline.entries,
            first_rows,
            edges,
            rounding,
            timeline.is_staggered,
        )


class Glance(NamedTuple):
    gains: np.ndarray  # (axes, 2): rough log Bayes factors, beside the parents and without them
    n_later_jumps: int  # that end a stay whose start was seen
    subject_jumps: np.ndarray
    subject_expected: np.ndarray  # (2, subjects)


def glance(
    axes: Axes,
    log: EventLog,
    node: int,
    pieces: Pieces,
    rates: np.ndarray,
    target: int,
    stay: float,
) -> Glance:
    """`rates` has one for each cell, or -1 outside the from-state. `stay` is that state's mean."""
    jumps = log.jumps_of(node)
    return Glance(*_glance(*axes, *pieces, rates, jumps.rows, jumps.targets, target, stay))


@compiled
def _glance(
    times: np.ndarray,
    subjects: np.ndarray,
    entries: np.ndarray,
    first_rows: np.ndarray,
    time_edges: np.ndarray,
    rounding: float,
    is_staggered: bool,
    piece_rows: np.ndarray,
    cells: np.ndarray,
    rates: np.ndarray,
    jump_rows: np.ndarray,
    targets: np.ndarray,
    target: int,
    mean_stay: float,
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
    edges = np.full((3, time_edges.shape[1]), np.inf)
    for band in range(edges.shape[1]):
        edges[TIME, band], edges[SINCE_ENTRY, band] = time_edges[0, band], time_edges[1, band]
        if band < len(_STAY_EDGES):
            edges[STAY, band] = _STAY_EDGES[band] * mean_stay
    observed = np.zeros(edges.shape)
    # For both kinds of rates: the part of a band that is covered, and the steps in those passed.
    partial, whole = np.zeros((2, *edges.shape)), np.zeros((2, *edges.shape))
    subject_jumps, subject_expected = np.zeros(len(entries), np.int64), np.zeros((2, len(entries)))
    row = piece = trajectory = jump = n_later = 0
    stay_start, is_later = times[0], False
    while row < len(times):
        end = min(piece_rows[piece + 1], first_rows[trajectory + 1])
        is_last, rate = end == first_rows[trajectory + 1], rates[cells[piece]]
        start, stop, subject = times[row], times[end - 1 if is_last else end], subjects[row]
        jumps = jump < len(jump_rows) and jump_rows[jump] + 1 == end
        is_own = 1 if jumps and targets[jump] == target else 0
        if rate >= 0:
            subject_jumps[subject] += is_own
            subject_expected[0, subject] += rate * (stop - start)
            subject_expected[1, subject] += stop - start
            n_later += is_own if is_later else 0
        for axis in range(3 if rate >= 0 else 0):
            if (axis == SINCE_ENTRY and not is_staggered) or (axis == STAY and not is_later):
                continue
            origin = rounding + (
                0.0 if axis == TIME else stay_start if axis == STAY else entries[subject]
            )
            for side in range(2):
                position, sign = (stop if side else start) - origin, 2.0 * side - 1
                band, step = 0, edges.shape[1] // 2
                while step:
                    band += step if edges[axis, band + step] < position else 0
                    step //= 2
                observed[axis, band] += side * is_own
                partial[0, axis, band] += sign * rate * (position - edges[axis, band])
                partial[1, axis, band] += sign * (position - edges[axis, band])
                whole[0, axis, band] += sign * rate
                whole[1, axis, band] += sign
        if jumps:
            jump, stay_start, is_later = jump + 1, stop, True
        if is_last and end < len(times):
            trajectory, stay_start, is_later = trajectory + 1, times[end], False
        row, piece = end, piece + (1 if end == piece_rows[piece + 1] else 0)
    gains = np.zeros((3, 2))
    for axis in range(3):
        for kind in range(2):
            gains[axis, kind] = _gain(
                edges[axis], observed[axis], partial[kind, axis], whole[kind, axis]
            )
    return gains, n_later, subject_jumps, subject_expected


@compiled
def _gain(
    edges: np.ndarray, observed: np.ndarray, expected: np.ndarray, whole: np.ndarray
) -> float:
    """Complete `expected`, and weigh a random walk and a single spike against no factor."""
    passing = n_jumps = total = 0.0
    for band in range(len(edges) - 2, -1, -1):
        passing += whole[band + 1]
        if edges[band + 1] < np.inf and abs(passing) > 1e-9 * abs(whole[band]):
            expected[band] += passing * (edges[band + 1] - edges[band])
        n_jumps += observed[band]
        total += max(expected[band], 0.0)
    if n_jumps == 0 or total == 0:
        return 0.0
    scores, best, before = np.zeros(_N_SHAPES), 0.0, 0.0
    for band in range(len(edges)):
        share = max(expected[band], 0.0) / total
        if share + observed[band] == 0:
            continue
        seen, due = observed[band], n_jumps * share + 1e-9
        best = max(best, seen * np.log((seen + 1e-9) / due) - seen + due - _SPIKE)
        first = np.cos(np.pi * (before + share / 2))
        wave, previous, before = first, 1.0, before + share
        for order in range(_N_SHAPES):
            scores[order] += (seen - due) * wave
            wave, previous = 2 * first * wave - previous, wave
    for scale in _SCALES:
        gain, spread = 0.0, 1.0
        for order in range(_N_SHAPES):
            variance = scale / (order + 1) ** 2
            gain += scores[order] ** 2 * variance / (1 + variance * n_jumps / 2)
            spread *= 1 + variance * n_jumps / 2
        best = max(best, (gain - np.log(spread)) / 2)
    return best

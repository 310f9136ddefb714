"""A compiled first test of a transition's residuals, which clears most of them of any misfit.

It is more lenient than the screen, so what passes here would pass there. All transitions share its
bands, and its shapes are cosines in the share of the expected jumps.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import Pieces
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.timeline import Timeline

# Both tests try these scales of a prior: from ratios that vary by 5% to ones that vary 2.5-fold.
SCALES = np.array([0.002, 0.015, 0.1, 0.8])
N_SHAPES = 16  # later ones have too little prior variance to matter

_TIME, _SINCE_ENTRY, _STAY = range(3)  # the clocks
_N_BANDS = 32  # a power of two, for the bisection
_STAY_EDGES = np.concatenate([[0.0], np.geomspace(1 / 512, 16, 26), [1e9]])  # in mean stays
_SPIKE_PENALTY = 7.0  # the log-likelihood of a single band that passes for chance


class Clocks(NamedTuple):
    """The timeline, as arrays. `edges` has a row for time and one for the time since entry."""

    times: np.ndarray
    subjects: np.ndarray
    entries: np.ndarray
    first_rows: np.ndarray  # of the trajectories, and then the number of rows
    edges: np.ndarray
    rounding: float
    is_staggered: bool

    @classmethod
    def of(cls, timeline: Timeline, log: EventLog) -> "Clocks":
        times, rounding = timeline.times, timeline.rounding
        edges = np.full((2, 2 * _N_BANDS), np.inf)
        for row, clock in zip(edges, (times, times - timeline.entries[timeline.subjects])):
            stops = np.append(clock[log.jumps.rows + 1], clock.max())
            bands = Bands.around(stops, (clock.min(), clock.max()), _N_BANDS, timeline)
            row[: len(bands.edges)] = bands.edges
        first_rows = np.append(timeline.first_rows, len(times))
        subjects, entries = timeline.subjects, timeline.entries
        return cls(times, subjects, entries, first_rows, edges, rounding, timeline.is_staggered)


class Prescreen(NamedTuple):
    gains: np.ndarray  # (clocks, 2): rough log Bayes factors, given the parents and without them
    n_later_jumps: int  # that end a stay whose start was seen
    subject_jumps: np.ndarray
    subject_expected: np.ndarray  # (2, subjects)


def prescreen(
    clocks: Clocks,
    log: EventLog,
    node: int,
    pieces: Pieces,
    rates: np.ndarray,
    target: int,
    stay: float,
) -> Prescreen:
    """`rates` has one for each cell, or -1 outside the from-state. `stay` is that state's mean."""
    jumps = log.jumps_of(node)
    return Prescreen(*_prescreen(*clocks, *pieces, rates, jumps.rows, jumps.targets, target, stay))


@compiled
def _prescreen(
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
    """One pass over the spells. Each adds all that lies before its stop, less its start's share."""
    edges = np.full((3, time_edges.shape[1]), np.inf)
    for band in range(edges.shape[1]):
        edges[_TIME, band], edges[_SINCE_ENTRY, band] = time_edges[0, band], time_edges[1, band]
        if band < len(_STAY_EDGES):
            edges[_STAY, band] = _STAY_EDGES[band] * mean_stay
    observed = np.zeros(edges.shape)
    # For both kinds of rates: the part of a band that is covered, and the steps in those passed.
    covered, passed = np.zeros((2, *edges.shape)), np.zeros((2, *edges.shape))
    subject_jumps, subject_expected = np.zeros(len(entries), np.int64), np.zeros((2, len(entries)))
    row = piece = trajectory = jump = n_later = 0
    stay_start, is_later = times[0], False
    while row < len(times):
        end = min(piece_rows[piece + 1], first_rows[trajectory + 1])
        is_last, rate = end == first_rows[trajectory + 1], rates[cells[piece]]
        start, stop, subject = times[row], times[end - 1 if is_last else end], subjects[row]
        jumps = jump < len(jump_rows) and jump_rows[jump] + 1 == end
        is_target = 1 if jumps and targets[jump] == target else 0
        if rate >= 0:
            subject_jumps[subject] += is_target
            subject_expected[0, subject] += rate * (stop - start)
            subject_expected[1, subject] += stop - start
            n_later += is_target if is_later else 0
        for clock in range(3 if rate >= 0 else 0):
            if (clock == _SINCE_ENTRY and not is_staggered) or (clock == _STAY and not is_later):
                continue
            origin = rounding + (
                0.0 if clock == _TIME else stay_start if clock == _STAY else entries[subject]
            )
            for side in range(2):
                position, sign = (stop if side else start) - origin, 2.0 * side - 1
                band, step = 0, edges.shape[1] // 2
                while step:
                    band += step if edges[clock, band + step] < position else 0
                    step //= 2
                observed[clock, band] += side * is_target
                covered[0, clock, band] += sign * rate * (position - edges[clock, band])
                covered[1, clock, band] += sign * (position - edges[clock, band])
                passed[0, clock, band] += sign * rate
                passed[1, clock, band] += sign
        if jumps:
            jump, stay_start, is_later = jump + 1, stop, True
        if is_last and end < len(times):
            trajectory, stay_start, is_later = trajectory + 1, times[end], False
        row, piece = end, piece + (1 if end == piece_rows[piece + 1] else 0)
    gains = np.zeros((3, 2))
    for clock in range(3):
        for kind in range(2):
            gains[clock, kind] = _gain(
                edges[clock], observed[clock], covered[kind, clock], passed[kind, clock]
            )
    return gains, n_later, subject_jumps, subject_expected


@compiled
def _gain(
    edges: np.ndarray, observed: np.ndarray, expected: np.ndarray, passed: np.ndarray
) -> float:
    """Complete `expected`, and give the log Bayes factor of a random walk or of a single spike."""
    passing = n_jumps = total = 0.0
    for band in range(len(edges) - 2, -1, -1):
        passing += passed[band + 1]
        if edges[band + 1] < np.inf and abs(passing) > 1e-9 * abs(passed[band]):
            expected[band] += passing * (edges[band + 1] - edges[band])
        n_jumps += observed[band]
        total += max(expected[band], 0.0)
    if n_jumps == 0 or total == 0:
        return 0.0
    scores, best, before = np.zeros(N_SHAPES), 0.0, 0.0
    for band in range(len(edges)):
        share = max(expected[band], 0.0) / total
        if share + observed[band] == 0:
            continue
        seen, due = observed[band], n_jumps * share + 1e-9
        best = max(best, seen * np.log((seen + 1e-9) / due) - seen + due - _SPIKE_PENALTY)
        first = np.cos(np.pi * (before + share / 2))
        wave, previous, before = first, 1.0, before + share
        for order in range(N_SHAPES):
            scores[order] += (seen - due) * wave
            wave, previous = 2 * first * wave - previous, wave
    for scale in SCALES:
        gain, spread = 0.0, 1.0
        for order in range(N_SHAPES):
            variance = scale / (order + 1) ** 2
            gain += scores[order] ** 2 * variance / (1 + variance * n_jumps / 2)
            spread *= 1 + variance * n_jumps / 2
        best = max(best, (gain - np.log(spread)) / 2)
    return best

"""Sums over every 0/1 dummy in one pass over the event log, with no design matrix.

A dummy is constant between its variable's jumps. Its integral against any measure is therefore
a sum of differences of that measure's running total, taken at those jumps.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import Pieces

Flips = tuple[np.ndarray, np.ndarray, np.ndarray]

_MOST_LANES = 64  # measures in one pass


class Measure(NamedTuple):
    """A running total that leaps by steps[p] at row rows[p], then grows at rate slopes[p]."""

    clock: np.ndarray
    rows: np.ndarray
    slopes: np.ndarray
    steps: np.ndarray


def intensity_measure(log: EventLog, pieces: Pieces, cell_rates: np.ndarray) -> Measure:
    """The expected number of jumps, given a rate in each cell."""
    return Measure(
        log.clock, pieces.rows[:-1], cell_rates[pieces.cells], np.zeros(len(pieces.cells))
    )


def jump_measure(log: EventLog, node: int, source: int, target: int) -> Measure:
    """The observed number of jumps of one transition."""
    jumps = log.jumps_of(node)
    chosen = (jumps.sources == source) & (jumps.targets == target)
    rows = jumps.rows[chosen] + 1
    return Measure(log.clock, rows, np.zeros(len(rows)), jumps.weights[chosen])


class Dummies:
    """The dummy coding of a log: one dummy for each state but a variable's first."""

    def __init__(self, log: EventLog) -> None:
        self._clock, bounds = log.clock, log.space.slot_bounds
        slots = np.delete(np.arange(bounds[-1]), bounds[:-1])
        self.variables = np.repeat(np.arange(len(log.space)), log.space.cards - 1)
        self.states = slots - bounds[self.variables]
        dummy_of_slot = np.full(bounds[-1] + 1, -1, dtype=np.int32)
        dummy_of_slot[slots] = np.arange(len(slots))
        rows, left, entered = log.changes
        both = dummy_of_slot[np.column_stack([left, entered]).ravel()]
        flips = np.flatnonzero(both >= 0)
        # Each time that a dummy goes off or on: the row, the dummy, and its new value.
        self._flips = rows[flips // 2], both[flips].astype(np.uint32), (flips % 2).astype(np.uint8)

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def conditions(self) -> list[tuple[int, int]]:
        """The variable and the state of each dummy."""
        return list(zip(self.variables.tolist(), self.states.tolist()))

    def sums(self, measures: Sequence[Measure]) -> np.ndarray:
        """Each measure of the time when each dummy is 1, as a row. They share their passes."""
        sums, lanes = np.empty((len(measures), len(self))), defaultdict(list)
        for position, measure in enumerate(measures):
            lanes[id(measure.clock)].append(position)
        for positions in lanes.values():
            for first in range(0, len(positions), _MOST_LANES):
                chosen = positions[first : first + _MOST_LANES]
                sums[chosen] = self._one_pass([measures[number] for number in chosen])
        return sums

    @cached_property
    def correlations(self) -> np.ndarray:
        """Between the dummies over all the time, in single precision."""
        clock, start = self._clock, np.zeros(1, dtype=np.int64)
        shares = self.pair_sums(Measure(clock, start, 1 / clock[-1:], np.zeros(1)))
        means = shares.diagonal().copy()
        shares -= np.outer(means, means)
        spreads = np.sqrt(np.maximum(shares.diagonal(), 1e-12))
        return np.asarray(shares / spreads / spreads[:, None], dtype=np.float32)

    def pair_sums(self, measure: Measure) -> np.ndarray:
        """The measure of the time when both dummies of a pair are 1. O(events × dummies)."""
        half = np.zeros((len(self), len(self)))
        _sum_by_pair(self._flips, *measure, half)
        return half + half.T

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        """The design matrix on a few sorted rows."""
        values = np.empty((len(rows), len(self)), dtype=np.uint8)
        _sample_rows(self._flips, rows, values)
        return values

    def _one_pass(self, measures: list[Measure]) -> np.ndarray:
        clocks, *columns = zip(*measures)
        rows, slopes, steps = map(np.concatenate, columns)
        lanes = np.arange(len(measures)).repeat(list(map(len, columns[0])))
        totals = np.zeros((len(self), len(measures)))
        _sum_by_dummy(self._flips, clocks[0], lanes, rows, slopes, steps, totals)
        return totals.T


@compiled
def _sum_by_dummy(
    flips: Flips,
    clock: np.ndarray,
    lanes: np.ndarray,
    rows: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Measures run side by side, in lanes."""
    (flip_rows, dummies, values), order = flips, _counting_order(rows, len(clock))
    n_lanes, flip = totals.shape[1], 0
    total, slope, since = np.zeros(n_lanes), np.zeros(n_lanes), np.zeros(n_lanes)
    for position in range(len(order) + 1):
        piece = order[position] if position < len(order) else -1
        until = rows[piece] if piece >= 0 else len(clock)
        while flip < len(dummies) and flip_rows[flip] < until:
            now = clock[flip_rows[flip]]
            sign = 1.0 - 2.0 * values[flip]
            sums = totals[dummies[flip]]
            for lane in range(n_lanes):
                sums[lane] += sign * (total[lane] + slope[lane] * (now - since[lane]))
            flip += 1
        if piece >= 0:
            lane = lanes[piece]
            total[lane] += slope[lane] * (clock[until] - since[lane]) + steps[piece]
            slope[lane], since[lane] = slopes[piece], clock[until]


@compiled
def _counting_order(rows: np.ndarray, n_rows: int) -> np.ndarray:
    """A stable argsort, in linear time."""
    starts, order = np.zeros(n_rows + 1, np.int32), np.empty(len(rows), np.int32)
    for row in rows:
        starts[row + 1] += 1
    for row in range(n_rows):
        starts[row + 1] += starts[row]
    for position, row in enumerate(rows):
        order[starts[row]] = position
        starts[row] += 1
    return order


@compiled
def _sum_by_pair(
    flips: Flips,
    clock: np.ndarray,
    rows: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    half: np.ndarray,
) -> None:
    """Row a of `half` gets what the flips of dummy a add to its products with all others."""
    flip_rows, dummies, values = flips
    active, piece = np.zeros(len(half)), 0
    total = slope = since = 0.0
    for flip, dummy in enumerate(dummies):
        while piece < len(rows) and rows[piece] <= flip_rows[flip]:
            total += slope * (clock[rows[piece]] - since) + steps[piece]
            slope, since, piece = slopes[piece], clock[rows[piece]], piece + 1
        running = (1.0 - 2.0 * values[flip]) * (total + slope * (clock[flip_rows[flip]] - since))
        row, active[dummy] = half[dummy], 0.5  # the halves' sum has the diagonal twice
        for other in range(len(active)):
            row[other] += running * active[other]
        active[dummy] = values[flip]


@compiled
def _sample_rows(flips: Flips, rows: np.ndarray, design: np.ndarray) -> None:
    flip_rows, dummies, values = flips
    active, flip = np.zeros(design.shape[1], np.uint8), 0
    for position, row in enumerate(rows):
        while flip < len(dummies) and flip_rows[flip] <= row:
            active[dummies[flip]] = values[flip]
            flip += 1
        for dummy in range(len(active)):
            design[position, dummy] = active[dummy]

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
        self._log = log
        bounds = log.space.slot_bounds
        self._slots = np.delete(np.arange(bounds[-1]), bounds[:-1])
        self._dummy_of_slot = np.full(bounds[-1] + 1, -1)
        self._dummy_of_slot[self._slots] = np.arange(len(self._slots))
        self.variables = np.repeat(np.arange(len(log.space)), log.space.cards - 1)
        self.states = self._slots - bounds[self.variables]

    def __len__(self) -> int:
        return len(self._slots)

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
                sums[chosen] = self._one_pass([measures[own] for own in chosen])
        return sums

    @cached_property
    def correlations(self) -> np.ndarray:
        """Between the dummies over all the time, in single precision."""
        clock, start = self._log.clock, np.zeros(1, dtype=np.int64)
        shares = self.pair_sums(Measure(clock, start, 1 / clock[-1:], np.zeros(1)))
        means = shares.diagonal().copy()
        shares -= np.outer(means, means)
        spreads = np.sqrt(np.maximum(shares.diagonal(), 1e-12))
        return np.asarray(shares / spreads / spreads[:, None], dtype=np.float32)

    def pair_sums(self, measure: Measure) -> np.ndarray:
        """The same for both dummies of each pair, as a matrix. O(events × dummies)."""
        half = np.zeros((len(self), len(self)))
        running = self._running_total(measure)
        _sum_by_pair(running, *self._log.changes[1:], self._dummy_of_slot, half)
        return half + half.T

    def values_at(self, rows: np.ndarray) -> np.ndarray:
        """The design matrix on a few sorted rows."""
        values = np.empty((len(rows), len(self)), dtype=np.uint8)
        _sample_rows(*self._log.changes, self._slots, rows, values)
        return values

    def _one_pass(self, measures: list[Measure]) -> np.ndarray:
        clocks, *columns = zip(*measures)
        rows, slopes, steps = map(np.concatenate, columns)
        lanes = np.arange(len(measures)).repeat(list(map(len, columns[0])))
        totals = np.zeros((len(self._dummy_of_slot), len(measures)))
        _sum_by_slot(
            self._log.changes.rows,
            *self._log.changes[1:],
            clocks[0],
            lanes,
            rows,
            slopes,
            steps,
            totals,
        )
        return totals[self._slots].T

    def _running_total(self, measure: Measure) -> np.ndarray:
        return _total_at(self._log.changes.rows, *measure)


@compiled
def _total_at(
    change_rows: np.ndarray,
    clock: np.ndarray,
    rows: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    """A measure's running total at each change."""
    running = np.empty(len(change_rows))
    total = slope = since = 0.0
    change = 0
    for piece in range(len(rows) + 1):
        until = rows[piece] if piece < len(rows) else len(clock)
        while change < len(change_rows) and change_rows[change] < until:
            running[change] = total + slope * (clock[change_rows[change]] - since)
            change += 1
        if piece < len(rows):
            total += slope * (clock[until] - since) + steps[piece]
            slope, since = slopes[piece], clock[until]
    return running


@compiled
def _sum_by_slot(
    change_rows: np.ndarray,
    left: np.ndarray,
    entered: np.ndarray,
    clock: np.ndarray,
    lanes: np.ndarray,
    rows: np.ndarray,
    slopes: np.ndarray,
    steps: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Measures run side by side, in lanes. Their pieces are chained by the row that they start."""
    n_lanes = totals.shape[1]
    heads, links = np.full(len(clock), -1, np.int32), np.empty(len(rows), np.int32)
    for piece in range(len(rows) - 1, -1, -1):
        links[piece], heads[rows[piece]] = heads[rows[piece]], piece
    total, slope, since = np.zeros(n_lanes), np.zeros(n_lanes), np.zeros(n_lanes)
    running, row = np.empty(n_lanes), 0
    for change in range(len(change_rows)):
        while row <= change_rows[change]:
            piece = heads[row]
            while piece >= 0:
                lane = lanes[piece]
                total[lane] += slope[lane] * (clock[row] - since[lane]) + steps[piece]
                slope[lane], since[lane], piece = slopes[piece], clock[row], links[piece]
            row += 1
        now, old, new = clock[row - 1], left[change], entered[change]
        for lane in range(n_lanes):
            running[lane] = total[lane] + slope[lane] * (now - since[lane])
            totals[old, lane] += running[lane]
        for lane in range(n_lanes):
            totals[new, lane] -= running[lane]


@compiled
def _sum_by_pair(
    running: np.ndarray,
    left: np.ndarray,
    entered: np.ndarray,
    dummy_of_slot: np.ndarray,
    half: np.ndarray,
) -> None:
    """Row a of `half` gets what the changes of dummy a add to its products with all others."""
    active = np.zeros(len(half))
    for change in range(len(running)):
        for slot, sign in ((left[change], 1.0), (entered[change], -1.0)):
            dummy = dummy_of_slot[slot]
            if dummy >= 0:
                active[dummy] = 0.5  # the diagonal is counted twice when the halves are added
                row, total = half[dummy], sign * running[change]
                for other in range(len(active)):
                    row[other] += total * active[other]
                active[dummy] = 0.0 if sign > 0 else 1.0


@compiled
def _sample_rows(
    change_rows: np.ndarray,
    left: np.ndarray,
    entered: np.ndarray,
    slots: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
) -> None:
    active, change = np.zeros(left[0] + 1, np.uint8), 0  # the first change leaves the spare slot
    for position, row in enumerate(rows):
        while change_rows[change] <= row:
            active[left[change]], active[entered[change]] = 0, 1
            change += 1
        for dummy in range(len(slots)):
            values[position, dummy] = active[slots[dummy]]

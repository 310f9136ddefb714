"""When and to whom the rows of the data happened, and the spells in which a jump is at risk."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.columns import Covariate
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import Pieces, Table
from pgmpy_ctbn.data.tracks import Track

Jump = tuple[int, int]  # a from-state and a to-state


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array but `entries` has a value for each row."""

    times: np.ndarray
    is_first: np.ndarray
    subjects: np.ndarray
    entries: np.ndarray  # the time at which each subject's observation began
    covariates: dict[Any, Covariate]
    rounding: float  # times closer than this are equal
    resolution: float  # the step to which the times of changes were rounded, or 0
    tracks: dict[Any, Track] = field(default_factory=dict)
    # For some (variable, state): when each row's stay in it began, or -inf; and the mean stay.
    arrivals: dict[tuple[int, int], tuple[np.ndarray, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, frame: CodedFrame, rows_before_changes: np.ndarray) -> "Timeline":
        times, is_first = frame.times, frame.is_first
        rounding = 16 * float(np.spacing(abs(times).max()))
        resolution = _resolution(times[rows_before_changes + 1], rounding)
        rows = times, is_first, frame.owners, times[is_first]
        return cls(*rows, frame.covariates, rounding, resolution, frame.tracks)

    @cached_property
    def is_staggered(self) -> bool:
        """Whether subjects enter at different times."""
        return bool(np.ptp(self.entries) > 0.01 * np.ptp(self.times))

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(self.is_first)

    @cached_property
    def is_last(self) -> np.ndarray:
        return np.roll(self.is_first, -1)

    @cached_property
    def breaks(self) -> np.ndarray:
        """The rows in which a trajectory starts, or a covariate, track or arrival changes."""
        breaks = self.is_first.copy()
        columns = [covariate.values for covariate in self.covariates.values()]
        columns += [track.levels for track in self.tracks.values()]
        for values in columns + [times for times, _ in self.arrivals.values()]:
            breaks[1:] |= values[1:] != values[:-1]
        return breaks


class Spells(NamedTuple):
    """Stretches of time at risk, in each of which the covariates and the parents stay the same."""

    timeline: Timeline
    rows: np.ndarray  # the first of each
    cells: np.ndarray  # in the table of the node and its parents
    starts: np.ndarray
    lengths: np.ndarray
    stay_rows: np.ndarray  # where the node's present stay began, or else the trajectory
    ends_in_jump: np.ndarray

    @property
    def subjects(self) -> np.ndarray:
        return np.asarray(self.timeline.subjects[self.rows])

    def covariate(self, name: Any) -> np.ndarray:
        return np.asarray(self.timeline.covariates[name].values[self.rows])

    def with_covariates(self, values: Mapping[Any, np.ndarray | float]) -> "Spells":
        """With some covariates set, in the spells for which their values are not NaN."""
        if not values:
            return self
        timeline, rows = self.timeline, np.arange(len(self.rows))
        covariates = {name: x.take(self.rows) for name, x in timeline.covariates.items()}
        for name, given in values.items():
            own = covariates[name].values
            changed = np.where(np.isnan(given), own, given).astype(own.dtype)
            covariates[name] = covariates[name]._replace(values=changed)
        own_rows = replace(timeline, subjects=self.subjects, covariates=covariates)
        return self._replace(timeline=own_rows, rows=rows)

    def take(self, kept: Any) -> "Spells":
        timeline, *columns = self
        return Spells._make([timeline, *(column[kept] for column in columns)])


def spells_from(timeline: Timeline, rows: np.ndarray, lengths: np.ndarray | float) -> Spells:
    """Stretches that start at some rows, for the terms that do not read a stay."""
    starts = timeline.times[rows]
    return Spells(timeline, rows, rows, starts, lengths + 0 * starts, rows, rows < 0)


class Stays(NamedTuple):
    """One variable's stretches in one state, within trajectories."""

    rows: np.ndarray  # the first of each
    states: np.ndarray
    lengths: np.ndarray
    stop_rows: np.ndarray  # whose times end them


def stays_of(timeline: Timeline, log: EventLog, variable: int) -> Stays:
    runs = slice(*log.runs.bounds[variable : variable + 2])
    rows = np.sort(np.append(log.runs.rows[runs], timeline.first_rows), kind="stable")
    rows = rows[np.diff(rows, prepend=-1) > 0]
    states = log.runs.states[runs][log.runs.rows[runs].searchsorted(rows, "right") - 1]
    stop_rows = np.append(rows[1:] - timeline.is_first[rows[1:]], len(timeline.times) - 1)
    return Stays(rows, states, timeline.times[stop_rows] - timeline.times[rows], stop_rows)


def spells_by_transition(
    timeline: Timeline,
    log: EventLog,
    node: int,
    tabulated: tuple[Table, Pieces],
    every_row: bool = False,
    only: Sequence[Jump] | None = None,
) -> Iterator[tuple[Jump, Spells]]:
    """The table's pieces cut at the breaks or at `every_row`, for each transition that was seen."""
    table, pieces = tabulated
    is_cut = timeline.breaks | every_row
    is_cut[pieces.rows[:-1]] = True
    jumps, piece_states = log.jumps_of(node), table.states[0, pieces.cells]
    wanted = np.argwhere(log.jump_counts(node)).tolist() if only is None else only
    size, seen = int(is_cut.sum()), (jumps.rows, jumps.targets)
    for source, jumps_from in groupby(wanted, lambda jump: jump[0]):
        numbers, times = np.empty((4, size), np.int64), np.empty((2, size))
        count = _find_spells(
            timeline.times,
            timeline.is_first,
            is_cut,
            *pieces,
            piece_states == source,
            *seen,
            numbers,
            times,
        )
        (rows, cells, stay_rows, targets), (starts, lengths) = numbers[:, :count], times[:, :count]
        for _, target in jumps_from:
            yield (
                (source, target),
                Spells(timeline, rows, cells, starts, lengths, stay_rows, targets == target),
            )


@compiled
def _find_spells(
    times: np.ndarray,
    is_first: np.ndarray,
    is_cut: np.ndarray,
    piece_rows: np.ndarray,
    piece_cells: np.ndarray,
    is_at_risk: np.ndarray,
    jump_rows: np.ndarray,
    jump_targets: np.ndarray,
    numbers: np.ndarray,
    spans: np.ndarray,
) -> int:
    """Count the spells. Each gets its row, cell, stay's row and target, its start and length."""
    count = jump = stay_row = 0
    for piece in range(len(piece_cells)):
        row, end = piece_rows[piece], piece_rows[piece + 1]
        while row < end:
            following, target = row + 1, -1
            while following < end and not is_cut[following]:
                following += 1
            stay_row = row if is_first[row] else stay_row
            stop = following - 1 if following == len(times) or is_first[following] else following
            if jump < len(jump_rows) and jump_rows[jump] == following - 1:
                target, jump = jump_targets[jump], jump + 1
            if is_at_risk[piece] and stop > row:
                numbers[0, count], numbers[1, count] = row, piece_cells[piece]
                numbers[2, count], numbers[3, count] = stay_row, target
                spans[0, count], spans[1, count] = times[row], times[stop] - times[row]
                count += 1
            row, stay_row = following, following if target >= 0 else stay_row
    return count


def _resolution(times: np.ndarray, rounding: float) -> float:
    """The step of which all gaps between the times are whole multiples, or 0."""
    gaps = np.diff(np.sort(times))
    gaps = gaps[gaps > rounding]
    if not len(gaps) or gaps.min() < 1e3 * rounding:
        return 0.0
    steps = gaps / gaps.min()
    if (abs(steps - steps.round()) > 0.01).any():
        return 0.0
    return float(gaps.sum() / steps.round().sum())

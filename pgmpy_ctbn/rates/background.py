"""The many weak effects on one transition, which a forecast uses whether or not they are edges.

A *condition* is a variable in another state than its usual one. With n conditions from onsets, of
which m began within the window:

    log ratio = Σ lasting[condition] + Σ recent[condition] + a log(1 + n) + b log(1 + m)

These are the *columns*, in that order. A condition that held at entry is not recent.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.rates.terms.term import Curve
from pgmpy_ctbn.rates.timeline import Spells, Timeline, stays_of

N_COUNTS = 2  # of all onsets, and of the recent ones


class HeldState(NamedTuple):
    variable: int
    state: int
    is_onset: bool  # or else the variable never changes


class ConditionSpans(NamedTuple):
    """The data in *pieces*: its rows, cut where a condition stops being recent."""

    pieces: Spells
    piece_of_row: np.ndarray  # the first
    # The stretches of pieces in which a lasting or a recent column is 1.
    columns: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    counts: np.ndarray  # (N_COUNTS, pieces)

    def log_ratios(self, values: np.ndarray) -> np.ndarray:
        """In each piece, for a value of each column."""
        total = _sum_of_spans(self.starts, self.stops, values[self.columns], self.counts.shape[1])
        return np.asarray(total + values[-N_COUNTS:] @ np.log1p(self.counts))

    def cut(self, by_row: Spells) -> tuple[Spells, np.ndarray]:
        """Spells of one row each as pieces, and the numbers of those."""
        firsts = self.piece_of_row[by_row.rows]
        counts = self.piece_of_row[by_row.rows + 1] - firsts
        pieces = np.arange(counts.sum()) + (firsts - (counts.cumsum() - counts)).repeat(counts)
        spells = by_row.take(np.arange(len(counts)).repeat(counts))
        spells = spells._replace(
            starts=self.pieces.starts[pieces],
            lengths=self.pieces.lengths[pieces],
            ends_in_jump=spells.ends_in_jump & (pieces == self.ending(spells.rows)),
        )
        return spells, pieces

    def ending(self, rows: np.ndarray) -> np.ndarray:
        """The last piece of each of some rows."""
        return np.asarray(self.piece_of_row[rows + 1] - 1)


class BackgroundColumns(NamedTuple):
    """All transitions of a network share them."""

    conditions: tuple[HeldState, ...]
    window: float  # for which an onset is recent; 0 if that makes no difference

    @classmethod
    def of(cls, log: EventLog, window: float) -> "BackgroundColumns":
        """An onset's usual state is the one that it leaves, and any other variable's its first."""
        conditions = []
        for variable, card in enumerate(log.space.cards.tolist()):
            leaving = log.jump_counts(variable).sum(axis=1)
            states = [state for state in range(card) if state != leaving.argmax()]
            conditions += [HeldState(variable, state, bool(leaving.any())) for state in states]
        return cls(tuple(conditions), window)

    @property
    def size(self) -> int:
        return 2 * len(self.conditions) + N_COUNTS

    @property
    def variables(self) -> np.ndarray:
        """Of each condition."""
        return np.array([condition.variable for condition in self.conditions])

    def along(self, timeline: Timeline, log: EventLog) -> ConditionSpans:
        numbers, first_rows, stop_rows = self._stays(timeline, log)
        # A trajectory and a time make one complex number, which numpy sorts by its real part first.
        rows = timeline.is_first.cumsum() + 1j * timeline.times
        is_timed = ~timeline.is_first[first_rows] & (self.window > 0)
        ends = rows[first_rows[is_timed]] + 1j * (self.window + timeline.rounding)
        lasts_longer = ends.imag < timeline.times[stop_rows[is_timed]]
        ends = np.where(lasts_longer, ends, rows[stop_rows[is_timed]])
        places = np.unique(np.append(rows, ends))

        owners, piece_of_row = rows.searchsorted(places, "right") - 1, places.searchsorted(rows)
        lengths = np.diff(places.imag, append=0) * ~timeline.is_last[owners]
        pieces = Spells(timeline, owners, owners, places.imag.copy(), lengths, owners, owners < 0)
        starts, stops = piece_of_row[first_rows], piece_of_row[stop_rows]
        recent_stops = places.searchsorted(ends)
        is_onset = np.array([condition.is_onset for condition in self.conditions])[numbers]
        counts = [
            _sum_of_spans(starts, stops, is_onset, len(places)),
            _sum_of_spans(starts[is_timed], recent_stops, is_onset[is_timed], len(places)),
        ]
        return ConditionSpans(
            pieces=pieces,
            piece_of_row=piece_of_row,
            columns=np.append(numbers, len(self.conditions) + numbers[is_timed]),
            starts=np.append(starts, starts[is_timed]),
            stops=np.append(stops, recent_stops),
            counts=np.array(counts, np.int64),
        )

    def _stays(self, timeline: Timeline, log: EventLog) -> np.ndarray:
        """Rows of each stay's condition, its first row, and the row that ends it."""
        found = []
        for number, (variable, state, _) in enumerate(self.conditions):
            stays = stays_of(timeline, log, variable)
            kept = (stays.states == state) & (stays.stop_rows > stays.rows)
            found.append([np.full(kept.sum(), number), stays.rows[kept], stays.stop_rows[kept]])
        return np.hstack(found)


class Background(NamedTuple):
    columns: BackgroundColumns
    curve: Curve  # over the columns

    @property
    def lasting(self) -> np.ndarray:
        return self.curve.values[: len(self.columns.conditions)]

    @property
    def recent(self) -> np.ndarray:
        return self.curve.values[len(self.columns.conditions) : -N_COUNTS]


def _sum_of_spans(
    starts: np.ndarray, stops: np.ndarray, heights: np.ndarray, size: int
) -> np.ndarray:
    return (np.bincount(starts, heights, size) - np.bincount(stops, heights, size)).cumsum()

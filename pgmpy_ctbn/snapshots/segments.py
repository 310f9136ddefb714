"""Cut snapshots into independent segments, and pool those that are alike.

A row that shows every state for certain separates what comes before it from what comes after. On a
regular timetable, thousands of gaps then come down to the few different ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.dynamics.propagation import JUMPS_PER_STEP
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.terms import GapTerm, cut_gaps

_LONGEST_POOLED = 8  # rows; longer segments seldom repeat
_MOST_BLOCKS = 4096  # far more than the parameters whose information they estimate


class Segments(NamedTuple):
    """Segment s has the steps bounds[s] to bounds[s + 1]. A step is a row and the gap before it."""

    bounds: np.ndarray
    weights: np.ndarray  # how often each segment occurs
    opens: np.ndarray  # whether it starts a trajectory
    gaps: np.ndarray
    labels: np.ndarray  # (steps, variables), numbered through all variables; -1 for nothing seen
    entries: np.ndarray  # (steps, variables): the slot that is entered at the exact time, or -1
    levels: np.ndarray  # (terms, steps before `with_short_gaps`)
    uncut: np.ndarray  # each step's number before `with_short_gaps`
    blocks: np.ndarray  # the steps of one block have their scores added up
    signs: np.ndarray

    @classmethod
    def of(cls, snapshots: Snapshots, terms: Sequence[GapTerm] = ()) -> "Segments":
        frame, space = snapshots.frame, snapshots.space
        offsets = np.cumsum([0, *map(len, snapshots.meanings[:-1])])
        labels = np.column_stack(snapshots.labels) + offsets
        entries = snapshots.entries.T
        entries = np.where(entries < 0, -1, entries + space.slot_bounds[:-1])

        is_known = np.all([codes >= 0 for codes in frame.codes], axis=0)
        is_known &= not any(snapshots.is_noisy)
        is_first, is_last, durations = frame.is_first, frame.is_last, frame.durations
        starts = np.flatnonzero(is_first | (is_known & ~is_last))
        stops = np.flatnonzero(is_last | (is_known & ~is_first)) + 1
        log_gaps = np.log(durations, where=~is_last, out=np.zeros(len(durations))).round(9)
        seen = _number([*labels.T, *entries.T])
        waited = _number([log_gaps, *(term.passages() for term in terms)])
        kinds = _kinds(is_first[starts], starts, stops, _number([*labels.T]), seen, waited)
        _, examples, weights = np.unique(kinds, return_index=True, return_counts=True)

        starts, lengths = starts[examples], (stops - starts)[examples]
        bounds = np.append(0, lengths.cumsum())
        positions = np.arange(bounds[-1]) - np.repeat(bounds[:-1], lengths)
        rows = np.repeat(starts, lengths) + positions
        segments = cls(
            bounds,
            weights.astype(np.float64),
            is_first[starts],
            durations[rows - 1] * (positions > 0),
            labels[rows],
            np.where(positions[:, None] > 0, entries[rows], -1),
            np.empty((0, len(rows)), np.int64),
            np.arange(len(rows)),
            *_blocks(positions),
        )
        if not terms:
            return segments
        gaps = terms[0].gaps.take(rows - 1)._replace(lengths=segments.gaps)
        steps, slices, levels = cut_gaps(gaps, [gap.term for gap in terms])
        divided = segments._divided(steps, slices)
        return divided._replace(levels=np.array(levels, np.int64), uncut=np.arange(len(steps)))

    def with_short_gaps(self, fastest: float | np.ndarray) -> "Segments":
        """With blank steps, so that no gap holds enough jumps to underflow."""
        cuts = np.maximum(np.ceil(self.gaps * fastest / JUMPS_PER_STEP), 1)
        if cuts.max() == 1:
            return self
        check_size("The time grid", cuts.sum(), "Check that the rates and the times share a unit.")
        steps = np.repeat(np.arange(len(cuts)), cuts.astype(np.int64))
        return self._divided(steps, (self.gaps / cuts)[steps])

    def _divided(self, steps: np.ndarray, gaps: np.ndarray) -> "Segments":
        """Each new step is a slice of one of `steps`. The last slice has its row."""
        is_row = (np.diff(steps, append=len(self.gaps)) > 0)[:, None]
        return self._replace(
            bounds=steps.searchsorted(self.bounds),
            gaps=gaps,
            labels=np.where(is_row, self.labels[steps], -1),
            entries=np.where(is_row, self.entries[steps], -1),
            uncut=steps,
            blocks=self.blocks[steps],
            signs=self.signs[steps],
        )


def _number(columns: list[np.ndarray]) -> np.ndarray:
    """Number the distinct rows of some columns, in an order that only their values decide."""
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.append(0, is_new.cumsum())
    return numbers


def _kinds(
    opens: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    shown: np.ndarray,
    seen: np.ndarray,
    waited: np.ndarray,
) -> np.ndarray:
    """Equal numbers for equal segments. Long ones are not compared."""
    lengths = stops - starts
    columns = [opens * 1, lengths, np.where(lengths > _LONGEST_POOLED, starts, -1), shown[starts]]
    for position in range(1, min(lengths.max(), _LONGEST_POOLED)):
        rows = np.minimum(starts + position, stops - 1)
        columns += [np.where(position < lengths, key, -1) for key in (seen[rows], waited[rows - 1])]
    return _number(columns)


def _blocks(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stretches whose scores are nearly independent, so that their squares sum to the information.

    If there are very many, several share a block. Random signs keep the sum of squares unbiased.
    """
    length = int(np.clip(len(positions) / 200, 12, 50))
    stretches = (positions % length == 0).cumsum() - 1
    signs = np.random.default_rng(0).choice([-1.0, 1.0], stretches[-1] + 1)
    return stretches % _MOST_BLOCKS, signs[stretches]

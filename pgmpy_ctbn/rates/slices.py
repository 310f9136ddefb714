"""A stream's follow-up, cut so that some terms stay the same in each slice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.rates.cells import clock_terms, cut_at_clocks
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.terms.term import Curve, Term
from pgmpy_ctbn.rates.timeline import Spells, Timeline, spells_from


class TimedStream(NamedTuple):
    """A stream, and the rows of its frame as terms read them."""

    stream: Stream
    timeline: Timeline

    def stretches(self, is_cut: np.ndarray | bool = False) -> Spells:
        """All follow-up, cut where a covariate changes and at the rows in `is_cut`."""
        timeline = self.timeline
        rows = np.flatnonzero(timeline.is_first | ((timeline.breaks | is_cut) & ~timeline.is_last))
        following = np.append(rows[1:], len(timeline.times))
        stops = following - timeline.is_last[following - 1]
        return spells_from(timeline, rows, timeline.times[stops] - timeline.times[rows])


class FollowUpSlices(NamedTuple):
    spells: Spells  # that were cut
    owners: np.ndarray  # the spell of each slice
    positions: np.ndarray  # at which each starts
    bands: dict[Term, np.ndarray]  # of each clock, in each slice

    @classmethod
    def of(cls, stream: Stream, spells: Spells, terms: Sequence[Term]) -> "FollowUpSlices":
        owners, delays, _, bands = cut_at_clocks(spells, clock_terms(terms), fold_last=False)
        subjects = spells.subjects[owners]
        positions = stream.position(subjects, spells.starts[owners] + delays)
        # A band holds an event on its upper edge, and a first slice one at the very entry.
        positions[np.diff(owners, prepend=-1) == 0] += stream.rounding
        positions[np.diff(subjects, prepend=-1) > 0] -= np.ptp(stream.span) / 2
        # No slice may start after the next one does.
        return cls(spells, owners, np.minimum.accumulate(positions[::-1])[::-1].copy(), bands)

    @property
    def subjects(self) -> np.ndarray:
        return np.asarray(self.spells.subjects[self.owners])

    def ratios(self, curves: dict[Term, Curve]) -> np.ndarray:
        """The product of some terms in each slice."""
        logs = np.zeros(len(self.owners))
        for term, curve in curves.items():
            if term in self.bands:
                logs += curve.values[self.bands[term]]
            else:
                logs += term.read(self.spells, curve.values)[self.owners]
        return np.asarray(np.exp(logs))

    def exposures(self, weight: StepFunction) -> np.ndarray:
        return np.diff(weight.integral(np.append(self.positions, np.inf))).clip(0)

    def holding(self, positions: np.ndarray) -> np.ndarray:
        return (self.positions.searchsorted(positions) - 1).clip(0)

"""Rates that depend on a track: the estimate of a hidden cause, or a habit of the records."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tracks import Crossings, Track
from pgmpy_ctbn.rates.priors import smooth_prior
from pgmpy_ctbn.rates.terms.course import on_grid
from pgmpy_ctbn.rates.terms.term import Grain, Term, TermKey
from pgmpy_ctbn.rates.timeline import Spells, Timeline

HIDDEN, VISITS = "hidden", "visits"


@dataclass(frozen=True, eq=False)
class Tracked(Term):
    """It only serves the search for parents. A forecaster has no such term."""

    is_external = False
    positions: np.ndarray

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        return [
            cls(name, smooth_prior(track.positions), track.positions)
            for (kind, name), track in spells.timeline.tracks.items()
            if kind == cls.kind and len(track.positions) > 1
        ]

    def levels(self, spells: Spells) -> np.ndarray:
        return np.asarray(spells.timeline.tracks[self.key].levels[spells.rows])

    def describe(self) -> dict[str, Any]:
        return {"start": self.positions, "stop": self.positions}


@dataclass(frozen=True, eq=False)
class HiddenEstimate(Tracked):
    kind = HIDDEN


@dataclass(frozen=True, eq=False)
class Backlog(Tracked):
    """How much is waiting to be diagnosed at the next visit."""

    kind = VISITS


def with_tracks(
    frame: CodedFrame, timeline: Timeline, tracks: dict[TermKey, tuple[Track, Crossings]]
) -> CodedFrame:
    """The frame with these tracks, and with a further row at each of their crossings."""
    durations, size, steps = frame.durations, len(frame.times), {}
    for key, (track, (rows, delays, levels)) in tracks.items():
        delays = on_grid(delays, timeline)
        margin = 4 * timeline.rounding
        is_inside = (delays > margin) & (delays < durations[rows] - margin)
        # A row and a time make one complex number, which numpy sorts by its real part first.
        starts = np.arange(size) + 1j * frame.times
        places = np.append(starts, (starts[rows] + 1j * delays)[is_inside])
        order = np.argsort(places, kind="stable")
        steps[key] = places[order], np.append(track.levels, levels[is_inside])[order]
    places = np.unique(np.concatenate([places for places, _ in steps.values()]))
    rows = places.real.astype(np.int64)
    cut = frame.take(rows, rows.searchsorted(frame.bounds))
    new = {
        key: tracks[key][0]._replace(levels=levels[starts.searchsorted(places, "right") - 1])
        for key, (starts, levels) in steps.items()
    }
    return _without_idle_rows(replace(cut, times=places.imag.copy(), tracks=cut.tracks | new))


def _without_idle_rows(frame: CodedFrame) -> CodedFrame:
    """Such as those at the crossings of a track that was replaced."""
    is_needed = frame.is_first | frame.is_last
    others = (column[0] for column in (*frame.covariates.values(), *frame.tracks.values()))
    for values in (*frame.codes, *others):
        is_needed[1:] |= values[1:] != values[:-1]
    rows = np.flatnonzero(is_needed)
    return frame.take(rows, rows.searchsorted(frame.bounds))

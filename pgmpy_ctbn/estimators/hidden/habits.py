"""Two ways in which a registry's dates differ from the onsets, and their remedies."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import pdtrc

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame
from pgmpy_ctbn.data.tracks import Crossings, Track
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.kinds import ENTRY
from pgmpy_ctbn.rates.terms.course import on_grid
from pgmpy_ctbn.rates.terms.tracked import VISITS, with_tracks
from pgmpy_ctbn.rates.timeline import Timeline, stays_of

_FEWEST_VARIABLES, _FEWEST_ONSETS = 3, 100  # with fewer, no habit can be told from one odd rate
_EARLY_EDGES = 2.0 ** np.arange(-10, -2)  # in mean follow-ups: from days to a year, in a decade
_LEAST_PEAK = 5.0  # times the later rate. Frailty and drift give up to 3, and old conditions 20
_HIGH_RATIO, _HIGH_CHANCE = 1.5, 1e-3  # a band is high if it is so beyond doubt
_LEAST_TIED_SHARE = 0.05  # of the onsets, beyond those that rounding ties; fewer distort no edge
_MOST_CONDITIONS = 8  # larger numbers are rare, and share a level
_WAIT_EDGES = 2.0 ** np.arange(-5, 0.5)  # since the last diagnosis, in mean follow-ups


def check_habits(
    frame: CodedFrame, log: EventLog, terminal: dict[Any, list[Any]], settings: Settings
) -> tuple[CodedFrame, tuple[str, ...]]:
    """The frame as `adjust` asks for it, and what the user must be told.

    A real burst of onsets, as after surgery, looks the same. So the default only warns.
    """
    counts = map(log.jump_counts, range(len(log.space)))
    onsets = [
        variable
        for variable, (name, jumps) in enumerate(zip(log.space.variables, counts))
        if jumps.shape == (2, 2) and np.count_nonzero(jumps) == 1 and name not in terminal
    ]
    rows = np.concatenate([np.empty(0, np.int64), *(log.jumps_of(i).rows for i in onsets)])
    is_cohort = len(frame.labels) >= MANY_TRAJECTORIES and len(onsets) >= _FEWEST_VARIABLES
    if not (is_cohort and len(rows) >= _FEWEST_ONSETS and {ENTRY, VISITS} & {*settings.kinds}):
        return frame, ()
    timeline, doubts = Timeline.of(frame, log.jumps.rows), []
    wait, peak = _backlog(timeline, log, onsets, rows) if ENTRY in settings.kinds else (0.0, 1.0)
    later = rows[timeline.times[rows + 1] - timeline.entries[timeline.subjects[rows]] > wait]
    tied_share = _tied_share(timeline, log, later) if VISITS in settings.kinds else 0.0
    if wait and settings.is_automatic:
        text = (
            f"Onsets come up to {peak:.0f} times as fast in the first {wait:.3g} time units after "
            "entry as later. If those are old conditions that were dated late, edges may be false. "
            'To start follow-up after that, pass adjust="all".'
        )
        meaning = "Many diagnoses come just after entry. If they are old ones, edges may be false."
        doubts.append(shared(text, meaning))
    elif wait:
        frame = _started_later(frame, wait)
    if tied_share > _LEAST_TIED_SHARE and settings.is_automatic:
        text = (
            f"{tied_share:.0%} of the onsets share their time with another of the same subject, "
            "beyond chance. If diagnoses are dated at the next visit, edges may be false. To allow "
            'for that, pass adjust="all".'
        )
        meaning = (
            f"{tied_share:.0%} of the diagnoses share their date with another. If they were dated "
            "at the next visit, an edge may only show that one visit leads to another."
        )
        doubts.append(shared(text, meaning))
    elif tied_share > _LEAST_TIED_SHARE:
        frame = _with_visit_tracks(frame, onsets, log)
    return frame, tuple(doubts)


def _backlog(
    timeline: Timeline, log: EventLog, onsets: list[int], rows: np.ndarray
) -> tuple[float, float]:
    """How long after entry onsets are far too common, or 0. And their highest ratio then."""
    since_entry = timeline.times - timeline.entries[timeline.subjects]
    follow_ups = since_entry[np.roll(timeline.is_first, -1)]
    edges = np.unique([0, *on_grid(_EARLY_EDGES * follow_ups.mean(), timeline)])
    bands = Bands(np.append(edges, [4 * edges[-1], max(follow_ups.max(), 8 * edges[-1])]))

    def exposure(lengths: np.ndarray) -> np.ndarray:
        return np.asarray(
            bands.totals(np.zeros(len(lengths)), lengths, np.ones((1, len(lengths))))[0]
        )

    def seen_and_due(rows: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
        """In the early bands, at the rate of the band that follows them."""
        ages = since_entry[rows + 1] - timeline.rounding
        seen = np.bincount(bands.band_at(ages), minlength=len(at_risk))
        return np.array([seen, at_risk * (seen[-2] + 0.5) / max(at_risk[-2], 1e-300)])[:, :-2]

    def peak(seen: np.ndarray, due: np.ndarray) -> float:
        is_sure = pdtrc((seen - 1).clip(0), _HIGH_RATIO * due) < _HIGH_CHANCE
        return float((seen / due.clip(1e-300))[is_sure & (seen > 0)].max(initial=1))

    if peak(*seen_and_due(rows, exposure(follow_ups))) < _LEAST_PEAK:  # quick, and never too low
        return 0.0, 1.0
    totals = []
    for variable in onsets:
        stays, jumps = stays_of(timeline, log, variable), log.jumps_of(variable)
        at_risk = exposure(stays.lengths[stays.states == jumps.sources[0]])
        totals.append(seen_and_due(jumps.rows, at_risk))
    n_high = sum(peak(*of_variable.cumsum(axis=1)) > _HIGH_RATIO for of_variable in totals)
    seen, due = np.sum(totals, axis=0)
    if n_high < _FEWEST_VARIABLES or peak(seen, due) < _LEAST_PEAK:
        return 0.0, 1.0
    high = [band for band in range(len(seen)) if peak(seen[[band]], due[[band]]) > _HIGH_RATIO]
    return float(edges[max(high) + 1]), peak(seen, due)


def _started_later(frame: CodedFrame, wait: float) -> CodedFrame:
    """Each trajectory from `wait` after its entry. A shorter one keeps its last row."""
    starts = frame.times[frame.bounds[:-1]] + wait
    n_early = np.add.reduceat(frame.times <= starts[frame.owners], frame.bounds[:-1], dtype=int)
    firsts = frame.bounds[:-1] + n_early - 1
    kept = np.flatnonzero(np.arange(len(frame.times)) >= firsts[frame.owners])
    later = frame.take(kept, kept.searchsorted(frame.bounds))
    return replace(later, times=np.maximum(later.times, starts[later.owners]))


def _tied_share(timeline: Timeline, log: EventLog, rows: np.ndarray) -> float:
    """Of the onsets in these rows, less three times the share that rounded times would tie."""
    if len(rows) < _FEWEST_ONSETS:
        return 0.0
    by_chance = len(rows) / log.total_time * timeline.resolution
    return float((np.bincount(rows)[rows] > 1).mean() - 3 * by_chance)


def _with_visit_tracks(frame: CodedFrame, onsets: list[int], log: EventLog) -> CodedFrame:
    """A diagnosis shows a visit, after which undiagnosed conditions pile up anew."""
    counts = sum(1 * (frame.codes[i] == log.jumps_of(i).targets[0]) for i in onsets)
    is_news = frame.is_first | (np.diff(counts, prepend=0) != 0)
    timeline = Timeline.of(frame, np.flatnonzero((is_news & ~frame.is_first)[1:]))
    last_news = np.maximum.accumulate(np.arange(len(is_news)) * is_news)
    edges = _WAIT_EDGES * frame.durations.sum() / len(frame.labels)
    waits = frame.times - frame.times[last_news]
    has_news = ~frame.is_first[last_news]  # before the first, the time since entry stands for it
    first = np.where(has_news, edges.searchsorted(waits + timeline.rounding), len(edges))
    last = np.where(has_news, edges.searchsorted(waits + frame.durations), first).clip(first)
    rows, _, entered = Crossings.between(first, last)
    positions = np.arange(len(edges) + 1.0)
    numbers = np.minimum(counts, _MOST_CONDITIONS)
    tracks = {
        (VISITS, "time since a diagnosis"): (
            Track(first, positions),
            Crossings(rows, edges[entered - 1] - waits[rows], entered),
        ),
        (VISITS, "number of conditions"): (
            Track(numbers, np.arange(numbers.max() + 1.0)),
            Crossings.between(numbers, numbers),
        ),
    }
    return with_tracks(frame, timeline, tracks)

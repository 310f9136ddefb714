"""Observed against expected shares of the states over time, for exact times and for visits.

Only the living are seen, so each sighting is compared with the forecast for that subject and time,
given that the subject is alive. Terminal states and instants are compared by their risks instead.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.engine import LIVING, PROBABILITY
from pgmpy_ctbn.forecasting.outcomes import outcomes

GRID_STEPS = 2  # forecasts for each time that is shown, between which visits are interpolated
_FEWEST_IN_A_STATE = 20  # subjects, from whom a variance is about a third off


class Sightings(NamedTuple):
    """The moments at which living subjects were seen."""

    rows: np.ndarray
    times: np.ndarray  # since entry
    groups: np.ndarray  # which of the shown times each counts for


def prevalence_rows(
    frame: CodedFrame,
    terminal: list[np.ndarray],
    is_event: list[np.ndarray],
    errors: dict[int, np.ndarray],
    grid: np.ndarray,
    n_steps: int,
    answers: dict[int, np.ndarray],
    sample: Sample,
) -> Iterator[tuple[Any, ...]]:
    """The node, the state, the time, the sightings, the observed and the expected share, the
    subjects who were seen, and how many independent sightings they are worth.

    `answers` has (subjects, grid, quantities, states) for some nodes. Every `n_steps`-th is shown.
    `errors` has those seen at visits. `is_event` marks the states compared by their risks.
    """
    shown = grid[n_steps::n_steps]
    by_kind = {kind: _sightings(frame, terminal, shown, kind) for kind in (False, True)}
    for node, answer in answers.items():
        rows, times, groups = by_kind[node in errors]
        subjects, before = frame.owners[rows], (grid.searchsorted(times) - 1).clip(0)
        onward = ((times - grid[before]) / np.diff(grid)[before])[:, None]
        living, codes = answer[:, :, LIVING], frame.codes[node][rows]
        chances = (1 - onward) * living[subjects, before] + onward * living[subjects, before + 1]
        chances[:, terminal[node]] = 0
        chances /= chances.sum(axis=1, keepdims=True).clip(1e-300)
        chances = chances @ errors[node] if node in errors else chances
        if len(states := np.flatnonzero(~is_event[node])) > 1:
            for state, group in product(states, np.unique(groups[codes >= 0])):
                kept = (groups == group) & (codes >= 0)
                both = [codes[kept] == state, chances[kept, state]]
                shares = np.average(both, axis=1, weights=sample.weights[subjects[kept]])
                sizes = _sizes(subjects[kept], both[0] - both[1], shares[1])
                yield node, state, times[kept].mean(), kept.sum(), *shares, *sizes
        for outcome in outcomes(frame, terminal, [node], sample):
            if is_event[node][outcome.state]:
                risks = answer[outcome.subjects, n_steps::n_steps, PROBABILITY, outcome.state]
                for time, risk in zip(shown, np.average(risks, 0, outcome.sample.weights)):
                    n_known = np.count_nonzero(outcome.weights(time)[1])
                    seen = outcome.observed(time)
                    yield node, outcome.state, time, n_known, seen, risk, n_known, n_known


def _sizes(subjects: np.ndarray, residuals: np.ndarray, share: float) -> tuple[int, float]:
    """One subject's sightings are alike, so the error of a share comes from subjects' totals."""
    totals, counts = np.bincount(subjects, residuals - residuals.mean()), np.bincount(subjects)
    n_subjects, variance = np.count_nonzero(counts), (totals @ totals) / len(subjects) ** 2
    # Where few are in the state, the totals cannot show how alike a subject's sightings are.
    if min(share, 1 - share) * n_subjects < _FEWEST_IN_A_STATE or not variance:
        return int(n_subjects), len(subjects) ** 2 / float(counts @ counts)
    seen = share + residuals.mean()
    return int(n_subjects), float(np.clip(seen * (1 - seen) / variance, 1, len(subjects)))


def _sightings(
    frame: CodedFrame, terminal: list[np.ndarray], shown: np.ndarray, are_visits: bool
) -> Sightings:
    """A visit counts for the next of the `shown` times. A log shows the states at those times."""
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    since_entry = frame.times - frame.times[firsts][frame.owners]
    is_living = ~is_over(terminal, frame.codes)
    if are_visits:
        rows = np.flatnonzero(is_living & ~frame.is_first & (since_entry <= shown[-1]))
        return Sightings(rows, since_entry[rows], shown.searchsorted(since_entry[rows]))
    n_rows = np.array([np.add.reduceat(since_entry <= time, firsts, dtype=int) for time in shown])
    rows = firsts + n_rows - 1
    is_seen = (shown[:, None] <= since_entry[lasts]) & is_living[rows]
    groups = np.nonzero(is_seen)[0]
    return Sightings(rows[is_seen], shown[groups], groups)

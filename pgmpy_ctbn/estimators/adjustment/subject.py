"""Rates that differ between subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.estimators.adjustment.factor import Factor, Prior, Risk, Static
from pgmpy_ctbn.estimators.adjustment.timeline import Spells, Timeline

SUBJECT = ("subject", "subject")  # the factor's key

_FEWEST_REPEATS = 5
_SHAPES = np.array([1.0, 5.0, 25.0, 125.0])[:, None]


@dataclass(frozen=True, eq=False)
class Subject(Static):
    """Each level is a coefficient of its own, so the prior's basis has no columns."""

    kind = "subject"

    def levels(self, timeline: Timeline, spells: Spells) -> np.ndarray:
        return np.asarray(timeline.subjects[spells.rows])

    def describe(self) -> dict[str, Any]:
        return {"subject": np.arange(len(self.prior.basis))}

    def quick_gains(self, risk: Risk, rates: np.ndarray) -> np.ndarray:
        return gamma_gains(*self.totals(risk, rates))


def gamma_gains(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Exact for gamma factors, since a subject's few jumps are far from normal."""
    expected *= observed.sum() / expected.sum(axis=1, keepdims=True)
    times_seen = np.bincount(observed)
    counts = np.arange(len(times_seen))
    constant = (
        gammaln(_SHAPES + counts) - gammaln(_SHAPES) - counts * np.log(_SHAPES)
    ) @ times_seen
    spread = ((_SHAPES + observed) * np.log1p(expected[:, None] / _SHAPES)).sum(axis=2)
    return np.asarray((constant - spread).max(axis=1) + observed.sum())


def subject_factors(risk: Risk) -> list[Factor]:
    """None for a transition that hardly repeats: a frail subject then looks like a falling rate."""
    timeline, spells, jumps = risk
    n_subjects = len(timeline.entries)
    if not can_differ(np.bincount(timeline.subjects[spells.rows[jumps]], minlength=n_subjects)):
        return []
    return [Subject("subject", Prior(np.empty((n_subjects, 0)), np.empty(0), np.empty(0)))]


def can_differ(jumps: np.ndarray) -> bool:
    """Whether each subject's jumps are enough for the factor."""
    return len(jumps) > 1 and bool(jumps.sum() - np.count_nonzero(jumps) >= _FEWEST_REPEATS)


def shared_prior(timeline: Timeline, log: EventLog, parents: Sequence[int]) -> Prior:
    """What the parents' habits say about a subject's factor, after Mundlak (1978).

    A subject who is prone to the node is often prone to a parent too. With the share of time that
    each parent spends in each state as regressors, a parent is judged within subjects.

    A parent that never changes is judged between subjects. The shares are made orthogonal to it,
    so that they cannot take its effect, and it gets a column with the variance of the imbalance
    in them that chance would give.
    """
    n_subjects, durations = len(timeline.entries), np.diff(log.clock)
    constants, shares = [np.ones((n_subjects, 1))], [np.empty((n_subjects, 0))]
    for parent in parents:
        own, card = slice(*log.runs.bounds[parent : parent + 2]), log.space.cards[parent]
        states = np.repeat(log.runs.states[own], np.diff(log.runs.rows[own], append=len(durations)))
        times = np.bincount(timeline.subjects * card + states, durations, n_subjects * card)
        times = times.reshape(n_subjects, card) + 1e-12 * times.mean()
        columns = shares if len(log.jumps_of(parent).rows) else constants
        columns.append(times[:, 1:] / times.sum(axis=1, keepdims=True))
    directions, habits = _orthonormal(np.hstack(constants)), np.hstack(shares)
    habits = _orthonormal(habits - directions @ (directions.T @ habits))
    imbalances = (directions - directions.mean(axis=0)) * np.sqrt(habits.shape[1])
    basis = np.hstack([habits * np.sqrt(n_subjects), imbalances])
    return Prior(basis, np.zeros(basis.shape[1]), np.ones(basis.shape[1]))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(directions[:, sizes > 1e-6])

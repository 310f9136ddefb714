"""Rates that differ between subjects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.rates.priors import LevelPrior, no_shapes
from pgmpy_ctbn.rates.terms.term import Grain, Term
from pgmpy_ctbn.rates.timeline import Spells, Timeline

SUBJECT = ("subject", "subject")  # the term's key

_FEWEST_REPEATS = 5  # with fewer, a frail subject cannot be told from a falling rate


@dataclass(frozen=True, eq=False)
class Subject(Term):
    """Each level is a coefficient of its own, so the prior's basis has no columns."""

    kind = "subject"
    symptom = "differ between trajectories"
    is_external = False

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        n_subjects = len(spells.timeline.entries)
        jumps = np.bincount(spells.subjects[spells.ends_in_jump], minlength=n_subjects)
        return [cls("subject", no_shapes(n_subjects))] if can_differ(jumps) else []

    def levels(self, spells: Spells) -> np.ndarray:
        return spells.subjects

    def describe(self) -> dict[str, Any]:
        return {"subject": np.arange(self.n_levels)}


def can_differ(jumps_by_subject: np.ndarray) -> bool:
    n_repeats = jumps_by_subject.sum() - np.count_nonzero(jumps_by_subject)
    return len(jumps_by_subject) > 1 and bool(n_repeats >= _FEWEST_REPEATS)


def mundlak_prior(timeline: Timeline, log: EventLog, parents: Sequence[int]) -> LevelPrior:
    """Regressors for the subjects' levels: the share of time that each parent spends in each state.

    A subject who is prone to the node is often prone to a parent too. With these regressors, a
    parent is judged within subjects (Mundlak, 1978).

    A parent that never changes is judged between subjects. The shares are made orthogonal to it,
    so that they cannot take its effect, and it gets a column with the variance of the imbalance
    in them that chance would give.
    """
    n_subjects, durations = len(timeline.entries), np.diff(log.clock)
    of_constant, of_changing = [np.ones((n_subjects, 1))], [np.empty((n_subjects, 0))]
    for parent in parents:
        runs, card = slice(*log.runs.bounds[parent : parent + 2]), log.space.cards[parent]
        run_lengths = np.diff(log.runs.rows[runs], append=len(durations))
        states = np.repeat(log.runs.states[runs], run_lengths)
        times = np.bincount(timeline.subjects * card + states, durations, n_subjects * card)
        times = times.reshape(n_subjects, card) + 1e-12 * times.mean()
        columns = of_changing if len(log.jumps_of(parent).rows) else of_constant
        columns.append(times[:, 1:] / times.sum(axis=1, keepdims=True))
    constant, shares = _orthonormal(np.hstack(of_constant)), np.hstack(of_changing)
    shares = _orthonormal(shares - constant @ (constant.T @ shares))
    imbalances = (constant - constant.mean(axis=0)) * np.sqrt(shares.shape[1])
    basis = np.hstack([shares * np.sqrt(n_subjects), imbalances])
    return LevelPrior(basis, np.zeros(basis.shape[1]), np.ones(basis.shape[1]))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(directions[:, sizes > 1e-6])

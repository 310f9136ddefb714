"""Forecasts against what happened, allowing for censoring and for death from other causes.

A subject whose outcome is known at the horizon also stands for those who were censored before: the
weight is 1 over the Kaplan-Meier chance to be followed that long.

References
----------
Blanche, Dartigues and Jacqmin-Gadda (2013), Estimating and comparing time-dependent areas under
receiver operating characteristic curves for censored event times with competing risks. Gerds and
Schumacher (2006), Consistent estimation of the expected Brier score in general survival models.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sklearn.metrics import roc_auc_score

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.engine import Cohort


class Outcome(NamedTuple):
    """Entering one state, for the subjects who were not in it at first."""

    node: int
    state: int
    subjects: np.ndarray
    times: np.ndarray  # since entry, of whichever came first: the outcome, death or censoring
    happened: np.ndarray
    is_censored: np.ndarray

    def take(self, kept: np.ndarray) -> "Outcome":
        return Outcome(
            self.node,
            self.state,
            self.subjects[kept],
            self.times[kept],
            self.happened[kept],
            self.is_censored[kept],
        )

    def weights(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Whether it happened by the horizon, and each subject's weight."""
        cuts, n_cut = np.unique(self.times[self.is_censored], return_counts=True)
        # At equal times an outcome comes first, so it is not at risk of that censoring.
        n_followed = len(self.times) - np.sort(self.times).searchsorted(cuts, "right") + n_cut
        followed = np.append(1.0, np.cumprod(1 - n_cut / n_followed))
        chances = followed[cuts.searchsorted(np.minimum(self.times, horizon))]
        is_known = ~self.is_censored | (self.times >= horizon)
        return self.happened & (self.times <= horizon), is_known / chances.clip(1e-300)

    def observed(self, horizon: float) -> float:
        """The risk by Aalen and Johansen. It is unknown if no one was followed that long."""
        happened, weights = self.weights(horizon)
        is_known = np.isclose(weights.mean(), 1)
        return float(np.mean(weights * happened)) if is_known else np.nan


def outcomes(frame: CodedFrame, terminal: list[np.ndarray], nodes: list[int]) -> Iterator[Outcome]:
    """Of the subjects who start alive."""
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    since_entry = frame.times - frame.times[firsts][frame.owners]
    ends = is_over(terminal, frame.codes)
    for node in nodes:
        codes = frame.codes[node]
        for state in range(frame.space.cards[node]):
            times = np.minimum.reduceat(np.where(codes == state, since_entry, np.inf), firsts)
            happened = np.isfinite(times)
            columns = np.minimum(times, since_entry[lasts]), happened, ~happened & ~ends[lasts]
            at_risk = (codes[firsts] != state) & (codes[firsts] >= 0) & ~ends[firsts]
            if (happened & at_risk).any():
                yield Outcome(node, state, np.arange(len(firsts)), *columns).take(at_risk)


def scores(outcome: Outcome, risks: np.ndarray, horizon: float) -> list[float]:
    """The events, AUC, Brier scores of the risks and of their observed mean, and the two means."""
    (happened, weights), observed = outcome.weights(horizon), outcome.observed(horizon)
    has_both = min(weights @ happened, weights @ ~happened) > 0 and not np.isnan(observed)
    auc = roc_auc_score(happened, risks, sample_weight=weights) if has_both else np.nan
    brier = weights @ (happened - risks) ** 2 / len(risks) if not np.isnan(observed) else np.nan
    return [happened.sum(), auc, brier, observed * (1 - observed), risks.mean(), observed]


def by_risk(
    outcome: Outcome, risks: np.ndarray, horizon: float, n_groups: int
) -> Iterator[list[float]]:
    """For groups of rising risk: the subjects, the events, and the predicted and observed risks."""
    edges = np.quantile(risks.round(9), np.arange(1, n_groups) / n_groups)
    groups = edges.searchsorted(risks.round(9))
    for group in np.unique(groups):
        members = outcome.take(is_member := groups == group)
        n_events = members.weights(horizon)[0].sum()
        yield [is_member.sum(), n_events, risks[is_member].mean(), members.observed(horizon)]


def check_followed(cohort: Cohort, nodes: list[int], horizon: float) -> None:
    """Whether the data can show what happened to these nodes by the horizon."""
    frame, longest = cohort.frame, cohort.follow_ups.max()
    if longest < horizon and not cohort.is_over[frame.bounds[1:] - 1].all():
        raise ValueError(
            f"No subject was followed up to the horizon {horizon:g}, only up to "
            f"{longest:g}. Pass a shorter horizon, and whole trajectories."
        )
    if late := cohort.seen_late(nodes):
        warnings.warn(
            f"Visits show the changes of {listing(frame.space.variables[i] for i in late)} "
            "late, and miss some, so their observed risks are too low. Use prevalence, which "
            "is valid for visits.",
            stacklevel=4,
        )

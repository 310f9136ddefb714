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
from scipy.special import expit, logit, ndtri
from sklearn.metrics import roc_auc_score

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.columns import without_rounding
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.engine import Cohort

_ROUNDING = 1e-7  # of a horizon: what a difference of two much larger times may lose

SCORES = ["n_events", "auc", "brier", "brier_baseline", "predicted", "observed", "calibration"]
SCORES += [
    f"{name}_{end}" for name in ("auc", "brier", "calibration") for end in ("lower", "upper")
]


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
        cuts, n_cut, n_followed = self._censorings()
        horizon = self._snapped(horizon)
        followed = np.append(1.0, np.cumprod(1 - n_cut / n_followed))
        chances = followed[cuts.searchsorted(np.minimum(self.times, horizon))]
        is_known = ~self.is_censored | (self.times >= horizon)
        return self.happened & (self.times <= horizon), is_known / chances.clip(1e-300)

    def observed(self, horizon: float) -> float:
        """The risk by Aalen and Johansen. It is unknown if no one was followed that long."""
        happened, weights = self.weights(horizon)
        is_known = np.isclose(weights.mean(), 1)
        return float(np.mean(weights * happened)) if is_known else np.nan

    def influences(self, values: np.ndarray, horizon: float) -> np.ndarray:
        """Of each subject on the weighted mean of some values, and on the weights with it."""
        weighted, (cuts, n_cut, n_followed) = self.weights(horizon)[1] * values, self._censorings()
        order = np.argsort(self.times)
        later = np.append(weighted[order][::-1].cumsum()[::-1], 0)
        # What one who is censored at each cut hands on to those who stay.
        shares = later[self.times[order].searchsorted(cuts, "right")] / (n_followed - n_cut).clip(1)
        shares = np.append(shares * (cuts < self._snapped(horizon)), 0)
        received = np.append(0, (shares[:-1] * n_cut / n_followed).cumsum())
        places = cuts.searchsorted(self.times)
        total = weighted + self.is_censored * shares[places] - received[places + self.is_censored]
        return np.asarray(total - total.mean())

    def _censorings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their times, their numbers, and the subjects at risk of each."""
        cuts, n_cut = np.unique(self.times[self.is_censored], return_counts=True)
        # At equal times an outcome comes first, so it is not at risk of that censoring.
        return (
            cuts,
            n_cut,
            len(self.times) - np.sort(self.times).searchsorted(cuts, "right") + n_cut,
        )

    def _snapped(self, horizon: float) -> float:
        """A subject's time, if one differs from the horizon only by rounding."""
        nearest = self.times[abs(self.times - horizon).argmin()]
        return float(nearest) if abs(nearest - horizon) <= _ROUNDING * horizon else horizon


def outcomes(frame: CodedFrame, terminal: list[np.ndarray], nodes: list[int]) -> Iterator[Outcome]:
    """Of the subjects who start alive."""
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    since_entry = frame.times - frame.times[firsts][frame.owners]
    # Beside the times themselves, so that their differences are equal within their rounding.
    since_entry = without_rounding(np.append(since_entry, abs(frame.times).max()))[:-1]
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


def scores(outcome: Outcome, risks: np.ndarray, horizon: float, level: float) -> list[float]:
    """The `SCORES`. Their intervals take the forecaster as given."""
    (happened, weights), observed = outcome.weights(horizon), outcome.observed(horizon)
    predicted, unknown = risks.mean(), np.full(2, np.nan)
    if np.isnan(observed):
        return [happened.sum(), *[np.nan] * 3, predicted, *[np.nan] * 8]

    def reaches(influences: np.ndarray) -> np.ndarray:
        error = np.linalg.norm(influences) / len(risks)
        return np.asarray(ndtri([(1 - level) / 2, (1 + level) / 2]) * error)

    auc, of_auc, calibration, of_calibration = np.nan, unknown, np.inf, unknown
    brier = weights @ (squares := (happened - risks) ** 2) / len(risks)
    of_brier = (brier + reaches(outcome.influences(squares, horizon))).clip(0, 1)
    if observed > 0 and predicted > 0:
        calibration = predicted / observed
        of_logs = risks / predicted - 1 - outcome.influences(happened, horizon) / observed
        of_calibration = calibration * np.exp(reaches(of_logs))
    elif observed > 0:
        calibration = 0.0
    if min(weights @ happened, weights @ ~happened) > 0:
        auc = roc_auc_score(happened, risks, sample_weight=weights)
        pulls = (_placements(happened, weights, risks) - auc) / np.where(
            happened, observed, 1 - observed
        )
        if 0 < auc < 1:
            spread = reaches(outcome.influences(pulls, horizon)) / (auc * (1 - auc))
            of_auc = expit(logit(auc) + spread)
    baseline = observed * (1 - observed)
    estimates = [happened.sum(), auc, brier, baseline, predicted, observed, calibration]
    return [*estimates, *of_auc, *of_brier, *of_calibration]


def _placements(happened: np.ndarray, weights: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """The share of the other group against which each subject is ranked rightly (DeLong)."""
    ranks = np.unique(risks, return_inverse=True)[1]
    cases, others = (np.bincount(ranks, weights * group) for group in (happened, ~happened))
    others_below = (others.cumsum() - others / 2) / others.sum()
    cases_above = 1 - (cases.cumsum() - cases / 2) / cases.sum()
    return np.where(happened, others_below[ranks], cases_above[ranks])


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
    if longest < (1 - _ROUNDING) * horizon and not cohort.is_over[frame.bounds[1:] - 1].all():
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

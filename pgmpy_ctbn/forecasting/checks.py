"""Forecasts against what happened, allowing for censoring and for death from other causes.

References
----------
Blanche, Dartigues and Jacqmin-Gadda (2013), Estimating and comparing time-dependent areas under
receiver operating characteristic curves for censored event times with competing risks. Gerds and
Schumacher (2006), Consistent estimation of the expected Brier score in general survival models.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit, ndtri
from sklearn.metrics import roc_auc_score

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.forecasting.engine import Cohort
from pgmpy_ctbn.forecasting.outcomes import ROUNDING, Outcome, risk_groups

SCORES = ["n_events", "auc", "brier", "brier_baseline", "predicted", "observed", "calibration"]
SCORES += [
    f"{name}_{end}" for name in ("auc", "brier", "calibration") for end in ("lower", "upper")
]


def scores(outcome: Outcome, risks: np.ndarray, horizon: float, level: float) -> list[float]:
    """The `SCORES`. Their intervals take the forecaster as given."""
    outcome, sample = outcome.stratified(risks, horizon), outcome.sample
    (happened, weights), observed = outcome.weights(horizon), outcome.observed(horizon)
    predicted, unknown = np.average(risks, weights=sample.weights), np.full(2, np.nan)
    if np.isnan(observed):
        return [happened.sum(), *[np.nan] * 3, predicted, *[np.nan] * 8]

    def reaches(influences: np.ndarray) -> np.ndarray:
        error = sample.error_of_mean(influences)
        return np.asarray(ndtri([(1 - level) / 2, (1 + level) / 2]) * error)

    auc, of_auc, calibration, of_calibration = np.nan, unknown, np.inf, unknown
    brier = weights @ (squares := (happened - risks) ** 2) / len(risks)
    of_brier = (brier + reaches(outcome.influences(squares, horizon))).clip(0, 1)
    if observed > 0 and predicted > 0:
        calibration = predicted / observed
        of_logs = sample.weights * (risks / predicted - 1)
        of_logs -= outcome.influences(happened, horizon) / observed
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
    groups = risk_groups(risks, n_groups)
    for group in np.unique(groups):
        members = outcome.take(is_member := groups == group)
        n_events = members.weights(horizon)[0].sum()
        predicted = np.average(risks[is_member], weights=members.sample.weights)
        yield [is_member.sum(), n_events, predicted, members.observed(horizon)]


def check_followed(cohort: Cohort, nodes: list[int], horizon: float) -> None:
    """Whether the data can show what happened to these nodes by the horizon."""
    frame, longest = cohort.frame, cohort.follow_ups.max()
    if longest < (1 - ROUNDING) * horizon and not cohort.is_over[frame.bounds[1:] - 1].all():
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

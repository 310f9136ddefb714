"""Risks under two interventions, averaged over the subjects, and how they differ."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from pgmpy_ctbn.forecasting.engine import REACHED, Cohort

# Draws cost a hundred forecasts a subject. They give only a relative error, which a few subjects
# that span the risks already have to about a tenth.
_FEWEST_SUBJECTS, _MOST_SUBJECTS = 32, 1000
_STEPS_FOR_DRAWS = 4e9  # inner steps, which take a few seconds


def mean_risks(
    cohort: Cohort, nodes: list[int], horizons: np.ndarray, interventions: tuple[Any, Any]
) -> Iterator[np.ndarray]:
    """For each intervention, the estimate and then the draws, as (1 + draws, horizons, slots)."""
    some = None
    for do in interventions:
        answers = cohort.answers(nodes, horizons, do)
        risks = answers.estimate()[:, :, REACHED]
        if some is None:
            affordable = _STEPS_FOR_DRAWS / answers.steps_for_draws
            size = min(int(np.clip(affordable, _FEWEST_SUBJECTS, _MOST_SUBJECTS)), len(risks))
            ranks = (np.arange(size) + 0.5) * len(risks) / size
            some = risks.sum(axis=(1, 2)).argsort()[ranks.astype(int)]
        draws = cohort.answers(nodes, horizons, do, some).draws()[:, :, :, REACHED]
        # Each draw moves the odds of all subjects as it moves those of these few.
        log_odds = logit(draws.mean(axis=0).clip(1e-12, 1 - 1e-12))
        yield expit(logit(risks.mean(axis=0).clip(0, 1)) + log_odds - log_odds[0])


def compare_risks(first: np.ndarray, second: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The columns of a contrast, from two results of `mean_risks`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = _with_interval(first - second, level)
        ratio = np.exp(_with_interval(np.log(first) - np.log(second), level))
    return {
        "risk": first[0],
        "risk_against": second[0],
        **dict(zip(("difference", "difference_lower", "difference_upper"), difference)),
        **dict(zip(("ratio", "ratio_lower", "ratio_upper"), ratio)),
    }


def _with_interval(draws: np.ndarray, level: float) -> np.ndarray:
    estimate, error = draws[0], np.sqrt(((draws[1:] - draws[0]) ** 2).mean(axis=0))
    reach = np.where(np.isinf(estimate), 0, ndtri((1 + level) / 2) * error)
    return np.array([estimate, estimate - reach, estimate + reach])

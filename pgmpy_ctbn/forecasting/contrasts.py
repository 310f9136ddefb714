"""Risks under two interventions, averaged over the subjects, and how they differ."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pgmpy_ctbn._html import html_table
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.forecasting.engine import REACHED, Cohort

# Draws cost a hundred forecasts a subject. They give only a relative error, which a few subjects
# that span the risks already have to about a tenth.
_FEWEST_SUBJECTS, _MOST_SUBJECTS = 32, 1000
_STEPS_FOR_DRAWS = 4e9  # inner steps, which take a few seconds


class Contrast(pd.DataFrame):
    """A DataFrame that prints without the rows in which nothing can differ."""

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False, max_rows=200)}\n{self._note()}".rstrip()

    def _repr_html_(self) -> str:
        return html_table(self._shown(), after=self._note(), index=False)

    def _shown(self) -> pd.DataFrame:
        if not {"risk", "risk_against"} <= {*self.columns}:
            return pd.DataFrame(self)
        return self[~is_empty(self["risk"].to_numpy(), self["risk_against"].to_numpy())]

    def _note(self) -> str:
        if "ratio_upper" not in self or not np.isinf(self["ratio_upper"]).any():
            return ""
        return (
            "An open interval means that no edge was found. To estimate that effect, use effect()."
        )


class MeanRisks(NamedTuple):
    by_subject: np.ndarray  # the estimate, as (subjects, horizons, slots)
    draws: np.ndarray  # of their mean, as (1 + draws, horizons, slots); the first is the estimate


def mean_risks(
    scenarios: Iterable[tuple[Cohort, Any]],
    nodes: list[int],
    horizons: np.ndarray,
    sample: Sample,
    quantity: int = REACHED,
) -> Iterator[MeanRisks]:
    """Each scenario has the same subjects, and an intervention. Any other quantity is a number."""
    some, (link, inverse) = None, (logit, expit) if quantity == REACHED else (np.log, np.exp)
    top = 1.0 if quantity == REACHED else np.inf
    for cohort, do in scenarios:
        answers = cohort.answers(nodes, horizons, do)
        risks = answers.estimate()[:, :, quantity]
        if some is None:
            affordable = _STEPS_FOR_DRAWS / answers.steps_for_draws
            size = int(np.clip(affordable, _FEWEST_SUBJECTS, _MOST_SUBJECTS))
            size = size if np.ptp(sample.weights) else min(size, len(risks))
            some = sample.evenly(risks.sum(axis=(1, 2)).argsort(), size)
        draws = cohort.answers(nodes, horizons, do, some).draws()[:, :, :, quantity]
        # Each draw moves the odds of all subjects as it moves those of these few.
        moves = link(draws.mean(axis=0).clip(1e-12, top - 1e-12))
        with np.errstate(divide="ignore"):
            centre = link(np.average(risks, 0, sample.weights).clip(0, top))
        yield MeanRisks(risks, inverse(centre + moves - moves[0]))


def is_empty(risk: np.ndarray, against: np.ndarray) -> np.ndarray:
    """Where a state is out of reach, or certain, either way."""
    return np.asarray((np.maximum(risk, against) < 1e-12) | (np.minimum(risk, against) > 1 - 1e-9))


def compare_risks(
    first: np.ndarray, second: np.ndarray, level: float, is_unlinked: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The columns of a contrast, from the draws of two `MeanRisks`.

    No edges lead from what is held to the slots that are `is_unlinked`. The data has not ruled an
    effect out there, so their intervals are open. It is None if the interventions are the same.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        difference = _with_interval(first - second, level)
        ratio = np.exp(_with_interval(np.log(first) - np.log(second), level))
    if is_unlinked is not None:
        is_open = is_unlinked | (difference[2] - difference[1] < 1e-12)
        is_open &= (
            ~is_empty(first[0], second[0])
            & (first[0] * second[0] > 0)
            & (np.maximum(first[0], second[0]) < 1)
        )
        difference[1:, is_open], ratio[1:, is_open] = [[-1.0], [1.0]], [[0.0], [np.inf]]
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

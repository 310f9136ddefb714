"""The rates' backgrounds as arrays, and how a simulated path keeps track of them."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.forecasting.product.question import Question
from pgmpy_ctbn.forecasting.product.rate_model import RateModel


class FlatBackground(NamedTuple):
    """Without a background, no slot is a condition."""

    conditions: np.ndarray  # the number of each slot's, or -1
    is_onset: np.ndarray  # for each condition
    window: float
    log_ratios: np.ndarray  # (draws, columns, transitions)

    @classmethod
    def of(cls, model: RateModel, question: Question, draws: np.ndarray) -> "FlatBackground":
        """With a background, the question is about all nodes."""
        space, columns = model.space, model.background_columns
        conditions = np.full(space.cards[question.nodes].sum(), -1)
        size = columns.size if columns else 0
        log_ratios = np.zeros((draws.shape[1], size, len(question.numbers)))
        if columns is None:
            return cls(conditions, np.zeros(0), 0.0, log_ratios)
        variables, states, is_onset = np.transpose(columns.conditions)
        conditions[space.slot_bounds[variables] + states] = np.arange(len(variables))
        for place, number in enumerate(question.numbers):
            if background := model.rates[number].background:
                log_ratios[:, :, place] = background.curve.draws(model.normals_of(number, draws)).T
        return cls(conditions, 1.0 * is_onset, float(columns.window), log_ratios)


@compiled
def switch_condition(
    background: FlatBackground,
    draw: int,
    condition: int,
    is_recent: int,
    change: int,
    n_onsets: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Turn a lasting or a recent column on (1) or off (-1), in each transition's log ratio.

    `n_onsets` has the two counts.
    """
    n_conditions, before = len(background.is_onset), n_onsets[is_recent]
    n_onsets[is_recent] += change * background.is_onset[condition]
    growth = np.log((1 + n_onsets[is_recent]) / (1 + before))
    own, count = is_recent * n_conditions + condition, 2 * n_conditions + is_recent
    for i in range(len(logs)):
        logs[i] += change * background.log_ratios[draw, own, i]
        logs[i] += growth * background.log_ratios[draw, count, i]

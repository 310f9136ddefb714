"""Warn where dates are so coarse, such as whole years, that ratios are pulled towards 1.

A jump that shares its date with its cause counts as before it. And a fast rate, seen once a step,
looks slower. Both grow with the step, and neither shrinks with more data.
"""

from collections.abc import Iterator

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import notify, shared
from pgmpy_ctbn.estimators.learning import Learned
from pgmpy_ctbn.estimators.task import edge_effects

_LEAST_BIAS = 0.03  # in a log ratio, below which nobody's conclusion changes
_SHORT_STEP = 0.5  # of a stay; within it few jumps are undone unseen
_ERRORS_OF_BIAS = 0.5  # with more, a 95% interval covers less than 92% of the time


def is_blurred(step: float, rate: float, of_cause: float, log_ratio: float, error: float) -> bool:
    """`rate` is the child's without the cause, which itself comes at the rate `of_cause`."""
    excess = abs(np.expm1(min(log_ratio, 30.0)))
    bias = min(step / 2 * (rate + of_cause) * excess, abs(log_ratio))
    return bool(bias > max(_LEAST_BIAS, _ERRORS_OF_BIAS * error))


def about_rounding(step: float, what: str) -> str:
    return shared(
        f"The times are rounded to steps of {step:g}, which is coarse for {what}. Such ratios lie "
        "too close to 1, and their intervals are too narrow. Use finer dates, or give each subject "
        'a row at every step and pass observations="panel".',
        f"The times are too coarse for {what}. Those effects are stronger than shown.",
    )


def doubts_about_rounding(learned: Learned) -> Iterator[str]:
    """Summed rates have windows of whole steps, and need none."""
    timeline, names = learned.training.timeline, learned.space.variables
    if not timeline.resolution or learned.window is not None:
        return
    rates = [np.exp(fit.intercept) for fit in learned.fits]
    step, blurred, is_mild = timeline.resolution, [], True
    for node, fit in enumerate(learned.fits):
        for parent, effect in edge_effects(fit).items():
            rate, of_cause = (
                rates[node][effect.source, effect.target],
                rates[parent][0, effect.state],
            )
            if is_blurred(step, rate, of_cause, effect.log_ratio, effect.error):
                blurred.append((names[parent], names[node]))
                goes_back = rates[node][effect.target, effect.source] > 0
                fastest = rate * np.exp(np.clip(effect.log_ratio, 0, 30))
                is_mild &= bool(goes_back and step * fastest < _SHORT_STEP)
    if not blurred:
        return
    text = about_rounding(step, f"the edges {listing(blurred, 3)}")
    if is_mild:  # as in most logs of states that switch, whose graphs are still right
        notify(text)
    else:
        yield text

"""Waits on the clock of a fitted rate, where they are exponential with the mean 1 if it is right.

References
----------
Ogata (1988), Statistical models for earthquake occurrences and residual analysis for point
processes.
"""

from collections.abc import Sequence

import numpy as np

from pgmpy_ctbn.rates.rate import Intensity


def rescaled_waits(
    intensities: Sequence[Intensity], exits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The jumps that one variable's transitions expect in each wait, and whether it was cut short.

    `exits` has the end of each subject's follow-up.
    """
    subjects = np.concatenate([*(each.subjects for each in intensities), np.arange(len(exits))])
    times = np.concatenate([*(each.times for each in intensities), exits])
    is_censored = np.arange(len(times)) >= len(times) - len(exits)
    order = np.lexsort((is_censored, times, subjects))
    subjects, times, is_censored = subjects[order], times[order], is_censored[order]
    totals = np.sum([each.cumulative(subjects, times) for each in intensities], axis=0)
    is_first = np.roll(is_censored, 1)
    return np.where(is_first, totals, totals - np.roll(totals, 1)).clip(0), is_censored

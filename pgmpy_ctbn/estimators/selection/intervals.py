"""An interval for the ratio of an edge that was chosen because that ratio looked large.

An edge whose score gain is g would just have been dropped at a z-score of c = √(z² − 2g). Given
that it was kept, its z-score is a normal variable that is cut off at c. The end of the interval
that faces 1 is the true z-score at which the observed one is that cut normal's quantile.

References
----------
Zhong and Prentice (2008), Bias-reduced estimators and confidence intervals for odds ratios in
genome-wide association studies.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri


def ratio_interval(
    log_ratio: float, error: float, level: float, gain: float = np.inf
) -> np.ndarray:
    """The rate ratio and its two ends. With an infinite `gain`, they are the plain normal ones."""
    tail, z = (1 - level) / 2, abs(log_ratio / error)
    towards_one = away = -ndtri(tail)
    if z > away and (squared_cut := z**2 - 2 * max(gain, 0)) > 0:

        def excess(true: float) -> float:
            """In logarithms, as both chances underflow for the clearest edges."""
            return float(log_ndtr(true - z) - log_ndtr(true - np.sqrt(squared_cut)) - np.log(tail))

        # It never passes 1, as the edge's probability already says how sure it is.
        towards_one = z - (brentq(excess, 0, z) if excess(0) < 0 else 0.0)
    below, above = (towards_one, away) if log_ratio > 0 else (away, towards_one)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(log_ratio + np.array([0, -below * error, above * error])))


def open_where_empty(table: pd.DataFrame, events: pd.Series, reference_events: pd.Series) -> None:
    """Where one side of a ratio has no events, only the prior would close its interval."""
    table.loc[events == 0, "lower"] = 0.0
    table.loc[reference_events == 0, "upper"] = np.inf

"""Each transition's rate with its interval, while all causes are in their first states."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.forecasting.engine import Engine
from pgmpy_ctbn.rates.product import ProductRate

_NUMBERS = ["rate", "lower", "upper"]


def plain_rates(engine: Engine) -> pd.DataFrame:
    """The rates are the model's, so they average over what was adjusted for. Sums have none."""
    rows, space = [], engine.space
    for rate in engine.rates:
        if (
            not isinstance(rate, ProductRate)
            or space.variables[rate.node] in engine.coverage.counts
        ):
            continue
        # A table's first row has the first states of the parents.
        value = np.prod([table[0] for table in rate.constant.values()])
        spread = np.zeros(rate.n_normals)
        for curve in rate.by_parents.values():
            spread += curve.spread[0]
        with np.errstate(over="ignore"):
            ends = np.exp(ndtri([0.025, 0.975]) * np.linalg.norm(spread))
        states = space.states[rate.node]
        jump = space.variables[rate.node], states[rate.source], states[rate.target]
        rows.append((*jump, value, *value * ends))
    columns = ["node", "from_state", "to_state", *_NUMBERS]
    return tidy_frame(rows, columns, dict.fromkeys(_NUMBERS, float))

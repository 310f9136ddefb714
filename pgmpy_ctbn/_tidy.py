"""Result tables in which labels stay as they are."""

from typing import Any

import numpy as np
import pandas as pd


def tidy_frame(rows: list[Any], columns: list[str], kinds: dict[str, type]) -> pd.DataFrame:
    """Columns without a kind are objects, or pandas would turn 1 into 1.0 and True into 1."""
    values = zip(*rows) if rows else [()] * len(columns)
    return frame_of(
        {n: np.fromiter(column, kinds.get(n, object)) for n, column in zip(columns, values)}
    )


def frame_of(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame({n: pd.Series(column, dtype=column.dtype) for n, column in columns.items()})

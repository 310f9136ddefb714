"""Variables that fire at instants, such as alarms, and have no state in between.

Their cells say so themselves, so that no slice or file can lose it. Each event has a row.
"""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import shared, warn

BETWEEN, INSTANT = INSTANT_LABELS = "between", "instant"


def instant_variables(data: pd.DataFrame) -> list[Any]:
    """The columns that hold only those two labels, if any of them can fire."""
    texts = [name for name, dtype in data.dtypes.items() if dtype.kind in "OU"]
    found = [name for name in texts if _starts_with_a_label(data[name])]
    found = [name for name in found if data[name].dropna().isin(INSTANT_LABELS).all()]
    labels = (data[name].astype("category").cat.categories for name in found)
    return found if any(INSTANT in of_column for of_column in labels) else []


def _starts_with_a_label(column: pd.Series) -> bool:
    return column.empty or (isinstance(first := column.iloc[0], str) and first in INSTANT_LABELS)


def silenced(data: pd.DataFrame, instants: list[Any]) -> pd.DataFrame:
    """With these columns 0 throughout, so that the frame holds states alone."""
    silent = data.copy(deep=False)
    for name in instants:
        silent[name] = np.zeros(len(data), np.int8)
    return silent


def warn_if_mostly_tied(subjects: np.ndarray, times: np.ndarray, kinds: np.ndarray) -> None:
    moments = pd.DataFrame({"subject": subjects, "time": times, "kind": kinds})
    is_tied = moments.drop_duplicates().duplicated(["subject", "time"], keep=False)
    if len(is_tied) and is_tied.mean() > 1 / 2:
        warn(
            shared(
                f"{is_tied.mean():.0%} of the events share their time with one of another kind, so "
                "their order is lost, and edges between them may be missed. Use finer times."
            ),
            stacklevel=4,
        )

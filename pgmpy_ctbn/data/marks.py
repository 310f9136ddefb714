"""How a frame's columns were observed, where their cells cannot say it. It travels in `attrs`."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private, warn
from pgmpy_ctbn.data.frame import TRAJECTORY, time_order, variable_columns

AT_VISITS = "at_visits"  # columns that are known only in the rows in which they are not blank
COUNTS = "counts"  # columns that count a subject's events so far
MARKS = AT_VISITS, COUNTS

# An unmarked count must go this high, and few may reach its top: stages of an illness have an end.
_LEAST_TOP, _MOST_AT_THE_TOP = 4, 0.02


def mark(frame: pd.DataFrame, kind: str, names: Iterable[Any]) -> None:
    """As text, which Parquet can hold."""
    if texts := [str(name) for name in names]:
        frame.attrs[kind] = list(dict.fromkeys([*frame.attrs.get(kind, ()), *texts]))


def marked(frame: pd.DataFrame, kind: str) -> list[Any]:
    texts = frame.attrs.get(kind)
    return (
        [x for x in variable_columns(frame) if str(x) in texts] if isinstance(texts, list) else []
    )


def count_columns(frame: pd.DataFrame, names: Collection[Any]) -> list[Any]:
    """Those of `names` that count recurrent events: as the reader says, or by their looks."""
    stated, found = marked(frame, COUNTS), []
    for name in names:
        column = frame[name]
        if name in stated and isinstance(column.dtype, pd.CategoricalDtype):
            column = pd.to_numeric(column.astype(object), errors="coerce")
        if column.dtype.kind not in "iuf" or column.isna().any():
            continue
        if column.max() < (2 if name in stated else _LEAST_TOP) or column.min() != 0:
            continue
        order, owners = time_order(frame)
        values, goes_on = column.to_numpy(np.float64)[order], np.diff(owners) == 0
        steps = np.diff(values)[goes_on]
        if not steps.any() or (steps < 0).any() or (values % 1).any():
            continue
        n_at_the_top = len(np.unique(owners[values == values.max()]))
        has_no_end = n_at_the_top <= max(_MOST_AT_THE_TOP * owners[-1], 1) < owners[-1]
        starts_at_zero = not values[np.append(True, ~goes_on)].any()
        if name in stated or (has_no_end and starts_at_zero and (steps > 1).mean() < 0.05):
            found.append(name)
    return found


def carried_forward(
    frame: pd.DataFrame, covariates: Collection[Any], at_visits: Collection[Any]
) -> pd.DataFrame:
    """With each blank of a covariate from visits filled by its last value.

    Any other covariate may be blank in a trajectory's last row, for which no time is observed.
    """
    if not (gappy := [name for name in covariates if name in frame and frame[name].isna().any()]):
        return frame
    (order, owners), filled = time_order(frame), frame.copy(deep=False)
    is_first, places = np.diff(owners, prepend=-1) != 0, np.arange(len(order))
    for name in gappy:
        may_fill = np.roll(is_first, -1) | (name in at_visits)
        is_source = frame[name].notna().to_numpy()[order] | is_first | ~may_fill
        sources = np.empty(len(order), np.int64)
        sources[order] = order[np.maximum.accumulate(places * is_source)]
        filled[name] = frame[name].array.take(sources)
    return filled


def from_first_measurements(frame: pd.DataFrame, names: Collection[Any]) -> pd.DataFrame:
    """Without the rows before these covariates, which were carried forward, are all known."""
    lacking = [name for name in names if name in frame and frame[name].isna().any()]
    if not lacking:
        return frame
    is_known = frame[lacking].notna().all(axis=1).to_numpy()
    remedy = f'To keep that time, fit with covariates={{{lacking[0]!r}: "keep"}}.'
    if not is_known.any():
        raise ValueError(f"No row comes after a measurement of {listing(lacking)}. {remedy}")
    subjects = frame[TRAJECTORY] if TRAJECTORY in frame else pd.Series(0, frame.index)
    late = subjects[~is_known].drop_duplicates()
    n_lost = int((~late.isin(subjects[is_known])).sum())
    warn(
        private(
            f"{len(late):,} subjects, such as {listing(late.tolist(), 3)}, enter before any "
            f"measurement of {listing(lacking)}. They count from their first one, and the "
            f"{n_lost:,} who have none are left out. {remedy}",
            f"{len(late):,} subjects count only from their first measurement, and the {n_lost:,} "
            "who have none are left out.",
        ),
        stacklevel=4,
    )
    return frame[is_known]

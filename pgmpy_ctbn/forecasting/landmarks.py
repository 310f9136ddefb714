"""Cut histories at a time since entry, into what was known then and what came after."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import TIME, numeric_times, time_order
from pgmpy_ctbn.data.instants import BETWEEN, instant_variables

_ROUNDINGS = 64  # of the largest time, within which a row is at the landmark


class Landmark(NamedTuple):
    """Both frames have every trajectory, in the same order."""

    past: pd.DataFrame
    future: pd.DataFrame
    is_reached: np.ndarray  # whether each subject's rows go on until then

    @classmethod
    def of(cls, table: pd.DataFrame, at: float, unseen: Collection[Any]) -> "Landmark":
        """`at` is in the table's unit. The `unseen` columns are not known between their rows."""
        order, owners = time_order(table)
        times, rows = numeric_times(table)[order], np.arange(len(order))
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        lasts, cuts = np.append(firsts[1:], len(order)) - 1, times[firsts] + at
        rounding = _ROUNDINGS * np.spacing(max(abs(times[firsts]).max(), abs(cuts).max()))
        is_past = times <= cuts[owners] + rounding
        latest = firsts + np.bincount(owners, is_past).astype(np.int64) - 1
        is_reached = times[lasts] >= cuts - rounding
        is_between = is_reached & (times[latest] < cuts - rounding)
        cuts = np.where(is_between, cuts, times[latest])

        def with_rows_at(kept: np.ndarray, subjects: np.ndarray, blank: Any) -> pd.DataFrame:
            taken = np.append(kept, latest[subjects])
            part = table.iloc[order[taken]].copy()
            is_added = np.arange(len(taken)) >= len(kept)
            part[TIME] = np.append(times[kept], cuts[subjects])
            for name in instant_variables(table):
                part[name] = part[name].astype(object).mask(is_added, BETWEEN)
            for name in (name for name in blank if name in part):
                part[name] = part[name].astype(object).mask(is_added)
            part.attrs = table.attrs | TimeScale.of(table).as_attrs()
            return part.iloc[np.argsort(taken, kind="stable")]

        past = with_rows_at(rows[is_past], np.flatnonzero(is_between), unseen)
        return cls(past, with_rows_at(rows[~is_past], np.arange(len(firsts)), ()), is_reached)

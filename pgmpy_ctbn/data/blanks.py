"""Blank cells of a covariate as a group of their own."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.columns import FEW_STATES, as_numbers_or_dates
from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS

BLANK = "blank"  # the label of that group


def blank_fills(data: pd.DataFrame, names: Iterable[Any]) -> dict[Any, Any]:
    """What stands in for the blanks of each column that has any: about its median, or the label."""
    columns = {name: as_numbers_or_dates(data[name]) for name in names if name in data}
    return {
        name: _middle(column) if column.dtype.kind in "iufM" and column.notna().any() else BLANK
        for name, column in columns.items()
        if column.isna().any()
    }


def _middle(column: pd.Series) -> Any:
    """A measurement's median is one subject's own, so take the mean of the values near it."""
    median, distinct = column.median(), column.dropna().drop_duplicates()
    if len(distinct) <= FEW_STATES:
        return median
    return distinct.iloc[(distinct - median).abs().argsort()[:LEAST_SUBJECTS]].mean()


def indicators(fills: Mapping[Any, Any]) -> dict[Any, str]:
    """For each measurement, the name of the further covariate that says whether it is blank."""
    return {name: f"{name} is {BLANK}" for name, fill in fills.items() if not isinstance(fill, str)}


def with_blanks_filled(data: pd.DataFrame, fills: Mapping[Any, Any]) -> pd.DataFrame:
    filled, marked = data.copy(deep=False) if fills else data, indicators(fills)
    for name in (name for name in fills if name in data):
        column = as_numbers_or_dates(data[name])
        if name in marked:
            filled[marked[name]] = pd.Categorical(column.isna(), [False, True])
            is_number = column.dtype.kind in "iuf" or column.isna().all()
            column = column.astype(float) if is_number and column.dtype.kind != "M" else column
        elif isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.set_categories([*dict.fromkeys([*column.cat.categories, BLANK])])
        else:
            column = column.astype(object)
        filled[name] = column.mask(column.isna(), fills[name])
    return filled

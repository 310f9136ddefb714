"""The arguments `adjust`, `period` and `covariates`."""

import re
import warnings
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_number, suggestion
from pgmpy_ctbn.data.frame import TIME, TIME_UNIT, TRAJECTORY
from pgmpy_ctbn.rates.kinds import KINDS

# Months and years, in ISO 8601, pandas' letters or words. pandas takes "P1M" for a minute.
_CALENDAR_UNIT = re.compile(r"^\s*[Pp][^Tt]*[YyMm]|\d\s*(?:M[ES]?|[Yy][ES]?)\s*$|(?i:month|year)")


def allowed_kinds(
    adjust: Any, has_period: bool, has_covariates: bool, is_published: bool, is_panel: bool
) -> tuple[str, ...]:
    """The factors that may be turned on. The paper's rules are only adjusted on request."""
    kinds, is_auto = _read_kinds(adjust), isinstance(adjust, str) and adjust == "auto"
    if has_period and kinds and "cycle" not in kinds:
        raise ValueError('period is for the factor "cycle". Add that to adjust, or drop period.')
    if is_auto and is_published and not has_covariates:
        return ()
    if is_panel and is_published and (kinds or has_covariates):
        raise ValueError(
            "With snapshots, adjust and covariates need the default selection. Leave out alpha "
            "and selection, or leave out those two."
        )
    if is_panel and kinds and (has_period or not (is_auto or kinds == ("time",))):
        raise ValueError(
            'Snapshots can be adjusted for "time" and for covariates only. Put the season or the '
            "kind of subject in a column, and pass it in covariates=."
        )
    return ("time",) if is_panel and kinds else kinds


def _read_kinds(adjust: Any) -> tuple[str, ...]:
    if adjust is None:
        return ()
    words = (
        list(adjust) if isinstance(adjust, Iterable) and not isinstance(adjust, str) else [adjust]
    )
    if words == ["auto"]:
        return KINDS
    for word in words:
        if word not in KINDS:
            raise ValueError(
                f'Unknown factor {word!r} in adjust, which takes "auto", None or a list. '
                f"{suggestion(word, KINDS)} For a column of the data, pass covariates=."
            )
    return tuple(kind for kind in KINDS if kind in words)


def read_covariates(covariates: Any) -> list[Any]:
    is_list = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names = list(covariates) if is_list else [] if covariates is None else [covariates]
    if reserved := [name for name in names if name in (TIME, TRAJECTORY)]:
        raise ValueError(
            f'{reserved[0]!r} cannot be a covariate. The factors "time" and "subject" of adjust '
            "stand for these columns."
        )
    return sorted(dict.fromkeys(names), key=repr)


def read_periods(period: Any, data: pd.DataFrame) -> tuple[float, ...]:
    """The periods in the data's unit of time, longest first."""
    given = period if pd.api.types.is_list_like(period) else [period]
    return tuple(sorted({_read_period(one, data) for one in given}, reverse=True))


def _read_period(period: Any, data: pd.DataFrame) -> float:
    if not isinstance(period, str | timedelta | np.timedelta64):
        return check_number("period", period, positive=True)
    if _CALENDAR_UNIT.search(str(period)):
        raise ValueError(
            f"period={period!r} counts months or years, which have no fixed length. Pass it in "
            'days, such as "30.44D" for a month or "365.25D" for a year.'
        )
    try:
        # pandas takes a number without a unit for nanoseconds.
        is_duration = not isinstance(period, str) or period.strip()[-1:].isalpha() or ":" in period
        days = pd.Timedelta(period) / pd.Timedelta(days=1) if is_duration else np.nan
    except ValueError:
        days = np.nan
    if not days > 0:
        raise ValueError(
            f'period={period!r} is no length of time. Pass a number, or a duration such as "24h", '
            '"7D" or "365.25D".'
        )
    if data[TIME].dtype.kind not in "iuf":
        return float(days)
    if TIME_UNIT not in data.attrs:
        warnings.warn(
            f"The times are plain numbers, so period={period!r} was taken as {days:g}, in days. "
            "If they count something else, pass period as a number in their unit.",
            stacklevel=2,
        )
    return float(days / (pd.Timedelta(data.attrs.get(TIME_UNIT, "1D")) / pd.Timedelta(days=1)))

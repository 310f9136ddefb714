"""The arguments `adjust`, `period` and `covariates`."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from pgmpy_ctbn._checks import check_option, suggestion
from pgmpy_ctbn.data.durations import CALENDAR_UNIT, TimeScale
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.rates.course import COURSE
from pgmpy_ctbn.rates.kinds import FACTORS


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
    if is_published and COURSE in kinds and not is_auto:
        raise ValueError(
            'The factor "course" needs the default selection. Leave out alpha and selection, or '
            "leave it out of adjust."
        )
    if is_panel and kinds:
        return ("time",)
    return tuple(kind for kind in kinds if kind != COURSE or not is_published)


def _read_kinds(adjust: Any) -> tuple[str, ...]:
    if adjust is None:
        return ()
    words = (
        list(adjust) if isinstance(adjust, Iterable) and not isinstance(adjust, str) else [adjust]
    )
    if words == ["auto"]:
        return FACTORS
    for word in words:
        if word not in FACTORS:
            raise ValueError(
                f'Unknown factor {word!r} in adjust, which takes "auto", None or a list. '
                f"{suggestion(word, FACTORS)} For a column of the data, pass covariates=."
            )
    return tuple(kind for kind in FACTORS if kind in words)


def read_covariates(covariates: Any) -> list[Any]:
    is_list = isinstance(covariates, Iterable) and not isinstance(covariates, str)
    names = list(covariates) if is_list else [] if covariates is None else [covariates]
    if reserved := [name for name in names if name in (TIME, TRAJECTORY)]:
        raise ValueError(
            f'{reserved[0]!r} cannot be a covariate. The factors "time" and "subject" of adjust '
            "stand for these columns."
        )
    return sorted(dict.fromkeys(names), key=repr)


def kept_blanks(covariates: Any) -> list[Any]:
    """The covariates whose blanks are a group, if they are given as a dict."""
    choices = covariates if isinstance(covariates, Mapping) else {}
    for name, choice in choices.items():
        check_option(f"covariates[{name!r}]", choice, ("error", "keep"))
    return [name for name, choice in choices.items() if choice == "keep"]


def read_periods(period: Any, scale: TimeScale) -> tuple[float, ...]:
    """The periods in the data's unit of time, longest first."""
    given = list(period) if pd.api.types.is_list_like(period) else [period]
    for length in filter(CALENDAR_UNIT.search, map(str, given)):
        raise ValueError(
            f"period={length!r} counts months or years, which have no fixed length. Pass it in "
            'days, such as "30.44D" for a month or "365.25D" for a year.'
        )
    return tuple(sorted({scale.length("period", length) for length in given}, reverse=True))

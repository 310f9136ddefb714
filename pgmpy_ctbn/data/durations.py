"""Lengths of time that users spell, such as "5Y", and the unit and origin of a frame's times."""

import re
from contextlib import suppress
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.columns import as_numbers_or_dates, days_since_1970
from pgmpy_ctbn.data.frame import TIME, TIME_ORIGIN, TIME_UNIT

# Months and years, in ISO 8601, pandas' letters or words. pandas takes "P1M" for a minute.
CALENDAR_UNIT = re.compile(r"^\s*[Pp][^Tt]*[YyMm]|\d\s*(?:M[ES]?|[Yy][ES]?)\s*$|(?i:month|year)")
_PART = r"(?:(\d*\.?\d+) ?(?:{}) ?)?".format
_CALENDAR = re.compile("P?" + _PART("[Yy]|years?") + _PART("M|months?") + _PART("[Dd]|days?"))
_DAYS_IN = (365.25, 365.25 / 12, 1.0)  # a mean year, a mean month, a day
_SPOKEN_UNITS = {"year": 365.25, "week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
_SPOKEN_UNITS["second"] = 1 / 86400
_ROUGHLY = 0.005  # a period that is found is about this exact
_MOST_SPOKEN = 10  # of a unit, past which its fractions are clearer than a smaller unit
_DAY = pd.Timedelta(days=1)


class TimeScale(NamedTuple):
    """What a frame's numeric times stand for, as far as it says."""

    unit: float | None = None  # in days
    origin: float | None = None  # in days since 1970

    @classmethod
    def of(cls, data: pd.DataFrame) -> "TimeScale":
        times = as_numbers_or_dates(data[TIME])
        if times.dtype.kind in "Mm":
            return cls(1.0, days_since_1970(times.min()) if times.dtype.kind == "M" else None)
        unit, origin = data.attrs.get(TIME_UNIT), data.attrs.get(TIME_ORIGIN)
        return cls(unit and pd.Timedelta(unit) / _DAY, origin and days_since_1970(origin))

    def as_attrs(self) -> dict[str, str]:
        attrs = {TIME_UNIT: (self.unit * _DAY).isoformat()} if self.unit else {}
        if self.origin is not None:
            attrs[TIME_ORIGIN] = pd.to_datetime(self.origin, unit="D").round("us").isoformat()
        return attrs

    def converted(self, times: np.ndarray, other: "TimeScale") -> np.ndarray:
        """Times on the `other` scale, on this one. What either does not say is taken as equal."""
        if self.unit and other.unit:
            times = times * (other.unit / self.unit)
        if self.origin is not None and other.origin is not None:
            times = times + (other.origin - self.origin) / (self.unit or 1)
        return times

    def length(self, name: str, value: Any, *, positive: bool = True) -> float:
        """A number as it is, or a duration in this unit."""
        if not isinstance(value, str | timedelta | np.timedelta64):
            return check_number(name, value, positive=positive)
        if not ((days := _days_in(value)) > 0 or (days == 0 and not positive)):
            raise ValueError(
                f"{name}={value!r} is no length of time. Pass a number, or a duration such as "
                '"24h", "7D" or "365.25D".'
            )
        if self.unit is None:
            warn(
                shared(
                    f"The times are plain numbers, so {name}={value!r} was taken as {days:g}, in "
                    f"days. If they count something else, pass {name} as a number in their unit."
                ),
                stacklevel=2,
            )
        return days / (self.unit or 1)


def in_words(length: float, unit: float | None) -> str:
    """Such as "1 day". `unit` is in days. Without one, only a count of seconds is recognised."""
    for name, days in _SPOKEN_UNITS.items():
        count = length * (unit or 1 / 86400) / days
        is_whole = count > 1 / 2 and abs(count / round(count) - 1) < _ROUGHLY
        if unit is None and is_whole and round(count) == 1 and name in ("week", "day"):
            return f"{length:.0f} (1 {name}, if these are seconds)"
        if unit and (
            (is_whole and count < _MOST_SPOKEN) or name == "second" or count > _MOST_SPOKEN
        ):
            count = round(count) if is_whole else count
            return f"{count:.3g} {name}{'s' * (count != 1)}"
    return f"{length:.4g}" if length < 1e4 else f"{length:.0f}"


def _days_in(duration: Any) -> float:
    if CALENDAR_UNIT.search(text := str(duration).strip()):
        match = _CALENDAR.fullmatch(text)
        counts = [float(count or 0) for count in match.groups()] if match else [np.nan] * 3
        return float(np.dot(counts, _DAYS_IN))
    # pandas takes a number without a unit for nanoseconds.
    if not isinstance(duration, str) or text[-1:].isalpha() or ":" in text:
        with suppress(ValueError):
            return float(pd.Timedelta(duration) / _DAY)
    return np.nan

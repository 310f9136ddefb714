"""Lengths of time with their unit, in the size that people speak of."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.reporting.markup import number

_DAYS_IN = {
    "year": 365.25,
    "month": 365.25 / 12,
    "week": 7.0,
    "day": 1.0,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}
_LEAST_COUNT = 1.95  # of a unit; with less, the next smaller one reads better
_ROUGHLY = 0.005  # a period that is found is about this exact


class TimeWords(NamedTuple):
    days: float | None = None  # in a unit of the data's times, if that is known
    plural: str = "time units"  # what they count otherwise

    def named(self, time_unit: str | None) -> "TimeWords":
        if time_unit is None:
            return self
        if not isinstance(time_unit, str) or not time_unit.strip():
            raise TypeError(f'time_unit is a word such as "days" or "cycles", not {time_unit!r}.')
        days = _DAYS_IN.get(time_unit.lower().removesuffix("s"))
        if self.days and not np.isclose(days or 0, self.days, rtol=_ROUGHLY, atol=0):
            raise ValueError(
                f"The data says that its unit of time is {self.length(1)}, which is not "
                f"time_unit={time_unit!r}. Leave time_unit out."
            )
        return TimeWords(days, time_unit)

    def length(self, length: float) -> str:
        """Such as "4,445 years"."""
        if not self.days:
            return (
                f"{number(length)} {self.plural.removesuffix('s') if length == 1 else self.plural}"
            )
        counts = {name: length * self.days / days for name, days in _DAYS_IN.items()}
        for name, count in counts.items():
            if abs(count - 1) < _ROUGHLY:
                return f"1 {name}"
            if count >= _LEAST_COUNT and name != "week":
                break
        return f"{number(float(f'{count:.2g}') if count < 100 else count)} {name}s"

    def round_lengths(self, low: float, high: float) -> np.ndarray:
        """Those between two lengths that suit an axis or a horizon."""
        if self.days:
            spoken = np.array([1e-3 / 86400, *sorted(_DAYS_IN.values()), 5 * _DAYS_IN["year"]])
            lengths = spoken / self.days
        else:
            lengths = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        return np.asarray(lengths[(low <= lengths) & (lengths <= high)])

    def longest_round_length(self, most: float) -> float:
        return float(max(self.round_lengths(most / 1e3, most), default=most))

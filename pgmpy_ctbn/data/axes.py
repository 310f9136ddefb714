"""Put the times of several frames, each with its own unit and origin, on one axis."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pgmpy_ctbn.data.columns import as_numbers_or_dates

_DAY = "P1DT0H0M0S"  # the unit of dates and durations


class Axis(NamedTuple):
    """What 1 and 0 stand for, in ISO 8601, as far as a frame's attrs say."""

    unit: str | None
    origin: str | None


def on_one_axis(columns: Sequence[pd.Series], axes: Sequence[Axis]) -> tuple[list[pd.Series], Axis]:
    """A frame that does not say its axis is taken to have that of the others, if they agree."""
    columns = list(map(as_numbers_or_dates, columns))
    kinds = {column.dtype.kind for column in columns}
    if kinds == {"M"}:
        return _in_one_zone(columns), Axis(None, None)
    if kinds == {"m"} or not kinds <= set("Mmiuf"):  # text is refused later, with its row
        return columns, Axis(None, None)
    are_numbers = [column.dtype.kind in "iuf" for column in columns]
    columns, axes = map(list, zip(*map(_as_numbers, columns, axes)))
    for field, stated in zip(Axis._fields, zip(*axes)):
        silent = [number for number, value in enumerate(stated) if value is None]
        is_clear = all(are_numbers) and len(set(stated) - {None}) == 1
        if 0 < len(silent) < len(stated) and not is_clear:
            raise ValueError(
                f"Trajectory {silent[0]} does not say the {field} of its times, and the others "
                "have their own. Give all frames dates, or all numbers on one axis."
            )
    common = Axis(*(next(filter(None, stated), None) for stated in zip(*axes)))
    return [_converted(column, axis, common) for column, axis in zip(columns, axes)], common


def _in_one_zone(columns: list[pd.Series]) -> list[pd.Series]:
    zones = [column.dt.tz for column in columns]
    if None not in zones:
        return [column.dt.tz_convert(zones[0]) for column in columns]
    if any(zones):
        raise ValueError(
            f"The times of trajectory {zones.index(None)} have no time zone, and others have one. "
            "Give a zone to all, or to none."
        )
    return columns


def _as_numbers(column: pd.Series, axis: Axis) -> tuple[pd.Series, Axis]:
    if column.dtype.kind == "M":
        return (column - column.min()) / pd.Timedelta(_DAY), Axis(_DAY, column.min().isoformat())
    if column.dtype.kind == "m":
        return column / pd.Timedelta(_DAY), Axis(_DAY, None)
    return column, axis


def _converted(column: pd.Series, axis: Axis, common: Axis) -> pd.Series:
    unit = pd.Timedelta(common.unit or _DAY)
    if axis.unit not in (None, common.unit):
        column = column * (pd.Timedelta(axis.unit) / unit)
    if axis.origin not in (None, common.origin):
        origin, wanted = (pd.to_datetime(each.origin, utc=True) for each in (axis, common))
        column = column + (origin - wanted) / unit
    return column

"""A row for each subject and a column for each period, as in R's TraMineR."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame, joined_categories
from pgmpy_ctbn.readwrite.layouts.rows import Rows, enter_cells, states_at
from pgmpy_ctbn.readwrite.layouts.subjects import prove_row_identifier
from pgmpy_ctbn.readwrite.tables.dates import to_dates
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

Series = dict[Any, dict[float, Any]]  # for each variable, the header of each period

_NUMBERED = re.compile(r"(.*?)[ _.-]?(\d+(?:\.\d+)?)")
_MONTHS = ("%b.%y", "%b-%y", "%b %y", "%b%y", "%b.%Y", "%b %Y", "%b-%Y", "%Y-%m")
_NAME = "state"
_FEWEST_PERIODS = 3  # two numbered columns may be anything


def fits(sheet: Sheet) -> bool:
    """Whether numbered columns share their states, which last along a row and not down a column."""
    for periods in (found for found in _series(sheet).values() if len(found) >= _FEWEST_PERIODS):
        columns = [sheet.peek(header) for header in periods.values()]
        cells = np.array(
            [np.array([*map(str, column.values), ""])[column.codes] for column in columns]
        )
        is_shared = 2 * len(np.unique(cells)) <= sum(len(column.values) + 1 for column in columns)
        along, down = (cells[1:] == cells[:-1]), (cells[:, 1:] == cells[:, :-1])
        is_a_log = len(sheet) > 2 and (along.mean() <= down.mean() or down.mean(axis=0).min() > 0.5)
        if is_shared and not is_a_log:
            return True
    return False


def read(sheet: Sheet) -> Rows:
    prove_row_identifier(sheet)
    owners = sheet.owners() or Labels(np.arange(len(sheet)), pd.RangeIndex(len(sheet)))
    if (again := pd.Index(owners.codes).duplicated()).any():
        raise ValueError(
            f"A subject has a second row at {sheet.place(int(again.argmax()))}. Give each one."
        )
    series = _series(sheet) or _unnumbered(sheet)
    sheet.account.arguments.setdefault(
        "variables", {n: list(x.values()) for n, x in series.items()}
    )
    times = np.array(sorted({time for periods in series.values() for time in periods}))
    columns = {name: _stacked(sheet, name, periods, times) for name, periods in series.items()}
    for name, labels in columns.items():
        sheet.check_no_strays(name, labels, np.arange(len(sheet)).repeat(len(times)))
    # Blanks at either end of a row are outside the subject's follow-up.
    is_seen = np.logical_or.reduce([column.codes >= 0 for column in columns.values()]).reshape(
        len(sheet), -1
    )
    inside = (
        np.logical_or.accumulate(is_seen, 1)
        & np.logical_or.accumulate(is_seen[:, ::-1], 1)[:, ::-1]
    )
    if n_empty := np.count_nonzero(~inside.any(axis=1)):
        sheet.account.doubt(
            shared(f"{n_empty:,} subjects have no state in any period, and were left out.")
        )
    kept = np.flatnonzero(inside)
    positions, periods = np.divmod(kept, len(times))
    columns = {name: labels.take(kept) for name, labels in columns.items()}
    for name, header in sheet.rest(sheet.options.covariates, "covariates").items():
        columns[name] = sheet.labels(header, "a constant").take(positions)
    sheet.books.follow("", len(sheet), ((inside[:, 1:] & inside[:, :-1]) @ np.diff(times)).sum())
    rows = Rows(owners.take(positions), times[periods], columns, positions)
    return enter_cells(rows, sheet, "without a state in any period")


def write(frame: CodedFrame) -> pd.DataFrame:
    times, periods = np.unique(frame.times, return_inverse=True)
    if times[0] < 0 or (times % 1).any() or (np.diff(periods)[~frame.is_last[:-1]] != 1).any():
        raise ValueError(
            "The sequences layout cannot hold these times. It takes whole numbers from 0 on, with "
            'a row for every period of a trajectory. Use layout="events".'
        )
    table = {TRAJECTORY: frame.labels}
    for variable, name in enumerate(frame.space.variables):
        cells = np.full((len(times), len(frame.labels)), None)
        cells[periods, frame.owners] = states_at(frame, variable, np.arange(len(periods)))
        table |= {f"{name}_{time:.0f}": column for time, column in zip(times, cells)}
    return pd.DataFrame(table)


def _series(sheet: Sheet) -> Series:
    wanted = sheet.options.variables
    if isinstance(wanted, Mapping):
        return {
            name: _timed([sheet.column(h, "variables") for h in given])
            for name, given in wanted.items()
        }
    if wanted is not None and all(name in sheet.cells for name in wanted):
        stems = {match and match[1] for match in (_NUMBERED.fullmatch(str(h)) for h in wanted)}
        return (
            _by_stem(wanted)
            if None not in stems and not _months(wanted)
            else {_NAME: _timed(wanted)}
        )
    headers = sheet.free()
    series = {_NAME: months} if (months := _months(headers)) else _by_stem(headers)
    longest = max(map(len, series.values()), default=0)
    if wanted is None:  # x1 and x2 beside a long series are covariates
        return {
            name: periods for name, periods in series.items() if len(periods) > max(1, longest / 4)
        }
    if unknown := [name for name in wanted if name not in series]:
        raise ValueError(
            f"No columns are numbered after {listing(unknown)}. Use {listing(series)}."
        )
    return {name: series[name] for name in wanted}


def _by_stem(headers: Any) -> Series:
    series: Series = defaultdict(dict)
    for header in headers:
        if match := _NUMBERED.fullmatch(str(header)):
            by_time, time = series[match[1] or _NAME], float(match[2])
            if by_time.setdefault(time, header) != header:
                raise ValueError(
                    f"{by_time[time]!r} and {header!r} are the same period. Rename one."
                )
    return dict(series)


def _months(headers: Any) -> dict[float, Any]:
    """Headers such as Jul.93, by the months since the first."""
    texts = pd.Series(list(map(str, headers)), dtype=object)
    dates = max((to_dates(texts, form).dropna() for form in _MONTHS), key=len)
    if len(dates) < _FEWEST_PERIODS or dates.duplicated().any():
        return {}
    months = 12 * dates.dt.year + dates.dt.month
    return {float(month - months.min()): headers[i] for i, month in months.items()}


def _timed(headers: Any) -> dict[float, Any]:
    """The columns of one variable, at the times that their names give, or else at 1, 2, ..."""
    for periods in (_months(headers), *_by_stem(headers).values()):
        if len(periods) == len(headers):
            return periods
    return {float(time): header for time, header in enumerate(headers, start=1)}


def _unnumbered(sheet: Sheet) -> Series:
    headers = sheet.free()
    alphabets = [set(sheet.peek(header).values) for header in headers]
    for position, alphabet in enumerate(alphabets):
        if not alphabet & set().union(*alphabets[:position], *alphabets[position + 1 :]):
            raise ValueError(
                f"Column {headers[position]!r} shares no state with the others. Pass covariates= "
                'with such columns, or variables={"name": [column, ...]} with the periods.'
            )
    return {_NAME: _timed(headers)}


def _stacked(sheet: Sheet, name: Any, periods: dict[float, Any], times: np.ndarray) -> Labels:
    """A variable's cells, subject by subject, in one coding."""
    for time, header in periods.items():
        sheet.reserve(header, f"{name!r} at time {time:g}")
    parts = [sheet.cells[header] for header in periods.values()]
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        joined = pd.Series(joined_categories(parts), name=name)
    else:  # a blank in one period must not turn its 1 into 1.0
        joined = pd.concat([p.convert_dtypes().astype(object) for p in parts]).rename(name)
    labels = sheet.parse(joined)
    codes = np.full((len(sheet), len(times)), -1, dtype=labels.codes.dtype)
    codes[:, times.searchsorted(list(periods))] = labels.codes.reshape(len(parts), -1).T
    return labels._replace(codes=codes.ravel())

"""Read all columns of times together, by the same rules whatever the layout."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.identifiers import groups_series, restarts
from pgmpy_ctbn.readwrite.options import TIME_ROLES, Options
from pgmpy_ctbn.readwrite.tables.calendar import laps
from pgmpy_ctbn.readwrite.tables.dates import CLOCK, DAY, to_durations
from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests, unit_in
from pgmpy_ctbn.readwrite.tables.labels import is_code_for_missing
from pgmpy_ctbn.readwrite.tables.sheet import Sheet, parse_columns
from pgmpy_ctbn.readwrite.tables.times import Times

_HEAD_ROWS = 50  # enough to tell clocks from other times
_ROUNDINGS = 8  # of the last bit, which a few sums and a conversion of units can lose
_STUDY = ("study_start", "study_end")


def join_dates(sheet: Sheet) -> None:
    """Put each date and its clock into the clock's column. A shared date is that of the start."""
    given = {role: sheet.column(date, role) for role, date in sheet.options.dates.items()}
    pairs = {role: (date, sheet.candidates(role)[0]) for role, date in given.items()}
    for role in (role for role in TIME_ROLES if role not in pairs):
        found = sheet.candidates(role, every=True)
        if len(clocks := [header for header in found if _are_clocks(sheet, header)]) == 1:
            dates = [h for h in (*found, *sheet.free("date")) if _are_days(sheet, h)]
            if dates and (role not in sheet.options.ruled_out):
                pairs[role] = dates[0], clocks[0]
    joined: dict[Any, pd.Series] = {}
    for role, (date, clock) in pairs.items():
        moments = _absolute(parse_columns([(sheet, date)]), DAY) + _time_of_day(sheet, clock)
        if role == "stop" and pairs.get("start", [None])[0] == date:
            moments = moments.mask(moments < joined[pairs["start"][1]], moments + DAY)
        joined[clock], sheet.proven[role] = moments, clock
        sheet.reserve(date, f"the dates of {clock!r}")
        sheet.account.arguments[role] = [date, clock]
    sheet.replace_columns(joined, dropped=[date for date, _ in pairs.values()])


def find_duration(sheet: Sheet) -> None:
    """Take a column of durations for the stops, if there are none and the rows bear that out."""
    options = sheet.options
    starts = sheet.candidates("start") or sheet.candidates("time", every=True)
    if options.duration is None:
        guesses = sheet.free("duration") if "duration" not in options.ruled_out else []
        may_be = options.layout in (
            None,
            "intervals",
            "episodes",
            "transitions",
        ) and not sheet.candidates("stop")
        if not (may_be and len(starts) == len(guesses) == 1):
            return
        is_log = options.layout is None and not sheet.candidates("start")
        if is_log and not _lasts_until_next(sheet, starts[0], guesses[0]):
            return
        if options.layout is None and not (is_log or sheet.follow_up or _recurs(sheet)):
            return  # the time to an outcome
    elif len(starts) != 1 or options.stop is not None:
        raise ValueError("duration= takes the place of stop=. Pass it with start=, and no stop=.")
    header = guesses[0] if options.duration is None else sheet.column(options.duration, "duration")
    sheet.proven |= {"start": starts[0], "stop": header, "duration": header}
    sheet.rule_out("time")
    if "time" in sheet.account.arguments:
        sheet.account.arguments["start"] = sheet.account.arguments.pop("time")


def read_times(
    sheet: Sheet, headers: Sequence[Any], n_required: int | None = None, in_order: bool = True
) -> list[np.ndarray]:
    """Some columns, on one axis with the table of follow-up and the study's bounds.

    Those after the first `n_required` may have blanks. With `in_order`, the rows are a log, whose
    clock may pass midnight.
    """
    dated = {n: [x] for n in _STUDY if not isinstance(x := getattr(sheet.options, n), Real | None)}
    study = Sheet(pd.DataFrame(dated), Options(), Account())
    plain = [header for header in headers if header != sheet.proven.get("duration", ...)]
    columns = [(sheet, header) for header in plain] + sheet.companions + [(study, n) for n in dated]
    sheet.clock = times = parse_columns(columns)
    values = times.values if len(columns) == 1 else _meeting(times.values)
    bounds = np.cumsum([len(table) for table, _ in columns[:-1]], dtype=int)
    split = dict(zip(columns, np.split(values, bounds)))
    for text, say in ((times.note, sheet.account.note), (times.doubt, sheet.account.doubt)):
        if text:
            say(text)
    sheet.study = tuple(
        float(split[study, n][0]) if n in dated else getattr(sheet.options, n) for n in _STUDY
    )
    if times.cycle and in_order:
        _unwrap(sheet, [split[sheet, header] for header in plain], split)
    if len(plain) < len(headers):
        starts, header = split[sheet, sheet.proven["start"]], sheet.proven["duration"]
        split[sheet, header] = starts + _lengths(sheet, header, times)
    for (table, header), values in split.items():
        may_be_blank = table is sheet and n_required is not None and header in headers[n_required:]
        is_stop = header in table.candidates("stop") and not may_be_blank
        if is_stop:
            split[table, header] = values = _closed(sheet, table, header, values, split)
        elif times.open_end:
            split[table, header] = values = np.where(values == np.inf, np.nan, values)
        if table is sheet and not may_be_blank:
            sheet.check_filled(header, np.isfinite(values))
    if times.open_end:
        sheet.account.note(
            private(
                f"Dates such as {times.open_end} were read as still open.",
                "Dates in the far future were read as still open.",
            )
        )
    sheet.companion_times = {header: split[table, header] for table, header in sheet.companions}
    return [split[sheet, header] for header in headers]


def _meeting(times: np.ndarray) -> np.ndarray:
    """Bounds that differ only by rounding become the lower one."""
    ranked = np.sort(times)
    with np.errstate(invalid="ignore"):
        gaps = np.diff(ranked)
        close = np.flatnonzero((gaps > 0) & (gaps <= _ROUNDINGS * np.spacing(abs(ranked[1:]))))
    if not len(close) or not (ranked[close] % 1).any():  # whole numbers are exact
        return times
    met = times.copy()
    places = ranked[close + 1].searchsorted(times).clip(max=len(close) - 1)
    is_upper = ranked[close + 1][places] == times
    met[is_upper] = ranked[close][places[is_upper]]
    return met


def _closed(
    sheet: Sheet, table: Sheet, header: Any, stops: np.ndarray, every: dict[Any, np.ndarray]
) -> np.ndarray:
    """Stops that are still open end with the study, or else with the last time in the data."""
    if (end := sheet.study[1]) is not None:
        starts = [every[key] for h in table.candidates("start") if (key := (table, h)) in every]
        return np.where(np.isfinite(stops), stops, np.fmax(end, starts[0] if starts else end))
    if sheet.clock.open_end and (is_open := stops == np.inf).any():
        sheet.account.doubt(
            private(
                f"Column {header!r} holds {sheet.clock.open_end} in {is_open.sum():,} rows, which "
                "were read as open until the last date in the data. Pass study_end= with the day "
                "on which the records end.",
                f"{is_open.sum():,} rows of {header!r} were read as open until the last date.",
            )
        )
        last = max(values[np.isfinite(values)].max(initial=-np.inf) for values in every.values())
        return np.where(is_open, last, stops)
    top = np.nanmax(stops, initial=0)
    if top > 99 and is_code_for_missing(top) and 0 < 5 * stops[stops < top].max(initial=0) < top:
        sheet.account.doubt(
            private(
                f"Column {header!r} holds {top:.0f}, far beyond its other times. If that means "
                f"still open, pass na_values=[{top:.0f}] and study_end= with the last time.",
                f"Column {header!r} has a time far beyond its others, which may mean still open.",
            )
        )
    return stops


def _unwrap(sheet: Sheet, columns: list[np.ndarray], split: dict[Any, np.ndarray]) -> None:
    """Add a day to clocks that pass midnight, or a year to dates without one."""
    assert sheet.clock.cycle and sheet.clock.unit
    first, cycle = columns[0], sheet.clock.cycle / sheet.clock.unit
    turn, lap = ("midnight", "day") if sheet.clock.cycle == DAY else ("the new year", "year")
    owners = sheet.peek_owners()
    series = np.zeros(len(sheet), np.int64) if owners is None else owners.astype(np.int64)
    for header in sheet.candidates("variable"):  # a long table may go through them one by one
        pairs = series * (len(sheet) + 1) + sheet.peek_names(header).codes + 1
        series = pairs if groups_series(pairs, restarts(first, series)) else series
    passed, disorder = laps(first, series, cycle)
    if disorder is not None:
        sheet.account.doubt(
            private(
                f"The clock falls at {sheet.place(disorder)}, and the rows were sorted as times "
                f"of one {lap}. If they go past {turn}, add the "
                f"{'dates' if lap == 'day' else 'years'}.",
                f"The clock falls, and the rows were sorted as times of one {lap}.",
            )
        )
    elif passed.any():
        place = sheet.place(int(passed.argmax()))
        sheet.account.note(
            private(
                f"The clock passes {turn} at {place}, and a {lap} was added each time.",
                f"The clock passes {turn}, and a {lap} was added each time.",
            )
        )
    for key, values in split.items():
        if any(values is column for column in columns):
            split[key] = values + cycle * (passed + (values < first))


def _lengths(sheet: Sheet, header: Any, axis: Times) -> np.ndarray:
    """Plain numbers count what the header says, or else the `time_unit`."""
    lengths = parse_columns([(sheet, header)], has_format=False)
    if axis.unit is None or sheet.peek(header).numbers() is None:
        return lengths.values
    if unit := unit_in(header):
        return np.asarray(lengths.values * (unit / axis.unit))
    if sheet.options.time_unit is None:
        raise ValueError(
            f"The durations in {header!r} are plain numbers. Pass time_unit= with what they count, "
            'such as time_unit="seconds".'
        )
    return lengths.values


def _lasts_until_next(sheet: Sheet, time: Any, duration: Any) -> bool:
    try:
        times = parse_columns([(sheet, time)])
        ends = times.values + _lengths(sheet, duration, times)
    except ValueError:
        return False
    owners = sheet.peek_owners()
    goes_on = np.ones(len(sheet) - 1, bool) if owners is None else np.diff(owners) == 0
    return bool(goes_on.any() and np.isclose(ends[:-1], times.values[1:], rtol=1e-9)[goes_on].all())


def _recurs(sheet: Sheet) -> bool:
    owners = sheet.peek_owners()
    return owners is None or owners.max() + 1 < len(sheet)


def _are_clocks(sheet: Sheet, header: Any) -> bool:
    head = sheet.cells[header].head(_HEAD_ROWS).dropna()
    if head.dtype.kind != "O" or not len(head):
        return False
    return bool(head.astype(str).str.strip().str.fullmatch(rf"{CLOCK}|\d\d?:\d\d").all())


def _are_days(sheet: Sheet, header: Any) -> bool:
    """Dates without a time of day, or the numbers of days. Their own faults show later."""
    if _are_clocks(sheet, header) or sheet.cells[header].isna().all():
        return False
    is_named = "date" in header_key(header) or suggests(header, "date")
    return is_named and not sheet.cells[header].head(_HEAD_ROWS).astype(str).str.contains(":").any()


def _absolute(times: Times, usual_unit: pd.Timedelta) -> pd.Series:
    unit = usual_unit if times.origin is None or times.unit is None else times.unit
    seconds = np.where(np.isfinite(times.values), times.values, np.nan) * unit.total_seconds()
    spans = pd.Series(pd.to_timedelta(seconds.round(), "s"))
    return spans if times.origin is None else times.origin + spans


def _time_of_day(sheet: Sheet, header: Any) -> pd.Series:
    labels = sheet.peek(header)
    if (numbers := labels.numbers()) is not None:
        return pd.Series(numbers * (unit_in(header) or DAY / 24))
    texts = pd.Series(labels.values.astype(str)).str.replace(
        r"^(\d\d?:\d\d)$", r"\1:00", regex=True
    )
    spans = pd.Series(to_durations(texts).array.take(labels.codes, allow_fill=True))
    is_bad = spans.isna().to_numpy() & (labels.codes >= 0)
    sheet.refuse(is_bad, f"Column {header!r} holds no time of day at {{place}}. Correct it.")
    return spans

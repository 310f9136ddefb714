"""Which columns of a table of subjects hold the times of events, and which their statuses."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_AFFIX = "(?:time|onset|date|dt|days?|years?)"
ONSET_HEADER = re.compile(
    rf"(.+?)[ _.]{_AFFIX}|{_AFFIX}[ _.](?:(?:to|of)[ _.])?(.+)", re.IGNORECASE
)
_JOINED_HEADER = re.compile(r"(.+?)(?:time|date)", re.IGNORECASE)
_STATUS_AFFIX = re.compile("status|stat|event|s|ind|flag")
_FEWEST_CENSORED = 5  # fewer could agree with another column by chance


def announced_events(sheet: Sheet) -> dict[Any, Any]:
    """The events that the headers announce, such as "stroke" for "stroke_date"."""
    events = {}
    for header in _unplaced(sheet):
        if match := ONSET_HEADER.fullmatch(str(header)):
            events[match[1] or match[2]] = header
        # Without a separator the name says less, so the column must have blanks for "never".
        elif (match := _JOINED_HEADER.fullmatch(str(header))) and _has_blank_times(sheet, header):
            events[match[1]] = header
    return events


def paired_events(sheet: Sheet, stop: Any) -> dict[Any, tuple[Any, Any]]:
    """The events whose time has a status behind it, and ends follow-up where that is 0."""
    free, pairs = _unplaced(sheet), {}
    for time, status in pairwise(sheet.cells.columns):
        if time in free and status in free and sheet.peek(time).flags() is None:
            flags, times = sheet.peek(status).flags(), sheet.peek_times(time)
            if flags is not None and times is not None and np.isfinite(times[0][flags]).all():
                pairs[time] = status
    named = {
        time: status
        for time, status in pairs.items()
        if _sound_alike(time, status)
        or (
            _JOINED_HEADER.fullmatch(str(time))
            and not suggests(status, "baseline")
            and _is_latest(sheet, time, status)
        )
    }
    bounds = [*named, *([] if stop is None else [stop])] or list(pairs)
    events = {}
    for time, status in pairs.items():
        if time in named or _is_censored_at_end(sheet, time, status, bounds):
            events[_event_name(time, status)] = time, status
    return events


def status_of(sheet: Sheet, name: Any) -> Any:
    key = header_key(name)
    usual = {key, f"{key}status", f"{key}event", f"status{key}", f"event{key}"}
    return next((header for header in sheet.rest(None, "") if header_key(header) in usual), None)


def _unplaced(sheet: Sheet) -> list[Any]:
    bounds = [bound for role in ("start", "stop", "trajectory") for bound in sheet.candidates(role)]
    free = {*sheet.free(), *(sheet.options.variables or ())}
    return [header for header in sheet.cells if header in free and header not in bounds]


def _has_blank_times(sheet: Sheet, header: Any) -> bool:
    times = sheet.peek_times(header)
    return times is not None and bool(np.isnan(times[0]).any())


def _stem(header: Any) -> str:
    match = ONSET_HEADER.fullmatch(str(header))
    return (match[1] or match[2]) if match else re.sub(r"(?i)(?<=.)(time|date)$", "", str(header))


def _sound_alike(time: Any, status: Any) -> bool:
    """As rel and rel.s do, or ptime and pstat."""
    stem, key = header_key(_stem(time)), header_key(status)
    return key.startswith(stem) and (key == stem or bool(_STATUS_AFFIX.fullmatch(key[len(stem) :])))


def _is_latest(sheet: Sheet, time: Any, status: Any) -> bool:
    """Whether no other event of a row comes after the time at which this one is censored."""
    others = [h for h in _unplaced(sheet) if h != time and _JOINED_HEADER.fullmatch(str(h))]
    flags, times = sheet.peek(status).flags(), sheet.peek_times(time, *others)
    if flags is None or times is None or flags.all() or np.isnan(times[0]).any():
        return False
    return bool((times[0] >= np.fmax.reduce(times))[~flags].mean() > 0.8)


def _is_censored_at_end(sheet: Sheet, time: Any, status: Any, bounds: list[Any]) -> bool:
    others = [header for header in bounds if header != time]
    flags, times = sheet.peek(status).flags(), sheet.peek_times(time, *others)
    if not others or flags is None or times is None or (~flags).sum() < _FEWEST_CENSORED:
        return False
    # It must equal another time there, or the largest number in the table would pass.
    is_shared = np.any(times[0] == np.array(times[1:]), axis=0)
    return bool(flags.any() and is_shared[~flags].mean() > 0.8)


def _event_name(time: Any, status: Any) -> Any:
    """rtime and recur give "recur", and ptime and pstat give "p"."""
    is_generic = suggests(status, "outcome") and header_key(status) not in ("death", "dead", "died")
    if _sound_alike(time, status) or is_generic:
        return _stem(time)
    return status

"""A row for each subject, with the time of each event and the end of follow-up.

A variable is 0 until its onset and 1 from then on.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame
from pgmpy_ctbn.data.space import plain
from pgmpy_ctbn.readwrite.layouts.edges import FOR_GRACE, with_grace
from pgmpy_ctbn.readwrite.layouts.onset_columns import (
    ONSET_HEADER,
    announced_events,
    paired_events,
    status_of,
)
from pgmpy_ctbn.readwrite.layouts.rows import Rows, owner_name, states_at
from pgmpy_ctbn.readwrite.layouts.status import (
    events_at_stop,
    named_statuses,
    outcome_hints,
    read_flags,
)
from pgmpy_ctbn.readwrite.layouts.subjects import SEVERAL_SUBJECTS, prove_row_identifier
from pgmpy_ctbn.readwrite.layouts.timetable import (
    FollowUp,
    Steps,
    add_constants,
    enter_window,
    follow_up,
    timetable,
)
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.headers import suggests
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_code_for_missing
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_AGREES = 0.95  # of the rows; an event on the last day is the rest


def read(sheet: Sheet) -> Rows:
    prove_row_identifier(sheet)
    owners = sheet.owners() or Labels(np.arange(len(sheet)), pd.RangeIndex(len(sheet)))
    if (again := pd.Index(owners.codes).duplicated()).any():
        raise ValueError(
            f"There is a second row for {owner_name(owners, row := int(again.argmax()))} at "
            f"{sheet.place(row)}. Give each subject one row. For a table of diagnoses, pass the "
            "subjects as follow_up=."
        )
    bounds = {r: h for r in ("stop", "start") if (h := sheet.claim(r, required=False)) is not None}
    headers, statuses, at_stop = _columns(sheet, bounds.get("stop"))
    is_open = "stop" not in bounds and (not headers or bool(headers.keys() - statuses.keys()))
    if is_open and sheet.options.study_end is None:
        sheet.claim("stop")  # which asks for it
    deaths = [name for name in headers if suggests(name, "death")]
    for name in deaths if "stop" in bounds else ():
        _end_blanks_at_death(sheet, bounds["stop"], headers[name])
    times = read_times(sheet, [*bounds.values(), *headers.values()], len(bounds), in_order=False)
    known, onsets = dict(zip(bounds, times)), dict(zip(headers, times[len(bounds) :]))
    stops = known["stop"] if "stop" in known else np.fmax.reduce(list(onsets.values()))
    stops = np.full(len(sheet), sheet.study[1], np.float64) if is_open else stops
    sheet.check_filled(next(iter(headers.values()), None), np.isfinite(stops))
    window = enter_window(sheet, "", follow_up(sheet, owners, stops, known.get("start")))
    for name, header in headers.items():
        _doubt_status(sheet, header, statuses.get(name), onsets[name], stops)
        if name in statuses:
            happened = read_flags(sheet, statuses[name])
            sheet.check_filled(header, ~happened | np.isfinite(onsets[name]))
            window = _until_censored(sheet, window, name, np.where(happened, np.nan, onsets[name]))
            onsets[name] = np.where(happened, onsets[name], np.nan)
        elif sheet.options.variables is None and not _is_an_event(
            sheet, header, onsets[name], window
        ):
            del onsets[name]
    events = events_at_stop(sheet, window._replace(stops=stops), at_stop, taken=set(onsets))
    stated = statuses | sheet.account.arguments.get("status", {}) if events else statuses
    sheet.account.arguments |= {"variables": {name: headers[name] for name in onsets}}
    sheet.account.arguments |= {"status": stated} if stated else {}
    enter_window(sheet, "after an event's own censoring", window)
    for name in (name for name in deaths if name in onsets):
        if name not in statuses:
            window = window._replace(stops=with_grace(sheet, window.stops, onsets[name]))
            enter_window(sheet, FOR_GRACE, window)
        if n_dead := (onsets[name] < window.stops).sum():
            sheet.account.note(
                shared(f"The follow-up of {n_dead:,} subjects was ended at {name!r}.")
            )
            window = window._replace(
                stops=np.fmin(window.stops, np.maximum(onsets[name], window.starts))
            )
            enter_window(sheet, "after death", window)
    left_out = [] if sheet.options.covariates is None or sheet.options.variables else sheet.free()
    for header in outcome_hints(sheet, left_out):
        sheet.account.doubt(
            shared(
                f"Column {header!r} was not used. If it tells what happened at the end of "
                f"follow-up, pass status={{{header!r}: {header!r}}}. Otherwise list the events in "
                "variables=."
            )
        )
    for name, days in onsets.items():
        _doubt_codes(sheet, headers[name], days, window)
    subjects = {name: np.flatnonzero(np.isfinite(days)) for name, days in onsets.items()}
    steps = {
        name: Steps(affected, onsets[name][affected], is_outcome=name in (*statuses, *deaths))
        for name, affected in subjects.items()
    }
    rows = timetable(window, steps | events, sheet)
    return add_constants(
        rows, sheet, sheet.rest(sheet.options.covariates, "covariates"), rows.positions
    )


def write(frame: CodedFrame) -> pd.DataFrame:
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    table = {TRAJECTORY: frame.labels, "start": frame.times[firsts], "stop": frame.times[lasts]}
    for variable, name in enumerate(frame.space.variables):
        states = states_at(frame, variable, np.arange(len(frame.times)))
        changes = (states[1:] != states[:-1]) & ~frame.is_last[:-1]
        if set(states) <= {0, 1} and (states[1:][changes] == 1).all():
            onsets = np.minimum.reduceat(np.where(states == 1, frame.times, np.inf), firsts)
            table[f"{name}_onset"] = np.where(np.isfinite(onsets), onsets, np.nan)
        elif not changes.any() and name not in table and not ONSET_HEADER.fullmatch(str(name)):
            table[name] = states[firsts]
        else:
            raise ValueError(
                f"The onsets layout cannot hold {name!r}. It takes variables that go from 0 to 1 "
                'once, and constant ones that are not named like a time. Use layout="events".'
            )
    return pd.DataFrame(table).infer_objects()


def _columns(sheet: Sheet, stop: Any) -> tuple[dict[Any, Any], dict[Any, Any], dict[Any, Any]]:
    """The header of each event's time, of its status if any, and of the statuses of the stop."""
    options, announced, pairs = sheet.options, announced_events(sheet), paired_events(sheet, stop)
    known = {n: h for n, h in announced.items() if h not in {first for first, _ in pairs.values()}}
    known |= {name: header for name, (header, _) in pairs.items()}
    if isinstance(options.variables, Mapping):
        headers = {
            name: sheet.column(given, "variables") for name, given in options.variables.items()
        }
    elif options.variables is not None:
        headers = {n: known.get(n) or sheet.column(n, "variables") for n in options.variables}
    else:
        headers = dict(sorted(known.items(), key=lambda pair: sheet.cells.columns.get_loc(pair[1])))
    named = named_statuses(sheet)
    if options.status is not None and not isinstance(options.status, Mapping | list | tuple):
        named = (
            dict.fromkeys(headers, *named.values())
            if len(headers) == 1 and not _is_stops(sheet, named)
            else named
        )
    if options.variables is None:
        headers |= _unannounced(
            sheet, headers, [*named.values(), *(second for _, second in pairs.values())]
        )
    statuses = {name: named.pop(name) for name in headers if name in named}
    paired = dict(pairs.values())
    for name, header in headers.items():
        sheet.reserve(header, f"the time of {name!r}")
        if (
            name not in statuses
            and (found := status_of(sheet, name) or paired.get(header)) is not None
        ):
            statuses[name] = found
        if name in statuses:
            sheet.reserve(statuses[name], f"whether {name!r} happened")
    return headers, statuses, named


def _end_blanks_at_death(sheet: Sheet, stop: Any, death: Any) -> None:
    """Only the living may have a last contact."""
    if (times := sheet.peek_times(stop, death)) and (
        is_dead := np.isnan(times[0]) & np.isfinite(times[1])
    ).any():
        cells = sheet.cells[[stop, death]]
        cells = (
            cells
            if cells.dtypes.nunique() == 1 and cells[stop].dtype != "category"
            else cells.astype(object)
        )
        sheet.replace_columns({stop: cells[stop].mask(is_dead, cells[death])}, dropped=[])
        sheet.account.note(
            shared(f"{is_dead.sum():,} blanks in {stop!r} were taken from {death!r}.")
        )


def _doubt_status(
    sheet: Sheet, time: Any, status: Any, times: np.ndarray, stops: np.ndarray
) -> None:
    """A time that comes before the stop just where some flag is 1 goes with that flag."""
    is_early = times < stops
    if np.isnan(times).any() or min(is_early.sum(), (~is_early).sum()) < SEVERAL_SUBJECTS:
        return
    if status is not None and status in named_statuses(sheet).values():
        return
    flags = {header: sheet.peek(header).flags() for header in sheet.cells}
    agreements = {h: (x == is_early).mean() for h, x in flags.items() if x is not None}
    best = max(agreements, key=agreements.__getitem__, default=None)
    own = flags.get(status)
    is_borne_out = own is not None and agreements[status] >= agreements[best]
    if best is not None and agreements[best] > _AGREES and not is_borne_out:
        taken = "without a status" if status is None else f"with the status {status!r}"
        sheet.account.doubt(
            shared(
                f"Column {time!r} was read {taken}, but it comes before the stop just where "
                f"{best!r} is 1. If that is its status, pass status={{{time!r}: {best!r}}} and "
                "variables=."
            )
        )


def _is_stops(sheet: Sheet, named: dict[Any, Any]) -> bool:
    """Whether a lone status belongs to the stop, as the event has no time where it is 1."""
    (header,), events = named.values(), announced_events(sheet)
    flags = sheet.peek(header).flags()
    return flags is not None and any(
        (sheet.peek(h).codes[flags] < 0).any() for h in events.values()
    )


def _unannounced(sheet: Sheet, events: dict[Any, Any], statuses: list[Any]) -> dict[Any, Any]:
    others = [h for h in sheet.free() if h not in (*events.values(), *statuses)]
    if sheet.options.covariates is not None:
        static = sheet.rest(sheet.options.covariates, "covariates").values()
        return (
            {}
            if events
            else {h: h for h in others if h not in static and sheet.peek(h).flags() is None}
        )
    if doubtful := [h for h in others if _may_be_times(sheet.peek(h), bool(events))]:
        raise ValueError(
            f"Cannot tell whether {listing(doubtful)} hold event times or covariates. "
            "Pass variables= with the columns of event times, or covariates= with the others."
        )
    return {}


def _may_be_times(labels: Labels, only_with_blanks: bool) -> bool:
    if labels.codes.min() < 0:
        return True
    is_numeric = all(str(value)[0].isdigit() for value in labels.values)
    return not only_with_blanks and is_numeric and not set(labels.values) <= {0, 1}


def _is_an_event(sheet: Sheet, header: Any, times: np.ndarray, window: FollowUp) -> bool:
    """Judge a column that sounds like a time but has no status. Few events befall everyone."""
    if np.isnan(times).any() or re.search(r"(?i)onset$", str(header)):
        return True
    if suggests(header, "age"):
        sheet.release(header)
        return False
    if (
        len(times) >= SEVERAL_SUBJECTS
        or (times == window.stops).sum() > 1
        or re.search(r"(?i)(day|month|year)s$", str(header))
    ):
        sheet.account.doubt(
            shared(
                f"Column {header!r} was read as an event that befalls every subject. List it in "
                "variables= if it is, with status= if it also holds censored times. If it is a "
                "measurement, list it in covariates=."
            )
        )
    return True


def _until_censored(sheet: Sheet, window: FollowUp, name: Any, censored: np.ndarray) -> FollowUp:
    if not (early := censored < window.stops).any():
        return window
    sheet.account.doubt(
        private(
            f"{name!r} is censored before the end of follow-up for {early.sum()} subjects, first "
            f"at {sheet.place(int(early.argmax()))}. Their trajectories end there.",
            f"Follow-up ends early for {early.sum()} subjects, where {name!r} is censored.",
        )
    )
    return window._replace(stops=np.where(early, np.maximum(censored, window.starts), window.stops))


def _doubt_codes(sheet: Sheet, header: Any, times: np.ndarray, window: FollowUp) -> None:
    """Times before the start differ from each other. A code for "never" does not."""
    before, counts = np.unique(times[times < window.starts], return_counts=True)
    if not len(before):
        return
    value, count = before[0], counts[0]
    if sheet.clock.origin is not None:
        is_code = (count > 1 and sheet.clock.origin.year <= 1900) or (
            count > 2 and len(before) == 1
        )
        value = str(sheet.cells[header].iloc[int((times == value).argmax())])
    else:
        is_alone = len(before) == 1 or (count > 1 and count > 3 * counts[1:].max())
        is_code = is_alone and (count > 1 or is_code_for_missing(value))
        value = plain(int(value) if value % 1 == 0 else value)
    if is_code:
        sheet.account.doubt(
            private(
                f"Column {header!r} holds {value!r} for {count:,} subjects, which was read as an "
                f"onset before the start. If it means never, pass na_values=[{value!r}].",
                f"A code in {header!r} was read as an onset before the start, but may mean never.",
            )
        )

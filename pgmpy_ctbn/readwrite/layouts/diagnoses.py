"""A row for each event, with the subjects and their follow-up in a second table.

A variable is 0 until its first event and 1 from then on, or else counts its events.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.readwrite.layouts.events import by_variable
from pgmpy_ctbn.readwrite.layouts.onsets import events_at_stop
from pgmpy_ctbn.readwrite.layouts.rows import Rows, owner_name
from pgmpy_ctbn.readwrite.layouts.status import named_statuses, outcome_hints, read_flags
from pgmpy_ctbn.readwrite.layouts.timetable import (
    FollowUp,
    Steps,
    add_constants,
    follow_up,
    subjects_of,
    timetable,
)
from pgmpy_ctbn.readwrite.tables.labels import is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet, read_times
from pgmpy_ctbn.readwrite.tables.sources import load_sheet, naming


def read(sheet: Sheet) -> Rows:
    time, variable = sheet.claim("time"), sheet.claim("variable")
    if sheet.options.follow_up is None:
        return _read_alone(sheet, time, variable)
    subjects, window, subject_of, (days,) = with_follow_up(sheet, [time], n_required=1)
    for header in outcome_hints(sheet, sheet.free()):
        sheet.account.doubt(
            f"Column {header!r} was not used, so every row counts as an event. If it says that "
            "some are none, drop those rows."
        )
    events = _events(sheet, variable, subject_of, days, np.ones(len(sheet), dtype=bool))
    at_stop = named_statuses(subjects)
    events |= events_at_stop(subjects, window, at_stop, taken=set(events))
    rows = timetable(window, events, sheet)
    add_constants(rows, subjects, subjects.rest(sheet.options.covariates, "covariates"))
    sheet.account.include(subjects.account, subjects.cells.columns, "follow_up")
    return rows


def with_follow_up(
    sheet: Sheet, time_headers: list[Any], n_required: int
) -> tuple[Sheet, FollowUp, np.ndarray, list[np.ndarray]]:
    """The table of subjects, their follow-up, each row's subject, and the rows' own times."""
    options = sheet.options
    with naming(options.follow_up):
        subject_options = replace(
            options, trajectory=None, variables=None, time=None, variable=None
        )
        if len(time_headers) > 1:  # start= and stop= then speak of the episodes
            subject_options = replace(subject_options, start=None, stop=None)
        subjects = load_sheet(options.follow_up, subject_options, Account())
    if not sheet.candidates("trajectory"):
        _prove_link(sheet, subjects)
    patients = sheet.names(identifier := sheet.claim("trajectory"))
    with naming(options.follow_up):
        subjects.options = replace(subject_options, trajectory=identifier)
        owners, bounds = subjects_of(subjects)
    columns = [*((subjects, h) for h in bounds.values()), *((sheet, h) for h in time_headers)]
    times = read_times(columns, len(bounds) + n_required)
    subject_of = owners.values.take(owners.codes).get_indexer(patients.values)[patients.codes]
    if subject_of.min() < 0:
        row = int(subject_of.argmin())
        raise ValueError(
            f"The event at {sheet.place(row)} is of {owner_name(patients, row)}, which "
            "follow_up lacks. Add that subject, or drop the event."
        )
    window = follow_up(subjects, owners, *times[: len(bounds)])
    return subjects, window, subject_of, times[len(bounds) :]


def _prove_link(sheet: Sheet, subjects: Sheet) -> None:
    """Take the one column that both tables have, if it tells the subjects apart."""
    shared = [h for h in sheet.free() if h in subjects.cells and subjects.cells[h].is_unique]
    if len(shared) == 1:
        sheet.proven["trajectory"] = shared[0]


def _read_alone(sheet: Sheet, time: Any, variable: Any) -> Rows:
    """Rows with a status, whose censored times tell how long each subject was followed."""
    owners, days = sheet.names(sheet.claim("trajectory")), sheet.times(time)
    headers = list(named_statuses(sheet).values()) or outcome_hints(sheet, sheet.free())
    if len(headers) != 1:
        raise ValueError("A table of events needs follow_up=, or status= with one column.")
    sheet.reserve(headers[0], "a status")
    happened = read_flags(sheet, headers[0])
    subject_of, firsts = (
        pd.factorize(owners.codes)[0],
        np.unique(pd.factorize(owners.codes)[0], return_index=True)[1],
    )
    last, censored = (
        pd.Series(column).groupby(subject_of) for column in (days, np.where(happened, np.inf, days))
    )
    stops = np.minimum(last.max(), censored.min()).to_numpy()
    window = follow_up(sheet, owners.take(firsts), stops)
    rows = timetable(window, _events(sheet, variable, subject_of, days, happened), sheet)
    rows.positions = firsts[rows.positions]
    return add_constants(rows, sheet, constant_headers(sheet, subject_of))


def constant_headers(sheet: Sheet, subject_of: np.ndarray) -> dict[Any, Any]:
    """The wanted columns of a table with several rows a subject. By default, all constant ones."""
    headers = sheet.rest(sheet.options.covariates, "covariates")
    varying = [n for n, h in headers.items() if not is_function_of(sheet.peek(h).codes, subject_of)]
    if varying and sheet.options.covariates is not None:
        raise ValueError(
            f"{listing(varying)} differs within a subject. Leave it out of covariates=."
        )
    for name in varying:
        sheet.reserve(headers.pop(name), "differs within a subject, not used")
    return headers


def _events(
    sheet: Sheet, variable: Any, subject_of: np.ndarray, days: np.ndarray, happened: np.ndarray
) -> dict[Any, Steps]:
    repeats, events, n_repeats = sheet.options.repeats, {}, {}
    for name, rows in by_variable(sheet, variable):
        rows = rows[happened[rows]]
        occurrences = pd.DataFrame({"subject": subject_of[rows], "day": days[rows]})
        if repeats == "count":
            events[name] = Steps(
                occurrences["subject"].to_numpy(), occurrences["day"].to_numpy(), most=None
            )
            continue
        firsts = occurrences.groupby("subject")["day"].min()
        events[name] = Steps(firsts.index.to_numpy(), firsts.to_numpy())
        if len(firsts) < len(occurrences):
            n_repeats[name] = len(occurrences) - len(firsts)
    if n_repeats:
        text = f"{sum(n_repeats.values()):,} repeats of {listing(n_repeats)} were left out."
        if repeats is None:
            sheet.account.doubt(
                f'{text} Pass repeats="first" if only the first matters, or repeats="count" for '
                "variables that count them."
            )
        else:
            sheet.account.note(text)
    return events

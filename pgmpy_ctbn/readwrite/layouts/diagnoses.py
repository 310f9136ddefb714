"""A row for each event, with the subjects and their follow-up in a second table.

A variable is 0 until its first event and 1 from then on, or else counts its events.
"""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.events import by_variable
from pgmpy_ctbn.readwrite.layouts.follow_up import enter_people, people_of
from pgmpy_ctbn.readwrite.layouts.rows import Rows
from pgmpy_ctbn.readwrite.layouts.status import named_statuses, outcome_hints, read_flags
from pgmpy_ctbn.readwrite.layouts.timetable import (
    FollowUp,
    Steps,
    add_constants,
    enter_window,
    follow_up,
    timetable,
)
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def read(sheet: Sheet) -> Rows:
    time, variable = sheet.claim("time"), sheet.claim("variable")
    if sheet.options.follow_up is None:
        return _read_alone(sheet, time, variable)
    (days,), (people, subject_of) = read_times(sheet, [time]), people_of(sheet)
    for header in outcome_hints(sheet, sheet.free()):
        sheet.account.doubt(
            shared(
                f"Column {header!r} was not used, so every row counts as an event. If it says that "
                "some are none, drop those rows."
            )
        )
    enter_people(sheet, people)
    events = _events(sheet, variable, people.window, subject_of, days, None)
    return timetable(people.window, events, sheet)


def _read_alone(sheet: Sheet, time: Any, variable: Any) -> Rows:
    """Rows with a status, whose censored times tell how long each subject was followed."""
    owners, days = sheet.names(sheet.claim("trajectory")), read_times(sheet, [time])[0]
    headers = list(named_statuses(sheet).values()) or outcome_hints(sheet, sheet.free())
    if len(headers) != 1:
        raise ValueError("A table of events needs follow_up=, or status= with one column.")
    sheet.reserve(headers[0], "a status")
    sheet.account.arguments.setdefault("status", headers[0])
    happened = read_flags(sheet, headers[0])
    subject_of = pd.factorize(owners.codes)[0]
    firsts = np.unique(pd.factorize(owners.codes)[0], return_index=True)[1]
    last, censored = (
        pd.Series(column).groupby(subject_of) for column in (days, np.where(happened, np.inf, days))
    )
    stops = np.minimum(last.max(), censored.min()).to_numpy()
    window = enter_window(sheet, "", follow_up(sheet, owners.take(firsts), stops))
    rows = timetable(window, _events(sheet, variable, window, subject_of, days, happened), sheet)
    rows.positions = firsts[rows.positions]
    return add_constants(
        rows, sheet, sheet.constant_headers(subject_of, sheet.options.covariates), rows.positions
    )


def _events(
    sheet: Sheet,
    variable: Any,
    window: FollowUp,
    subject_of: np.ndarray,
    days: np.ndarray,
    happened: np.ndarray | None,
) -> dict[Any, Steps]:
    repeats, events, n_repeats = sheet.options.repeats, {}, {}
    for name, rows in by_variable(sheet, variable):
        rows = rows if happened is None else rows[happened[rows]]
        occurrences = pd.DataFrame({"subject": subject_of[rows], "day": days[rows]})
        if repeats == "count":
            events[name] = Steps(
                occurrences["subject"].to_numpy(), occurrences["day"].to_numpy(), most=None
            )
            continue
        sheet.books.claims[name] = Claim("first", window.owners.take(subject_of[rows]), days[rows])
        firsts = occurrences.groupby("subject")["day"].min()
        events[name] = Steps(firsts.index.to_numpy(), firsts.to_numpy())
        if len(firsts) < len(occurrences):
            n_repeats[name] = len(occurrences) - len(firsts)
    if n_repeats:
        text = f"{sum(n_repeats.values()):,} repeats of {listing(n_repeats)} were left out."
        sheet.account.arguments["repeats"] = "first"
        if repeats is None:
            sheet.account.doubt(
                shared(
                    f'{text} Pass repeats="first" if only the first matters, or repeats="count" '
                    "for variables that count them."
                )
            )
        else:
            sheet.account.note(shared(text))
    return events

"""A time and what happened then: survival, competing risks, and recurrent events."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, CodedFrame
from pgmpy_ctbn.readwrite.layouts.bounds import refuse_blank_stops
from pgmpy_ctbn.readwrite.layouts.clocks import are_years
from pgmpy_ctbn.readwrite.layouts.periods import (
    Periods,
    checked,
    lay_out,
    leave_out_durations,
    until_times,
)
from pgmpy_ctbn.readwrite.layouts.rows import Rows, split_variables, states_at
from pgmpy_ctbn.readwrite.layouts.status import any_happened, named_statuses, outcome_hints
from pgmpy_ctbn.readwrite.layouts.subjects import prove_row_identifier
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_SOME = 0.1  # of a subject's neighbouring rows: more than slips in the data would explain


def read(sheet: Sheet) -> Rows:
    prove_row_identifier(sheet)
    options = sheet.options
    has_stop = options.time is None and bool(sheet.candidates("stop"))
    headers = [sheet.claim("stop" if has_stop else "time"), sheet.claim("start", required=False)]
    owners = sheet.owners() or Labels(np.arange(len(sheet)), pd.RangeIndex(len(sheet)))
    if headers[1] is not None:
        refuse_blank_stops(sheet, headers[1], headers[0])
    stops, *starts = read_times(sheet, [h for h in headers if h is not None], in_order=False)
    if (
        sheet.options.time is None
        and are_years(headers[0], stops)
        and not (starts and are_years(headers[0], starts[0]))
    ):
        raise ValueError(
            f"Column {headers[0]!r} holds calendar years, and no length of follow-up. Pass time= "
            "with the column that does, or start= with the year of entry."
        )
    if starts:
        periods = checked(sheet, Periods(owners, starts[0], stops))
        leave_out_durations(sheet, periods)
    else:
        periods = until_times(sheet, owners, stops)
    outcomes = _outcome_headers(sheet)
    _doubt_copies(sheet, periods, outcomes)
    if not starts:
        _doubt_order(sheet, periods, outcomes)
    if options.state is None:
        sheet.account.arguments.setdefault("status", outcomes)
    wanted = (
        options.covariates
        if options.variables is None
        else [*options.variables, *(options.covariates or ())]
    )
    others = {
        n: h for n, h in sheet.rest(wanted, "covariates").items() if h not in outcomes.values()
    }
    spells = {n: (np.arange(len(sheet)), sheet.labels(h, "a covariate")) for n, h in others.items()}
    rows = lay_out(sheet, periods, spells, outcomes)
    rows.columns = {
        n: column for n, column in rows.columns.items() if n not in spells
    } | rows.columns
    return rows


def write(frame: CodedFrame) -> pd.DataFrame:
    """It holds one variable, which jumps at most once, at the end, and constant ones."""
    changing, constant = split_variables(frame)
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    variable = changing[0] if changing else constant.pop(0)
    codes, names = frame.codes[variable], frame.space.variables
    if len(changing) > 1 or (codes[~frame.is_last | frame.is_first] != codes[0]).any():
        raise ValueError(
            f"The outcomes layout cannot hold {names[max([variable, *changing])]!r}. It takes one "
            "variable that leaves a common first state at the end, and constant ones. Use "
            'layout="events".'
        )
    causes = np.where(codes[lasts] == codes[0], "censored", states_at(frame, variable, lasts))
    table = {TRAJECTORY: frame.labels, "start": frame.times[firsts], TIME: frame.times[lasts]}
    table[names[variable]] = causes
    return pd.DataFrame(table | {names[i]: states_at(frame, i, firsts) for i in constant})


def _doubt_copies(sheet: Sheet, periods: Periods, outcomes: dict[Any, Any]) -> None:
    """Two events at one time are believed only if some also recur at other times."""
    is_again = pd.Index(periods.codes).duplicated()
    if not is_again.any():
        return
    is_copy = pd.DataFrame({"subject": periods.codes, "stop": periods.stops}).duplicated()
    is_counted = is_again & any_happened(sheet, outcomes.values())
    if is_counted.any() and is_copy[is_again].all():
        text = (
            f"An event is listed again at {sheet.place(int(is_counted.argmax()))}, and was counted "
            "twice, although none recurs at another time. If such rows are copies, drop them."
        )
        sheet.account.doubt(private(text, "Some events are listed twice, and were counted twice."))


def _doubt_order(sheet: Sheet, periods: Periods, outcomes: dict[Any, Any]) -> None:
    """One subject's events come in order, and only the last of its times is censored."""
    order = np.argsort(periods.codes, kind="stable")
    if not (goes_on := np.diff(periods.codes[order]) == 0).any():
        return
    earlier, _ = periods.neighbours(np.arange(len(order)))
    happened = np.zeros(len(order), bool) | any_happened(sheet, outcomes.values())
    falls = (np.diff(periods.stops[order]) <= 0)[goes_on]
    if falls.mean() > _SOME and (is_early := ~happened[earlier]).mean() > _SOME / 2:
        sheet.account.doubt(
            private(
                "Subjects have several rows, which were read as recurrent events on one clock. "
                "But their times fall, and go on after being censored, as at "
                f"{sheet.place(earlier[is_early.argmax()])}. If they are paired units such as "
                "eyes, pass trajectory=False, keep the subjects' column, and fit with clusters=. "
                "If the times are waits since the last event, add them up within each subject "
                "first.",
                "Rows were read as recurrent events on one clock, but may be waits between them.",
            )
        )


def _outcome_headers(sheet: Sheet) -> dict[Any, Any]:
    named, free = named_statuses(sheet), sheet.free()
    if sheet.options.state is not None:
        named[sheet.options.state] = sheet.column(sheet.options.state, "state")
    hints = outcome_hints(sheet, [header for header in free if header not in named.values()])
    if not named and not (hints := hints or _holding_censored(sheet, free)):
        raise ValueError(
            f"Cannot tell which column is the outcome, among {listing(free)}. Pass state=, and "
            "censored= with the value that means no event."
        )
    outcomes = named or {hints[0]: hints[0]}
    cause = sheet.peek(next(iter(outcomes.values()))).codes
    for header in outcomes.values():
        sheet.reserve(header, "a status")
    for header in (hint for hint in hints if hint not in outcomes.values()):
        if is_function_of(sheet.peek(header).codes, cause):
            sheet.reserve(header, f"follows from {next(iter(outcomes))!r}, not used")
        elif not named:
            raise ValueError(
                f"Both {hints[0]!r} and {header!r} may be the outcome. Pass state= with one, or "
                "status= with a list."
            )
    return outcomes


def _holding_censored(sheet: Sheet, headers: list[Any]) -> list[Any]:
    word = "censored" if sheet.options.censored is None else sheet.options.censored
    holding = [
        h for h in headers if isinstance(word, str) and word in sheet.peek(h).values.tolist()
    ]
    return holding or (headers if len(headers) == 1 else [])

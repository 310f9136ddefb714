"""A row for each instant and a column for each variable."""

from typing import Any

import numpy as np

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.frame import sort_order
from pgmpy_ctbn.data.identifiers import check_not_identifier, restarts
from pgmpy_ctbn.readwrite.layouts.clocks import doubt_calendar
from pgmpy_ctbn.readwrite.layouts.rows import Rows, enter_cells, owner_codes
from pgmpy_ctbn.readwrite.layouts.status import outcome_hints
from pgmpy_ctbn.readwrite.layouts.subjects import SEVERAL_SUBJECTS, doubt_mixing
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def read(sheet: Sheet) -> Rows:
    options, header = sheet.options, sheet.claim("time")
    (times,), owners = read_times(sheet, [header]), sheet.owners()
    headers = sheet.rest(options.variables, "variables")
    covariates = sheet.rest(sheet.covariates or (), "covariates")
    if owners is None and options.variables is None and "trajectory" not in options.ruled_out:
        variables = [h for h in headers.values() if h not in covariates.values()]
        check_not_identifier(sheet.cells, variables, times)
    if options.layout is None and owners is not None and 1 < len(times) == len(owners.values):
        raise ValueError(
            'Every trajectory has a single row. For a time and an outcome, pass layout="outcomes" '
            'with state= and censored=. For several event times, pass layout="onsets" with '
            'variables= and stop=. Otherwise check trajectory=, or pass layout="wide".'
        )
    states = {h: sheet.labels(h) for h in headers.values() if h not in covariates.values()}
    sheet.account.arguments.setdefault("variables", list(states))
    if options.layout is not None or not _doubt_outcomes(sheet, header, owners, times):
        doubt_mixing(sheet, owners, times, states)
    doubt_calendar(sheet, header, times, owner_codes(owners, len(times)))
    headers |= {name: h for name, h in covariates.items() if h not in headers.values()}
    columns = {name: states.get(h) or sheet.labels(h, "a covariate") for name, h in headers.items()}
    return enter_cells(Rows(owners, times, columns, np.arange(len(times))), sheet)


def _doubt_outcomes(sheet: Sheet, time: Any, owners: Labels | None, times: np.ndarray) -> bool:
    """Warn if the rows look like survival times, which have no row at the start."""
    if sheet.clock.origin is not None or len(times) < 2:
        return False
    if times.min() < 0 or (times.min() == 0 and (owners is not None or not len(restarts(times)))):
        return False
    codes = owner_codes(owners, len(times))
    others = [other for other in sheet.cells if other != time]
    order, hints = np.arange(len(times))[sort_order(codes, times)], outcome_hints(sheet, others)
    if owners is None:
        # In a log, nearly every row changes the state.
        doubtful = [
            h
            for h in hints
            if len(times) < 3 or np.mean(np.diff(sheet.peek(h).codes[order]) != 0) < 0.9
        ]
    else:
        opens = np.flatnonzero(np.diff(codes[order], prepend=-1))
        firsts, sizes = order[opens], np.diff(opens, append=len(order))
        are_brief = len(firsts) >= SEVERAL_SUBJECTS and np.mean(sizes == 1) > 0.3
        flags = {h: sheet.peek(h).flags() for h in (sheet.free() if are_brief else hints)}
        doubtful = [
            h for h, flag in flags.items() if flag is not None and flag[firsts].mean() > 0.2
        ]
    if not doubtful:
        return False
    sheet.account.doubt(
        shared(
            f"Column {doubtful[0]!r} was read as a state that holds from each {time!r} on. If it "
            f'tells what happened at that time, pass layout="outcomes", state={doubtful[0]!r}. '
            'Otherwise pass layout="wide".'
        )
    )
    return True

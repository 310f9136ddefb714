"""A row for each change: trajectory, time, variable, new state."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.columns import lookalikes, spelling
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, CodedFrame
from pgmpy_ctbn.data.identifiers import are_stacked, restarts, stacked_message
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.clocks import are_years, doubt_calendar
from pgmpy_ctbn.readwrite.layouts.first_states import with_first_states
from pgmpy_ctbn.readwrite.layouts.rows import (
    Rows,
    check_not_erased,
    instants,
    owner_codes,
    owner_name,
    states_at,
    trajectories_at,
)
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.labels import Labels, recoded
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def read(sheet: Sheet) -> Rows:
    (times,), owners = read_times(sheet, [time := sheet.claim("time")]), sheet.owners()
    variable, state = sheet.claim("variable"), sheet.claim("state")
    states = {
        name: (rows, sheet.shared_labels(state, rows, name))
        for name, rows in by_variable(sheet, variable)
    }
    for rows, _ in states.values():
        if are_years(time, times):
            doubt_calendar(sheet, time, times[rows], owner_codes(owners, len(times))[rows])
        if owners is None and are_stacked(times[rows], falls := restarts(times[rows])):
            sheet.account.doubt(
                private(
                    stacked_message(sheet.place(rows[falls[0]])),
                    "The times start again, so several subjects may have been read as one.",
                )
            )
            break
    return pivot(sheet, *with_first_states(sheet, owners, times, states))


def write(frame: CodedFrame) -> pd.DataFrame:
    """Every variable's first state, its changes, and a row that marks the end if none does."""
    is_first = frame.is_first
    marked = [is_first | (codes != np.roll(codes, 1)) for codes in frame.codes]
    marked[0] |= frame.is_last & ~np.logical_or.reduce(marked)
    rows = [np.flatnonzero(mark) for mark in marked]
    return long_table(frame, rows, rows, [TRAJECTORY, TIME, "variable", "state"])


def long_table(
    frame: CodedFrame, time_rows: list[np.ndarray], state_rows: list[np.ndarray], headers: list[str]
) -> pd.DataFrame:
    """For each variable, the times of some rows beside the states of others, in time order."""
    rows = np.concatenate(time_rows)
    names = np.repeat(np.fromiter(frame.space.variables, dtype=object), list(map(len, time_rows)))
    states = np.concatenate(
        [states_at(frame, i, of_variable) for i, of_variable in enumerate(state_rows)]
    )
    columns = trajectories_at(frame, rows), frame.times[rows], names, states
    table = pd.DataFrame(dict(zip(headers, columns)))
    return table.iloc[np.argsort(rows, kind="stable")].reset_index(drop=True)


def by_variable(
    sheet: Sheet, header: Any, blanks: bool = False
) -> Iterator[tuple[Any, np.ndarray]]:
    """The rows of each wanted variable, when one column holds the variables' names."""
    names = sheet.peek_names(header) if blanks else sheet.names(header)
    wanted = sheet.options.variables
    names = _grouped(names, sheet.options.groups)
    order = np.argsort(names.codes, kind="stable")
    bounds = names.codes.searchsorted(
        np.arange(len(names.values), dtype=names.codes.dtype), sorter=order
    )
    groups = np.split(order, bounds)
    labels = names.values.tolist()
    if all(isinstance(x, float) and x.is_integer() for x in labels):  # codes beside blanks
        labels = list(map(int, labels))
    found = {name: rows for name, rows in zip(labels, groups[1:]) if len(rows)}
    for text in lookalikes(header, found) if names.dtype is None else ():
        sheet.account.doubt(
            private(text, "Some kinds of event are spelt almost alike, and count as different.")
        )
    if least := sheet.options.min_subjects:
        owners = np.zeros(len(sheet)) if (codes := sheet.peek_owners()) is None else codes
        rare = [
            name
            for name in found
            if len(np.unique(owners[found[name]])) < least and name not in (wanted or ())
        ]
        if len(rare) == len(found):
            raise ValueError(f"No kind in {header!r} has {least:,} subjects. Lower min_subjects.")
        if rare:
            sheet.account.note(
                private(
                    f"{len(rare):,} kinds of under {least:,} subjects were left out: "
                    f"{listing(rare)}.",
                    f"{len(rare):,} kinds of under {least:,} subjects were left out.",
                )
            )
        for name in rare:
            del found[name]
    if wanted is not None and (others := [name for name in found if name not in wanted]):
        sheet.account.note(
            private(
                f"The rows of {listing(others)} were left out, as variables= lacks them.",
                f"The rows of {len(others):,} further kinds were left out.",
            )
        )
    for name in found if wanted is None else wanted:
        if name not in found:
            raise ValueError(f"Column {header!r} never names {name!r}. {suggestion(name, found)}")
        yield name, found[name]


def _grouped(names: Labels, groups: Mapping[Any, Any] | int | None) -> Labels:
    """A key that ends in * is a prefix, and the longest wins. Other codes stay as they are."""
    if groups is None:
        return names
    if isinstance(groups, Mapping):
        keys = {spelling(key): group for key, group in groups.items()}
        tried = (
            [text, *(f"{text[:n]}*" for n in range(len(text), -1, -1))]
            for text in map(spelling, names.values)
        )
        new = [
            next((keys[key] for key in some if key in keys), name)
            for some, name in zip(tried, names.values.tolist())
        ]
    else:
        new = [spelling(name)[:groups] for name in names.values]
    return recoded(names.codes, new)


def pivot(
    sheet: Sheet,
    owners: Labels | None,
    times: np.ndarray,
    states: dict[Any, tuple[np.ndarray, Labels]],
    origins: np.ndarray | None = None,
) -> Rows:
    """A row for each instant, from each variable's rows and its states there.

    `origins` has each one's row of the sheet, if some were added.
    """
    origins = np.arange(len(times)) if origins is None else origins
    codes, options = owner_codes(owners, len(times)), sheet.options
    sheet.books.follow_log(owners, times)
    for name, (rows, labels) in states.items():
        subjects = owners and owners._replace(codes=codes[rows])
        sheet.books.claims[name] = Claim("change", subjects, times[rows], labels.codes)
    instant_of, firsts = instants(codes, times, len(states))
    columns, n_overwritten = {}, 0
    subjects = owners and owners._replace(codes=codes[firsts])
    subject_codes = owner_codes(subjects, len(firsts))
    starts = np.append(0, np.flatnonzero(subject_codes[1:] != subject_codes[:-1]) + 1).astype(
        instant_of.dtype
    )
    for name, (rows, labels) in states.items():
        seen_at = instant_of[rows]
        if (seen_at[1:] <= seen_at[:-1]).any():
            order = np.argsort(seen_at, kind="stable")
            rows, seen_at, labels = rows[order], seen_at[order], labels.take(order)
            check_not_erased(
                name, labels.codes, labels.values, codes[rows], seen_at, origins[rows], sheet
            )
            lasts = np.flatnonzero(np.diff(seen_at, append=len(firsts)))
            n_overwritten += len(seen_at) - len(lasts)
            seen_at, labels = seen_at[lasts], labels.take(lasts)
        if options.missing == "keep":
            columns[name] = labels._replace(codes=np.full(len(firsts), -1, labels.codes.dtype))
            columns[name].codes[seen_at] = labels.codes
            continue
        if (lacks := seen_at.take(seen_at.searchsorted(starts), mode="clip") != starts).any():
            row = firsts[starts[lacks.argmax()]]
            raise ValueError(
                f"{name!r} has no state when {owner_name(owners, row)} starts, at "
                f"{sheet.place(origins[row])}. Add a row with its first state, or pass "
                f"first_states={{{name!r}: {labels.values.tolist()[0]!r}}} with it. Or pass "
                'missing="keep" and treat the rows as snapshots with observations="panel".'
            )
        columns[name] = labels.repeat(np.diff(seen_at, append=len(firsts)))
    if n_overwritten:
        sheet.account.note(
            shared(f"{n_overwritten:,} rows gave way to a later one of the same variable and time.")
        )
    for name, header in sheet.rest(sheet.covariates, "covariates").items():
        columns[name] = sheet.labels(header, "a covariate").take(origins[firsts])
    return Rows(subjects, times[firsts], columns, origins[firsts])

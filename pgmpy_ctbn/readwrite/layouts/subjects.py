"""Find the column of subjects, and doubt a reading in which they would be mixed."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.frame import TRAJECTORY
from pgmpy_ctbn.data.identifiers import (
    are_stacked,
    groups_series,
    names_subjects,
    restarts,
    stacked_message,
)
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.readwrite.layouts.rows import owner_codes
from pgmpy_ctbn.readwrite.tables.headers import ROLES, suggests
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_SAMPLE_ROWS = 5000  # enough to show how rows are keyed, and quick on any file
SEVERAL_SUBJECTS = 8  # from here, what they have in common is no accident
_FEWEST_ROWS = 12  # to tell a pattern from chance


def prove_subjects(sheet: Sheet) -> None:
    """For a log of events that is read outside `read_trajectories`."""
    if sheet.follow_up is None:
        prove_identifier(sheet)
    disprove_identifier(sheet)


def prove_identifier(sheet: Sheet) -> None:
    """Take an unlisted column for the subjects if the times start again wherever it changes.

    With a few values and no telling name it may be a variable by which the rows were sorted.
    """
    clocks = sheet.candidates("start") + sheet.candidates("time")
    if "trajectory" in sheet.options.ruled_out:
        return
    if sheet.candidates("trajectory") or not clocks or not (times := sheet.peek_times(clocks[0])):
        return
    falls = restarts(times[0])
    placed = {
        *clocks,
        *(h for role in ("variable", "state", "stop") for h in sheet.candidates(role)),
    }
    if names := sheet.candidates("variable"):  # a long table may go through them one by one
        falls = (
            restarts(times[0], sheet.peek_names(names[0]).codes)
            if sheet.candidates("state")
            else falls
        )
    free = [header for header in sheet.free() if header not in placed] if len(falls) else []
    blocks = [header for header in free if groups_series(sheet.peek_names(header).codes, falls)]
    if not blocks:
        return
    # Of several, the one with the most blocks, unless it splits where time runs on unbroken.
    best = max(blocks, key=lambda h: (suggests(h, "code"), len(sheet.peek_names(h).values)))
    n_subjects = len(sheet.peek_names(best).values)
    is_left_out = sheet.options.variables is not None
    if suggests(best, "code") or (n_subjects > FEW_STATES and 4 * len(falls) > n_subjects):
        sheet.proven["trajectory"] = best
    elif is_left_out or not _must_be_wide(sheet):
        sheet.proven["trajectory"] = best
        sheet.account.doubt(
            shared(
                f"The times start again where column {best!r} changes, so it was taken for the "
                f"subjects. Pass trajectory={best!r} to confirm that, or sort the rows by time if "
                "they are one trajectory."
            )
        )


def disprove_identifier(sheet: Sheet) -> None:
    """In a log of events, a column that only sounds like the subjects may number rows or kinds."""
    found = sheet.candidates("trajectory")
    if sheet.options.trajectory is not None or sheet.follow_up is not None or len(found) != 1:
        return
    codes, kinds = sheet.peek_names(header := found[0]).codes, sheet.candidates("variable")
    if header == TRAJECTORY or not codes.max():
        return
    is_kind = any(
        is_function_of(codes, x) and is_function_of(x, codes)
        for x in (sheet.peek_names(h).codes for h in kinds)
    )
    if is_kind or codes.max() + 1 == len(codes):
        sheet.rule_out("trajectory")
        sheet.reserve(header, "numbers the rows or their kinds, not used")
        sheet.account.doubt(
            shared(
                f"Column {header!r} has a value for each {'kind' if is_kind else 'single row'}, "
                "so all was read as one trajectory. If it holds the subjects, pass "
                f"trajectory={header!r}. Otherwise pass trajectory=False."
            )
        )


def link_subjects(sheet: Sheet, table: Sheet) -> None:
    """Find the subjects in both tables: by a shared header, or else by their values."""

    def holds(ours: Any, theirs: Any) -> bool:
        mine, known = (
            x.peek_names(h).values.astype(str) for x, h in ((sheet, ours), (table, theirs))
        )
        return len(known) > len(table) / 4 and mine.isin(known).mean() > 0.9

    theirs = table.candidates("trajectory")
    if not sheet.candidates("trajectory"):
        found = [h for h in sheet.free() if h in table.cells and table.cells[h].is_unique]
        found = found or [
            h
            for h in sheet.free()
            for other in theirs
            if holds(h, other) and not any(suggests(h, role) for role in ROLES)
        ]
        if len(found) == 1:
            sheet.proven["trajectory"] = found[0]
    ours = sheet.claim("trajectory")
    sheet.proven["trajectory"] = ours
    if table.options.trajectory is None:
        found = [table.column(ours, "")] if table.has(ours) else theirs
        found = found if len(found) == 1 else [h for h in table.free() if holds(ours, h)]
        if len(found) != 1:
            raise ValueError(
                f"Cannot tell which column of follow_up holds the subjects of {ours!r}, among "
                f'{table.headers()}. Pass follow_up_columns={{"trajectory": ...}}.'
            )
        table.proven["trajectory"] = found[0]
    table.claim("trajectory")


def prove_row_identifier(sheet: Sheet) -> None:
    """In a table with a row for each subject, take a leading column that numbers the rows."""
    if sheet.candidates("trajectory") or (header := sheet.cells.columns[0]) not in sheet.free():
        return
    labels = sheet.peek_names(header)
    if len(labels.values) < len(sheet) or any(
        suggests(header, r) for r in ("time", "start", "stop")
    ):
        return
    is_counter = labels.values.dtype.kind == "i" and labels.values.is_monotonic_increasing
    is_text = labels.numbers() is None and sheet.peek_times(header) is None
    is_named = suggests(header, "code") or names_subjects(header)
    if is_named or (len(sheet) > FEW_STATES and (is_counter or is_text)):
        sheet.proven["trajectory"] = header


def doubt_mixing(
    sheet: Sheet, owners: Labels | None, times: np.ndarray, variables: dict[Any, Labels]
) -> None:
    """Warn if what is read as one trajectory looks like several series."""
    codes = owner_codes(owners, len(times))
    falls, unplaced = restarts(times, codes), sheet.free()
    unplaced = [h for h in unplaced if sheet.options.layout is None or h not in variables]
    inside = "" if owners is None else " within a trajectory"
    if owners is None and "trajectory" in sheet.options.ruled_out:
        return
    if not variables or any(set(x.values) == set(INSTANT_LABELS) for x in variables.values()):
        return  # instants take turns by nature
    for header in unplaced if len(falls) else ():
        labels = sheet.peek(header)
        pairs = codes.astype(np.int64) * (len(sheet) + 1) + labels.codes + 1
        if groups_series(pairs, falls) and len(labels.values) <= 2 * len(falls) + 1:
            sign = f"The times start again{inside} where it changes"
            return _doubt_key(sheet, header, sign, variables)
    if owners is None and are_stacked(times, falls):
        return sheet.account.doubt(
            private(
                stacked_message(sheet.place(int(falls[0]))),
                "The times start again, so several subjects may have been read as one.",
            )
        )
    head = np.arange(min(len(times), _SAMPLE_ROWS))
    head = head[np.lexsort((times[head], codes[head]))]
    sample = {header: labels.codes[head] for header, labels in variables.items()}
    n_changes = _n_changes(list(sample.values()), codes[head])
    if (n_changes <= 1).all():  # as in any true log
        unplaced = [header for header in unplaced if header not in variables]
    for header in unplaced:
        others = [cells for name, cells in sample.items() if name != header]
        key = pd.factorize(sheet.cells[header].iloc[head])[0]
        if others and _is_key(key, others, codes[head], times[head]):
            sign = f"Its values take turns{inside}, each with states of its own"
            return _doubt_key(sheet, header, sign, variables)
    is_whole = len(times) <= _SAMPLE_ROWS
    if (
        owners is None
        and is_whole
        and len(falls)
        and _are_unrelated(list(sample.values()), n_changes)
    ):
        sheet.account.doubt(
            shared(
                "The rows were sorted into one trajectory, but each has nothing to do with the "
                'next. If each is a subject, pass layout="outcomes" with state=. If a column '
                "names subjects, pass trajectory=. If they are one trajectory, sort them by time."
            )
        )


def _are_unrelated(columns: list[np.ndarray], n_changes: np.ndarray) -> bool:
    """Whether as much changes from row to row as between rows that are drawn at random."""
    if len(n_changes) < _FEWEST_ROWS:
        return False
    by_chance = sum(1 - ((np.bincount(column + 1) / len(column)) ** 2).sum() for column in columns)
    return bool(n_changes.mean() > 0.75 * by_chance and (n_changes != 1).mean() > 0.2)


def _must_be_wide(sheet: Sheet) -> bool:
    return not (
        sheet.candidates("stop") or (sheet.candidates("variable") and sheet.candidates("state"))
    )


def _n_changes(columns: list[np.ndarray], groups: np.ndarray) -> np.ndarray:
    """How many columns change from each row to the next of its group."""
    order = np.argsort(groups, kind="stable")
    changes = sum((np.diff(column[order]) != 0).astype(int) for column in columns)
    return np.asarray(changes)[np.diff(groups[order]) == 0]


def _is_key(
    key: np.ndarray, others: list[np.ndarray], owners: np.ndarray, times: np.ndarray
) -> bool:
    """Whether a column's values name series that are interleaved in the sorted rows."""
    goes_on = np.diff(owners) == 0
    turns = (np.diff(key) != 0) & goes_on
    if key.min() < 0 or not 1 <= key.max() < len(key) / 2 or turns.sum() < 0.25 * goes_on.sum():
        return False
    groups = owners.astype(np.int64) * (key.max() + 1) + key
    # Series start together, each in a row of its own.
    rows = pd.DataFrame({"owner": owners, "group": groups, "time": times})
    opening = rows[rows["time"] == rows.groupby("owner")["time"].transform("first")]
    if (
        opening["group"].is_unique
        and len(opening) >= 0.8 * len(np.unique(groups)) > owners.max() + 1
    ):
        return True
    within, mixed = _n_changes(others, groups), _n_changes(others, owners)
    if len(within) < _FEWEST_ROWS:
        return False
    # Or within each, the rows are those of a log, while together they jump about.
    is_log = (within == 1).mean() > 0.98 and (mixed == 1).mean() < 0.8
    error = np.sqrt(mixed.var() / len(within))
    return bool(
        is_log
        or (
            within.mean() < min(0.4 * mixed.mean(), mixed.mean() - 5 * error)
            and turns.mean() > 0.45
        )
    )


def _doubt_key(sheet: Sheet, header: Any, sign: str, variables: dict[Any, Labels]) -> None:
    others = [name for name in variables if name != header]
    state = f", state={others[0]!r}" if len(others) == 1 else ", state="
    sheet.account.doubt(
        private(
            f"Column {header!r} ({listing(sheet.peek(header).values.tolist(), 3)}) was not taken "
            f"to tell series apart. {sign}. If it names subjects, pass trajectory={header!r}. If "
            f'it names variables, pass layout="events", variable={header!r}{state}. If it is a '
            "variable, list it in variables=.",
            f"Column {header!r} may name subjects, but all its rows were read as one.",
        )
    )

"""A row for each point event: trajectory, time, variable. Kinds that have stops are episodes."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.data.marks import COUNTS
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.episodes import episode_steps, followed, is_named
from pgmpy_ctbn.readwrite.layouts.rows import Rows
from pgmpy_ctbn.readwrite.layouts.timetable import Steps, timetable
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def read(sheet: Sheet) -> Rows:
    """Stops count only if `stop` names them, as alarms with one are often meant as instants."""
    has_time = sheet.options.start is None and (
        sheet.candidates("time") or not sheet.candidates("start")
    )
    bounds = [sheet.claim("time" if has_time else "start")]
    bounds += (
        [sheet.claim("stop")]
        if sheet.options.stop is not None or "duration" in sheet.proven
        else []
    )
    window, subject_of, (times, *stops), kinds = followed(sheet, bounds)
    lasting = [(name, rows) for name, rows in kinds if stops and (stops[0] > times)[rows].any()]
    steps = episode_steps(sheet, window, lasting, subject_of, times, stops[0]) if lasting else {}
    instants, is_early = [], times < window.starts[subject_of]
    for name, rows in (kind for kind in kinds if kind[0] not in steps):
        steps[name] = Steps(
            subject_of[rows[~is_early[rows]]], times[rows[~is_early[rows]]], most=None
        )
        instants.append(name)
        owners = window.owners.take(subject_of[rows])
        sheet.books.claims[name] = Claim("instant", owners, times[rows])
    if n_early := sum(is_early[rows].sum() for name, rows in kinds if name in instants):
        sheet.account.note(
            shared(f"{n_early:,} events before the start of follow-up were left out.")
        )
    if lasting:
        sheet.account.note(shared(f"Those with stops are episodes: {listing(dict(lasting))}."))
    table = _a_row_each(
        timetable(window, {name: steps[name] for name, _ in kinds}, sheet), instants
    )
    sheet.account.marks.pop(COUNTS, None)  # they are no counts any more
    table.owners = table.owners if is_named(window) else None
    return table


def _a_row_each(counted: Rows, instants: list[Any]) -> Rows:
    """From running counts. Events of one kind and time get further rows with that time."""
    is_first, fired = np.diff(counted.positions, prepend=-1) != 0, {}
    for name in instants:
        counts = counted.columns[name].codes.astype(np.int64)
        fired[name] = np.where(is_first, counts, np.diff(counts, prepend=0))
    n_rows = np.maximum.reduce([np.ones(len(is_first), np.int64), *fired.values()])
    rows = np.arange(len(n_rows)).repeat(n_rows)
    repeats = np.arange(len(rows)) - (n_rows.cumsum() - n_rows)[rows]
    dtype = pd.CategoricalDtype(INSTANT_LABELS)
    columns = {name: labels.take(rows) for name, labels in counted.columns.items()}
    for name, counts in fired.items():
        columns[name] = Labels((repeats < counts[rows]).astype(np.int8), dtype.categories, dtype)
    owners = counted.owners and counted.owners.take(rows)
    return Rows(
        owners, counted.times[rows], columns, counted.positions[rows], counted.positions[rows]
    )

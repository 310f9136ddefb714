"""The steps that every table goes through, whatever its layout and whoever reads it.

source -> cells -> subjects -> times -> layout -> follow-up -> frame -> account
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.account import NAMING_ARGUMENTS, STATE_ARGUMENTS, UNUSED, Account
from pgmpy_ctbn.data.balance import BalanceLine
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.frame import TIME_ORIGIN, TIME_UNIT
from pgmpy_ctbn.data.marks import AT_VISITS, MARKS, mark, marked
from pgmpy_ctbn.readwrite.layouts.causes import spread_causes
from pgmpy_ctbn.readwrite.layouts.edges import doubt_late_events
from pgmpy_ctbn.readwrite.layouts.follow_up import observed, place_follow_up
from pgmpy_ctbn.readwrite.layouts.leftovers import doubt_foretelling, doubt_leftovers
from pgmpy_ctbn.readwrite.layouts.rows import Rows, in_order, to_frame
from pgmpy_ctbn.readwrite.models.json_labels import encode
from pgmpy_ctbn.readwrite.options import FOLLOW_UP_ROLES, Options
from pgmpy_ctbn.readwrite.tables.bad_rows import BadRowsError, in_short
from pgmpy_ctbn.readwrite.tables.clock import find_duration, join_dates
from pgmpy_ctbn.readwrite.tables.headers import suggests
from pgmpy_ctbn.readwrite.tables.sheet import Sheet
from pgmpy_ctbn.readwrite.tables.sources import load_sheet, naming

_LEVEL, _FEWEST_BAD = 0.001, 4  # of the test that bad rows depend on the outcome
_MOST_FAULTS = 12  # kinds of bad row, each of which takes a further reading


def read_table(
    source: Any, given: dict[str, Any], lay_out: Callable[[Sheet], Rows]
) -> pd.DataFrame:
    """`given` has arguments of `read_trajectories`. Bad rows are dropped until the rest reads."""
    options, faults = Options.of(**given), list[tuple[ValueError, str, int]]()
    biases: list[str] = []
    with naming(source):
        loaded = [load_sheet(source, options, Account())]
        if marked(loaded[0].cells, AT_VISITS) and options.missing == "error":  # a joined record
            loaded[0].options = replace(options, missing="keep", layout=options.layout or "wide")
        if options.follow_up is not None:
            with naming(options.follow_up):
                loaded.append(load_sheet(options.follow_up, options.for_cells(), Account()))
        while True:
            tables = [table.afresh() for table in loaded]
            try:
                frame = _read(tables, given, lay_out)
                break
            except ValueError as error:
                bad = error.rows if isinstance(error, BadRowsError) else {}
                counts = [len(bad.get(table, ())) for table in tables]
                is_hopeless = any(count >= len(table) for count, table in zip(counts, tables))
                if not any(counts) or is_hopeless or len(faults) == _MOST_FAULTS:
                    if faults and options.bad_rows == "error":
                        break
                    tables[0].account.warn()
                    raise
                places = "; ".join(in_short(bad[t].tolist(), t.place) for t in tables if t in bad)
                faults.append((error, places, sum(counts)))
                biases += filter(None, (_bias_of_dropping(t, bad[t]) for t in tables if t in bad))
                loaded[0].account.layout = tables[
                    0
                ].account.layout  # fewer rows may suggest another
                loaded = [old.without(bad.get(new, [])) for old, new in zip(loaded, tables)]
        total = sum(count for *_, count in faults)
        if faults and options.bad_rows == "error":
            said = (
                f"{e}{f' The same holds in {n:,} rows: {places}.' * (n > 1)}"
                for e, places, n in faults
            )
            remedy = f'To leave out the {total:,} bad row{"s" * (total > 1)}, pass bad_rows="drop".'
            raise ValueError(f"{' '.join(said)} {biases[0] if biases else remedy}")
    account = tables[0].account
    for fault, places, count in faults:
        account.note(
            private(
                f"{count:,} bad rows were left out ({places}). The first: {fault}",
                f"{count:,} bad rows were left out.",
            )
        )
    for bias in biases[:1]:
        account.doubt(shared(f"{total:,} bad rows were left out. {bias}"))
    if faults:
        n_rows = sum(map(len, tables))
        account.balance.insert(0, BalanceLine("rows", n_rows + total, n_rows, {"bad rows": -total}))
    account.columns = dict.fromkeys(map(str, tables[0].cells.columns), UNUSED) | account.columns
    account.call = _call(source, tables, options.status)
    for kind in MARKS:
        names = [*account.marks.get(kind, ()), *marked(loaded[0].cells, kind)]
        mark(frame, kind, (name for name in names if name in frame))
    if marked(loaded[0].cells, AT_VISITS) and options.time is None:
        given_axis = {
            key: x for key, x in loaded[0].cells.attrs.items() if key in (TIME_UNIT, TIME_ORIGIN)
        }
        frame.attrs = given_axis | frame.attrs
    account.meanings = meanings_of(given)
    account.attach(frame)
    account.warn()
    return frame


def _bias_of_dropping(table: Sheet, rows: np.ndarray) -> str | None:
    """What to say if the bad rows differ from the others in their outcome."""
    is_bad = np.isin(np.arange(len(table)), rows)
    for header in table.cells:
        if not any(suggests(header, role) for role in ("outcome", "censoring")):
            continue
        labels = table.peek(header)
        is_blank, groups = labels.codes < 0, labels.codes
        if len(labels.values) > FEW_STATES:  # times, of which only the blanks tell
            groups = 1 * is_blank
        counts = pd.crosstab(is_bad, groups).to_numpy()
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(table)
        distance = ((abs(counts - expected) - 1 / 2).clip(0) ** 2 / expected).sum()
        is_at_fault = is_blank[is_bad].all() and not is_blank[~is_bad].any()
        if (
            not is_at_fault
            and min(counts.shape) > 1
            and len(rows) >= _FEWEST_BAD
            and chdtrc(counts.shape[1] - 1, distance) < _LEVEL
        ):
            return (
                f"They differ from the other rows in {header!r}, so without them the risks are "
                "biased. Fill them in."
            )
    return None


def meanings_of(given: dict[str, Any]) -> dict[str, Any] | None:
    """For `Account.meanings`. It is None if one of them cannot be saved."""
    stated = {name: given.get(name) for name in (*NAMING_ARGUMENTS, *STATE_ARGUMENTS)}
    try:
        return {
            name: encode(dict(value) if isinstance(value, Mapping | pd.Series) else value)
            for name, value in stated.items()
            if value is not None and value is not False
        }
    except ValueError:
        return None


def _read(
    tables: list[Sheet], given: dict[str, Any], lay_out: Callable[[Sheet], Rows]
) -> pd.DataFrame:
    sheet, *others = tables
    defaults = {field.name: field.default for field in fields(Options)}
    stated = {
        n: x
        for n, x in given.items()
        if x is not None and not (isinstance(x, str | tuple) and x == defaults[n])
    }
    sheet.account.arguments |= stated
    for table in tables:
        table.leave_out_blank_columns()
    spread_causes(sheet, tables[-1])
    for table in others:
        place_follow_up(sheet, table)
    join_dates(sheet)
    find_duration(sheet)
    counted = in_order(observed(lay_out(sheet), sheet), sheet)
    frame = to_frame(counted, sheet)
    sheet.books.close(counted, sheet.account, keeps_blanks=sheet.options.missing == "keep")
    if sheet.options.grace is not None and not any(suggests(x, "death") for x in counted.columns):
        raise ValueError("grace= is for times of death, and this reading has none. Leave it out.")
    doubt_late_events(sheet, counted)
    doubt_foretelling(sheet, counted)
    doubt_leftovers(sheet)
    for table in others:
        doubt_leftovers(table, is_second=True)
        sheet.account.include(table.account, table.cells.columns, "follow_up")
    return frame


def _call(source: Any, tables: list[Sheet], status: Any) -> str:
    """The call that states this reading in full."""

    def spelt(table: Any, name: str) -> str:
        return repr(os.fspath(table)) if isinstance(table, str | os.PathLike) else name

    sheet = tables[0]
    arguments = {"layout": sheet.account.layout, "trajectory": False} | sheet.account.arguments
    arguments["layout"] = sheet.options.layout or sheet.account.layout
    kept = [
        h
        for t in tables
        for h in t.cells
        if t.account.columns.get(str(h)) in ("a covariate", "a constant")
    ]
    if sheet.account.layout != "instants":
        arguments.setdefault("covariates", kept)
    for second in (table.account.arguments for table in tables[1:]):
        roles = {role: second[role] for role in FOLLOW_UP_ROLES if role in second}
        arguments["follow_up_columns"] = dict(sheet.options.follow_up_columns or {}) | roles
        arguments |= {"status": second["status"]} if "status" in second else {}
    if isinstance(status, Mapping) and any(isinstance(x, Mapping) for x in status.values()):
        arguments["status"] = status  # its causes' columns are not the table's
    if "bounds" in arguments:
        del arguments["layout"]
    words = [
        f"{name}={spelt(value, name) if name == 'follow_up' else repr(value)}"
        for name, value in arguments.items()
        if name != "date"
    ]
    return f"read_trajectories({', '.join([spelt(source, 'table'), *words])})"

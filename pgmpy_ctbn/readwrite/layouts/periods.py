"""Lay periods with a start and a stop on one axis. The layouts of spells share this.

Only the time that every variable covers is observed. A gap splits a trajectory in two.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.frame import TIME
from pgmpy_ctbn.data.marks import COUNTS
from pgmpy_ctbn.readwrite.books import Claim, Showing
from pgmpy_ctbn.readwrite.layouts.edges import FOR_OUTCOMES_AT_ENTRY, sliver
from pgmpy_ctbn.readwrite.layouts.rows import (
    Rows,
    enter_periods,
    instants,
    last_marked,
    named_pieces,
    owner_codes,
    owner_name,
)
from pgmpy_ctbn.readwrite.layouts.status import any_happened, doubt_direction, read_happened
from pgmpy_ctbn.readwrite.layouts.timetable import counter, first_times
from pgmpy_ctbn.readwrite.tables.dates import DAY
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

RowsAndStates = dict[Any, tuple[np.ndarray, Labels]]  # each variable's rows, and its states in them

EVENT_FREE = "event-free"


class Periods(NamedTuple):
    owners: Labels | None
    starts: np.ndarray
    stops: np.ndarray

    @property
    def codes(self) -> np.ndarray:
        return owner_codes(self.owners, len(self.starts))

    def neighbours(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of `rows` that another follows in their trajectory, and those others."""
        steps, starts = np.diff(self.codes[rows]), self.starts[rows]
        if not ((steps > 0) | ((steps == 0) & (starts[1:] > starts[:-1]))).all():
            rows = rows[np.lexsort((self.stops[rows], starts, self.codes[rows]))]
        goes_on = np.diff(self.codes[rows]) == 0
        return rows[:-1][goes_on], rows[1:][goes_on]


def checked(sheet: Sheet, periods: Periods) -> Periods:
    problem = "The interval at {place} stops before it starts. Correct its times."
    sheet.refuse(periods.stops < periods.starts, problem)
    return periods


def leave_out_durations(sheet: Sheet, periods: Periods) -> None:
    for header in sheet.free("time"):
        times = sheet.peek(header).numbers()
        copies = periods.stops - periods.starts, periods.starts, periods.stops
        if times is not None and any(np.allclose(times, copy) for copy in copies):
            sheet.reserve(header, "follows from the starts and stops, not used")
        elif header == TIME:
            sheet.reserve(header, "not used, as the starts and stops are the times")


def after_last_day(sheet: Sheet, periods: Periods) -> np.ndarray:
    """The stops, if each names the last day, month or number that belongs to its period."""
    _, origin, unit, *_ = sheet.clock
    if origin is None or unit is None:
        return np.asarray(periods.stops + 1)
    starts, stops = (
        origin + pd.to_timedelta(ends * unit.total_seconds(), "s").round("s")
        for ends in periods[1:]
    )
    are_months = (starts.day == 1).all() and (stops.dropna().day == 1).all() and len(set(stops)) > 1
    step = pd.DateOffset(months=1) if are_months else DAY
    return np.asarray((stops + step - origin) / unit, dtype=np.float64)


def until_times(sheet: Sheet, owners: Labels | None, stops: np.ndarray) -> Periods:
    """Periods that each start at the subject's previous time, or when follow-up does."""
    is_log = sheet.account.layout == "transitions" and sheet.clock.origin is not None
    if is_log and sheet.study[0] is None:
        sheet.account.note(
            shared("Each subject is followed from its first transition to its last.")
        )
    first = stops.copy() if is_log and sheet.study[0] is None else first_times(sheet, stops)
    periods = Periods(owners, first, stops)
    earlier, later = periods.neighbours(np.arange(len(stops)))
    periods.starts[later] = stops[earlier]
    return checked(sheet, periods)


def lay_out(
    sheet: Sheet,
    periods: Periods,
    spells: RowsAndStates,
    outcomes: dict[Any, Any],
    origins: np.ndarray | None = None,
) -> Rows:
    """`outcomes` has the header of each variable whose events lie at the stops.

    `origins` has each period's row of the sheet, if some rows gave several.
    """
    periods = _entered_in_the_books(sheet, periods, spells, outcomes)
    owners, n_rows = periods.owners, len(periods.starts)
    origins = np.arange(n_rows) if origins is None else origins
    codes, times = np.tile(periods.codes, 2), np.concatenate(periods[1:])
    cut_of, firsts = instants(codes, times, len(spells))
    opens, closes = np.split(cut_of, 2)
    covered, known = np.ones(len(firsts), dtype=bool), np.ones(len(firsts), dtype=bool)
    columns = {}
    anonymous = np.arange(n_rows), Labels(np.zeros(n_rows, dtype=int), pd.Index([0]))
    for name, (rows, labels) in (spells or {None: anonymous}).items():
        during, at, clash = _cover(opens[rows], closes[rows], len(firsts), labels)
        if clash is not None:
            first, second = (origins[rows[i]] for i in clash)
            raise ValueError(
                f"The intervals at {sheet.place(first)} and {sheet.place(second)} overlap in "
                f"{owner_name(owners, first)}, and disagree on {name!r}. Correct one of them. If "
                'each row is a time when something is on, pass layout="episodes", '
                f"variable={name!r}."
            )
        if owners is None:
            _doubt_overlaps(sheet, opens[rows], closes[rows], origins[rows])
        covered, known = covered & (during >= 0), known & (at >= 0)
        if spells:
            columns[name] = labels.take(at)
    for name, header in outcomes.items():
        columns |= _outcome(sheet, name, header, periods, closes, codes[firsts])

    kept = np.flatnonzero(known)
    if len(unseen := np.setdiff1d(codes, codes[firsts][kept])):
        row = int((codes == unseen[0]).argmax())
        raise ValueError(
            f"At no time in {owner_name(owners, row)} does every variable have a spell. Add the "
            'missing spells, drop that trajectory, or pass fewer variables= or layout="episodes".'
        )
    if n_gaps := np.count_nonzero(~covered[:-1] & (np.diff(codes[firsts]) == 0)):
        sheet.account.note(
            shared(f"{n_gaps:,} stretches that not every variable covers are unobserved.")
        )
    time_covered = np.diff(times[firsts]) @ covered[:-1]
    sheet.books.follow("that not every variable covers", sheet.books.stages[-1][1], time_covered)
    positions = firsts[kept] % n_rows
    pieces = named_pieces(owners, positions, codes[firsts][kept], ~covered[kept])
    if len(kept) < len(firsts):
        columns = {name: labels.take(kept) for name, labels in columns.items()}
    has_pieces = int(np.count_nonzero(~covered[kept])) > sheet.books.stages[-1][1]
    return Rows(pieces, times[firsts][kept], columns, origins[positions], has_pieces=has_pieces)


def _entered_in_the_books(
    sheet: Sheet, periods: Periods, spells: RowsAndStates, outcomes: dict[Any, Any]
) -> Periods:
    """With a first period of no length made to last, if it ends in an outcome."""
    owners, starts, stops = periods
    enter_periods(sheet, "", periods.codes, starts, stops)
    is_brief = (starts == stops) & any_happened(sheet, outcomes.values())
    if is_brief.any():
        is_at_entry = starts == pd.Series(starts).groupby(periods.codes).transform("min").to_numpy()
        is_moved = is_at_entry & np.isin(periods.codes, periods.codes[is_brief & is_at_entry])
        if is_moved.any():
            later = starts + sliver(sheet, stops - starts)
            starts = np.where(is_moved & (starts < stops), later, starts)
            stops = np.where(is_moved, np.maximum(stops, later), stops)
            enter_periods(sheet, FOR_OUTCOMES_AT_ENTRY, periods.codes, starts, stops)
    for name, (rows, labels) in spells.items():
        if (stops[rows] == starts[rows]).any():  # such a spell gives way to one that lasts
            order = np.argsort(stops[rows] > starts[rows], kind="stable")
            rows, labels = rows[order], labels.take(order)
        subjects = owners and owners.take(rows)
        sheet.books.claims[name] = Claim("change", subjects, starts[rows], labels.codes)
    return Periods(owners, starts, stops)


def _doubt_overlaps(sheet: Sheet, opens: np.ndarray, closes: np.ndarray, rows: np.ndarray) -> None:
    """Periods that agree may overlap, but if many do, they are likely of several subjects."""
    order = np.lexsort((closes, opens))
    overlaps = (opens[order][1:] < closes[order][:-1]) & (np.diff(closes[order]) != 0)
    if overlaps.sum() > max(1, len(rows) / 4):
        sheet.account.doubt(
            private(
                f"Many periods overlap, as at {sheet.place(rows[order[1 + overlaps.argmax()]])}, "
                "and all were read as one trajectory. Pass trajectory= with the column of "
                "subjects.",
                "Many periods overlap, so several subjects may have been read as one.",
            )
        )


def _outcome(
    sheet: Sheet, name: Any, header: Any, periods: Periods, closes: np.ndarray, owners: np.ndarray
) -> dict[Any, Labels]:
    """One kind of event is counted. Several are states, unless a kind follows itself."""
    happened, labels = read_happened(sheet, header), sheet.peek(header)
    rows = np.flatnonzero(happened)
    rows = rows[np.argsort(closes[rows], kind="stable")]
    cuts, kinds = closes[rows], labels.codes[rows]
    again = np.diff(owners[cuts]) == 0
    most = 1 if sheet.options.repeats == "first" else None
    is_plain = labels.flags() is not None or labels.values.dtype.kind in "if"

    def enter(label: Any, rows: np.ndarray, showing: Showing) -> None:
        subjects = periods.owners and periods.owners.take(rows)
        sheet.books.claims[label] = Claim(showing, subjects, periods.stops[rows])

    doubt_direction(sheet, header, happened, periods.stops)
    if is_plain and len(set(kinds)) <= 1:
        counted = {name: rows}
    elif (again & ((np.diff(kinds) == 0) | (np.diff(cuts) == 0))).any():
        counted = {
            f"{name}_{labels.values[kind]}": rows[kinds == kind] for kind in np.unique(kinds)
        }
    else:
        sheet.account.use(header, "the state entered at the stop")
        enter(name, rows, "entry")
        return {name: _entered(labels, happened, cuts, kinds, owners)}
    for label, of_kind in counted.items():
        enter(label, of_kind, "first" if most else "count")
    sheet.account.use(header, "events at the stop" + ", counted" * bool(again.any() and not most))
    if again.any() and not most:
        sheet.account.marks.setdefault(COUNTS, []).extend(counted)
    return {
        label: counter(
            at, owners.searchsorted(owners[at], "right"), np.ones(len(at)), len(owners), most
        )
        for label, at in zip(counted, map(closes.take, counted.values()))
    }


def _entered(
    labels: Labels, happened: np.ndarray, cuts: np.ndarray, kinds: np.ndarray, owners: np.ndarray
) -> Labels:
    used = (
        np.unique(kinds)
        if labels.dtype
        else sorted(set(kinds), key=lambda k: str(labels.values[k]))
    )
    causes, nothing = labels.values[used].tolist(), labels.codes[~happened]
    first: Any = EVENT_FREE
    if labels.values.dtype.kind in "if":  # numbers stay numbers
        first = labels.values.tolist()[nothing.max()] if nothing.max(initial=-1) >= 0 else 0
    if first in causes:
        first = f"not yet {first}"
    entered = np.zeros(len(owners) + 1, dtype=np.int16)
    entered[cuts] = 1 + pd.Index(used).get_indexer(kinds)
    states = pd.Index([first, *causes])
    codes = entered[last_marked(entered[:-1] > 0, owners)]
    return Labels(codes, states, pd.CategoricalDtype(states))


def _cover(
    opens: np.ndarray, closes: np.ndarray, n_cuts: int, labels: Labels
) -> tuple[np.ndarray, np.ndarray, tuple[int, int] | None]:
    """The spell that holds after each cut, the one that holds at it, and two that clash."""
    order = np.lexsort((closes, opens))
    reach = np.maximum.accumulate(closes[order])
    furthest = order[
        np.maximum.accumulate(np.where(closes[order] == reach, np.arange(len(order)), 0))
    ]
    later, earlier = order[1:], furthest[:-1]
    clashes = (opens[later] < reach[:-1]) & (labels.codes[later] != labels.codes[earlier])
    if clashes.any():
        return order, order, (earlier[clashes.argmax()], later[clashes.argmax()])
    cuts = np.arange(n_cuts)
    latest = opens[order].searchsorted(cuts, side="right") - 1
    end = np.where(latest >= 0, reach[latest], -1)
    return (
        np.where(end > cuts, furthest[latest], -1),
        np.where(end >= cuts, furthest[latest], -1),
        None,
    )

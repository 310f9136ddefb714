"""What every layout is read into: a row for each instant, and a column for each variable."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import MAX_FRAME_CELLS, check_size, listing
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.columns import lookalikes
from pgmpy_ctbn.data.frame import TIME, TIME_ORIGIN, TIME_UNIT, TRAJECTORY, CodedFrame, sort_order
from pgmpy_ctbn.data.instants import BETWEEN, INSTANT_LABELS
from pgmpy_ctbn.readwrite.books import AFTER_A_GAP, Claim, CountedFrame
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_code_for_missing
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

COMPACT_FROM_CELLS = 20_000_000  # below this, wider columns cost little memory
_FEWEST_ENTRIES = 3  # one or two endings may be where the records stop
_HEAD_ROWS = 2000  # of one variable, which are enough to show how it moves


@dataclass
class Rows:
    owners: Labels | None
    times: np.ndarray
    columns: dict[Any, Labels]
    positions: np.ndarray  # the row of the sheet that each came from, for messages
    people: np.ndarray | None = None  # the subject of each, if they span its follow-up already
    has_pieces: bool = False  # whether a gap has split some subject's trajectory


def owner_codes(owners: Labels | None, n_rows: int) -> np.ndarray:
    return np.zeros(n_rows, dtype=np.int8) if owners is None else owners.codes


def owner_name(owners: Labels | None, row: int) -> str:
    if owners is None:
        return "the trajectory"
    return f"trajectory {owners.values.tolist()[owners.codes[row]]!r}"


def instants(
    owners: np.ndarray, times: np.ndarray, n_variables: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct (trajectory, time) in order. Also return the first row of each."""
    order = sort_order(owners, times)
    owners, times = owners[order], times[order]
    is_new = np.append(True, (owners[1:] != owners[:-1]) | (times[1:] != times[:-1]))
    firsts, numbers = np.flatnonzero(is_new), np.cumsum(is_new, dtype=np.int32) - 1
    remedy = "Pass fewer variables=."
    check_size("The trajectory frame", len(firsts) * n_variables, remedy, MAX_FRAME_CELLS)
    if isinstance(order, slice):
        return numbers, firsts
    numbers[order] = numbers.copy()
    return numbers, order[firsts]


def last_marked(marked: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """For each sorted row, the latest marked row of its trajectory so far, or -1."""
    breaks = np.flatnonzero(marked | np.append(True, owners[1:] != owners[:-1]))
    return np.repeat(np.where(marked[breaks], breaks, -1), np.diff(breaks, append=len(marked)))


def within(
    rows: Rows,
    sheet: Sheet,
    people: np.ndarray,
    person_of: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    is_prolonged: bool,
) -> Rows:
    """Keep what lies in some periods. `people` has each row's person, `person_of` each period's.

    With `is_prolonged`, the last states hold until the period stops, unless that is NaN.
    """
    order = np.arange(len(people))[
        sort_order(codes := owner_codes(rows.owners, len(people)), rows.times)
    ]
    # A trajectory and a time make one complex number, which numpy sorts by its real part first.
    places, codes, times = codes[order] + 1j * rows.times[order], codes[order], rows.times[order]
    firsts = np.flatnonzero(np.diff(codes, prepend=-1))
    seen = {"code": codes[firsts], "person": people[order[firsts]], "first": times[firsts]}
    seen["last"] = times[np.append(firsts[1:], len(times)) - 1]
    periods = pd.DataFrame(
        dict(
            zip(
                ("person", "start", "stop"),
                joined(person_of, starts, np.nan_to_num(stops, nan=np.inf)),
            )
        )
    )
    periods = pd.DataFrame(seen).merge(periods, on="person")
    is_open = (periods["stop"] == np.inf) | (not is_prolonged)
    periods["start"] = np.maximum(periods["start"], periods["first"])
    periods["stop"] = periods["stop"].mask(is_open, np.minimum(periods["stop"], periods["last"]))
    periods = periods[periods["start"] <= periods["stop"]]
    if not len(periods):
        raise ValueError("No row lies within the follow-up. Check its times, and the study's.")
    code, start, stop = (periods[name].to_numpy() for name in ("code", "start", "stop"))
    names: Any = [0] if rows.owners is None else rows.owners.values.take(np.unique(code))
    if rows.has_pieces:
        names = {AFTER_A_GAP.sub("", name) for name in names}
    sheet.books.follow("by the bounds of follow-up or the study", len(names), (stop - start).sum())
    if n_lost := len(firsts) - len(set(code)):
        sheet.account.note(
            shared(f"{n_lost:,} trajectories lie outside the follow-up, and were left out.")
        )
    heads = places.searchsorted(code + 1j * start)
    tails = places.searchsorted(code + 1j * stop, "right") - 1
    heads -= places.take(heads, mode="clip") != code + 1j * start
    sizes = tails - heads + 1 + (np.maximum(times[tails], start) < stop)
    pieces, ends = np.repeat(np.arange(len(sizes)), sizes), sizes.cumsum()
    taken = np.minimum(np.arange(ends[-1]) + (heads - ends + sizes)[pieces], tails[pieces])
    new_times = np.maximum(times[taken], start[pieces])
    new_times[ends - 1] = stop
    is_made_up, columns = new_times != times[taken], {}
    for name, labels in rows.columns.items():
        if sheet.options.missing == "carry":
            columns[name] = labels.take(order).take(
                last_marked(labels.codes[order] >= 0, codes)[taken]
            )
        else:
            columns[name] = labels.take(order[taken])
        if set(labels.values) == set(INSTANT_LABELS):
            columns[name].codes[is_made_up] = labels.values.get_loc(BETWEEN)
        elif sheet.options.missing == "keep" and rows.people is None:
            columns[name].codes[is_made_up] = -1
    taken = order[taken]
    owners = named_pieces(rows.owners, taken, code[pieces], np.diff(pieces, append=-1) != 0)
    has_pieces = rows.has_pieces or len(set(code)) < len(code)
    return Rows(owners, new_times, columns, rows.positions[taken], people[taken], has_pieces)


def joined(
    subjects: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Periods in order, with those of a subject that overlap or touch as one."""
    order = np.lexsort((starts, subjects))
    order = order[starts[order] <= stops[order]]
    subjects, starts = subjects[order], starts[order]
    reach = pd.Series(stops[order]).groupby(subjects).cummax().to_numpy()
    opens = np.append(True, (np.diff(subjects) != 0) | (starts[1:] > reach[:-1]))[: len(order)]
    return subjects[opens], starts[opens], reach[np.roll(opens, -1)]


def named_pieces(
    owners: Labels | None, positions: np.ndarray, codes: np.ndarray, ends_piece: np.ndarray
) -> Labels | None:
    """The trajectory of each row. What follows a gap in trajectory 7 is called "7#2"."""
    starts_piece = np.roll(ends_piece, 1)
    counts = pd.Series(codes[starts_piece]).groupby(codes[starts_piece]).cumcount().to_numpy()
    if not counts.any():
        return None if owners is None else owners.take(positions)
    names = [0] * len(counts) if owners is None else owners.values.take(codes[starts_piece])
    labels = pd.Index([f"{name}#{n + 1}" if n else str(name) for name, n in zip(names, counts)])
    if labels.has_duplicates:
        raise ValueError(
            f"A gap would give two trajectories the name {labels[labels.duplicated()][0]!r}. "
            "Rename one."
        )
    return Labels(np.cumsum(starts_piece) - 1, labels)


def enter_cells(rows: Rows, sheet: Sheet, why: str = "") -> Rows:
    """For the layouts whose rows are the cells themselves."""
    sheet.books.follow_log(rows.owners, rows.times, why)
    for name, labels in rows.columns.items():
        sheet.books.claims[name] = Claim("change", rows.owners, rows.times, labels.codes)
    return rows


def enter_periods(
    sheet: Sheet, why: str, subjects: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> None:
    """Time that several periods of a subject share counts once."""
    n_subjects = int(np.count_nonzero(np.bincount(subjects)))
    follows = (subjects[1:] > subjects[:-1]) | (
        (subjects[1:] == subjects[:-1]) & (starts[1:] >= stops[:-1])
    )
    if n_subjects < len(subjects) and not follows.all():
        _, starts, stops = joined(subjects, starts, stops)
    sheet.books.follow(why, n_subjects, (stops - starts).clip(0).sum())


def in_order(rows: Rows, sheet: Sheet) -> CountedFrame:
    """Sort the rows, and deal with blank cells."""
    if not rows.columns:
        raise ValueError(
            "There are no variables. Add a column of states, or check delimiter=. If the rows "
            'list the times when something is on, pass layout="episodes".'
        )
    if reserved := [name for name in rows.columns if name in (TIME, TRAJECTORY)]:
        raise ValueError(
            f"{listing(reserved)} cannot be a variable's name. Rename that column, or leave it "
            "out with variables=."
        )
    owners = owner_codes(rows.owners, len(rows.times))
    order = sort_order(owners, rows.times)
    owners, times = owners[order], rows.times[order]
    columns = {name: _column(name, rows, order, owners, sheet) for name in rows.columns}
    _account_for_ties(columns, owners, times, rows.positions[order], sheet)
    subjects = rows.owners and rows.owners.take(order)
    return CountedFrame(
        subjects, rows.times if isinstance(order, slice) else times, columns, rows.has_pieces
    )


def to_frame(counted: CountedFrame, sheet: Sheet) -> pd.DataFrame:
    times, columns = counted.times, counted.columns
    is_compact = len(times) * len(columns) >= COMPACT_FROM_CELLS
    with ThreadPoolExecutor() as pool:
        subjects = counted.owners and pool.submit(counted.owners.to_array)
        arrays = dict(
            zip(columns, pool.map(lambda column: column.to_array(is_compact), columns.values()))
        )
    front = {TRAJECTORY: subjects.result()} if subjects else {}
    times = times if sheet.is_file else times.copy()  # which may be a view of the caller's
    table = pd.DataFrame({**front, TIME: times, **arrays}, copy=not (sheet.is_file or is_compact))
    if sheet.clock.origin is not None:
        table.attrs[TIME_ORIGIN] = sheet.clock.origin.isoformat()
    if sheet.clock.unit is not None:
        table.attrs[TIME_UNIT] = sheet.clock.unit.isoformat()
    return table


def check_not_erased(
    name: Any,
    codes: np.ndarray,
    labels: pd.Index,
    owners: np.ndarray,
    times: np.ndarray,
    positions: np.ndarray,
    sheet: Sheet,
) -> None:
    """Warn if a later row of the same instant undoes a state that is otherwise final.

    The arrays are one variable's sorted rows.
    """
    head = slice(_HEAD_ROWS)
    is_left = (
        (np.diff(codes[head]) != 0) & (np.diff(times[head]) > 0) & (np.diff(owners[head]) == 0)
    )
    if len(set(codes[head][:-1][is_left]) - {-1}) == len(labels):  # no state is final
        return
    goes_on = owners[1:] == owners[:-1]
    is_tied, changes = goes_on & (times[1:] == times[:-1]), goes_on & (codes[1:] != codes[:-1])
    changes &= (codes[1:] >= 0) & (codes[:-1] >= 0)
    for code in np.setdiff1d(codes[:-1][is_tied & changes], codes[:-1][~is_tied & changes]):
        n_endings = np.count_nonzero(codes[np.append(~goes_on, True)] == code)
        has_exposure = (goes_on & ~is_tied & (codes[:-1] == code)).any()
        if n_endings >= (_FEWEST_ENTRIES if has_exposure else 1):
            row = int((is_tied & changes & (codes[:-1] == code)).argmax())
            sheet.account.doubt(
                private(
                    f"{name!r} is {labels.tolist()[code]!r} at {sheet.place(positions[row])}, but "
                    "a later row of the same time undoes that, which happens nowhere else. The "
                    "last row of an instant counts, so put the final state last.",
                    f"A change of {name!r} is undone by a row of the same time, and was lost.",
                )
            )


def states_at(frame: CodedFrame, variable: int, rows: np.ndarray) -> np.ndarray:
    """A variable's labels in some rows, for the writers."""
    return np.fromiter(frame.space.states[variable], dtype=object)[frame.codes[variable][rows]]


def trajectories_at(frame: CodedFrame, rows: np.ndarray) -> pd.Index:
    return frame.labels.take(frame.bounds.searchsorted(rows, side="right") - 1)


def split_variables(frame: CodedFrame) -> tuple[list[int], list[int]]:
    """The variables that change within some trajectory, and those that never do."""
    goes_on = ~frame.is_last[:-1]
    changing = [i for i, codes in enumerate(frame.codes) if ((np.diff(codes) != 0) & goes_on).any()]
    return changing, [i for i in range(len(frame.codes)) if i not in changing]


def _column(
    name: Any, rows: Rows, order: np.ndarray | slice, owners: np.ndarray, sheet: Sheet
) -> Labels:
    labels, missing = rows.columns[name].take(order), sheet.options.missing
    if missing != "keep" and labels.codes.min() < 0:
        if missing == "carry":
            labels = labels.take(last_marked(labels.codes >= 0, owners))
        if labels.codes.min() < 0:
            row = np.arange(len(owners))[order][labels.codes.argmin()]
            raise ValueError(_blank_message(name, rows, row, sheet))
    if labels.dtype is None and labels.values.dtype.kind == "O":
        for text in lookalikes(name, labels.values):
            sheet.account.doubt(
                private(
                    text, f"Some states of {name!r} are spelt almost alike, and count as different."
                )
            )
    if labels.dtype is None and labels.values.dtype.kind in "if" and len(labels.values) > 2:
        _check_no_code(name, np.sort(labels.values.to_numpy(np.float64)), sheet)
    return labels


def _check_no_code(name: Any, values: np.ndarray, sheet: Sheet) -> None:
    for value, others in ((values[0], values[1:]), (values[-1], values[:-1])):
        if is_code_for_missing(value) and abs(others - value).min() > 3 * np.ptp(others) + 1:
            sheet.account.doubt(
                private(
                    f"{name!r} holds {value:.0f}, far from its other values. If that marks a "
                    f"missing value, pass na_values=[{value:.0f}].",
                    f"{name!r} has a value far from its others, which may stand for a blank.",
                )
            )


def _account_for_ties(
    columns: dict[Any, Labels],
    owners: np.ndarray,
    times: np.ndarray,
    positions: np.ndarray,
    sheet: Sheet,
) -> None:
    goes_on = owners[1:] == owners[:-1]
    tied = np.flatnonzero(goes_on & (times[1:] == times[:-1]))
    if not len(tied) or any(set(c.values) == set(INSTANT_LABELS) for c in columns.values()):
        return  # every row of an instant counts
    sheet.account.note(
        shared(f"{len(tied):,} rows share their time with the next. The last of them counts.")
    )
    if len(tied) == goes_on.sum():
        sheet.account.doubt(
            shared(
                "All rows of each trajectory have the same time, so nothing is observed. Pass "
                "time= with the column that rises, or start= and stop=."
            )
        )
    for name, labels in columns.items():
        # A state that an instant both enters and leaves is the only kind that gets lost.
        entered = np.where(tied > 0, labels.codes[tied - 1], -1) != labels.codes[tied]
        if (entered & (labels.codes[tied] != labels.codes[tied + 1])).any():
            check_not_erased(name, labels.codes, labels.values, owners, times, positions, sheet)


def _blank_message(name: Any, rows: Rows, row: int, sheet: Sheet) -> str:
    moment = f"{owner_name(rows.owners, row)}, time {rows.times[row]:.10g}"
    place = f"{sheet.place(rows.positions[row])} ({moment})"
    snapshots = 'missing="keep" and treat the rows as snapshots with observations="panel"'
    if sheet.options.missing == "carry":
        return (
            f"{name!r} is blank at {place}, with no earlier value to carry. "
            f"Give its first state, or pass {snapshots}."
        )
    return (
        f'{name!r} is blank at {place}. Pass missing="carry" to carry the last value forward, or '
        f"{snapshots}. If it is no variable, leave it out with variables= or covariates=."
    )

"""Rows that list only the times when something is on: alarms, prescriptions. They may overlap."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.events import by_variable
from pgmpy_ctbn.readwrite.layouts.follow_up import enter_people, people_of
from pgmpy_ctbn.readwrite.layouts.lifecycle import lifecycle_header, paired
from pgmpy_ctbn.readwrite.layouts.periods import Periods, after_last_day, checked
from pgmpy_ctbn.readwrite.layouts.rows import Rows, joined, owner_codes, split_variables, states_at
from pgmpy_ctbn.readwrite.layouts.timetable import (
    FollowUp,
    Steps,
    add_constants,
    enter_window,
    timetable,
)
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_NAME = "on"
_NOBODY = pd.Index([0])


class Followed(NamedTuple):
    window: FollowUp
    subject_of: np.ndarray  # each row
    times: list[np.ndarray]  # of the rows' bounds
    kinds: list[tuple[Any, np.ndarray]]  # the rows of each


def read(sheet: Sheet) -> Rows:
    roles = ["time"] if lifecycle_header(sheet) is not None else ["start", "stop"]
    window, subject_of, (starts, stops), kinds = followed(sheet, list(map(sheet.claim, roles)))
    rows = timetable(window, episode_steps(sheet, window, kinds, subject_of, starts, stops), sheet)
    if sheet.follow_up is not None:
        return rows
    rows.owners = rows.owners if is_named(window) else None
    rows.positions = np.unique(subject_of, return_index=True)[1][rows.positions]
    constants = sheet.constant_headers(subject_of, sheet.options.covariates)
    return add_constants(rows, sheet, constants, rows.positions)


def followed(sheet: Sheet, bounds: list[Any]) -> Followed:
    """Without `follow_up`, a subject is followed from its first start to its last stop."""
    times = _true_bounds(sheet, *read_times(sheet, bounds, n_required=1))
    if sheet.follow_up is not None:
        people, subject_of = people_of(sheet)
        window = people.window
        enter_people(sheet, people)
    else:
        owners = sheet.owners()
        subject_of = pd.factorize(owner_codes(owners, len(sheet)))[0]
        firsts = np.unique(subject_of, return_index=True)[1]
        first = pd.Series(times[0]).groupby(subject_of).min().to_numpy()
        last = pd.Series(np.fmax(times[0], times[-1])).groupby(subject_of).max().to_numpy()
        ends = (
            x if end is None else np.full(len(x), end, np.float64)
            for x, end in zip((first, last), sheet.study)
        )
        window = FollowUp(owners.take(firsts) if owners else Labels(firsts, _NOBODY), *ends)
        window = window._replace(stops=np.maximum(window.starts, window.stops))
        sheet.books.follow("", len(first), (last - first).sum())
        enter_window(sheet, "by the bounds of the study", window)
        if sheet.study == (None, None):
            words = "start to its last stop" if len(times) > 1 else "row to its last"
            sheet.account.note(shared(f"Each subject is followed from its first {words}."))
    if len(bounds) == 1 and (header := lifecycle_header(sheet)) is not None:
        return Followed(window, subject_of, *paired(sheet, header, subject_of, times[0], _kinds_of))
    return Followed(window, subject_of, times, _kinds_of(sheet))


def is_named(window: FollowUp) -> bool:
    """Whether the table had a column of subjects."""
    return window.owners.values is not _NOBODY


def _kinds_of(sheet: Sheet) -> list[tuple[Any, np.ndarray]]:
    """Each variable's rows. A row without one only shows that its subject was followed."""
    if (header := _variable_header(sheet)) is None:
        return [(_NAME, np.arange(len(sheet)))]
    return list(by_variable(sheet, header, blanks=True))


def write(frame: CodedFrame) -> pd.DataFrame:
    """A row without a variable spans each trajectory. A blank stop is an episode that goes on."""
    changing, constant = split_variables(frame)
    names, states = frame.space.variables, frame.space.states
    switches = [i for i in range(len(names)) if set(states[i]) <= {0, 1}]
    if others := [names[i] for i in changing if i not in switches]:
        raise ValueError(
            f"The episodes layout cannot hold {others[0]!r}. It takes variables with the states "
            '0 and 1, and constant ones. Use layout="events".'
        )
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    tables = [
        pd.DataFrame(
            {
                "owner": np.arange(len(firsts)),
                "start": frame.times[firsts],
                "stop": frame.times[lasts],
            }
        )
    ]
    for variable in switches:
        is_on = states_at(frame, variable, np.arange(len(frame.times))) == 1
        opens = np.flatnonzero(is_on & (frame.is_first | ~np.roll(is_on, 1)))
        closes = np.flatnonzero(is_on & (frame.is_last | ~np.roll(is_on, -1)))
        stops = np.where(frame.is_last[closes], np.nan, frame.times.take(closes + 1, mode="clip"))
        name = np.fromiter([names[variable]] * len(opens), dtype=object)
        tables.append(
            pd.DataFrame(
                {
                    "owner": frame.owners[opens],
                    "start": frame.times[opens],
                    "stop": stops,
                    "variable": name,
                }
            )
        )
    table = pd.concat(tables).sort_values(["owner", "start"], kind="stable", ignore_index=True)
    owners = table.pop("owner").to_numpy()
    table.insert(0, TRAJECTORY, frame.labels.take(owners))
    for variable in (
        i for i in constant if i not in switches or not (states_at(frame, i, firsts) == 1).any()
    ):
        table[names[variable]] = states_at(frame, variable, firsts[owners])
    return table


def _true_bounds(sheet: Sheet, starts: np.ndarray, *stops: np.ndarray) -> list[np.ndarray]:
    if not stops:
        return [starts]
    periods = checked(sheet, Periods(None, starts, *stops))
    return [starts, after_last_day(sheet, periods) if sheet.options.inclusive else periods.stops]


def episode_steps(
    sheet: Sheet,
    window: FollowUp,
    groups: Iterable[tuple[Any, np.ndarray]],
    subject_of: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
) -> dict[Any, Steps]:
    steps, n_merged, n_empty = {}, 0, 0
    for name, rows in groups:
        owners = window.owners.take(subject_of[rows])
        sheet.books.claims[name] = Claim("episode", owners, starts[rows], stops[rows])
        is_empty = stops[rows] == starts[rows]
        rows = rows[~is_empty]
        subjects, *bounds = joined(
            subject_of[rows], starts[rows], np.nan_to_num(stops[rows], nan=np.inf)
        )
        steps[name] = Steps(
            np.tile(subjects, 2), np.concatenate(bounds), np.repeat([1, -1], len(subjects))
        )
        n_merged, n_empty = n_merged + len(rows) - len(subjects), n_empty + is_empty.sum()
    if n_merged:
        sheet.account.note(
            shared(f"{n_merged:,} episodes overlap or touch an earlier one, and were joined to it.")
        )
    if n_empty:
        sheet.account.doubt(
            shared(
                f"{n_empty:,} episodes stop when they start, and were left out. If a stop is the "
                "last day or step, pass inclusive=True."
            )
        )
    return steps


def _variable_header(sheet: Sheet) -> Any:
    if sheet.candidates("variable"):
        return sheet.claim("variable")
    free = sheet.free("activity") or sheet.free()
    words = [header for header in free if sheet.peek(header).numbers() is None] or free
    if len(words) > 1:
        raise ValueError(
            f"Cannot tell which column says what is on, among {listing(words)}. Pass variable=."
        )
    for header in words:
        sheet.proven["variable"] = header
    return sheet.claim("variable", required=False)

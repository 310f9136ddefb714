"""Build rows from each subject's follow-up and the times of events, with a byte for each cell."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.columns import narrow
from pgmpy_ctbn.data.marks import COUNTS
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.edges import FOR_OUTCOMES_AT_ENTRY, sliver
from pgmpy_ctbn.readwrite.layouts.rows import Rows, instants
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


class Steps(NamedTuple):
    """A variable that counts: it is 0 at first, and moves by `sizes` at these times."""

    subjects: np.ndarray
    times: np.ndarray
    sizes: np.ndarray | int = 1
    most: int | None = 1  # it shows no more than this
    is_outcome: bool = False  # so that one on the day of entry is no state at entry


class FollowUp(NamedTuple):
    owners: Labels
    starts: np.ndarray
    stops: np.ndarray


def follow_up(
    sheet: Sheet, owners: Labels, stops: np.ndarray, starts: np.ndarray | None = None
) -> FollowUp:
    starts = first_times(sheet, stops) if starts is None else starts
    sheet.refuse(stops < starts, "Follow-up stops before it starts at {place}. Correct its times.")
    return FollowUp(owners, starts, stops)


def first_times(sheet: Sheet, stops: np.ndarray) -> np.ndarray:
    """Where no column says when follow-up starts."""
    if sheet.study[0] is not None:
        return np.asarray(np.minimum(stops, sheet.study[0]))
    if sheet.clock.origin is not None:
        column = "start=" if sheet.account.layout else 'follow_up_columns={"start": ...}'
        raise ValueError(
            f"The times are dates, so follow-up needs a first day. Pass {column} with its column, "
            "or study_start= with one day for all."
        )
    return np.zeros(len(stops))


def timetable(window: FollowUp, variables: dict[Any, Steps], sheet: Sheet) -> Rows:
    """A step before the start counts from the start, and one after the stop is dropped."""
    window, variables = _with_outcomes_after_entry(window, variables, sheet)
    owners, starts, stops = window
    for name, steps in variables.items():  # episodes and repeats have been entered already
        claim = Claim(
            "count" if steps.most is None else "first", owners.take(steps.subjects), steps.times
        )
        sheet.books.claims.setdefault(name, claim)
    subjects, times, n_late = [np.arange(len(starts))] * 2, [starts, stops], 0
    kept = [steps.times <= stops[steps.subjects] for steps in variables.values()]
    for steps, inside in zip(variables.values(), kept):
        subjects.append(steps.subjects[inside])
        times.append(np.maximum(steps.times[inside], starts[subjects[-1]]))
        n_late += int((~inside & (steps.sizes > 0)).sum())
    if n_late:
        sheet.account.note(shared(f"{n_late:,} events after the end of follow-up were left out."))
    bounds = np.cumsum(list(map(len, subjects)))
    every_subject, every_time = np.concatenate(subjects), np.concatenate(times)
    numbers, firsts = instants(every_subject, every_time, len(variables))
    ends, columns = numbers[bounds[0] : bounds[1]] + 1, {}
    for (name, steps), inside, a, b in zip(variables.items(), kept, bounds[1:], bounds[2:]):
        if steps.most is None:
            sheet.account.marks.setdefault(COUNTS, []).append(name)
        sizes = np.broadcast_to(steps.sizes, inside.shape)[inside]
        columns[name] = counter(
            numbers[a:b], ends[every_subject[a:b]], sizes, len(firsts), steps.most
        )
    positions = every_subject[firsts]
    return Rows(owners.take(positions), every_time[firsts], columns, positions, positions)


def _with_outcomes_after_entry(
    window: FollowUp, variables: dict[Any, Steps], sheet: Sheet
) -> tuple[FollowUp, dict[Any, Steps]]:
    owners, starts, stops = window
    outcomes = {name: steps for name, steps in variables.items() if steps.is_outcome}
    delays = {name: steps.times - starts[steps.subjects] for name, steps in outcomes.items()}
    if all(own.all() for own in delays.values()):
        return window, variables
    step, stops = sliver(sheet, np.concatenate([stops - starts, *delays.values()])), stops.copy()
    for name, steps in outcomes.items():
        outcomes[name] = steps._replace(times=steps.times + step * (delays[name] == 0))
        moved = steps.subjects[delays[name] == 0]
        stops[moved] = np.maximum(stops[moved], starts[moved] + step)
    sheet.books.follow(FOR_OUTCOMES_AT_ENTRY, len(starts), (stops - starts).sum())
    return FollowUp(owners, starts, stops), variables | outcomes


def enter_window(sheet: Sheet, why: str, window: FollowUp) -> FollowUp:
    """For a window with a period for each subject."""
    sheet.books.follow(why, len(window.starts), (window.stops - window.starts).sum())
    return window


def counter(
    rows: np.ndarray, ends: np.ndarray, sizes: np.ndarray, n_rows: int, most: int | None
) -> Labels:
    """The sum of steps that each hold from a row until the end of its trajectory."""
    marks, positions = np.unique(np.concatenate([[0], rows, ends]), return_inverse=True)
    levels = np.bincount(positions, np.concatenate([[0], sizes, -sizes])).cumsum().astype(np.int64)
    levels = levels if most is None else np.minimum(levels, most)
    n_values = max(int(levels.max()), 1) + 1
    codes = narrow(levels, n_values).repeat(np.diff(marks, append=n_rows))
    return Labels(codes, pd.Index(np.arange(n_values)))


def add_constants(rows: Rows, sheet: Sheet, headers: dict[Any, Any], positions: np.ndarray) -> Rows:
    """Columns of a table of subjects, from its rows at `positions`."""
    for name, header in headers.items():
        labels = sheet.labels(header, "a constant")
        remedy = "Correct that, or leave it out of covariates=."
        if name in rows.columns:
            raise ValueError(f"The covariate {name!r} is also an event. {remedy}")
        if sheet.options.missing != "keep":
            sheet.refuse(
                labels.codes < 0, f"The covariate {name!r} is blank at {{place}}. {remedy}"
            )
        rows.columns[name] = labels.take(positions)
    return rows

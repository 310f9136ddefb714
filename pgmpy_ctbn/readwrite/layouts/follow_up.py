"""When each subject was observed, from the table `follow_up` and the study's bounds.

It holds for every layout. A gap between two periods splits a trajectory in two.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.columns import days_since_1970
from pgmpy_ctbn.readwrite.books import Books, Claim
from pgmpy_ctbn.readwrite.layouts.edges import sliver, with_grace
from pgmpy_ctbn.readwrite.layouts.rows import Rows, enter_periods, owner_codes, within
from pgmpy_ctbn.readwrite.layouts.status import (
    any_happened,
    events_at_stop,
    named_statuses,
    outcome_hints,
)
from pgmpy_ctbn.readwrite.layouts.subjects import link_subjects
from pgmpy_ctbn.readwrite.layouts.timetable import FollowUp, add_constants, follow_up
from pgmpy_ctbn.readwrite.options import FOLLOW_UP_ROLES, Options
from pgmpy_ctbn.readwrite.tables.dates import DAY, YEAR
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet, parse_columns
from pgmpy_ctbn.readwrite.tables.sources import naming

DEATH, AGE = "death", "age"
# Their rows say how long a state holds, or their own follow-up ends, so none is prolonged.
_BOUNDED = ("intervals", "transitions", "outcomes", "sequences")


class People(NamedTuple):
    """The table of follow-up. Its rows are periods, and a person may have several."""

    periods: FollowUp
    stops: np.ndarray  # but no later than death
    person_of: np.ndarray  # each row
    first_rows: np.ndarray  # of each person
    deaths: np.ndarray | None  # of each row, or NaN
    stated_stops: np.ndarray  # before outcomes at the edges moved some

    @property
    def window(self) -> FollowUp:
        """Each person's, from the first start to the last stop."""
        starts, stops = self.periods.starts[self.first_rows], self.stops[self.first_rows]
        np.minimum.at(starts, self.person_of, self.periods.starts)
        np.maximum.at(stops, self.person_of, self.stops)
        return FollowUp(
            self.periods.owners.take(self.first_rows), starts, np.maximum(starts, stops)
        )


def place_follow_up(sheet: Sheet, table: Sheet) -> None:
    """Give the columns of the second table their roles. `start=` and `stop=` may name its own."""
    options, named = sheet.options, dict(sheet.options.follow_up_columns or {})
    for role in (role for role in ("start", "stop") if getattr(options, role) is not None):
        is_of_events = not sheet.has(getattr(options, role)) or options.layout in (None, "onsets")
        if is_of_events and table.has(getattr(options, role)):
            if options.layout is None and sheet.has(options.start) and sheet.has(options.stop):
                break  # episodes
            named.setdefault(role, getattr(options, role))
            sheet.options = sheet.options.without(role)
            sheet.account.arguments.pop(role, None)
    bounds = {role: named.get(role) for role in FOLLOW_UP_ROLES[:3]}
    kept = ("status", "covariates", "censored", "missing", "na_values", "time_unit", "time_format")
    table.options = Options.of(
        **bounds, **{name: getattr(options, name) for name in (*kept, "decimal")}
    )
    sheet.follow_up, table.account.arguments = table, dict(named)
    link_subjects(sheet, table)
    with naming(options.follow_up):
        for role in (DEATH, "birth"):
            guesses = [h for h in table.free(role) if _holds_times(table, h, role)]
            if role == "birth" and AGE in table.cells:
                guesses = []
            if (header := named.get(role, guesses[0] if len(guesses) == 1 else False)) is not False:
                is_wanted = options.covariates is None or role in named
                if is_wanted or (role == "birth" and AGE in (options.covariates or ())):
                    table.proven[role] = table.column(header, "follow_up_columns")
                    table.claim(role)
        headers = [table.claim("start", required=False), table.claim("stop", required=False)]
        if headers[1] is None and options.study_end is None:
            raise ValueError(
                "Cannot tell which column is the stop column of follow-up, among "
                f'{table.headers()}. Pass follow_up_columns={{"stop": ...}}, or study_end= with '
                "one end for all."
            )
    headers.append(table.proven.get(DEATH))
    sheet.companions = [(table, header) for header in headers if header is not None]


def people_of(sheet: Sheet) -> tuple[People, np.ndarray]:
    """The people, and the person of each row of `sheet`. Its times must have been read."""
    table = sheet.follow_up
    assert table is not None
    with naming(sheet.options.follow_up):
        table.clock, table.study = sheet.clock, sheet.study
        times = {
            role: sheet.companion_times.get(h)
            for role in ("start", "stop", DEATH)
            for h in table.candidates(role)[:1]
        }
        starts, stops, deaths = map(times.get, ("start", "stop", DEATH))
        stops = np.full(len(table), sheet.study[1], np.float64) if stops is None else stops
        stops = stops if deaths is None else np.where(np.isnan(stops), deaths, stops)
        if starts is None and "birth" in table.proven and sheet.clock.origin is not None:
            starts = _births(table)
        for role, values in (("stop", stops), ("start", starts)):
            if values is not None:
                table.check_filled(next(iter(table.candidates(role)), role), np.isfinite(values))
        periods = follow_up(table, owners := table.names(table.claim("trajectory")), stops, starts)
    person_of = pd.factorize(owners.codes)[0]
    first_rows = np.unique(person_of, return_index=True)[1]
    if deaths is not None:
        deaths = pd.Series(deaths).groupby(person_of).transform("min").to_numpy()
    stated_stops, (periods, deaths) = periods.stops, _with_edges(sheet, periods, person_of, deaths)
    stops = periods.stops if deaths is None else np.fmin(periods.stops, deaths)
    patients = sheet.names(sheet.claim("trajectory"))
    known = owners.values.take(owners.codes[first_rows])
    if (found := known.get_indexer(patients.values)).min() < 0:  # 7 here may be "7" there
        found = known.astype(str).get_indexer(patients.values.astype(str))
    if (is_unknown := (subject_of := found[patients.codes]) < 0).any():
        name = patients.values.tolist()[patients.codes[is_unknown.argmax()]]
        lacks = f"is of trajectory {name!r}, which follow_up lacks"
        sheet.refuse(
            is_unknown, f"The event at {{place}} {lacks}. Add that subject, or drop the event."
        )
    return People(periods, stops, person_of, first_rows, deaths, stated_stops), subject_of


def _with_edges(
    sheet: Sheet, periods: FollowUp, person_of: np.ndarray, deaths: np.ndarray | None
) -> tuple[FollowUp, np.ndarray | None]:
    """Deaths within the grace and outcomes on the day of entry come to lie within the periods."""
    (_, starts, stops), table = periods, sheet.follow_up
    assert table is not None
    if deaths is not None and sheet.options.grace is not None:
        is_last = stops == pd.Series(stops).groupby(person_of).transform("max").to_numpy()
        stops = np.where(is_last, with_grace(sheet, stops, deaths), stops)
    is_brief = np.zeros(len(stops), bool) if deaths is None else deaths == starts
    if (starts == stops).any():
        hints = [h for h in outcome_hints(table, table.free()) if table.peek(h).flags() is not None]
        named = named_statuses(table).values()
        is_brief |= (starts == stops) & any_happened(
            table, named or (hints if table.options.covariates is None else [])
        )
    if is_brief.any():
        later = starts + sliver(
            sheet, (stops if deaths is None else np.fmin(stops, deaths)) - starts
        )
        stops = np.where(is_brief, np.maximum(stops, later), stops)
        if deaths is not None:
            moved = pd.Series(np.where(deaths == starts, later, deaths))
            deaths = moved.groupby(person_of).transform("max").to_numpy()
    return periods._replace(stops=stops), deaths


def enter_people(sheet: Sheet, people: People) -> None:
    """For the layouts that take all their time at risk from this table."""
    subjects, (_, starts, stops) = people.person_of, people.periods
    enter_periods(sheet, "", subjects, starts, people.stated_stops)
    enter_periods(sheet, "for outcomes at the edges of follow-up", subjects, starts, stops)
    enter_periods(sheet, "after death", subjects, starts, people.stops)


def observed(rows: Rows, sheet: Sheet) -> Rows:
    """Cut a layout's rows to the follow-up and the study, and add what the second table says."""
    is_prolonged, has_study = sheet.account.layout not in _BOUNDED, sheet.study != (None, None)
    first, last = np.array(sheet.study, np.float64)  # NaN for None
    if (table := sheet.follow_up) is None:
        if not has_study:
            return rows
        size = len(rows.owners.values) if rows.owners else 1
        codes = owner_codes(rows.owners, len(rows.times))
        starts, stops = np.fmax(np.full(size, -np.inf), first), np.full(size, last)
        return within(
            rows, sheet, codes, np.arange(size), starts, stops, is_prolonged and rows.people is None
        )
    people, subject_of = people_of(sheet)
    if rows.people is None and (n_unseen := len(people.first_rows) - len(np.unique(subject_of))):
        sheet.account.doubt(
            shared(f"{n_unseen:,} subjects of follow_up have no row, and were left out.")
        )
    if (
        rows.people is None
        or len(people.first_rows) < len(table)
        or people.deaths is not None
        or has_study
    ):
        starts = np.fmax(people.periods.starts, first)
        stops = np.fmin(people.stops, last)
        person_of = subject_of[rows.positions] if rows.people is None else rows.people
        rows = within(rows, sheet, person_of, people.person_of, starts, stops, is_prolonged)
    with naming(sheet.options.follow_up):
        _add_personal_columns(rows, table, people, sheet.books)
    return rows


def _add_personal_columns(rows: Rows, table: Sheet, people: People, books: Books) -> None:
    assert rows.people is not None and rows.owners is not None
    ends = {} if people.deaths is None else {DEATH: people.deaths[people.first_rows]}
    taken = {*rows.columns, *ends}
    for name, steps in events_at_stop(table, people.periods, named_statuses(table), taken).items():
        ends[name] = np.full(len(people.first_rows), np.nan)
        np.fmax.at(ends[name], people.person_of[steps.subjects], steps.times)
    for name, times in ends.items():
        if name in rows.columns:
            raise ValueError(f"{name!r} is an event in both tables. Leave it out of one.")
        people_of_events = people.first_rows[np.isfinite(times)]
        owners = people.periods.owners.take(people_of_events)
        books.claims[name] = Claim("first", owners, times[np.isfinite(times)])
        rows.columns[name] = Labels(
            (rows.times >= times[rows.people]).astype(np.int8), pd.Index([0, 1])
        )
    if people.deaths is not None and (n_late := (ends[DEATH] > people.window.stops).sum()):
        table.account.note(shared(f"{n_late:,} deaths after the end of follow-up were left out."))
    wanted, personal = table.options.covariates, people.first_rows[rows.people]
    if "birth" in table.proven:
        entries = pd.Series(rows.times).groupby(rows.owners.codes).transform("min").to_numpy()
        ages = entries - _births(table)[personal]
        codes, values = pd.factorize(ages * (table.clock.unit / YEAR if table.clock.unit else 1))
        rows.columns[AGE] = Labels(codes, pd.Index(values))
        wanted = wanted and [name for name in wanted if name != AGE]
    add_constants(rows, table, table.constant_headers(people.person_of, wanted), personal)


def _births(table: Sheet) -> np.ndarray:
    """On the axis of the other times. A year alone stands for its middle."""
    header, (_, origin, unit, *_) = table.proven["birth"], table.clock
    years = table.peek(header).numbers() if origin is not None else None
    if years is not None and origin is not None and np.nanmax(years) < pd.Timestamp.max.year:
        values = (years + 1 / 2 - origin.year - origin.dayofyear / 365.25) * (YEAR / unit)
    else:
        births = parse_columns([(table, header)])
        if (births.origin is None) != (origin is None):
            raise ValueError(
                f"Column {header!r} and the other times must be dates, or all numbers."
            )
        days = origin and days_since_1970(births.origin) - days_since_1970(origin)
        values = births.values + (days * (DAY / unit) if days else 0)
    table.check_filled(header, np.isfinite(values))
    return np.asarray(values)


def _holds_times(table: Sheet, header: Any, role: str) -> bool:
    """A death may also be a flag, and a year of birth a covariate."""
    labels = table.peek(header)
    if role == "birth":
        return labels.numbers() is None and table.peek_times(header) is not None
    is_timed = labels.codes.min() < 0 or header_key(header) not in ("death", "died", "dead")
    return is_timed and labels.flags() is None and table.peek_times(header) is not None

"""Read other data as a forecaster's own was read, and say where it lies far outside that."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn.data.account import NAMING_ARGUMENTS, Account
from pgmpy_ctbn.data.blanks import indicators, with_blanks_filled
from pgmpy_ctbn.data.columns import Covariate, days_since_1970, spelling
from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS, rare_levels, rounded_outwards, shared_range
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.foreign import clock_level, is_frame, to_pandas
from pgmpy_ctbn.data.frame import (
    TIME,
    TRAJECTORY,
    CodedFrame,
    Trajectories,
    as_frame,
    encode_frame,
    place_in,
)
from pgmpy_ctbn.data.marks import AT_VISITS, carried_forward, from_first_measurements, marked
from pgmpy_ctbn.data.sampling import Sampling
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.forecasting.path_rows import path_labels
from pgmpy_ctbn.rates.movement import Movement
from pgmpy_ctbn.rates.terms.drift import SINCE_ENTRY
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.rates.timeline import Spells, Timeline
from pgmpy_ctbn.readwrite.models.json_labels import decode
from pgmpy_ctbn.readwrite.tables.headers import suggests

_FAR_OUTSIDE = 0.15  # of the data's range: beyond that, its last band is no longer a fair guess
_SIMPLE_SAMPLING = Sampling()
UNNAMED_GROUP = "(rare group {})"  # as it is saved


class CovariateRange(NamedTuple):
    """What the data had of a covariate: some groups, or else numbers between two ends."""

    groups: tuple[Any, ...] | None
    low: float = 0.0
    high: float = 0.0
    origin: float | None = None  # for dates, what 0 stands for, in days since 1970


@dataclass(frozen=True)
class Coverage:
    """What the data covered."""

    variables: tuple[Any, ...]  # in the order of the user's columns
    scale: TimeScale
    first_time: float
    last_time: float
    longest: float  # follow-up
    is_staggered: bool
    covariates: dict[Any, CovariateRange] = field(default_factory=dict)
    blank_fills: dict[Any, Any] = field(default_factory=dict)
    instants: tuple[Any, ...] = ()
    reading: dict[str, Any] | None = None  # as `Account.meanings`, or None if that is not known
    at_visits: tuple[Any, ...] = ()  # variables and covariates that are known only where not blank
    counts: tuple[Any, ...] = ()  # variables whose rate is one for all their events
    movement: Movement | None = None  # of the covariates that change within subjects
    sampling: Sampling = _SIMPLE_SAMPLING
    rare_groups: dict[Any, tuple[int, ...]] | None = None  # by their positions

    @classmethod
    def of(
        cls, timeline: Timeline, variables: Iterable[Any], data: pd.DataFrame, fills: dict[Any, Any]
    ) -> "Coverage":
        account = Account.of(data)
        return replace(
            cls.of_timeline(timeline, variables, TimeScale.of(data)),
            blank_fills=fills,
            reading=account.meanings if account else None,
            at_visits=tuple(x for x in marked(data, AT_VISITS) if x in timeline.covariates),
        )

    @classmethod
    def of_timeline(
        cls, timeline: Timeline, variables: Iterable[Any], scale: TimeScale
    ) -> "Coverage":
        times, subjects, ranges, rare_groups = timeline.times, timeline.subjects, {}, {}
        for name, (values, groups, origin) in timeline.covariates.items():
            ends = (0.0, 0.0) if groups else shared_range(values, subjects)
            ranges[name] = CovariateRange(groups, *ends, origin)
            is_label = groups is not None and set(groups) != {False, True}
            if groups and is_label and len(rare := rare_levels(values, subjects, len(groups))):
                rare_groups[name] = tuple(rare.tolist())
        longest = (times - timeline.entries[timeline.subjects]).max()
        first, last = rounded_outwards(times.min(), times.max())
        first = first if timeline.is_staggered else float(times.min())  # then it is everyone's
        return cls(
            variables=tuple(variables),
            scale=scale,
            first_time=first,
            last_time=last,
            longest=rounded_outwards(0, longest)[1],
            is_staggered=timeline.is_staggered,
            covariates=ranges,
            rare_groups=rare_groups,
        )

    def rare_labels(self) -> dict[Any, list[Any]]:
        """The covariates' groups that too few subjects have for them to be shared."""
        return {
            name: [(self.covariates[name].groups or ())[code] for code in codes]
            for name, codes in (self.rare_groups or {}).items()
        }

    @property
    def is_record(self) -> bool:
        """Whether dated events come with recurrent ones, or with states at visits."""
        return bool(self.counts) or any(name in self.variables for name in self.at_visits)

    @property
    def columns(self) -> list[Any]:
        """The covariates that a user gives."""
        return [
            name for name in self.covariates if name not in indicators(self.blank_fills).values()
        ]

    def timed(self, data: Trajectories, clocks: Sequence[ClockTerm]) -> pd.DataFrame:
        """One frame, with times. The rates have these clocks."""
        needs_time = self._needs_time(clocks)
        if is_frame(data):
            data = self._with_times(to_pandas(data), needs_time)
        elif isinstance(data, list | tuple) and all(map(is_frame, data)):
            data = [self._with_times(to_pandas(frame), needs_time) for frame in data]
        return as_frame(data)

    def sampled(self, data: Trajectories, clocks: Sequence[ClockTerm]) -> tuple[Any, Sampling]:
        """The data with its counts spelt out, and as much of the fit's sampling as it has."""
        if not self.sampling.columns:
            return data, self.sampling
        table, (weights, clusters, are_counts) = self.timed(data, clocks), self.sampling
        if weights is not None and weights not in table:
            warnings.warn(
                f"The fit had the weights {weights!r}, which this data lacks, so its subjects "
                "count alike. If that is right, give it such a column of ones.",
                stacklevel=4,
            )
        weights, clusters = (name if name in table else None for name in (weights, clusters))
        sampling = Sampling(weights, clusters, are_counts)
        return sampling.expanded(table), sampling

    def carried(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the measurements from visits holding until the next, as in the fit."""
        at_visits = [x for x in self.columns if x in (*self.at_visits, *marked(table, AT_VISITS))]
        table = carried_forward(table, self.columns, at_visits)
        return from_first_measurements(table, [x for x in at_visits if x not in self.blank_fills])

    def table(self, data: Trajectories, clocks: Sequence[ClockTerm]) -> pd.DataFrame:
        """The same, checked against what the rates need."""
        needs_time = self._needs_time(clocks)
        table = with_blanks_filled(self.carried(self.timed(data, clocks)), self.blank_fills)
        self._check_reading(table)
        for name in self.columns:
            if name not in table:
                raise ValueError(
                    f"The data lacks the covariate {name!r}, which the rates need. Add that column."
                )
            if (is_blank := table[name].isna().to_numpy()).any():
                place = place_in(table)(int(is_blank.argmax()))
                raise ValueError(
                    f"The covariate {name!r} is blank at {place}. "
                    "The fit saw no blank in it, so it has no rates for one. Fill it in, or drop "
                    "that trajectory."
                )
        if TimeScale.of(table).origin is not None and self.scale.origin is None and needs_time:
            raise ValueError(
                "The times are dates, but the rates were fitted on plain numbers, and change with "
                "them. Give the times as numbers on that axis."
            )
        return table

    def encode(
        self,
        table: pd.DataFrame,
        variables: Sequence[Any],
        state_names: StateNames,
        encode: Callable[..., CodedFrame] = encode_frame,
    ) -> CodedFrame:
        """A result of `table`, with the times and the covariates coded as in the fit."""
        frame = encode(table, variables, state_names, covariates=list(self.covariates))
        covariates = {name: self._recoded(frame, name) for name in self.covariates}
        times = self.scale.converted(frame.times, TimeScale.of(table))
        return replace(frame, times=times, covariates=covariates)

    def decoded(self, table: pd.DataFrame, frame: CodedFrame, n_paths: int) -> pd.DataFrame:
        """Numbered paths from each last row of `frame`, in the form of the data.

        A covariate that they lack keeps its last value.
        """
        paths, drawn = table[TRAJECTORY].to_numpy(), table
        rows = frame.bounds[1:][paths // n_paths] - 1
        table = table[[TRAJECTORY, TIME, *self.variables]].copy()
        table[TRAJECTORY] = path_labels(frame.labels, paths, n_paths)
        for name, (groups, _, _, origin) in self.covariates.items():
            values = (
                drawn[name].to_numpy() if name in drawn else frame.covariates[name].values[rows]
            )
            if groups:
                table[name] = pd.Categorical.from_codes(
                    values.astype(np.int64), pd.Index(groups, tupleize_cols=False)
                )
            else:
                table[name] = (
                    values if origin is None else pd.to_datetime(values + origin, unit="D")
                )
        for name, indicator in indicators(self.blank_fills).items():
            table[name] = table[name].mask(table.pop(indicator).astype(bool))
        table.attrs = self.scale.as_attrs()
        return table

    def warn_if_far(self, spells: Spells, clocks: Sequence[ClockTerm]) -> None:
        """`spells` are what is to be forecast."""
        reads_calendar = any(_reads_calendar(clock) and not clock.is_cyclic for clock in clocks)
        drifts = not all(map(_reads_calendar, clocks))
        for name, (groups, low, high, _) in self.covariates.items():
            values, margin = spells.covariate(name), _FAR_OUTSIDE * (high - low)
            if not groups and (is_far := (values < low - margin) | (values > high + margin)).any():
                warnings.warn(
                    f"{is_far.sum()} of the subjects have {name!r} far outside the data's {low:g} "
                    f"to {high:g}, such as {values[is_far][0]:g}. They are assumed to have the "
                    "rates at the nearer end.",
                    stacklevel=4,
                )
        stops, span = spells.starts + spells.lengths, self.last_time - self.first_time
        since_entry = stops - spells.timeline.entries[spells.subjects] if drifts else spells.lengths
        is_late = stops.max() > self.last_time + _FAR_OUTSIDE * span
        is_early = spells.starts.min() < self.first_time - _FAR_OUTSIDE * span
        if since_entry.max() > (1 + _FAR_OUTSIDE) * self.longest or (
            reads_calendar and (is_late or is_early)
        ):
            warnings.warn(
                "The forecast reaches far outside the data, which spans the times "
                f"{self.first_time:.4g} to {self.last_time:.4g} and follows no one for over "
                f"{self.longest:.4g}. There the rates are assumed to stay as they were at its "
                "nearer end, with no further ageing.",
                stacklevel=4,
            )

    def coded(self, name: Any, value: Any) -> dict[Any, float]:
        """A covariate's value as a frame holds it, with that of its indicator of blanks."""
        groups, low, high, origin = self.covariates[name]
        if groups is not None:
            codes = {spelling(group): code for code, group in enumerate(groups)}
            if spelling(value) not in codes:
                raise ValueError(
                    f"do sets {name!r} to {value!r}, a group that the data did not have. "
                    f"{suggestion(value, groups)}"
                )
            return {name: codes[spelling(value)]}
        number = value if origin is None else days_since_1970(value) - origin
        number = float(number) if isinstance(number, Real | np.bool_) else np.nan
        if not np.isfinite(number):
            raise ValueError(f"do sets the measurement {name!r} to {value!r}. Pass a number.")
        if not low - _FAR_OUTSIDE * (high - low) <= number <= high + _FAR_OUTSIDE * (high - low):
            warnings.warn(
                f"do sets {name!r} to {value}, far outside the data's {low:g} to {high:g}. It is "
                "assumed to have the rates at the nearer end.",
                stacklevel=4,
            )
        indicator = indicators(self.blank_fills).get(name)
        return {name: number} | ({} if indicator is None else {indicator: 0})

    def _needs_time(self, clocks: Sequence[ClockTerm]) -> bool:
        return any(_reads_calendar(x) and (x.is_cyclic or self.is_staggered) for x in clocks)

    def _with_times(self, table: pd.DataFrame, needs_time: bool) -> pd.DataFrame:
        """Without a column of times, each row is a subject at entry."""
        if TIME in (*table.columns, *table.index.names) or clock_level(table) is not None:
            return table
        if needs_time:
            raise ValueError(
                f"The rates change with the calendar, so the data needs a {TIME!r} column. "
                "Give each subject's present time."
            )
        _check_one_row_each(table, {*self.variables, *self.covariates})
        labels = table.index.to_flat_index() if table.index.is_unique else np.arange(len(table))
        subjects = table[TRAJECTORY].array if TRAJECTORY in table else labels
        timed = table.assign(**{TIME: self.first_time, TRAJECTORY: subjects})
        timed.attrs = self.scale.as_attrs()
        return timed

    def _check_reading(self, table: pd.DataFrame) -> None:
        """A variable that was not read would pass for one that never happened."""
        account, absent = Account.of(table), [name for name in self.variables if name not in table]
        if not (absent and account and account.meanings is not None and self.reading):
            return
        for name in (name for name in NAMING_ARGUMENTS if name in self.reading):
            if account.meanings.get(name) != self.reading[name]:
                raise ValueError(
                    f"The data lacks {listing(absent)}, and was not read as the fit's was. "
                    f"Read it with {name}={decode(self.reading[name])!r}."
                )

    def _recoded(self, frame: CodedFrame, name: Any) -> Covariate:
        (values, labels, origin), known = frame.covariates[name], self.covariates[name]
        if known.groups is None:
            if labels is not None or (origin is None) != (known.origin is None):
                kind = "numbers" if known.origin is None else "dates"
                is_text = pd.isna(pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce"))
                row = int(is_text.to_numpy()[values].argmax()) if labels else 0
                found = f"{labels[values[row]]!r}" if labels else "something else"
                raise ValueError(
                    f"The covariate {name!r} was fitted as {kind}, but is {found} in trajectory "
                    f"{frame.trajectory_at(row)!r}. Give {kind} there."
                )
            return Covariate(values + ((origin or 0) - (known.origin or 0)))
        if labels is None:
            labels, values = (array.tolist() for array in np.unique(values, return_inverse=True))
        codes = {spelling(group): code for code, group in enumerate(known.groups)}
        recoded = np.array([codes.get(spelling(label), -1) for label in labels])[values]
        if recoded.min() < 0 and UNNAMED_GROUP.format(1) in codes:
            warnings.warn(
                f"{name!r} has groups that the saved forecaster does not name, such as "
                f"{labels[values[recoded.argmin()]]!r}. They get the mean rates of all groups. "
                f"Check their spelling: only groups of under {LEAST_SUBJECTS} subjects were not "
                "saved.",
                stacklevel=2,
            )
            recoded[recoded < 0] = codes[UNNAMED_GROUP.format(1)]
        if recoded[row := int(recoded.argmin())] < 0:
            raise ValueError(
                f"The covariate {name!r} is {labels[values[row]]!r} in trajectory "
                f"{frame.trajectory_at(row)!r}, a group that the data did not have. "
                f"{suggestion(labels[values[row]], known.groups)}"
            )
        return Covariate(recoded, known.groups)


def check_alive(frame: CodedFrame, is_dead: np.ndarray) -> None:
    if is_dead.any():
        raise ValueError(
            f"Nothing can be forecast for {is_dead.sum()} of the subjects, who are dead or in "
            f"another terminal state: trajectory {listing(frame.labels[is_dead].tolist(), 3)}. "
            "Leave them out, or end their histories earlier."
        )


def _reads_calendar(clock: ClockTerm) -> bool:
    return clock.key != ("time", SINCE_ENTRY)


def _check_one_row_each(table: pd.DataFrame, known: set[Any]) -> None:
    """A history whose time has another name must not pass for many subjects at entry."""
    others = {name: table[name] for name in table.columns.drop_duplicates() if name not in known}
    others |= {
        x: table.index.get_level_values(x) for x in table.index.names if x not in (None, *known)
    }
    for name in others:
        if suggests(name, "time") or get_close_matches(str(name).casefold(), [TIME], cutoff=0.75):
            raise ValueError(
                f"The data has no {TIME!r} column, but it has {name!r}. Rename that if it holds "
                "the times. If each row is a subject at entry, drop it."
            )
    for name, column in others.items():
        if (name == TRAJECTORY or suggests(name, "trajectory")) and not column.is_unique:
            raise ValueError(
                f"The data has no {TIME!r} column, so each row is a subject at entry. But {name!r} "
                f"repeats {listing(pd.unique(column[column.duplicated()]).tolist(), 3)}. Give the "
                "rows their times, or keep one for each subject."
            )

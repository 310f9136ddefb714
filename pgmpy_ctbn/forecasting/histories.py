"""Read other data as a forecaster's own was read, and say where it lies far outside that."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn.data.blanks import indicators, with_blanks_filled
from pgmpy_ctbn.data.columns import Covariate, spelling
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.foreign import is_frame, to_pandas
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, CodedFrame, Trajectories, as_frame, encode_frame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.rates.covariate import rounded_outwards
from pgmpy_ctbn.rates.timeline import Spells, Timeline
from pgmpy_ctbn.snapshots.recording import Recording

_FAR_OUTSIDE = 0.15  # of the data's range: beyond that, its last band is no longer a fair guess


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

    @classmethod
    def of(
        cls, timeline: Timeline, variables: Iterable[Any], scale: TimeScale, fills: dict[Any, Any]
    ) -> "Coverage":
        times, ranges = timeline.times, {}
        for name, (values, groups, origin) in timeline.covariates.items():
            ends = (0.0, 0.0) if groups else rounded_outwards(values.min(), values.max())
            ranges[name] = CovariateRange(groups, *ends, origin)
        longest = (times - timeline.entries[timeline.subjects]).max()
        first, last = rounded_outwards(times.min(), times.max())
        first = first if timeline.is_staggered else float(times.min())  # then it is everyone's
        span = first, last, rounded_outwards(0, longest)[1]
        return cls(tuple(variables), scale, *span, timeline.is_staggered, ranges, fills)

    @property
    def columns(self) -> list[Any]:
        """The covariates that a user gives."""
        return [
            name for name in self.covariates if name not in indicators(self.blank_fills).values()
        ]

    def encode(
        self, data: Trajectories, space: StateSpace, recording: Recording | None, needs_time: bool
    ) -> CodedFrame:
        """Without a column of times, each row is a subject at entry. `recording` is for visits."""
        if is_frame(data) and _lacks_times(table := to_pandas(data)):
            if needs_time:
                raise ValueError(
                    f"The rates change with the calendar, so the data needs a {TIME!r} column. "
                    "Give each subject's present time."
                )
            data = table.assign(
                **{TIME: self.first_time, TRAJECTORY: table.get(TRAJECTORY, table.index)}
            )
            data.attrs = {}
        table = with_blanks_filled(as_frame(data), self.blank_fills)
        for name in (name for name in self.columns if name not in table):
            raise ValueError(
                f"The data lacks the covariate {name!r}, which the rates need. Add that column."
            )
        scale = TimeScale.of(table)
        if scale.origin is not None and self.scale.origin is None and needs_time:
            raise ValueError(
                "The times are dates, but the rates were fitted on plain numbers, and change with "
                "them. Give the times as numbers on that axis."
            )
        encode = recording.encode if recording else encode_frame
        frame = encode(table, space.variables, space.names(), covariates=list(self.covariates))
        covariates = {name: self._recoded(frame, name) for name in self.covariates}
        return replace(frame, times=self.scale.converted(frame.times, scale), covariates=covariates)

    def decoded(self, table: pd.DataFrame, frame: CodedFrame, rows: np.ndarray) -> pd.DataFrame:
        """Simulated paths with the covariates of some rows of `frame`, in the form of the data."""
        table = table[[TRAJECTORY, TIME, *self.variables]].copy()
        for name, (groups, _, _, origin) in self.covariates.items():
            values = frame.covariates[name].values[rows]
            if groups:
                table[name] = pd.Categorical.from_codes(
                    values, pd.Index(groups, tupleize_cols=False)
                )
            else:
                table[name] = (
                    values if origin is None else pd.to_datetime(values + origin, unit="D")
                )
        for name, indicator in indicators(self.blank_fills).items():
            table[name] = table[name].mask(table.pop(indicator).astype(bool))
        table.attrs = self.scale.as_attrs()
        return table

    def warn_if_far(self, spells: Spells, reads_calendar: bool, drifts: bool) -> None:
        """`spells` are what is to be forecast."""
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
            labels, values = (part.tolist() for part in np.unique(values, return_inverse=True))
        codes = {spelling(group): code for code, group in enumerate(known.groups)}
        recoded = np.array([codes.get(spelling(label), -1) for label in labels])[values]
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


def spells_from(timeline: Timeline, rows: np.ndarray, lengths: np.ndarray | float) -> Spells:
    """Stretches that start at some rows, for the parts that do not read a stay."""
    starts = timeline.times[rows]
    return Spells(timeline, rows, rows, starts, lengths + 0 * starts, rows, rows < 0)


def _lacks_times(table: pd.DataFrame) -> bool:
    return TIME not in (*table.columns, *table.index.names) and table.index.dtype.kind not in "Mm"

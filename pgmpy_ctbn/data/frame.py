"""Check a trajectory frame, sort it, and turn its labels into codes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_mapping, listing, suggestion
from pgmpy_ctbn.data.axes import Axis, on_one_axis
from pgmpy_ctbn.data.columns import Covariate, as_numbers_or_dates, encode_column, encode_covariate
from pgmpy_ctbn.data.foreign import clock_level, is_frame, to_pandas, with_levels
from pgmpy_ctbn.data.identifiers import (
    IDENTIFIER_NAME,
    check_not_identifier,
    warn_if_pooled,
    warn_if_stacked,
)
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.data.space import StateNames, StateSpace, plain
from pgmpy_ctbn.data.tracks import Track

TIME = "time"
TRAJECTORY = "trajectory"
TIME_UNIT = "time_unit"  # in a frame's attrs: what 1 stands for, as an ISO 8601 duration
TIME_ORIGIN = "time_origin"  # and what 0 stands for, as an ISO 8601 date
MANY_TRAJECTORIES = 20  # from here, they are a sample that says something about a population

Trajectories: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame]


@dataclass(frozen=True)
class CodedFrame:
    """A checked frame with one row for each instant, sorted by trajectory and time."""

    space: StateSpace
    codes: tuple[np.ndarray, ...]  # a column for each variable; -1 is a missing cell
    times: np.ndarray
    bounds: np.ndarray  # trajectory k holds rows bounds[k] to bounds[k + 1]
    labels: pd.Index  # of the trajectories
    covariates: dict[Any, Covariate] = field(default_factory=dict)
    tracks: dict[Any, Track] = field(default_factory=dict)

    @property
    def is_last(self) -> np.ndarray:
        """Which rows end their trajectory."""
        last = np.zeros(len(self.times), dtype=bool)
        last[self.bounds[1:] - 1] = True
        return last

    @property
    def is_first(self) -> np.ndarray:
        return np.roll(self.is_last, 1)

    @property
    def durations(self) -> np.ndarray:
        return np.where(self.is_last, 0.0, np.diff(self.times, append=self.times[-1]))

    @property
    def owners(self) -> np.ndarray:
        """The number of each row's trajectory."""
        return np.repeat(np.arange(len(self.labels)), np.diff(self.bounds))

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> "CodedFrame":
        """Some rows, as the trajectories that `bounds` marks among them."""
        return replace(
            self,
            codes=tuple(column[rows] for column in self.codes),
            times=self.times[rows],
            bounds=bounds,
            labels=self.labels.take(self.owners[rows[bounds[:-1]]]),
            covariates={name: covariate.take(rows) for name, covariate in self.covariates.items()},
            tracks={key: track.take(rows) for key, track in self.tracks.items()},
        )

    def successive_sightings(self, variable: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows of each two consecutive observations of a variable within a trajectory."""
        seen = np.flatnonzero(self.codes[variable] >= 0)
        if len(seen) == len(self.times):
            return seen[:-1][goes_on := ~self.is_last[:-1]], seen[1:][goes_on]
        together = np.diff(self.bounds.searchsorted(seen, side="right")) == 0
        return seen[:-1][together], seen[1:][together]

    def trajectory_at(self, row: int) -> Any:
        return plain(self.labels[np.searchsorted(self.bounds, row, side="right") - 1])


def encode_frame(
    data: Trajectories,
    variables: Sequence[Any] | None = None,
    state_names: StateNames | None = None,
    *,
    allow_missing: bool = False,
    covariates: Sequence[Any] = (),
) -> CodedFrame:
    """Check `data` and encode `variables`, by default every column but time and trajectory."""
    frame = as_frame(data)
    present = variable_columns(frame)
    variables = present if variables is None else variables
    state_names = check_mapping("state_names", state_names, "{variable: [state, ...]}")
    _check_variables(variables, present, [*state_names, *covariates])
    times = numeric_times(frame)
    owners, labels = _trajectory_codes(frame)
    if TRAJECTORY not in frame.columns:
        declared = {*state_names, *covariates}
        check_not_identifier(frame, [name for name in present if name not in declared], times)
        warn_if_stacked(frame, times)
        warn_if_pooled(frame, [name for name in present if name not in {*declared, *variables}])

    order = sort_order(owners, times)
    times, owners = times[order], owners[order]
    ends_instant = np.append((times[1:] != times[:-1]) | (owners[1:] != owners[:-1]), True)
    instants = slice(None) if ends_instant.all() else np.flatnonzero(ends_instant)

    states, columns = [], []
    for variable in variables:
        names, codes = encode_column(frame[variable], state_names.get(variable), place_in(frame))
        if set(names) == set(INSTANT_LABELS):
            raise ValueError(
                f"Column {variable!r} holds instants, which only PenalizedMLEstimator and its "
                "forecaster take. To turn them into states, use preprocessing.recent_events."
            )
        if codes.min() >= 0:
            columns.append(codes[order][instants])
        elif allow_missing:
            columns.append(_last_seen_in_instant(codes[order], ends_instant))
        else:
            raise ValueError(
                f"Column {variable!r} has no state at {place_in(frame)(int(codes.argmin()))}. "
                'Carry the last value forward with read_trajectories(..., missing="carry"), or '
                'treat the rows as snapshots with observations="panel".'
            )
        states.append(names)
    bounds = np.searchsorted(owners[instants], np.arange(len(labels) + 1))
    space = StateSpace(tuple(variables), tuple(states))
    others = {
        name: encode_covariate(frame[name], place_in(frame)).take(order).take(instants)
        for name in covariates
    }
    return CodedFrame(space, tuple(columns), times[instants], bounds, labels, others)


def as_frame(data: Trajectories) -> pd.DataFrame:
    """One frame with sound headers, from a frame or a list of them."""
    if isinstance(data, list | tuple) and all(map(is_frame, data)):
        return _concatenate([_with_index(to_pandas(part)) for part in data])
    if not is_frame(data):
        raise TypeError(
            "The data must be a pandas DataFrame, a polars or Arrow frame, or a list of them, not "
            f"{type(data).__name__}. To load a file, call read_trajectories(path)."
        )
    frame = _with_index(to_pandas(data))
    _check_headers(frame, "The data")
    return frame


def variable_columns(frame: pd.DataFrame) -> list[Any]:
    return [plain(name) for name in frame.columns if name not in (TIME, TRAJECTORY)]


def joined_categories(columns: list[pd.Series]) -> pd.Categorical:
    """Categoricals end to end. pandas would forget the order of categories that differ."""
    fullest_first = sorted(
        (list(column.cat.categories) for column in columns), key=len, reverse=True
    )
    categories = pd.Index(dict.fromkeys(chain(*fullest_first)).keys(), tupleize_cols=False)
    if all(column.dtype == columns[0].dtype for column in columns):
        return pd.concat(columns).array
    codes = [column.cat.set_categories(categories).array.codes for column in columns]
    return pd.Categorical.from_codes(np.concatenate(codes), categories)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is data, unless it only labels the rows."""
    names: dict[int, Any] = {}
    for level, name in enumerate(frame.index.names):
        if name is None or name in frame.columns:
            continue
        if name == TIME or not frame.index.get_level_values(level).is_unique:
            is_owner = IDENTIFIER_NAME.fullmatch(str(name)) and TRAJECTORY not in frame.columns
            names[level] = TRAJECTORY if is_owner and TRAJECTORY not in names.values() else name
    if TIME not in (*frame.columns, *names.values()) and (clock := clock_level(frame)) is not None:
        names[clock] = TIME
    return with_levels(frame, names)


def place_in(frame: pd.DataFrame) -> Callable[[int], str]:
    """A function that describes a row of `frame`, given its position."""

    def describe(position: int) -> str:
        row = f"row {plain(frame.index[position])!r}"
        if TRAJECTORY not in frame.columns or pd.isna(owner := frame[TRAJECTORY].iloc[position]):
            return row
        return f"{row} (trajectory {plain(owner)!r})"

    return describe


def _check_headers(frame: pd.DataFrame, subject: str) -> None:
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"{subject} has duplicate column names: {repeated}. Rename or drop them.")
    if len(frame) == 0:
        raise ValueError(f"{subject} is empty. A trajectory needs at least one row.")
    if TIME not in frame.columns:
        raise ValueError(
            f"{subject} has no {TIME!r} column, only {listing(frame.columns)}. Rename the column "
            "that holds the times, or call read_trajectories(data, time=...)."
        )


def _concatenate(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not frames:
        raise ValueError("The list of trajectories is empty. Pass at least one DataFrame.")
    for number, frame in enumerate(frames):
        _check_headers(frame, f"Trajectory {number}")
        if unshared := set(frame.columns) ^ set(frames[0].columns):
            raise ValueError(
                f"Trajectories 0 and {number} do not share the columns {listing(unshared)}. "
                "Give every frame the same columns."
            )
    axes = [Axis(frame.attrs.get(TIME_UNIT), frame.attrs.get(TIME_ORIGIN)) for frame in frames]
    times, axis = on_one_axis([frame[TIME] for frame in frames], axes)
    joined = pd.concat(frames)
    joined[TIME] = pd.concat(times).array
    stated = zip((TIME_UNIT, TIME_ORIGIN), axis)
    joined.attrs = joined.attrs | {name: value for name, value in stated if value}
    for name in joined.columns:
        if all(isinstance(frame[name].dtype, pd.CategoricalDtype) for frame in frames):
            joined[name] = joined_categories([frame[name] for frame in frames])
    numbers = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    if TRAJECTORY in joined.columns:
        _trajectory_codes(joined)
        if any(frame[TRAJECTORY].nunique() > 1 for frame in frames):
            return joined.assign(**{TRAJECTORY: list(zip(numbers.tolist(), joined[TRAJECTORY]))})
    return joined.assign(**{TRAJECTORY: numbers})


def _check_variables(variables: Sequence[Any], present: list[Any], names: list[Any]) -> None:
    if not variables:
        raise ValueError("There are no variables. Add a column of states beside the times.")
    known = dict.fromkeys(present)
    for variable in (*variables, *names):
        if variable not in known:
            raise ValueError(f"The data has no column {variable!r}. {suggestion(variable, known)}")


def numeric_times(frame: pd.DataFrame) -> np.ndarray:
    """Times as floats. Dates and durations count in days."""
    column = frame[TIME]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    column = as_numbers_or_dates(column.astype(object) if is_categorical else column)
    if column.dtype.kind == "M":
        column = column - column.min()
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    if column.dtype.kind not in "iuf" and column.notna().all():
        row = int(pd.to_numeric(column, errors="coerce").isna().argmax())
        raise ValueError(
            f"Column {TIME!r} holds {plain(column.iloc[row])!r} at {place_in(frame)(row)}, which "
            "is no number, date or duration. Convert it, or let read_trajectories(data) parse it."
        )
    if column.dtype.kind in "iu" and column.notna().all() and column.abs().max() > 2**53:
        column = column - column.min()  # floats would merge neighbouring nanosecond stamps
    unusable = column.isna().to_numpy()
    if not unusable.any():
        times = column.to_numpy(dtype=np.float64)
        unusable = np.isinf(times)
    if unusable.any():
        place = place_in(frame)(int(unusable.argmax()))
        raise ValueError(
            f"Column {TIME!r} is missing or infinite at {place}. "
            "Give that row a finite time, or drop it."
        )
    return times


def _trajectory_codes(frame: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    if TRAJECTORY not in frame.columns:
        return np.zeros(len(frame), dtype=np.int64), pd.Index([0])
    owners, labels = pd.factorize(frame[TRAJECTORY])
    if owners.min() < 0:
        raise ValueError(
            f"Column {TRAJECTORY!r} is missing at {place_in(frame)(int(owners.argmin()))}. "
            "Say which trajectory that row belongs to, or drop it."
        )
    return owners, labels


def time_order(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the rows by trajectory and time, and the trajectories' numbers there."""
    owners = _trajectory_codes(frame)[0]
    order = np.arange(len(frame))[sort_order(owners, numeric_times(frame))]
    return order, owners[order]


def instant_of_rows(frame: pd.DataFrame) -> np.ndarray:
    """For each row of `frame`, the row of its `CodedFrame`."""
    order, owners = time_order(frame)
    is_new = (np.diff(numeric_times(frame)[order]) != 0) | (np.diff(owners) != 0)
    instants = np.empty(len(frame), dtype=np.int64)
    instants[order] = np.append(0, is_new.cumsum())
    return instants


def sort_order(owners: np.ndarray, times: np.ndarray) -> np.ndarray | slice:
    step = np.diff(owners)
    in_order = (step > 0) | ((step == 0) & (times[1:] >= times[:-1]))
    return slice(None) if in_order.all() else np.lexsort((times, owners))


def _last_seen_in_instant(codes: np.ndarray, ends_instant: np.ndarray) -> np.ndarray:
    ends = np.flatnonzero(ends_instant)
    last_seen = np.maximum.accumulate(np.where(codes >= 0, np.arange(len(codes)), -1))[ends]
    return np.where(last_seen > np.append(-1, ends[:-1]), codes[last_seen], -1).astype(codes.dtype)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Ranges, end to end."""
    return np.asarray(
        np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
    )

"""Measurements as ordered levels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_count, check_number, listing, suggestion
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.columns import is_measurement
from pgmpy_ctbn.data.frame import (
    TIME,
    TRAJECTORY,
    Trajectories,
    as_frame,
    time_order,
    variable_columns,
)
from pgmpy_ctbn.data.identifiers import warn_if_pooled
from pgmpy_ctbn.readwrite.layouts.subjects import prove_identifier
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_LEVELS = {2: ["low", "high"], 3: ["low", "medium", "high"]}
_SLOW = 0.6  # the correlation of neighbouring rows; below it, "noise" is over 40% of the variance
_FEWEST_CHANGES = 20  # for their share to mean something
_FEW_LEVELS = 5  # a column with no more numbers is a scale of states
_NOISE_MARGIN = 2.5  # standard deviations of the noise, to either side of a threshold


def discretize(
    data: Trajectories,
    columns: Sequence[Any] | None = None,
    *,
    quantiles: int | Sequence[float] | None = None,
    thresholds: float | Sequence[float] | Mapping[Any, Any] | None = None,
    hysteresis: float | Mapping[Any, float] | str = "auto",
    labels: Sequence[Any] | None = None,
    trajectory: Any = None,
) -> pd.DataFrame:
    """Replace measurements by ordered levels, so that noise around a threshold makes no jumps.

    Parameters
    ----------
    data : trajectories
    columns : list, optional
        By default the keys of `thresholds`, or else every column with over 12 different numbers.
    quantiles : int or list of float, optional
        A number of levels with equally many rows, or the shares at which to cut. The default is 2.
    thresholds : float, list, or dict of these, optional
        Where to cut, in place of `quantiles`. A value on a threshold belongs to the level below.
    hysteresis : float, dict or "auto"
        How far beyond a threshold a value must go to change the level, in the column's unit.
        "auto" is 2.5 times the noise, as estimated from neighbouring rows. A steady rise has none.
    labels : list, optional
        The default is "low", "medium" and "high", or numbers for more levels.
    trajectory : column, optional
        The subjects. They are found as in `read_trajectories`, and False says there are none.

    Returns
    -------
    pandas.DataFrame
        A copy with categoricals, in which blanks stay blank. ``attrs["thresholds"]`` has the cuts,
        and ``attrs["unchanged"]`` the other columns.

    Examples
    --------
    >>> data = pd.DataFrame({"time": range(6), "heat": [36.5, 38.1, 37.9, 39.0, 37.8, 37.0]})
    >>> discretize(data, thresholds={"heat": 38}, hysteresis=0.5)["heat"].tolist()
    ['low', 'low', 'low', 'high', 'high', 'low']
    """
    frame = as_frame(data)
    if quantiles is not None and thresholds is not None:
        raise ValueError("Pass quantiles or thresholds, not both.")
    subjects = _subjects(frame, trajectory)
    order, owners = time_order(
        frame[[TIME, *subjects]].rename(columns=dict.fromkeys(subjects, TRAJECTORY))
    )
    thresholds, hysteresis = _by_column(thresholds, frame), _by_column(hysteresis, frame)
    result, used, erased = frame.copy(), {}, {}
    for name in _measured(frame.drop(columns=subjects), columns, thresholds):
        values = frame[name].to_numpy(np.float64, na_value=np.nan)[order]
        seen = np.flatnonzero(~np.isnan(values))
        cuts = _cuts(name, values[seen], quantiles, _for_column(thresholds, name, "thresholds"))
        margin = _for_column(hysteresis, name, "hysteresis")
        if isinstance(margin, str) and margin == "auto":
            margin = _auto_margin(values[seen], owners[seen], cuts)
            if (share := _share_kept_of_signal(values[seen], owners[seen], cuts, margin)) < 1 / 2:
                erased[name] = share
        codes = np.full(len(frame), -1)
        codes[order[seen]] = _levels(
            values[seen], owners[seen], cuts, check_number("hysteresis", margin)
        )
        names = (
            list(labels) if labels is not None else _LEVELS.get(len(cuts) + 1, range(len(cuts) + 1))
        )
        if len(names) != len(cuts) + 1:
            raise ValueError(f"{name!r} has {len(cuts) + 1} levels. Give as many labels.")
        result[name] = pd.Categorical.from_codes(codes, names, ordered=True)
        used[str(name)] = cuts.tolist()
    result.attrs["thresholds"] = used
    others = [x for x in variable_columns(frame) if str(x) not in used and x not in subjects]
    result.attrs["unchanged"] = list(map(str, others))
    if erased:
        warn(
            f"The automatic hysteresis leaves as little as {min(erased.values()):.0%} of the "
            f"changes of {listing(erased)}. Each row is nearly new, so what passed for noise may "
            "be the signal. Pass hysteresis=0 to keep it, or a number of your own.",
            stacklevel=2,
        )
    numbers = [
        x for x in others if frame[x].dtype.kind in "iuf" and frame[x].nunique() > _FEW_LEVELS
    ]
    if numbers and columns is None and not isinstance(thresholds, Mapping):
        warn(
            f"{listing(numbers)} have at most 12 different numbers, and were left as they are. "
            "Each number is then a state. List all that are to be cut in columns=.",
            stacklevel=2,
        )
    return result


def _subjects(frame: pd.DataFrame, trajectory: Any) -> list[Any]:
    """Their column, if there is one."""
    sheet = Sheet(frame, Options.of(time=TIME, trajectory=trajectory), Account())
    prove_identifier(sheet)
    sheet.account.warn()
    if not (found := sheet.candidates("trajectory")[:1]) and trajectory is None:
        warn_if_pooled(
            frame, variable_columns(frame), 'pass trajectory="{}". Otherwise pass trajectory=False'
        )
    return found


def _measured(frame: pd.DataFrame, columns: Any, thresholds: Any) -> list[Any]:
    present = variable_columns(frame)
    if columns is None:
        is_named = isinstance(thresholds, Mapping)
        columns = thresholds if is_named else [c for c in present if is_measurement(frame[c])]
    names = [columns] if isinstance(columns, str) else list(columns)
    if not names:
        raise ValueError("No column holds over 12 different numbers. Name some in columns=.")
    for name in names:
        if name not in present:
            raise ValueError(f"The data has no column {name!r}. {suggestion(name, present)}")
        if frame[name].dtype.kind not in "iuf" or frame[name].isna().all():
            raise ValueError(
                f"Column {name!r} holds no numbers. Convert it with pandas.to_numeric."
            )
    return names


def _by_column(argument: Any, frame: pd.DataFrame) -> Any:
    """``attrs`` has the names as text, since files need that. Here they become columns again."""
    if not isinstance(argument, Mapping):
        return argument
    columns = {str(name): name for name in variable_columns(frame)}
    return {key if key in frame else columns.get(key, key): argument[key] for key in argument}


def _for_column(argument: Any, name: Any, title: str) -> Any:
    if isinstance(argument, Mapping) and name not in argument:
        raise ValueError(f"{title} has only {listing(argument)}. Add {name!r}.")
    return argument[name] if isinstance(argument, Mapping) else argument


def _cuts(name: Any, values: np.ndarray, quantiles: Any, thresholds: Any) -> np.ndarray:
    if thresholds is None:
        if np.ndim(quantiles) == 0:
            count = check_count("quantiles", 2 if quantiles is None else quantiles, least=2)
            quantiles = np.arange(1, count) / count
        thresholds = np.quantile(values, quantiles)
        if thresholds.max() == values.max():
            thresholds = np.append(thresholds, thresholds.max())  # the top level would be empty
    cuts = np.array(thresholds, dtype=np.float64, ndmin=1)
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise ValueError(
            f"The cuts for {name!r} are {cuts.tolist()}, which leaves a level empty. Pass "
            "thresholds that rise, or fewer quantiles."
        )
    return cuts


def _auto_margin(values: np.ndarray, owners: np.ndarray, cuts: np.ndarray) -> float:
    """The median step is noise as far as steps turn back. Each level must stay in reach."""
    steps, is_within = np.diff(values), np.diff(owners) == 0
    moves = np.flatnonzero(is_within & (steps != 0))
    if not len(moves):
        return 0.0
    rises = steps[moves] > 0
    turns = (rises[1:] != rises[:-1])[np.diff(owners[moves]) == 0]
    # Noise turns two steps in three, and a trend none. From one in three, all counts as noise.
    share = turns.mean() if len(turns) else 2 * min(rises.mean(), 1 - rises.mean())
    noise = np.median(abs(steps[is_within])) / (0.6745 * np.sqrt(2)) * min(3 * share, 1) ** 2
    low, high = np.quantile(values, [0.001, 0.999])
    widths = np.diff([low, *cuts[(low < cuts) & (cuts < high)], high])
    return float(min(_NOISE_MARGIN * noise, widths.min() / 2))


def _share_kept_of_signal(
    values: np.ndarray, owners: np.ndarray, cuts: np.ndarray, margin: float
) -> float:
    """Of the changes. It is 1 where the signal is a slow course under the noise."""
    is_within = np.diff(owners) == 0
    centred = values - (np.bincount(owners, values) / np.bincount(owners).clip(1))[owners]
    if (centred[1:] * centred[:-1]) @ is_within >= _SLOW * (centred @ centred):
        return 1.0
    kept, raw = (
        (np.diff(_levels(values, owners, cuts, x)) != 0) @ (1 * is_within) for x in (margin, 0)
    )
    return float(kept / raw) if raw >= _FEWEST_CHANGES else 1.0


def _levels(values: np.ndarray, owners: np.ndarray, cuts: np.ndarray, margin: float) -> np.ndarray:
    """Each threshold is a Schmitt trigger: the last clear side holds, or at first the nearer."""
    is_first, levels = np.diff(owners, prepend=-1) != 0, np.zeros(len(values), dtype=np.int64)
    for cut in cuts:
        is_clear = (values > cut + margin) | (values <= cut - margin) | is_first
        levels += (values > cut)[np.maximum.accumulate(np.arange(len(values)) * is_clear)]
    return levels

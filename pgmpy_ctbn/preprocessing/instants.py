"""Point events as variables that say whether one happened lately."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from pgmpy_ctbn._checks import check_number, suggestion
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.data.instants import warn_if_mostly_tied
from pgmpy_ctbn.data.timers import WINDOW
from pgmpy_ctbn.readwrite.layouts.rows import to_frame
from pgmpy_ctbn.readwrite.layouts.timetable import FollowUp, Steps, timetable
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet, read_times

_WINDOW_RATIO = 1.3  # between the windows that are tried; the likelihood is flat within that
_GAIN_OF_HALF_A_VOTE = 20.0  # in log-likelihood, well above what chance gives the best predictor


def recent_events(
    events: pd.DataFrame,
    window: float | None = None,
    *,
    time: Any = TIME,
    variable: Any = "variable",
    trajectory: Any = None,
    start: Any = None,
    stop: Any = None,
) -> pd.DataFrame:
    """Turn instants into variables that are 1 while the event happened within the last `window`.

    Parameters
    ----------
    events : pandas.DataFrame
        A row for each event. Other columns are not used.
    window : float, optional
        In the unit of the times, or in days for dates. By default it is the one under which the
        events are likeliest, when each kind's rate depends on one other kind being recent. The
        kinds count equally.
    time, variable, trajectory : column
        When, what and to whom. The default for `trajectory` is the column of that name, if any.
    start, stop : float or date, optional
        The span for which every subject is watched, in the form of the times. The default is that
        of the whole log.

    Returns
    -------
    pandas.DataFrame
        A trajectory frame, with the window in ``attrs["window"]``.

    Examples
    --------
    >>> alarms = pd.DataFrame({"time": [1, 2, 9], "variable": ["heat", "fan", "heat"]})
    >>> recent_events(alarms, window=3, start=0, stop=10)
       time  heat  fan
    0   0.0     0    0
    1   1.0     1    0
    2   2.0     1    1
    3   4.0     0    1
    4   5.0     0    0
    5   9.0     1    0
    6  10.0     1    0
    """
    if trajectory is None and TRAJECTORY in events:
        trajectory = TRAJECTORY
    named = {TIME: time, "variable": variable} | (
        {} if trajectory is None else {TRAJECTORY: trajectory}
    )
    for role, header in named.items():
        if header not in events:
            raise ValueError(f"{role}={header!r} is no column. {suggestion(header, list(events))}")
    table = events[list(named.values())].set_axis(list(named), axis=1)
    sheet = Sheet(table, Options(), Account())
    kinds, subjects = sheet.names("variable"), sheet.owners()
    times, first, last = _times_and_span(sheet, start, stop)
    owners = (
        np.zeros(len(times), dtype=np.int64)
        if subjects is None
        else subjects.codes.astype(np.int64)
    )
    if not first <= times.min() <= times.max() <= last or first == last:
        raise ValueError(
            f"The events span {times.min():.10g} to {times.max():.10g}. Pass a start and a stop "
            "around them, with some time between."
        )
    warn_if_mostly_tied(owners, times, kinds.codes)
    if window is None:
        window = _likeliest_window(times - first, owners, kinds.codes, last - first)
    window = check_number("window", window, positive=True)
    n_subjects = owners.max() + 1
    everyone = Labels(np.arange(n_subjects), pd.Index([0]) if subjects is None else subjects.values)
    watched = FollowUp(
        everyone, np.full(n_subjects, float(first)), np.full(n_subjects, float(last))
    )
    steps = {}
    for code, name in enumerate(kinds.values.tolist()):
        is_kind = kinds.codes == code
        steps[name] = _switches(times[is_kind], owners[is_kind], window)
    rows = timetable(watched, steps, sheet)
    rows.owners = subjects and rows.owners
    frame = to_frame(rows, sheet)
    frame.attrs[WINDOW] = window
    return frame


def _times_and_span(sheet: Sheet, start: Any, stop: Any) -> tuple[np.ndarray, float, float]:
    """Dates are read together with the times, so that all share an origin."""
    ends = {"start": start, "stop": stop}
    dated = [name for name, end in ends.items() if not isinstance(end, Real | None)]
    span = Sheet(pd.DataFrame({name: [ends[name]] for name in dated}), Options(), Account())
    times, *read = read_times([(sheet, TIME), *((span, name) for name in dated)])
    ends |= {name: float(column[0]) for name, column in zip(dated, read)}
    first = times.min() if ends["start"] is None else ends["start"]
    return times, first, times.max() if ends["stop"] is None else ends["stop"]


def _switches(times: np.ndarray, owners: np.ndarray, window: float) -> Steps:
    """An event inside a window gets no row: rows that change nothing would pass for visits."""
    order = np.lexsort((times, owners))
    times, owners = times[order], owners[order]
    opens = (np.diff(owners, prepend=-1) != 0) | (times > np.roll(times, 1) + window)
    both = np.append(times[opens], times[np.roll(opens, -1)] + window)
    return Steps(np.tile(owners[opens], 2), both, np.repeat([1, -1], opens.sum()))


def _likeliest_window(
    times: np.ndarray, owners: np.ndarray, kinds: np.ndarray, span: float
) -> float:
    """Each kind has one rate while its best predictor is recent, and another rate otherwise.

    The likelihood is that of all events, so it is comparable between windows. A subject's own
    rate is the baseline, or busy subjects would make the longest window look best.
    """
    order = np.lexsort((times, owners))
    times, owners, kinds = times[order], owners[order], kinds[order].astype(np.int64)
    gaps = np.diff(times)[(np.diff(owners) == 0) & (np.diff(times) > 0)]
    n_kinds, n_subjects = kinds.max() + 1, owners.max() + 1
    if not len(gaps) or n_kinds < 2:
        raise ValueError(
            "No kind of event follows another, so no window is likelier. Pass window=."
        )
    low, high = np.quantile(gaps, 0.01), min(10 * np.quantile(gaps, 0.9), span / 2)
    windows = low * _WINDOW_RATIO ** np.arange(max(np.log(high / low) / np.log(_WINDOW_RATIO), 1))
    windows *= 1 + 1e-6  # so that an event just a window later is inside, in any unit
    counts = np.bincount(owners * n_kinds + kinds, minlength=n_subjects * n_kinds)
    counts, clock = counts.reshape(n_subjects, n_kinds), times + owners * 2 * span
    totals, best = counts.sum(axis=0), np.zeros((len(windows), n_kinds))
    for kind in np.unique(kinds):
        of_kind = np.flatnonzero(kinds == kind)
        latest = clock[of_kind].searchsorted(clock) - 1  # strictly earlier
        ages = np.where(latest >= 0, clock - clock[of_kind][latest], np.inf)
        keys = windows.searchsorted(ages) * n_kinds + kinds
        seen = np.bincount(keys, minlength=(len(windows) + 1) * n_kinds).reshape(-1, n_kinds)
        inside = seen.cumsum(axis=0)[:-1]
        room = np.minimum(np.diff(clock[of_kind], append=np.inf), span - times[of_kind])
        shares = [
            np.bincount(owners[of_kind], np.minimum(room, w), n_subjects) / span for w in windows
        ]
        expected = np.clip(np.array(shares) @ counts, 1e-12, totals * (1 - 1e-12))
        outside = totals - inside
        gains = xlogy(inside, inside / expected) + xlogy(outside, outside / (totals - expected))
        gains[:, kind] = 0.0  # a variable is never its own parent
        best = np.fmax(best, gains)
    # Each kind has one vote, or the most frequent would decide for all. Noise has hardly any.
    return float(windows[(best / (best.max(axis=0) + _GAIN_OF_HALF_A_VOTE)).sum(axis=1).argmax()])

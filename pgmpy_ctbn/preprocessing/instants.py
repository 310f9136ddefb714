"""Point events as variables that say whether one happened lately."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.instants import warn_if_mostly_tied
from pgmpy_ctbn.data.timers import WINDOW
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.episodes import followed, is_named
from pgmpy_ctbn.readwrite.layouts.rows import Rows
from pgmpy_ctbn.readwrite.layouts.subjects import prove_subjects
from pgmpy_ctbn.readwrite.layouts.timetable import FollowUp, Steps, enter_window, timetable
from pgmpy_ctbn.readwrite.pipeline import read_table
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_WINDOW_RATIO = 1.3  # between the windows that are tried; the likelihood is flat within that
_GAIN_OF_HALF_A_VOTE = 20.0  # in log-likelihood, well above what chance gives the best predictor


def recent_events(
    events: Any,
    window: float | None = None,
    *,
    time: Any = None,
    variable: Any = None,
    trajectory: Any = None,
    start: Any = None,
    stop: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """Turn instants into variables that are 1 while the event happened within the last `window`.

    Parameters
    ----------
    events : path or pandas.DataFrame
        A row for each event.
    window : float, optional
        In the unit of the times, or in days for dates. By default it is the one under which the
        events are likeliest, when each kind's rate depends on one other kind being recent. The
        kinds count equally.
    time, variable, trajectory : column
        When, what and to whom. They are found as in `read_trajectories`.
    start, stop : float or date, optional
        The span for which every subject is watched, in the form of the times. The default is that
        of the whole log.
    **reading
        Further arguments of `read_trajectories`, such as `follow_up` or `time_format`.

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
    if window is not None:
        window = check_number("window", window, positive=True)

    def lay_out(sheet: Sheet) -> Rows:
        nonlocal window
        sheet.account.layout = "instants"
        prove_subjects(sheet)
        watched, owners, (times,), kinds = followed(sheet, [sheet.claim("time")])
        if sheet.follow_up is None:
            watched = _one_span(watched, sheet.study, times)
            enter_window(sheet, "by watching all for one span", watched)
            sheet.account.notes = [
                x for x in sheet.account.notes if not x.startswith("Each subject")
            ]
        sizes = [len(rows) for _, rows in kinds]
        rows = np.concatenate([rows for _, rows in kinds])
        codes = np.repeat(range(len(kinds)), sizes)
        warn_if_mostly_tied(owners[rows], times[rows], codes)
        if window is None:
            first = min(watched.starts.min(), times.min())
            last = max(watched.stops.max(), times.max())
            window = _likeliest_window(times[rows] - first, owners[rows], codes, last - first)
        steps = {name: _switches(times[rows], owners[rows], window) for name, rows in kinds}
        for name, own in kinds:
            subjects = watched.owners.take(owners[own])
            sheet.books.claims[name] = Claim("episode", subjects, times[own], times[own] + window)
        declared = (
            sheet.peek_names(sheet.proven["variable"]).dtype if "variable" in sheet.proven else None
        )
        if declared is not None and not reading:  # a category that never happens is never recent
            never = Steps(np.empty(0, np.int64), np.empty(0))
            steps = dict.fromkeys(declared.categories.tolist(), never) | steps
        table = timetable(watched, steps, sheet)
        table.owners = table.owners if is_named(watched) else None
        return table

    roles = {"time": time, "variable": variable, "trajectory": trajectory}
    frame = read_table(events, {"study_start": start, "study_end": stop} | roles | reading, lay_out)
    replace(Account.of(frame) or Account(), call="").attach(frame)
    frame.attrs[WINDOW] = window
    return frame


def _one_span(watched: FollowUp, study: tuple[Any, ...], times: np.ndarray) -> FollowUp:
    first, last = (x if end is None else end for x, end in zip((times.min(), times.max()), study))
    if not first <= times.min() <= times.max() <= last or first == last:
        raise ValueError(
            f"The events span {times.min():.10g} to {times.max():.10g}. Pass a start and a stop "
            "around them, with some time between."
        )
    return FollowUp(watched.owners, *np.full((2, len(watched.starts)), [[first], [last]], float))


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

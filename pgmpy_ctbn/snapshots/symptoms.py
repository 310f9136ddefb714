"""Warn when rows that are taken as exact times of change look like snapshots.

Two things must hold. The rows' times were set by something other than the changes, and variables
often change from one of those times to the next. A log whose times are merely rounded is harmless
while its ticks are short beside the stays.
"""

import warnings

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import tabulate

_FEWEST_CHANGES = 40
_FEWEST_TIES = 10
_MANY_TRAJECTORIES = 20
_A_TENTH = 0.1  # of a stay, from one visit to the next
_USUAL_PACE, _FASTEST_PACE = 0.125, 0.3  # the same for a log, which may be rounded to a tenth


def warn_if_snapshots(frame: CodedFrame, log: EventLog, stacklevel: int = 3) -> bool:
    """Taken as continuous, snapshots give rates that are too low and edges that point both ways."""
    goes_on = ~frame.is_last
    changes = np.bincount(log.jumps.rows, minlength=len(goes_on))[goes_on]
    if np.count_nonzero(changes) < _FEWEST_CHANGES:
        return False
    # A log has a row only where something changes, and at each trajectory's end.
    idle = np.count_nonzero(changes == 0) - np.count_nonzero(frame.is_last[1:] & ~_moves(log))
    chances = np.diff(log.jumps.bounds) / len(changes)
    sign, n_looks = _timetable(frame)
    if _coincide(changes, chances) and (not sign or idle > 0.05 * len(changes)):
        sign, n_looks = sign or "many changes happen together with others", len(changes)
    if not sign:
        return False
    usual, fastest = _paces(log, n_looks)
    are_visits = idle > 0.05 * n_looks
    if not (usual > _USUAL_PACE or fastest > (_A_TENTH if are_visits else _FASTEST_PACE)):
        return False
    warnings.warn(
        f"The data looks like snapshots: {sign}. If states can change unseen between rows, pass "
        'observations="panel".',
        stacklevel=stacklevel,
    )
    return True


def _moves(log: EventLog) -> np.ndarray:
    """For each row but the last, whether a jump ends it."""
    return np.bincount(log.jumps.rows, minlength=len(log.clock) - 2) > 0


def _timetable(frame: CodedFrame) -> tuple[str, float]:
    """What set the rows' times, if anything plainly did, and how many looks it allowed."""
    gaps = frame.durations[~frame.is_last]
    steps = gaps / np.quantile(gaps, 0.1, method="lower")
    if (abs(steps - steps.round()) < 1e-3).mean() > 0.9:
        grid = "the rows lie on a regular grid", float(np.maximum(steps.round(), 1).sum())
    else:
        grid = "", np.inf
    if len(frame.labels) < _MANY_TRAJECTORIES or (grid[0] and grid[1] < 1.5 * len(gaps)):
        return grid
    firsts, lasts = frame.times[frame.bounds[:-1]], frame.times[frame.bounds[1:] - 1]
    for origins in (0 * firsts, firsts):
        span = float((lasts - origins).max() - (firsts - origins).min())
        ticks = ((frame.times - origins[frame.owners]) / span).round(9)
        if 10 * len(np.unique(ticks[:10_000])) <= min(len(ticks), 10_000):
            waves = np.unique(ticks)
            ends = waves.searchsorted(ticks[[frame.bounds[:-1], frame.bounds[1:] - 1]])
            if (n_looks := float((ends[1] - ends[0]).sum())) < grid[1]:
                return "the trajectories share their times", n_looks
    return grid


def _coincide(changes: np.ndarray, chances: np.ndarray) -> bool:
    """Whether rows show no change, and several, about as often as if they fell at random."""
    stays = np.maximum(1 - chances, 1e-12)
    none = stays.prod()
    several = 1 - none - none * (chances / stays).sum()
    n_several, n_none = np.count_nonzero(changes > 1), np.count_nonzero(changes == 0)
    expected = len(changes) * np.array([several, none])
    return bool(n_several >= max(_FEWEST_TIES, expected[0] / 2) and n_none >= expected[1] / 2 - 2)


def _paces(log: EventLog, n_looks: float) -> tuple[float, float]:
    """Changes from one look to the next: on average, and at least out of the shortest state."""
    fastest, n_changes = 0.0, np.diff(log.jumps.bounds)
    for variable in np.flatnonzero(n_changes).tolist():
        table = tabulate(log, variable, [])[0]
        exits, looks = (
            table.jump_counts.sum(axis=1),
            table.exposure[:, 0] / log.total_time * n_looks,
        )
        surely = (exits - 3 * np.sqrt(exits)) / np.maximum(looks, exits + 1e-9)
        fastest = max(fastest, surely.max())
    return float(n_changes[n_changes > 0].mean() / n_looks), fastest

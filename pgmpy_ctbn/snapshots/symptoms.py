"""Warn when rows that are taken as exact times of change look like snapshots.

Two things must hold. The rows' times were set by something other than the changes, and variables
often change from one of those times to the next. A log whose times are merely rounded is harmless
while its ticks are short beside the stays.
"""

from dataclasses import replace

import numpy as np
from scipy.special import pdtr

from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.event_log import EventLog, clock_of
from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame
from pgmpy_ctbn.data.tables import tabulate

_FEWEST_CHANGES, _FEWEST_TIES = 40, 10  # below these, the signs come by chance
_IDLE_SHARE = 0.05  # of the rows: a log may repeat a few, and visits repeat many
_FALSE_SIGN_CHANCE = 1e-3  # over all the transitions that are tested
# Changes from one look to the next. At a tenth, about a twentieth of the jumps go unseen. A log may
# be rounded to a tenth of a stay, so it has more room on average and in its shortest state.
_PACE_OF_VISITS, _USUAL_PACE, _FASTEST_PACE = 0.1, 0.125, 0.3


def warn_if_snapshots(frame: CodedFrame, log: EventLog, stacklevel: int = 3) -> bool:
    """Taken as continuous, snapshots give rates that are too low and edges that point both ways."""
    if sign := snapshot_sign(frame, log):
        warn(
            shared(
                f"The data looks like snapshots: {sign}. If states can change unseen between rows, "
                'pass observations="panel".',
                "The rows look like visits, but were taken as exact times of changes. Rates may "
                "be too low, and edges false.",
            ),
            stacklevel=stacklevel,
        )
    return bool(sign)


def snapshot_sign(frame: CodedFrame, log: EventLog) -> str:
    """Why the rows look like snapshots that are too far apart to pass for exact times, or ""."""
    goes_on = ~frame.is_last
    changes = np.bincount(log.jumps.rows, minlength=len(goes_on))[goes_on]
    if np.count_nonzero(changes) < _FEWEST_CHANGES:
        return ""
    # A log has a row only where something changes, and at each trajectory's end.
    idle = np.count_nonzero(changes == 0) - np.count_nonzero(frame.is_last[1:] & ~_moves(log))
    has_idle_rows = idle > _IDLE_SHARE * len(changes)
    chances = np.diff(log.jumps.bounds) / len(changes)
    sign, n_looks = _timetable(frame)
    if _coincide(changes, chances) and (not sign or has_idle_rows):
        sign, n_looks = sign or "many changes happen together with others", len(changes)
    elif has_idle_rows and _come_late(frame, log):
        sign, n_looks = sign or "changes show only after the usual gap between rows", len(changes)
    if not sign:
        return ""
    usual, fastest = _paces(log, n_looks)
    most = _PACE_OF_VISITS if idle > _IDLE_SHARE * n_looks else _FASTEST_PACE
    return sign if usual > _USUAL_PACE or fastest > most else ""


def is_log_of_changes(frame: CodedFrame) -> bool:
    """Whether the rows between the first and the last have no blanks, and one change as a rule."""
    inner = np.flatnonzero(~frame.is_first & ~frame.is_last)
    if not len(inner) or min(map(np.min, frame.codes)) < 0:
        return False
    changes = np.sum([codes[inner] != codes[inner - 1] for codes in frame.codes], axis=0)
    return bool((changes == 0).mean() <= _IDLE_SHARE and np.median(changes) == 1)


def _come_late(frame: CodedFrame, log: EventLog) -> bool:
    """Whether some transition is far too rare in the time just after a row.

    At exact times it is as likely then as later. At visits it shows only when the gap is over.
    """
    gaps = frame.durations
    soon = np.median(gaps[gaps > 0]) / 2
    jumps = log.jumps._replace(weights=1.0 * (gaps[log.jumps.rows] <= soon))
    early = replace(log, clock=clock_of(np.minimum(gaps, soon), gaps > 0), jumps=jumps)
    p_values = []
    for variable in np.flatnonzero(np.diff(log.jumps.bounds)).tolist():
        whole, first = (tabulate(either, variable, [])[0] for either in (log, early))
        due = (whole.jump_counts * first.exposure / np.maximum(whole.exposure, 1e-300)).sum(axis=0)
        # Against half of what is due, since rates and the density of rows vary together.
        seen = first.jump_counts.sum(axis=0)
        p_values += [*pdtr(seen, due / 2)[due > 0], pdtr(seen.sum(), due.sum() / 2)]
    return bool(min(p_values) * len(p_values) < _FALSE_SIGN_CHANCE)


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
    if len(frame.labels) < MANY_TRAJECTORIES or (grid[0] and grid[1] < 1.5 * len(gaps)):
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
        exits = table.jump_counts.sum(axis=1)
        looks = table.exposure[:, 0] / log.total_time * n_looks
        surely = (exits - 3 * np.sqrt(exits)) / np.maximum(looks, exits + 1e-9)
        fastest = max(fastest, surely.max())
    return float(n_changes[n_changes > 0].mean() / n_looks), fastest

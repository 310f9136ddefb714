"""What a log's way of writing could pass off as edges."""

from collections.abc import Iterator

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.estimators.task import NodeFit

_NEARLY_ALL = 0.95  # of the cases; real logs have a few that were opened before the extract
_LEAST_SHARE = 0.05  # of a child's events; a direction that decides less is not worth a warning


def opening_kinds(stream: Stream) -> list[int]:
    """Those that come once in a case, and before all else. Nothing in it can have caused them."""
    events, n_subjects = stream.events, len(stream.entries)
    fires = stream.is_instant[events.variables]
    subjects, times, kinds = (x[fires] for x in (events.subjects, events.times, events.variables))
    if n_subjects < MANY_TRAJECTORIES or stream.links is not None or not fires.any():
        return []
    is_first = times == times[subjects.searchsorted(subjects)]
    n_firsts, n_all = np.bincount(kinds, is_first), np.bincount(kinds)
    opens = n_firsts >= _NEARLY_ALL * np.maximum(n_all, len(np.unique(subjects)))
    return np.flatnonzero(opens).tolist() if np.count_nonzero(n_all) > 1 else []


def doubts_about_ticks(stream: Stream, fits: list[NodeFit], tick: float) -> Iterator[str]:
    """Within one tick of the clock, the order of two events is that in which they were written."""
    names = stream.frame.space.variables
    quick = [
        (-edge["share"], f"{names[parent]} → {names[node]}")
        for node, fit in enumerate(fits)
        for parent, edge in (fit.edge_attributes or {}).items()
        if edge["delay"] <= tick
        and edge["share"] > _LEAST_SHARE
        and parent not in (fit.fragile or ())
    ]
    if quick:
        yield (
            shared(
                f"The edges {listing((name for _, name in sorted(quick)), 3)} act within one tick "
                f"of the clock, which is {tick:g}. An effect that is logged just before its cause "
                "looks the same, so they may point the wrong way. Check the order in which the "
                "log is written, or use finer times.",
                "Some edges act within one tick of the clock, so they may point the "
                "wrong way. To find them, sort the table by “Delay”.",
            )
        )

"""The model of a fit with summed rates: a CTBN in which instants are timers."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.timers import with_timers, without_timers
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.estimators.task import NodeFit, Parents, with_timer_rates


class Sketch(NamedTuple):
    window: float  # how long an instant's variable stays 1
    start: Start


def add_constant_rates(stream: Stream, fits: list[NodeFit]) -> Sketch:
    """Give each fit its constant rates. The timers run for twice the typical delay."""
    edges = [edge for fit in fits for edge in (fit.edge_attributes or {}).values()]
    delays = [edge["delay"] for edge in edges if edge["delay"] < np.inf]
    mean_gap = (stream.exits - stream.entries).sum() / (len(stream.positions) + 1)
    window = float(2 * np.median(delays) if delays else mean_gap / 10)
    frame = with_timers(stream, window)
    whole, timers = EventLog.from_frame(frame), np.flatnonzero(stream.is_instant).tolist()
    log = without_timers(whole, timers)
    for node, fit in enumerate(fits):
        plain = PlainScorer(log, node).fit(Parents(fit.parents))
        fit.intercept = plain.intercept
        fit.coefficients = plain.coefficients
        fit.table = plain.table
    with_timer_rates(fits, whole, timers)
    return Sketch(window, learn_start(frame, stream.terminal_states))

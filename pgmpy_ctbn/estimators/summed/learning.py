"""From a stream of events to each node's fit, for instants and for neighbours."""

from dataclasses import replace
from typing import Any

import numpy as np

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.instants import warn_if_mostly_tied
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.timers import with_timers, without_timers
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.estimators.continuous.periods import find_periods
from pgmpy_ctbn.estimators.nodes import revise
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.estimators.settings import Learned, Settings
from pgmpy_ctbn.estimators.summed.baseline import Baseline, Grid
from pgmpy_ctbn.estimators.summed.columns import Columns
from pgmpy_ctbn.estimators.summed.node import SummedNode
from pgmpy_ctbn.estimators.summed.transition import SummedTransition
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task, with_timer_rates
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.course import COURSE
from pgmpy_ctbn.rates.covariate import rounded_outwards
from pgmpy_ctbn.rates.cycle import N_PHASES
from pgmpy_ctbn.rates.timeline import Timeline

_N_DRIFT_BANDS = 16  # finer drift is caught by a kind's own past
_MOST_SLICES = 100_000  # of subjects and phases; past this, a cycle gets fewer phases
_FEWEST_PHASES = 4  # which still tell day from night
# Each argument's default, and what to do without it.
_NOT_FOR_SUMS: dict[str, tuple[Any, str]] = {
    "alpha": (None, "Use the default selection"),
    "selection": ("refit", "Use the default selection"),
    "observations": ("continuous", "The times must be exact"),
    "covariates": ([], "Each subject has a baseline of its own, which covers what stays the same"),
    "n_bootstrap": (0, "Go by the edges' probabilities"),
}


def check_summed_arguments(arguments: dict[str, Any]) -> None:
    for name, (default, remedy) in _NOT_FOR_SUMS.items():
        if arguments[name] != default:
            raise ValueError(f"{name} cannot be used with instants or neighbours. {remedy}.")


class SummedLearning:
    def __init__(self, settings: Settings, stream: Stream) -> None:
        self._settings, self._stream, events = settings, stream, stream.events
        if not (stream.exits > stream.entries).any():
            raise ValueError("No subject is followed for any time. Give each a start and an end.")
        check_jumps_allowed(stream.frame, settings.allowed)
        warn_if_mostly_tied(*(column[events.sources >= 0] for column in events[:3]))
        frame = _flipping(stream)
        self._log = EventLog.from_frame(frame)
        self._timeline = Timeline.of(frame, self._log.jumps.rows)
        self._grid = Grid.of(stream, self._find_clocks())

    def run(self) -> Learned:
        task, settings = self._settings.make_task(self._log), self._settings
        columns = Columns(self._stream, self._timeline.resolution, COURSE in settings.kinds)
        nodes, fits, size = [], [], len(task.log.space)
        with progress_bar("Learning parents", size, "node", settings.workers.show_progress) as bar:
            for node in range(size):
                nodes.append(on_one_thread(self._node, task, columns, node))
                fits.append(on_one_thread(nodes[node].search))
                bar.update()
        return self._with_constant_rates(revise(task, fits, nodes.__getitem__))

    def _node(self, task: Task, columns: Columns, node: int) -> SummedNode:
        stream, transitions = self._stream, []
        allowed = task.constraints.allowed[node] | (np.arange(len(task.log.space)) == node)
        _, _, variables, sources, targets, _ = stream.events
        jumps = np.column_stack([sources, targets])[(variables == node) & (sources >= 0)]
        for source, target in np.unique(jumps, axis=0).tolist():
            events, may_differ = (
                stream.jumps(node, source, target),
                "subject" in self._settings.kinds,
            )
            baseline = Baseline.flat(self._grid, stream.positions[events], may_differ)
            jump = node, source, target
            transitions.append(SummedTransition(columns, jump, events, baseline, allowed))
        return SummedNode(task, node, transitions)

    def _find_clocks(self) -> list[Bands]:
        kinds, periods, stream = self._settings.kinds, self._settings.periods, self._stream
        clocks = [Bands(np.linspace(*rounded_outwards(*stream.span), _N_DRIFT_BANDS + 1))] * (
            "time" in kinds
        )
        if periods is None:
            periods = find_periods(self._timeline, self._log) if "cycle" in kinds else ()
        for period in periods:
            n_laps = (stream.exits - stream.entries).sum() / period
            n_phases = int(min(_MOST_SLICES / n_laps, N_PHASES))
            if n_phases >= _FEWEST_PHASES:
                clocks.append(Bands(np.linspace(0, period, n_phases + 1), is_cyclic=True))
        return clocks

    def _with_constant_rates(self, fits: list[NodeFit]) -> Learned:
        """For the model, in which an instant's variable stays 1 for twice the typical delay."""
        stream = self._stream
        edges = [edge for fit in fits for edge in (fit.edge_attributes or {}).values()]
        delays = [edge["delay"] for edge in edges if edge["delay"] < np.inf]
        window = (
            2 * np.median(delays)
            if delays
            else self._log.total_time / (len(stream.positions) + 1) / 10
        )
        frame = with_timers(stream, float(window))
        whole, timers = EventLog.from_frame(frame), np.flatnonzero(stream.is_instant).tolist()
        log = without_timers(whole, timers)
        for node, fit in enumerate(fits):
            plain = PlainScorer(log, node).fit(Parents(fit.parents))
            fit.intercept, fit.coefficients, fit.table = (
                plain.intercept,
                plain.coefficients,
                plain.table,
            )
            for edge in (fit.edge_attributes or {}).values() if stream.links is None else ():
                del edge["via_neighbours"]
        with_timer_rates(fits, whole, timers)
        start = learn_start(frame, stream.terminal_states)
        return Learned(
            fits, stream.terminal_states, start, self._timeline, log, window=float(window)
        )


def _flipping(stream: Stream) -> CodedFrame:
    """Each instant as a jump of a binary variable, which is how cycles are looked for."""
    frame, codes = stream.frame, list(stream.frame.codes)
    rows = stream.position(frame.owners, frame.times).searchsorted(stream.positions)
    for variable in np.flatnonzero(stream.is_instant):
        fired = np.bincount(rows[stream.events.variables == variable], minlength=len(frame.times))
        codes[variable] = ((fired > 0).cumsum() % 2).astype(np.int8)
    return replace(frame, codes=tuple(codes))

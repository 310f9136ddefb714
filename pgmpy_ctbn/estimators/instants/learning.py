"""From a stream of events to each node's fit, for instants and for neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame, Trajectories, encode_frame
from pgmpy_ctbn.data.instants import instant_variables, warn_if_mostly_tied
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.stream import Stream, with_silent_marked
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.exact.misfit import WARNING_MARGIN, warn_of_terms
from pgmpy_ctbn.estimators.hidden.verdict import fragility_doubts
from pgmpy_ctbn.estimators.instants.columns import Columns, possible_windows
from pgmpy_ctbn.estimators.instants.grid import Grid
from pgmpy_ctbn.estimators.instants.habits import doubts_about_ticks, opening_kinds
from pgmpy_ctbn.estimators.instants.node import fit_nodes_at_alpha, fit_on_windows, search_nodes
from pgmpy_ctbn.estimators.instants.shared_input import with_fragile_edges, without_fragile_edges
from pgmpy_ctbn.estimators.instants.sketch import add_constant_rates
from pgmpy_ctbn.estimators.instants.workspace import Workspace
from pgmpy_ctbn.estimators.knowledge import Constraints
from pgmpy_ctbn.estimators.learning import (
    ADJUSTED_L1,
    BIC_GIC,
    BOOTSTRAP,
    CLUSTERS,
    COMMON,
    COUNT_WEIGHTS,
    INTERACTIONS,
    NEIGHBOURS,
    PANEL,
    RECORDING,
    WEIGHTS,
    Learned,
    Learning,
    adjusting,
)
from pgmpy_ctbn.estimators.nodes import revise
from pgmpy_ctbn.estimators.results.training import StreamTraining
from pgmpy_ctbn.estimators.screens.periods import find_periods
from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY
from pgmpy_ctbn.estimators.selection.refit import free_task
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.forecasting.summed.engine import SumEngine
from pgmpy_ctbn.rates.kinds import ENTRY, symptoms
from pgmpy_ctbn.rates.slices import TimedStream
from pgmpy_ctbn.rates.summed import Window
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.cycle import are_phases_affordable
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.solvers.registry import SUM_SOLVERS

_ONE_NETWORK = "Linked subjects are one whole, and no sample. Leave it out, or the links."
_ONE_WAY_ONSETS = "It mends the dates of one-way onsets in a cohort. Leave it out."


class InstantLearning(Learning):
    kind, title, engine = "instants", "instants", SumEngine
    supports = COMMON | {
        BOOTSTRAP,
        ADJUSTED_L1,
        *map(adjusting, ("subject", "stay", COURSE, HIDDEN)),
    }
    reasons: ClassVar = {
        BIC_GIC: "The paper's rule is for rates that are products. Use the default, or alpha.",
        INTERACTIONS: "Causes add up here, and a sum has no products of two. Leave it out.",
        **dict.fromkeys([PANEL, *RECORDING], "The times of events must be exact. Leave it out."),
        adjusting(ENTRY): _ONE_WAY_ONSETS,
        adjusting(VISITS): _ONE_WAY_ONSETS,
    }

    @classmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self:
        if arguments.solver not in SUM_SOLVERS:
            raise ValueError(
                f"solver={arguments.solver!r} cannot solve for summed rates. Use another."
            )
        instants = instant_variables(table.data[table.columns])
        stream = Stream.of(
            table.data,
            table.variables,
            instants,
            arguments.state_names,
            arguments.terminal_states,
            arguments.neighbours,
            partial(encode_frame, covariates=table.covariates),
        )
        return cls(
            cls.settings_for(stream.frame.space, table, arguments), stream, arguments.neighbours
        )

    @classmethod
    def settings_for(cls, space: StateSpace, table: FitTable, arguments: Arguments) -> Settings:
        """A period asks for its cycle, whatever `adjust` is."""
        settings = super().settings_for(space, table, arguments)
        if settings.periods and "cycle" not in settings.kinds:
            return replace(settings, kinds=(*settings.kinds, "cycle"))
        return settings

    def __init__(self, settings: Settings, stream: Stream, neighbours: Any = None) -> None:
        self.settings, self.frame, self._stream = settings, stream.frame, stream
        self._neighbours = (
            None if neighbours is None else with_silent_marked(neighbours, stream.frame.labels)
        )
        if not (stream.exits > stream.entries).any():
            raise ValueError("No subject is followed for any time. Give each a start and an end.")
        check_jumps_allowed(stream.frame, settings.allowed)
        events, is_jump = stream.events, stream.events.sources >= 0
        warn_if_mostly_tied(
            events.subjects[is_jump], events.times[is_jump], events.variables[is_jump]
        )

    def run(self) -> Learned:
        settings = self.settings
        work = _workspace(self._stream, settings.kinds, settings.periods)
        fits = self._fit(work, settings.workers)
        if settings.alpha is not None and settings.is_automatic and not settings.kinds:
            self._warn_of_misfit()
        fits, doubts = self._checked_for_shared_input(work, fits)
        if settings.alpha is None:  # a penalty of the user's own keeps edges that are noise
            doubts += tuple(doubts_about_ticks(self._stream, fits, work.timeline.resolution))
        return self._learned(work, fits)._replace(doubts=doubts)

    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        """Repeated rows would pass for new cycles, so only those of `fits` may be on."""
        keys = {adjustment.key for fit in fits for adjustment in fit.adjustments}
        periods = tuple(sorted((name for kind, name in keys if kind == "cycle"), reverse=True))
        stream = self._stream.take(*resample(self._stream.frame, self.settings.rng))
        work = _workspace(stream, self.settings.kinds, periods)
        return self._checked_for_shared_input(work, self._fit(work, self.settings.quiet_workers))[0]

    @classmethod
    def fit_group(
        cls,
        table: FitTable,
        is_member: pd.Series,
        arguments: Arguments,
        whole: Callable[[], Forecaster],
    ) -> Learned:
        """On the whole's windows. The other subjects stay, as they may be neighbours."""
        learning, rates = cls.of(table, arguments), whole()._engine.rates
        is_in_focus = learning.frame.labels.isin(table.data.loc[is_member, TRAJECTORY])
        stream, settings = replace(learning._stream, focus=is_in_focus), learning.settings
        windows = {window._replace(multiplies=False) for rate in rates for window in rate.windows}
        work = _workspace(stream, settings.kinds, settings.periods, sorted(windows))
        task, nodes = settings.make_task(work.log), range(len(stream.is_instant))
        return learning._learned(
            work, [on_one_thread(fit_on_windows, task, work, i, rates) for i in nodes]
        )

    @classmethod
    def score(cls, learner: Any, data: Trajectories) -> float:
        """The model is only a sketch of summed rates, so the forecaster answers."""
        return float(learner.forecaster_.log_likelihood(data).sum())

    def _fit(self, work: Workspace, workers: Workers) -> list[NodeFit]:
        task, alpha = self.settings.make_task(work.log), self.settings.alpha
        allowed, required = task.constraints
        is_open = ~np.isin(np.arange(len(allowed)), opening_kinds(work.stream))
        task = replace(
            task, constraints=Constraints(allowed & is_open[:, None] | required, required)
        )
        if alpha is None:
            return _search(task, work, workers)
        nodes = range(len(task.log.space))
        return workers.run("Learning parents", fit_nodes_at_alpha, nodes, task, work, alpha)

    def _checked_for_shared_input(
        self, work: Workspace, fits: list[NodeFit]
    ) -> tuple[list[NodeFit], tuple[str, ...]]:
        if HIDDEN not in self.settings.kinds:
            return fits, ()
        marked, cause = with_fragile_edges(work.stream, fits)
        if cause is None:
            return fits, ()
        if self.settings.is_automatic:
            return marked, fragility_doubts(marked, cause, work.log.space)
        return list(map(without_fragile_edges, marked)), ()

    def _learned(self, work: Workspace, fits: list[NodeFit]) -> Learned:
        stream = self._stream
        sketch = add_constant_rates(stream, fits)
        if stream.links is None:
            for edge in (edge for fit in fits for edge in (fit.edge_attributes or {}).values()):
                del edge["via_neighbours"]
        training = StreamTraining(fits, work.timeline, work.stream, self._neighbours)
        space, terminal = stream.frame.space, stream.terminal_states
        return Learned(space, fits, terminal, sketch.start, training, window=sketch.window)

    def _warn_of_misfit(self) -> None:
        """The default selection, with all factors, shows what an unadjusted fit has left out."""
        work = _workspace(self._stream, tuple(symptoms()), self.settings.periods)
        fits = _search(free_task(work.log), work, self.settings.quiet_workers)
        bar = LEAST_TERM_PENALTY + WARNING_MARGIN
        needed = {
            node: [a.key for a in fit.adjustments if a.key[0] in symptoms() and a.gain > bar]
            for node, fit in enumerate(fits)
        }
        warn_of_terms(work.log.space, needed, 'Pass adjust="all", or use the default selection.')


class LinkedLearning(InstantLearning):
    kind, title = "neighbours", "neighbours"
    supports = InstantLearning.supports - {BOOTSTRAP, COUNT_WEIGHTS} | {NEIGHBOURS}
    reasons = InstantLearning.reasons | {
        **dict.fromkeys([WEIGHTS, CLUSTERS, COUNT_WEIGHTS], _ONE_NETWORK),
        BOOTSTRAP: "Linked subjects cannot be drawn one by one. Go by the edges' probabilities.",
    }


def _search(task: Task, work: Workspace, workers: Workers) -> list[NodeFit]:
    found = workers.run("Learning parents", search_nodes, range(len(task.log.space)), task, work)
    fits, scorers = zip(*found)
    for search in (search for scorer in scorers for search in scorer.searches):
        search.move_to(work)
    return revise(task, list(fits), scorers.__getitem__)


def _workspace(
    stream: Stream,
    kinds: tuple[str, ...],
    periods: tuple[float, ...] | None,
    windows: Sequence[Window] | None = None,
) -> Workspace:
    """Without `periods`, they are looked for. Without `windows`, it has all that could serve."""
    frame = _flipping(stream)
    log = EventLog.from_frame(frame)
    timeline = Timeline.of(frame, log.jumps.rows)
    if periods is None:
        found = find_periods(timeline, log) if "cycle" in kinds else ()
        periods = tuple(period for period in found if are_phases_affordable(period, log.total_time))
    if windows is None:
        windows = possible_windows(stream, timeline.resolution, kinds)
    grid = Grid(TimedStream(stream, timeline), kinds, periods)
    return Workspace(stream, timeline, log, Columns(stream, windows), grid, kinds)


def _flipping(stream: Stream) -> CodedFrame:
    """Each instant as a jump of a binary variable, which is how cycles are looked for."""
    codes = list(stream.frame.codes)
    for variable in np.flatnonzero(stream.is_instant).tolist():
        codes[variable] = ((stream.instants_by_row(variable) > 0).cumsum() % 2).astype(np.int8)
    return replace(stream.frame, codes=tuple(codes))

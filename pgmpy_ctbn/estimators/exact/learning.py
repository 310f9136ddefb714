"""From a coded frame to each node's fit, for exact times."""

from dataclasses import replace
from typing import Self

from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame, encode_frame
from pgmpy_ctbn.data.terminal import end_at_terminal_states, warn_if_frozen
from pgmpy_ctbn.data.timers import WINDOW, find_timers, log_without_timers, without_timers
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.exact.alternation import Alternation, first_fits
from pgmpy_ctbn.estimators.exact.misfit import warn_of_misfit
from pgmpy_ctbn.estimators.exact.rates import with_hidden_states
from pgmpy_ctbn.estimators.hidden.found import FoundCause
from pgmpy_ctbn.estimators.hidden.habits import check_habits
from pgmpy_ctbn.estimators.hidden.search import Stage
from pgmpy_ctbn.estimators.hidden.verdict import check_hidden_causes
from pgmpy_ctbn.estimators.learning import (
    ADJUSTED_L1,
    BIC_GIC,
    BOOTSTRAP,
    COMMON,
    INTERACTIONS,
    RECORDING,
    Learned,
    Learning,
    adjusting,
)
from pgmpy_ctbn.estimators.nodes import fit_nodes, revise
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.results.training import ExactTraining
from pgmpy_ctbn.estimators.rows.learning import fit_on_rows
from pgmpy_ctbn.estimators.rows.pilot import Pilot, run_pilot
from pgmpy_ctbn.estimators.selection.limits import announce_limits
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit, with_timer_rates
from pgmpy_ctbn.forecasting.product.engine import ExactEngine
from pgmpy_ctbn.rates.kinds import ENTRY, symptoms
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots


class ExactLearning(Learning):
    kind, title, engine = "continuous", "exact times", ExactEngine
    supports = COMMON | {
        BIC_GIC,
        INTERACTIONS,
        BOOTSTRAP,
        ADJUSTED_L1,
        *map(adjusting, ("subject", "stay", COURSE, HIDDEN, ENTRY, VISITS)),
    }
    reasons = dict.fromkeys(
        RECORDING, 'Such arguments need observations="panel". Pass that as well.'
    )

    @classmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self:
        frame = encode_frame(
            table.data, table.variables, arguments.state_names, covariates=table.covariates
        )
        return cls(
            cls.settings_for(frame.space, table, arguments), frame, table.data.attrs.get(WINDOW)
        )

    def __init__(self, settings: Settings, frame: CodedFrame, window: float | None = None) -> None:
        """`window` is that of the frame's timers, if it says so."""
        self.settings, self.frame = settings, frame
        frame, log, self._terminal = end_at_terminal_states(frame, settings.terminal_states)
        if settings.terminal_states == "auto":
            warn_if_frozen(frame, log, self._terminal)
        check_jumps_allowed(frame, settings.allowed)
        self._are_snapshots = warn_if_snapshots(frame, log, stacklevel=5)
        self._timers = find_timers(frame, log, window)
        mended, self._doubts = check_habits(frame, log, self._terminal, settings)
        self._use(mended, log if mended is frame else None)
        self._adjusts = bool(settings.kinds or frame.covariates)
        self._pilot: Pilot | None = None  # if the data has a background of weak effects
        # An unadjusted fit is only checked for the terms.
        kinds = settings.kinds if self._adjusts else tuple(symptoms())
        # Nothing is seen just after a visit, which would pass for a lag, and then all at once.
        kinds = tuple(k for k in kinds if k not in (COURSE, HIDDEN) or not self._are_snapshots)
        self._plan = Plan.of(self._frame, self._log, kinds, settings.periods)
        self._plan = self._plan.entered_at(frame.times[frame.bounds[:-1]])

    def run(self) -> Learned:
        task, workers = self.settings.make_task(self._log), self.settings.workers
        causes, doubts = tuple[FoundCause, ...](), self._doubts
        if self._adjusts and not (self._timers or self._are_snapshots):
            self._pilot = on_one_thread(run_pilot, self._frame, task, self._plan)
        if self._pilot:
            arguments = self._plan, self._pilot, workers, self.settings.is_automatic
            fits, further = fit_on_rows(task, *arguments)
            doubts += further
        elif self._adjusts:
            fits = (alternation := Alternation(task, self._plan, workers)).fits
            if HIDDEN in self._plan.kinds:
                first = Stage(self._frame, task, self._plan, fits, {})
                stage, causes, further = check_hidden_causes(
                    first, alternation, self._timers, self.settings.is_automatic
                )
                fits, doubts, self._plan = stage.fits, doubts + further, stage.plan
                if stage.causes:
                    self._use(stage.frame)
        else:
            firsts = first_fits(task, self._plan, workers)
            fits, scores = [first.fit for first in firsts], [first.scores for first in firsts]
            if not self._are_snapshots:
                remedy = (
                    f"Pass adjust={list(symptoms())}, or use the default selection. For a "
                    "measurement such as age, pass covariates=."
                )
                warn_of_misfit(task, self._plan, scores, workers, remedy)
            fits = revise(task, fits)
        if isinstance(task.rule, Refit) and not self._pilot:
            announce_limits(task.log.space, fits)
        adjusted = {found.name: found.cause for found in causes if found.is_adjusted}
        if adjusted:
            fits = [with_hidden_states(fit, adjusted, self._plan.timeline) for fit in fits]
        fits = with_timer_rates(fits, self._whole, self._timers)
        training = ExactTraining(fits, self._plan.timeline, self._log, list(adjusted.values()))
        start = learn_start(self._frame, self._terminal)
        return Learned(
            self._log.space, fits, self._terminal, start, training, causes=causes, doubts=doubts
        )

    def _use(self, frame: CodedFrame, log: EventLog | None = None) -> None:
        self._frame, self._whole = frame, log or EventLog.from_frame(frame)
        self._log = without_timers(self._whole, self._timers)

    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        """Repeated rows would pass for new kinds of misfit, so only those of `fits` may be on."""
        rows, bounds = resample(self._frame, self.settings.rng)
        frame = self._frame.take(rows, bounds)
        log = log_without_timers(frame, self._timers)
        task, workers = self.settings.make_task(log), self.settings.quiet_workers
        if self._pilot:
            plan = Plan.of(frame, log, self._plan.kinds, self._plan.periods)
            return fit_on_rows(task, plan, self._pilot, workers, self.settings.is_automatic)[0]
        if not (used := {adjustment.key[0] for fit in fits for adjustment in fit.adjustments}):
            return fit_nodes(task, workers)
        kinds = tuple(kind for kind in self._plan.kinds if kind in used)
        plan = Plan.of(frame, log, kinds, self._plan.periods)
        if len(frame.labels) > len(self._frame.labels):  # they are blocks of longer ones
            subjects, entries = self._frame.owners[rows], self._plan.timeline.entries
            plan = replace(
                plan, timeline=replace(plan.timeline, subjects=subjects, entries=entries)
            )
        return Alternation(task, plan, workers).fits

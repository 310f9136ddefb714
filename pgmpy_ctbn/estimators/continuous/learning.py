"""From a coded frame to each node's fit, for exact times."""

from dataclasses import replace

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.terminal import end_at_terminal_states
from pgmpy_ctbn.data.timers import find_timers, without_timers
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.continuous.alternation import fit_adjusted, fit_and_screen
from pgmpy_ctbn.estimators.continuous.misfit import warn_of_misfit
from pgmpy_ctbn.estimators.continuous.plan import Plan
from pgmpy_ctbn.estimators.nodes import fit_nodes, revise
from pgmpy_ctbn.estimators.settings import Learned, Settings
from pgmpy_ctbn.estimators.task import NodeFit, with_timer_rates
from pgmpy_ctbn.rates.course import COURSE
from pgmpy_ctbn.rates.kinds import KINDS
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots


class ContinuousLearning:
    def __init__(self, settings: Settings, frame: CodedFrame, window: float | None = None) -> None:
        """`window` is that of the frame's timers, if it says so."""
        self._settings = settings
        self._frame, self._log, self._terminal = end_at_terminal_states(
            frame, settings.terminal_states
        )
        check_jumps_allowed(self._frame, settings.allowed)
        self._are_snapshots = warn_if_snapshots(self._frame, self._log, stacklevel=4)
        self._whole, self._timers = self._log, find_timers(self._frame, self._log, window)
        self._log = without_timers(self._log, self._timers)
        self._adjusts = bool(settings.kinds or frame.covariates)
        kinds = settings.kinds if self._adjusts else KINDS  # which are then only checked for
        # Nothing is seen just after a visit, which would pass for every parent's lag.
        kinds = tuple(kind for kind in kinds if kind != COURSE or not self._are_snapshots)
        self._plan = Plan.of(self._frame, self._log, kinds, settings.periods)

    def run(self) -> Learned:
        task, workers = self._settings.make_task(self._log), self._settings.workers
        if self._adjusts:
            fits = fit_adjusted(task, self._plan, workers)
        else:
            fits, signs = fit_and_screen(task, self._plan, workers)
            if not self._are_snapshots:
                remedy = (
                    f"Pass adjust={list(KINDS)}, or use the default selection. For a measurement "
                    "such as age, pass covariates=."
                )
                warn_of_misfit(task, self._plan, signs, workers, remedy)
            fits = revise(task, fits)
        start = learn_start(self._frame, self._terminal)
        return Learned(
            with_timer_rates(fits, self._whole, self._timers),
            self._terminal,
            start,
            self._plan.timeline,
            self._log,
        )

    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        """Repeated rows would pass for new kinds of misfit, so only those of `fits` may be on."""
        frame, subjects = resample(self._frame, self._settings.rng)
        log = without_timers(EventLog.from_frame(frame), self._timers)
        task, workers = self._settings.make_task(log), self._settings.quiet_workers
        if not (used := {adjustment.key[0] for fit in fits for adjustment in fit.adjustments}):
            return fit_nodes(task, workers)
        kinds = tuple(kind for kind in self._plan.kinds if kind in used)
        plan = Plan.of(frame, log, kinds, self._plan.periods)
        if subjects is not None:  # the trajectories are stretches of longer ones
            entries = self._plan.timeline.entries
            plan = replace(
                plan, timeline=replace(plan.timeline, subjects=subjects, entries=entries)
            )
        return fit_adjusted(task, plan, workers)

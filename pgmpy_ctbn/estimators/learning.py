"""From a coded frame to each node's fit, for continuous observations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.terminal import TerminalStates, apply_terminal_states
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.estimators.adjustment.alternation import fit_adjusted, fit_and_screen
from pgmpy_ctbn.estimators.adjustment.misfit import warn_of_misfit
from pgmpy_ctbn.estimators.adjustment.periods import find_periods
from pgmpy_ctbn.estimators.adjustment.plan import KINDS, Plan
from pgmpy_ctbn.estimators.adjustment.timeline import Timeline
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.nodes import Workers, fit_nodes, revise
from pgmpy_ctbn.estimators.task import NodeFit, Task
from pgmpy_ctbn.snapshots.recording import Recording
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots


@dataclass(frozen=True)
class Settings:
    make_task: Callable[[EventLog], Task]
    allowed: list[np.ndarray]
    kinds: tuple[str, ...]  # of the factors that may be turned on
    periods: tuple[float, ...] | None  # None to look for them
    terminal_states: TerminalStates
    recording: Recording
    workers: Workers
    rng: np.random.Generator

    @property
    def quiet_workers(self) -> Workers:
        return self.workers._replace(show_progress=False)

    def plan(self, frame: CodedFrame, log: EventLog) -> Plan:
        """The factors to fit, or if there are none, to check for."""
        timeline = Timeline.from_frame(frame, log)
        kinds = self.kinds if self.kinds or frame.covariates else KINDS
        if self.periods is None and "cycle" in kinds:
            return Plan(timeline, kinds, find_periods(timeline, log))
        return Plan(timeline, kinds, self.periods or ())


class ContinuousLearning:
    n_iterations = 1

    def __init__(self, settings: Settings, frame: CodedFrame) -> None:
        self._settings = settings
        self._frame, self._log, self.terminal_states = apply_terminal_states(
            frame, settings.terminal_states
        )
        check_jumps_allowed(self._frame, settings.allowed)
        self._are_snapshots = warn_if_snapshots(self._frame, self._log, stacklevel=4)
        self._plan = settings.plan(self._frame, self._log)
        self._used_kinds: set[str] = set()

    def run(self) -> list[NodeFit]:
        task, workers = self._settings.make_task(self._log), self._settings.workers
        if self._settings.kinds or self._frame.covariates:
            fits = fit_adjusted(task, self._plan, workers)
            self._used_kinds = {own.key[0] for fit in fits for own in fit.adjustments}
            return fits
        fits, signs = fit_and_screen(task, self._plan, workers)
        if not self._are_snapshots:
            remedy = (
                f"Pass adjust={list(KINDS)}, or use the default selection. For a measurement "
                "such as age, pass covariates=."
            )
            warn_of_misfit(task, self._plan, signs, workers, remedy)
        return revise(task, fits)

    def run_on_resample(self) -> list[NodeFit]:
        """Repeated rows would pass for new kinds of misfit, so only those of the data may be on."""
        frame, owners = resample(self._frame, self._settings.rng)
        log = EventLog.from_frame(frame)
        task, workers = self._settings.make_task(log), self._settings.quiet_workers
        if not self._used_kinds:
            return fit_nodes(task, workers)
        timeline = Timeline.from_frame(frame, log)
        if owners is not None:
            timeline = timeline.with_subjects(owners, self._plan.timeline.entries)
        kinds = tuple(kind for kind in self._plan.kinds if kind in self._used_kinds)
        return fit_adjusted(task, Plan(timeline, kinds, self._plan.periods), workers)

"""The arguments of a fit, as its learner needs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.terminal import TerminalStates
from pgmpy_ctbn.estimators.task import Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.snapshots.recording import Recording


@dataclass(frozen=True)
class Settings:
    make_task: Callable[[EventLog], Task]
    allowed: list[np.ndarray]  # transitions
    kinds: tuple[str, ...]  # of the terms that may be turned on
    periods: tuple[float, ...] | None  # None to look for them
    terminal_states: TerminalStates
    recording: Recording
    workers: Workers
    rng: np.random.Generator
    is_automatic: bool = False  # whether `adjust` leaves it to us, who then only warn where unsure
    alpha: float | None = None  # the λ of one exact l1 fit, if that is asked for

    @property
    def quiet_workers(self) -> Workers:
        return replace(self.workers, show_progress=False)

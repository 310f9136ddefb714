"""Structural EM for snapshots: expected statistics in the E-step, the usual learner in the M-step.

Adding an edge on expected statistics is cautious, as the E-step did not know of it. Keeping one is
not, as the E-step has filled the gaps in its favour. So a first phase proposes edges, and a second
judges them on statistics that are scaled down to the information that the snapshots really hold.

References
----------
Friedman (1997), Learning belief networks in the presence of missing values and hidden variables.
Meng and Rubin (1991), Using EM to obtain asymptotic variance-covariance matrices.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.estimators.reports import Report
from pgmpy_ctbn.estimators.task import NodeFit, Task
from pgmpy_ctbn.factors.base import rates_from
from pgmpy_ctbn.snapshots.expectation import (
    CAREFUL_SWEEPS,
    LEAST_INFORMATION,
    TOO_FAST,
    Expectation,
    crude_process,
    fastest_visible_rate,
    rates_and_exposures,
)
from pgmpy_ctbn.snapshots.gibbs import Gibbs
from pgmpy_ctbn.snapshots.observations import Snapshots

MAX_ITERATIONS = 200
_SWEEPS = 10


class StructuralEM:
    def __init__(
        self,
        snapshots: Snapshots,
        allowed: list[np.ndarray],
        make_task: Callable[[EventLog], Task],
        fit_task: Callable[[Task], list[NodeFit]],
        rng: np.random.Generator,
    ) -> None:
        self._snapshots = snapshots
        self._process = crude_process(snapshots, allowed)
        self._expect = Expectation(snapshots, self._process, rng)
        self._ceiling = fastest_visible_rate(snapshots)
        self._make_task, self._fit_task = make_task, fit_task
        self.n_iterations = 0

    def run(self, tick: Callable[[], object]) -> list[NodeFit]:
        self._iterate(None, tick)
        information = self._expect.information(self._process)
        fits, trouble = self._iterate(information, tick)
        if self._expect.exact is None:
            fits = self._maximise(self._expect(self._process, CAREFUL_SWEEPS), information)
        for fit, share in zip(fits, information):
            if share <= LEAST_INFORMATION:
                fit.troubles.add(TOO_FAST)
            fit.troubles |= {trouble} - {""}
        return fits

    def completed(self) -> tuple[CodedFrame, EventLog]:
        """One draw of the paths between the snapshots. If the fit is right, they are a CTBN's."""
        # A seed of its own, so that the exact E-step stays free of chance.
        rng = np.random.default_rng(0)
        gibbs = Gibbs(self._snapshots, self._process, Start.uniform(self._process.space), rng)
        for _ in range(2 * _SWEEPS):
            gibbs.sweep(self._process)
        frame = gibbs.frame([gibbs.paths])
        return frame, EventLog.from_frame(frame)

    def _iterate(
        self, information: np.ndarray | None, tick: Callable[[], object]
    ) -> tuple[list[NodeFit], str]:
        """Until the rates move far less than their standard errors, or by sampling noise alone."""
        lag, tolerance = (1, 1e-5) if self._expect.exact else (4, 0.5)
        history = deque([self._process], maxlen=lag)
        for _ in range(MAX_ITERATIONS):
            tick()
            self.n_iterations += 1
            log = self._expect(self._process, _SWEEPS)
            fits = self._maximise(log, information)
            if len(history) == lag and _movement(history[0], self._process, log) < tolerance:
                return fits, ""
            if (
                max(rates.max() for rates, _ in rates_and_exposures(self._process, log))
                > self._ceiling
            ):
                return fits, TOO_FAST
            history.append(self._process)
        return fits, f"EM did not converge in {MAX_ITERATIONS} iterations"

    def _maximise(self, log: EventLog, information: np.ndarray | None) -> list[NodeFit]:
        fits = self._fit_task(replace(self._make_task(log), information=information))
        self._process = Process(Report(log.space, fits, list(range(len(fits)))).cims())
        return fits


def _movement(old: Process, new: Process, log: EventLog) -> float:
    """The mean squared change of the rates, in standard errors of fully observed paths."""
    total, n_rates = 0.0, 0
    for node, pair in enumerate(zip(old.parents, new.parents)):
        parents = sorted({*pair[0], *pair[1]})
        table = tabulate(log, node, parents)[0]
        before, after = (
            rates_from(process.cims[node], table.states[[0, *(1 + parents.index(u) for u in own)]])
            for process, own in zip((old, new), pair)
        )
        total += 4 * (table.exposure * (np.sqrt(after) - np.sqrt(before)) ** 2).sum()
        n_rates += int(np.count_nonzero(after))
    return total / max(n_rates, 1)

"""Structural EM for snapshots: the M-step is the learner for exact times, on expected statistics.

It serves the l1 rules, and networks whose families are too large for an exact likelihood.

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

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.factors.base import rates_from
from pgmpy_ctbn.snapshots.expectation import (
    CAREFUL_SWEEPS,
    LEAST_INFORMATION,
    TOO_FAST,
    Expectation,
    crude_process,
    rates_and_exposures,
)
from pgmpy_ctbn.snapshots.likelihood import fastest_visible_rate
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.posterior import Tick

MAX_ITERATIONS = 200  # EM that takes more is crawling towards a boundary
_SWEEPS = 10  # of a sampled E-step, whose noise later iterations average out

# A mean squared move of the rates, in standard errors, at which to stop. The first phase only
# proposes edges, and a sampled E-step moves that much by noise alone.
_PROPOSING_TOLERANCE, _EXACT_TOLERANCE, _SAMPLED_TOLERANCE = 1e-3, 1e-5, 0.5

Maximise = Callable[[EventLog, np.ndarray | None], Process]  # given each node's information


class StructuralEM:
    def __init__(
        self,
        snapshots: Snapshots,
        allowed: list[np.ndarray],
        start: Start,
        maximise: Maximise,
        rng: np.random.Generator,
    ) -> None:
        self._process, self._maximise = crude_process(snapshots, allowed), maximise
        self._expect = Expectation(snapshots, self._process, start, rng)
        self._ceiling = fastest_visible_rate(snapshots)

    def run(self, tick: Tick) -> tuple[EventLog, np.ndarray, list[set[str]]]:
        """The arguments for a last M-step, and what went wrong for each node."""
        self._iterate(None, tick)
        information = self._expect.information(self._process)
        troubles = {self._iterate(information, tick)} - {""}
        by_node = [
            troubles | {TOO_FAST} if share <= LEAST_INFORMATION else set(troubles)
            for share in information
        ]
        return self._expect(self._process, CAREFUL_SWEEPS), information, by_node

    def _iterate(self, information: np.ndarray | None, tick: Tick) -> str:
        lag, tolerance, shares = 4, _SAMPLED_TOLERANCE, np.ones(len(self._process.cims))
        if self._expect.is_exact:
            lag, tolerance = 1, _PROPOSING_TOLERANCE if information is None else _EXACT_TOLERANCE
            shares = shares if information is None else information
        history = deque([self._process], maxlen=lag)
        for _ in range(MAX_ITERATIONS):
            tick()
            log = self._expect(self._process, _SWEEPS)
            self._process = self._maximise(log, information)
            if (
                len(history) == lag
                and _movement(history[0], self._process, log, shares) < tolerance
            ):
                return ""
            fastest = max(rates.max() for rates, _ in rates_and_exposures(self._process, log))
            if fastest > self._ceiling:
                return TOO_FAST
            history.append(self._process)
        return f"EM did not converge in {MAX_ITERATIONS} iterations"


def _movement(old: Process, new: Process, log: EventLog, shares: np.ndarray) -> float:
    """The mean squared change of the rates, in standard errors at `shares` of the information."""
    total, n_rates = 0.0, 0
    for node, pair in enumerate(zip(old.parents, new.parents)):
        parents = sorted({*pair[0], *pair[1]})
        table = tabulate(log, node, parents)[0]
        before, after = (
            rates_from(process.cims[node], table.states[[0, *(1 + parents.index(u) for u in used)]])
            for process, used in zip((old, new), pair)
        )
        total += 4 * shares[node] * (table.exposure * (np.sqrt(after) - np.sqrt(before)) ** 2).sum()
        n_rates += int(np.count_nonzero(after))
    return total / max(n_rates, 1)

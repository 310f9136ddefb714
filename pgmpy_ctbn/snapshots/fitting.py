"""Rates for a known graph from snapshots."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import dense_statistics, tabulate
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.base import rates_under
from pgmpy_ctbn.factors.tabular import check_table_size
from pgmpy_ctbn.snapshots.expectation import (
    LEAST_INFORMATION,
    TOO_FAST,
    Expectation,
    crude_process,
    fastest_visible_rate,
)
from pgmpy_ctbn.snapshots.forward_backward import ForwardBackward
from pgmpy_ctbn.snapshots.observations import Snapshots

MAX_ITERATIONS = 300
_BLOCK = 10  # iterations of Monte Carlo EM whose statistics are averaged
_SWEEPS = 5


class _Tables:
    """The possible rates of every node's table, as one vector."""

    def __init__(
        self, crude: Process, parents: list[list[int]], prior: tuple[float, float]
    ) -> None:
        self._space, self._parents, self._prior = crude.space, parents, prior
        self._cards = [crude.space.cards[[node, *own]].tolist() for node, own in enumerate(parents)]
        tables = []
        for cim, cards in zip(crude.cims, self._cards):
            check_table_size(cim.variable, cards)
            tables.append(rates_under(cim, np.empty((0, math.prod(cards[1:])))))
        self._masks = [table > 0 for table in tables]
        self.start = np.concatenate([table[table > 0] for table in tables])

    def process(self, rates: np.ndarray) -> Process:
        cims = []
        parts = np.split(rates, np.cumsum([mask.sum() for mask in self._masks]))
        for node, (mask, part) in enumerate(zip(self._masks, parts)):
            table = np.zeros(mask.shape)
            table[mask] = part
            cims.append(table_over(self._space, node, self._parents[node], table))
        return Process(cims)

    def statistics(self, log: EventLog) -> tuple[np.ndarray, np.ndarray]:
        """The jumps and the exposure of each rate, with the prior's added."""
        jumps, times = [], []
        for node, mask in enumerate(self._masks):
            table = tabulate(log, node, self._parents[node])[0]
            exposure, counts = dense_statistics(table, self._cards[node])
            jumps.append(counts[mask])
            times.append(exposure[mask])
        return np.concatenate(jumps) + self._prior[0], np.concatenate(times) + self._prior[1]


def fit_snapshots(
    snapshots: Snapshots,
    parents: list[list[int]],
    allowed: list[np.ndarray],
    prior: tuple[float, float],
    rng: np.random.Generator,
    tick: Callable[[], object],
) -> tuple[Process, str]:
    """The fitted tables, and what went wrong if the fit did not converge."""
    crude, ceiling = crude_process(snapshots, allowed), fastest_visible_rate(snapshots)
    if prior[0]:  # a prior gives a rate even to transitions that are never seen
        floors = [
            mask * prior[0] / (prior[1] + snapshots.frame.durations.sum()) for mask in allowed
        ]
        rates = [rates_under(cim, np.empty((0, 1))) + low for cim, low in zip(crude.cims, floors)]
        crude = Process(table_over(crude.space, i, [], own) for i, own in enumerate(rates))
    tables = _Tables(crude, parents, prior)
    if not len(tables.start):
        return tables.process(tables.start), ""
    expectation = Expectation(snapshots, crude, rng)
    if expectation.exact is None:
        fitted, converged = _monte_carlo_em(expectation, tables, ceiling, tick)
    else:
        fitted, converged = _quasi_newton(expectation.exact, tables, prior, ceiling, tick)
    process = tables.process(fitted)
    if fitted.max() > 0.9 * ceiling or expectation.information(process).min() <= LEAST_INFORMATION:
        return process, TOO_FAST
    return process, "" if converged else "the fit to the snapshots did not converge"


def _quasi_newton(
    exact: ForwardBackward,
    tables: _Tables,
    prior: tuple[float, float],
    ceiling: float,
    tick: Callable[[], object],
) -> tuple[np.ndarray, bool]:
    """An E-step also gives the likelihood's gradient, and L-BFGS needs fewer of them than EM."""
    log, baseline = exact.expect(tables.process(tables.start))
    scales = np.sqrt(tables.statistics(log)[0] + 1)  # one unit is about a standard error

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        tick()
        rates = tables.start * np.exp(point / scales)
        log, log_likelihood = exact.expect(tables.process(rates))
        jumps, times = tables.statistics(log)
        log_prior = prior[0] * (point / scales).sum() - prior[1] * rates.sum()
        return baseline - log_likelihood - log_prior, (times * rates - jumps) / scales

    bounds = np.column_stack([-30 * scales, np.maximum(np.log(ceiling / tables.start), 0) * scales])
    options = {"maxiter": MAX_ITERATIONS, "gtol": 1e-5, "ftol": 1e-13, "maxcor": 30}
    result = minimize(
        loss, np.zeros(len(scales)), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    log = exact.expect(tables.process(tables.start * np.exp(result.x / scales)))[0]
    return _ratio(*tables.statistics(log)), bool(abs(result.jac).max() < 1e-2)


def _monte_carlo_em(
    expectation: Expectation, tables: _Tables, ceiling: float, tick: Callable[[], object]
) -> tuple[np.ndarray, bool]:
    """Iterate until two blocks of iterations agree to within the rates' standard errors."""
    rates, previous, converged = tables.start, None, False
    for _ in range(MAX_ITERATIONS // _BLOCK):
        block = np.zeros((2, len(rates)))
        for _ in range(_BLOCK):
            tick()
            jumps, times = statistics = tables.statistics(
                expectation(tables.process(rates), _SWEEPS)
            )
            block += np.array(statistics) / _BLOCK
            # A rate that a few sweeps happen to miss must not get stuck at 0.
            rates = np.minimum((jumps + 0.02) / (times + 0.02 / tables.start), ceiling)
        if previous is not None:
            misfit = (block[0] - _ratio(*previous) * block[1]) ** 2 / (block[0] + 1)
            converged = bool(misfit.mean() < 0.5)
            if converged:
                block += previous
                break
        previous = block
    return _ratio(*block), converged


def _ratio(jumps: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.divide(jumps, times, out=np.zeros_like(jumps), where=times > 0)

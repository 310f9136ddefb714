"""Monte Carlo EM, for the rates of a network that is too large for its exact likelihood."""

import numpy as np

from pgmpy_ctbn.snapshots.expectation import Expectation
from pgmpy_ctbn.snapshots.posterior import Tick
from pgmpy_ctbn.snapshots.tables import Tables, ratio
from pgmpy_ctbn.solvers.ascent import MAX_ITERATIONS

_BLOCK, _SWEEPS = 10, 5  # iterations that are averaged, and their sweeps: noise of 1/7 of an error


def monte_carlo_em(
    expectation: Expectation, tables: Tables, ceiling: float, tick: Tick
) -> tuple[np.ndarray, bool]:
    """The jumps and exposures, once two blocks of iterations agree within the standard errors."""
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
            misfit = (block[0] - ratio(*previous) * block[1]) ** 2 / (block[0] + 1)
            converged = bool(misfit.mean() < 0.5)
            if converged:
                block = (block + previous) / 2
                break
        previous = block
    return block, converged

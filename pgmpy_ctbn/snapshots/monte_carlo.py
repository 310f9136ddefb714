"""Monte Carlo EM, for the rates of a network that is too large for its exact likelihood."""

from collections.abc import Callable

import numpy as np

from pgmpy_ctbn.snapshots.expectation import Expectation
from pgmpy_ctbn.snapshots.tables import Tables, ratio

MAX_ITERATIONS = 300
_BLOCK = 10  # iterations whose statistics are averaged
_SWEEPS = 5


def monte_carlo_em(
    expectation: Expectation, tables: Tables, ceiling: float, tick: Callable[[], object]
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

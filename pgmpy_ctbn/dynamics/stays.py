"""The mean length of a Markov chain's stays in sets of its states."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve

from pgmpy_ctbn._checks import check_size

_HORIZON = 1e9  # in the slowest stays


def mean_stays(
    generator: sparse.csr_array, first_state: np.ndarray, sets: Iterable[np.ndarray]
) -> list[float]:
    """The time in each set over the number of exits from it, until a very distant horizon.

    That serves chains that go on for ever and chains that get stuck alike. A set that is never
    reached counts as if the chain started anywhere in it.
    """
    size = len(first_state)
    check_size("The matrix of mean stays", size**2, "Use fewer ancestors, or simulate.", 2**26)
    dense = generator.toarray()
    leaving = -dense.diagonal()
    end_rate = max(leaving[leaving > 0].min(initial=np.inf) / _HORIZON, 1e-13 * leaving.max())
    if not np.isfinite(end_rate):
        return [np.inf for _ in sets]
    factors, stays = lu_factor(end_rate * np.eye(size) - dense.T), []
    for inside in sets:
        start = first_state if _reach(generator, first_state > 0)[inside].any() else 1.0 * inside
        times = lu_solve(factors, start)[inside]
        exits = times @ dense[np.ix_(inside, ~inside)].sum(axis=1)
        never_ends = ~_reach(generator.T, ~inside) & _reach(generator, start > 0)
        stays.append(np.inf if never_ends.any() else float(times.sum() / exits))
    return stays


def _reach(generator: sparse.csr_array, reached: np.ndarray) -> np.ndarray:
    moves = generator > 0
    while not np.array_equal(further := reached | (reached @ moves), reached):
        reached = further
    return reached

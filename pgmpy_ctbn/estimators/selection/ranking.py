"""How the screens measure a misfit, and rank by it."""

import numpy as np

from pgmpy_ctbn._compiled import compiled


@compiled
def anscombe(seen: float, fitted: float) -> float:
    """A χ² term on Anscombe's scale, which stays tame at small counts."""
    return 4 * (np.sqrt(seen + 0.375) - np.sqrt(fitted + 0.375)) ** 2


@compiled
def ranking(values: np.ndarray, most: int) -> np.ndarray:
    """The positions of the largest values above -inf.

    Rounding lets order, not noise, decide between twins.
    """
    keys, best, n_kept = np.empty(most + 1, np.float32), np.empty(most + 1, np.int64), 0
    for position in range(len(values)):
        key, rank = np.float32(values[position]), n_kept
        if key > -np.inf:
            while rank > 0 and key > keys[rank - 1]:
                keys[rank], best[rank] = keys[rank - 1], best[rank - 1]
                rank -= 1
            keys[rank], best[rank], n_kept = key, position, min(n_kept + 1, most)
    return best[:n_kept]

"""Random numbers for compiled loops, in which each path has a stream of its own."""

import numpy as np

from pgmpy_ctbn._compiled import compiled

MODULUS, MULTIPLIER = 2**31 - 1, 48_271  # of Park and Miller's generator, which fits in an int64


@compiled
def next_uniform(seed: np.ndarray) -> float:
    """`seed` has one element, which moves on."""
    seed[0] = seed[0] * MULTIPLIER % MODULUS
    return float(seed[0] / MODULUS)

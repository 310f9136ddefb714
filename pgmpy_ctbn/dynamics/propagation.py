"""Multiply a vector by exp(Q·t), by uniformisation.

Only non-negative numbers are added and multiplied. Small probabilities therefore keep their
relative accuracy, and impossible states stay at exactly 0.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import gmres

from pgmpy_ctbn._compiled import compiled

JUMPS_PER_STEP = 64.0  # longer spans are cut, so that exp(−Λt) stays far from underflow
_MOST_DENSE_STATES = 512
_MOST_WORK = 1e12  # entries of the matrix times terms of the series


@compiled
def poisson_weights(mean: float, n_extra: int) -> np.ndarray:
    """Poisson probabilities until they are negligible, and then `n_extra` more.

    The extra terms reach the states that lie many jumps away, however short the time.
    """
    n_terms, weight = 1, np.exp(-mean)
    while n_terms < mean + 1 or weight > 1e-16:
        weight *= mean / n_terms
        n_terms += 1
    weights = np.empty(n_terms + n_extra)
    weights[0] = np.exp(-mean)
    for k in range(1, len(weights)):
        weights[k] = weights[k - 1] * mean / k
    return weights


class Propagator:
    """exp(Q·t) for a sparse Q that is non-negative off its diagonal.

    `diameter` bounds the number of jumps between any two states that are connected.
    """

    def __init__(self, generator: sparse.csr_array, diameter: int) -> None:
        self._size, self._diameter = generator.shape[0], diameter
        self._rate = float(abs(generator).max()) or 1.0
        self._step = sparse.csr_array(sparse.eye_array(self._size) + generator / self._rate)
        self._is_stochastic = bool(abs(generator.sum(axis=1)).max() < 1e-14 * self._rate)

    def forward(self, distribution: np.ndarray, time: float) -> np.ndarray:
        return self._apply(self._step.T, distribution, time)

    def backward(self, likelihood: np.ndarray, time: float) -> np.ndarray:
        return self._apply(self._step, likelihood, time)

    def limit(self, distribution: np.ndarray) -> np.ndarray:
        """Where a distribution ends up in the long run."""
        if self._size <= _MOST_DENSE_STATES:
            return self.forward(distribution, 2.0**100 / self._rate)
        # GMRES moves only within the range of Qᵀ, so each closed class keeps its due share.
        generator = self._step.T - sparse.eye_array(self._size)
        settled = self.forward(distribution, JUMPS_PER_STEP / self._rate)
        change, failed = gmres(
            generator, -generator @ settled, rtol=0, atol=1e-15, restart=60, maxiter=50
        )
        if failed:
            raise RuntimeError(
                "The stationary distribution did not converge, as the rates differ too much in "
                "size. Query fewer variables, or use query with a long time."
            )
        return np.maximum(settled + change, 0)

    def _apply(self, step: Any, vector: np.ndarray, time: float) -> np.ndarray:
        jumps = self._rate * time
        if jumps == 0:
            return vector
        n_steps = math.ceil(jumps / JUMPS_PER_STEP)
        if self._size <= _MOST_DENSE_STATES and n_steps > self._size:
            matrix = self._squared_up(jumps)
            return (matrix if step is self._step else matrix.T) @ vector
        weights = poisson_weights(jumps / n_steps, self._diameter)
        for done in range(1, n_steps + 1):
            vector, before = _series(step, vector, weights), vector
            # No later step changes more than this one did.
            change = abs(vector - before).sum() / (abs(before).sum() or 1)
            if change < max(1e-11 / (n_steps - done + 1), 2e-15):
                break
            if done * len(weights) * step.nnz > _MOST_WORK:
                raise ValueError(
                    f"The time {time:g} spans about {jumps:.0e} jumps, too many to follow exactly "
                    "in a space this large. Use a shorter time, or fewer variables."
                )
        return vector

    def _squared_up(self, jumps: float) -> np.ndarray:
        """The dense exponential of a small matrix, in time logarithmic in the span."""
        n_squarings = math.ceil(math.log2(jumps))
        weights = poisson_weights(jumps / 2**n_squarings, self._diameter)
        matrix = _series(self._step, np.eye(self._size), weights)
        for _ in range(n_squarings):
            matrix = matrix @ matrix
            if self._is_stochastic:  # or rounding errors would double each time
                matrix /= matrix.sum(axis=1, keepdims=True)
        return matrix


def _series(step: Any, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = weights[-1] * start
    for weight in weights[-2::-1]:
        total = step @ total + weight * start
    return total

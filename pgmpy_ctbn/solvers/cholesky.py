"""Small linear systems, for use inside compiled loops."""

import numpy as np

from pgmpy_ctbn._compiled import compiled


@compiled
def solve_in_place(matrix: np.ndarray, vector: np.ndarray) -> float:
    """Replace a lower triangle by its Cholesky factor, and `vector` by the solution.

    Returns the Newton decrement. At these sizes a call to LAPACK costs more than the work.
    """
    size, decrement = len(vector), 0.0
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for k in range(b):
                rest -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = np.sqrt(rest) if a == b else rest / matrix[b, b]
        for k in range(a):
            vector[a] -= matrix[a, k] * vector[k]
        vector[a] /= matrix[a, a]
        decrement += vector[a] ** 2
    for a in range(size - 1, -1, -1):
        for k in range(a + 1, size):
            vector[a] -= matrix[k, a] * vector[k]
        vector[a] /= matrix[a, a]
    return decrement

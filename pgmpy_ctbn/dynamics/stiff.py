"""Multiply a vector by exp(A·t) when some rates are far too fast to follow jump by jump.

The exponential is approximated in the Krylov space of R = (1 − γA)⁻¹, in which fast rates do no
harm. With the orthonormal basis V and H = VᵀRV:

    exp(A·t) v ≈ |v| R V H⁻¹ exp((1 − H⁻¹) t / γ) e₁

The last product with R gives short-lived states their tiny probabilities to full relative accuracy.

References
----------
van den Eshof and Hochbruck (2006), Preconditioning Lanczos approximations to the matrix
exponential.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

_SHIFTS_IN_SPAN = 10  # t / γ, as the reference recommends
_MOST_VECTORS = 80  # it takes about 30, whatever the rates
_TOLERANCE = 1e-8  # relative to the probability that is asked for
_MOST_JUMPS = 1e13  # in one span: with more, the rounding of the fastest rate swamps the slow ones
_MOST_FILL = 3e7  # entries of the factors of the fast rates, which then take about a second


class NotConverged(ArithmeticError):
    pass


class Resolvent:
    """Applies R by GMRES. The fastest rates are factorised exactly, as the preconditioner."""

    def __init__(self, matrix: sparse.csr_array, shift: float) -> None:
        if abs(matrix).max() * shift * _SHIFTS_IN_SPAN > _MOST_JUMPS:
            raise NotConverged
        diagonal = sparse.diags_array(matrix.diagonal())
        moves = sparse.csr_array(matrix - diagonal)
        fast, self._order = _fast_moves(moves, 1 / shift)
        within = np.ix_(self._order, self._order)
        solved = sparse.eye_array(len(self._order)) - shift * (diagonal + fast)
        # In this order it is block triangular, and its diagonal dominates. The blocks are too small
        # to gain from dense panels.
        ordered = sparse.csr_array(solved)[within].tocsc()
        factors = splu(ordered, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        self._solve, self._slow = factors.solve, sparse.csr_array(shift * (moves - fast))[within]

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        solve, slow, result = self._solve, self._slow, np.empty(len(vector))
        operator = LinearOperator(slow.shape, lambda x: x - solve(slow @ x), dtype=np.float64)
        right = solve(vector[self._order])
        solution, failed = gmres(operator, right, rtol=_TOLERANCE / 1e3, restart=60, maxiter=5)
        if failed:
            raise NotConverged
        result[self._order] = right + solve(slow @ solution)
        return result


def stiff_exponential(
    matrix: sparse.csr_array,
    vector: np.ndarray,
    time: float,
    wanted: np.ndarray,
    tick: Callable[[], object],
) -> np.ndarray:
    """Accurate relative to the sum of its entries, weighted by `wanted`."""
    resolvent, norm = Resolvent(matrix, time / _SHIFTS_IN_SPAN), np.linalg.norm(vector)
    basis, images = np.empty((2, _MOST_VECTORS + 1, len(vector)))
    basis[0], previous = vector / norm, np.inf
    hessenberg, n_agreeing = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS)), 0
    for size in range(1, _MOST_VECTORS + 1):
        tick()
        images[size - 1] = rest = resolvent(basis[size - 1])
        for _ in range(2):  # twice keeps the basis orthogonal
            hessenberg[:size, size - 1] += (overlaps := basis[:size] @ rest)
            rest = rest - overlaps @ basis[:size]
        hessenberg[size, size - 1] = np.linalg.norm(rest)
        with np.errstate(all="ignore"):  # an early H can have eigenvalues on the wrong side
            inverse = np.linalg.pinv(hessenberg[:size, :size], rcond=0)
            weights = norm * inverse @ expm(_SHIFTS_IN_SPAN * (np.eye(size) - inverse))[:, 0]
            result = weights @ images[:size]
            agrees = abs(result - previous) @ wanted <= _TOLERANCE * (result @ wanted)
        n_agreeing, previous = (n_agreeing + 1) * agrees, result
        if n_agreeing == 2 or hessenberg[size, size - 1] < 1e-12 * abs(hessenberg).max():
            return np.asarray(np.maximum(result, 0))
        basis[size] = rest / hessenberg[size, size - 1]
    raise NotConverged


def _fast_moves(moves: sparse.csr_array, slowest: float) -> tuple[sparse.csr_array, np.ndarray]:
    """The fastest moves that are cheap to factorise, and an order of the states for that."""
    fast, order = 0 * moves, np.arange(moves.shape[0])
    for decade in np.unique(np.floor(np.log10(moves.data[moves.data > slowest])))[::-1]:
        more = moves * (moves >= 10**decade)
        more.eliminate_zeros()
        # scipy numbers the components so that every move leads to one that is no later.
        components = connected_components(more, connection="strong")[1]
        if np.bincount(components).max() * float(more.nnz) > _MOST_FILL:
            break
        fast, order = more, np.argsort(components, kind="stable")
    return fast, order

"""The weights of a summed rate: maximise Σ counts × log(design @ w) − Σ w, over w ≥ 0.

Each column is scaled to the integral 1, so a weight is the number of events that it explains.
Newton's steps keep to the bounds by non-negative least squares.

References
----------
Wang (2007), On fast computation of the non-parametric maximum likelihood estimate of a mixing
distribution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from pgmpy_ctbn.solvers.block import Solution

_MOST_STEPS = 100  # a handful is usual
_CONVERGED_GAIN = 0.01  # in log-likelihood, where choices turn on differences of 1 or more
_EXACT_GAIN = 1e-11  # for each event: near rounding, so that every solver gives the same zeros
_ACCEPTED_GAP = 1e-6  # for each event: what an interior-point solver reaches
_LEAST_WEIGHT = 1e-12  # in events; a rough answer may be negative by rounding
_SHORTEST_STEP = 1e-9  # of Newton's, below which rounding decides
_RIDGE = 1e-9  # on a unit diagonal, for columns that are the same at every event


class SumBlock(NamedTuple):
    """The l1 problem of a sum. A weight that costs 1 + penalty has its column divided by that."""

    design: np.ndarray  # (rows, columns), of which the first is positive throughout
    counts: np.ndarray
    start: np.ndarray  # a guess at w


SumSolver = Callable[[list[SumBlock]], list[Solution]]


class Mixture(NamedTuple):
    weights: np.ndarray
    log_likelihood: float
    information: np.ndarray
    converged: bool


def solve(blocks: list[SumBlock]) -> list[Solution]:
    return [_exactly(block, warmed_up(block)) for block in blocks]


def polish(block: SumBlock, rough: np.ndarray) -> tuple[Solution, bool]:
    """Give another solver's answer its exact zeros and last digits, and say if it was accurate."""
    rough = rough.clip(_LEAST_WEIGHT)
    solution = _exactly(block, rough)
    gap = log_likelihood(block, solution.coef) - log_likelihood(block, rough)
    return solution, gap <= _ACCEPTED_GAP * block.counts.sum()


def fit_mixture(design: np.ndarray, counts: np.ndarray, start: np.ndarray) -> Mixture:
    """As exactly as a choice between columns needs."""
    block = SumBlock(design, counts, start)
    return _climb(block, warmed_up(block), _CONVERGED_GAIN)[0]


def log_likelihood(block: SumBlock, weights: np.ndarray) -> float:
    return float(block.counts @ np.log(block.design @ weights) - weights.sum())


def warmed_up(block: SumBlock) -> np.ndarray:
    """The start after two steps of EM, which can move a weight a thousandfold. Newton's cannot."""
    design, counts, start = block
    weights = start.clip(0.1)
    for _ in range(2):
        weights = weights * (counts / (design @ weights) @ design)
    return np.asarray(weights)


def _exactly(block: SumBlock, start: np.ndarray) -> Solution:
    found, peak = _climb(block, start, _EXACT_GAIN * block.counts.sum())
    if found.converged:
        return Solution(peak)
    return Solution(found.weights, "the l1 problem of a summed rate did not converge")


def _climb(block: SumBlock, weights: np.ndarray, tolerance: float) -> tuple[Mixture, np.ndarray]:
    """The last point, and the peak of the quadratic model there, which has the exact zeros."""
    design, counts, _ = block
    roots, rates = np.sqrt(counts), design @ weights
    value = counts @ np.log(rates) - weights.sum()
    for _ in range(_MOST_STEPS):
        scaled = design * (roots / rates)[:, None]
        information, gradient = scaled.T @ scaled, roots @ scaled - 1
        peak = _bounded_peak(information, 2 * gradient + 1)
        step = peak - weights
        slope = gradient @ step
        if slope < tolerance:
            return Mixture(weights, float(value), information, True), peak
        change = design @ step
        length = 0.9 / max(-(change / rates).min(), 0.9)  # no rate falls below a tenth
        while True:
            tried = counts @ np.log(rates + length * change) - (weights + length * step).sum()
            if tried >= value + 0.01 * length * slope or length < _SHORTEST_STEP:
                break
            length /= 2
        weights, rates, value = weights + length * step, rates + length * change, tried
    return Mixture(weights, float(value), information, False), peak


def _bounded_peak(information: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The w ≥ 0 that maximises linear @ w − w @ information @ w / 2."""
    scales = np.sqrt(information.diagonal()) + 1e-12
    unit = information / scales / scales[:, None]
    np.fill_diagonal(unit, 1 + _RIDGE)
    root = lapack.dpotrf(unit)[0]
    target = lapack.dtrtrs(root, linear / scales, trans=1)[0]
    return np.asarray(nnls(root, target, maxiter=30 * len(root))[0] / scales)

"""Proximal Newton: coordinate descent on each quadratic model, then a line search.

References
----------
Lee, Sun and Saunders (2014), Proximal Newton-type methods for minimizing composite functions.
"""

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.solvers.block import Block, Solution, evaluate, kkt_violation, l1_norm, objective
from pgmpy_ctbn.solvers.cholesky import solve_in_place

_TARGET_VIOLATION = 1e-12  # near rounding, so that every solver gives the same zeros
_ACCEPTED_VIOLATION = 1e-8  # where rounding stops it short of that
_ACCEPTED_GAP = 1e-6  # in the loss: what an interior-point solver reaches
_MAX_STEPS = 200  # it needs about ten, so this only ends a failure
_MAX_SWEEPS = 1000  # likewise, of coordinate descent
_SWEEPS_PER_LEAP = 10  # a leap costs about as much as these
_DAMPING = 0.01  # bounds the steps where the loss is flat, and fades near the optimum
_LONGEST_STEP = 4.0  # the quadratic model of an exponential is useless further away


def solve(blocks: list[Block]) -> list[Solution]:
    return [_minimise(block, block.start) for block in blocks]


def polish(block: Block, rough: np.ndarray) -> tuple[Solution, bool]:
    """Give another solver's answer its exact zeros and last digits, and say if it was accurate.

    A coefficient becomes 0 where the KKT conditions say so, however small the others are.
    """
    solution = _minimise(block, rough)
    return solution, objective(block, rough) - objective(block, solution.coef) <= _ACCEPTED_GAP


def _minimise(block: Block, start: np.ndarray) -> Solution:
    coef = start.copy()
    violation = _iterate(
        block.design, block.counts, block.exposure, block.penalties, coef, _MAX_STEPS
    )
    if violation <= _ACCEPTED_VIOLATION:
        return Solution(coef)
    return Solution(coef, f"the solver stopped {violation:.1e} short of the optimality conditions")


@compiled
def _iterate(
    design: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    penalties: np.ndarray,
    coef: np.ndarray,
    most_steps: int,
) -> float:
    violation = np.inf
    for _ in range(most_steps):
        violation, moved = _step(design, counts, exposure, penalties, coef)
        if not moved:
            break
    return violation


@compiled
def _step(
    design: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    penalties: np.ndarray,
    coef: np.ndarray,
) -> tuple[float, bool]:
    """Improve `coef` in place. Return its violation before the step, and whether it moved."""
    n_rows, n_features = design.shape
    loss, _, shares = evaluate(design, counts, exposure, coef)
    means, gradient = np.zeros(n_features), np.zeros(n_features)
    for row in range(n_rows):
        for j in range(n_features):
            means[j] += shares[row] * design[row, j]
            gradient[j] += (shares[row] - counts[row]) * design[row, j]
    violation = kkt_violation(gradient, coef, penalties)
    if violation <= _TARGET_VIOLATION:
        return violation, False

    centred = np.empty((n_rows, n_features))
    for row in range(n_rows):
        weight = np.sqrt(shares[row])
        for j in range(n_features):
            centred[row, j] = weight * (design[row, j] - means[j])
    hessian = np.dot(centred.T, centred)
    for j in range(n_features):
        hessian[j, j] += _DAMPING * violation
    goal = _descend(hessian, gradient, coef, penalties, violation)

    before = loss + l1_norm(coef, penalties)
    promised, length = l1_norm(goal, penalties) - l1_norm(coef, penalties), 1.0
    for j in range(n_features):
        promised += gradient[j] * (goal[j] - coef[j])
        length = min(length, _LONGEST_STEP / max(abs(goal[j] - coef[j]), _LONGEST_STEP))
    trial = np.empty(n_features)
    for _ in range(40):
        for j in range(n_features):
            trial[j] = (1 - length) * coef[j] + length * goal[j]
        after = evaluate(design, counts, exposure, trial)[0] + l1_norm(trial, penalties)
        if after <= before + 1e-4 * length * promised + 1e-13:  # the slack is rounding error
            for j in range(n_features):
                coef[j] = trial[j]
            return violation, True
        length /= 2
    return violation, False


@compiled
def _descend(
    hessian: np.ndarray,
    gradient: np.ndarray,
    coef: np.ndarray,
    penalties: np.ndarray,
    violation: float,
) -> np.ndarray:
    """Minimise the penalised quadratic model, the more exactly the nearer the optimum is."""
    goal, slope = coef.copy(), gradient.copy()
    tolerance = max(violation * min(violation, 1e-2), _TARGET_VIOLATION / 10)
    for sweep in range(1, _MAX_SWEEPS):
        while sweep % _SWEEPS_PER_LEAP == 0 and _leap(hessian, slope, goal, penalties):
            pass
        for j in range(len(goal)):
            curvature = hessian[j, j]
            pull = curvature * goal[j] - slope[j]
            excess = abs(pull) - penalties[j]
            # An excess within rounding is a tie, which goes to the exact zero.
            new = np.sign(pull) * excess / curvature if excess > _TARGET_VIOLATION / 10 else 0.0
            if new != goal[j]:
                for k in range(len(goal)):
                    slope[k] += hessian[j, k] * (new - goal[j])
                goal[j] = new
        if kkt_violation(slope, goal, penalties) <= tolerance:
            break
    return goal


@compiled
def _leap(hessian: np.ndarray, slope: np.ndarray, goal: np.ndarray, penalties: np.ndarray) -> bool:
    """Move all non-zero coefficients at once. Return True if one stopped them by reaching 0.

    One coefficient at a time crawls where features are nearly collinear, as in short data.
    """
    active = np.flatnonzero(goal)
    matrix, step = np.empty((len(active), len(active))), np.empty(len(active))
    for a, j in enumerate(active):
        step[a] = -slope[j] - penalties[j] * np.sign(goal[j])
        for b, k in enumerate(active):
            matrix[a, b] = hessian[j, k]
    if not np.isfinite(solve_in_place(matrix, step)):
        return False
    length, blocker = 1.0, -1
    for a, j in enumerate(active):
        if (goal[j] + length * step[a]) * goal[j] < 0:
            length, blocker = -goal[j] / step[a], a
    for a, j in enumerate(active):
        goal[j] = 0.0 if a == blocker else goal[j] + length * step[a]
        for other in range(len(goal)):
            slope[other] += hessian[j, other] * length * step[a]
    return blocker >= 0

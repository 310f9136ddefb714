"""The paper's solver: FISTA with backtracking, here with restarts and rescaled features.

References
----------
Beck and Teboulle (2009), A fast iterative shrinkage-thresholding algorithm for linear inverse
problems. O'Donoghue and Candès (2015), Adaptive restart for accelerated gradient schemes.
"""

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.solvers.block import Block, Solution, evaluate, kkt_violation
from pgmpy_ctbn.solvers.newton import polish

_TARGET_VIOLATION = 1e-8  # from which one Newton step gives the last digits
_MAX_ROUNDS = 100  # after which Newton's method takes over
_STEPS_PER_ROUND = 200  # compiled code cannot be interrupted, so it returns this often


def solve(blocks: list[Block]) -> list[Solution]:
    solutions = []
    for block in blocks:
        solution, accurate = polish(block, minimise(block))
        trouble = "FISTA did not converge, so Newton's method finished the fit"
        solutions.append(
            solution if accurate or solution.trouble else Solution(solution[0], trouble)
        )
    return solutions


def minimise(block: Block) -> np.ndarray:
    coef = block.start.copy()
    for _ in range(_MAX_ROUNDS):
        # Rare dummies curve the loss far less than common ones, and need longer steps.
        means = evaluate(*block[:3], coef)[2] @ block.design
        scales = np.maximum(means * (1 - means), 1e-9)
        if _iterate(*block[:4], scales, coef) <= _TARGET_VIOLATION:
            break
    return coef


@compiled
def _iterate(
    design: np.ndarray,
    counts: np.ndarray,
    exposure: np.ndarray,
    penalties: np.ndarray,
    scales: np.ndarray,
    coef: np.ndarray,
) -> float:
    """Take accelerated steps on `coef` in place, and return its last known violation."""
    ahead, trial = coef.copy(), coef.copy()
    momentum = lipschitz = 1.0
    violation = np.inf
    for _ in range(_STEPS_PER_ROUND):
        loss, _intercept, shares = evaluate(design, counts, exposure, ahead)
        gradient = np.dot(shares - counts, design)
        violation = kkt_violation(gradient, ahead, penalties)
        if violation <= _TARGET_VIOLATION:
            for j in range(len(coef)):
                coef[j] = ahead[j]
            break
        lipschitz *= 0.9
        for _backtrack in range(100):
            bound = loss + 1e-15
            for j in range(len(coef)):
                curvature = lipschitz * scales[j]
                pull = curvature * ahead[j] - gradient[j]
                trial[j] = np.sign(pull) * max(abs(pull) - penalties[j], 0.0) / curvature
                move = trial[j] - ahead[j]
                bound += move * (gradient[j] + curvature * move / 2)
            if evaluate(design, counts, exposure, trial)[0] <= bound:
                break
            lipschitz *= 2
        uphill = 0.0
        for j in range(len(coef)):
            uphill += scales[j] * (ahead[j] - trial[j]) * (trial[j] - coef[j])
        previous = 1.0 if uphill > 0 else momentum
        momentum = (1 + np.sqrt(1 + 4 * previous**2)) / 2
        for j in range(len(coef)):
            ahead[j] = trial[j] + (previous - 1) / momentum * (trial[j] - coef[j])
            coef[j] = trial[j]
    return violation

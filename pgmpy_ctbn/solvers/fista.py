"""The paper's solver: FISTA with backtracking, here with restarts and rescaled features.

References
----------
Beck and Teboulle (2009), A fast iterative shrinkage-thresholding algorithm for linear inverse
problems. O'Donoghue and Candès (2015), Adaptive restart for accelerated gradient schemes.
"""

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.solvers import mixture
from pgmpy_ctbn.solvers.block import Block, Solution, evaluate, kkt_violation
from pgmpy_ctbn.solvers.mixture import SumBlock
from pgmpy_ctbn.solvers.newton import polish

_TARGET_VIOLATION = 1e-8  # from which one Newton step gives the last digits
_TARGET_GAIN = 1e-11  # for each event, of a step on a sum; likewise
_MAX_ROUNDS = 100  # after which Newton's method takes over
_STEPS_PER_ROUND = 200  # compiled code cannot be interrupted, so it returns this often


def solve(blocks: list[Block]) -> list[Solution]:
    return [_judged(*polish(block, minimise(block))) for block in blocks]


def solve_sums(blocks: list[SumBlock]) -> list[Solution]:
    return [_judged(*mixture.polish(block, _minimise_sum(block))) for block in blocks]


def _judged(polished: Solution, was_accurate: bool) -> Solution:
    if was_accurate or polished.trouble:
        return polished
    return Solution(polished.coef, "FISTA did not converge, so Newton's method finished the fit")


def _minimise_sum(block: SumBlock) -> np.ndarray:
    """Under w ≥ 0 the l1 norm is linear, so the proximal step only clips."""
    design, counts, _ = block
    weights = mixture.warmed_up(block)
    ahead, momentum, lipschitz = weights, 1.0, 1.0
    for _ in range(_MAX_ROUNDS * _STEPS_PER_ROUND):
        rates = design @ ahead
        gradient, scales = 1 - counts / rates @ design, counts / rates**2 @ design**2 + 1e-300
        lipschitz *= 0.9
        while True:
            trial = (ahead - gradient / (lipschitz * scales)).clip(0)
            move = trial - ahead
            changes = design @ move / rates
            # How far the loss rises above its tangent, which the quadratic bound must cover.
            is_safe = changes.min() > -0.9
            if (
                is_safe
                and counts @ (changes - np.log1p(changes))
                <= lipschitz * scales @ move**2 / 2 + 1e-15
            ):
                break
            lipschitz *= 2
        if lipschitz**2 * scales @ move**2 <= _TARGET_GAIN * counts.sum():
            return np.asarray(trial)
        previous = 1.0 if scales * move @ (trial - weights) < 0 else momentum
        momentum = (1 + np.sqrt(1 + 4 * previous**2)) / 2
        ahead, weights = trial + (previous - 1) / momentum * (trial - weights), trial
        if (design @ ahead < design @ weights / 2).any():  # it would overshoot a rate of 0
            ahead, momentum = weights, 1.0
    return weights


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

"""Follow l1 paths on working sets, and check the KKT conditions on all features.

Each path is a generator. In turn it yields a `Block` that it needs solved, and the fitted jumps
that it needs summed for the gradient. Paths advance side by side, so a solver gets many blocks at
once, and one pass over the log gives all gradients.

References
----------
Tibshirani et al. (2012), Strong rules for discarding predictors in lasso-type problems.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.solvers.block import Block, Solver, evaluate
from pgmpy_ctbn.solvers.problem import Transition, feature_sums

# Stands in for no penalty. It keeps a coefficient finite where the data would send it to ±∞.
LEAST_PENALTY = 1e-9
_KKT_TOLERANCE = 1e-10  # above the rounding of a gradient summed over the log
_FEWEST_ADDED = 8  # at a time, as each round costs a pass over the log


class Point(NamedTuple):
    alpha: float
    features: np.ndarray  # those with non-zero coefficients
    coef: np.ndarray
    intercept: float
    loss: float  # the paper's ℓ


@dataclass
class LassoPath:
    transition: Transition
    alphas: Sequence[float] | np.ndarray
    points: list[Point] = field(default_factory=list)
    troubles: set[str] = field(default_factory=set)
    expected: np.ndarray = field(init=False)  # each feature's share of the jumps at the last point

    def __post_init__(self) -> None:
        self.expected = self.transition.expected_at_zero


def follow_paths(
    paths: list[LassoPath], solve: Solver, is_finished: Callable[[LassoPath], bool]
) -> None:
    """Fill in each path's points, up to its last λ or until `is_finished` says so."""
    walks = [(path, _walk(path, is_finished)) for path in paths]
    answers: Sequence[Any] = [None] * len(walks)
    while True:
        asked = [(pair, _send(pair[1], answer)) for pair, answer in zip(walks, answers)]
        walks = [pair for pair, block in asked if block is not None]
        if not walks:
            return
        solutions = solve([block for _, block in asked if block is not None])
        measures = [walk.send(solution) for (_, walk), solution in zip(walks, solutions)]
        answers = feature_sums([path.transition.features for path, _ in walks], measures)


def _send(walk: Generator[Any, Any, None], answer: Any) -> Any:
    try:
        return walk.send(answer)
    except StopIteration:
        return None


def _walk(path: LassoPath, is_finished: Callable[[LassoPath], bool]) -> Generator[Any, Any, None]:
    transition = path.transition
    unpenalised, observed = transition.features.unpenalised, transition.observed
    coef, working = np.zeros(len(unpenalised)), np.zeros(len(unpenalised), dtype=bool)
    merged, previous = transition.empty, transition.alpha_max
    for alpha in path.alphas:
        level = max(alpha / transition.alpha_unit, LEAST_PENALTY)
        # The strong rule, but on a coarse grid it would let every feature in.
        bar = min(level, max(2 * level - previous / transition.alpha_unit, 0.95 * level))
        is_new, order = _revise(working, True, coef, unpenalised, path.expected, observed, bar)
        while True:
            if is_new:
                merged = transition.merge(order)
            features, design, counts, exposure, _ = merged
            solved, block_loss, block_intercept = coef[features], 0.0, 0.0
            if len(features):
                penalties = np.where(unpenalised[features], LEAST_PENALTY, level)
                solved, trouble = yield Block(design, counts, exposure, penalties, solved)
                if trouble:
                    path.troubles.add(trouble)
                coef[:], coef[features] = 0.0, solved
                block_loss, block_intercept, shares = evaluate(design, counts, exposure, solved)
                path.expected = yield transition.fitted(merged, shares)
            is_new, order = _revise(
                working, False, coef, unpenalised, path.expected, observed, level
            )
            if not is_new:
                break
        active = coef.nonzero()[0]
        intercept, loss = transition.intercept(block_intercept), transition.loss(block_loss)
        path.points.append(Point(float(alpha), active, coef[active], intercept, loss))
        if is_finished(path):
            return
        previous = alpha


@compiled
def _revise(
    working: np.ndarray,
    afresh: bool,
    coef: np.ndarray,
    unpenalised: np.ndarray,
    expected: np.ndarray,
    observed: np.ndarray,
    bar: float,
) -> tuple[bool, np.ndarray]:
    """Add the features whose gradient exceeds `bar`, at most doubling the working set.

    `afresh` first drops those at 0. Return whether the set changed, and the set, unpenalised first.
    """
    wanted, excess = working.copy(), np.zeros(len(working))
    size = n_violators = 0
    for j in range(len(working)):
        wanted[j] = (unpenalised[j] or coef[j] != 0) if afresh else working[j]
        gradient = abs(expected[j] - observed[j])
        if wanted[j]:
            size += 1
        elif gradient > bar + _KKT_TOLERANCE:
            excess[j] = np.rint(gradient * 1e11)  # so that order, not noise, decides between twins
            n_violators += 1
    n_added = min(n_violators, max(_FEWEST_ADDED, size))
    for _ in range(n_added):
        largest = 0
        for j in range(len(working)):
            largest = j if excess[j] > excess[largest] else largest
        wanted[largest], excess[largest] = True, 0.0
    order, size, is_new = np.empty(size + n_added, np.int64), 0, False
    for is_free in (True, False):
        for j in range(len(working)):
            if wanted[j] and unpenalised[j] == is_free:
                order[size] = j
                size += 1
    for j in range(len(working)):
        is_new, working[j] = is_new or wanted[j] != working[j], wanted[j]
    return is_new, order

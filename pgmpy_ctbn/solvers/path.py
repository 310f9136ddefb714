"""Follow l1 paths on working sets, and check the KKT conditions on all features.

Each path is a generator that yields the next `Block` it needs solved. Paths advance side by side,
so a solver always gets many blocks at once.

References
----------
Tibshirani et al. (2012), Strong rules for discarding predictors in lasso-type problems.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.solvers.block import Block, Solution, Solver, evaluate
from pgmpy_ctbn.solvers.problem import Transition

# Stands in for no penalty. It keeps a coefficient finite where the data would send it to ±∞.
LEAST_PENALTY = 1e-9
_KKT_TOLERANCE = 1e-10
_FEWEST_ADDED = 8


class Point(NamedTuple):
    alpha: float
    features: np.ndarray  # those with non-zero coefficients
    coef: np.ndarray
    intercept: float
    loss: float  # the paper's ℓ


@dataclass
class Path:
    transition: Transition
    alphas: Sequence[float] | np.ndarray
    points: list[Point] = field(default_factory=list)
    troubles: set[str] = field(default_factory=set)
    expected: np.ndarray = field(init=False)  # `Transition.expected` at the last point

    def __post_init__(self) -> None:
        self.expected = self.transition.expected_at_zero


def follow_paths(paths: list[Path], solve: Solver, is_finished: Callable[[Path], bool]) -> None:
    """Fill in each path's points, up to its last λ or until `is_finished` says so."""
    walks = [_walk(path, is_finished) for path in paths]
    solutions: Sequence[Solution | None] = [None] * len(walks)
    while walks:
        waiting, blocks = [], []
        for walk, solution in zip(walks, solutions):
            try:
                blocks.append(next(walk) if solution is None else walk.send(solution))
            except StopIteration:
                continue
            waiting.append(walk)
        walks, solutions = waiting, solve(blocks)


def _walk(path: Path, is_finished: Callable[[Path], bool]) -> Generator[Block, Solution, None]:
    transition = path.transition
    unpenalised = transition.features.unpenalised
    coef = np.zeros(len(unpenalised))
    working = np.zeros(len(coef), dtype=bool)
    merged, previous = transition.empty, transition.alpha_max
    for alpha in path.alphas:
        level = max(alpha / transition.alpha_unit, LEAST_PENALTY)
        penalties = np.where(unpenalised, LEAST_PENALTY, level)
        # The strong rule, but on a coarse grid it would let every feature in.
        strong = min(level, max(2 * level - previous / transition.alpha_unit, 0.95 * level))
        wanted = _with_largest(unpenalised | (coef != 0), path, strong)
        while True:
            if not np.array_equal(wanted, working):
                working = wanted
                order = np.flatnonzero(working)
                merged = transition.merge(order[np.argsort(penalties[order], kind="stable")])
            solved = coef[merged.features]
            if len(solved):
                solved, trouble = yield Block(*merged[1:4], penalties[merged.features], solved)
                path.troubles |= {trouble} - {""}
            coef[:], coef[merged.features] = 0.0, solved
            block_loss, block_intercept, shares = evaluate(*merged[1:4], solved)
            if len(solved):
                path.expected = transition.expected(merged, shares)
            wanted = _with_largest(working, path, level)
            if np.array_equal(wanted, working):
                break
        active = np.flatnonzero(coef)
        intercept, loss = transition.intercept(block_intercept), transition.loss(block_loss)
        path.points.append(Point(float(alpha), active, coef[active], intercept, loss))
        if is_finished(path):
            return
        previous = alpha


def _with_largest(working: np.ndarray, path: Path, level: float) -> np.ndarray:
    """Add the features whose gradient exceeds `level`, at most doubling the working set."""
    gradient = abs(path.expected - path.transition.observed)
    violators = np.flatnonzero((gradient > level + _KKT_TOLERANCE) & ~working)
    room = max(_FEWEST_ADDED, int(working.sum()))
    if len(violators) > room:
        violators = violators[np.argsort(-gradient[violators].round(11), kind="stable")[:room]]
    grown = working.copy()
    grown[violators] = True
    return grown

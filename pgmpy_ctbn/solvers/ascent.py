"""Climb a smooth function whose curvature is only known roughly, such as a log posterior.

Far from the top it takes Newton's steps on the rough curvature, and near it BFGS updates correct
that.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

MAX_ITERATIONS = 300  # a fit that takes more is running off to a boundary
LONGEST_STEP = 2.0  # in a log rate: the quadratic model of an exponential is useless further away
_NEAR_THE_TOP = 2.0  # a step that gains less is within the quadratic region


class Evaluated(Protocol):
    @property
    def theta(self) -> np.ndarray: ...
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> np.ndarray: ...


Visited = TypeVar("Visited", bound=Evaluated)


def ascend(
    evaluate: Callable[[np.ndarray], Visited],
    curvature_at: Callable[[Visited], np.ndarray],
    start: np.ndarray,
    tolerance: float,
) -> tuple[Visited, bool]:
    """The top, and whether it was reached: less than `tolerance` is left to gain."""
    point = evaluate(start)
    if not np.isfinite(point.value):
        return point, False
    curvature, is_fresh = curvature_at(point), True
    for _ in range(MAX_ITERATIONS):
        step = _bounded_step(curvature, point.gradient)
        if (promised := point.gradient @ step / 2) < tolerance:
            return point, True
        if (better := _line_search(evaluate, point, step)) is None:
            if is_fresh:
                return point, promised < max(tolerance, 1e-4)  # rounding hides such gains
            curvature, is_fresh = curvature_at(point), True
            continue
        is_fresh = better.value - point.value > _NEAR_THE_TOP
        moved, turned = better.theta - point.theta, point.gradient - better.gradient
        curvature = curvature_at(better) if is_fresh else _bfgs_update(curvature, moved, turned)
        point = better
    return point, False


def _line_search(
    evaluate: Callable[[np.ndarray], Visited], point: Visited, step: np.ndarray
) -> Visited | None:
    """Armijo's rule. A step that fails goes back to the top of the parabola through both values."""
    for _ in range(12):
        trial, slope = evaluate(point.theta + step), point.gradient @ step
        if trial.value > point.value + 1e-4 * slope:
            return trial
        step = step * np.clip(slope / (2 * (slope + point.value - trial.value)), 0.1, 0.5)
    return None


def _bounded_step(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """(curvature + damping)⁻¹ gradient, with the least damping that moves no parameter far."""
    sizes, directions = np.linalg.eigh(curvature)
    slopes, damping = gradient @ directions, 1e-9
    while True:
        step = directions @ (slopes / (np.maximum(sizes, 0) + damping))
        if not abs(step).max(initial=0) > LONGEST_STEP:
            return np.asarray(step)
        damping *= 3


def _bfgs_update(curvature: np.ndarray, moved: np.ndarray, turned: np.ndarray) -> np.ndarray:
    """With Powell's damping, to keep the matrix positive."""
    expected = curvature @ moved
    if (bend := moved @ expected) <= 0:
        return curvature
    if moved @ turned < 0.2 * bend:
        share = 0.8 * bend / (bend - moved @ turned)
        turned = share * turned + (1 - share) * expected
    change = np.outer(turned, turned) / (moved @ turned) - np.outer(expected, expected) / bend
    return np.asarray(curvature + change)

"""Maximise the likelihood of snapshots times a prior, over a model that is linear in coordinates.

An E-step gives the gradient, and the squares of its parts estimate the curvature (Berndt, Hall,
Hall and Hausman, 1974). Near the top, BFGS updates correct that estimate.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.snapshots.likelihood import Evaluation, Likelihood

MAX_ITERATIONS = 300
_LONGEST_STEP = 2.0  # the quadratic model of an exponential is useless further away
_NEAR = 2.0  # in log-likelihood


class Block(NamedTuple):
    """Parameters that add design @ θ to some coordinates, under independent normal priors."""

    rows: np.ndarray
    design: np.ndarray
    precision: np.ndarray

    @classmethod
    def of_nuisance(cls, likelihood: Likelihood, error_precision: float) -> list["Block"]:
        *_, error_rows, start_rows = likelihood.split(np.arange(len(likelihood.origin)))
        errors, start = likelihood.errors.design, likelihood.first_states
        return [
            cls(error_rows, errors, np.full(errors.shape[1], error_precision)),
            cls(start_rows, start.design, start.precision),
        ]


class Point(NamedTuple):
    theta: np.ndarray
    coordinates: np.ndarray
    evaluation: Evaluation
    value: float  # with the log prior
    gradient: np.ndarray


class Posterior:
    def __init__(
        self,
        likelihood: Likelihood,
        blocks: Sequence[Block],
        gamma: tuple[float, np.ndarray] | None = None,
    ) -> None:
        """`gamma` is a prior on the first exp(θ): imaginary jumps, and how many are due at 0."""
        self.likelihood, self._gamma = likelihood, gamma or (0.0, np.empty(0))
        self.bounds = np.cumsum([0, *(len(block.precision) for block in blocks)])
        self.precision = np.concatenate([block.precision for block in blocks])
        self.design = np.zeros((len(likelihood.origin), self.bounds[-1]))
        for block, first, end in zip(blocks, self.bounds, self.bounds[1:]):
            self.design[block.rows, first:end] = block.design

    def __call__(self, theta: np.ndarray) -> Point:
        coordinates = self.likelihood.origin + self.design @ theta
        evaluation, (jumps, due) = self.likelihood(coordinates), self._gamma
        pull, rates = self.precision * theta, theta[: len(due)]
        value = evaluation.value - pull @ theta / 2 + (jumps * rates - due * np.exp(rates)).sum()
        gradient = evaluation.gradient @ self.design - pull
        gradient[: len(due)] += jumps - due * np.exp(rates)
        return Point(theta, coordinates, evaluation, float(value), gradient)

    def curvature(self, point: Point) -> np.ndarray:
        """Positive, and about minus the Hessian. Jumps that fail to come leave no squares."""
        scores, (_, due) = point.evaluation.scores @ self.design, self._gamma
        diagonal = self.precision + np.maximum(-point.evaluation.gradient @ self.design, 0)
        diagonal[: len(due)] += due * np.exp(point.theta[: len(due)])
        return np.asarray(scores.T @ scores + np.diag(diagonal))

    def observed_information(self, point: Point, kept: np.ndarray) -> np.ndarray:
        """Minus the Hessian in some parameters, by central differences of the exact gradient."""
        steps = 1e-4 * np.eye(len(point.theta))[kept]
        rows = [
            self(point.theta - own).gradient - self(point.theta + own).gradient for own in steps
        ]
        matrix = np.reshape(rows, steps.shape)[:, kept] / 2e-4
        return np.asarray(matrix + matrix.T) / 2

    def maximise(
        self, start: np.ndarray, tolerance: float, tick: Callable[[], object] = lambda: None
    ) -> tuple[Point, bool]:
        """The top, and whether it was reached: less than `tolerance` is left to gain."""
        point = self(start)
        if not np.isfinite(point.value):
            return point, False
        curvature, is_fresh = self.curvature(point), True
        for _ in range(MAX_ITERATIONS):
            tick()
            step = _bounded_step(curvature, point.gradient)
            if (promised := point.gradient @ step / 2) < tolerance:
                return point, True
            if (better := self._line_search(point, step)) is None:
                if is_fresh:
                    return point, promised < max(tolerance, 1e-4)  # rounding hides such gains
                curvature, is_fresh = self.curvature(point), True
                continue
            is_fresh = better.value - point.value > _NEAR
            moved, turned = better.theta - point.theta, point.gradient - better.gradient
            curvature = self.curvature(better) if is_fresh else _update(curvature, moved, turned)
            point = better
        return point, False

    def _line_search(self, point: Point, step: np.ndarray) -> Point | None:
        for _ in range(12):
            trial, slope = self(point.theta + step), point.gradient @ step
            if trial.value > point.value + 1e-4 * slope:
                return trial
            # To the top of the parabola through both values.
            step = step * np.clip(slope / (2 * (slope + point.value - trial.value)), 0.1, 0.5)
        return None


def covariance_from(information: np.ndarray) -> np.ndarray:
    """The inverse, in which a direction without information has a huge variance."""
    sizes, directions = np.linalg.eigh(information)
    return np.asarray(directions / np.maximum(sizes, 1e-8) @ directions.T)


def _bounded_step(curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Newton's step, damped in the flat directions until no parameter moves far."""
    sizes, directions = np.linalg.eigh(curvature)
    slopes, damping = gradient @ directions, 1e-9
    while True:
        step = directions @ (slopes / (np.maximum(sizes, 0) + damping))
        if not abs(step).max(initial=0) > _LONGEST_STEP:
            return np.asarray(step)
        damping *= 3


def _update(curvature: np.ndarray, moved: np.ndarray, turned: np.ndarray) -> np.ndarray:
    """BFGS, with Powell's damping to keep the matrix positive."""
    expected = curvature @ moved
    if (bend := moved @ expected) <= 0:
        return curvature
    if moved @ turned < 0.2 * bend:
        share = 0.8 * bend / (bend - moved @ turned)
        turned = share * turned + (1 - share) * expected
    change = np.outer(turned, turned) / (moved @ turned) - np.outer(expected, expected) / bend
    return np.asarray(curvature + change)

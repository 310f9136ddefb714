"""The likelihood of snapshots times a prior, for a model that is linear in the coordinates.

    log posterior(θ) = log likelihood(origin + design @ θ) − Σ precision θ² / 2

An E-step gives the gradient, and the squares of its parts estimate the curvature (Berndt, Hall,
Hall and Hausman, 1974).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.snapshots.likelihood import Evaluation, Likelihood
from pgmpy_ctbn.solvers.ascent import ascend

Tick = Callable[[], object]  # called at each step of a long fit

_SCORES_PER_PARAMETER = 2  # from here, their squares have full rank with room to spare


class ParameterGroup(NamedTuple):
    """Parameters that add design @ θ to some coordinates, under independent normal priors."""

    rows: np.ndarray
    design: np.ndarray
    precision: np.ndarray


def nuisance_groups(likelihood: Likelihood, error_precision: float) -> list[ParameterGroup]:
    *_, error_rows, start_rows = likelihood.split(np.arange(len(likelihood.origin)))
    errors, start = likelihood.errors.design, likelihood.first_states
    return [
        ParameterGroup(error_rows, errors, np.full(errors.shape[1], error_precision)),
        ParameterGroup(start_rows, start.design, start.precision),
    ]


def joined(groups: Sequence[ParameterGroup], n_coordinates: int) -> tuple[np.ndarray, np.ndarray]:
    """The design (coordinates, parameters) and the precisions of several groups together."""
    precision = np.concatenate([group.precision for group in groups])
    design, first = np.zeros((n_coordinates, len(precision))), 0
    for group in groups:
        design[group.rows, first : first + len(group.precision)] = group.design
        first += len(group.precision)
    return design, precision


class Iterate(NamedTuple):
    theta: np.ndarray
    coordinates: np.ndarray
    evaluation: Evaluation
    value: float  # with the log prior
    gradient: np.ndarray


class Posterior:
    def __init__(
        self,
        likelihood: Likelihood,
        groups: Sequence[ParameterGroup],
        gamma: tuple[float, np.ndarray] | None = None,
    ) -> None:
        """`gamma` is a prior on the first exp(θ): imaginary jumps, and how many are due at 0."""
        self.likelihood, self._gamma = likelihood, gamma or (0.0, np.empty(0))
        self.bounds = np.cumsum([0, *(len(group.precision) for group in groups)])
        self.design, self.precision = joined(groups, len(likelihood.origin))

    def __call__(self, theta: np.ndarray) -> Iterate:
        coordinates = self.likelihood.origin + self.design @ theta
        evaluation, (jumps, due) = self.likelihood(coordinates), self._gamma
        pull, rates = self.precision * theta, theta[: len(due)]
        value = evaluation.value - pull @ theta / 2 + (jumps * rates - due * np.exp(rates)).sum()
        gradient = evaluation.gradient @ self.design - pull
        gradient[: len(due)] += jumps - due * np.exp(rates)
        return Iterate(theta, coordinates, evaluation, float(value), gradient)

    def curvature(self, point: Iterate) -> np.ndarray:
        """Positive, and about minus the Hessian. Jumps that fail to come leave no squares."""
        scores, (_, due) = point.evaluation.scores @ self.design, self._gamma
        diagonal = self.precision + np.maximum(-point.evaluation.gradient @ self.design, 0)
        diagonal[: len(due)] += due * np.exp(point.theta[: len(due)])
        return np.asarray(scores.T @ scores + np.diag(diagonal))

    def _curvature_for_steps(self, point: Iterate) -> np.ndarray:
        """Few scores leave most directions flat, and every step would overshoot.

        The information of whole paths, scaled to that of the scores, then fills those in.
        """
        curvature, (_, _, scores, sums) = self.curvature(point), point.evaluation
        if len(scores) > _SCORES_PER_PARAMETER * len(point.theta):
            return curvature
        n_moves = len(self.likelihood.chain.origins)
        design, due = self.design[:n_moves], sums.due[:n_moves]
        share = min((scores[:, :n_moves] ** 2).sum() / (due.sum() or 1), 1)
        weight = share * len(point.theta) / (len(point.theta) + len(scores))
        return np.asarray(curvature + weight * (design.T * due) @ design)

    def observed_information(self, point: Iterate, kept: np.ndarray) -> np.ndarray:
        """Minus the Hessian in some parameters, by central differences of the exact gradient."""
        steps = 1e-4 * np.eye(len(point.theta))[kept]
        rows = [self(point.theta - h).gradient - self(point.theta + h).gradient for h in steps]
        matrix = np.reshape(rows, steps.shape)[:, kept] / 2e-4
        return np.asarray(matrix + matrix.T) / 2

    def maximise(
        self, start: np.ndarray, tolerance: float, tick: Tick = lambda: None
    ) -> tuple[Iterate, bool]:
        def evaluate(theta: np.ndarray) -> Iterate:
            tick()
            return self(theta)

        top, converged = ascend(evaluate, self._curvature_for_steps, start, tolerance)
        if top.value == -np.inf and start.any():  # the guess was absurd
            return ascend(evaluate, self._curvature_for_steps, 0 * start, tolerance)
        return top, converged


def covariance_from(information: np.ndarray) -> np.ndarray:
    """The inverse, in which a direction without information has a huge variance."""
    sizes, directions = np.linalg.eigh(information)
    return np.asarray(directions / np.maximum(sizes, 1e-8) @ directions.T)

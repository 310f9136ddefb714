"""A node's fit straight from points of its l1 paths, and the rule for a fixed λ."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pgmpy_ctbn.estimators.task import Coefficient, Effect, NodeFit, Rule, Task, record_path
from pgmpy_ctbn.solvers.block import evaluate
from pgmpy_ctbn.solvers.path import LassoPath, Point
from pgmpy_ctbn.solvers.problem import Features, Transition


@dataclass(frozen=True)
class FixedAlpha(Rule):
    """One exact l1 fit, with no selection."""

    alpha: float

    def alphas(self, transition: Transition) -> np.ndarray:
        return np.array([self.alpha])

    def is_finished(self, path: LassoPath) -> bool:
        return True

    def choose(self, task: Task, node: int, features: Features, paths: list[LassoPath]) -> NodeFit:
        return fit_from_points(task, node, paths, [0] * len(paths), [0.0] * len(paths))


class Support:
    """A transition's data on the non-zero features of one point."""

    def __init__(self, transition: Transition, point: Point) -> None:
        self.transition = transition
        self.merged = transition.merge(point.features)
        self.coef = point.coef[point.features.searchsorted(self.merged.features)]
        self.conditions = list(map(transition.features.condition, self.merged.features))
        self.unpenalised = transition.features.unpenalised[self.merged.features]

    def thresholded(self, threshold: float) -> np.ndarray:
        return np.where((abs(self.coef) > threshold) | self.unpenalised, self.coef, 0.0)

    def without(self, parents: set[int]) -> np.ndarray:
        kept = [parents.isdisjoint(dict(condition)) for condition in self.conditions]
        return np.where(kept, self.coef, 0.0)

    def evaluate(self, coef: np.ndarray) -> tuple[float, float, np.ndarray]:
        return evaluate(*self.merged[1:4], coef)

    def log_likelihood_gains(self) -> Iterator[tuple[int, float]]:
        """For each parent, what is lost by zeroing its coefficients and refitting the intercept."""
        loss = self.evaluate(self.coef)[0]
        used = (condition for condition, value in zip(self.conditions, self.coef) if value)
        for parent in {parent for condition in used for parent, _ in condition}:
            reduced = self.evaluate(self.without({parent}))[0]
            yield parent, self.transition.n_jumps * (reduced - loss)

    def effects(self) -> Iterator[Effect]:
        """Each coefficient as a rate ratio, with the error from the likelihood's curvature."""
        used = np.flatnonzero(self.coef)
        design, shares = self.merged.design[:, used], self.evaluate(self.coef)[2]
        centred = design - shares @ design
        information = self.transition.n_jumps * (centred.T * shares) @ centred
        covariance = np.linalg.inv(information + 1e-10 * np.eye(len(used)))
        position = {self.conditions[feature]: i for i, feature in enumerate(used)}
        for condition, column in position.items():
            for factor in condition:
                parts = list({column, position.get((factor,), column)})  # with the main effect
                yield Effect(
                    self.transition.source,
                    self.transition.target,
                    *factor,
                    tuple(other for other in condition if other != factor),
                    float(self.coef[used[parts]].sum()),
                    float(np.sqrt(abs(covariance[np.ix_(parts, parts)].sum()))),
                )


def fit_from_points(
    task: Task, node: int, paths: list[LassoPath], chosen: list[int], thresholds: list[float]
) -> NodeFit:
    """Threshold the chosen points, and keep the best `max_indegree` parents."""
    supports = [Support(path.transition, path.points[i]) for path, i in zip(paths, chosen)]
    for support, threshold in zip(supports, thresholds):
        support.coef = support.thresholded(max(threshold, task.threshold))
    required = sorted(task.constraints.required_for(node))
    gains = _gains(supports, required)
    if len(gains) > task.max_indegree:
        ranked = sorted(gains, key=lambda parent: (parent not in required, -gains[parent]))
        for support in supports:
            support.coef = support.without(set(ranked[task.max_indegree :]))
        gains = _gains(supports, required)

    fit = NodeFit(np.full((task.log.space.cards[node],) * 2, -np.inf), gains, [], [])
    for support, path, position in zip(supports, paths, chosen):
        transition = support.transition
        jump = transition.source, transition.target
        fit.intercept[jump] = transition.intercept(support.evaluate(support.coef)[1])
        named = zip(support.conditions, support.coef.tolist())
        fit.coefficients += [Coefficient(*jump, name, value) for name, value in named if value]
        fit.effects += support.effects()
        fit.path += record_path(path, position)
    return fit


def _gains(supports: list[Support], required: list[int]) -> dict[int, float]:
    gains = defaultdict(float, dict.fromkeys(required, 0.0))
    for support in supports:
        for parent, gain in support.log_likelihood_gains():
            gains[parent] += gain
    return dict(sorted(gains.items()))

"""The paper's rule (its section 4.1): λ by BIC, then a threshold by GIC, for each transition."""

import numpy as np

from pgmpy_ctbn.estimators.selection.l1_fit import Support, fit_from_points
from pgmpy_ctbn.estimators.task import NodeFit, Rule, Task, bic
from pgmpy_ctbn.solvers.path import LassoPath
from pgmpy_ctbn.solvers.problem import Features, Transition

_N_ALPHAS = 100  # as in the paper
_SMALLEST_RATIO = 0.01  # which the paper does not give
_PATIENCE = 10  # a path ends once its BIC is worse than the best by this many coefficients


class BicGic(Rule):
    def alphas(self, transition: Transition) -> np.ndarray:
        if transition.alpha_max == 0:
            return np.zeros(1)
        return transition.alpha_max * np.geomspace(1, _SMALLEST_RATIO, _N_ALPHAS)

    def is_finished(self, path: LassoPath) -> bool:
        criteria = _criteria(path)
        margin = _PATIENCE * np.log(max(path.transition.n_jumps, 2))
        return bool(criteria[-1] > criteria.min() + margin)

    def choose(self, task: Task, node: int, features: Features, paths: list[LassoPath]) -> NodeFit:
        cards = task.log.space.cards
        # The paper's 2d(d − 1), for any numbers of states.
        n_coefficients = cards * (cards - 1) @ ((cards - 1).sum() - (cards - 1))
        chosen = [int(_criteria(path).argmin()) for path in paths]
        thresholds = [
            _gic_threshold(Support(path.transition, path.points[i]), np.log(max(n_coefficients, 1)))
            for path, i in zip(paths, chosen)
        ]
        return fit_from_points(task, node, paths, chosen, thresholds)


def _criteria(path: LassoPath) -> np.ndarray:
    losses, sizes = np.array([(point.loss, len(point.coef)) for point in path.points]).T
    return np.asarray(bic(path.transition, losses, sizes))


def _gic_threshold(support: Support, penalty: float) -> float:
    """The best δ among those that make a difference: 0 and the coefficients' own sizes."""
    transition, merged = support.transition, support.merged
    intercept = support.evaluate(support.coef)[1]  # as published, it stays the lasso's

    def gic(threshold: float) -> float:
        coef = support.thresholded(threshold)
        log_rates = intercept + merged.design @ coef
        loss = transition.loss(merged.exposure @ np.exp(log_rates) - merged.counts @ log_rates - 1)
        return transition.n_jumps * loss + penalty * np.count_nonzero(coef)

    return min([0.0, *sorted(abs(support.coef).tolist())], key=gic)

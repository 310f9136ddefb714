"""Learn the prices of parents from a first search on snapshots, as the usual learner does."""

import numpy as np

from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.selection.priors import learn_priors
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.snapshots.search import Limits


def repriced(limits: Limits, fits: list[NodeFit]) -> tuple[Limits, list[int]]:
    """The limits with learned prices, and the nodes whose parents these would change."""
    factors = [_log_factors(limits, node, fit) for node, fit in enumerate(fits)]
    n_free = (limits.allowed > limits.required).sum(axis=1)
    # The search has chosen each set's family, so one column serves.
    others = (0, 0), (0, len(Evidence._fields) - 1)
    columns = [np.pad(own[:, None], others, constant_values=-np.inf) for own in factors]
    prices = [own.extended(n).prices for own, n in zip(learn_priors(n_free, columns), n_free)]
    changed = [
        node
        for node, (own, fit) in enumerate(zip(factors, fits))
        if (own - prices[node][: len(own)]).argmax()
        != len(fit.parents) - limits.required[node].sum()
    ]
    return limits._replace(prices=prices), changed


def _log_factors(limits: Limits, node: int, fit: NodeFit) -> np.ndarray:
    """For each number of free parents: without the weakest ones, or with the likeliest other."""
    assert fit.probabilities is not None
    gains = sorted(gain for u, gain in fit.score_gains.items() if not limits.required[node, u])
    scores = -np.cumsum([0.0, *gains])[::-1]
    rivals = np.delete(fit.probabilities * limits.allowed[node], fit.parents)
    if len(fit.parents) < limits.max_indegree and rivals.any():
        best = min(rivals.max(), 0.5)
        scores = np.append(scores, np.log(best / (1 - best)))
    return np.asarray(scores + limits.prices[node][: len(scores)])

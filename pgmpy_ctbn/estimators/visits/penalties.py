"""Learn the penalties of parents from a first search on snapshots, as for exact times."""

import numpy as np

from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.selection.priors import learn_priors
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.estimators.visits.search import Limits


def with_learned_penalties(limits: Limits, fits: list[NodeFit]) -> tuple[Limits, list[int]]:
    """The limits with learned penalties, and the nodes whose parents these would change."""
    factors = [_log_factors(limits, node, fit) for node, fit in enumerate(fits)]
    n_free = (limits.allowed > limits.required).sum(axis=1)
    # The search has chosen each set's family, so one column serves.
    others = (0, 0), (0, len(Evidence._fields) - 1)
    columns = [np.pad(row[:, None], others, constant_values=-np.inf) for row in factors]
    penalties = [
        prior.extended(n).penalties for prior, n in zip(learn_priors(n_free, columns), n_free)
    ]
    best_sizes = [(row - penalties[node][: len(row)]).argmax() for node, row in enumerate(factors)]
    sizes = [len(fit.parents) for fit in fits] - limits.required.sum(axis=1)
    changed = np.flatnonzero(sizes != best_sizes).tolist()
    return limits._replace(penalties=penalties), changed


def _log_factors(limits: Limits, node: int, fit: NodeFit) -> np.ndarray:
    """For each number of free parents: without the weakest ones, or with the likeliest other."""
    assert fit.probabilities is not None
    gains = sorted(gain for u, gain in fit.score_gains.items() if not limits.required[node, u])
    scores = -np.cumsum([0.0, *gains])[::-1]
    rivals = np.delete(fit.probabilities * limits.allowed[node], fit.parents)
    if len(fit.parents) < limits.max_indegree and rivals.any():
        best = min(rivals.max(), 0.5)
        scores = np.append(scores, np.log(best / (1 - best)))
    return np.asarray(scores + limits.penalties[node][: len(scores)])

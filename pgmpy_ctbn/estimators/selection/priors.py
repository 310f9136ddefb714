"""Priors on a node's parents, which the nodes of one network learn from each other.

A node takes one parent after another until it stops, all sets of one size are equally likely, and
the parents act through one of the families of `Evidence`. The chances to go on, and the families'
weights, are estimated from the other nodes (empirical Bayes). So edges come cheaper in a network
that is full of them, and dearer in an empty one.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.evidence import Evidence

# The chance of one more parent, held as if from this many nodes. Chosen on simulated networks.
_GO_ON, _GO_ON_WORTH = 0.6, 15
_FAMILY_WORTH = np.array(Evidence(2, 2, 2, 2, rule=0.25))  # as if seen in this many nodes
_LEAST_PENALTY = 2.0  # log C(p, k) flattens and then falls, which would invite spurious parents
_N_ROUNDS = 6  # of EM on the prior, which has few parameters
_N_FAMILIES = len(Evidence._fields)


class ParentPrior(NamedTuple):
    penalties: Sequence[float]  # of a set of k parents: the log odds against it
    weights: Sequence[float]  # of the families

    def score(self, evidence: Evidence, n_parents: int) -> float:
        """The log posterior odds against no parents."""
        return evidence.average(self.weights) - self.penalties[n_parents]

    def extended(self, n_parents: int) -> "ParentPrior":
        """With penalties up to `n_parents`, each further parent costing as much as the last."""
        last = self.penalties[-1]
        step = max(last - self.penalties[-2:][0], _LEAST_PENALTY)
        more = last + step * np.arange(1, n_parents + 2 - len(self.penalties))
        return self._replace(penalties=[*self.penalties, *more.tolist()])


@cache
def first_prior(n_candidates: int) -> ParentPrior:
    """The prior before anything is known of the other nodes."""
    go_on = np.full((1, n_candidates + 1), _GO_ON)
    return ParentPrior(
        tuple(_penalties(np.array([n_candidates]), go_on)[0].tolist()), _FAMILY_WORTH.tolist()
    )


def learn_priors(n_candidates: np.ndarray, log_factors: Sequence[np.ndarray]) -> list[ParentPrior]:
    """A prior for each node, from the posteriors of all the others.

    A node's `log_factors[k, family]` is the log of its Bayes factors, summed over the sets of k
    parents that its search has tried.
    """
    factors = np.full((len(log_factors), max(map(len, log_factors)), _N_FAMILIES), -np.inf)
    for padded, tried in zip(factors, log_factors):
        padded[: len(tried)] = tried
    # A node says nothing about going on where it has not tried one more parent.
    tried_more = np.arange(factors.shape[1]) < [[len(tried) - 1] for tried in log_factors]

    go_on, weights = np.full(tried_more.shape, _GO_ON), np.tile(_FAMILY_WORTH, (len(factors), 1))
    for _ in range(_N_ROUNDS):
        posteriors = _posteriors(factors, _penalties(n_candidates, go_on), weights)
        sizes = posteriors.sum(axis=2)
        reached = sizes[:, ::-1].cumsum(axis=1)[:, ::-1] * tried_more
        went_on = reached - sizes * tried_more
        go_on = (_GO_ON * _GO_ON_WORTH + _of_others(went_on)) / (_GO_ON_WORTH + _of_others(reached))
        weights = _FAMILY_WORTH + _of_others(posteriors[:, 1:].sum(axis=1))
    return list(map(ParentPrior, _penalties(n_candidates, go_on).tolist(), weights.tolist()))


def _penalties(n_candidates: np.ndarray, go_on: np.ndarray) -> np.ndarray:
    """As [node, k], given the chance `go_on[node, k]` that k parents are not all."""
    k = np.arange(go_on.shape[1] - 1)
    size_odds = (1 - go_on[:, :-1]) / (go_on[:, :-1] * (1 - go_on[:, 1:]))
    more_sets = np.maximum(n_candidates[:, None] - k, 1) / (k + 1)
    steps = np.maximum(np.log(size_odds * more_sets), _LEAST_PENALTY)
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


def _posteriors(log_factors: np.ndarray, penalties: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The probabilities [node, k, family] of each number of parents and each family."""
    shares = np.isfinite(log_factors) * weights[:, None]
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1)
    log_odds = log_factors - penalties[..., None]
    odds = shares * np.exp(log_odds - log_odds.max(axis=(1, 2), keepdims=True))
    return np.asarray(odds / odds.sum(axis=(1, 2), keepdims=True))


def _of_others(counts: np.ndarray) -> np.ndarray:
    """For each node, the sum over the other nodes. Its own data must not count twice."""
    return np.asarray(counts.sum(axis=0) - counts)

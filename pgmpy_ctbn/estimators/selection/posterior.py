"""Each edge's probability, from the parent sets that were weighed, and a graph from these."""

import numpy as np

from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import Likely, Parents


def parent_probabilities(search: ParentSearch, likely: Likely) -> np.ndarray:
    """Where a set was not tried with one more variable, that adds what it adds to the best set."""
    sets, log, prior = search.known(), search.task.log, search.prior
    members = np.zeros((len(sets), len(log.space)), dtype=bool)
    members[[i for i, own in enumerate(sets) for _ in own], [u for own in sets for u in own]] = True
    scores = np.array([search.score(own) for own in sets])
    weights = np.exp(scores - np.logaddexp.reduce(scores))

    numbers, size = dict(zip(sets, range(len(sets)))), len(likely.beside - search.required)
    step = prior.prices[size + 1] - prior.prices[size] if size + 1 < len(prior.prices) else np.inf
    odds, is_open = np.exp(likely.untried - step), ~members
    is_open[members.sum(axis=1) >= search.task.max_indegree] = False
    for own, number in numbers.items():
        for parent in own:
            if (smaller := numbers.get(own - {parent})) is not None:
                is_open[smaller, parent] = False
                if sets[smaller] == likely.beside:
                    odds[parent] = np.exp(min(scores[number] - scores[smaller], 0))
    unseen = odds * (weights @ is_open)
    probabilities = np.minimum((weights @ members + unseen) / (1 + unseen), 1.0)
    probabilities[list(search.required)] = 1.0
    return np.asarray(probabilities)


def within_fdr(
    probabilities: np.ndarray, required: np.ndarray, fdr: float, max_indegree: int
) -> list[Parents]:
    """The most edges whose mean chance of being false is at most `fdr`. Both are [node, parent]."""
    ranks = np.argsort(-probabilities - required, axis=1, kind="stable").argsort(axis=1)
    nodes, parents = np.nonzero((probabilities > 0) & (ranks < max_indegree))
    # Rounding lets the order of the names, not noise, decide between twins.
    order = np.argsort(-probabilities[nodes, parents].round(9), kind="stable")
    errors = np.cumsum(1 - probabilities[nodes, parents][order]) / np.arange(1, len(order) + 1)
    chosen, kept = required.copy(), order[errors <= fdr]
    chosen[nodes[kept], parents[kept]] = True
    return [frozenset(np.flatnonzero(row).tolist()) for row in chosen]

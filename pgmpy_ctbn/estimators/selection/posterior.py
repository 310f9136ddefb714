"""Each edge's probability, from the parent sets that were scored."""

import numpy as np

from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import Likely


def parent_probabilities(search: ParentSearch, likely: Likely) -> np.ndarray:
    """P(u is a parent) = Σ P(set) over the sets that hold u, with P(set) ∝ exp(score).

    Where a set was not tried with one more variable, that adds what it adds to the best set.
    """
    sets, penalties = search.known(), search.prior.penalties
    members = np.zeros((len(sets), len(search.task.log.space)), dtype=bool)
    rows = [row for row, parents in enumerate(sets) for _ in parents]
    members[rows, [parent for parents in sets for parent in parents]] = True
    scores = np.array(list(map(search.score, sets)))
    weights = np.exp(scores - np.logaddexp.reduce(scores))

    row_of, size = dict(zip(sets, range(len(sets)))), len(likely.best - search.required)
    step = penalties[size + 1] - penalties[size] if size + 1 < len(penalties) else np.inf
    odds, is_untried = np.exp(likely.untried - step), ~members
    is_untried[members.sum(axis=1) >= search.task.max_indegree] = False
    for parents, row in row_of.items():
        for parent in parents:
            if (smaller := row_of.get(parents - {parent})) is not None:
                is_untried[smaller, parent] = False
                if sets[smaller] == likely.best:
                    odds[parent] = np.exp(min(scores[row] - scores[smaller], 0))
    unseen = odds * (weights @ is_untried)
    probabilities = np.minimum((weights @ members + unseen) / (1 + unseen), 1.0)
    probabilities[list(search.required)] = 1.0
    return np.asarray(probabilities)

"""A table of rates, expressed as effects of its parents."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pgmpy_ctbn.estimators.task import Coefficient, Effect


def expansion(
    source: int, target: int, parents: list[int], log_rates: np.ndarray
) -> Iterator[Coefficient]:
    """A table as main effects and interactions of every order, in dummy coding."""
    terms = log_rates.copy()
    for axis in range(terms.ndim):
        along = np.moveaxis(terms, axis, 0)
        along[1:] -= along[0]
    terms[abs(terms) < 1e-12] = 0.0  # a rule has few terms, and the others are rounding
    for states in sorted(np.ndindex(terms.shape), key=np.count_nonzero)[1:]:
        condition = tuple((u, state) for u, state in zip(parents, states) if state)
        yield Coefficient(source, target, condition, float(terms[states]))


def table_effects(
    jumps: tuple[np.ndarray, ...],
    parents: list[int],
    cards: np.ndarray,
    log_rates: np.ndarray,
    variances: np.ndarray,
    shown: np.ndarray,
) -> list[Effect]:
    """Each shown cell against the one in which a single parent is in its first state.

    The arrays are (configurations, transitions), and `jumps` has the transitions' two states. With
    several parents there is also the average over the others' states, weighted by precision.
    """
    effects, sizes = list[Effect](), cards.tolist()
    cells = np.arange(len(log_rates)).reshape(sizes)
    sources, targets = jumps[0].tolist(), jumps[1].tolist()
    for axis, parent in enumerate(parents):
        others = [[(u, state) for state in range(k)] for u, k in zip(parents, sizes) if u != parent]
        along = cells.transpose(axis, *(i for i in range(len(sizes)) if i != axis)).reshape(
            sizes[axis], -1
        )
        # The axes become the transition, the parent's state, and the others' configuration.
        logs, spreads = log_rates.T[:, along], variances.T[:, along]
        ratios, spreads = logs[:, 1:] - logs[:, :1], spreads[:, 1:] + spreads[:, :1]
        kept, contexts = shown.T[:, along[1:]], list(product(*others))
        if others:
            total = (1 / spreads).sum(axis=2, keepdims=True)
            is_known = (total > 0) & kept.any(axis=2, keepdims=True)
            total[~is_known] = 1.0
            ratios = np.dstack([(ratios / spreads).sum(axis=2, keepdims=True) / total, ratios])
            spreads, kept = np.dstack([1 / total, spreads]), np.dstack([is_known, kept])
            contexts.insert(0, ())
        columns = *kept.nonzero(), ratios[kept], np.sqrt(spreads[kept])
        effects += [
            Effect(sources[jump], targets[jump], parent, state + 1, contexts[context], ratio, error)
            for jump, state, context, ratio, error in zip(*(column.tolist() for column in columns))
        ]
    return effects

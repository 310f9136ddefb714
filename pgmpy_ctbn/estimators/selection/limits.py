"""Say where the size of a network changes what the default selection can find."""

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import notify, shared
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.estimators.selection.families import MAX_TABLE_CONFIGURATIONS
from pgmpy_ctbn.estimators.selection.pairs import MAX_DUMMIES_FOR_PAIRS
from pgmpy_ctbn.estimators.task import NodeFit


def announce_limits(space: StateSpace, fits: list[NodeFit]) -> None:
    if (n_dummies := (space.cards - 1).sum()) > MAX_DUMMIES_FOR_PAIRS:
        notify(
            shared(
                f"The variables have {n_dummies} dummies. Past {MAX_DUMMIES_FOR_PAIRS}, parents "
                "that act only as a pair are missed.",
                "With so many variables, causes that act only as a pair are missed.",
            )
        )
    crowded = [
        space.variables[node]
        for node, fit in enumerate(fits)
        if _with_one_more(space.cards, node, fit.parents) > MAX_TABLE_CONFIGURATIONS
    ]
    if crowded:
        notify(
            shared(
                f"With one more, the parents of {listing(crowded)} can pass "
                f"{MAX_TABLE_CONFIGURATIONS} configurations. Such sets are scored as additive, so "
                "a further parent that only interacts with the others is missed.",
                f"{listing(crowded)} have so many causes that one which only acts with others is "
                "missed.",
            )
        )


def _with_one_more(cards: np.ndarray, node: int, parents: list[int]) -> float:
    largest_other = np.delete(cards, [node, *parents]).max(initial=1)
    return float(cards[parents].prod(dtype=float) * largest_other)

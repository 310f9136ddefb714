"""Say where the size of a network changes what the default selection can find."""

import logging

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.estimators.selection.families import MAX_TABLE_CONFIGURATIONS
from pgmpy_ctbn.estimators.selection.pairs import MAX_DUMMIES_FOR_PAIRS
from pgmpy_ctbn.estimators.task import NodeFit

logger = logging.getLogger("pgmpy_ctbn")


def announce_limits(space: StateSpace, fits: list[NodeFit]) -> None:
    if (n_dummies := (space.cards - 1).sum()) > MAX_DUMMIES_FOR_PAIRS:
        logger.warning(
            "The variables have %d dummies. Past %d, parents that act only as a pair are missed.",
            n_dummies,
            MAX_DUMMIES_FOR_PAIRS,
        )
    crowded = [
        space.variables[node]
        for node, fit in enumerate(fits)
        if _with_one_more(space.cards, node, fit.parents) > MAX_TABLE_CONFIGURATIONS
    ]
    if crowded:
        logger.warning(
            "With one more, the parents of %s can pass %d configurations. Such sets are scored as "
            "additive, so a further parent that only interacts with the others is missed.",
            listing(crowded),
            MAX_TABLE_CONFIGURATIONS,
        )


def _with_one_more(cards: np.ndarray, node: int, parents: list[int]) -> float:
    largest_other = np.delete(cards, [node, *parents]).max(initial=1)
    return float(cards[parents].prod(dtype=float) * largest_other)

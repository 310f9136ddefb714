"""Small matrices for the designs of fits to snapshots."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pgmpy_ctbn.data.tables import all_configurations


def block_diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """As scipy's, whose checks cost more than a search's own work."""
    matrix = np.zeros((sum(map(len, blocks)), sum(block.shape[1] for block in blocks)))
    row = column = 0
    for block in blocks:
        matrix[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return matrix


@lru_cache
def dummy_design(cards: tuple[int, ...]) -> np.ndarray:
    """A row for each configuration: 1, and then a centred dummy for every state of every parent."""
    states = all_configurations(cards)
    dummies = [np.eye(card)[own] - 1 / card for own, card in zip(states, cards)]
    design = np.hstack([np.ones((states.shape[1], 1)), *dummies])
    design.flags.writeable = False
    return design

"""The distribution of the first state, as arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import all_configurations


class Conditional(NamedTuple):
    node: int
    parents: tuple[int, ...]
    table: np.ndarray  # an axis for the node, then one for each parent


class Start(NamedTuple):
    """A Bayesian network over `space`, parents before their children."""

    space: StateSpace
    conditionals: list[Conditional]

    def sample(
        self, size: int, rng: np.random.Generator, fixed: Mapping[int, int] | None = None
    ) -> np.ndarray:
        """Draw (size, variables) codes. `fixed` nodes are set, as by an intervention."""
        states = np.zeros((len(self.space), size), dtype=np.int16)
        for node, parents, table in self.conditionals:
            if fixed and node in fixed:
                states[node] = fixed[node]
                continue
            cumulative = table.cumsum(axis=0)[(slice(None), *states[list(parents)])]
            draws = rng.random(size) * cumulative[-1]
            states[node] = (draws >= cumulative.reshape(len(table), -1)[:-1]).sum(axis=0)
        return np.ascontiguousarray(states.T)

    def joint(self) -> np.ndarray:
        """The probability of every joint state, the last variable varying fastest."""
        states = all_configurations(self.space.cards.tolist())
        probabilities = np.ones(states.shape[1])
        for node, parents, table in self.conditionals:
            probabilities *= table[tuple(states[[node, *parents]])]
        return probabilities

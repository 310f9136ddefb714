"""The distribution of the first state, as arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.process import Process


class Conditional(NamedTuple):
    node: int
    parents: tuple[int, ...]
    table: np.ndarray  # an axis for the node, then one for each parent


class Start(NamedTuple):
    """A Bayesian network over `space`, parents before their children."""

    space: StateSpace
    conditionals: list[Conditional]

    @classmethod
    def uniform(cls, space: StateSpace) -> "Start":
        return cls(
            space, [Conditional(i, (), np.full(k, 1 / k)) for i, k in enumerate(space.cards)]
        )

    def of(self, nodes: list[int]) -> "Start":
        """The distribution of some nodes, which must include their parents."""
        new = {node: position for position, node in enumerate(nodes)}
        kept = [
            Conditional(new[node], tuple(new[parent] for parent in parents), table)
            for node, parents, table in self.conditionals
            if node in new
        ]
        return Start(StateSpace.from_names(self.space.names(nodes)), kept)

    def held_at(self, fixed: Mapping[int, int]) -> "Start":
        """With some nodes set, as by an intervention."""
        cards = self.space.cards
        held = {node: Conditional(node, (), np.eye(cards[node])[x]) for node, x in fixed.items()}
        return self._replace(conditionals=[held.get(own.node, own) for own in self.conditionals])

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
        return self.probabilities(all_configurations(self.space.cards.tolist()))

    def probabilities(self, states: np.ndarray) -> np.ndarray:
        """The probability of each column of `states`."""
        probabilities = np.ones(states.shape[1])
        for node, parents, table in self.conditionals:
            probabilities *= table[tuple(states[[node, *parents]])]
        return probabilities

    def weights_of(self, node: int, states: np.ndarray, floor: float) -> np.ndarray:
        """For each column of `states`, the weight of each state of `node` given the others."""
        weights = np.ones((states.shape[1], self.space.cards[node]))
        for own, parents, table in self.conditionals:
            if node == own or node in parents:
                others = [other for other in (own, *parents) if other != node]
                axis = (own, *parents).index(node)
                weights *= np.maximum(np.moveaxis(table, axis, -1)[tuple(states[others])], floor)
        return weights


def dependencies(process: Process, start: Start) -> nx.DiGraph:
    """Node positions, with the edges of both the process and its first state."""
    graph = nx.empty_graph(len(process.space), nx.DiGraph)
    graph.add_edges_from((u, node) for node, own in enumerate(process.parents) for u in own)
    graph.add_edges_from((u, own.node) for own in start.conditionals for u in own.parents)
    return graph

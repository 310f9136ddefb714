"""The distribution of the first state, as arrays."""

import logging
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.process import Process

LEAST_CHANCE = 1e-9  # an estimated start rules nothing out, so that evidence may start anywhere
_MOST_CELLS = 2**24  # enough for a margin on as many variables as exact inference takes

_Potential = tuple[tuple[int, ...], np.ndarray]  # some nodes, and a table with an axis for each

logger = logging.getLogger("pgmpy_ctbn")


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

    def of(self, nodes: list[int], most_cells: int = _MOST_CELLS) -> "Start":
        """The margin of some nodes. If that is too large, each keeps only its kept parents."""
        new = {node: position for position, node in enumerate(nodes)}
        kept = [table for table in self.conditionals if table.node in new]
        if not all(parent in new for table in kept for parent in table.parents):
            kept = self._eliminated(new, {}, most_cells) or [self._projected(t, new) for t in kept]
        kept = [Conditional(new[i], tuple(new[u] for u in parents), t) for i, parents, t in kept]
        return Start(StateSpace.from_names(self.space.names(nodes)), kept)

    def given(self, seen: Mapping[int, int]) -> "Start | None":
        """Conditional on some nodes' states. None if those are impossible, or that is too large."""
        if not seen:
            return self
        conditionals = self._eliminated(range(len(self.space)), seen, _MOST_CELLS)
        return self._replace(conditionals=conditionals) if conditionals else None

    def held_at(self, fixed: Mapping[int, int]) -> "Start":
        """With some nodes set, as by an intervention."""
        cards = self.space.cards
        held = {node: Conditional(node, (), np.eye(cards[node])[x]) for node, x in fixed.items()}
        return self._replace(conditionals=[held.get(old.node, old) for old in self.conditionals])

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
        for child, parents, table in self.conditionals:
            if node in (family := (child, *parents)):
                others = [other for other in family if other != node]
                table = np.moveaxis(table, family.index(node), -1)
                weights *= np.maximum(table[tuple(states[others])], floor)
        return weights

    def _eliminated(
        self, kept: Collection[int], seen: Mapping[int, int], most_cells: int
    ) -> list[Conditional]:
        """The tables of the `kept` nodes by variable elimination, or none where that fails.

        The other nodes go first, and children before their parents. The product of all that
        mentions a node is its new table times a message about the rest.
        """
        cards, found = self.space.cards, []
        untouched = {table.node: table for table in self.conditionals}
        messages: list[_Potential] = [((node,), np.eye(cards[node])[x]) for node, x in seen.items()]
        children_first = list(reversed(untouched))
        for node in sorted(children_first, key=kept.__contains__):
            tables = [t for t in untouched.values() if node == t.node or node in t.parents]
            bucket = [message for message in messages if node in message[0]]
            messages = [message for message in messages if node not in message[0]]
            for table in tables:
                del untouched[table.node]
            if not bucket and [table.node for table in tables] == [node]:
                found += tables  # it sums to 1, and says nothing about the rest
                continue
            bucket += [((table.node, *table.parents), table.table) for table in tables]
            scope = list(dict.fromkeys([node, *(other for nodes, _ in bucket for other in nodes)]))
            if math.prod(cards[scope].tolist()) > most_cells:
                return []
            axes, product = list(range(len(scope))), np.ones(cards[scope])
            for nodes, values in bucket:
                product = np.einsum(product, axes, values, list(map(scope.index, nodes)), axes)
            if not (rest := product.sum(axis=0)).any():
                return []
            messages.append((tuple(scope[1:]), rest / rest.max()))
            found.append(Conditional(node, tuple(scope[1:]), _normalised(product)))
        return [table for table in reversed(found) if table.node in kept]

    def _projected(self, table: Conditional, kept: Collection[int]) -> Conditional:
        family = [table.node, *(parent for parent in table.parents if parent in kept)]
        if len(family) > len(table.parents):
            return table
        logger.info("The first state of %r is approximated.", self.space.variables[table.node])
        joint = self.of(family).joint().reshape(self.space.cards[family])
        return Conditional(table.node, tuple(family[1:]), _normalised(joint))


def dependencies(process: Process, start: Start | None = None) -> nx.DiGraph:
    """Node positions, with the edges of the process, and of its first state if that is given."""
    graph = nx.empty_graph(len(process.space), nx.DiGraph)
    graph.add_edges_from((u, i) for i, parents in enumerate(process.parents) for u in parents)
    for table in start.conditionals if start else ():
        graph.add_edges_from((parent, table.node) for parent in table.parents)
    return graph


def _normalised(weights: np.ndarray) -> np.ndarray:
    """Along the first axis. A configuration that cannot occur gets a uniform distribution."""
    weights = weights + (weights.sum(axis=0) == 0)
    return np.asarray(weights / weights.sum(axis=0))

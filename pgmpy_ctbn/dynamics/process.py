"""A set of CIMs as one Markov jump process, and as flat arrays for the compiled loops."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.factors.base import CIM, sped_up, terms_of


class FlatRates(NamedTuple):
    """Every term of every CIM in one array.

    A term's current matrix starts at an *offset* into `values`. When a variable's code moves by
    k, each of its links moves one term's offset by k times the link's stride.
    """

    cards: np.ndarray
    values: np.ndarray
    term_bounds: np.ndarray  # the terms of each variable
    term_offsets: np.ndarray  # when every variable is in state 0
    link_bounds: np.ndarray  # the links of each variable, sorted by child
    link_terms: np.ndarray
    link_strides: np.ndarray
    link_children: np.ndarray


class Process:
    """CIMs that agree on their states and include all their parents, in a fixed order."""

    def __init__(self, cims: Iterable[CIM]) -> None:
        self.cims = tuple(cims)
        self.space = StateSpace.from_names(
            {cim.variable: cim.state_names[cim.variable] for cim in self.cims}
        )
        self.parents = [[self.space.position(p) for p in cim.evidence] for cim in self.cims]

    def of(self, nodes: Iterable[int]) -> "Process":
        """The process of some nodes, which must include their parents."""
        return Process(self.cims[node] for node in nodes)

    def faster(self, factor: float) -> "Process":
        return Process(sped_up(cim, factor) for cim in self.cims)

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.cims]
        for child, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(child)
        return children

    @cached_property
    def blankets(self) -> list[list[int]]:
        """Each node's parents, its children, and their other parents."""
        return [
            sorted({*parents, *children}.union(*(self.parents[c] for c in children)) - {node})
            for node, (parents, children) in enumerate(zip(self.parents, self.children))
        ]

    @cached_property
    def possible(self) -> list[np.ndarray]:
        """For each node, the transitions with a positive rate under some states of its parents."""
        return [terms_of(cim)[0].values.max(axis=0) > 0 for cim in self.cims]

    @cached_property
    def flat(self) -> FlatRates:
        cards = self.space.cards
        tables: list[np.ndarray] = []
        term_bounds, links = [0], []
        for child, (cim, parents) in enumerate(zip(self.cims, self.parents)):
            for term in terms_of(cim):
                stride = cards[child] ** 2
                for position in reversed(term.parents):
                    links.append((parents[position], len(tables), stride, child))
                    stride *= cards[parents[position]]
                tables.append(term.values.ravel())
            term_bounds.append(len(tables))
        owners, *columns = np.array(sorted(links), dtype=np.int64).reshape(-1, 4).T.copy()
        return FlatRates(
            cards,
            np.concatenate(tables),
            np.array(term_bounds),
            np.cumsum([0, *map(len, tables[:-1])]),
            np.searchsorted(owners, np.arange(len(cards) + 1)),
            *columns,
        )

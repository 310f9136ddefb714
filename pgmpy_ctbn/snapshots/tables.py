"""A known graph and its snapshots, and the rates of its tables as one vector."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import configuration_index, dense_statistics, tabulate
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Conditional
from pgmpy_ctbn.factors.base import rates_under
from pgmpy_ctbn.factors.tabular import check_table_size
from pgmpy_ctbn.snapshots.chain import Chain
from pgmpy_ctbn.snapshots.expectation import crude_process
from pgmpy_ctbn.snapshots.nuisance import known_within
from pgmpy_ctbn.snapshots.observations import Snapshots


class Problem(NamedTuple):
    snapshots: Snapshots
    parents: list[list[int]]
    allowed: list[np.ndarray]
    known_start: Sequence[Conditional] = ()  # the other variables' first states are estimated
    prior: tuple[float, float] = (0.0, 0.0)  # imaginary jumps and time

    @property
    def graph(self) -> nx.DiGraph:
        graph = nx.empty_graph(len(self.parents), nx.DiGraph)
        graph.add_edges_from((u, i) for i, parents in enumerate(self.parents) for u in parents)
        return graph

    def of(self, nodes: list[int]) -> "Problem":
        """As if there were no other nodes."""
        return Problem(
            self.snapshots.of(nodes),
            [[nodes.index(u) for u in self.parents[node] if u in nodes] for node in nodes],
            [self.allowed[node] for node in nodes],
            known_within(self.known_start, nodes),
            self.prior,
        )

    def independent_parts(self) -> list[list[int]]:
        graph = self.graph
        graph.add_edges_from((u, table.node) for table in self.known_start for u in table.parents)
        graph.add_edges_from((u, node) for u in self.snapshots.stoppers for node in list(graph))
        return [sorted(nodes) for nodes in nx.weakly_connected_components(graph)]


class Tables:
    """Only the rates that are possible are in the vector."""

    def __init__(self, problem: Problem) -> None:
        self._space, self._parents = problem.snapshots.space, problem.parents
        self._prior, total_time = problem.prior, problem.snapshots.frame.durations.sum()
        self._cards = [
            self._space.cards[[i, *some]].tolist() for i, some in enumerate(self._parents)
        ]
        crude, tables = crude_process(problem.snapshots, problem.allowed), []
        for cim, cards, mask in zip(crude.cims, self._cards, problem.allowed):
            check_table_size(cim.variable, cards)
            tables.append(rates_under(cim, np.empty((0, math.prod(cards[1:])))))
            if self._prior[0]:  # a prior gives a rate even to transitions that are never seen
                tables[-1] += mask * self._prior[0] / (self._prior[1] + total_time)
        self._masks = [table > 0 for table in tables]
        self.start = np.concatenate([table[table > 0] for table in tables])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """A table for each node, with 0 for what is impossible."""
        tables = [np.zeros(mask.shape) for mask in self._masks]
        parts = np.split(values, np.cumsum([mask.sum() for mask in self._masks]))
        for table, mask, part in zip(tables, self._masks, parts):
            table[mask] = part
        return tables

    def process(self, rates: np.ndarray) -> Process:
        tables = enumerate(self.split(rates))
        return Process(table_over(self._space, i, self._parents[i], table) for i, table in tables)

    def positions(self, chain: Chain) -> np.ndarray:
        """Where the rate of each move lies in the vector."""
        positions = np.empty(len(chain.origins), dtype=np.int64)
        for node, numbers in enumerate(self.split(np.arange(len(self.start)))):
            moves = chain.moves_of(node)
            states = chain.states[self._parents[node]][:, chain.origins[moves]]
            rows = configuration_index(states, self._cards[node][1:])
            positions[moves] = numbers[(rows, *chain.jumps[chain.transitions[moves], 1:].T)]
        return positions

    def statistics(self, log: EventLog) -> tuple[np.ndarray, np.ndarray]:
        """The jumps and the exposure of each rate, with the prior's added."""
        jumps, times = [], []
        for node, mask in enumerate(self._masks):
            table = tabulate(log, node, self._parents[node])[0]
            exposure, counts = dense_statistics(table, self._cards[node])
            jumps.append(counts[mask])
            times.append(exposure[mask])
        return np.concatenate(jumps) + self._prior[0], np.concatenate(times) + self._prior[1]


def ratio(jumps: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.divide(jumps, times, out=np.zeros_like(jumps), where=times > 0)

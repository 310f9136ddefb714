"""What both inference engines share: reading a question, and packing its answer."""

from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from pgmpy.factors.discrete import DiscreteFactor

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.data.evidence import Assignment, named
from pgmpy_ctbn.dynamics.start import dependencies
from pgmpy_ctbn.models.graph import unpack
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork


class Engine:
    """Holds the model as it was when the engine was made."""

    _terminal: Sequence[np.ndarray] = ()  # which older pickles lack

    def __init__(self, model: ContinuousTimeBayesianNetwork) -> None:
        self._process, self._start = unpack(model)
        self._space = self._process.space
        self._terminal = self._space.masks(model.terminal_states, "terminal_states")
        self._graph = dependencies(self._process, self._start)

    def _listed(self, variables: Iterable[Any]) -> list[Any]:
        is_single = isinstance(variables, str) or not isinstance(variables, Iterable)
        return [variables] if is_single else list(variables)

    def _nodes(self, variables: Iterable[Any]) -> list[int]:
        nodes = [self._space.position(name) for name in self._listed(variables)]
        if not nodes or len(set(nodes)) < len(nodes):
            raise ValueError(f"variables is {variables!r}. List one or more, each once.")
        cells = self._space.cards[nodes].prod(dtype=float)
        check_size("The answer", cells, "Ask for fewer variables, or pass joint=False.")
        return nodes

    def _ancestors(self, nodes: Iterable[int], seen: dict[float, Assignment]) -> list[int]:
        """The nodes that an answer depends on. Descendants without evidence drop out."""
        asked = set(nodes).union(*seen.values())
        return sorted(asked.union(*(nx.ancestors(self._graph, node) for node in asked)))

    def _factor(self, nodes: list[int], values: np.ndarray) -> DiscreteFactor:
        names = self._space.names(nodes)
        return DiscreteFactor(list(names), self._space.cards[nodes], values, names)

    def _impossible(self, time: float, states: Assignment) -> ValueError:
        return ValueError(
            f"The evidence {named(self._space, states)} at time {time:g} is impossible, given the "
            "model and the evidence before it. Correct the evidence, or the rates that are 0."
        )

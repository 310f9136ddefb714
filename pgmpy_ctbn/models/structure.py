"""The questions that pgmpy's graphs answer, for a graph that may have cycles."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import networkx as nx

from pgmpy_ctbn.models.graph import CIMGraph

if TYPE_CHECKING:
    from pgmpy.independencies import Independencies


class GraphQuestions(CIMGraph):
    """A terminal state stops all rates. So its variable acts on all others, even without edges."""

    def get_children(self, node: Any) -> list[Any]:
        """The children of a node.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_children("heat")
        ['fan', 'alarm']
        """
        self._check_node(node)
        return list(self.successors(node))

    def get_roots(self) -> list[Any]:
        """The nodes without parents. A graph with cycles may have none.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_roots(), machine().get_leaves()
        (['load'], ['alarm'])
        """
        return [node for node, degree in self.in_degree if degree == 0]

    def get_leaves(self) -> list[Any]:
        """The nodes without children. See `get_roots` for an example."""
        return [node for node, degree in self.out_degree if degree == 0]

    def get_ancestors(self, nodes: Any) -> set[Any]:
        """Some nodes, and all that act on them: through a path, or by a terminal state.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> sorted(machine().get_ancestors("fan"))
        ['fan', 'heat', 'load']
        """
        return _with_ancestors(self._influences(), self._listed(nodes))

    def get_ancestral_graph(self, nodes: Any) -> Self:
        """The view of `get_ancestors`. With their CIMs, these nodes are a model of their own.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_ancestral_graph(["fan"]).check_model()
        True
        """
        return self.subgraph(self.get_ancestors(nodes))

    def get_markov_blanket(self, node: Any) -> list[Any]:
        """A node's parents, children and their parents. Given their paths, no other tells more.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_markov_blanket("load")
        ['heat', 'fan']
        """
        self._check_node(node)
        graph = self._influences()
        near = set(graph[node]).union(*(graph.pred[child] for child in (node, *graph[node])))
        return [other for other in self if other in near and other != node]

    def moralize(self) -> nx.Graph:
        """The undirected graph that links each node to its Markov blanket.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().moralize().has_edge("load", "fan")
        True
        """
        return nx.moral_graph(self._influences())

    def local_independencies(self, variables: Any) -> "Independencies":
        """Whose past says nothing about a variable's next jump, given its own and its parents'.

        That holds for all but the parents, children included, and it need not hold the other way
        round. ``event1`` of an assertion is the variable, ``event2`` the others, and ``event3``
        the parents.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> print(machine().local_independencies("fan"))
        (alarm, load ↛ fan | heat)
        """
        from pgmpy_ctbn.models.independence import LocalIndependence, LocalIndependencies

        parents, statements = self._influences().pred, []
        for node in self._listed(variables):
            if others := [u for u in self if u != node and u not in parents[node]]:
                statements.append(LocalIndependence([node], others, list(parents[node])))
        return LocalIndependencies(*statements)

    def get_independencies(self, latex: bool = False) -> "Independencies | list[str]":
        """The `local_independencies` of all variables, from which the others follow.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> len(machine().get_independencies().get_assertions())
        4
        """
        independencies = self.local_independencies(list(self))
        return independencies.latex_string() if latex else independencies

    def is_dconnected(self, start: Any, end: Any, observed: Any = None) -> bool:
        """Whether the past of `start` can tell about the next jump of `end`.

        The pasts of `end` and of the `observed` variables are given. This is Didelez's
        δ-connection, which takes the place of d-connection for processes. It is asymmetric.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> model = machine()
        >>> model.is_dconnected("load", "alarm"), model.is_dconnected("load", "alarm", ["heat"])
        (True, False)
        """
        given = set(self._listed([] if observed is None else observed)) - {end}
        graph = self._influences()
        graph = graph.subgraph(_with_ancestors(graph, self._listed([start, end, *given]))).copy()
        graph.remove_edges_from(list(graph.out_edges(end)))
        moral = nx.moral_graph(graph)
        moral.remove_nodes_from(given)
        return start in moral and bool(nx.has_path(moral, start, end))

    def active_trail_nodes(self, variables: Any, observed: Any = None) -> dict[Any, set[Any]]:
        """For each of the variables, the unobserved nodes that `is_dconnected` links it to.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().active_trail_nodes("fan", observed=["heat"])["fan"] == {"fan"}
        True
        """
        given = self._listed([] if observed is None else observed)
        ends = [node for node in self if node not in given]
        return {
            start: {end for end in ends if self.is_dconnected(start, end, given)}
            for start in self._listed(variables)
        }

    def minimal_dseparator(self, start: Any, end: Any) -> set[Any]:
        """Parents of `end`, none of them needless, given which `start` is not connected to it.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().minimal_dseparator("load", "alarm")
        {'heat'}
        """
        self._listed([start, end])
        separator = list(self._influences().pred[end])
        if start == end or start in separator:
            raise ValueError(f"Nothing separates {start!r} from {end!r}, whose rates depend on it.")
        for parent in list(separator):
            if not self.is_dconnected(start, end, rest := [u for u in separator if u != parent]):
                separator = rest
        return set(separator)

    def in_degree_iter(self, nbunch: Any = None, weight: Any = None) -> Iterator[Any]:
        """The pairs of networkx's ``in_degree``."""
        return iter(self.in_degree(self.nbunch_iter(nbunch), weight))

    def out_degree_iter(self, nbunch: Any = None, weight: Any = None) -> Iterator[Any]:
        """The pairs of networkx's ``out_degree``."""
        return iter(self.out_degree(self.nbunch_iter(nbunch), weight))

    def _influences(self) -> nx.DiGraph:
        """The graph, with an edge from each variable that has a terminal state to all others."""
        graph = self.to_networkx()
        graph.add_edges_from((u, node) for u in self.terminal_states for node in self if node != u)
        return graph


def _with_ancestors(graph: nx.DiGraph, nodes: list[Any]) -> set[Any]:
    return set(nodes).union(*(nx.ancestors(graph, node) for node in nodes))

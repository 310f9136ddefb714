"""The questions that pgmpy's graphs answer, for a graph that may have cycles."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import networkx as nx

from pgmpy_ctbn._checks import suggestion

if TYPE_CHECKING:
    from pgmpy.independencies import Independencies


class Structure(nx.DiGraph):
    """A directed graph without self-loops."""

    def __init__(self, ebunch: Any = None) -> None:
        super().__init__()
        if _is_graph(ebunch):
            graph = nx.DiGraph(ebunch)
            self.graph.update(graph.graph)
            self.add_nodes_from(graph.nodes(data=True))
            self.add_edges_from(graph.edges(data=True))
        elif ebunch is not None:
            self.add_edges_from(ebunch)

    def add_edge(self, u: Any, v: Any, weight: Any = None, **attr: Any) -> None:
        """Add the edge u → v. Cycles are allowed, self-loops are not."""
        self.add_edges_from([(u, v)], None if weight is None else [weight], **attr)

    def add_edges_from(
        self,
        ebunch_to_add: Iterable[Any] = (),
        weights: Sequence[Any] | None = None,
        *,
        ebunch: Iterable[Any] = (),
        **attr: Any,
    ) -> None:
        """Add several edges, or none if one of them is a self-loop.

        `weights` has a ``weight`` for each edge. `ebunch` is pgmpy's name for the edges.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork
        >>> model = ContinuousTimeBayesianNetwork()
        >>> model.add_edges_from([("a", "b"), ("b", "a")], weights=[0.3, 0.5])
        >>> model.edges["b", "a"]
        {'weight': 0.5}
        """
        edges = list(map(_with_attributes, (*ebunch_to_add, *ebunch)))
        if weights is not None:
            if len(weights := list(weights)) != len(edges):
                raise ValueError(
                    f"There are {len(edges)} edges and {len(weights)} weights. Give one for each."
                )
            edges = [(u, v, own | {"weight": w}) for (u, v, own), w in zip(edges, weights)]
        super().add_edges_from(edges, **attr)

    def get_parents(self, node: Any) -> list[Any]:
        """The parents of a node.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_parents("heat")
        ['load', 'fan']
        """
        self._check_node(node)
        return list(self.predecessors(node))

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
        """Some nodes, and all from which a path leads to one of them.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> sorted(machine().get_ancestors("fan"))
        ['fan', 'heat', 'load']
        """
        listed = self._listed(nodes)
        return set(listed).union(*(nx.ancestors(self, node) for node in listed))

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
        children = self.get_children(node)
        near = {*self.pred[node], *children}.union(*(self.pred[child] for child in children))
        return [other for other in self if other in near and other != node]

    def moralize(self) -> nx.Graph:
        """The undirected graph that links each node to its Markov blanket.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().moralize().has_edge("load", "fan")
        True
        """
        return nx.moral_graph(nx.DiGraph(self))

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

        statements = [
            (
                [node],
                [u for u in self if u != node and u not in self.pred[node]],
                self.get_parents(node),
            )
            for node in self._listed(variables)
        ]
        return LocalIndependencies(*(LocalIndependence(*own) for own in statements if own[1]))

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
        graph = nx.DiGraph(self.subgraph(self.get_ancestors([start, end, *given])).edges)
        graph.add_nodes_from([start, end])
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
        separator = self.get_parents(end)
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

    def to_networkx(self) -> nx.DiGraph:
        """The structure as a plain ``networkx.DiGraph``.

        Examples
        --------
        >>> import networkx as nx
        >>> from pgmpy_ctbn.example_models import machine
        >>> [sorted(cycle) for cycle in nx.simple_cycles(machine().to_networkx())]
        [['fan', 'heat']]
        """
        return nx.DiGraph(self)

    def _check_node(self, node: Any) -> None:
        if node not in self:
            raise ValueError(f"Node {node!r} is not in the model. {suggestion(node, list(self))}")

    def _one_or_many(self, nodes: Any) -> list[Any]:
        is_single = nodes in self or isinstance(nodes, str) or not isinstance(nodes, Iterable)
        return [nodes] if is_single else list(nodes)

    def _listed(self, nodes: Any) -> list[Any]:
        for node in (listed := self._one_or_many(nodes)):
            self._check_node(node)
        return listed


def _with_attributes(edge: Any) -> tuple[Any, Any, dict[Any, Any]]:
    """A third item is networkx's attributes, or pgmpy's weight."""
    u, v, *rest = edge
    if len(rest) > 1:
        raise ValueError(f"{edge!r} is no edge. Give pairs (parent, child).")
    if u == v:
        raise ValueError(
            f"Self loops are not allowed: leave out ({u!r}, {v!r}). "
            "A variable's rates always depend on its own state."
        )
    extra = rest[0] if rest else {}
    return u, v, dict(extra) if hasattr(extra, "keys") else {"weight": extra}


def _is_graph(given: Any) -> bool:
    """Whether networkx would take it as a whole graph, and it is no list of edges."""
    if isinstance(given, dict):  # of neighbours, unless it gives each edge some attributes
        are_edges = all(isinstance(key, tuple) and len(key) == 2 for key in given)
        neighbours = (
            own for value in given.values() if isinstance(value, Iterable) for own in value
        )
        return not are_edges or any(isinstance(own, tuple) for own in neighbours)
    if hasattr(given, "__array_interface__") and given.ndim == 2:
        is_pairs = given.shape[1] == 2 and (len(given) != 2 or (given[:, 0] != given[:, 1]).all())
        return not is_pairs and given.dtype.kind in "biuf"
    return any(hasattr(given, mark) for mark in ("adj", "is_strict", "columns", "tocoo"))

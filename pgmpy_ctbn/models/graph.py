"""All that a model holds: the graph, its CIMs, how it starts and ends, and how it was fitted."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn._html import html_table
from pgmpy_ctbn._pickling import present_state, versioned
from pgmpy_ctbn.data.space import SomeStates, StateSpace
from pgmpy_ctbn.drawing.notebook import drawing_html
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.stopped import stopped_at
from pgmpy_ctbn.models.edges import is_graph, with_attributes
from pgmpy_ctbn.models.initial import InitialDistribution
from pgmpy_ctbn.readwrite.models.records import NOT_FITTED, FitRecord

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork


class CIMGraph(nx.DiGraph):
    """A graph without self-loops that holds a CIM for each node.

    CIMs are kept apart from the node attributes, so networkx's writers take the graph as it is.
    networkx functions that build a new graph leave them behind, and `check_model` says so.
    """

    misclassification_: dict[Any, pd.DataFrame] | None = None
    """After a fit to snapshots, each variable's P(recorded | true), with true states as rows."""

    _terminal: tuple[tuple[Any, Any], ...] = ()  # (variable, state) pairs
    _terminal_left_out: tuple[Any, ...] = ()  # of a subgraph: variables that would have ended it
    _fit: FitRecord = NOT_FITTED

    def __init__(self, ebunch: Any = None, **attr: Any) -> None:
        self._cims: dict[Any, CIM] = {}
        self._start = InitialDistribution()
        ebunch = attr.pop("incoming_graph_data", ebunch)  # networkx's name for it
        super().__init__()
        if is_graph(ebunch):
            graph = nx.DiGraph(ebunch)
            self.graph.update(graph.graph)
            self.add_nodes_from(graph.nodes(data=True))
            self.add_edges_from(graph.edges(data=True))
        elif ebunch is not None:
            self.add_edges_from(ebunch)
        self.graph.update(attr)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_start": self._start.to_plain()}
        if state.pop("_fit", NOT_FITTED) is not NOT_FITTED:
            state["_fit"] = self._fit.to_plain()
        return versioned(state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = present_state("model", self, saved)
        state["_start"] = InitialDistribution.from_plain(state["_start"])
        if "_fit" in state:
            state["_fit"] = FitRecord.from_plain(state["_fit"])
        self.__dict__.update(state)

    @classmethod
    def from_cims(cls, cims: Iterable[CIM]) -> Self:
        """The model with these CIMs, and the edges that they imply.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
        >>> coin = TabularCIM("coin", 2, [[0, 1], [1, 0]])
        >>> ContinuousTimeBayesianNetwork.from_cims([coin]).states
        {'coin': [0, 1]}
        """
        cims = list(cims)
        model = cls()
        model.add_nodes_from(cim.variable for cim in cims)
        if len(model) < len(cims):
            raise ValueError("Two CIMs are for the same variable. Give one for each.")
        model.add_edges_from((parent, cim.variable) for cim in cims for parent in cim.evidence)
        model.add_cims(*cims)
        return model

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
        edges = list(map(with_attributes, (*ebunch_to_add, *ebunch)))
        if weights is not None:
            if len(weights := list(weights)) != len(edges):
                raise ValueError(
                    f"There are {len(edges)} edges and {len(weights)} weights. Give one for each."
                )
            edges = [(u, v, more | {"weight": w}) for (u, v, more), w in zip(edges, weights)]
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

    def remove_node(self, n: Any) -> None:
        """Remove a node and its CIM. Its children then need new CIMs.

        The other variables keep their initial distribution.
        """
        super().remove_node(n)
        self._share_parameters(self, left_out={n})

    def remove_nodes_from(self, nodes: Iterable[Any]) -> None:
        """Remove several nodes and their CIMs."""
        for node in list(nodes):
            if node in self:
                self.remove_node(node)

    def clear(self) -> None:
        """Remove everything."""
        super().clear()
        self._cims, self._start, self._fit = {}, InitialDistribution(), NOT_FITTED
        self._terminal, self._terminal_left_out, self.misclassification_ = (), (), None

    def copy(self, as_view: bool = False) -> Self:
        """A copy with the same CIMs, initial distribution and terminal states.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().copy().check_model()
        True
        """
        return self._share_parameters(super().copy(as_view=as_view), left_out=set())

    def subgraph(self, nodes: Iterable[Any]) -> Self:
        """A view of some nodes with their CIMs, in the model's order.

        It is a valid model if no parent is left out. If a variable with a terminal state is,
        using its rates gives a warning.
        """
        kept = frozenset(self.nbunch_iter(nodes))
        # networkx's own filter would list the nodes in the order of their hashes.
        view = nx.subgraph_view(self, filter_node=kept.__contains__)
        view = self._share_parameters(view, left_out=set(self) - kept)
        view._terminal_left_out += tuple(name for name in self.terminal_states if name not in kept)
        return view

    def add_cims(self, *cims: CIM) -> None:
        """Attach CIMs to their nodes, replacing any that these had.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
        >>> model = ContinuousTimeBayesianNetwork([("rain", "puddle")])
        >>> model.add_cims(TabularCIM("rain", 2, [[0, 1], [3, 0]]))
        >>> model.get_cims()
        [<TabularCIM representing Q(rain:2)>]
        """
        for cim in cims:
            if not isinstance(cim, CIM):
                raise ValueError(
                    f"Only a TabularCIM or a LogLinearCIM can be added, not {type(cim).__name__}. "
                    "To add a list of them, write add_cims(*cims)."
                )
            if absent := [name for name in (cim.variable, *cim.evidence) if name not in self]:
                raise ValueError(
                    f"The CIM of {cim.variable!r} is defined on {listing(absent)}, not in the "
                    "model. Add the nodes and edges first."
                )
        replaced = {cim.variable for cim in cims if cim != self._cims.get(cim.variable, cim)}
        self._fit = self._fit.without_rates_of(replaced)
        self._cims.update({cim.variable: cim for cim in cims})

    def get_cims(self, node: Any = None) -> Any:
        """The CIM of `node` (None if it has none), or the list of all CIMs.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_cims("fan")
        <TabularCIM representing Q(fan:2 | heat:2)>
        """
        if node is None:
            return [self._cims[name] for name in self if name in self._cims]
        self._check_node(node)
        return self._cims.get(node)

    def remove_cims(self, *cims: Any) -> None:
        """Detach CIMs, given as objects or by their nodes.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> model = machine()
        >>> model.remove_cims("fan")
        >>> model.get_cims("fan") is None
        True
        """
        nodes = [cim.variable if isinstance(cim, CIM) else cim for cim in cims]
        for node in nodes:
            self._cim_of(node)
        self._fit = self._fit.without_rates_of(nodes)
        for node in nodes:
            self._cims.pop(node, None)

    def get_cardinality(self, node: Any = None) -> Any:
        """The number of states of `node`, or a dict of them for all nodes with a CIM.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_cardinality("load")
        3
        """
        if node is None:
            return {cim.variable: cim.variable_card for cim in self.get_cims()}
        return self._cim_of(node).variable_card

    @property
    def states(self) -> dict[Any, list[Any]]:
        """The states of each node that has a CIM."""
        return {cim.variable: cim.state_names[cim.variable] for cim in self.get_cims()}

    @property
    def initial_distribution(self) -> "DiscreteBayesianNetwork":
        """The distribution at time 0, as a pgmpy ``DiscreteBayesianNetwork``.

        Assign a network or edit this one to set it, or assign None to make it uniform again.
        Variables that the network leaves out are uniform. The learners, and a fit to snapshots,
        estimate what was not set.
        """
        return self._start.network(self.states)

    @initial_distribution.setter
    def initial_distribution(self, network: "DiscreteBayesianNetwork | None") -> None:
        from pgmpy.models import DiscreteBayesianNetwork

        if network is not None and not isinstance(network, DiscreteBayesianNetwork):
            raise TypeError(
                "initial_distribution must be a pgmpy DiscreteBayesianNetwork or None, not "
                f"{type(network).__name__}. For one fixed start, pass initial_state to simulate."
            )
        self._start = InitialDistribution(network=network)

    @property
    def terminal_states(self) -> dict[Any, list[Any]]:
        """The states after which no variable jumps, as ``{variable: [state, ...]}``.

        `fit` and the estimator detect them. Assign a dict to set them, or None to have none.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> model = machine()
        >>> model.terminal_states = {"alarm": "ringing"}
        >>> model.simulate(100, seed=0)["alarm"].iloc[-1]
        'ringing'
        """
        states: dict[Any, list[Any]] = {}
        for variable, state in self._terminal:
            states.setdefault(variable, []).append(state)
        return states

    @terminal_states.setter
    def terminal_states(self, states: SomeStates | None) -> None:
        space = StateSpace.from_names(self.states)
        if states and len(space) < len(self):
            raise ValueError("Add the CIMs before terminal_states, or pass terminal_states to fit.")
        marked = space.marked(space.masks(states, "terminal_states"))
        self._terminal = tuple((name, state) for name in marked for state in marked[name])
        self._terminal_left_out = ()
        if self._fit is not NOT_FITTED:  # they are now stated, and an update keeps them
            options = replace(self._fit.options, terminal_states=None)
            self._fit = self._fit._replace(options=options, detected={})

    def check_model(self) -> bool:
        """Return True if the graph, the CIMs and the initial distribution agree, else raise.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> model = machine()
        >>> model.remove_edge("heat", "fan")
        >>> model.check_model()
        Traceback (most recent call last):
        ValueError: The CIM of 'fan' has the parents ['heat'], but the graph gives it []. ...
        """
        unpack(self)
        return True

    def _repr_html_(self) -> str:
        states = self.states
        texts = [
            (
                str(node),
                ", ".join(map(str, states.get(node, []))),
                ", ".join(map(str, self.get_parents(node))),
                type(self._cims[node]).__name__ if node in self._cims else "",
            )
            for node in self
        ]
        table = pd.DataFrame(texts, columns=["variable", "states", "parents", "CIM"])
        return drawing_html(self) + html_table(table, before=str(self), index=False)

    def _cim_of(self, node: Any) -> CIM:
        if (cim := self.get_cims(node)) is None:
            raise ValueError(f"No CIM is associated with {node!r}. Call add_cims or fit.")
        return cim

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

    def _share_parameters(self, other: Self, left_out: set[Any]) -> Self:
        errors = self.misclassification_ or {}
        other._cims = {node: cim for node, cim in self._cims.items() if node not in left_out}
        other._terminal = tuple(pair for pair in self._terminal if pair[0] not in left_out)
        other._terminal_left_out = self._terminal_left_out
        other._start = self._start.without(left_out)
        other._fit = self._fit.without_rates_of(left_out)
        other.misclassification_ = {n: errors[n] for n in errors if n not in left_out} or None
        return other


def unpack(model: CIMGraph) -> tuple[Process, Start]:
    """Check a model, and hand its parameters to the lower layers."""
    if not isinstance(model, CIMGraph):
        raise TypeError(f"Pass a ContinuousTimeBayesianNetwork, not {type(model).__name__}.")
    states = model.states
    for node in model:
        cim, parents = model._cim_of(node), model.get_parents(node)
        if set(cim.evidence) != set(parents):
            raise ValueError(
                f"The CIM of {node!r} has the parents {cim.evidence}, but the graph gives it "
                f"{parents}. Change the edges, replace the CIM, or call fit."
            )
        for parent, labels in cim.state_names.items():
            if labels != states.get(parent, labels):
                raise ValueError(
                    f"The CIM of {node!r} gives {parent!r} the states {labels}, but its own CIM "
                    f"has {states[parent]}. Give both the same state_names, in the same order."
                )
    process = Process(stopped_at(model.get_cims(), model.terminal_states))
    if model._terminal_left_out:
        warnings.warn(
            f"The subgraph leaves out {listing(model._terminal_left_out)}, whose terminal states "
            "stop all rates, so its risks are too high. Use get_ancestral_graph, or confirm it "
            "with terminal_states = subgraph.terminal_states.",
            stacklevel=3,
        )
    return process, model._start.start(process.space)

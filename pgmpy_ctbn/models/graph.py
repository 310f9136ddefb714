"""The graph and its CIMs: the bookkeeping half of the model class."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._html import html_table
from pgmpy_ctbn.data.space import SomeStates, StateSpace
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Conditional, Start
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.stopped import stopped_at
from pgmpy_ctbn.models import initial
from pgmpy_ctbn.models.structure import Structure

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork


class CIMGraph(Structure):
    """A graph that holds a CIM for each node.

    CIMs are kept apart from the node attributes, so networkx's writers take the graph as it is.
    networkx functions that build a new graph leave them behind, and `check_model` says so.
    """

    _terminal: tuple[tuple[Any, Any], ...] = ()  # (variable, state) pairs
    # The tables of the initial distribution that a fit or the default supplied, and not the user.
    _supplied: tuple[tuple[Any, np.ndarray], ...] = ()

    def __init__(self, ebunch: Any = None) -> None:
        self._cims: dict[Any, CIM] = {}
        self._initial: DiscreteBayesianNetwork | None = None
        super().__init__(ebunch)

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

    def remove_node(self, n: Any) -> None:
        """Remove a node and its CIM. Its children then need new CIMs.

        The other variables keep their initial distribution.
        """
        super().remove_node(n)
        if self._initial is not None and n in self._initial:
            supplied, self._initial = self._supplied_names(), initial.without(self._initial, n)
            self._mark_supplied(supplied)
        self._cims.pop(n, None)
        self._terminal = tuple(pair for pair in self._terminal if pair[0] != n)

    def remove_nodes_from(self, nodes: Iterable[Any]) -> None:
        """Remove several nodes and their CIMs."""
        for node in list(nodes):
            if node in self:
                self.remove_node(node)

    def clear(self) -> None:
        """Remove everything."""
        super().clear()
        self._cims, self._initial, self._terminal, self._supplied = {}, None, (), ()

    def copy(self, as_view: bool = False) -> Self:
        """A copy with the same CIMs, initial distribution and terminal states.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().copy().check_model()
        True
        """
        return self._share_parameters(super().copy(as_view=as_view))

    def subgraph(self, nodes: Iterable[Any]) -> Self:
        """A view of some nodes with their CIMs. It is a valid model if no parent is left out."""
        return self._share_parameters(super().subgraph(nodes))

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
        Variables that the network leaves out are uniform. A fit to snapshots estimates what was
        not set.
        """
        self._drop_stale_initial()
        supplied = self._supplied_names()
        if self._initial is None:
            self._initial = initial.network_of([])
        if len(supplied) == len(self._initial):  # nothing is the user's
            for name, states in self.states.items():
                if name not in self._initial:
                    uniform = np.full(len(states), 1 / len(states))
                    self._initial.add_node(name)
                    self._initial.add_cpds(initial.make_cpd(uniform, {name: states}))
            self._mark_supplied(self._initial)
        return self._initial

    @initial_distribution.setter
    def initial_distribution(self, network: "DiscreteBayesianNetwork | None") -> None:
        from pgmpy.models import DiscreteBayesianNetwork

        if network is not None and not isinstance(network, DiscreteBayesianNetwork):
            raise TypeError(
                "initial_distribution must be a pgmpy DiscreteBayesianNetwork or None, not "
                f"{type(network).__name__}. For one fixed start, pass initial_state to simulate."
            )
        self._initial, self._supplied = network, ()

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
        self._terminal = tuple((name, state) for name, own in marked.items() for state in own)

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
        return html_table(table, before=str(self), index=False)

    def _cim_of(self, node: Any) -> CIM:
        if (cim := self.get_cims(node)) is None:
            raise ValueError(f"No CIM is associated with {node!r}. Call add_cims or fit.")
        return cim

    def _supplied_names(self) -> list[Any]:
        """The variables whose initial table is still the one that was supplied."""
        cpds = [] if self._initial is None else self._initial.get_cpds()
        supplied = dict(self._supplied)
        return [c.variable for c in cpds if np.array_equal(c.values, supplied.get(c.variable, ()))]

    def _mark_supplied(self, names: Iterable[Any]) -> None:
        cpds, names = [] if self._initial is None else self._initial.get_cpds(), set(names)
        self._supplied = tuple((c.variable, c.values.copy()) for c in cpds if c.variable in names)

    def _stated_initial(self) -> "DiscreteBayesianNetwork | None":
        """What the user set, with all that it depends on."""
        if self._initial is None or not self._supplied:
            return self._initial
        stated = set(self._initial) - set(self._supplied_names())
        stated = stated.union(*(nx.ancestors(self._initial, name) for name in stated))
        cpds = [cpd for cpd in self._initial.get_cpds() if cpd.variable in stated]
        return initial.network_of(cpds) if cpds else None

    def _supply_initial(self, space: StateSpace, conditionals: Sequence[Conditional]) -> None:
        """Replace all of the initial distribution that the user did not set."""
        self._initial, self._supplied = self._stated_initial(), ()
        if conditionals:
            cpds = [
                initial.make_cpd(c.table, space.names([c.node, *c.parents])) for c in conditionals
            ]
            stated = [] if self._initial is None else self._initial.get_cpds()
            self._initial = initial.network_of([*stated, *cpds])
            self._mark_supplied(cpd.variable for cpd in cpds)

    def _drop_stale_initial(self) -> None:
        """What was supplied for other states must not make the model invalid."""
        if self._initial is not None and self._supplied:
            states, supplied = self.states, set(self._supplied_names())
            cpds = [cpd for cpd in self._initial.get_cpds() if cpd.variable in supplied]
            if any(states.get(n) != list(c.state_names[n]) for c in cpds for n in c.variables):
                self._initial, self._supplied = self._stated_initial(), ()

    def _share_parameters(self, other: Self) -> Self:
        other._cims = {node: cim for node, cim in self._cims.items() if node in other}
        other._terminal = tuple(pair for pair in self._terminal if pair[0] in other)
        if self._initial is not None:
            # A kept variable whose initial parent is gone stays, for check_model to report.
            kept = [cpd.copy() for cpd in self._initial.get_cpds() if cpd.variable in other]
            other._initial, other._supplied = initial.network_of(kept), self._supplied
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
    model._drop_stale_initial()
    return process, initial.read_network(model._initial, process.space)

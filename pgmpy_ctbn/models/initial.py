"""The distribution of a model's first state: some tables, with the other variables uniform.

Users see and edit it as a pgmpy network. That is only built on demand, as pgmpy's models take long
to import.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.space import StateNames, StateSpace
from pgmpy_ctbn.dynamics.start import Conditional, Start
from pgmpy_ctbn.readwrite.models.records import DEFAULT, ESTIMATED, SET, InitialTable

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork

_MOST_CELLS = 2**16  # of a table that comes from summing variables out; a model holds and saves it


class InitialDistribution:
    """Each table says whether the user set it. The methods return new distributions."""

    def __init__(
        self, tables: Iterable[InitialTable] = (), network: "DiscreteBayesianNetwork | None" = None
    ) -> None:
        self._tables = list(tables)
        self._network = network  # which the user gave or was given, and may edit at any time
        self._shown: list[InitialTable] = []  # what it held when the user was given it

    def to_plain(self) -> list[dict[str, Any]]:
        return [table._asdict() for table in self._edited_tables()]

    @classmethod
    def from_plain(cls, plain: list[dict[str, Any]]) -> "InitialDistribution":
        return cls(InitialTable(**table) for table in plain)

    def tables(self, states: StateNames) -> list[InitialTable]:
        """What was estimated for other `states` is left out, so that the model stays valid."""
        tables = self._edited_tables()
        stale = [
            table.variable
            for table in tables
            if table.origin != SET and set(table.states) != set(states.get(table.variable, ()))
        ]
        return _summed_out(tables, stale)

    def network(self, states: StateNames) -> "DiscreteBayesianNetwork":
        if self._edited_tables() is self._tables:
            tables = self.tables(states)
            if all(table.origin != SET for table in tables):
                tables = _completed(tables, states)
            if self._network is None or not _are_equal(tables, self._shown):
                self._network, self._shown = network_of(map(_as_cpd, tables)), tables
        assert self._network is not None
        return self._network

    def start(self, space: StateSpace) -> Start:
        """The tables, checked and in the order of the model's states."""
        tables = self.tables(space.names())
        if self._network is not None:
            self._network.check_model()
        elif any(table.origin == SET for table in tables):
            network_of(map(_as_cpd, tables)).check_model()
        return _as_start(tables, space)

    def stated(self, space: StateSpace) -> list[Conditional]:
        """What the user set, parents first."""
        tables = [table for table in self._edited_tables() if table.origin == SET]
        nodes = {space.position(table.variable, " in initial_distribution") for table in tables}
        return [c for c in InitialDistribution(tables).start(space).conditionals if c.node in nodes]

    def without(self, variables: Collection[Any]) -> "InitialDistribution":
        return InitialDistribution(_summed_out(self._edited_tables(), variables))

    def with_estimates(
        self, space: StateSpace, found: Sequence[Conditional]
    ) -> "InitialDistribution":
        """In place of all that the user did not set."""
        stated = [table for table in self._edited_tables() if table.origin == SET]
        return InitialDistribution(stated + [_named(space, table, ESTIMATED) for table in found])

    def with_defaults(self, space: StateSpace, chances: Mapping[int, Any]) -> "InitialDistribution":
        """In place of earlier defaults, for the nodes whose start is neither set nor estimated."""
        before = self.tables(space.names())
        tables = [table for table in before if table.origin != DEFAULT]
        known = {table.variable for table in tables}
        new = (Conditional(i, (), chances[i]) for i in chances if space.variables[i] not in known)
        tables += [_named(space, table, DEFAULT) for table in new]
        return self if _are_equal(tables, before) else InitialDistribution(tables)

    def with_states(self, states: StateNames) -> "InitialDistribution":
        """For a model that has gained states. Nothing starts in those, until the user says so."""
        before = self._edited_tables()
        tables = [_widened(table, states) if table.origin == SET else table for table in before]
        return self if _are_equal(tables, before) else InitialDistribution(tables)

    def held_at(self, space: StateSpace, held: Mapping[Any, Any]) -> "InitialDistribution":
        """After an intervention. Estimated edges are no causes, so it does not pass along them."""
        tables = self.tables(space.names())
        estimated = [t.variable for t in tables if t.origin == ESTIMATED and t.variable in held]
        by_name = {table.variable: table for table in _summed_out(tables, estimated)}
        for variable, state in held.items():
            space.code(variable, state, " in do")
            states = by_name[variable].states if variable in by_name else space.names()[variable]
            certain = np.array([float(label == state) for label in states])
            by_name[variable] = InitialTable({variable: states}, certain)
        return InitialDistribution(_completed(list(by_name.values()), space.names()))

    def _edited_tables(self) -> list[InitialTable]:
        """With the user's edits, which count as set, and so does all that they depend on."""
        if self._network is None:
            return self._tables
        shown = {table.variable: table for table in self._shown}
        cpds = {cpd.variable: cpd for cpd in self._network.get_cpds()}
        now = [_table_of(cpds[name]) for name in nx.topological_sort(self._network) if name in cpds]
        edited = {t.variable for t in now if not _are_equal([t], [shown.get(t.variable)])}
        if not edited and len(now) == len(shown) == len(self._network):
            return self._tables
        edited.update(*(nx.ancestors(self._network, name) for name in edited))
        return [table if table.variable in edited else shown[table.variable] for table in now]


def _table_of(cpd: Any) -> InitialTable:
    names = {name: list(cpd.state_names[name]) for name in cpd.variables}
    return InitialTable(names, np.array(cpd.values, dtype=np.float64))


def make_cpd(table: np.ndarray, state_names: Mapping[Any, Iterable[Any]]) -> Any:
    """A `TabularCPD`. `state_names` lists the variable and then its parents, like the axes."""
    from pgmpy.factors.discrete import TabularCPD

    names = {name: list(states) for name, states in state_names.items()}
    card, *cards = map(len, names.values())
    variable, *parents = names
    return TabularCPD(
        variable, card, table.reshape(card, -1), parents or None, cards or None, names
    )


def network_of(cpds: Iterable[Any]) -> "DiscreteBayesianNetwork":
    from pgmpy.models import DiscreteBayesianNetwork

    cpds = list(cpds)
    network = DiscreteBayesianNetwork()
    network.add_nodes_from([cpd.variable for cpd in cpds])
    network.add_edges_from([(parent, cpd.variable) for cpd in cpds for parent in cpd.variables[1:]])
    network.add_cpds(*cpds)
    return network


def _as_cpd(table: InitialTable) -> Any:
    return make_cpd(table.values, table.state_names)


def _are_equal(tables: list[InitialTable], others: Sequence[InitialTable | None]) -> bool:
    return len(tables) == len(others) and all(
        other is not None
        and list(table.state_names.items()) == list(other.state_names.items())
        and np.array_equal(table.values, other.values)
        for table, other in zip(tables, others)
    )


def _named(space: StateSpace, table: Conditional, origin: str) -> InitialTable:
    return InitialTable(space.names([table.node, *table.parents]), table.table, origin)


def _widened(table: InitialTable, states: StateNames) -> InitialTable:
    """Under a parent's new state, the variable starts as it does under the others on average."""
    names, values = dict(table.state_names), table.values
    for axis, (name, old) in enumerate(table.state_names.items()):
        if set(old) < set(states.get(name, ())):
            further = values.mean(axis, keepdims=True) * (0.0 if name == table.variable else 1.0)
            places = [old.index(state) if state in old else len(old) for state in states[name]]
            names[name] = list(states[name])
            values = np.concatenate([values, further], axis).take(places, axis)
    return InitialTable(names, values, table.origin)


def _completed(tables: list[InitialTable], states: StateNames) -> list[InitialTable]:
    known = {table.variable for table in tables}
    return tables + [
        InitialTable({name: list(labels)}, np.full(len(labels), 1 / len(labels)), DEFAULT)
        for name, labels in states.items()
        if name not in known
    ]


def _summed_out(tables: list[InitialTable], variables: Collection[Any]) -> list[InitialTable]:
    kept = [table for table in tables if table.variable not in variables]
    if not any(name in variables for table in kept for name in table.state_names):
        return kept if len(kept) < len(tables) else tables
    names = {name: states for table in tables for name, states in table.state_names.items()}
    space, origins = StateSpace.from_names(names), {t.variable: t.origin for t in tables}
    nodes = [node for node, name in enumerate(names) if name not in variables]
    margin = _as_start(tables, space).of(nodes, _MOST_CELLS)
    return [
        _named(margin.space, table, origins.get(margin.space.variables[table.node], DEFAULT))
        for table in margin.conditionals
    ]


def _as_start(tables: list[InitialTable], space: StateSpace) -> Start:
    given = {}
    for state_names, values, _ in tables:
        nodes = [space.position(name, " in initial_distribution") for name in state_names]
        if (values < 0).any():
            raise ValueError(
                f"{space.variables[nodes[0]]!r} has a negative probability in "
                "initial_distribution. Correct its CPD."
            )
        for axis, ((name, labels), node) in enumerate(zip(state_names.items(), nodes)):
            if set(labels) != set(space.states[node]):
                raise ValueError(
                    f"{name!r} has the states {listing(labels)} in initial_distribution, but "
                    f"{listing(space.states[node])} in its CIM. Give both the same state_names."
                )
            values = values.take(list(map(labels.index, space.states[node])), axis=axis)
        given[nodes[0]] = Conditional(nodes[0], tuple(nodes[1:]), values / values.sum(axis=0))
    graph = nx.empty_graph(given, nx.DiGraph)
    graph.add_edges_from((parent, node) for node in given for parent in given[node].parents)
    uniform = [table for table in Start.uniform(space).conditionals if table.node not in given]
    return Start(space, uniform + [given[i] for i in nx.topological_sort(graph) if i in given])

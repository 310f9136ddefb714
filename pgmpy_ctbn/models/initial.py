"""The distribution of a model's first state: a pgmpy network, with the rest uniform.

pgmpy's samplers import its deprecated modules and warn, so the little that is needed is here.
"""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.start import Conditional, Start

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork


def read_network(network: "DiscreteBayesianNetwork | None", space: StateSpace) -> Start:
    """Check a network against the model's states, and put its tables in their order."""
    given = read_conditionals(network, space)
    stated = {own.node for own in given}
    uniform = [own for own in Start.uniform(space).conditionals if own.node not in stated]
    return Start(space, uniform + given)


def read_conditionals(
    network: "DiscreteBayesianNetwork | None", space: StateSpace
) -> list[Conditional]:
    """Only the variables that the network has, parents first."""
    if network is None:
        return []
    network.check_model()
    given = []
    for variable in nx.topological_sort(network):
        cpd = network.get_cpds(variable)
        table = np.asarray(cpd.values, dtype=np.float64)
        if (table < 0).any():
            raise ValueError(
                f"{variable!r} has a negative probability in initial_distribution. Correct its CPD."
            )
        nodes = [space.position(name, " in initial_distribution") for name in cpd.variables]
        for axis, (name, node) in enumerate(zip(cpd.variables, nodes)):
            labels = list(cpd.state_names[name])
            if set(labels) != set(space.states[node]):
                raise ValueError(
                    f"{name!r} has the states {listing(labels)} in initial_distribution, but "
                    f"{listing(space.states[node])} in its CIM. Give both the same state_names."
                )
            table = table.take([labels.index(state) for state in space.states[node]], axis=axis)
        given.append(Conditional(nodes[0], tuple(nodes[1:]), table / table.sum(axis=0)))
    return given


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


def independent_network(
    space: StateSpace, weights: Iterable[np.ndarray]
) -> "DiscreteBayesianNetwork":
    """Independent variables, each with probabilities in proportion to its weights."""
    return network_of(
        make_cpd(weight / weight.sum(), {variable: states})
        for variable, states, weight in zip(space.variables, space.states, weights)
    )


def held_at(
    network: "DiscreteBayesianNetwork | None", space: StateSpace, held: Mapping[Any, Any]
) -> "DiscreteBayesianNetwork":
    """The network after an intervention that sets the `held` variables."""
    cpds = {} if network is None else {cpd.variable: cpd.copy() for cpd in network.get_cpds()}
    for variable, state in held.items():
        space.code(variable, state, " in do")
        own_order = space.states[space.position(variable)]
        states = cpds[variable].state_names[variable] if variable in cpds else own_order
        certain = np.array([float(label == state) for label in states])
        cpds[variable] = make_cpd(certain, {variable: states})
    for variable, states in space.names().items():
        if variable not in cpds:
            uniform = np.full(len(states), 1 / len(states))
            cpds[variable] = make_cpd(uniform, {variable: states})
    return network_of(cpds.values())


def without(network: "DiscreteBayesianNetwork", variable: Any) -> "DiscreteBayesianNetwork":
    """The distribution of the other variables, by reversing the edges to its children."""
    if variable not in network:
        return network
    cpds = {cpd.variable: cpd for cpd in network.get_cpds()}
    children = [name for name in nx.topological_sort(network) if network.has_edge(variable, name)]
    removed = cpds.pop(variable).to_factor() if variable in cpds else None
    for child in children if removed is not None else ():
        joint = cpds[child].to_factor() * removed
        joint.values = joint.values + 1e-300  # so that impossible configurations have a table too
        margin = joint.marginalize([variable], inplace=False)
        removed, first = joint / margin, margin.variables.index(child)
        names = {name: margin.state_names[name] for name in (child, *margin.variables)}
        cpds[child] = make_cpd(np.moveaxis(margin.values, first, 0), names)
    return network_of(cpds.values())

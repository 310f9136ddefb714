"""A CTBN cut into time slices, as a pgmpy `DynamicBayesianNetwork`."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import expm

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.factors.tabular import tabular_form
from pgmpy_ctbn.models.initial import make_cpd

if TYPE_CHECKING:
    from pgmpy.models import DynamicBayesianNetwork


def to_dbn(
    process: Process, start: Start, step: float, numbered_states: bool
) -> "DynamicBayesianNetwork":
    from pgmpy.models import DynamicBayesianNetwork

    space, cpds = process.space, []
    if numbered_states:
        space = StateSpace(space.variables, tuple(tuple(range(card)) for card in space.cards))

    def named(nodes: list[int] | tuple[int, ...], time_slice: int) -> dict[Any, list[Any]]:
        return {(name, time_slice): states for name, states in space.names(nodes).items()}

    for node, first_parents, table in start.conditionals:
        cpds.append(make_cpd(table, named([node, *first_parents], 0)))
        # Axes: the new state, the parents' old states, the old state.
        moves = np.moveaxis(expm(tabular_form(process.cims[node]).values * step), -1, 0)
        # pgmpy copies the first slice's edges into every slice. Later they make no difference.
        n_copies = space.cards[list(first_parents)].prod()
        check_size(
            f"The CPD of {space.variables[node]!r}", moves.size * n_copies, "Use fewer parents."
        )
        names = (
            named([node], 1) | named([*process.parents[node], node], 0) | named(first_parents, 1)
        )
        cpds.append(make_cpd(np.maximum(moves, 0).repeat(n_copies), names))
    network = DynamicBayesianNetwork()
    network.add_edges_from((parent, cpd.variable) for cpd in cpds for parent in cpd.variables[1:])
    network.add_cpds(*cpds)
    return network

"""pyAgrum's `CTBN` objects. Their names are strings, and they have no initial distribution."""

import warnings
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import import_extra
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.tabular import TabularCIM, tabular_form
from pgmpy_ctbn.readwrite.models.records import as_strings, unrounded

_ROUNDING = 5e-4  # its learner keeps three decimals


def to_pyagrum(cims: list[CIM]) -> Any:
    gum = _import_pyagrum()
    network = gum.ctbn.CTBN()
    for name, cim in zip(as_strings([cim.variable for cim in cims], "pyAgrum"), cims):
        states = as_strings(cim.state_names[cim.variable], "pyAgrum")
        try:
            network.add(gum.LabelizedVariable(name, name, states))
        except (NameError, gum.GumException) as error:
            raise ValueError(
                f"pyAgrum refuses the variable {name!r} ({error}). Rename it."
            ) from error
    for cim in cims:
        name, parents = str(cim.variable), list(map(str, cim.evidence))
        for parent in parents:
            network.addArc(parent, name)
        values = tabular_form(cim).values.reshape(*cim.evidence_card, *[cim.variable_card] * 2)
        network.CIM(name)[:] = values.transpose(np.argsort(_axes(network, name, parents))).copy()
    return network


def from_pyagrum(network: Any) -> list[TabularCIM]:
    if not isinstance(network, _import_pyagrum().ctbn.CTBN):
        raise TypeError(f"Pass a pyagrum.ctbn.CTBN, not {type(network).__name__}.")
    states = {name: list(network.labels(name)) for name in network.names()}
    cims = []
    for name, labels in states.items():
        parents = sorted(network.parentNames(name), key=network.node)
        table = network.CIM(name).getTensor().toarray()
        values = table.transpose(_axes(network, name, parents)).reshape(
            -1, len(labels), len(labels)
        )
        cards = [len(states[parent]) for parent in parents]
        cims.append(
            TabularCIM(name, len(labels), unrounded(values, _ROUNDING), parents, cards, states)
        )
    return cims


def _import_pyagrum() -> Any:
    with warnings.catch_warnings():
        # Its extension crashes the interpreter if the warnings of its import are errors.
        warnings.simplefilter("ignore", DeprecationWarning)
        package = import_extra("pyagrum", "dev")
        import_extra("matplotlib", "plot")  # pyagrum.ctbn needs it, but does not say so
        import_extra("pyagrum.ctbn", "dev")
    return package


def _axes(network: Any, name: str, parents: list[str]) -> list[int]:
    """The axes of pyAgrum's array that hold the parents, the from-state and the to-state."""
    cim = network.CIM(name)
    order = list(reversed(cim.getTensor().names))
    return [order.index(axis) for axis in (*parents, cim.varI(name), cim.varJ(name))]

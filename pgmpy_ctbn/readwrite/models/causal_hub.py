"""causal-hub's JSON for a `CatCTBN`. Its names are strings, and it keeps them sorted."""

import re
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from pgmpy_ctbn.factors.stopped import stopped_at
from pgmpy_ctbn.factors.tabular import TabularCIM, tabular_form
from pgmpy_ctbn.readwrite.models.records import InitialTable, ModelRecord, as_strings, damaged

# The keys of a table's own states and of its parents', since version 0.0.6 and before it.
_KEYS, _OLD_KEYS = ("support", "conditioning_support"), ("states", "conditioning_states")


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and document.get("type") == "catctbn"


def to_document(record: ModelRecord) -> dict[str, Any]:
    as_strings([cim.variable for cim in record.cims], "causal-hub")
    given = {table.variable: table for table in record.initial}
    cims, cpds = [], []
    for cim in sorted(
        stopped_at(record.cims, record.terminal_states), key=lambda cim: str(cim.variable)
    ):
        card = cim.variable_card
        rates = tabular_form(cim).values.reshape(*cim.evidence_card, card, card)
        cims.append(_pack(cim.state_names, rates, "catcim"))
        uniform = InitialTable(
            {cim.variable: cim.state_names[cim.variable]}, np.full(card, 1 / card)
        )
        names, probabilities, _ = given.get(cim.variable, uniform)
        cpds.append(_pack(names, np.moveaxis(probabilities, 0, -1), "catcpd"))
    return {
        "initial_distribution": {"graph": _graph(cpds), "cpds": cpds, "type": "catbn"},
        "graph": _graph(cims),
        "cims": cims,
        "type": "catctbn",
    }


def from_document(document: dict[str, Any]) -> ModelRecord:
    with damaged("causal-hub model"):
        cims, initial = [], []
        for packed in document["cims"]:
            of_node, given = _states(packed)
            (name,), parents, names = of_node, list(given), of_node | given
            card, *cards = map(len, names.values())
            cims.append(TabularCIM(name, card, packed["parameters"], parents, cards, names))
        for packed in document["initial_distribution"]["cpds"]:
            of_node, given = _states(packed)
            names = of_node | given
            values = np.array(packed["parameters"], dtype=np.float64).T
            initial.append(InitialTable(names, values.reshape(list(map(len, names.values())))))
        return ModelRecord(cims, initial)


def _states(packed: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """causal-hub takes the parents as sorted, in whatever order the file has their keys."""
    node_key, parents = _OLD_KEYS if _OLD_KEYS[0] in packed else _KEYS
    return packed[node_key], dict(sorted(packed[parents].items()))


@cache
def _keys_to_write() -> tuple[str, str]:
    """The current ones, unless an older causal-hub is installed. Each rejects the other's."""
    try:
        version = tuple(map(int, re.findall(r"\d+", metadata.version("causal-hub"))[:3]))
    except metadata.PackageNotFoundError:
        return _KEYS
    return _OLD_KEYS if version < (0, 0, 6) else _KEYS


def _pack(state_names: dict[Any, list[Any]], values: np.ndarray, kind: str) -> dict[str, Any]:
    """`values` has an axis for each parent, and then one or two for the variable's own states."""
    of_node, *parents = [
        (str(n), as_strings(states, "causal-hub")) for n, states in state_names.items()
    ]
    node_axes = range(len(parents), values.ndim)
    for axis, (_, states) in enumerate([*parents, *[of_node] * len(node_axes)]):
        values = values.take(np.argsort(states), axis=axis)
    order = sorted(range(len(parents)), key=lambda axis: parents[axis][0])
    values = values.transpose(*order, *node_axes).reshape(-1, *values.shape[len(parents) :])
    node_key, parents_key = _keys_to_write()
    return {
        node_key: {of_node[0]: sorted(of_node[1])},
        parents_key: {name: sorted(states) for name, states in sorted(parents)},
        "parameters": values.tolist(),
        "type": kind,
    }


def _graph(tables: list[dict[str, Any]]) -> dict[str, Any]:
    parents = {next(iter(of_node)): given for of_node, given in map(_states, tables)}
    edges = [[parent, node] for node, of_node in parents.items() for parent in of_node]
    return {"labels": list(parents), "edges": sorted(edges), "type": "digraph"}

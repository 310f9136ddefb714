"""The package's own model format. docs/model-format.md describes it."""

import math
from typing import Any

import networkx as nx
import numpy as np

from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.log_linear import LogLinearCIM
from pgmpy_ctbn.factors.tabular import TabularCIM
from pgmpy_ctbn.readwrite.models.json_labels import decode, decode_all, encode, encode_all
from pgmpy_ctbn.readwrite.models.records import (
    NOT_FITTED,
    ORIGINS,
    SET,
    FitOptions,
    FitRecord,
    InitialTable,
    ModelRecord,
    Omissions,
    Tally,
    damaged,
)

FORMAT = "pgmpy-ctbn"
VERSION = 3  # 1 lacks terminal states, and 2 how the model was fitted


def recognises(document: Any) -> bool:
    return isinstance(document, dict) and document.get("format") == FORMAT


def to_document(record: ModelRecord) -> dict[str, Any]:
    graph = record.graph
    return {
        "format": FORMAT,
        "version": VERSION,
        "variables": [
            {
                "name": encode(cim.variable),
                "states": encode_all(cim.state_names[cim.variable]),
                "terminal_states": encode_all(record.terminal_states.get(cim.variable, [])),
                "parents": encode_all(cim.evidence),
                "cim": _pack_cim(cim),
                **_pack_attributes(graph.nodes[cim.variable]),
            }
            for cim in record.cims
        ],
        "edges": [
            {"from": encode(parent), "to": encode(node), **_pack_attributes(attributes)}
            for node in graph
            for parent, attributes in graph.pred[node].items()
        ],
        "initial_distribution": list(map(_pack_initial, record.initial)) or None,
        "fit": _pack_fit(record),
        **_pack_attributes(graph.graph),
    }


def from_document(document: dict[str, Any]) -> ModelRecord:
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"The model has format version {version}, which is newer than this release reads "
            f"(up to {VERSION}). Upgrade pgmpy-ctbn."
        )
    with damaged("model file"):
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        variables, graph = document["variables"], nx.DiGraph()
        states = {decode(entry["name"]): decode_all(entry["states"]) for entry in variables}
        graph.graph.update(_attributes(document))
        graph.add_nodes_from((decode(entry["name"]), _attributes(entry)) for entry in variables)
        graph.add_edges_from(
            (decode(e["from"]), decode(e["to"]), _attributes(e)) for e in document["edges"]
        )
        cims = [_unpack_cim(entry, states) for entry in variables]
        if set(graph.edges) != {(parent, cim.variable) for cim in cims for parent in cim.evidence}:
            raise ValueError("its edges disagree with the variables' parents")
        tables = document["initial_distribution"]
        initial = [_unpack_initial(table, version) for table in ([] if tables is None else tables)]
        record = ModelRecord(cims, initial, graph)
        if version >= 2:
            terminal = (decode_all(entry["terminal_states"]) for entry in variables)
            record.terminal_states = dict(zip(states, terminal))
        if version >= 3 and document["fit"] is not None:
            record.fit, record.errors = _unpack_fit(document["fit"], dict(zip(states, cims)))
        return record


def _pack_cim(cim: CIM) -> dict[str, Any]:
    if isinstance(cim, TabularCIM):
        return {"kind": "tabular", "values": cim.values.tolist()}
    assert isinstance(cim, LogLinearCIM)
    return {
        "kind": "log-linear",
        "intercept": np.where(np.isfinite(cim.intercept), cim.intercept, np.array(None)).tolist(),
        "coefficients": [
            {"parent": encode(parent), "state": encode(state), "values": values.tolist()}
            for (parent, state), values in cim.coefficients.items()
        ],
    }


def _unpack_cim(entry: dict[str, Any], states: dict[Any, list[Any]]) -> CIM:
    name, parents, packed = decode(entry["name"]), decode_all(entry["parents"]), entry["cim"]
    card, cards = len(states[name]), [len(states[parent]) for parent in parents]
    if packed["kind"] == "tabular":
        return TabularCIM(name, card, packed["values"], parents, cards, states)
    if packed["kind"] != "log-linear":
        raise ValueError(f"the CIM of {name!r} is of the unknown kind {packed['kind']!r}")
    intercept = [
        [-np.inf if value is None else value for value in row] for row in packed["intercept"]
    ]
    effects = {
        (decode(c["parent"]), decode(c["state"])): c["values"] for c in packed["coefficients"]
    }
    return LogLinearCIM(name, card, intercept, effects, parents, cards, states)


def _pack_initial(table: InitialTable) -> dict[str, Any]:
    return {
        "variables": encode_all(table.state_names),
        "states": list(map(encode_all, table.state_names.values())),
        "values": table.values.tolist(),
        "origin": table.origin,
    }


def _unpack_initial(packed: dict[str, Any], version: int) -> InitialTable:
    names = dict(
        zip(decode_all(packed["variables"]), map(decode_all, packed["states"]), strict=True)
    )
    if (origin := packed["origin"] if version >= 3 else SET) not in ORIGINS:
        raise ValueError(f"{origin!r} is no origin of an initial table")
    values = _amounts(packed["values"], tuple(map(len, names.values())))
    if not np.allclose(values.sum(axis=0), 1, atol=0.01):  # pgmpy's tolerance
        raise ValueError(f"the initial probabilities of {next(iter(names))!r} do not sum to 1")
    return InitialTable(names, values, origin)


def _pack_fit(record: ModelRecord) -> dict[str, Any] | None:
    options, tallies, detected, omissions = record.fit
    has_findings = tallies or detected or omissions.names or record.errors
    if options == NOT_FITTED.options and not has_findings:
        return None
    return {
        "options": {name: encode(value) for name, value in vars(options).items()},
        "detected_terminal_states": encode(detected),
        "left_out": encode_all(omissions.names),
        "misclassification": [
            {"variable": encode(name), "values": matrix.tolist()}
            for name, matrix in record.errors.items()
        ],
        "counts": [
            {
                "variable": encode(name),
                "jumps": jumps.tolist(),
                "exposure": exposure.tolist(),
                "entries": np.broadcast_to(entries, (2, cim.variable_card)).tolist(),
            }
            for name, (cim, jumps, exposure, entries) in tallies.items()
        ],
    }


def _unpack_fit(
    packed: dict[str, Any], cims: dict[Any, CIM]
) -> tuple[FitRecord, dict[Any, np.ndarray]]:
    options = FitOptions(**{name: decode(value) for name, value in packed["options"].items()})
    tallies, errors = {}, {}
    for entry in packed["counts"]:
        cim = cims[decode(entry["variable"])]
        card, shape = cim.variable_card, (math.prod(cim.evidence_card), cim.variable_card)
        shapes = {"jumps": (*shape, card), "exposure": shape, "entries": (2, card)}
        tallies[cim.variable] = Tally(cim, *(_amounts(entry[key], shapes[key]) for key in shapes))
    for entry in packed["misclassification"]:
        cim = cims[decode(entry["variable"])]
        errors[cim.variable] = _amounts(entry["values"], (cim.variable_card,) * 2)
    detected = dict(decode(packed["detected_terminal_states"]))
    omissions = Omissions(tuple(decode_all(packed.get("left_out", []))))
    return FitRecord(options, tallies, detected, omissions), errors


def _amounts(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, dtype=np.float64)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"a table is not of shape {shape}, or has a negative or infinite number")
    return array


def _pack_attributes(attributes: dict[Any, Any]) -> dict[str, Any]:
    return {"attributes": encode(dict(attributes))} if attributes else {}


def _attributes(entry: dict[str, Any]) -> dict[Any, Any]:
    return dict(decode(entry["attributes"])) if "attributes" in entry else {}

"""How each edge is drawn, and the legend that explains every mark."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import check_mapping, suggestion
from pgmpy_ctbn.drawing.colours import BLUE, GREEN, INK, PURPLE, VERMILLION
from pgmpy_ctbn.drawing.graphs import size_of
from pgmpy_ctbn.factors.base import CIM, terms_of


class Look(NamedTuple):
    colour: str = INK
    width: float = 1.4  # in points
    dashes: str = "-"  # as matplotlib spells them
    head: str = "arrow"  # or "bar", or "dot"
    label: str = ""


class Diagram(NamedTuple):
    nodes: list[Any]
    looks: dict[tuple[Any, Any], Look]
    legend: dict[str, Look]
    note: str = ""  # what it shows, and what it leaves out


_HEADS = {1: "arrow", -1: "bar", 0: "dot"}
_SIGNS = {1: "raises", -1: "lowers", 0: "acts both ways"}
_WIDEST = math.log(100)  # one absurd ratio must not turn all the others into hairlines


def graph_diagram(graph: nx.DiGraph, ratios: bool = False, note: str = "") -> Diagram:
    """With `ratios`, labels take the place of the legend of widths."""
    has_shares = bool(nx.get_edge_attributes(graph, "share"))
    top = min(max((size_of(edge) for *_, edge in graph.edges(data=True)), default=0.0), _WIDEST)
    looks, legend = {}, _sign_legend([graph], BLUE)
    for parent, node, edge in graph.edges(data=True):
        look = Look(head=_HEADS[edge.get("sign", 1)])
        look = look._replace(colour=BLUE) if edge.get("sign") == -1 else look
        for meaning, mark in _marks(edge).items():
            look, legend[meaning] = look._replace(**mark), Look(**mark, head="")
        if top and "strength" in edge:
            look = look._replace(width=_width(size_of(edge) / top))
        if ratios and "rate_ratio" in edge:
            is_back = edge.get("sign", 0) * (edge["rate_ratio"] - 1) < 0
            look = look._replace(label=f"×{short(edge['rate_ratio'])}{' back' * is_back}")
            legend["×: rate ratio"] = Look(width=0, head="")
            if edge.get("course"):
                look = look._replace(label=f"{look.label} mean")
                legend["mean: over a course that changes with time"] = Look(width=0, head="")
            if edge.get("given"):
                look = look._replace(label=f"{look.label} if {edge['given']}")
            if is_back:
                legend["back: of the jump to an earlier state"] = Look(width=0, head="")
        looks[parent, node] = look
    for share in (0.25, 0.6, 1) if top and not ratios else ():
        meaning = f"rate × or ÷ {short(math.exp(top * share))}"
        if has_shares:
            meaning = f"{short(100 * top * share)}% of the events"
        legend[meaning] = Look(width=_width(share), head="")
    return Diagram(list(graph), looks, legend, note)


def comparison_diagram(first: nx.DiGraph, second: nx.DiGraph, words: tuple[str, ...]) -> Diagram:
    """`words` name the edges of both, of the first alone, and of the second alone."""
    both = [edge for edge in first.edges if edge in second.edges]
    kinds = [
        (both, Look(width=1.2)),
        ([edge for edge in first.edges if edge not in second.edges], Look(BLUE, 1.8, "--")),
        ([edge for edge in second.edges if edge not in first.edges], Look(VERMILLION, 2.2, ":")),
    ]
    legend = {
        f"{word} ({len(edges)})": x._replace(head="") for word, (edges, x) in zip(words, kinds)
    }
    legend |= _sign_legend([first, second], INK)
    looks = {}
    for edge, look in ((edge, look) for edges, look in kinds for edge in edges):
        signs = [graph.edges.get(edge, {}).get("sign") for graph in (first, second)]
        known = [sign for sign in signs if sign is not None] or [1]
        looks[edge] = look._replace(head=_HEADS[known[0]])
        if known[0] * known[-1] < 0:
            looks[edge] = legend["with opposite signs"] = Look(GREEN, 2.2, "-.", "dot")
    return Diagram(list(dict.fromkeys([*first, *second])), looks, legend)


def state_diagram(
    cim: CIM,
    given: Mapping[Any, Any] | None = None,
    span: float = 1.0,
    per: str = "per unit of time",
) -> Diagram:
    """A variable's states, and the range of each rate over the parents that are not `given`.

    The rates are for a `span` of time, which `per` puts in words.
    """
    given, states = check_mapping("given", given, "{parent: state}"), cim.state_names[cim.variable]
    low, high = _rate_ranges(cim, {_position(cim, u): _code(cim, u, x) for u, x in given.items()})
    looks = {}
    for source, target in np.argwhere(high > 0).tolist():
        label = " to ".join(dict.fromkeys(short(span * x[source, target]) for x in (low, high)))
        looks[states[source], states[target]] = Look(label=label)
    note = f"The states of {cim.variable}"
    note += "".join(f", with {parent} = {state}" for parent, state in given.items())
    if free := [str(parent) for parent in cim.evidence if parent not in given]:
        note += f". The rates depend on {', '.join(free)}"
    return Diagram(list(states), looks, {f"a jump, with its rate {per}": Look()}, note + ".")


def short(number: float) -> str:
    return f"{number:.1f}" if 1 <= number < 9.95 else f"{float(f'{number:.2g}'):g}"


def _marks(edge: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Dashes say how sure an edge is, and colour what else is special about it."""
    marks: dict[str, dict[str, Any]] = {}
    if (probability := edge.get("probability", 1)) < 0.5:
        marks["probability < 0.5"] = {"dashes": ":"}
    elif probability < 0.9:
        marks["probability < 0.9"] = {"dashes": "--"}
    if edge.get("fragile"):
        marks["fragile: a hidden cause could explain it"] = {"colour": PURPLE}
    elif edge.get("course"):
        marks["changes with time"] = {"colour": VERMILLION}
    return marks


def _sign_legend(graphs: list[nx.DiGraph], lowering: str) -> dict[str, Look]:
    signs = {sign for graph in graphs for sign in nx.get_edge_attributes(graph, "sign").values()}
    return {
        meaning: Look(lowering if sign < 0 else INK, head=_HEADS[sign])
        for sign, meaning in _SIGNS.items()
        if sign in signs
    }


def _width(share: float) -> float:
    return 0.5 + 3 * min(share, 1)


def _position(cim: CIM, parent: Any) -> int:
    if parent not in cim.evidence:
        remedy = suggestion(parent, cim.evidence) if cim.evidence else "It has none."
        raise ValueError(f"{parent!r} in given is no parent of {cim.variable!r}. {remedy}")
    return list(cim.evidence).index(parent)


def _code(cim: CIM, parent: Any, state: Any) -> int:
    if state not in (states := list(cim.state_names[parent])):
        raise ValueError(f"{parent!r} in given has no state {state!r}. {suggestion(state, states)}")
    return states.index(state)


def _rate_ranges(cim: CIM, fixed: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """They are exact unless two of the CIM's terms share a parent, and are bounds otherwise."""
    shape = (cim.variable_card,) * 2
    low, high = np.ones(shape), np.ones(shape)
    for parents, values in terms_of(cim):
        table = values.reshape(*(cim.evidence_card[parent] for parent in parents), *shape)
        rows = table[tuple(fixed.get(parent, slice(None)) for parent in parents)].reshape(
            -1, *shape
        )
        low, high = low * rows.min(axis=0), high * rows.max(axis=0)
    return low, high

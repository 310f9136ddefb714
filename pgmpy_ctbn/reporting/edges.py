"""The edges with all that is known of each, and as a table to sort and to download."""

import base64
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.drawing.graphs import strongest_first
from pgmpy_ctbn.readwrite.tables.delimited import delimited_text
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, number, table, tag
from pgmpy_ctbn.reporting.time_words import TimeWords

# Its attributes in the graph, its row of the summary, its place, its direction and its bands.
Edge = dict[str, Any]

FIRM = 0.9  # the probability of an edge that a reader may rely on
_SIGNS = {1: "raises", -1: "lowers", 0: "acts both ways on"}
_MEANINGS = {
    "parent": "The cause",
    "node": "The variable that it acts on",
    "from_state": "The state that this variable leaves",
    "to_state": "The state that it enters",
    "parent_state": "The cause's state, which is compared with its first",
    "given": "The subgroup in which the ratio holds, if not in all",
    "rate_ratio": "How many times as fast that change comes, with the other causes held equal",
    "lower": "The lower end of its 95% interval",
    "upper": "The upper end",
    "probability": "That there is such an edge",
    "score_gain": "The evidence for it, as log odds",
    "p_value": "The largest that it met in the tests of independence",
    "frequency": "The share of resamples in which it was found",
    "events": "The changes while the cause was in that state",
    "time_at_risk": "The time in which they could have come, in the unit of the data",
    "reference_events": "The changes while it was in its first state",
    "reference_time_at_risk": "The time in which those could have come",
    "strength": "The size of its largest log ratio",
    "sign": "1 if it raises, -1 if it lowers, and 0 if it does both",
    "course": "What the effect does with the time since its cause. The ratio is then a mean",
    "delay": "The typical time from cause to effect, in the unit of the data",
    "explained": "The number of events that it accounts for",
    "share": "The same, as a share of the variable's events",
    "via_neighbours": "The share of the effect that comes from linked subjects",
    "fragile": "Whether something unrecorded could explain it",
    "imposed": "Whether it is there on request",
}
_TITLES = {
    "rate_ratio": "Rate ratio",
    "lower": "95% from",
    "upper": "to",
    "probability": "Probability",
    "p_value": "p-value",
    "frequency": "In resamples",
    "events": "Events",
    "delay": "Delay",
    "explained": "Events explained",
    "share": "Share of events",
}


def ranked_edges(findings: Findings) -> list[Edge]:
    """The strongest first. An edge's `place` is its number in the graph, as in its picture."""
    graph, bands = findings.graph, defaultdict(list)
    rows = {(row["parent"], row["node"]): row for row in findings.edges.to_dict("records")}
    places = {ends: place for place, ends in enumerate(graph.edges)}
    for band in findings.courses.to_dict("records"):
        bands[_effect_of(band)].append(band)
    edges = []
    for ends in strongest_first(graph):
        edge = {"parent": ends[0], "node": ends[1], "place": places[ends]}
        edge |= rows.get(ends, {}) | graph.edges[ends]
        edge["bands"] = bands[_effect_of(edge)]
        edges.append(edge | {"direction": _direction(edge)})
    return sorted(edges, key=lambda x: -abs(x["explained"]) if has(x, "explained") else 0)


def has(edge: Edge, key: str) -> bool:
    return not math.isnan(edge.get(key, math.nan))


def title(edge: Edge) -> str:
    return f"{name_of(edge['parent'])} {edge['direction']} {name_of(edge['node'])}"


def remarks(edge: Edge) -> list[str]:
    is_back = edge.get("sign", 0) * (edge.get("rate_ratio", 1) - 1) < 0 and "to_state" in edge
    found = [
        is_back and f"on the jump back to {name_of(edge['to_state'])}",
        edge.get("given") and f"only with {edge['given']}",
        edge.get("probability", 1) < FIRM and "uncertain",
        edge.get("fragile") and "fragile",
        edge.get("imposed") and "imposed",
        edge.get("course") and f"mean of an effect that {edge['course']}",
    ]
    return [remark for remark in found if remark]


def edge_link(edge: Edge, text: str) -> Markup:
    return tag("button", text, data_edge=edge["place"], class_="link")


def edge_table(edges: list[Edge], unit: TimeWords) -> Iterator[Markup]:
    if not edges:
        return
    keys = [key for key in _TITLES if any(has(edge, key) for edge in edges)]
    titles = ["Cause", "Direction", "Effect", *map(_TITLES.get, keys), "Remarks"]
    rows = (
        tag(
            "tr",
            tag("td", edge["parent"]),
            tag("td", edge_link(edge, edge["direction"])),
            tag("td", edge["node"]),
            *(_number_cell(key, edge.get(key, math.nan), unit) for key in keys),
            tag("td", ", ".join(remarks(edge))),
            data_row=edge["place"],
        )
        for edge in edges
    )
    head = tag("thead", tag("tr", *(tag("th", tag("button", text)) for text in titles)))
    yield tag("p", id="table-status", class_="status")
    yield tag("div", tag("table", head, tag("tbody", *rows), id="edges"), class_="wide")
    yield from _download(pd.DataFrame(edges).drop(columns=["place", "bands", "direction"]))


def _download(edges: pd.DataFrame) -> Iterator[Markup]:
    for end in ("parent", "node"):
        edges[end] = edges[end].map(name_of)
    content = base64.b64encode(delimited_text(edges).encode("utf-8-sig")).decode()  # for Excel
    address = f"data:text/csv;base64,{content}"
    link = tag("a", "Download all edges as CSV", href=address, download="edges.csv", id="download")
    yield tag("p", "Click a heading to sort. ", link, class_="controls")
    meanings = table(["Column", "Meaning"], ([x, _MEANINGS.get(x, "")] for x in edges))
    yield tag("details", tag("summary", "The columns of the CSV"), meanings, class_="controls")


def _effect_of(row: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(map(row.get, ("parent", "node", "from_state", "to_state", "parent_state")))


def _direction(edge: Edge) -> str:
    """A mean below 1 must not hide an early rise."""
    ratios = [band for band in edge["bands"] if not band["lower"] <= 1 <= band["upper"]]
    rises = [band["rate_ratio"] > 1 for band in ratios] if edge.get("course") else []
    if edge.get("course") == "reverses" or len(set(rises)) > 1:
        rises_first = (ratios or edge["bands"] or [edge])[0]["rate_ratio"] > 1
        return "raises, then lowers" if rises_first else "lowers, then raises"
    if rises and rises[0] != (edge["rate_ratio"] > 1):
        return "briefly raises" if rises[0] else "briefly lowers"
    return _SIGNS.get(edge.get("sign", 2), "acts on")


def _number_cell(key: str, value: float, unit: TimeWords) -> Markup:
    text = number(value)
    if math.isfinite(value) and key == "probability":
        text = f"{value:.2f}"
    elif math.isfinite(value) and key in ("share", "frequency"):
        text = f"{value:.0%}"
    elif math.isfinite(value) and key == "delay":
        text = unit.length(value)
    return tag("td", text, data_value=np.nan_to_num(value, nan=-1e308), data_title=_TITLES[key])

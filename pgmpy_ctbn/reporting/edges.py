"""The edges in words, as a table to sort, and as the panels that a click opens."""

import base64
import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.drawing.diagrams import state_diagram
from pgmpy_ctbn.drawing.graphs import strongest_first
from pgmpy_ctbn.drawing.notebook import MOST_STATES_DRAWN
from pgmpy_ctbn.drawing.svg import figure_html
from pgmpy_ctbn.readwrite.tables.delimited import delimited_text
from pgmpy_ctbn.reporting.course_chart import course_chart
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, bullets, joined, names, number, table, tag

Edge = dict[str, Any]  # its attributes in the graph, its row of the summary, and its place

_SIGNS = {1: "raises", -1: "lowers", 0: "acts both ways on"}
_MOST_STATE_DIAGRAMS = 30  # each takes a moment to lay out
_COLUMNS = {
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


class Edges:
    """Nodes and edges are numbered in the graph's order, as in its picture."""

    def __init__(self, findings: Findings) -> None:
        self._findings, graph = findings, findings.graph
        self._numbers = {node: place for place, node in enumerate(graph)}
        rows = {(row["parent"], row["node"]): row for row in findings.edges.to_dict("records")}
        places = {edge: place for place, edge in enumerate(graph.edges)}
        self.ranked: list[Edge] = [
            {"parent": edge[0], "node": edge[1], "place": places[edge]}
            | rows.get(edge, {})
            | graph.edges[edge]
            for edge in strongest_first(graph)
        ]
        self._courses = defaultdict(list)
        for band in findings.courses.to_dict("records"):
            self._courses[band["parent"], band["node"]].append(band)

    def for_script(self) -> dict[str, Any]:
        edges = [
            {
                "place": edge["place"],
                "ends": [self._numbers[edge[end]] for end in ("parent", "node")],
                "probability": edge.get("probability", 1),
                "ratio": math.exp(min(edge.get("strength", 0), 700)),
                "fragile": bool(edge.get("fragile")),
            }
            for edge in self.ranked
        ]
        return {"names": list(map(str, self._numbers)), "edges": edges}

    def sentence(self, edge: Edge) -> Markup:
        parent, node = (self._node_link(edge[end]) for end in ("parent", "node"))
        if not _has(edge, "lower"):
            return joined([parent, f" {_SIGNS.get(edge.get('sign', 2), 'acts on')} ", node, "."])
        state, given = edge["parent_state"], f" and {edge['given']}" if edge.get("given") else ""
        first = self._findings.cims[edge["parent"]].state_names[edge["parent"]][0]
        cause = ["With ", parent, f" = {state} rather than {first}{given}, "]
        if math.isfinite(edge.get("delay", math.inf)):
            event = "fires" if self._is_instant(edge["parent"]) else f"becomes {state}"
            event += " in a neighbour" * (edge.get("via_neighbours", 0) > 1 / 2)
            cause = [f"At a delay of {number(edge['delay'])} after ", parent, f" {event}, "]
        jump = f" goes from {edge['from_state']} to {edge['to_state']}"
        ends = f"{number(edge['lower'])} to {number(edge['upper'])}"
        size = f" at {number(edge['rate_ratio'])} times the rate (95% interval {ends})."
        return joined([*cause, node, " fires" if self._is_instant(edge["node"]) else jump, size])

    def table(self) -> Markup:
        keys = [key for key in _COLUMNS if any(_has(edge, key) for edge in self.ranked)]
        titles = ["Cause", "Effect", "Direction", *map(_COLUMNS.get, keys), "Remarks"]
        rows = (
            tag(
                "tr",
                tag("td", edge["parent"]),
                tag("td", edge["node"]),
                tag("td", self._edge_link(edge, _SIGNS.get(edge.get("sign", 2), "acts on"))),
                *(_number_cell(edge.get(key, math.nan)) for key in keys),
                tag("td", ", ".join(_remarks(edge))),
                data_row=edge["place"],
            )
            for edge in self.ranked
        )
        head = tag("thead", tag("tr", *(tag("th", tag("button", title)) for title in titles)))
        return tag("div", tag("table", head, tag("tbody", *rows), id="edges"), class_="wide")

    def download_link(self) -> Markup:
        text = delimited_text(pd.DataFrame(self.ranked).drop(columns="place"))
        content = base64.b64encode(text.encode("utf-8-sig")).decode()  # so that Excel reads UTF-8
        address = f"data:text/csv;base64,{content}"
        return tag(
            "a", "Download all edges as CSV", href=address, download="edges.csv", id="download"
        )

    def panels(self) -> Markup:
        cims, into, out_of = self._findings.cims, defaultdict(list), defaultdict(list)
        for edge in self.ranked:
            into[edge["node"]].append(edge)
            out_of[edge["parent"]].append(edge)
        drawn = [node for node in cims if 2 < cims[node].variable_card <= MOST_STATES_DRAWN]
        drawn = drawn[:_MOST_STATE_DIAGRAMS]
        nodes = (self._node_panel(x, into[x], out_of[x], x in drawn) for x in self._numbers)
        return joined([*nodes, *map(self._edge_panel, self.ranked)])

    def _node_panel(self, node: Any, into: list[Edge], out_of: list[Edge], draw: bool) -> Markup:
        cim = self._findings.cims[node]
        states = f"Its states, in order: {names(cim.state_names[node], 20)}."
        content = [
            tag("h3", node),
            tag("p", "It fires at instants." if self._is_instant(node) else states),
        ]
        for title, edges in (("Causes", into), ("Effects", out_of)):
            links = [
                joined([self._edge_link(edge, _title(edge)), _in_brief(edge)]) for edge in edges
            ]
            content += [tag("h4", title), bullets(links) if links else tag("p", "None was found.")]
        content += [Markup(figure_html(state_diagram(cim)))] if draw else []
        return tag("div", *content, id=f"node-{self._numbers[node]}", hidden="")

    def _edge_panel(self, edge: Edge) -> Markup:
        content = [tag("h3", _title(edge)), tag("p", self.sentence(edge)), bullets(_facts(edge))]
        if _has(edge, "events"):
            states = (
                edge["parent_state"],
                self._findings.cims[edge["parent"]].state_names[edge["parent"]][0],
            )
            rows = (
                [state, number(edge[f"{prefix}events"]), number(edge[f"{prefix}time_at_risk"])]
                for state, prefix in zip(states, ("", "reference_"))
            )
            events = "Expected events" if self._findings.kind == "panel" else "Events"
            content.append(table([edge["parent"], events, "Time at risk"], rows))
        if bands := self._courses[edge["parent"], edge["node"]]:
            content.append(course_chart(pd.DataFrame(bands), self._findings.instants))
        else:
            content.append(tag("p", "The fit gave this effect no time course."))
        return tag("div", *content, id=f"edge-{edge['place']}", hidden="")

    def _is_instant(self, node: Any) -> bool:
        return node in self._findings.instants

    def _node_link(self, node: Any) -> Markup:
        return tag("button", node, data_show=f"node-{self._numbers[node]}", class_="link")

    def _edge_link(self, edge: Edge, text: str) -> Markup:
        return tag("button", text, data_show=f"edge-{edge['place']}", class_="link")


def _has(edge: Edge, key: str) -> bool:
    return not math.isnan(edge.get(key, math.nan))


def _title(edge: Edge) -> str:
    return f"{edge['parent']} {_SIGNS.get(edge.get('sign', 2), 'acts on')} {edge['node']}"


def _in_brief(edge: Edge) -> str:
    ratio = [f"×{number(edge['rate_ratio'])}"] if "rate_ratio" in edge else []
    return f" ({', '.join(words)})" if (words := ratio + _remarks(edge)) else ""


def _remarks(edge: Edge) -> list[str]:
    is_back = edge.get("sign", 0) * (edge.get("rate_ratio", 1) - 1) < 0 and "to_state" in edge
    remarks = [
        is_back and f"on the jump back to {edge['to_state']}",
        edge.get("probability", 1) < 0.9 and "uncertain",
        edge.get("fragile") and "fragile",
        edge.get("imposed") and "imposed",
        edge.get("course"),
    ]
    return [remark for remark in remarks if remark]


def _facts(edge: Edge) -> list[str]:
    texts = {
        "probability": "The probability that there is such an edge is {:.2f}.",
        "p_value": "The largest p-value that it met is {:.2g}.",
        "frequency": "It was found in {:.0%} of the resamples.",
        "explained": "It accounts for {:+,.0f} events.",
        "via_neighbours": "{:.0%} of its effect comes from neighbours.",
    }
    facts = [text.format(edge[key]) for key, text in texts.items() if _has(edge, key)]
    if edge.get("imposed"):
        facts.insert(0, "It was imposed. The rest is what the data itself says of it.")
    if edge.get("fragile"):
        facts.append("It is fragile: a hidden difference between subjects could explain it.")
    if edge.get("course"):
        facts.append(f"Its course: {edge['course']}. The ratio above is the mean over time.")
    return facts


def _number_cell(value: float) -> Markup:
    return tag("td", number(value), data_value=np.nan_to_num(value, nan=-1e308))

"""What a click on a variable or an edge opens."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.drawing.diagrams import state_diagram
from pgmpy_ctbn.drawing.notebook import MOST_STATES_DRAWN
from pgmpy_ctbn.drawing.svg import figure_html
from pgmpy_ctbn.reporting.course_chart import course_chart
from pgmpy_ctbn.reporting.edges import Edge, edge_link, has, remarks, title
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, bullets, number, table, tag
from pgmpy_ctbn.reporting.words import Nature, Words

_MOST_STATE_DIAGRAMS = 30  # each takes a moment to lay out
_FACTS = {
    "probability": "The probability that there is such an edge is {:.2f}.",
    "p_value": "The largest p-value that it met is {:.2g}.",
    "frequency": "It was found in {:.0%} of the resamples.",
    "via_neighbours": "{:.0%} of its effect comes from neighbours.",
}


def panels(findings: Findings, edges: list[Edge], words: Words) -> Iterator[Markup]:
    into, out_of, courses = defaultdict(list), defaultdict(list), defaultdict(list)
    for edge in edges:
        into[edge["node"]].append(edge)
        out_of[edge["parent"]].append(edge)
    for band in findings.courses.to_dict("records"):
        courses[band["parent"], band["node"]].append(band)
    movers = [name for name, kind in words.kinds.items() if kind in (Nature.STATE, Nature.ONSET)]
    drawn = [name for name in movers if findings.cims[name].variable_card > 2]
    for place, node in enumerate(findings.graph):
        content = [tag("h3", node), tag("p", words.description(node))]
        content += [*_edge_list("Causes", into[node]), *_edge_list("Effects", out_of[node])]
        if node in drawn[:_MOST_STATE_DIAGRAMS]:
            content += states_and_rates(findings, node)
        yield tag("div", *content, id=f"node-{place}", hidden="")
    for edge in edges:
        content = list(_about_edge(findings, edge, words))
        if bands := courses[edge["parent"], edge["node"]]:
            content.append(course_chart(pd.DataFrame(bands), words, findings.unit))
        yield tag("div", *content, id=f"edge-{edge['place']}", hidden="")


def states_and_rates(findings: Findings, node: Any) -> Iterator[Markup]:
    cim, unit = findings.cims[node], findings.unit
    rates = [row for row in findings.rates.itertuples() if row.node == node and row.rate > 0]
    span = unit.longest_round_length(1 / max(row.rate for row in rates)) if rates else 1.0
    if cim.variable_card <= MOST_STATES_DRAWN:
        diagram = state_diagram(cim, span=span, per=f"in {unit.length(span)}")
        yield tag("div", Markup(figure_html(diagram)), class_="states")
    if not rates:
        return
    rows = (
        [
            f"{name_of(row.from_state)} → {name_of(row.to_state)}",
            number(row.rate * span),
            f"{number(row.lower * span)} to {number(row.upper * span)}",
        ]
        for row in rates
    )
    yield table(["Jump", f"Rate in {unit.length(span)}", "95% interval"], rows)
    if cim.evidence:
        yield tag("p", "The table holds while each cause is in its first state.")


def _edge_list(heading: str, edges: list[Edge]) -> Iterator[Markup]:
    yield tag("h4", heading)
    items = (
        tag("li", edge_link(edge, title(edge)), _in_brief(edge), data_item=edge["place"])
        for edge in edges
    )
    yield tag("ul", *items) if edges else tag("p", "None was found.")


def _in_brief(edge: Edge) -> str:
    words = remarks(edge)
    if has(edge, "explained"):
        words.insert(0, f"{edge['explained']:+,.0f} events")
    elif has(edge, "rate_ratio"):
        words.insert(0, f"×{number(edge['rate_ratio'])}")
    return f" ({', '.join(words)})" if words else ""


def _about_edge(findings: Findings, edge: Edge, words: Words) -> Iterator[Markup]:
    yield tag("h3", title(edge))
    yield tag("p", words.sentence(edge, with_course=True))
    facts = [text.format(edge[key]) for key, text in _FACTS.items() if has(edge, key)]
    if edge.get("imposed"):
        facts.insert(0, "It was imposed. The rest is what the data itself says of it.")
    if edge.get("fragile"):
        facts.append("It is fragile: something unrecorded could explain it.")
    yield bullets(facts)
    if has(edge, "events"):
        rows = (
            [side, number(edge[f"{x}events"]), findings.unit.length(edge[f"{x}time_at_risk"])]
            for side, x in zip(words.sides(edge), ("", "reference_"))
        )
        events = "Expected events" if findings.kind == "panel" or edge["events"] % 1 else "Events"
        yield table(["Not adjusted", events, "Time at risk"], rows)

"""The graph's section: its controls, its picture, its panels, and the facts for the script."""

import math
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.drawing.diagrams import graph_diagram
from pgmpy_ctbn.drawing.svg import figure_html
from pgmpy_ctbn.reporting.edges import Edge, has, title
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, tag
from pgmpy_ctbn.reporting.panels import panels, states_and_rates
from pgmpy_ctbn.reporting.words import Words

_FEWEST_AT_FIRST = 20  # edges in the picture, which stays legible up to about 1.5 a node
_MOST_AT_FIRST = 40  # beyond which the arcs of a narrow screen run together
_MOST_FOR_A_PICTURE = 100  # edges; a larger graph opens as a matrix


def explorer(findings: Findings, edges: list[Edge], words: Words) -> Iterator[Markup]:
    if len(findings.graph) == 1:
        yield from states_and_rates(findings, *findings.graph)
        return
    hint = "Click a variable for its causes and effects, or an edge for its numbers."
    yield tag("form", *_controls(findings, edges), id="filters", class_="controls")
    yield tag("p", id="status", role="status", class_="status")
    yield tag(
        "div",
        tag("div", Markup(figure_html(graph_diagram(findings.graph))), id="graph"),
        tag(
            "aside",
            tag("div", tag("p", hint), class_="controls", id="hint"),
            *panels(findings, edges, words),
            id="details",
        ),
        class_="explorer",
    )


def facts_for_script(graph: nx.DiGraph, edges: list[Edge]) -> dict[str, Any]:
    """Numbers are rounded as in the table, so that a filter keeps the rows that seem to pass."""
    places, looks = {node: place for place, node in enumerate(graph)}, graph_diagram(graph).looks
    described = []
    for edge in edges:
        look = looks[edge["parent"], edge["node"]]
        described.append(
            {
                "place": edge["place"],
                "ends": [places[edge["parent"]], places[edge["node"]]],
                "title": title(edge),
                "probability": round(edge["probability"], 2) if has(edge, "probability") else 1,
                "ratio": _size_of_ratio(edge),
                "fragile": bool(edge.get("fragile")),
                "look": look._asdict(),
            }
        )
    return {"names": list(map(name_of, graph)), "order": _by_clusters(graph), "edges": described}


def _size_of_ratio(edge: Edge) -> float:
    if not has(edge, "rate_ratio"):
        return math.exp(min(edge.get("strength", 0), 700))
    ratio = float(np.clip(float(f"{edge['rate_ratio']:.3g}"), 1e-300, 1e300))  # JSON has no inf
    return max(ratio, 1 / ratio)


def _by_clusters(graph: nx.DiGraph) -> list[int]:
    """The variables' places, with those that share causes and effects side by side."""
    if len(graph) < 3:
        return list(range(len(graph)))
    links = nx.to_numpy_array(graph, weight=None)
    tree = linkage(links + links.T + np.eye(len(graph)), "average", "cosine", optimal_ordering=True)
    return list(map(int, leaves_list(tree)))


def _controls(findings: Findings, edges: list[Edge]) -> Iterator[Markup]:
    """One that the fit gives no values for is hidden."""

    def field(text: str, name: str, key: str | None = None, **settings: object) -> Markup:
        is_known = key is None or any(edge.get(key) is not None for edge in edges)
        control = tag("input", id=name, **settings)
        return tag("label", text, control, hidden=None if is_known else "")

    most = min(max(_FEWEST_AT_FIRST, 3 * len(findings.graph) // 2), _MOST_AT_FIRST, len(edges))
    chance = {"type": "number", "min": 0, "max": 1, "step": 0.05, "value": 0}
    ratio = {"type": "number", "min": 1, "step": 0.5, "value": 1}
    is_large = len(edges) > _MOST_FOR_A_PICTURE
    yield field("Find a variable", "name", type="search")
    yield field("Probability at least", "probability", "probability", **chance)
    yield field("Rate × or ÷ at least", "strength", "strength", **ratio)
    yield field("Draw the strongest", "most", "place", type="number", min=0, value=most)
    yield field("Hide fragile edges", "sturdy", "fragile", type="checkbox")
    yield field("As a matrix", "matrix", "place", type="checkbox", checked="" if is_large else None)
    yield tag("button", "Show all", type="button", id="all")

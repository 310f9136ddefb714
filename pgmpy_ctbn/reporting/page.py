"""The report's page: its sections in order, its controls, and its own style and script."""

import base64
import hashlib
import json
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from importlib.resources import files

from pgmpy_ctbn.drawing.diagrams import graph_diagram, state_diagram
from pgmpy_ctbn.drawing.notebook import MOST_STATES_DRAWN
from pgmpy_ctbn.drawing.svg import figure_html
from pgmpy_ctbn.readwrite.tables.files import FilePath, write_bytes
from pgmpy_ctbn.reporting import sections
from pgmpy_ctbn.reporting.answers import answers
from pgmpy_ctbn.reporting.edges import Edges
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, joined, tag

REPORT_TYPES = (".html", ".htm")
_FEWEST_AT_FIRST = 20  # edges in the picture, which stays legible up to about 1.5 a node


def write_report(findings: Findings, path: FilePath, title: str) -> None:
    edges = Edges(findings)
    parts: dict[str, Iterable[Markup]] = {
        "What was asked": answers(findings.effects),
        "What was found": sections.what_was_found(findings, edges),
        "What to doubt": sections.what_to_doubt(findings, edges),
        "The graph": _graph(findings, edges),
        "The edges": [
            tag("p", "Click a heading to sort. ", edges.download_link(), class_="controls"),
            edges.table(),
        ]
        if edges.ranked
        else [],
        "What was read": sections.what_was_read(findings),
        "What was adjusted for": sections.what_was_adjusted_for(findings),
        "Checks of fit": sections.checks_of_fit(findings),
        "How to repeat it": sections.how_to_repeat(findings),
    }
    shown = {heading: content for heading, pieces in parts.items() if (content := joined(pieces))}
    anchors = {heading: heading.lower().replace(" ", "-") for heading in shown}
    body = [
        tag("h1", title),
        tag("nav", *(tag("a", heading, href=f"#{anchors[heading]}") for heading in shown)),
        *(tag("section", tag("h2", x), content, id=anchors[x]) for x, content in shown.items()),
        tag(
            "footer", f"Written by pgmpy-ctbn {version('pgmpy-ctbn')}. It holds no subject's data."
        ),
    ]
    # Inside a script, only "<" could end it.
    facts = Markup(json.dumps(edges.for_script()).replace("<", "\\u003c"))
    body.append(tag("script", facts, type="application/json", id="facts"))
    write_bytes(path, _document(title, body).encode("utf-8", "backslashreplace"))


def _document(title: str, body: list[Markup]) -> str:
    style, script = (
        Markup(files(__package__).joinpath(name).read_text("utf-8"))
        for name in ("report.css", "report.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser then refuses every connection, and every script but ours.
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )
    page = tag("html", head, tag("body", *body, tag("script", script)), lang="en")
    return f"<!doctype html>\n{page}\n"


def _graph(findings: Findings, edges: Edges) -> Iterator[Markup]:
    if len(findings.graph) == 1:
        (cim,) = findings.cims.values()
        if cim.variable_card <= MOST_STATES_DRAWN:
            yield Markup(figure_html(state_diagram(cim)))
        return
    yield tag("form", *_controls(findings, edges), id="filters", class_="controls")
    yield tag("p", id="status", role="status")
    hint = "Click a variable for its causes and effects, or an edge for its numbers."
    yield tag(
        "div",
        tag("div", Markup(figure_html(graph_diagram(findings.graph))), id="graph"),
        tag("aside", tag("div", tag("p", hint), class_="controls"), edges.panels(), id="details"),
        class_="explorer",
    )
    yield tag(
        "p",
        "An arrow means that the cause, in a later state such as 1, pushes the variable towards "
        "its "
        "own later states. A bar means that it pushes it towards the earlier ones.",
    )


def _controls(findings: Findings, edges: Edges) -> Iterator[Markup]:
    """One that the fit gives no values for is hidden."""

    def field(text: str, name: str, key: str = "parent", **settings: object) -> Markup:
        is_known = any(edge.get(key) is not None for edge in edges.ranked) or name == "name"
        return tag(
            "label", text, tag("input", id=name, **settings), hidden=None if is_known else ""
        )

    most = min(max(_FEWEST_AT_FIRST, 3 * len(findings.graph) // 2), len(edges.ranked))
    numeric = {"type": "number", "step": "any"}
    yield field("Name contains", "name", type="search")
    yield field(
        "Probability at least", "probability", "probability", **numeric, min=0, max=1, value=0
    )
    yield field("Rate × or ÷ at least", "strength", "strength", **numeric, min=1, value=1)
    yield field("Draw the strongest", "most", **numeric, min=0, value=most)
    yield field("Hide fragile edges", "sturdy", "fragile", type="checkbox")
    yield tag("label", "Zoom in", tag("input", id="zoom", type="checkbox"))
    yield tag("button", "Show all", type="button", id="all")

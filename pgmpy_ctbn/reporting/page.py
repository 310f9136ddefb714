"""The report's page: its sections in order, and its own style and script."""

import base64
import hashlib
import json
from collections.abc import Iterable
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS
from pgmpy_ctbn.readwrite.tables.files import FilePath, write_bytes
from pgmpy_ctbn.reporting import sections
from pgmpy_ctbn.reporting.answers import answers
from pgmpy_ctbn.reporting.edges import edge_table, ranked_edges
from pgmpy_ctbn.reporting.explorer import explorer, facts_for_script
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, joined, tag
from pgmpy_ctbn.reporting.words import Words

REPORT_TYPES = (".html", ".htm")


def write_report(findings: Findings, path: FilePath, title: str) -> None:
    places = {node: place for place, node in enumerate(findings.graph)}

    def link(node: Any) -> Markup:
        return tag("button", node, data_node=places[node], class_="link")

    edges, words = ranked_edges(findings), Words(findings, link)
    parts: dict[str, Iterable[Markup]] = {
        "What was asked": answers(findings.effects, findings.unit),
        "What was found": sections.what_was_found(findings, edges, words),
        "The graph": explorer(findings, edges, words),
        "What to doubt": sections.what_to_doubt(findings, edges),
        "The edges": edge_table(edges, findings.unit),
        "What was read": sections.what_was_read(findings),
        "What was adjusted for": sections.what_was_adjusted_for(findings),
        "Checks of fit": sections.checks_of_fit(findings),
        "How to repeat it": sections.how_to_repeat(findings),
    }
    shown = {heading: content for heading, pieces in parts.items() if (content := joined(pieces))}
    anchors = {heading: heading.lower().replace(" ", "-") for heading in shown}
    footer = (
        f"Written by pgmpy-ctbn {version('pgmpy-ctbn')}. It names no subject, and no covariate's "
        f"group of under {LEAST_SUBJECTS} subjects."
    )
    body = [
        tag("h1", title),
        tag("nav", *(tag("a", heading, href=f"#{anchors[heading]}") for heading in shown)),
        *(tag("section", tag("h2", x), content, id=anchors[x]) for x, content in shown.items()),
        tag("footer", footer),
    ]
    # Inside a script, only "<" could end it.
    facts = Markup(json.dumps(facts_for_script(findings.graph, edges)).replace("<", "\\u003c"))
    body.append(tag("script", facts, type="application/json", id="facts"))
    write_bytes(path, _document(title, body).encode("utf-8", "backslashreplace"))


def _document(title: str, body: list[Markup]) -> str:
    style, script = _own_text("report.css"), _own_text("pictures.js", "report.js")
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


def _own_text(*names: str) -> Markup:
    return Markup("\n".join(files(__package__).joinpath(x).read_text("utf-8") for x in names))

"""What was read, found and adjusted for, and what to doubt, in plain words."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pgmpy_ctbn._notices import Public
from pgmpy_ctbn.data.balance import SUBJECTS, TIME_AT_RISK, BalanceLine
from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS
from pgmpy_ctbn.rates.kinds import symptoms
from pgmpy_ctbn.reporting.edges import FIRM, Edge
from pgmpy_ctbn.reporting.findings import CHECK_TIME, Findings
from pgmpy_ctbn.reporting.markup import Markup, bullets, counted, names, number, table, tag
from pgmpy_ctbn.reporting.time_words import TimeWords
from pgmpy_ctbn.reporting.words import Words

_LEADING_EDGES = 3  # told in words, so that the picture stays within reach
_MOST_ROWS = 40  # of a table that cannot be filtered; the learner has them all
_NOT_KEPT = "This learner was saved by a release that did not keep that. Fit it again."
_SUMS = "Each event was taken to add to the rate of later ones, or to lower it, for a while."
_KINDS = {
    "continuous": "Each row was taken to hold until the next, so the times of changes are exact.",
    "panel": "The rows were taken as visits, between which states may have changed unseen.",
    "record": "Dated events were taken as exact, and recurrent ones were counted. A state from "
    "visits may have changed unseen between them, so its events are expected numbers.",
    "instants": _SUMS,
    "neighbours": f"{_SUMS} So were those of a subject's neighbours.",
}
_FACTORS = {
    "time": "Rates drift over time",
    "time since entry": "Rates change with the time since a subject entered",
    "cycle": "Rates follow a cycle",
    "subject": "Some subjects have higher rates than others",
    "count so far": "Rates depend on how many such events a subject has had",
    "stay": "Rates depend on how long the present state has lasted",
    "visits": "Diagnoses are dated at the next visit",
}


def what_was_found(findings: Findings, ranked: list[Edge], words: Words) -> Iterator[Markup]:
    yield from _leading_edges(findings, ranked, words)
    if doubts := _doubts(findings):
        link = tag("a", counted(len(doubts), "doubt"), href="#what-to-doubt")
        yield tag("p", "Read the ", link, " before you rely on this.", class_="caution")


def _leading_edges(findings: Findings, ranked: list[Edge], words: Words) -> Iterator[Markup]:
    graph = findings.graph
    if len(graph) == 1:
        yield tag("p", f"{names(graph)} is the only variable, so there are no edges to find.")
        averaged = ", on average over what was adjusted for" * bool(len(findings.adjustments))
        yield tag("p", f"The diagram shows how fast it moves between its states{averaged}.")
        return
    if not ranked:
        yield tag(
            "p",
            "No variable was found to change how fast another one changes. ",
            findings.emptiness,
        )
        return
    firm = list(filter(_is_firm, ranked))
    if imposed := [x for x in ranked if x.get("imposed")]:
        yield tag("p", "These edges were imposed, whatever the data says of them:")
        yield bullets(map(words.sentence, imposed))
    yield bullets(map(words.sentence, [x for x in firm if not x.get("imposed")][:_LEADING_EDGES]))
    sure = f", and the data supports {len(firm):,} firmly" if "probability" in ranked[0] else ""
    yield tag(
        "p",
        f"There {'is' if len(ranked) == 1 else 'are'} {counted(len(ranked), 'edge')} among "
        f"{counted(len(graph), 'variable')}{sure}. An edge says that a cause changes how fast "
        "something else happens, with its other causes held equal.",
    )


def _is_firm(edge: Edge) -> bool:
    # A mean over a course, or a ratio to a baseline near 0, says little of how clear an edge is.
    is_plain = not edge.get("course") and "explained" not in edge
    may_be_none = is_plain and edge.get("lower", 2) <= 1 <= edge.get("upper", 0)
    return edge.get("probability", 1) >= FIRM and not edge.get("fragile") and not may_be_none


def what_to_doubt(findings: Findings, ranked: list[Edge]) -> Iterator[Markup]:
    if findings.notes is None:
        yield tag("p", f"Its warnings are not known. {_NOT_KEPT}")
    if doubts := _doubts(findings):
        yield bullets(doubts, class_="warnings")
    elif findings.notes:
        yield tag("p", "The fit gave no warning.")
    n_unsure = sum(edge.get("probability", 1) < FIRM for edge in ranked)
    selection = "ignore that the edges were selected, so they flatter weak ones"
    if findings.has_selected_intervals:
        selection = "allow for each edge's own selection, but not for that of the others"
    cautions = [
        n_unsure
        and f"Of the edges, {n_unsure:,} of {len(ranked):,} are uncertain. To see the graph "
        f"without them, set “Probability at least” to {FIRM}.",
        ranked
        and "An edge shows prediction, and is no proof of cause. Something unrecorded may drive "
        "both variables, and late records can turn an edge around.",
        len(findings.graph) > 1
        and "A missing edge means too little evidence, not that there is no effect.",
        "lower" in findings.edges and ranked and f"The intervals {selection}.",
        any(edge.get("events") for edge in ranked)
        and "A risk or a wait in a sentence is at the mean rate of those with the cause, for one "
        "who stays at risk. “In place of” divides that rate by the ratio.",
    ]
    yield bullets(filter(None, cautions))


def _warnings(findings: Findings) -> list[str]:
    return [*findings.notes.account.warned, *findings.notes.warnings] if findings.notes else []


def _doubts(findings: Findings) -> list[str]:
    doubts = _meanings(_warnings(findings), findings, "warning")
    if findings.check and findings.check.failed:
        doubts.append(findings.check.meaning())
    return list(dict.fromkeys(doubts))


def _public(messages: list[str], findings: Findings) -> list[Public]:
    known = findings.notes.account.public if findings.notes else {}
    return [Public._make(known[message]) for message in messages if message in known]


def _meanings(messages: list[str], findings: Findings, noun: str) -> list[str]:
    """A message itself is never shown, as it may name a subject."""
    meanings = [public.meaning for public in _public(messages, findings)]
    if n_withheld := len(messages) - len(meanings):
        meanings.append(
            f"Not shown, in case a subject is named: {counted(n_withheld, noun)}. Ask whoever ran "
            "the fit."
        )
    return list(dict.fromkeys(meanings))


def what_was_read(findings: Findings) -> Iterator[Markup]:
    if notes := findings.notes:
        yield tag(
            "p",
            f"{counted(notes.n_subjects, 'subject')} in {counted(notes.n_rows, 'row')}, followed "
            f"for {findings.unit.length(notes.follow_up)} in all. {_KINDS[findings.kind]}",
        )
    else:
        yield tag("p", f"The size of the data is not known. {_NOT_KEPT}")
    ends = [f"{name} = {x}" for name, states in findings.terminal_states.items() for x in states]
    yield tag(
        "p",
        f"Variables: {names(findings.graph, _MOST_ROWS)}.",
        f" Nothing happens after {names(ends)}." if ends else "",
    )
    if notes and (done := [x for x in notes.account.notes if x not in notes.account.warned]):
        yield bullets(_meanings(done, findings, "note"))
    if notes and (lines := list(map(BalanceLine._make, notes.account.balance))):
        lines.sort(key=lambda line: line.what not in (SUBJECTS, TIME_AT_RISK) and not line.reasons)
        rows = (_balance_row(line, findings) for line in lines)
        yield from _short_table(["Counted", "In the source", "As read", "Why they differ"], rows)
    if notes and notes.account.columns:
        yield from _short_table(["Column", "Was read as"], notes.account.columns.items())


def what_was_adjusted_for(findings: Findings) -> Iterator[Markup]:
    factors, hidden = findings.adjustments, findings.hidden_causes
    causes = dict(list(hidden.groupby("cause", sort=False))) if len(hidden) else {}
    lines = [_hidden_cause(rows) for rows in causes.values()]
    for name, rows in factors.groupby("factor", sort=False) if len(factors) else ():
        if name not in causes:
            lines.insert(len(lines) - len(causes), _factor(name, rows, findings))
    if not lines:
        yield tag(
            "p",
            "Nothing. Apart from its causes, each rate is taken as the same for all subjects "
            "and times.",
        )
        return
    yield tag("p", "Left alone, each of these could pass for edges.")
    yield bullets(lines)
    if len(covariates := findings.covariates):
        rows = [row for row in covariates.itertuples() if _can_be_shared(row, findings)]
        headers = ["Covariate", "Variable", "Comparison", "Rate ratio", "95% interval"]
        yield from _short_table(headers, map(_covariate_row, rows))
        if len(rows) < len(covariates):
            few = f"under {LEAST_SUBJECTS} subjects or events"
            yield tag("p", f"Left out: {counted(len(covariates) - len(rows), 'row')} with {few}.")


def checks_of_fit(findings: Findings) -> Iterator[Markup]:
    if (check := findings.check) is None:
        few = "None was made. It needs 30 subjects with visits, and no cycle, weights or clusters."
        yield tag("p", few if findings.notes else f"None was made. {_NOT_KEPT}")
        return
    yield tag("p", check.method)
    rows = check.table.copy()
    if CHECK_TIME in rows:
        rows[CHECK_TIME] = rows[CHECK_TIME].map(findings.unit.length)
    yield from _short_table(list(rows), rows.itertuples(index=False))


def how_to_repeat(findings: Findings) -> Iterator[Markup]:
    if (notes := findings.notes) is None:
        yield tag("p", f"The call is not known. {_NOT_KEPT}")
        return
    reading, learner = notes.account.call, notes.call.partition("(")[0]
    imported = filter(None, [learner, reading.partition("(")[0]])
    named = "" if findings.unit == (notes.time_unit, TimeWords().plural) else findings.unit.plural
    lines = [
        f"from pgmpy_ctbn import {', '.join(imported)}\n",
        f"data = {reading}" if reading else "# data: the frame of trajectories",
        f"learner = {notes.call}",
        f'learner.report("report.html"{f", time_unit={named!r}" if named else ""})',
    ]
    yield tag("pre", tag("code", "\n".join(lines), id="call"))
    yield tag("p", "Changes to the frame between reading and fitting are not known here.")
    if advice := [x.advice for x in _public(_warnings(findings), findings) if x.advice]:
        yield tag("p", "The warnings in full, with their remedies:")
        yield bullets(advice)


def _balance_row(line: BalanceLine, findings: Findings) -> list[str]:
    spoken = findings.unit.length if line.what == TIME_AT_RISK else number
    changes = (f"{'+' if n > 0 else '-'}{spoken(abs(n))} {why}" for why, n in line.reasons.items())
    return [line.what, spoken(line.in_source), spoken(line.in_frame), "; ".join(changes)]


def _can_be_shared(row: Any, findings: Findings) -> bool:
    rare = findings.rare_groups.get(row.covariate, [])
    return row.events >= LEAST_SUBJECTS and row.group not in rare and row.reference not in rare


def _short_table(headers: list[Any], rows: Iterable[Any]) -> Iterator[Markup]:
    yield table(headers, (rows := list(rows))[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield tag("p", f"Left out: {counted(len(rows) - _MOST_ROWS, 'further row')}.")


def _factor(name: Any, rows: pd.DataFrame, findings: Findings) -> str:
    sentences = {kind: f"Rates {how}" for kind, how in symptoms().items()} | _FACTORS
    what = sentences.get(name, f"The covariate {name} is held equal")
    if periods := rows["period"].dropna().unique().tolist():
        what = f"{_FACTORS['cycle']} of {names(map(findings.unit.length, periods))}"
    ranked = rows.sort_values("strength", ascending=False, kind="stable")
    top = ranked.iloc[0]
    return (
        f"{what}. This concerns {names(dict.fromkeys(ranked['node']))}. For "
        f"{name_of(top['node'])}, high and low rates differ by a factor of "
        f"{number(top['high_ratio'] / top['low_ratio'])}."
    )


def _hidden_cause(rows: pd.DataFrame) -> str:
    first, driven = rows.iloc[0], names(dict.fromkeys(rows["node"]))
    what = "that comes and goes" if first["kind"] == "switch" else "in which subjects differ"
    if first["adjusted"]:
        return f"Something unrecorded {what} drives {driven}. The edges are net of it."
    return (
        f"Not adjusted for: something unrecorded {what} may drive {driven}. The data cannot decide "
        "that, so the edges that it could explain are kept, and marked as fragile."
    )


def _covariate_row(row: Any) -> list[Any]:
    comparison = f"{row.group} against {row.reference}" if pd.isna(row.per) else "one unit more"
    jump = name_of(row.node)
    if (row.from_state, row.to_state) != (0, 1):
        jump += f": {row.from_state} → {row.to_state}"
    ratio, *ends = (
        f"{x:.3f}" if 0.8 < row.rate_ratio < 1.25 else number(x)
        for x in (row.rate_ratio, row.lower, row.upper)
    )
    return [row.covariate, jump, comparison, ratio, " to ".join(ends)]

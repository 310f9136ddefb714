"""What was read, found and adjusted for, and what to doubt, in plain words."""

from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.balance import SUBJECTS, TIME_AT_RISK, BalanceLine
from pgmpy_ctbn.data.durations import in_words
from pgmpy_ctbn.rates.kinds import factor_names, symptoms
from pgmpy_ctbn.reporting.edges import Edges
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, bullets, counted, names, number, table, tag
from pgmpy_ctbn.reporting.privacy import without_subjects

_LEADING_EDGES = 5  # told in words; the graph and the table have the rest
_FIRM = 0.9  # the probability of an edge that a reader may rely on
_MOST_ROWS = 40  # of a table that cannot be filtered; the learner has them all
_FEWEST_EVENTS = 5  # in a group of a covariate; fewer say nothing, and could point to a subject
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


def what_was_found(findings: Findings, edges: Edges) -> Iterator[Markup]:
    graph, ranked = findings.graph, edges.ranked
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
    firm = [x for x in ranked if x.get("probability", 1) >= _FIRM and not x.get("fragile")]
    sure = f" The data supports {len(firm):,} of them firmly." * ("probability" in ranked[0])
    yield tag(
        "p",
        f"The fit found {counted(len(ranked), 'edge')} among {counted(len(graph), 'variable')}. "
        "An edge says that one variable, the cause, changes how fast another one changes, with its "
        f"other causes held equal.{sure}",
    )
    if imposed := [x for x in ranked if x.get("imposed")]:
        yield tag("p", "These edges were imposed, whatever the data says of them:")
        yield bullets(map(edges.sentence, imposed[:_LEADING_EDGES]))
    if firm := [edge for edge in firm if not edge.get("imposed")]:
        yield tag("p", "The strongest firm ones:" if sure else "The strongest:")
        yield bullets(map(edges.sentence, firm[:_LEADING_EDGES]))


def what_to_doubt(findings: Findings, edges: Edges) -> Iterator[Markup]:
    notes, ranked = findings.notes, edges.ranked
    warned = [*notes.account.warned, *notes.warnings] if notes else []
    if warned:
        yield tag("p", f"Reading and fitting gave {counted(len(warned), 'warning')}:")
        yield bullets(_public(warned, findings), class_="warnings")
    else:
        yield tag(
            "p", "The fit gave no warning." if notes else f"Its warnings are not known. {_NOT_KEPT}"
        )
    n_unsure = sum(edge.get("probability", 1) < _FIRM for edge in ranked)
    failed = findings.check.failed if findings.check else []
    selection = "ignore that the edges were selected, so they flatter weak ones"
    if findings.has_selected_intervals:
        selection = "allow for each edge's own selection, but not for that of the others"
    doubts = [
        failed and f"The model does not pass the check of fit for {names(failed)}.",
        n_unsure
        and f"Of the edges, {n_unsure:,} of {len(ranked):,} have a probability below {_FIRM}.",
        ranked
        and "An edge shows prediction, and is no proof of cause. Something unrecorded may drive "
        "both variables, and late records can turn an edge around.",
        len(findings.graph) > 1
        and "A missing edge means too little evidence, not that there is no effect.",
        "lower" in findings.edges and ranked and f"The intervals {selection}.",
    ]
    yield bullets(filter(None, doubts))


def what_was_read(findings: Findings) -> Iterator[Markup]:
    if notes := findings.notes:
        unit = notes.time_unit and in_words(1, notes.time_unit)
        yield tag(
            "p",
            f"{counted(notes.n_subjects, 'subject')} in {counted(notes.n_rows, 'row')}, followed "
            f"for {number(notes.follow_up)} units of time in all. {_KINDS[findings.kind]} ",
            f"The unit of time is {unit}." if unit else "The unit of time is that of the data.",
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
        yield bullets(_public(done, findings))
    if notes and (lines := list(map(BalanceLine._make, notes.account.balance))):
        lines.sort(key=lambda line: line.what not in (SUBJECTS, TIME_AT_RISK) and not line.reasons)
        rows = ([x.what, number(x.in_source), number(x.in_frame), x.in_words()] for x in lines)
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
        rows = covariates[covariates["events"] >= _FEWEST_EVENTS].itertuples()
        headers = ["Covariate", "Variable", "Comparison", "Rate ratio", "95% interval"]
        yield from _short_table(headers, map(_covariate_row, rows))


def checks_of_fit(findings: Findings) -> Iterator[Markup]:
    if (check := findings.check) is None:
        few = "None was made. It needs 30 subjects with visits, and no weights or clusters."
        yield tag("p", few if findings.notes else f"None was made. {_NOT_KEPT}")
        return
    yield tag("p", check.method)
    yield from _short_table(list(check.table), check.table.itertuples(index=False))


def how_to_repeat(findings: Findings) -> Iterator[Markup]:
    if (notes := findings.notes) is None:
        yield tag("p", f"The call is not known. {_NOT_KEPT}")
        return
    reading, learner = notes.account.call, notes.call.partition("(")[0]
    lines = [
        f"from pgmpy_ctbn import {learner}{', read_trajectories' * bool(reading)}\n",
        f"data = {reading}" if reading else "# data: the frame of trajectories",
        f"learner = {notes.call}",
        'learner.report("report.html")',
    ]
    yield tag("pre", tag("code", "\n".join(lines), id="call"))
    yield tag("p", "Changes to the frame between reading and fitting are not known here.")


def _public(messages: Iterable[str], findings: Findings) -> list[str]:
    known: list[Any] = [*findings.graph, *factor_names(), "trajectory"]
    known += [state for node, cim in findings.cims.items() for state in cim.state_names[node]]
    known += findings.adjustments.get("factor", pd.Series()).unique().tolist()
    for header in findings.notes.account.columns if findings.notes else ():
        known += [header, header.rpartition(" (")[0]]
    allowed = set(map(repr, known))
    return [without_subjects(message, allowed) for message in messages]


def _short_table(headers: list[Any], rows: Iterable[Any]) -> Iterator[Markup]:
    yield table(headers, (rows := list(rows))[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        yield tag("p", f"Left out: {counted(len(rows) - _MOST_ROWS, 'further row')}.")


def _factor(name: Any, rows: pd.DataFrame, findings: Findings) -> str:
    sentences = {kind: f"Rates {how}" for kind, how in symptoms().items()} | _FACTORS
    what = sentences.get(name, f"The covariate {name} is held equal")
    if periods := rows["period"].dropna().unique().tolist():
        unit = findings.notes.time_unit if findings.notes else None
        what = f"{_FACTORS['cycle']} of {names(in_words(period, unit) for period in periods)}"
    ranked = rows.sort_values("strength", ascending=False, kind="stable")
    top = ranked.iloc[0]
    return (
        f"{what}. This concerns {names(dict.fromkeys(ranked['node']))}. For {top['node']}, high "
        f"and low rates differ by a factor of {number(top['high_ratio'] / top['low_ratio'])}."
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
    jump = f"{row.node}: {row.from_state} → {row.to_state}"
    ratio, *ends = (
        f"{x:.3f}" if 0.8 < row.rate_ratio < 1.25 else number(x)
        for x in (row.rate_ratio, row.lower, row.upper)
    )
    return [row.covariate, jump, comparison, ratio, " to ".join(ends)]

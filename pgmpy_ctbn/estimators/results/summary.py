"""The table of edges: first its effects, and from those the ratios with intervals at any level."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn._html import html_table
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.estimators.hidden.found import in_a_sentence
from pgmpy_ctbn.estimators.results.adjustment_tables import one_line
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.results.training import Counts
from pgmpy_ctbn.estimators.selection.intervals import open_where_empty, ratio_interval
from pgmpy_ctbn.estimators.task import Effect

EFFECT_LABELS = ["parent", "node", "from_state", "to_state", "parent_state"]

# `gain` is the edge's score gain if the interval must allow for its selection, and else infinite.
_ESTIMATES = ["log_ratio", "error", "gain"]
_COUNTS = ["events", "time_at_risk", "reference_events", "reference_time_at_risk"]


class Summary(pd.DataFrame):
    """A DataFrame that prints with a caveat under it."""

    def __repr__(self) -> str:
        shown = self.to_string(index=False, float_format=_short, max_rows=200)
        return f"{shown if len(self) else 'No edges.'}\n{self.attrs['note']}"

    def _repr_html_(self) -> str:
        return html_table(self, after=self.attrs["note"], index=False, float_format=_short)


class SummaryLayout(NamedTuple):
    """What a summary shows beside its effects."""

    has_posterior: bool
    allows_for_selection: bool
    attributes: list[str]  # further ones of the edges
    has_fragile: bool
    notes: list[str]  # on what was adjusted for
    emptiness: str = ""

    @classmethod
    def of(cls, report: Report) -> "SummaryLayout":
        edges = (edge for fit in report.fits for edge in (fit.edge_attributes or {}).values())
        attributes = list(dict.fromkeys(name for edge in edges for name in edge))
        notes = [one_line(report.adjustments(), report.time_unit)]
        for found in report.causes:
            lead = (
                "Edges are net of" if found.is_adjusted else "A fragile edge could be explained by"
            )
            notes.append(f"{lead} {in_a_sentence(found, report.space)}: see hidden_causes_.")
        has_fragile = report.fits[0].fragile is not None
        if has_fragile and "share" in attributes:
            notes.append("A fragile edge does not stand out from the input that all kinds share.")
        return cls(
            report.has_posterior,
            report.allows_for_selection,
            attributes,
            has_fragile,
            notes,
            report.emptiness,
        )


def effect_table(report: Report, counts: Counts | None, all_effects: bool) -> pd.DataFrame:
    """Each edge's main effect, or all of them. The strongest edges of a node come first."""
    rows, numbers = [], _ESTIMATES if counts is None else _ESTIMATES + _COUNTS
    for node, fit in report.nodes():
        shown = report.main_effects(fit)
        edges = fit.edge_attributes or {}
        sizes = {u: abs(edges.get(u, {}).get("share", gain)) for u, gain in fit.score_gains.items()}
        for parent in sorted(fit.parents, key=lambda parent: -sizes[parent]):
            edge = report.space.variables[parent], report.space.variables[node]
            if parent not in shown:  # a required edge that the data says nothing about
                rows.append((*edge, None, None, None, "", *np.full(len(numbers), np.nan)))
                continue
            was_selected = report.allows_for_selection and parent not in fit.required
            effects = [effect for effect in fit.effects if effect.parent == parent]
            for effect in effects if all_effects else [shown[parent]]:
                gain = (
                    fit.score_gains[parent] if was_selected and effect is shown[parent] else np.inf
                )
                behind = [] if counts is None else _behind(report, node, effect, counts)
                rows.append(
                    (
                        *edge,
                        *_described(report, node, effect),
                        effect.log_ratio,
                        effect.error,
                        gain,
                        *behind,
                    )
                )
    return tidy_frame(rows, [*EFFECT_LABELS, "given", *numbers], dict.fromkeys(numbers, float))


def summary_table(
    effects: pd.DataFrame,
    layout: SummaryLayout,
    graph: nx.DiGraph,
    level: float,
    terminal: dict[Any, list[Any]],
) -> Summary:
    edges = [graph.edges.get(edge, {}) for edge in zip(effects["parent"], effects["node"])]
    estimates = effects[_ESTIMATES].itertuples(index=False)
    intervals = [
        ratio_interval(log_ratio, error, level, gain) for log_ratio, error, gain in estimates
    ]
    summary = Summary(effects[EFFECT_LABELS].copy())
    for name, column in zip(("rate_ratio", "lower", "upper"), np.reshape(intervals, (-1, 3)).T):
        summary[name] = column
    if "events" in effects:
        open_where_empty(summary, effects["events"], effects["reference_events"])
    scores = ["probability", "score_gain"] if layout.has_posterior else ["score_gain"]
    if nx.get_edge_attributes(graph, "frequency"):
        scores.append("frequency")
    for name in scores:
        summary[name] = np.array([edge.get(name, np.nan) for edge in edges], float)
    for name in effects.columns.intersection(_COUNTS):
        summary[name] = effects[name]
    if effects["given"].any():
        summary["given"] = effects["given"]
    for name in layout.attributes:
        summary[name] = [edge.get(name, "") for edge in edges]
    if layout.has_fragile:
        summary["fragile"] = np.array([edge.get("fragile", False) for edge in edges], bool)
    notes = list(_notes(layout, level, terminal))
    if any(imposed := [edge.get("imposed", False) for edge in edges]):
        summary["imposed"] = imposed
        notes.append("An imposed edge is there on request, whatever the data says of it.")
    summary.attrs["note"] = "\n".join(notes)
    return summary


def _notes(layout: SummaryLayout, level: float, terminal: dict[Any, list[Any]]) -> Iterator[str]:
    if layout.emptiness:
        yield layout.emptiness
    yield "Rate ratios compare parent_state with the parent's first state."
    caveat = "ignore selection, so they flatter weak edges"
    if layout.allows_for_selection:
        caveat = "allow for each edge's own selection, and ignore selection of other parents"
    yield f"The {100 * level:g}% intervals {caveat}."
    if "course" in layout.attributes:
        yield "Where an effect has a course, its ratio is the mean: see time_courses_."
    yield from filter(None, layout.notes)
    if ends := ", ".join(f"{name} = {state}" for name in terminal for state in terminal[name]):
        yield f"Nothing happens after {ends}: see terminal_states."


def _described(report: Report, node: int, effect: Effect) -> tuple[Any, ...]:
    given = report.subgroup(effect)
    _, from_state, to_state = report.jump(node, effect.source, effect.target)
    return from_state, to_state, report.space.states[effect.parent][effect.state], given


def _behind(report: Report, node: int, effect: Effect, counts: Counts) -> list[float]:
    """The events and the time at risk in the parent's state, and in its first."""
    states = {u: [x, x] for u, x in effect.context} | {effect.parent: [effect.state, 0]}
    parents = sorted(states)
    rows = configuration_index(
        np.array([states[u] for u in parents]), report.space.cards[parents].tolist()
    )
    exposure, jumps = (x[rows, effect.source, effect.target] for x in counts[node, *parents])
    return [jumps[0], exposure[0], jumps[1], exposure[1]]


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e7 else f"{number:.3g}"

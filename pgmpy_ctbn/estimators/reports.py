"""Turn the nodes' fits into what users see: a model, a graph and tables."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._html import html_table
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.estimators.adjustment_tables import NamedAdjustment, one_line
from pgmpy_ctbn.estimators.selection.contrasts import expansion
from pgmpy_ctbn.estimators.task import Coefficient, Effect, NodeFit, edge_effects
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.log_linear import LogLinearCIM
from pgmpy_ctbn.solvers.problem import Condition

_TRANSITION = ["node", "from_state", "to_state"]
_CONDITION = ["parent", "parent_state"]
_NUMBERS = ["alpha", "loss", "bic", "coef", "intercept", "rate_ratio", "lower", "upper"]
_NUMBERS += ["probability", "score_gain", "frequency"]
_KINDS: dict[str, type] = {"n_nonzero": int, "selected": bool, **dict.fromkeys(_NUMBERS, float)}


class Summary(pd.DataFrame):
    """A DataFrame that prints with a caveat under it."""

    def __repr__(self) -> str:
        shown = self.to_string(index=False, float_format=_short, max_rows=200)
        return f"{shown if len(self) else 'No edges.'}\n{self.attrs['note']}"

    def _repr_html_(self) -> str:
        return html_table(self, after=self.attrs["note"], index=False, float_format=_short)


def _short(number: float) -> str:
    return f"{number:.0f}" if 100 <= abs(number) < 1e7 else f"{number:.3g}"


@dataclass(frozen=True)
class Report:
    space: StateSpace
    fits: list[NodeFit]
    order: list[int]  # the variables in the order of the user's columns

    def cims(self) -> list[CIM]:
        return [self._cim(node, fit) for node, fit in self._nodes()]

    def graph(self) -> nx.DiGraph:
        names, graph = self.space.variables, nx.DiGraph()
        graph.add_nodes_from(names[node] for node in self.order)
        for node, fit in self._nodes():
            effects = edge_effects(fit)
            for parent, gain in fit.score_gains.items():
                log_ratio = effects[parent].log_ratio if parent in effects else 0.0
                graph.add_edge(
                    names[parent],
                    names[node],
                    strength=abs(log_ratio),
                    rate_ratio=math.exp(log_ratio),
                    score_gain=float(gain),
                )
                if fit.probabilities is not None:
                    probability = float(fit.probabilities[parent])
                    graph.edges[names[parent], names[node]]["probability"] = probability
        return graph

    def coefficients(self) -> pd.DataFrame:
        rows = [
            (*self._jump(node, c.source, c.target), *self._condition(c.condition), c.value)
            for node, fit in self._nodes()
            for c in self._coefficients(fit)
            if c.value
        ]
        return _frame(rows, [*_TRANSITION, *_CONDITION, "coef"])

    def intercepts(self) -> pd.DataFrame:
        rows = [
            (*self._jump(node, source, target), fit.intercept[source, target])
            for node, fit in self._nodes()
            for source, target in np.argwhere(np.isfinite(fit.intercept))
        ]
        return _frame(rows, [*_TRANSITION, "intercept"])

    def path(self) -> pd.DataFrame:
        rows = [
            (*self._jump(node, *p[:2]), p.alpha, len(p.coefficients), p.loss, p.bic, p.selected)
            for node, fit in self._nodes()
            for p in fit.path
        ]
        return _frame(rows, [*_TRANSITION, "alpha", "n_nonzero", "loss", "bic", "selected"])

    def coefficient_path(self) -> pd.DataFrame:
        rows = [
            (*self._jump(node, *point[:2]), point.alpha, *self._condition(condition), value)
            for node, fit in self._nodes()
            for point in fit.path
            for condition, value in point.coefficients.items()
        ]
        return _frame(rows, [*_TRANSITION, "alpha", *_CONDITION, "coef"])

    def adjustments(self) -> Iterator[NamedAdjustment]:
        for node, fit in self._nodes():
            yield from ((self._jump(node, a.source, a.target), a) for a in fit.adjustments)

    def summary(
        self, graph: nx.DiGraph, level: float, all_effects: bool, terminal: dict[Any, list[Any]]
    ) -> Summary:
        z, rows = ndtri((1 + level) / 2), []
        has_posterior = self.fits[0].probabilities is not None
        extras = [*["probability"] * has_posterior, "score_gain"]
        extras += ["frequency"] if nx.get_edge_attributes(graph, "frequency") else []
        for node, fit in self._nodes():
            clearest = edge_effects(fit)
            for parent in sorted(fit.parents, key=lambda u: -fit.score_gains[u]):
                edge = self.space.variables[parent], self.space.variables[node]
                known = [graph.edges.get(edge, {}).get(name, np.nan) for name in extras]
                if parent not in clearest:  # a required edge that the data says nothing about
                    rows.append((*edge, None, None, None, "", np.nan, np.nan, np.nan, *known))
                for effect in fit.effects if all_effects else clearest.values():
                    if effect.parent == parent:
                        rows.append((*edge, *self._effect(node, effect, z), *known))
        described = ["parent", "node", "from_state", "to_state", "parent_state", "given"]
        summary = Summary(_frame(rows, [*described, "rate_ratio", "lower", "upper", *extras]))
        if (given := summary.pop("given")).any():
            summary["given"] = given
        ends = ", ".join(f"{name} = {state}" for name in terminal for state in terminal[name])
        notes = [
            "Rate ratios compare parent_state with the parent's first state.",
            f"The {100 * level:g}% intervals ignore selection, so they flatter weak edges.",
            one_line(self.adjustments()),
            ends and f"Nothing happens after {ends}: see terminal_states.",
        ]
        summary.attrs["note"] = "\n".join(filter(None, notes))
        return summary

    def _nodes(self) -> Iterator[tuple[int, NodeFit]]:
        return ((node, self.fits[node]) for node in self.order)

    def _coefficients(self, fit: NodeFit) -> Iterator[Coefficient]:
        if fit.table is None:
            yield from fit.coefficients
            return
        for source, target in np.argwhere(np.isfinite(fit.intercept)).tolist():
            log_rates = np.log(fit.table[:, source, target]).reshape(self.space.cards[fit.parents])
            yield from expansion(source, target, fit.parents, log_rates)

    def _cim(self, node: int, fit: NodeFit) -> CIM:
        if fit.table is not None:
            return table_over(self.space, node, fit.parents, fit.table)
        matrices: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(fit.intercept.shape))
        for source, target, condition, value in fit.coefficients:
            matrices[self._condition(condition)][source, target] = value
        names = self.space.names([node, *fit.parents])
        variable, *evidence = names
        card, *cards = map(len, names.values())
        return LogLinearCIM(variable, card, fit.intercept, matrices, evidence, cards, names)

    def _jump(self, node: int, source: int, target: int) -> tuple[Any, Any, Any]:
        states = self.space.states[node]
        return self.space.variables[node], states[source], states[target]

    def _condition(self, condition: Condition) -> tuple[Any, Any]:
        parents = tuple(self.space.variables[parent] for parent, _ in condition)
        states = tuple(self.space.states[parent][state] for parent, state in condition)
        return (parents[0], states[0]) if len(condition) == 1 else (parents, states)

    def _effect(self, node: int, effect: Effect, z: float) -> tuple[Any, ...]:
        given = ", ".join("{}={}".format(*self._condition((pair,))) for pair in effect.context)
        with np.errstate(over="ignore"):
            ratios = np.exp(effect.log_ratio + np.array([0, -z * effect.error, z * effect.error]))
        state = self.space.states[effect.parent][effect.state]
        return *self._jump(node, effect.source, effect.target)[1:], state, given, *ratios


def _frame(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    return tidy_frame(rows, columns, _KINDS)

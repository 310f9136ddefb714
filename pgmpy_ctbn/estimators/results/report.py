"""Turn the nodes' fits into what users see: a model, a graph and tables."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit

from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.drawing.signs import overall_sign
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.estimators.hidden.found import FoundCause
from pgmpy_ctbn.estimators.results.adjustment_tables import NamedAdjustment
from pgmpy_ctbn.estimators.selection.contrasts import expansion
from pgmpy_ctbn.estimators.task import Coefficient, Effect, NodeFit, edge_effects
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.factors.log_linear import LogLinearCIM
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.solvers.problem import Condition

_PLAIN_EFFECT = 3.0  # standard errors, which chance gives once in 400 effects
_LEAST_DOUBT = 1e-6  # no model is more sure than this to be right
_TRANSITION = ["node", "from_state", "to_state"]
_CONDITION = ["parent", "parent_state"]
_NUMBERS = ["alpha", "loss", "bic", "coef", "intercept"]
_KINDS: dict[str, type] = {"n_nonzero": int, "selected": bool, **dict.fromkeys(_NUMBERS, float)}


@dataclass(frozen=True)
class Report:
    space: StateSpace
    fits: list[NodeFit]
    order: list[int]  # the variables in the order of the user's columns
    time_unit: float | None = None  # in days, if the data says
    causes: tuple[FoundCause, ...] = ()  # hidden ones
    emptiness: str = ""  # why there are no edges, if there are none

    def cims(self) -> list[CIM]:
        return [self._cim(node, fit) for node, fit in self.nodes()]

    def graph(self) -> nx.DiGraph:
        names, graph = self.space.variables, nx.DiGraph()
        graph.add_nodes_from(names[node] for node in self.order)
        for node, fit in self.nodes():
            effects = edge_effects(fit)
            probabilities = None if fit.probabilities is None else edge_probabilities(fit)
            for parent, gain in fit.score_gains.items():
                log_ratio = effects[parent].log_ratio if parent in effects else 0.0
                graph.add_edge(
                    names[parent],
                    names[node],
                    strength=abs(log_ratio),
                    rate_ratio=math.exp(log_ratio),
                    score_gain=float(gain),
                    **(fit.edge_attributes or {}).get(parent, {}),
                )
                edge = graph.edges[names[parent], names[node]]
                if parent in effects:
                    edge.setdefault("sign", _sign(fit, effects[parent]))
                if parent in effects and effects[parent].context:
                    edge["given"] = self.subgroup(effects[parent])
                if probabilities is not None:
                    edge["probability"] = float(probabilities[parent])
                if parent in fit.required:
                    edge["imposed"] = True
                if fit.fragile is not None:
                    edge["fragile"] = parent in fit.fragile
        return graph

    def subgroup(self, effect: Effect) -> str:
        """In which an effect holds, or "" for all."""
        return ", ".join("{}={}".format(*self.condition((pair,))) for pair in effect.context)

    def coefficients(self) -> pd.DataFrame:
        rows = [
            (*self.jump(node, c.source, c.target), *self.condition(c.condition), c.value)
            for node, fit in self.nodes()
            for c in self._coefficients(fit)
            if c.value
        ]
        return _frame(rows, [*_TRANSITION, *_CONDITION, "coef"])

    def intercepts(self) -> pd.DataFrame:
        rows = [
            (*self.jump(node, source, target), fit.intercept[source, target])
            for node, fit in self.nodes()
            for source, target in np.argwhere(np.isfinite(fit.intercept))
        ]
        return _frame(rows, [*_TRANSITION, "intercept"])

    def path(self) -> pd.DataFrame:
        rows = [
            (*self.jump(node, *p[:2]), p.alpha, len(p.coefficients), p.loss, p.bic, p.selected)
            for node, fit in self.nodes()
            for p in fit.path
        ]
        return _frame(rows, [*_TRANSITION, "alpha", "n_nonzero", "loss", "bic", "selected"])

    def coefficient_path(self) -> pd.DataFrame:
        rows = [
            (*self.jump(node, *point[:2]), point.alpha, *self.condition(condition), value)
            for node, fit in self.nodes()
            for point in fit.path
            for condition, value in point.coefficients.items()
        ]
        return _frame(rows, [*_TRANSITION, "alpha", *_CONDITION, "coef"])

    def adjustments(self) -> Iterator[NamedAdjustment]:
        for node, fit in self.nodes():
            factors = (found for found in fit.adjustments if found.key[0] != COURSE)
            yield from ((self.jump(node, a.source, a.target), a) for a in factors)

    def main_effects(self, fit: NodeFit) -> dict[int, Effect]:
        """The one that each edge shows."""
        return edge_effects(fit)

    @property
    def has_posterior(self) -> bool:
        return self.fits[0].probabilities is not None

    @property
    def allows_for_selection(self) -> bool:
        """In its intervals, which takes each edge's posterior odds against no effect at all."""
        rates = (rate for fit in self.fits for rate in fit.rates if isinstance(rate, ProductRate))
        return self.has_posterior and not any(rate.background for rate in rates)

    def nodes(self) -> Iterator[tuple[int, NodeFit]]:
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
            matrices[self.condition(condition)][source, target] = value
        names = self.space.names([node, *fit.parents])
        variable, *evidence = names
        card, *cards = map(len, names.values())
        return LogLinearCIM(variable, card, fit.intercept, matrices, evidence, cards, names)

    def jump(self, node: int, source: int, target: int) -> tuple[Any, Any, Any]:
        states = self.space.states[node]
        return self.space.variables[node], states[source], states[target]

    def condition(self, condition: Condition) -> tuple[Any, Any]:
        parents = tuple(self.space.variables[parent] for parent, _ in condition)
        states = tuple(self.space.states[parent][state] for parent, state in condition)
        return (parents[0], states[0]) if len(condition) == 1 else (parents, states)


def edge_probabilities(fit: NodeFit) -> np.ndarray:
    """Of each variable being a parent. For an imposed one, what the data makes of even odds."""
    probabilities = np.array(fit.probabilities)
    for parent in fit.required & fit.score_gains.keys():
        probabilities[parent] = expit(fit.score_gains[parent])
    for parent, gain in fit.score_gains.items():  # so that certain edges still rank
        probabilities[parent] = min(probabilities[parent], 1 - _LEAST_DOUBT / (1 + max(gain, 0)))
    return probabilities


def _sign(fit: NodeFit, main: Effect) -> int:
    """Of the main effect, unless others that are as plain as the data can show go against it."""
    others = (e for e in fit.effects if e.parent == main.parent and abs(e.z_score) > _PLAIN_EFFECT)
    effects = {main, *(effect for effect in others if bool(effect.context) >= bool(main.context))}
    return overall_sign(e.log_ratio * np.sign(e.target - e.source) for e in effects)


def _frame(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    return tidy_frame(rows, columns, _KINDS)

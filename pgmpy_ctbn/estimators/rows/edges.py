"""From the transitions' findings to each node's fit, for a chosen graph."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pgmpy_ctbn.estimators.rows.design import RowDesign
from pgmpy_ctbn.estimators.rows.findings import Candidates, adjustments_of, candidates_of, rate_of
from pgmpy_ctbn.estimators.rows.regression import RowFit
from pgmpy_ctbn.estimators.selection.options import Graph
from pgmpy_ctbn.estimators.task import Adjustment, Coefficient, Effect, NodeFit, Parents
from pgmpy_ctbn.rates.background import Background
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.rate import TimeCourse
from pgmpy_ctbn.rates.terms.course import in_a_word
from pgmpy_ctbn.rates.terms.term import Curve


class RowFinding(NamedTuple):
    candidates: Candidates
    log_odds_given_counts: np.ndarray | None  # as in `Candidates`, if the graph is not net of them
    adjustments: list[Adjustment]
    rate: ProductRate
    converged: bool

    @classmethod
    def of(cls, fit: RowFit) -> "RowFinding":
        return cls(candidates_of(fit), None, adjustments_of(fit), rate_of(fit), fit.converged)


def graph_of(is_edge: np.ndarray) -> Graph:
    return [Parents(np.flatnonzero(row).tolist()) for row in is_edge]


def edge_log_odds(design: RowDesign, by_transition: list[np.ndarray], size: int) -> np.ndarray:
    """As [node, parent]: that any effect of the parent on the node is in the slab."""
    log_odds, variables = np.full((size, size), -np.inf), design.columns.variables
    for (node, *_), of_effects in zip(design.jumps, by_transition):
        np.logaddexp.at(log_odds[node], variables, logsumexp(of_effects, axis=1))
    return log_odds


def node_fits(
    design: RowDesign,
    findings: list[RowFinding],
    graph: Graph,
    log_odds: np.ndarray,
    cards: np.ndarray,
) -> list[NodeFit]:
    """The model has the edges' mean ratios, and expects as many jumps as the data has."""
    log_odds = np.where(np.isfinite(log_odds), log_odds, 0.0)  # a required edge may have no data
    fits = [
        NodeFit(
            np.full((card, card), -np.inf), {u: float(odds[u]) for u in sorted(parents)}, [], []
        )
        for card, parents, odds in zip(cards, graph, log_odds)
    ]
    variables, logs = design.columns.variables, np.zeros(design.seen.shape)
    for number, ((node, *_), found) in enumerate(zip(design.jumps, findings)):
        is_edge = np.isin(variables, list(graph[node]))
        logs[: len(variables), number] = _mean_ratios(found.candidates)[0] * is_edge
    expected = design.switches.by_level(logs, design.blocks)[:, design.whole]
    baselines = np.log(design.seen[design.whole] / expected)
    for number, found in enumerate(findings):
        fit, of_model = fits[found.rate.node], logs[: len(variables), number]
        _add_edges(fit, design, found, baselines[number])
        fit.adjustments += tuple(found.adjustments)
        fit.rates += (_on_top_of_model(found.rate, baselines[number], of_model),)
        if not found.converged:
            fit.troubles.add("the regression on all variables did not converge")
    return fits


def _mean_ratios(candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Each condition's log ratio over all the time in it, and its slope in the recent effect."""
    lasting, recent = candidates.values.T
    of_recent = candidates.recent_shares * np.exp(recent)
    mean = 1 - candidates.recent_shares + of_recent
    return lasting + np.log(mean), of_recent / mean


def _add_edges(fit: NodeFit, design: RowDesign, found: RowFinding, baseline: float) -> None:
    """A model counts from each parent's first state, and the regression from its usual one."""
    (_, source, target), candidates = found.rate.jump, found.candidates
    log_ratios, slopes = _mean_ratios(candidates)
    contrasts = np.column_stack([np.ones(len(slopes)), slopes])
    variances = np.einsum("ci,cij,cj->c", contrasts, candidates.covariances, contrasts)
    fit.intercept[source, target] = baseline
    for parent in fit.parents:
        numbers = np.flatnonzero(design.columns.variables == parent)
        states = [design.columns.conditions[number].state for number in numbers]
        logs, squares = np.zeros((2, 1 + len(numbers)))
        logs[states], squares[states] = log_ratios[numbers], variances[numbers]
        fit.intercept[source, target] += logs[0]
        for state in range(1, len(logs)):
            value, error = logs[state] - logs[0], np.sqrt(squares[state] + squares[0])
            fit.effects.append(Effect(source, target, parent, state, (), value, error))
            fit.coefficients.append(Coefficient(source, target, ((parent, state),), value))
        for number, state in zip(numbers.tolist(), states):
            if candidates.log_odds[number, 1] > 0:
                curve = _course(candidates, number)
                edges = np.array([0, design.columns.window, np.inf])
                # Against the first state, which may be this one in the long run.
                curve = curve._replace(values=curve.values - logs[0])
                fit.courses += (TimeCourse(source, target, parent, state, False, edges, curve),)
                shape = {"course": in_a_word(curve.values + logs[0])}
                fit.edge_attributes = {parent: shape, **(fit.edge_attributes or {})}


def _course(candidates: Candidates, number: int) -> Curve:
    """Within the window, and after it."""
    bands = np.array([[1.0, 1.0], [1.0, 0.0]])
    root = np.linalg.cholesky(candidates.covariances[number])
    return Curve(bands @ candidates.values[number], bands @ root)


def _on_top_of_model(rate: ProductRate, baseline: float, log_ratios: np.ndarray) -> ProductRate:
    """A forecaster multiplies by the model's rate, so that is taken out."""
    assert rate.background
    (columns, curve), intercept = rate.background, rate.by_parents[()]
    values = curve.values - np.pad(log_ratios, (0, columns.size - len(log_ratios)))
    return replace(
        rate,
        by_parents={(): intercept._replace(values=intercept.values - baseline)},
        background=Background(columns, curve._replace(values=values)),
    )

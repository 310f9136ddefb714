"""Learn all nodes from one regression each, on rows that they share.

An edge is an effect in the slab. The forecaster keeps the background too, and the counts of
conditions, which stand in for a subject's hidden level. One-way onsets cannot tell such a level
from edges. So by default the graph is that without the counts, and they only mark it as fragile.
"""

import math
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import expit

from pgmpy_ctbn.estimators.exact.known import known_terms
from pgmpy_ctbn.estimators.hidden.verdict import fragility_doubts
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.proposals import propose_parents
from pgmpy_ctbn.estimators.rows.design import RowDesign, shared_terms
from pgmpy_ctbn.estimators.rows.edges import RowFinding, edge_log_odds, graph_of, node_fits
from pgmpy_ctbn.estimators.rows.findings import candidates_of
from pgmpy_ctbn.estimators.rows.pilot import Pilot
from pgmpy_ctbn.estimators.rows.regression import AT_ONCE, RowFit, fit_together
from pgmpy_ctbn.estimators.selection.acyclic import order_by_gains
from pgmpy_ctbn.estimators.selection.options import Graph, fit_under_options, may_precede
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.estimators.workers import Workers

_A_LEVEL = "a hidden level of each subject, for which the number of its conditions stands in"


def fit_on_rows(
    task: Task, plan: Plan, pilot: Pilot, workers: Workers, is_automatic: bool
) -> tuple[list[NodeFit], tuple[str, ...]]:
    """The fits, and what the user is to be warned of."""
    log, size = task.log, len(task.log.space)
    paths = propose_parents(known_terms(plan, log), task, plan, workers)
    design = RowDesign(log, plan.timeline, shared_terms(log, plan), pilot.window)
    proposed = [paths[node].parents for node, *_ in design.jumps]
    numbers = np.array_split(np.arange(len(proposed)), math.ceil(len(proposed) / AT_ONCE))
    groups = [{number: proposed[number] for number in group.tolist()} for group in numbers]
    arguments = design, task.constraints, pilot, is_automatic
    findings = list(chain(*workers.run("Learning parents", _fit_groups, groups, *arguments)))

    log_odds = edge_log_odds(design, [found.candidates.log_odds for found in findings], size)
    allowed, required = task.constraints
    is_best = (log_odds > 0) | required

    def best_dag() -> tuple[Graph, list[int]]:
        gains = {
            i: {u: log_odds[i, u] for u in parents} for i, parents in enumerate(graph_of(is_best))
        }
        order = order_by_gains(gains, required)
        return graph_of(is_best & may_precede(order)), order

    def fit_graph(graph: Graph) -> list[NodeFit]:
        return node_fits(design, findings, graph, log_odds, log.space.cards)

    probabilities = np.where(required, 1.0, expit(log_odds) * allowed)
    fits = fit_under_options(task, graph_of(is_best), probabilities, best_dag, fit_graph)
    for fit, (records, troubles) in zip(fits, paths):
        fit.path, fit.troubles = records, fit.troubles | troubles
    given_counts = [x for found in findings if (x := found.log_odds_given_counts) is not None]
    if not given_counts:
        return fits, ()
    firm = graph_of((edge_log_odds(design, given_counts, size) > 0) | required | ~is_best)
    fits = [replace(fit, fragile=Parents(fit.parents) - kept) for fit, kept in zip(fits, firm)]
    return fits, fragility_doubts(fits, _A_LEVEL, log.space)


def _fit_groups(groups: list[dict[int, list[int]]], *arguments: Any) -> list[list[RowFinding]]:
    return [_fit_group(group, *arguments) for group in groups]


def _fit_group(
    group: dict[int, list[int]],
    design: RowDesign,
    constraints: tuple[np.ndarray, np.ndarray],
    pilot: Pilot,
    is_automatic: bool,
) -> list[RowFinding]:
    """`group` has some transitions' numbers, and the parents that start in the slab."""
    fits = []
    for number, proposed in group.items():
        fits.append(RowFit(design, number, *(x[design.jumps[number][0]] for x in constraints)))
        fits[-1].start_in_slab(proposed)
    fit_together(fits, pilot.counted or pilot.plain)
    findings = list(map(RowFinding.of, fits))
    if not (pilot.counted and is_automatic):
        return findings
    fit_together(fits, pilot.plain)
    return [
        found._replace(
            candidates=candidates_of(fit),
            log_odds_given_counts=found.candidates.log_odds,
            converged=found.converged and fit.converged,
        )
        for found, fit in zip(findings, fits)
    ]

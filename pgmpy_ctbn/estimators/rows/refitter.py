"""Fit a cohort's learned edges again beside hidden causes, only to see which of them remain.

All nodes share one pass over the rows, no parent is searched for, and a course has two bands.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit

from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.estimators.exact.alternation import Draft
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.rows.design import RowDesign, shared_terms, usual_windows
from pgmpy_ctbn.estimators.rows.edges import RowFinding, edge_log_odds, graph_of, node_fits
from pgmpy_ctbn.estimators.rows.prior import EffectPrior
from pgmpy_ctbn.estimators.rows.regression import AT_ONCE, Priors, RowFit, fit_together
from pgmpy_ctbn.estimators.screens.residuals import TermKeys
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.estimators.workers import Workers

# Without a background. The odds of an edge and of a course are about the default selection's.
_PRIORS = Priors(lasting=EffectPrior(0.01, 0.05, 0.05), recent=EffectPrior(0.01, 0.02, 0.02))


class RowRefitter:
    """A `Refitter`. `fits` are the learned ones."""

    most_sweeps = 1  # as its fits need no search, a second changes next to no mark

    def __init__(self, task: Task, plan: Plan, fits: list[NodeFit], workers: Workers) -> None:
        self._task, self._plan, self.workers = task, plan, workers
        self._learned = [Parents(fit.parents) for fit in fits]
        self._latest: list[RowFit] = []
        self._window = usual_windows(task.log, plan)[0] if any(x.courses for x in fits) else 0.0

    @cached_property
    def draft(self) -> Draft:
        return self.with_terms(self._task, self._plan, [], self._learned)

    def with_terms(
        self, task: Task, plan: Plan, terms: list[dict[int, TermKeys]], graph: list[Parents]
    ) -> Draft:
        """Every transition may have each cause of the plan's timeline."""
        return on_one_thread(self._fit, task, plan, graph)

    def revised(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]:
        return draft.fits

    finished = revised

    def _fit(self, task: Task, plan: Plan, graph: list[Parents]) -> Draft:
        log, required, nodes = task.log, task.constraints.required, np.arange(len(graph))
        design = RowDesign(
            log, plan.timeline, shared_terms(log, plan, is_coarse=True), self._window
        )
        regressions = []
        for number, (node, *_) in enumerate(design.jumps):
            is_learned = np.isin(nodes, list(self._learned[node]))
            regressions.append(RowFit(design, number, is_learned, required[node]))
        for regression, before in zip(regressions, self._latest):
            regression.start_from(before)
        for regression in () if self._latest else regressions:
            regression.start_in_slab(list(graph[regression.jump[0]]))
        for first in range(0, len(regressions), AT_ONCE):
            fit_together(regressions[first : first + AT_ONCE], _PRIORS)
        self._latest = regressions
        findings = list(map(RowFinding.of, regressions))
        log_odds = edge_log_odds(design, [x.candidates.log_odds for x in findings], len(nodes))
        kept = graph_of((log_odds > 0) | required)
        fits = node_fits(design, findings, kept, log_odds, log.space.cards)
        for fit, of_node, is_required in zip(fits, log_odds, required):
            fit.probabilities = np.where(is_required, 1.0, expit(of_node))
        owners = [node for node, *_ in design.jumps]
        scores = np.bincount(owners, [fit.evidence for fit in regressions], len(nodes))
        return Draft(fits, nodes.tolist(), False, scores.tolist())

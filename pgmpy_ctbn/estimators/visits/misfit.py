"""Check a fit to snapshots on one draw of the paths between them, which should be a CTBN's."""

from dataclasses import replace

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.estimators.exact.alternation import Alternation
from pgmpy_ctbn.estimators.exact.misfit import WARNING_MARGIN, warn_of_misfit, warn_of_terms
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import screen_node
from pgmpy_ctbn.estimators.selection.refit import free_task
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.rates.kinds import symptoms

_SHORTEST_PERIOD = 2.5  # in gaps: the timetable itself shows as a cycle, and nothing quicker can
_REMEDY = (
    "Pass a column that marks the period or the kind of subject in covariates=, and "
    "misclassification= if states are recorded with errors."
)


def visible_periods(visits: CodedFrame, periods: tuple[float, ...]) -> tuple[float, ...]:
    """Of those that a draw of the paths shows, the ones that the timetable cannot have caused."""
    gaps = visits.durations
    shortest = _SHORTEST_PERIOD * np.median(gaps[gaps > 0]) if gaps.any() else np.inf
    return tuple(period for period in periods if period > shortest)


def warn_of_misfit_between_visits(
    settings: Settings, visits: CodedFrame, frame: CodedFrame, log: EventLog, fits: list[NodeFit]
) -> None:
    """`frame` and `log` are of the draw."""
    workers, plan = settings.quiet_workers, Plan.of(frame, log, tuple(symptoms()), settings.periods)
    plan = replace(plan, periods=visible_periods(visits, plan.periods))
    if not any(fit.adjustments for fit in fits):
        plan = replace(plan, timeline=replace(plan.timeline, covariates={}))
        scores = [screen_node(plan, log, node, fit, {}) for node, fit in enumerate(fits)]
        warn_of_misfit(settings.make_task(log), plan, scores, workers, _REMEDY)
        return
    # The draw has constant rates, which distorts the stays where the fit has terms.
    adjusted = {adjustment.key[0] for fit in fits for adjustment in fit.adjustments}
    kinds, bar = {"cycle", "subject"} - adjusted, 2 * WARNING_MARGIN
    needed = {
        node: [a.key for a in fit.adjustments if a.key[0] in kinds and a.gain > bar]
        for node, fit in enumerate(Alternation(free_task(log), plan, workers).fits)
    }
    warn_of_terms(log.space, needed, _REMEDY)

"""Warn when a fit that is not adjusted meets data that plainly needs it."""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.estimators.adjustment.alternation import fit_adjusted, fit_and_screen, screen_batch
from pgmpy_ctbn.estimators.adjustment.node import AdjustedNode
from pgmpy_ctbn.estimators.adjustment.periods import find_periods
from pgmpy_ctbn.estimators.adjustment.plan import KINDS, Plan
from pgmpy_ctbn.estimators.adjustment.screen import (
    Key,
    Prices,
    Sign,
    first_factors,
    learn_prices,
    screen_node,
)
from pgmpy_ctbn.estimators.adjustment.timeline import Timeline
from pgmpy_ctbn.estimators.knowledge import read_knowledge
from pgmpy_ctbn.estimators.nodes import Workers
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.task import NodeFit, Task

_PLAIN = 6.0  # how far a gain must pass the factor's price
_FIRM = 2 * _PLAIN
_BEYOND_SNAPSHOTS = ("cycle", "subject")  # a draw at constant rates would distort the stays
_SYMPTOMS = {
    "time": "drift with time",
    "cycle": "follow a cycle of period {:.4g}",
    "subject": "differ between trajectories",
    "stay": "depend on how long a state has lasted",
}


def warn_of_misfit(
    task: Task, plan: Plan, signs: list[list[Sign]], workers: Workers, remedy: str
) -> None:
    """A parent that the user's settings left out looks like misfit, so suspects get a free fit."""
    prices = {key: price + _PLAIN for key, price in learn_prices(signs).items()}
    suspects = [node for node, own in enumerate(signs) if any(s.gain > prices[s.key] for s in own)]
    confirmed = workers.run("Checking", _confirm, suspects, _free(task.log), plan, prices)
    _warn(task, dict(zip(suspects, confirmed)), remedy)


def warn_if_not_constant(frame: CodedFrame, log: EventLog, workers: Workers, remedy: str) -> None:
    """The same for a learner that leaves no residuals of its own."""
    timeline, task = Timeline.from_frame(frame, log), _free(log)
    plan = Plan(timeline, KINDS, find_periods(timeline, log))
    warn_of_misfit(task, plan, fit_and_screen(task, plan, workers)[1], workers, remedy)


def warn_of_misfit_in_draw(task: Task, plan: Plan, fits: list[NodeFit], workers: Workers) -> None:
    """The same for paths that were drawn between snapshots, beside what `fits` adjust for."""
    remedy = (
        "Pass a column that marks the period or the kind of subject in covariates=, and "
        "misclassification= if states are recorded with errors."
    )
    if not any(fit.adjustments for fit in fits):
        plan = replace(plan, timeline=replace(plan.timeline, covariates={}))
        signs = [screen_node(plan, task.log, node, fit) for node, fit in enumerate(fits)]
        return warn_of_misfit(task, plan, signs, workers, remedy)
    found = {
        node: [a.key for a in fit.adjustments if a.key[0] in _BEYOND_SNAPSHOTS and a.gain > _FIRM]
        for node, fit in enumerate(fit_adjusted(_free(task.log), plan, workers))
    }
    return _warn(task, found, remedy)


def _free(log: EventLog) -> Task:
    space = log.space
    return Task(log, read_knowledge(None, space, None), Refit(), "newton", 1, len(space), 0.0)


def _warn(task: Task, found: dict[int, list[Key]], remedy: str) -> None:
    names = defaultdict(list)
    for node, keys in found.items():
        for kind, name in keys:
            names[_SYMPTOMS[kind].format(name)].append(task.log.space.variables[node])
    if names:
        listed = "; ".join(
            f"those of {listing(dict.fromkeys(own))} {how}" for how, own in names.items()
        )
        warnings.warn(
            f"The data breaks a CTBN's assumption of constant rates: {listed}. Edges may be false, "
            f"however firm they look. {remedy}",
            stacklevel=5,
        )


def _confirm(nodes: list[int], task: Task, plan: Plan, prices: Prices) -> list[list[Key]]:
    """One kind of misfit mimics others, so the factors are fitted together."""
    confirmed = []
    for node, (fit, signs) in zip(nodes, screen_batch(nodes, task, plan)):
        keys, parents = first_factors(signs, prices), frozenset(fit.parents)
        if keys:
            adjusted = AdjustedNode(plan, task.log, node, keys, parents)
            adjusted.add_factors(prices, np.inf)
            adjusted.prune(parents, prices)
            keys = adjusted.keys
        confirmed.append(sorted({key for own in keys.values() for key in own}))
    return confirmed

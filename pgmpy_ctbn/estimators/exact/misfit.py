"""Warn when a fit that is not adjusted meets data that plainly needs it."""

from collections import defaultdict

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.estimators.exact.alternation import first_fits, fit_first
from pgmpy_ctbn.estimators.exact.node import AdjustedNode
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import (
    Penalties,
    TermScore,
    first_terms,
    learn_penalties,
)
from pgmpy_ctbn.estimators.selection.refit import free_task
from pgmpy_ctbn.estimators.task import Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.rates.kinds import symptoms
from pgmpy_ctbn.rates.terms.term import TermKey

WARNING_MARGIN = 6.0  # beyond a term's penalty: further odds of 400 to 1 keep false alarms rare


def warn_of_misfit(
    task: Task, plan: Plan, scores: list[list[TermScore]], workers: Workers, remedy: str
) -> None:
    """A parent that the user's settings left out looks like misfit, so suspects get a free fit."""
    bars = {key: penalty + WARNING_MARGIN for key, penalty in learn_penalties(scores).items()}
    suspects = [i for i, seen in enumerate(scores) if any(s.gain > bars[s.key] for s in seen)]
    confirmed = workers.run("Checking", _confirm, suspects, free_task(task.log), plan, bars)
    warn_of_terms(task.log.space, dict(zip(suspects, confirmed)), remedy)


def warn_if_not_constant(frame: CodedFrame, log: EventLog, workers: Workers, remedy: str) -> None:
    """The same for a learner that leaves no residuals of its own."""
    task, plan = free_task(log), Plan.of(frame, log, tuple(symptoms()))
    warn_of_misfit(task, plan, [x.scores for x in first_fits(task, plan, workers)], workers, remedy)


def warn_of_terms(space: StateSpace, needed: dict[int, list[TermKey]], remedy: str) -> None:
    affected = defaultdict(list)
    for node, keys in needed.items():
        for kind, name in keys:
            affected[symptoms()[kind].format(name)].append(space.variables[node])
    if affected:
        listed = "; ".join(
            f"those of {listing(dict.fromkeys(names))} {how}" for how, names in affected.items()
        )
        warn(
            shared(
                f"The data breaks a CTBN's assumption of constant rates: {listed}. Edges may be "
                f"false, however firm they look. {remedy}",
                f"The rates are not constant, as the fit assumes: {listed}. Edges may be false, "
                "however firm they look.",
            ),
            stacklevel=5,
        )


def _confirm(nodes: list[int], task: Task, plan: Plan, bars: Penalties) -> list[list[TermKey]]:
    """One kind of misfit mimics others, so the terms are fitted together."""
    confirmed = []
    for node, (fit, _, scores) in zip(nodes, fit_first([(i, {}) for i in nodes], task, plan)):
        keys, parents = first_terms(scores, bars), frozenset(fit.parents)
        if keys:
            adjusted = AdjustedNode(plan, task.log, node, keys, parents)
            adjusted.add_terms(bars, np.inf)
            adjusted.prune(parents, bars)
            keys = adjusted.keys
        confirmed.append(sorted(set().union(*keys.values())))
    return confirmed

"""Fit a few transitions first. They show whether there is a background, and what its prior is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.rows.design import (
    RowDesign,
    has_one_step_each,
    shared_terms,
    usual_windows,
)
from pgmpy_ctbn.estimators.rows.prior import EffectPrior, Readings, evidence_of_a_background
from pgmpy_ctbn.estimators.rows.regression import Priors, RowFit, fit_together
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.task import Task
from pgmpy_ctbn.rates.terms.tracked import HIDDEN

# With fewer variables, tables are small and have room for interactions. With fewer onsets, a weak
# effect cannot be told from none.
_FEWEST_VARIABLES, _FEWEST_ONSETS = 13, 5000
# The pilot takes a sample that has both. More would cost a sparse registry a fifth of its time.
_ENOUGH_ONSETS, _ENOUGH_SUBJECTS = 35_000, 7000
_N_TRANSITIONS = 16  # in the pilot; they give some hundreds of effects
_N_LEVELS, _N_FILLINGS = 2, 20  # as many as the search for hidden causes finds; steps that settle
_CLEAR_EVIDENCE = 8.0  # of a background; a sparse graph gains about 1 by chance


class Pilot(NamedTuple):
    window: float
    plain: Priors  # without the counts
    counted: Priors | None  # with them, if hidden causes are allowed for


def run_pilot(frame: CodedFrame, task: Task, plan: Plan) -> Pilot | None:
    """None if tables of parents suit the data better, as they do any sparse network."""
    if not _may_suit(task):
        return None
    log, plan = _sample(frame, task.log, plan)
    terms = shared_terms(log, plan)
    first, *others = usual_windows(log, plan)
    design = RowDesign(log, plan.timeline, terms, first)
    fits = [
        RowFit(design, number, *(x[design.jumps[number][0]] for x in task.constraints))
        for number in _spread_evenly(design)
    ]
    fit_together(fits, Priors())
    if evidence_of_a_background(_readings(fits)[0]) < _CLEAR_EVIDENCE:
        return None
    plain = _learned(fits)
    if HIDDEN in plan.kinds:
        # Where hidden levels are all the background there is, the search for them does better.
        if evidence_of_a_background(_beyond_levels(fits)) < _CLEAR_EVIDENCE:
            return None
        fit_together(fits, plain._replace(has_counts=True))

    by_window = {first: _refitted(fits)}
    for window in others:
        design = RowDesign(log, plan.timeline, terms, window)
        for fit in fits:
            fit.design = design
        fit_together(fits, by_window[first][1])
        by_window[window] = _refitted(fits)
    window = max(by_window, key=lambda window: by_window[window][0])
    best = by_window[window][1]
    if not best.has_counts:
        return Pilot(window, best, None)
    return Pilot(window, plain._replace(recent=best.recent), best)


def _may_suit(task: Task) -> bool:
    """It must be a cohort of some size, in which the search is free."""
    log, size = task.log, len(task.log.space)
    changes = np.diff(log.jumps.bounds) > 0
    allowed, required = task.constraints
    return bool(
        isinstance(task.rule, Refit)
        and task.interaction_order == 1
        and task.max_indegree >= size - 1
        and has_one_step_each(log)
        and changes.sum() >= _FEWEST_VARIABLES
        and len(log.jumps.rows) >= _FEWEST_ONSETS
        and (allowed & ~required)[changes].mean() > 1 / 3
    )


def _sample(frame: CodedFrame, log: EventLog, plan: Plan) -> tuple[EventLog, Plan]:
    stride = min(len(log.jumps.rows) // _ENOUGH_ONSETS, len(frame.labels) // _ENOUGH_SUBJECTS)
    if stride < 2:
        return log, plan
    # Subjects are ranked by their own times, so that their order has no effect.
    owners = frame.owners
    ranks = np.argsort(np.argsort(np.bincount(owners, frame.times), kind="stable"))
    is_kept = ranks % stride == 0
    rows = np.flatnonzero(is_kept[owners])
    sample = frame.take(rows, np.unique(rows.searchsorted(frame.bounds)))
    sampled = EventLog.from_frame(sample)
    timeline = Plan.of(sample, sampled, (), ()).entered_at(plan.timeline.entries[is_kept]).timeline
    return sampled, replace(plan, timeline=timeline)


def _spread_evenly(design: RowDesign) -> list[int]:
    """Over the commoner transitions, which say the most."""
    ranked = np.argsort(-design.seen[design.whole], kind="stable")[: 4 * _N_TRANSITIONS]
    places = np.linspace(0, len(ranked) - 1, _N_TRANSITIONS).round().astype(int)
    return sorted(set(ranked[places].tolist()))


def _readings(fits: list[RowFit]) -> list[Readings]:
    """Of the free lasting effects, and of the free recent ones."""
    values = np.split(np.array([fit.readings() for fit in fits]).transpose(1, 0, 2), 2, axis=2)
    are_free = np.split(np.array([fit.is_free for fit in fits]), 2, axis=1)
    return [Readings(*half[:, is_free]) for half, is_free in zip(values, are_free)]


def _beyond_levels(fits: list[RowFit]) -> Readings:
    """The lasting effects less what levels would give: each one's loadings times themselves."""
    size = fits[0].design.n_effects // 2
    pulls, precisions = np.array([fit.readings() for fit in fits]).transpose(1, 0, 2)[..., :size]
    is_weak = np.array([fit.is_free & ~fit.in_slab for fit in fits])[:, :size] & (precisions > 0)
    estimates, fitted = pulls / precisions.clip(1e-9), np.zeros(pulls.shape)
    weights = is_weak * (precisions / np.quantile(precisions[is_weak], 0.5)).clip(max=1)
    for _ in range(_N_FILLINGS):  # unsure cells are filled in from the fit so far
        left, sizes, right = np.linalg.svd(fitted + weights * (estimates - fitted), False)
        fitted = left[:, :_N_LEVELS] * sizes[:_N_LEVELS] @ right[:_N_LEVELS]
    is_read = precisions > 0
    return Readings((pulls - precisions * fitted)[is_read], precisions[is_read])


def _learned(fits: list[RowFit]) -> Priors:
    lasting, recent = map(EffectPrior.learned_from, _readings(fits))
    return fits[0].priors._replace(lasting=lasting, recent=recent)


def _refitted(fits: list[RowFit]) -> tuple[float, Priors]:
    """The evidence under the priors that these fits call for, and those."""
    fit_together(fits, priors := _learned(fits))
    return sum(fit.evidence for fit in fits), priors

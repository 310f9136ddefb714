"""Which hidden causes the user's graph is adjusted for, and which edges the others make fragile."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.estimators.exact.alternation import Alternation
from pgmpy_ctbn.estimators.hidden.found import FoundCause, Loading, in_a_sentence
from pgmpy_ctbn.estimators.hidden.refitter import TableRefitter
from pgmpy_ctbn.estimators.hidden.search import (
    FEWEST_VANISHED,
    HiddenSearch,
    Refitter,
    Stage,
    likely_parents,
)
from pgmpy_ctbn.estimators.rows.design import has_one_step_each
from pgmpy_ctbn.estimators.rows.refitter import RowRefitter
from pgmpy_ctbn.estimators.task import NodeFit, Parents
from pgmpy_ctbn.rates.hidden.loading import loading_map
from pgmpy_ctbn.rates.terms.term import TermKey


class Verdict(NamedTuple):
    stage: Stage
    causes: tuple[FoundCause, ...]
    doubts: tuple[str, ...]


def check_hidden_causes(
    first: Stage, alternation: Alternation, timers: list[int], is_automatic: bool
) -> Verdict:
    """By default, only causes of transitions that recur are adjusted for."""
    task, size = first.task, len(first.fits)
    # A parent that the user ruled out would pass for a hidden cause that fits better.
    is_free = task.constraints.allowed.sum() == size * (size - 1) and task.max_indegree >= size
    refitter: Refitter = TableRefitter(alternation)
    if is_automatic and has_one_step_each(task.log) and not timers:  # so its graph will stay
        refitter = RowRefitter(task, first.plan, first.fits, alternation.workers)
    recurrent, last = HiddenSearch(refitter, timers, is_free or not is_automatic).run(first)
    chosen = recurrent if is_automatic else last
    found = (
        _described(chosen if key in chosen.causes else last, key, key in chosen.causes)
        for key in last.causes
    )
    causes = tuple(cause for cause in found if cause.loadings)
    if len(chosen.causes) < len(last.causes) or (
        is_automatic and any(map(task.log.is_one_way, range(size)))
    ):
        fits = [
            replace(fit, fragile=Parents(fit.parents) - Parents(net.parents) - likely)
            for fit, net, likely in zip(chosen.fits, last.fits, likely_parents(last.fits))
        ]
        chosen = chosen._replace(fits=fits)
    left_out = [in_a_sentence(x, task.log.space) for x in causes if not x.is_adjusted]
    doubts = fragility_doubts(chosen.fits, left_out[0], task.log.space) if left_out else ()
    return Verdict(chosen, causes, doubts)


def _described(stage: Stage, key: TermKey, is_adjusted: bool) -> FoundCause:
    found, track, loadings = stage.causes[key], stage.frame.tracks[key], []
    for node, fit in enumerate(stage.fits):
        for source, target, _, _, gain, levels, _ in (a for a in fit.adjustments if a.key == key):
            logs = np.log(levels["rate_ratio"])
            _, (_, loading) = loading_map(found.fitted.cause, track, logs, levels["jumps"])
            loadings.append(Loading(node, source, target, loading, gain))
    return FoundCause(key[1], found.fitted.cause, loadings, found.periods, is_adjusted)


def fragility_doubts(fits: list[NodeFit], cause: str, space: StateSpace) -> tuple[str, ...]:
    edges = [
        (-fit.score_gains[parent], f"{space.variables[parent]} → {space.variables[node]}")
        for node, fit in enumerate(fits)
        for parent in fit.fragile or ()
    ]
    if len(edges) < FEWEST_VANISHED:
        return ()
    return (
        shared(
            f"{len(edges)} of the {sum(len(fit.parents) for fit in fits)} edges are fragile, such "
            f"as {', '.join(name for _, name in sorted(edges)[:3])}. They could be explained by "
            f"{cause}. The data cannot decide that, so they are kept, and marked in summary(). "
            'For the graph without them, pass adjust="all".',
            f"{len(edges)} edges are fragile: something unrecorded could explain them. To see the "
            "graph without them, tick “Hide fragile edges”.",
        ),
    )

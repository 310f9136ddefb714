"""Add hidden causes to a fit, one by one, for as long as the data shows another.

Each is fitted in turn with the graph. In the graph's fit, its estimate from the past alone is a
term like any other, so an edge stays if it predicts jumps beyond that.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, takewhile
from typing import NamedTuple, Protocol

import numpy as np

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.timers import log_without_timers
from pgmpy_ctbn.data.tracks import Crossings, Track
from pgmpy_ctbn.estimators.exact.alternation import Draft
from pgmpy_ctbn.estimators.hidden.banding import banded
from pgmpy_ctbn.estimators.hidden.fitting import FittedCause
from pgmpy_ctbn.estimators.hidden.found import Stretches
from pgmpy_ctbn.estimators.hidden.proposal import Proposer
from pgmpy_ctbn.estimators.hidden.screen import FEWEST_DRIVEN, dense_group, knots, shared_residuals
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import TermKeys
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.rates.hidden.cause import Activity
from pgmpy_ctbn.rates.terms.subject import SUBJECT
from pgmpy_ctbn.rates.terms.term import TermKey
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, with_tracks

FEWEST_VANISHED = 3  # firm edges; one or two also come and go between near ties

_FIRM = 0.9  # the probability of an edge that a user would rely on
# Of a dense graph, some edges go under any cause. So this share of all but a few must vanish.
_LEAST_SHARE, _FEW_EDGES = 0.1, 50
_CLEAR_GAIN = 5.0  # in log evidence, of a cause on one variable: odds of 150 to 1
# Each multiplies the cells of a fit by its bands. A few onsets a subject show two at most.
_MOST_CAUSES, _MOST_ONE_WAY = 3, 2
_PENALTY_OF_A_LOADING = 2.0  # the estimate was fitted to the same data, with two numbers for each
_SETTLED_SHARE = 0.1  # of a cause's gain; after a sweep that adds less, the next adds next to none
_LEAST_SIGNAL = 4.0  # jumps × the variance of the log ratio: a rough χ², below which none shows


class CauseInFit(NamedTuple):
    fitted: FittedCause
    suspected: Parents  # which decide the transitions that it is fitted on, if these are many
    terms: dict[int, TermKeys]  # where it may act
    periods: Stretches
    is_recurrent: bool


class Stage(NamedTuple):
    """A fit with some causes. The frame has their tracks."""

    frame: CodedFrame
    task: Task
    plan: Plan
    fits: list[NodeFit]
    causes: dict[TermKey, CauseInFit]

    def is_recurrent(self) -> bool:
        return all(cause.is_recurrent for cause in self.causes.values())


class _Update(NamedTuple):
    cause: CauseInFit
    track: tuple[Track, Crossings]


class Refitter(Protocol):
    """How the nodes are fitted again beside some causes."""

    workers: Workers
    most_sweeps: int  # over the causes and the graph, after the first fit

    @property
    def draft(self) -> Draft:
        """Without any cause."""

    def with_terms(
        self, task: Task, plan: Plan, terms: list[dict[int, TermKeys]], graph: list[Parents]
    ) -> Draft: ...

    def revised(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]: ...

    def finished(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]: ...


class _Proposal(NamedTuple):
    proposer: Proposer
    fitted: FittedCause
    activity: Activity
    suspected: Parents
    graph: list[Parents]  # without the suspects' edges


class HiddenSearch:
    def __init__(self, refitter: Refitter, timers: list[int], takes_gain: bool) -> None:
        """With `takes_gain`, a cause that plainly fits better is taken even if no edge vanishes."""
        self._refitter, self._timers, self._takes_gain = refitter, timers, takes_gain
        self._most_sweeps = refitter.most_sweeps

    def run(self, first: Stage) -> tuple[Stage, Stage]:
        """The stage with the causes of transitions that recur, and that with all causes."""
        # How many steps it takes is not known beforehand.
        show = self._refitter.workers.show_progress
        with progress_bar("Looking for hidden causes", None, "step", show) as self._bar:
            stages, drafts = self._add_causes(first)
            if len(stages) == 1:
                return first, first
            n_recurrent = len(list(takewhile(Stage.is_recurrent, stages)))
            recurrent = self._finished(first, stages[n_recurrent - 1], drafts[n_recurrent - 1])
            if n_recurrent == len(stages):
                return recurrent, recurrent
            return recurrent, self._finished(first, stages[-1], drafts[-1])

    def _add_causes(self, first: Stage) -> tuple[list[Stage], list[Draft]]:
        stages, drafts = [first], list[Draft]()  # the first is only made if it is needed
        while _has_room(stages[-1]):
            key = HIDDEN, HIDDEN if len(stages) == 1 else f"{HIDDEN} {len(stages)}"
            if not (proposal := on_one_thread(self._propose, stages[-1], key)):
                break
            drafts = drafts or [self._refitter.draft]
            stage, draft = self._fit_with(stages[-1], drafts[-1], key, proposal)
            if not self._is_confirmed(stages[-1], stage, key, _gain(draft, drafts[-1])):
                break
            stages, drafts = [*stages, stage], [*drafts, draft]
        return stages, drafts

    def _fit_with(
        self, stage: Stage, without: Draft, key: TermKey, proposal: _Proposal
    ) -> tuple[Stage, Draft]:
        """The causes and the graph in turn, for as long as that fits better and moves edges."""
        proposer, fitted, activity, suspected, graph = proposal
        update = on_one_thread(_update, stage, key, proposer, fitted, activity, suspected)
        stage, draft = self._refit(stage, {key: update}, graph)
        for sweep in range(self._most_sweeps):
            graph = [Parents(fit.parents) for fit in stage.fits]
            improved = {k: on_one_thread(_improve, stage, k, graph) for k in stage.causes}
            swept, swept_draft = self._refit(stage, improved, graph)
            # Among one-way onsets a level can mimic much, and must hold up when fitted again.
            gain = _gain(swept_draft, draft) if stage.is_recurrent() else np.inf
            if sweep == 0 and gain < _CLEAR_GAIN:  # nor will sweeps help the later causes
                self._most_sweeps = 0
            if gain < -_CLEAR_GAIN:
                break
            stage, draft = swept, swept_draft
            changes = (len(old ^ {*fit.parents}) for old, fit in zip(graph, stage.fits))
            if sum(changes) < FEWEST_VANISHED or gain < _SETTLED_SHARE * _gain(draft, without):
                break
        return stage._replace(fits=self._refitter.revised(stage.task, stage.plan, draft)), draft

    def _finished(self, first: Stage, stage: Stage, draft: Draft) -> Stage:
        """Courses come last, and may bring back the edges that the causes seemed to replace."""
        if stage is first:
            return first
        stage = stage._replace(fits=self._refitter.finished(stage.task, stage.plan, draft))
        return stage if self._is_confirmed(first, stage) else first

    def _propose(self, stage: Stage, key: TermKey) -> _Proposal | None:
        """A cause starts without the suspects' edges. They would leave it nothing to explain."""
        _, task, plan, fits, _ = stage
        learned, firm = likely_parents(fits), likely_parents(fits, _FIRM)
        for suspected in filter(None, self._suspects(stage, learned)):
            graph = [
                parents - suspected | task.constraints.required_for(i)
                if i in suspected
                else parents
                for i, parents in enumerate(learned)
            ]
            # The subjects' own levels may have taken up a slow cause.
            has_levels = any(a.key == SUBJECT for i in suspected for a in fits[i].adjustments)
            for left_out in [{key}, {key, SUBJECT}][: 1 + has_levels]:
                proposer = Proposer(task, plan.timeline, fits, left_out, suspected)
                self._bar.update()
                new = proposer.new_cause(graph)
                self._bar.update()
                found = proposer.compare(*new, learned) if new else {}
                n_vanished = sum(len(firm[i] - parents) for i, (parents, _) in found.items())
                if n_vanished < _LEAST_SHARE * (sum(len(firm[i]) for i in suspected) - _FEW_EDGES):
                    n_vanished = 0
                if new and self._is_shown(n_vanished, [gain for _, gain in found.values()]):
                    return _Proposal(proposer, *new, suspected, graph)
        return None

    def _suspects(self, stage: Stage, learned: list[Parents]) -> Iterator[Parents]:
        """Where transitions recur, edges alone cannot mimic a cause, and it leaves residuals."""
        log, dense, tried = stage.task.log, dense_group(learned), Parents()
        if any(stage.fits[node].adjustments or log.is_one_way(node) for node in dense):
            yield (tried := dense)
        if self._takes_gain or dense:
            shared = shared_residuals(
                stage.frame, stage.plan.timeline, log, stage.fits, knots(learned)
            )
            if not shared <= tried:
                yield shared

    def _refit(
        self, stage: Stage, updates: dict[TermKey, _Update], graph: list[Parents]
    ) -> tuple[Stage, Draft]:
        causes = stage.causes | {key: update.cause for key, update in updates.items()}
        timeline, tracks = stage.plan.timeline, {key: updates[key].track for key in updates}
        frame = with_tracks(stage.frame, timeline, tracks)
        task = replace(stage.task, log=log_without_timers(frame, self._timers))
        plan = Plan.of(frame, task.log, stage.plan.kinds, stage.plan.periods)
        plan = plan.entered_at(timeline.entries)
        draft = self._refitter.with_terms(task, plan, [x.terms for x in causes.values()], graph)
        self._bar.update()
        return Stage(frame, task, plan, draft.fits, causes), draft

    def _is_confirmed(
        self, before: Stage, after: Stage, key: TermKey | None = None, gain: float = np.inf
    ) -> bool:
        """For the cause `key`, or for all."""
        keys = [key] if key else list(after.causes)
        graphs = zip(likely_parents(before.fits, _FIRM), likely_parents(after.fits))
        gains = [[a.gain for a in fit.adjustments if a.key in keys] for fit in after.fits]
        n_vanished = sum(len(firm - kept) for firm, kept in graphs)
        pays = gain > _CLEAR_GAIN + _PENALTY_OF_A_LOADING * sum(map(len, gains))
        return pays and any(gains) and self._is_shown(n_vanished, [max(x) for x in gains if x])

    def _is_shown(self, n_vanished: int, gains: list[float]) -> bool:
        n_driven = sum(gain > _CLEAR_GAIN for gain in gains)
        return n_vanished >= FEWEST_VANISHED or (self._takes_gain and n_driven >= FEWEST_DRIVEN)


def likely_parents(fits: list[NodeFit], least: float = 0.5) -> list[Parents]:
    """Whatever `fdr`, `acyclic` and `threshold` made of them."""
    chances = [fit.probabilities for fit in fits if fit.probabilities is not None]
    return [Parents(np.flatnonzero(of_node > least).tolist()) for of_node in chances]


def _gain(draft: Draft, other: Draft) -> float:
    return sum(draft.scores) - sum(other.scores)


def _has_room(stage: Stage) -> bool:
    return len(stage.causes) < (_MOST_CAUSES if stage.is_recurrent() else _MOST_ONE_WAY)


def _improve(stage: Stage, key: TermKey, graph: list[Parents]) -> _Update:
    fitted, suspected, *_ = stage.causes[key]
    proposer = Proposer(stage.task, stage.plan.timeline, stage.fits, {key}, suspected)
    return _update(stage, key, proposer, *proposer.refitted(fitted, graph), suspected)


def _update(
    stage: Stage,
    key: TermKey,
    proposer: Proposer,
    fitted: FittedCause,
    activity: Activity,
    suspected: Parents,
) -> _Update:
    cause, loadings, logs = fitted.cause, fitted.loadings, fitted.log_ratios
    filtered, terms = cause.filter(activity, logs), defaultdict[int, TermKeys](dict)
    signals = proposer.counts * loadings**2 * np.var(filtered.at_end @ cause.values)
    for node, source, target in compress(proposer.moves, signals > _LEAST_SIGNAL):
        terms[node][source, target] = {key}
    periods = Stretches.of(cause, stage.plan.timeline, cause.smooth(activity, logs).mean)
    found = CauseInFit(fitted, suspected, terms, periods, proposer.is_recurrent(loadings))
    return _Update(found, banded(fitted, filtered, stage.frame.durations, proposer.counts))

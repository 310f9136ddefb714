"""Join the estimator's rules and options to the methods for snapshots."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Conditional, Start
from pgmpy_ctbn.estimators.adjustment.alternation import fit_adjusted
from pgmpy_ctbn.estimators.adjustment.misfit import warn_of_misfit_in_draw
from pgmpy_ctbn.estimators.adjustment.plan import KINDS, Plan
from pgmpy_ctbn.estimators.adjustment.timeline import Timeline
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.learning import Settings
from pgmpy_ctbn.estimators.nodes import Workers, fit_nodes, on_one_thread
from pgmpy_ctbn.estimators.reports import Report
from pgmpy_ctbn.estimators.selection.acyclic import order_by_gains
from pgmpy_ctbn.estimators.selection.posterior import within_fdr
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.snapshot_fits import node_fit
from pgmpy_ctbn.estimators.snapshot_prices import repriced
from pgmpy_ctbn.estimators.task import NodeFit, Task, edge_effects
from pgmpy_ctbn.snapshots.diagnosis import warn_of_blurred_errors
from pgmpy_ctbn.snapshots.em import StructuralEM
from pgmpy_ctbn.snapshots.expectation import crude_process, draw_paths
from pgmpy_ctbn.snapshots.factors import covariate_factors
from pgmpy_ctbn.snapshots.findings import Finding
from pgmpy_ctbn.snapshots.fitting import fit_nuisance
from pgmpy_ctbn.snapshots.neighbourhoods import CROWDED, Neighbourhoods
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.search import Limits
from pgmpy_ctbn.snapshots.tables import Problem
from pgmpy_ctbn.snapshots.terminal import end_at_terminal_states

_SWEEPS_FOR_A_DRAW = 10

logger = logging.getLogger("pgmpy_ctbn")


class _Learned(NamedTuple):
    fits: list[NodeFit]
    errors: list[np.ndarray]
    start: Start
    blurred: list[bool]


class SnapshotLearning:
    def __init__(self, settings: Settings, recorded: CodedFrame) -> None:
        self._settings, self.n_iterations = settings, 0
        self._recorded, self.terminal_states = end_at_terminal_states(
            recorded, settings.recording, settings.terminal_states
        )

    def run(self) -> list[NodeFit]:
        settings, snapshots = self._settings, self._snapshots(self._recorded)
        fits, self.errors, self.start, blurred = self._learn(snapshots, settings.workers)
        warn_of_blurred_errors(snapshots.space, blurred, stacklevel=3)
        if not any(fit.troubles for fit in fits):
            # If the fit is right, a draw of the paths between the snapshots is a CTBN's.
            process, known = _process(snapshots, fits), snapshots.with_errors(self.errors)
            frame = draw_paths(known, process, self.start, _SWEEPS_FOR_A_DRAW)
            task = settings.make_task(EventLog.from_frame(frame))
            plan = replace(settings, kinds=KINDS).plan(frame, task.log)
            # The timetable itself shows as a cycle, and nothing quicker can be seen.
            gaps = snapshots.frame.durations
            shortest = 2.5 * np.median(gaps[gaps > 0]) if gaps.any() else np.inf
            plan = replace(plan, periods=tuple(own for own in plan.periods if own > shortest))
            warn_of_misfit_in_draw(task, plan, fits, settings.quiet_workers)
        return fits

    def run_on_resample(self) -> list[NodeFit]:
        n_iterations, recorded = self.n_iterations, resample(self._recorded, self._settings.rng)[0]
        fits = self._learn(self._snapshots(recorded), self._settings.quiet_workers).fits
        self.n_iterations = n_iterations
        return fits

    def _snapshots(self, recorded: CodedFrame) -> Snapshots:
        snapshots = Snapshots.from_frame(recorded, self._settings.recording, self.terminal_states)
        snapshots.check_allowed(self._settings.allowed)
        return snapshots

    def _learn(self, snapshots: Snapshots, workers: Workers) -> _Learned:
        """The usual learner on paths with few jumps proposes, and the likelihood decides."""
        settings, space = self._settings, snapshots.space
        crude = crude_process(snapshots, settings.allowed)
        frame = draw_paths(snapshots, crude, Start.uniform(space), n_sweeps=0)
        task = settings.make_task(EventLog.from_frame(frame))
        free = Task(task.log, task.constraints, Refit(), task.solver, 1, len(space), 0.0)
        plan = Plan(Timeline.from_frame(frame, task.log), settings.kinds, ())
        rough = fit_adjusted(free, plan, settings.quiet_workers)
        if isinstance(task.rule, Refit):
            if learned := self._by_likelihood(snapshots, task, rough, workers):
                return learned
            logger.warning(
                "Some variables have too many joint states with their parents for the exact "
                "likelihood of snapshots. Structural EM takes over, and may miss weak edges."
            )
        return self._by_em(snapshots, [fit.parents for fit in rough], workers)

    def _by_likelihood(
        self, snapshots: Snapshots, task: Task, rough: list[NodeFit], workers: Workers
    ) -> _Learned | None:
        space, constraints = snapshots.space, task.constraints
        prices = [first_prior(constraints.n_free(node)).prices for node in range(len(space))]
        around = Neighbourhoods(
            snapshots,
            self._settings.allowed,
            Limits(*constraints, task.max_indegree, prices),
            np.array([fit.probabilities for fit in rough]),
            covariate_factors(snapshots.frame),
            [{own.name for own in fit.adjustments if own.key[0] == "time"} for fit in rough],
        )

        found: dict[int, Finding | None] = {}

        def search(limits: Limits, nodes: Sequence[int] = range(len(space))) -> list[NodeFit]:
            found.update(self._search(replace(around, limits=limits), nodes, workers))
            return [node_fit(own, i, space.cards, rough[i]) for i, own in found.items() if own]

        fits = search(around.limits)
        is_crowded = any(own is None or own.trouble == CROWDED for own in found.values())
        if is_crowded and not around.covariates:
            return None
        if crowded := [name for name, own in zip(space.variables, found.values()) if own is None]:
            raise ValueError(
                f"{listing(crowded)} would have too many joint states for covariates with "
                "snapshots. Merge some states, require fewer parents, or leave out covariates."
            )
        limits, changed = repriced(around.limits, fits)
        fits = _under_options(task, limits, search(limits, changed) if changed else fits, search)
        findings = [own for own in found.values() if own]
        firsts = [Conditional(node, (), own.first_chances) for node, own in enumerate(findings)]
        blurred = [own.are_errors_blurred for own in findings]
        return _Learned(fits, [own.errors for own in findings], Start(space, firsts), blurred)

    def _search(
        self, around: Neighbourhoods, nodes: Sequence[int], workers: Workers
    ) -> dict[int, Finding | None]:
        if around.is_small:
            with progress_bar("Learning parents", None, "fit", workers.show_progress) as bar:
                findings = on_one_thread(around.search_whole, self._counting(bar.update))
            return dict(enumerate(findings))
        results = workers.run("Learning parents", _search_batch, nodes, around)
        self.n_iterations += sum(n_fits for _, n_fits in results)
        return {node: finding for node, (finding, _) in zip(nodes, results)}

    def _by_em(self, snapshots: Snapshots, parents: list[list[int]], workers: Workers) -> _Learned:
        settings, fits = self._settings, list[NodeFit]()

        def maximise(log: EventLog, information: np.ndarray | None) -> Process:
            task = replace(settings.make_task(log), information=information)
            fits[:] = fit_nodes(task, settings.quiet_workers)
            return _process(snapshots, fits)

        with progress_bar("EM", None, "iteration", workers.show_progress) as bar:
            problem = Problem(snapshots, parents, settings.allowed)
            errors, start, blurred = fit_nuisance(problem, bar.update)
            known = snapshots.with_errors(errors)
            em = StructuralEM(known, settings.allowed, start, maximise, settings.rng)
            troubles = em.run(self._counting(bar.update))
        for fit, own in zip(fits, troubles):
            fit.troubles |= own
        return _Learned(fits, errors, start, blurred)

    def _counting(self, update: Callable[[], object]) -> Callable[[], None]:
        def tick() -> None:
            self.n_iterations += 1
            update()

        return tick


def _search_batch(nodes: list[int], around: Neighbourhoods) -> list[tuple[Finding | None, int]]:
    """Each node's finding, and the number of fits that it took."""
    counters = [count() for _ in nodes]
    found = [around.search_around(node, own.__next__) for node, own in zip(nodes, counters)]
    return list(zip(found, map(next, counters)))


def _under_options(
    task: Task, limits: Limits, fits: list[NodeFit], search: Callable[[Limits], list[NodeFit]]
) -> list[NodeFit]:
    """`acyclic`, `fdr` and `threshold` each narrow the limits for another search."""
    first, probabilities = fits, np.array([fit.probabilities for fit in fits])
    if task.acyclic:
        gains = {node: fit.score_gains for node, fit in enumerate(fits)}
        places = np.argsort(order_by_gains(gains, limits.required))
        limits = limits._replace(allowed=limits.allowed & (places[:, None] > places))
        graph = nx.DiGraph([(u, node) for node, fit in enumerate(fits) for u in fit.parents])
        fits = fits if nx.is_directed_acyclic_graph(graph) else search(limits)
    chosen = [frozenset(fit.parents) for fit in fits]
    if task.fdr is not None:
        eligible = probabilities * limits.allowed
        chosen = within_fdr(eligible, limits.required, task.fdr, task.max_indegree)
    while True:
        if chosen != [frozenset(fit.parents) for fit in fits]:
            edges = np.array([np.isin(range(len(fits)), list(own)) for own in chosen])
            fits = search(limits._replace(allowed=edges, required=edges))
        effects = map(edge_effects, fits)
        weak = [
            {u for u, e in own.items() if abs(e.log_ratio) <= task.threshold} for own in effects
        ]
        chosen = [
            frozenset(fit.parents) - (own - task.constraints.required_for(node))
            for node, (fit, own) in enumerate(zip(fits, weak))
        ]
        if chosen == [frozenset(fit.parents) for fit in fits]:
            break
    for fit, old in zip(fits, first):
        fit.probabilities = old.probabilities
        fit.score_gains = {u: old.score_gains.get(u, own) for u, own in fit.score_gains.items()}
    return fits


def _process(snapshots: Snapshots, fits: list[NodeFit]) -> Process:
    return Process(Report(snapshots.space, fits, list(range(len(fits)))).cims())

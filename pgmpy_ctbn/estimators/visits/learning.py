"""From a coded frame to each node's fit, for snapshots."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any, ClassVar, NamedTuple, Self

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import notify, shared
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Conditional, Start
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.exact.alternation import Alternation
from pgmpy_ctbn.estimators.learning import (
    ADJUSTED_L1,
    BIC_GIC,
    BOOTSTRAP,
    COMMON,
    INTERACTIONS,
    PANEL,
    RECORDING,
    Learned,
    Learning,
    adjusting,
)
from pgmpy_ctbn.estimators.nodes import fit_nodes
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.results.training import VisitTraining
from pgmpy_ctbn.estimators.selection.acyclic import order_by_gains
from pgmpy_ctbn.estimators.selection.limits import announce_limits
from pgmpy_ctbn.estimators.selection.options import Graph, fit_under_options, may_precede
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.refit import Refit, free_task
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit, Task
from pgmpy_ctbn.estimators.visits.em import StructuralEM
from pgmpy_ctbn.estimators.visits.findings import Finding
from pgmpy_ctbn.estimators.visits.misfit import visible_periods, warn_of_misfit_between_visits
from pgmpy_ctbn.estimators.visits.neighbourhoods import CROWDED, Neighbourhoods
from pgmpy_ctbn.estimators.visits.penalties import with_learned_penalties
from pgmpy_ctbn.estimators.visits.search import Limits
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.forecasting.product.engine import VisitEngine
from pgmpy_ctbn.rates.kinds import ENTRY
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.cycle import are_phases_affordable
from pgmpy_ctbn.rates.terms.term import TermKey
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.snapshots.diagnosis import warn_of_blurred_errors
from pgmpy_ctbn.snapshots.expectation import BURN_IN_SWEEPS, crude_process, draw_paths
from pgmpy_ctbn.snapshots.fitting import fit_nuisance
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.posterior import Tick
from pgmpy_ctbn.snapshots.tables import Problem
from pgmpy_ctbn.snapshots.terms import GapTerm, gap_terms

_IN_A_COLUMN = (
    "What is unseen in each subject would multiply the joint states. Put the kind of subject in a "
    "column, and pass it in covariates=."
)
_NEEDS_EXACT_TIMES = "Visits do not show how long a state has lasted. Leave it out."
_NO_DATES_TO_MEND = "It mends exact dates, and snapshots claim none. Leave it out."


class _Result(NamedTuple):
    fits: list[NodeFit]
    errors: list[np.ndarray]
    start: Start  # of independent variables
    blurred: list[bool]
    log: EventLog  # of rough or expected paths
    information: np.ndarray | None = None


class VisitLearning(Learning):
    kind, title, engine = "panel", "snapshots", VisitEngine
    supports = COMMON | RECORDING | {PANEL, BIC_GIC, INTERACTIONS, BOOTSTRAP}
    reasons: ClassVar = {
        ADJUSTED_L1: "For snapshots, adjust and covariates need the default selection. Leave out "
        "alpha and selection, or leave out those two.",
        adjusting("subject"): _IN_A_COLUMN,
        adjusting(HIDDEN): _IN_A_COLUMN,
        adjusting("stay"): _NEEDS_EXACT_TIMES,
        adjusting(COURSE): _NEEDS_EXACT_TIMES,
        adjusting(ENTRY): _NO_DATES_TO_MEND,
        adjusting(VISITS): _NO_DATES_TO_MEND,
    }

    @classmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self:
        recording = arguments.recording
        frame = recording.encode(
            table.data, table.variables, arguments.state_names, table.covariates
        )
        settings = cls.settings_for(recording.true_space(frame.space), table, arguments)
        return cls(settings, frame, table.given)

    @classmethod
    def score(cls, learner: Any, data: Trajectories) -> float:
        return float(
            learner.model_.log_likelihood(
                data,
                "panel",
                misclassification=learner.misclassification_ or learner.misclassification,
                exact_states=learner.exact_states,
                censored_states=learner.censored_states,
            )
        )

    def __init__(self, settings: Settings, recorded: CodedFrame, visits: pd.DataFrame) -> None:
        self.settings, self.frame, self._visits, self._n_iterations = settings, recorded, visits, 0
        self._recorded, self._terminal = settings.recording.end_at_terminal_states(
            recorded, settings.terminal_states
        )

    def run(self) -> Learned:
        snapshots = self._snapshots(self._recorded)
        fits, errors, start, blurred, log, information = self._learn(
            snapshots, self.settings.workers
        )
        if fits[0].probabilities is not None:
            announce_limits(snapshots.space, fits)
        warn_of_blurred_errors(snapshots.space, blurred, stacklevel=3)
        if not any(fit.troubles for fit in fits):
            known, process = snapshots.with_errors(errors), _process(snapshots, fits)
            paths = draw_paths(known, process, start, BURN_IN_SWEEPS)
            drawn = EventLog.from_frame(paths)
            warn_of_misfit_between_visits(self.settings, snapshots.frame, paths, drawn, fits)
            log = drawn if information is None else log
        hidden = {c.node: c.table for c in start.conditionals if snapshots.hides_start(c.node)}
        start = learn_start(snapshots.frame, self._terminal, hidden)
        timeline = Timeline.of(snapshots.frame, np.empty(0, dtype=np.int64))
        training = VisitTraining(fits, timeline, log, information, self._visits.copy())
        return Learned(
            snapshots.space, fits, self._terminal, start, training, errors, self._n_iterations
        )

    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        recorded = self._recorded.take(*resample(self._recorded, self.settings.rng))
        return self._learn(self._snapshots(recorded), self.settings.quiet_workers).fits

    def _snapshots(self, recorded: CodedFrame) -> Snapshots:
        snapshots = Snapshots.from_frame(recorded, self.settings.recording, self._terminal)
        snapshots.check_allowed(self.settings.allowed)
        return snapshots

    def _learn(self, snapshots: Snapshots, workers: Workers) -> _Result:
        """The learner for exact times proposes, on paths with few jumps. The likelihood decides."""
        settings, crude = self.settings, crude_process(snapshots, self.settings.allowed)
        frame = draw_paths(snapshots, crude, Start.uniform(snapshots.space), n_sweeps=0)
        task = settings.make_task(EventLog.from_frame(frame))
        free = replace(free_task(task.log, task.solver), constraints=task.constraints)
        free = replace(free, interaction_order=task.interaction_order)
        plan = Plan.of(frame, task.log, settings.kinds, settings.periods)
        if settings.periods is None:
            visible = visible_periods(snapshots.frame, plan.periods)
            periods = [x for x in visible if are_phases_affordable(x, task.log.total_time)]
            plan = replace(plan, periods=tuple(periods))
        rough = Alternation(free, plan, settings.quiet_workers).fits
        if isinstance(task.rule, Refit):
            if result := self._by_likelihood(snapshots, task, rough, workers):
                return result
            notify(
                shared(
                    "Some variables have too many joint states with their parents for the exact "
                    "likelihood of snapshots. Structural EM takes over, and may miss weak edges."
                )
            )
        return self._by_em(snapshots, [fit.parents for fit in rough], workers)

    def _by_likelihood(
        self, snapshots: Snapshots, task: Task, rough: list[NodeFit], workers: Workers
    ) -> _Result | None:
        space, nodes = snapshots.space, range(len(rough))
        penalties = [first_prior(task.constraints.n_free(node)).penalties for node in nodes]
        limits = Limits(*task.constraints, task.max_indegree, penalties)
        hints = np.array([fit.probabilities for fit in rough])
        terms, suspected = self._suspected_terms(snapshots, rough)
        around = Neighbourhoods(snapshots, self.settings.allowed, limits, hints, terms, suspected)
        findings: dict[int, Finding] = {}

        def search(limits: Limits, nodes: Sequence[int] = nodes) -> list[NodeFit]:
            findings.update(self._search(replace(around, limits=limits), nodes, workers))
            return [_completed(findings[node], rough[node]) for node in sorted(findings)]

        fits = search(limits)
        if not snapshots.frame.covariates:
            if len(fits) < len(nodes) or any(CROWDED in fit.troubles for fit in fits):
                return None
        elif crowded := [space.variables[node] for node in nodes if node not in findings]:
            raise ValueError(
                f"{listing(crowded)} would have too many joint states for covariates with "
                "snapshots. Merge some states, require fewer parents, or leave out covariates."
            )
        limits, changed = with_learned_penalties(limits, fits)
        fits = best = search(limits, changed) if changed else fits

        def best_dag() -> tuple[Graph, list[int]]:
            nonlocal fits
            order = order_by_gains({i: best[i].score_gains for i in nodes}, limits.required)
            if not nx.is_directed_acyclic_graph(nx.DiGraph({i: best[i].parents for i in nodes})):
                fits = search(limits._replace(allowed=limits.allowed & may_precede(order)))
            return _graph(fits), order

        def fit_graph(graph: Graph) -> list[NodeFit]:
            if graph == _graph(fits):
                return fits
            edges = np.array([np.isin(nodes, list(parents)) for parents in graph])
            return search(limits._replace(allowed=edges, required=edges))

        probabilities = np.array([fit.probabilities for fit in best])
        fits = fit_under_options(task, _graph(best), probabilities, best_dag, fit_graph)
        for fit, free in zip(fits, best):  # a required edge pays no penalty, and would gain more
            fit.score_gains = {u: free.score_gains.get(u, fit.score_gains[u]) for u in fit.parents}
        *_, errors, blurred, chances = zip(*(findings[node] for node in nodes))
        start = Start(space, [Conditional(node, (), chances[node]) for node in nodes])
        return _Result(fits, list(errors), start, list(blurred), task.log)

    def _suspected_terms(
        self, snapshots: Snapshots, rough: list[NodeFit]
    ) -> tuple[list[GapTerm], list[set[TermKey]]]:
        """The terms worth a fit, and the keys of those that each node seems to need.

        A rough draw smears a cycle, so a period that the user gave is tried on every node.
        """
        kinds, periods = self.settings.kinds, self.settings.periods or ()
        given = {("cycle", period) for period in periods if "cycle" in kinds}
        suspected = [given | {a.key for a in fit.adjustments if a.key[0] in kinds} for fit in rough]
        keys = set[TermKey]().union(*suspected)
        periods = tuple(sorted((name for kind, name in keys if kind == "cycle"), reverse=True))
        return gap_terms(snapshots.frame, [k for k in kinds if k in dict(keys)], periods), suspected

    def _search(
        self, around: Neighbourhoods, nodes: Sequence[int], workers: Workers
    ) -> dict[int, Finding]:
        """Without the nodes for which there is no room."""
        if around.is_small:
            with progress_bar("Learning parents", None, "fit", workers.show_progress) as bar:
                findings = on_one_thread(around.search_whole, self._counting(bar.update))
            return dict(enumerate(findings))
        results = workers.run("Learning parents", _search_batch, nodes, around)
        self._n_iterations += sum(n_fits for _, n_fits in results)
        return {node: finding for node, (finding, _) in zip(nodes, results) if finding}

    def _by_em(self, snapshots: Snapshots, parents: list[list[int]], workers: Workers) -> _Result:
        settings, quiet = self.settings, self.settings.quiet_workers

        def maximise(log: EventLog, information: np.ndarray | None) -> Process:
            """All solvers give the same answer, so the user's is only needed for the last step."""
            task = replace(settings.make_task(log), information=information, solver="newton")
            return _process(snapshots, fit_nodes(task, quiet))

        with progress_bar("EM", None, "iteration", workers.show_progress) as bar:
            problem = Problem(snapshots, parents, settings.allowed)
            errors, start, blurred = fit_nuisance(problem, bar.update)
            known = snapshots.with_errors(errors)
            em = StructuralEM(known, settings.allowed, start, maximise, settings.rng)
            log, information, troubles = em.run(self._counting(bar.update))
        fits = fit_nodes(replace(settings.make_task(log), information=information), quiet)
        for fit, of_em in zip(fits, troubles):
            fit.troubles |= of_em
        return _Result(fits, errors, start, blurred, log, information)

    def _counting(self, update: Tick) -> Tick:
        def tick() -> None:
            self._n_iterations += 1
            update()

        return tick


def _search_batch(nodes: list[int], around: Neighbourhoods) -> list[tuple[Finding | None, int]]:
    """Each node's finding, and the number of fits that it took."""
    counters = [count() for _ in nodes]
    found = [around.search_around(node, counter.__next__) for node, counter in zip(nodes, counters)]
    return list(zip(found, map(next, counters)))


def _completed(finding: Finding, rough: NodeFit) -> NodeFit:
    """`rough` gives the l1 paths, and the probabilities of the variables that were not tried."""
    probabilities = np.array(rough.probabilities)
    probabilities[list(finding.probabilities)] = list(finding.probabilities.values())
    troubles = finding.fit.troubles | rough.troubles
    return replace(finding.fit, path=rough.path, probabilities=probabilities, troubles=troubles)


def _graph(fits: list[NodeFit]) -> Graph:
    return [frozenset(fit.parents) for fit in fits]


def _process(snapshots: Snapshots, fits: list[NodeFit]) -> Process:
    return Process(Report(snapshots.space, fits, list(range(len(fits)))).cims())

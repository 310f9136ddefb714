"""From a mixed record to each node's fit."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories
from pgmpy_ctbn.data.instants import instant_variables
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.data.transitions import check_jumps_allowed
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.bootstrap import resample
from pgmpy_ctbn.estimators.learning import (
    ADJUSTED_L1,
    BIC_GIC,
    BOOTSTRAP,
    CLUSTERS,
    COMMON,
    INTERACTIONS,
    NEIGHBOURS,
    PANEL,
    RECORDING,
    WEIGHTS,
    Learned,
    Learning,
    adjusting,
)
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.proposals import Proposal, propose_parents
from pgmpy_ctbn.estimators.records.design import RecordDesign
from pgmpy_ctbn.estimators.records.encoding import (
    exact_masks,
    first_states,
    record_of,
    seen_transitions,
)
from pgmpy_ctbn.estimators.records.findings import coefficient_curves, node_fit
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.estimators.records.search import (
    CANDIDATE_VARIANCE,
    EdgeSearch,
    EdgeSet,
    edge_variances,
)
from pgmpy_ctbn.estimators.records.training import RecordTraining
from pgmpy_ctbn.estimators.results.training import Counts
from pgmpy_ctbn.estimators.selection.acyclic import order_by_gains
from pgmpy_ctbn.estimators.selection.options import Graph, fit_under_options, may_precede
from pgmpy_ctbn.estimators.selection.rates import WEAK_SD
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.forecasting.product.records import RecordEngine
from pgmpy_ctbn.rates.kinds import ENTRY, external_kinds
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.records.record import Record

MOST_VARIABLES = (
    60  # all pairs of them are scored together, at a cost that is cubic in their number
)

_PRICE_OF_A_COUNT = 6.0  # in log-likelihood; with its two columns, chance gives this once in 400
_ONE_SELECTION = "Its edges are chosen together, by the default selection. Leave it out."
_DATED_ALONE = "It needs every time to be exact. Leave it out, or fit the dated frames alone."
_ONE_REGRESSION = "They need one regression with robust errors, which lacks that. Leave it out."
_PLAIN_VISITS = 'Fit the visits alone, with observations="panel", or leave it out.'


class _RecordFit(NamedTuple):
    fits: list[NodeFit]
    counts: Counts
    timeline: Timeline
    start: Start


class RecordLearning(Learning):
    kind, title, engine = "record", "a mixed record", RecordEngine
    supports = COMMON - {"alpha"} | {BOOTSTRAP, adjusting("subject")}
    reasons: ClassVar = {
        **dict.fromkeys(["alpha", ADJUSTED_L1, BIC_GIC, INTERACTIONS], _ONE_SELECTION),
        **dict.fromkeys(map(adjusting, ["stay", COURSE, HIDDEN, ENTRY, VISITS]), _DATED_ALONE),
        **dict.fromkeys(RECORDING, _PLAIN_VISITS),
        NEIGHBOURS: "Links need every time to be exact. Leave them out, or the visits.",
        PANEL: "The frame says itself what was seen at visits. Leave it out.",
    }

    @classmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self:
        remedy = "Keep fewer, or fit the dated states alone, without weights and clusters."
        check_size("The list of variables", len(table.variables), remedy, MOST_VARIABLES)
        record, sample = record_of(table, arguments), None
        if arguments.sampling.needs_robust_errors:
            sample = arguments.sampling.of_subjects(table.data, record.frame.labels)
        return cls(
            cls.settings_for(record.frame.space, table, arguments), record, table.given, sample
        )

    @classmethod
    def score(cls, learner: Any, data: Trajectories) -> float:
        return float(learner.forecaster_.log_likelihood(data).sum())

    def __init__(
        self, settings: Settings, record: Record, table: pd.DataFrame, sample: Sample | None
    ) -> None:
        self._sample = sample
        self.settings, self.frame, self._table = settings, record.frame, table
        self._at_visits = [self.frame.space.variables[node] for node in record.at_visits]
        record, self._terminal = record.ended(settings.terminal_states)
        still = [node for node in record.at_visits if not record.moves_seen(node).any()]
        self._record = record = record.with_constants(still)
        masks = [mask | (node in record.at_visits) for node, mask in enumerate(settings.allowed)]
        check_jumps_allowed(record.carried, masks)

    @property
    def population(self) -> CodedFrame:
        return self.frame if self._sample is None else _alike(self._record, self._sample).frame

    def run(self) -> Learned:
        fits, counts, timeline, start = self._learn(self._record, self.settings.workers)
        space = self.frame.space
        recurrent = [space.variables[node] for node in self._record.recurrent]
        training = RecordTraining(
            fits, timeline, counts, self._table, self._at_visits, recurrent, self._sample is None
        )
        return Learned(space, fits, self._terminal, start, training)

    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        record = self._record.take(*resample(self._record.frame, self.settings.rng))
        return self._learn(record, self.settings.quiet_workers).fits

    def _learn(self, record: Record, workers: Workers) -> _RecordFit:
        """The lasso proposes, on the states as visits first show them. The likelihood decides."""
        codes = [
            x.clip(max=1) if i in record.recurrent else x
            for i, x in enumerate(record.carried.codes)
        ]
        rough = replace(record.carried, codes=tuple(codes))
        task = self.settings.make_task(EventLog.from_frame(rough))
        kinds = tuple(kind for kind in self.settings.kinds if kind in external_kinds())
        # Regular visits would pass for a cycle, so one is only looked for on request.
        periods = self.settings.periods or (() if self.settings.is_automatic else None)
        plan = Plan.of(rough, task.log, kinds, periods)
        proposals = propose_parents([{} for _ in codes], task, plan, workers)
        start = first_states(_alike(record, self._sample), self._terminal)
        transitions = seen_transitions(record, self.settings.allowed)
        design = RecordDesign(record, transitions, kinds, plan.periods, start)
        fits, counts = on_one_thread(self._select, design, task, proposals)
        for fit, proposal in zip(fits, proposals):
            fit.path, fit.troubles = proposal.path, fit.troubles | proposal.troubles
        return _RecordFit(fits, counts, design.timeline, start)

    def _select(
        self, design: RecordDesign, task: Task, proposals: list[Proposal]
    ) -> tuple[list[NodeFit], Counts]:
        regression = RecordRegression(design, "subject" in self.settings.kinds, self._sample)
        self._check_possible(regression)
        candidates, counts, nodes = _candidates(design, task), Counts(), range(len(proposals))
        has_converged = regression.fit(
            edge_variances(regression, candidates, CANDIDATE_VARIANCE), is_final=False
        )
        search = EdgeSearch(regression, candidates, task)
        proposed = EdgeSet((node, parent) for node in nodes for parent in proposals[node].parents)
        best = search.climb(proposed, candidates)
        own_counts = _confirmed_counts(regression, best)

        def graph_of(edges: EdgeSet) -> Graph:
            required = task.constraints.required_for
            return [
                Parents(u for i, u in edges - own_counts if i == node != u) | required(node)
                for node in nodes
            ]

        def best_dag() -> tuple[Graph, list[int]]:
            gains = {
                i: {u: search.gain(best, (i, u)) for j, u in best if j == i != u} for i in nodes
            }
            order = order_by_gains(gains, task.constraints.required)
            allowed = EdgeSet(edge for edge in candidates if may_precede(order)[edge])
            return graph_of(search.climb(best, allowed | own_counts)), order

        def fit_graph(graph: Graph) -> list[NodeFit]:
            edges = own_counts.union((node, parent) for node in nodes for parent in graph[node])
            is_sound = (
                regression.fit(edge_variances(regression, edges, WEAK_SD**2)) and has_converged
            )
            if numbers := _plain_recurrences(regression, edges):
                is_sound &= regression.fit_mean_rates(numbers)
            fits, scored, curves = [], edges & candidates, coefficient_curves(regression)
            for node, parents in enumerate(graph):
                gains = {
                    u: search.gain(scored, (node, u)) if (node, u) in scored else 0.0
                    for u in sorted(parents)
                }
                fit, of_node = node_fit(regression, curves, node, gains, (node, node) in edges)
                fit.troubles.update(
                    () if is_sound else ["the likelihood of the record did not converge"]
                )
                fits.append(fit)
                counts.update(of_node)
            return fits

        return fit_under_options(
            task, graph_of(best), search.probabilities(best), best_dag, fit_graph
        ), counts

    def _check_possible(self, regression: RecordRegression) -> None:
        if (is_impossible := ~np.isfinite(regression.smoothed.log_likelihoods)).any():
            label = regression.design.record.frame.labels[is_impossible].tolist()[0]
            raise ValueError(
                f"The visits of trajectory {label!r} are impossible under allowed_transitions. "
                "Allow more transitions, or correct the data."
            )


class SampleLearning(RecordLearning):
    """Weights and clusters need each subject's own likelihood, which a record's regression has."""

    title = "weights or clusters"
    supports = RecordLearning.supports - {BOOTSTRAP} | {
        WEIGHTS,
        CLUSTERS,
        PANEL,
        "exact_states",
        "censored_states",
    }
    reasons: ClassVar = {
        **dict.fromkeys(RecordLearning.reasons, _ONE_REGRESSION),
        BOOTSTRAP: "The probabilities allow for them already. Leave it out.",
    }

    @classmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self:
        if arguments.observations != "panel":
            arguments.recording.is_panel(arguments.observations)
        learning = super().of(table, arguments)
        record, names = learning._record, learning.frame.space.variables
        for node, is_exact in enumerate(exact_masks(learning.frame.space, arguments)):
            if is_exact.any() and node in record.at_visits:
                raise ValueError(
                    f"With weights or clusters, an exact state of {names[node]!r} needs a column "
                    "of its own, such as death with 0 and 1. Add one, and name it in exact_states."
                )
        if instant_variables(table.data) and len(record.recurrent) > 1:
            warn(
                shared(
                    "With weights or clusters, an instant acts through its number so far, so brief "
                    "effects are missed. To find those, use preprocessing.recent_events."
                ),
                stacklevel=3,
            )
        return learning


def _alike(record: Record, sample: Sample | None) -> Record:
    """As many subjects, each repeated or left out by its weight."""
    if sample is None or not np.ptp(sample.weights):
        return record
    firsts = [codes[record.frame.bounds[:-1]] for codes in record.frame.codes]
    order = np.lexsort([sample.weights, *firsts])
    return record.of_subjects(sample.evenly(order, len(order)))


def _confirmed_counts(regression: RecordRegression, edges: EdgeSet) -> EdgeSet:
    """The search holds the spread of the subjects fixed, which can stand in for a count's term."""
    own_counts = EdgeSet((node, parent) for node, parent in edges if node == parent)
    for edge in sorted(own_counts):
        fits = []
        for tried in (edges, edges - {edge}):
            regression.fit(edge_variances(regression, tried, WEAK_SD**2), is_final=False)
            fits.append(regression.log_likelihood)
        if fits[0] - fits[1] < _PRICE_OF_A_COUNT:
            edges -= {edge}
    return own_counts & edges


def _plain_recurrences(regression: RecordRegression, edges: EdgeSet) -> list[int]:
    """The counts that differ between subjects, and depend on nothing that changes within one.

    What changes may follow earlier events, and would then stand in for the subject's level.
    """
    record, transitions = regression.design.record, regression.design.transitions
    if (regression.design.timeline.breaks != record.frame.is_first).any():
        return []
    changing = {node for node, *_ in transitions}
    return [
        number
        for number, (node, *_) in enumerate(transitions)
        if node in record.recurrent
        and np.isfinite(regression.shapes[number])
        and changing.isdisjoint(parent for child, parent in edges if child == node)
    ]


def _candidates(design: RecordDesign, task: Task) -> EdgeSet:
    """The allowed edges from variables that vary to those that change, and the counts' own."""
    record, allowed = design.record, task.constraints.allowed | task.constraints.required
    varies = [np.ptp(codes[~record.frame.is_last]) > 0 for codes in record.carried.codes]
    children = {node for node, *_ in design.transitions}
    return EdgeSet(
        (node, parent)
        for node in children
        for parent in np.flatnonzero(varies).tolist()
        if (node in record.recurrent if node == parent else allowed[node, parent])
    )

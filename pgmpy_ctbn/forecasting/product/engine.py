"""The engines for rates that are products: at exact times, and at visits."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories, encode_frame
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.terminal import end_at_terminal_states
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.forecasting.engine import COMMON_METHODS, EVERYONE, Cohort, DatedCohort, Engine
from pgmpy_ctbn.forecasting.explanation import Shares
from pgmpy_ctbn.forecasting.histories import check_alive
from pgmpy_ctbn.forecasting.product.answers import ProductAnswers
from pgmpy_ctbn.forecasting.product.attribution import shares_in_jumps
from pgmpy_ctbn.forecasting.product.question import Question, Subjects
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.forecasting.product.simulation import simulated_frame
from pgmpy_ctbn.forecasting.product.visits import filter_visits
from pgmpy_ctbn.forecasting.requests import Interventions, read_interventions
from pgmpy_ctbn.models.fitting import recording_of
from pgmpy_ctbn.rates.product import History, ProductIntensity
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.rates.timeline import Timeline, spells_from
from pgmpy_ctbn.snapshots.observations import Snapshots

NO_LINKS = "These rates were fitted without neighbours. Pass them to the estimator."


class ProductEngine(Engine):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        cims, coverage = self.model.get_cims(), self.coverage
        recurrent = [node for node, cim in enumerate(cims) if cim.variable in coverage.counts]
        self.rate_model = RateModel(
            self.model, self.rates, self.causes, coverage.movement, recurrent
        )
        self.space, self.rates = self.rate_model.space, self.rate_model.rates

    @property
    def clocks(self) -> list[ClockTerm]:
        return self.rate_model.clock_terms

    @property
    def links_all(self) -> bool:
        return bool(self.rate_model.background_columns or self.rate_model.movement)

    def _encode(self, data: Trajectories, encode: Any) -> CodedFrame:
        table = self.coverage.table(data, self.clocks)
        return self.coverage.encode(table, self.space.variables, self.space.names(), encode)


class ExactEngine(ProductEngine):
    supports = COMMON_METHODS | {"explain"}
    reasons: ClassVar = {"with_neighbours": NO_LINKS}

    def read(self, data: Trajectories) -> "ExactCohort":
        frame = self._encode(data, encode_frame)
        return ExactCohort(self, end_at_terminal_states(frame, self.model.terminal_states)[0])


class VisitEngine(ProductEngine):
    supports = COMMON_METHODS
    reasons: ClassVar = {
        "explain": "Visits do not show when a jump came, so none can be explained. "
        "Use exact times.",
        "with_neighbours": NO_LINKS,
    }

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        errors, options = self.model.misclassification_, self.model._fit.options
        self.recording = recording_of(
            replace(options, misclassification=errors, estimate_misclassification=False)
        )
        self.recording.check(self.space)

    @property
    def unseen(self) -> Sequence[Any]:
        return self.space.variables

    def read(self, data: Trajectories) -> "VisitCohort":
        frame = self._encode(data, self.recording.encode)
        return VisitCohort(
            self, self.recording.end_at_terminal_states(frame, self.model.terminal_states)[0]
        )


class ProductCohort(Cohort):
    engine: ProductEngine

    def __init__(self, engine: Any, recorded: CodedFrame) -> None:
        """Visits may have censored labels in `recorded`."""
        self.engine, self.frame, self._recorded = engine, recorded, recorded
        self._model: RateModel = engine.rate_model

    def check_present(self, horizon: float) -> None:
        ahead = self._subjects.spells._replace(lengths=np.full(len(self.frame.labels), horizon))
        self.engine.coverage.warn_if_far(ahead, self._model.clock_terms)

    def answers(
        self, nodes: list[int], horizons: np.ndarray, do: Any, some: Any = EVERYONE
    ) -> ProductAnswers:
        question = self._question(nodes, horizons, do)
        return ProductAnswers(
            self._model.with_hidden_nodes, question, self._subjects.take(some), nodes
        )

    def simulate(
        self, duration: float, n_paths: int, do: Any, rng: np.random.Generator
    ) -> pd.DataFrame:
        question = self._question(list(range(len(self._model.space))), np.array([duration]), do)
        table = simulated_frame(self._model, question, self._subjects, n_paths, rng)
        return self.engine.coverage.decoded(table, self.frame, n_paths)

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> Self:
        return type(self)(self.engine, self._recorded.take(rows, bounds))

    @abstractmethod
    def _with_past(self, subjects: Subjects) -> Subjects:
        """With what the earlier rows say about the present."""

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline.of(self.frame, np.empty(0, dtype=np.int64))

    @cached_property
    def _subjects(self) -> Subjects:
        """At each last row. Raises if one is dead, or has a history that the rates rule out."""
        frame, causes = self.frame, self._model.causes
        lasts, size = frame.bounds[1:] - 1, len(frame.labels)
        check_alive(frame, self.is_over[lasts])
        states = np.pad(
            np.array([codes[lasts] for codes in frame.codes]).T, [(0, 0), (0, len(causes))]
        )
        now, movement = spells_from(self._timeline, lasts, 0.0), self._model.movement
        return self._with_past(
            Subjects(
                spells=now,
                movement=movement.presents(now) if movement else np.zeros((size, 0)),
                states=states,
                stays=self.follow_ups[:, None].repeat(states.shape[1], axis=1),
                is_first_stay=np.ones(states.shape, bool),
                totals=np.broadcast_to(0.0, (size, len(self._model.with_hidden_nodes.rates), 2)),
                hidden=np.zeros((size, len(causes), max([1, *(len(x.values) for x in causes)]))),
            )
        )

    def _question(self, nodes: list[int], horizons: np.ndarray, do: Any) -> Question:
        wanted, model = [*nodes, *self._subjects.open_nodes], self._model.with_hidden_nodes
        return Question.of(model, wanted, horizons, self._interventions(do))

    def _interventions(self, do: Any) -> Interventions:
        return read_interventions(self.engine.space, self.engine.coverage, do)


class ExactCohort(ProductCohort, DatedCohort):
    @cached_property
    def stream(self) -> Stream:
        return Stream.of_frame(self.frame)

    def intensities(self) -> Iterator[ProductIntensity]:
        return (rate.along(self._history) for rate in self._model.rates)

    def shares(self) -> list[Shares]:
        return [found for rate in self._model.rates for found in shares_in_jumps(rate, self.stream)]

    def log_likelihoods(self) -> np.ndarray:
        size, rows = len(self.frame.labels), self._history.log.jumps.rows
        total, unexplained = np.zeros(size), np.bincount(self._timeline.subjects[rows], None, size)
        for intensity in self.intensities():
            total += intensity.log_likelihoods()
            unexplained -= intensity.seen
        return np.where(unexplained > 0, -np.inf, total)

    @cached_property
    def _history(self) -> History:
        history = History(self._timeline, EventLog.from_frame(self.frame))
        return history.filtered(self._model.rates, self._model.causes)

    def _with_past(self, subjects: Subjects) -> Subjects:
        frame, model, lasts = self.frame, self._model, subjects.spells.rows
        for cause, filtered in enumerate(self._history.hidden if model.causes else ()):
            subjects.hidden[:, cause, : filtered.at_start.shape[1]] = filtered.at_start[lasts]
        if not model.has_memory(list(range(len(model.space)))):
            return subjects
        jumps, totals = self._history.log.jumps, subjects.totals.copy()
        began = frame.bounds[:-1, None].repeat(subjects.states.shape[1], axis=1)  # each stay's row
        nodes = np.repeat(range(len(model.space)), np.diff(jumps.bounds))
        np.maximum.at(began, (frame.owners[jumps.rows], nodes), jumps.rows + 1)
        for number, rate in enumerate(model.rates):
            if rate.subject_shape < np.inf:
                intensity = rate.along(self._history)
                totals[:, number] = np.column_stack([intensity.seen, intensity.due])
        stays = frame.times[lasts, None] - frame.times[began]
        return subjects._replace(stays=stays, is_first_stay=frame.is_first[began], totals=totals)


class VisitCohort(ProductCohort):
    def __init__(self, engine: VisitEngine, recorded: CodedFrame) -> None:
        super().__init__(engine, recorded)
        self._snapshots = Snapshots.from_frame(
            recorded, engine.recording, engine.model.terminal_states
        )
        self.frame, self.errors = self._snapshots.frame, dict(enumerate(self._snapshots.errors))

    def log_likelihoods(self) -> np.ndarray:
        return filter_visits(self._model, self._snapshots, self._timeline)[1]

    @property
    def ends(self) -> list[np.ndarray]:
        """A dated death ends the visits, even where it has no other variable to stop."""
        possible = Process(self.engine.model.get_cims()).possible
        ends = list(self.engine.terminal)
        if sum(jumps.any() for jumps in possible) == 1:
            for node, jumps in enumerate(possible):
                is_absorbing = jumps.any(axis=0) & ~jumps.any(axis=1)
                ends[node] = ends[node] | (is_absorbing & self._snapshots.exact[node])
        return ends

    def seen_late(self, nodes: list[int]) -> list[int]:
        return [node for node in nodes if not self._snapshots.exact[node][1:].all()]

    def _with_past(self, subjects: Subjects) -> Subjects:
        if subjects.states.min() >= 0 and not any(self._snapshots.is_noisy):
            return subjects
        chances, likelihoods = filter_visits(self._model, self._snapshots, self._timeline)
        if (is_impossible := likelihoods == -np.inf).any():
            label = self.frame.trajectory_at(subjects.spells.rows[is_impossible.argmax()])
            raise ValueError(
                f"The history of trajectory {label!r} is impossible at the fitted rates. Correct "
                "it, or give its last rows alone."
            )
        everyone = tuple(range(len(self._model.space)))
        return subjects._replace(
            states=subjects.states.clip(0), chances=chances, open_nodes=everyone
        )

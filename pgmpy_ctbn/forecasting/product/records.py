"""The engine for mixed records. Its rates are products, in which instants are counted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.frame import TRAJECTORY, Trajectories
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.data.marks import AT_VISITS, COUNTS, mark
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.forecasting.engine import COMMON_METHODS, EVERYONE, PROBABILITY, REACHED, Engine
from pgmpy_ctbn.forecasting.product.answers import ProductAnswers
from pgmpy_ctbn.forecasting.product.engine import (
    NO_LINKS,
    ExactEngine,
    ProductCohort,
    ProductEngine,
)
from pgmpy_ctbn.forecasting.product.paths import ANY_ENTRY, ENTRIES
from pgmpy_ctbn.forecasting.product.question import STOPPED, Subjects
from pgmpy_ctbn.forecasting.requests import Interventions
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.records.likelihood import RecordLikelihood, SmoothedRecord
from pgmpy_ctbn.records.record import Record, encode_record, positions


class RecordEngine(ProductEngine):
    supports = COMMON_METHODS
    reasons: ClassVar = {
        "explain": "Visits do not show when a jump came, so none can be explained. Fit the dated "
        "frames alone.",
        "with_neighbours": NO_LINKS,
    }

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.instants = positions(self.space, self.coverage.instants)
        labels = {name: list(INSTANT_LABELS) for name in self.coverage.instants}
        self.space = StateSpace.from_names(self.space.names() | labels)
        hidden = positions(self.space, self.coverage.at_visits)
        families = (
            set(family) for rate in self.rates for family in (*rate.by_parents, *rate.constant)
        )
        if self.causes or any(len(family) > 1 and family & {*hidden} for family in families):
            raise ValueError("a record's rates have hidden causes, or interactions with visits")

    @property
    def unseen(self) -> Sequence[Any]:
        return [name for name in self.coverage.at_visits if name in self.coverage.variables]

    def explaining(self) -> Engine:
        """Counts without visits are dated states, each of whose steps has the one rate."""
        if self.coverage.at_visits:
            return super().explaining()
        rates = []
        for rate in self.rates:
            if rate.node not in self.rate_model.recurrent:
                rates.append(rate)
                continue
            # The model has the count's own term, and a step alone shows no subject's level.
            of_others = {some: x for some, x in rate.by_parents.items() if some != (rate.node,)}
            shared = replace(rate, by_parents=of_others, subject_shape=np.inf)
            steps = range(self.space.cards[rate.node] - 1)
            rates += [replace(shared, source=count, target=count + 1) for count in steps]
        return ExactEngine(self.model, rates, replace(self.coverage, counts=()))

    def read(self, data: Trajectories) -> "RecordCohort":
        coverage, model = self.coverage, self.rate_model
        encode = partial(encode_record, at_visits=coverage.at_visits, counts=coverage.counts)
        table = coverage.table(data, self.clocks)
        totals = coverage.encode(table, model.space.variables, model.space.names(), encode)
        record = Record(totals, positions(model.space, coverage.at_visits), model.recurrent)
        return RecordCohort(self, record.ended(self.model.terminal_states)[0])


class RecordAnswers(ProductAnswers):
    """With recurrent events. An instant has two slots, as under summed rates."""

    columns = ProductAnswers.columns | {"expected": ENTRIES}

    def __init__(self, instants: list[int], *arguments: Any) -> None:
        super().__init__(*arguments)
        model, *_, nodes = arguments
        slots, first = list[tuple[int, bool]](), 0
        for node in nodes:
            card = int(model.space.cards[node])
            slots += [(first + k, node in instants) for k in range(2 if node in instants else card)]
            first += card
        self._kept, self._fires = map(np.array, zip(*slots))

    def _shown(self, answer: np.ndarray) -> np.ndarray:
        answer, fires = answer[..., self._kept], self._fires
        answer[..., PROBABILITY, fires] = answer[..., REACHED, fires] = answer[
            ..., ANY_ENTRY, fires
        ]
        return answer


class RecordCohort(ProductCohort):
    engine: RecordEngine

    def __init__(self, engine: RecordEngine, record: Record) -> None:
        super().__init__(engine, record.frame)
        moving = {rate.node for rate in self._model.rates}
        self._whole, self._record = record, record.with_constants(set(record.at_visits) - moving)
        codes, cards = list(self._record.frame.codes), engine.space.cards
        for node in engine.instants:  # those at entry are given
            codes[node] = np.roll(record.events(node, 0, 1) > 0, 1).view(np.int8)
        self.frame = replace(record.frame, space=engine.space, codes=tuple(codes))
        self.errors = {node: np.eye(cards[node]) for node in self._record.at_visits}

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> Self:
        return type(self)(self.engine, self._whole.take(rows, bounds))

    def seen_late(self, nodes: list[int]) -> list[int]:
        return [node for node in nodes if node in self._record.at_visits]

    def answers(
        self, nodes: list[int], horizons: np.ndarray, do: Any, some: Any = EVERYONE
    ) -> ProductAnswers:
        if not self._model.recurrent:
            return super().answers(nodes, horizons, do, some)
        question, subjects = self._question(nodes, horizons, do), self._subjects.take(some)
        return RecordAnswers(self.engine.instants, self._model, question, subjects, nodes)

    def simulate(
        self, duration: float, n_paths: int, do: Any, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The states that visits would show are given in every row."""
        table, coverage = super().simulate(duration, n_paths, do, rng), self.engine.coverage
        paths = pd.factorize(table[TRAJECTORY])[0]
        lasts = self.frame.bounds[1:][paths // n_paths] - 1
        for node in self._model.recurrent:
            new = table[name := self.engine.space.variables[node]].to_numpy()
            if node in self.engine.instants:
                fires = np.diff(new, prepend=0) > 0
                table[name] = pd.Categorical.from_codes(1 * fires, INSTANT_LABELS)
            else:
                table[name] = self._record.totals.codes[node][lasts] + new
        mark(table, COUNTS, (name for name in coverage.counts if name not in coverage.instants))
        mark(table, AT_VISITS, (name for name in coverage.at_visits if name in coverage.covariates))
        return table

    def log_likelihoods(self) -> np.ndarray:
        record, frame, is_impossible = (
            self._record,
            self._record.frame,
            np.zeros(len(self.frame.labels), bool),
        )
        fitted = {rate.jump for rate in self._model.rates}
        for node in set(range(len(frame.space))) - {*record.at_visits, *record.recurrent}:
            for source, target in np.argwhere(record.moves_seen(node)).tolist():
                if (node, source, target) not in fitted:
                    is_impossible[frame.owners[record.events(node, source, target) > 0]] = True
        return np.where(is_impossible, -np.inf, self._smoothed.log_likelihoods)

    def _interventions(self, do: Any) -> Interventions:
        found = super()._interventions(do)
        for states in found.states.values():
            for node in states.keys() & self.engine.instants:
                if states[node]:
                    raise ValueError(
                        f"An instant of {self.engine.space.variables[node]!r} cannot be held. Add "
                        f"one to the history, or prevent them with {INSTANT_LABELS[0]!r}."
                    )
                states[node] = STOPPED
        return found

    def _with_past(self, subjects: Subjects) -> Subjects:
        lasts, hidden = subjects.spells.rows, self._record.at_visits
        states = np.array([codes[lasts] for codes in self._record.frame.codes]).T
        subjects, is_open = subjects._replace(states=states.clip(0)), states.min() < 0
        if not is_open and np.isinf(self._shapes).all():
            return subjects
        smoothed = self._smoothed
        if (is_impossible := smoothed.log_likelihoods == -np.inf).any():
            label = self.frame.trajectory_at(lasts[is_impossible.argmax()])
            raise ValueError(
                f"The history of trajectory {label!r} is impossible at the fitted rates. Correct "
                "it, or give its last rows alone."
            )
        subjects = subjects._replace(totals=np.stack([self._likelihood.seen, smoothed.due], axis=2))
        if not is_open:
            return subjects
        chances = smoothed.paths.at_end[self._likelihood.bounds[1:] - 1]
        chances = chances / chances.sum(axis=1, keepdims=True)
        return subjects._replace(chances=chances, open_nodes=tuple(hidden))

    @cached_property
    def _shapes(self) -> np.ndarray:
        return np.array([rate.subject_shape for rate in self._model.rates])

    @cached_property
    def _likelihood(self) -> RecordLikelihood:
        clocks = {term.cuts: term for term in self._model.clock_terms}  # many are alike
        jumps = [rate.jump for rate in self._model.rates]
        return RecordLikelihood(
            self._record, self._timeline, jumps, list(clocks.values()), self._model.start
        )

    @cached_property
    def _smoothed(self) -> SmoothedRecord:
        model, likelihood, frame = self._model, self._likelihood, self._record.frame
        bands = {
            term.cuts: levels
            for term, levels in likelihood.bands.items()
            if isinstance(term, ClockTerm)
        }
        by_piece = np.ones(likelihood.events.shape)
        by_state = np.ones((likelihood.states.shape[1], len(model.rates)))
        for number, rate in enumerate(model.rates):
            for family, table in model.parent_tables(number, model.estimate).items():
                if family and family[0] in likelihood.hidden:
                    by_state[:, number] *= table[
                        likelihood.states[likelihood.hidden.index(family[0])], 0
                    ]
                    continue
                codes = np.array([frame.codes[parent] for parent in family])
                codes = codes.reshape(len(family), len(frame.times))
                cells = configuration_index(codes, model.space.cards[[*family]].tolist())
                by_piece[:, number] *= table[cells[likelihood.rows], 0]
            for term, curve in rate.by_term.items():
                if isinstance(term, ClockTerm):
                    by_piece[:, number] *= np.exp(curve.values[bands[term.cuts]])
                else:
                    by_piece[:, number] *= np.exp(term.read(likelihood.pieces, curve.values))
        return likelihood.smooth(by_piece, by_state, self._shapes, None)

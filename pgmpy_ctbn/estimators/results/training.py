"""What a learner keeps of its data, for the results that are made on demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.tables import dense_statistics, tabulate
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.estimators.exact.rates import constant_rates
from pgmpy_ctbn.estimators.results.fit_checks import (
    FEWEST_SUBJECTS,
    are_visits_quick_to_check,
    check_visits,
    check_waits,
)
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.rates.product import History
from pgmpy_ctbn.rates.rate import Rate
from pgmpy_ctbn.rates.slices import TimedStream
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.reporting.findings import FitCheck

# For a node and some of its parents, the exposure and the jumps (configurations, card, card).
Counts = dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]]

_MOST_CELLS_CHECKED = 1_000_000  # rows times variables, which take about a third of a second


class Training(ABC):
    def __init__(self, fits: list[NodeFit], timeline: Timeline) -> None:
        # The timeline's arrays may be views of the user's frame, which can change.
        covariates = {n: c._replace(values=c.values.copy()) for n, c in timeline.covariates.items()}
        self.timeline = replace(timeline, times=timeline.times.copy(), covariates=covariates)
        self.fits = fits

    @abstractmethod
    def forecaster(self, model: ContinuousTimeBayesianNetwork, coverage: Coverage) -> Forecaster:
        """The model's variables are numbered as in the fit."""

    @abstractmethod
    def check(self, forecaster: Forecaster) -> FitCheck | None: ...

    def is_quick_to_check(self, coverage: Coverage) -> bool:
        """Whether the check adds little to the time of the fit. If not, it waits for the report."""
        return len(self.timeline.times) * len(coverage.variables) <= _MOST_CELLS_CHECKED

    def counts(self) -> Counts | None:
        """For each edge, and for each subgroup that has an effect of its own."""
        return None


class _ProductTraining(Training):
    causes: Sequence[HiddenCause] = ()  # that were adjusted for
    information: np.ndarray | None = None  # each node's share of it, if the log is an expected one

    def __init__(self, fits: list[NodeFit], timeline: Timeline, log: EventLog) -> None:
        super().__init__(fits, timeline)
        self.log = log

    def forecaster(self, model: ContinuousTimeBayesianNetwork, coverage: Coverage) -> Forecaster:
        process, rates = Process(model.get_cims()), list[Rate[Any]]()
        fitted = {rate.jump: rate for fit in self.fits for rate in fit.rates}
        for node, possible in enumerate(process.possible):
            jumps = np.argwhere(possible).tolist()
            if plain := [jump for jump in jumps if (node, *jump) not in fitted]:
                worth = 1.0 if self.information is None else self.information[node]
                fitted |= {x.jump: x for x in constant_rates(process, self.log, node, plain, worth)}
            rates += [fitted[node, source, target] for source, target in jumps]
        return Forecaster(model, rates, coverage, causes=self.causes)

    def counts(self) -> Counts:
        families = {
            (node, *sorted([effect.parent, *dict(effect.context)]))
            for node, fit in enumerate(self.fits)
            for effect in fit.effects
        }
        found = {}
        for node, *parents in families:
            table = tabulate(self.log, node, parents)[0]
            cards = self.log.space.cards[[node, *parents]]
            found[node, *parents] = dense_statistics(table, cards.tolist())
        return found


class ExactTraining(_ProductTraining):
    def __init__(
        self,
        fits: list[NodeFit],
        timeline: Timeline,
        log: EventLog,
        causes: Sequence[HiddenCause] = (),
    ) -> None:
        super().__init__(fits, timeline, log)
        self.causes = causes

    def check(self, forecaster: Forecaster) -> FitCheck:
        rates = forecaster._engine.rates
        history = History(self.timeline, self.log).filtered(rates, self.causes)
        return check_waits(self.log.space, rates, history, self.timeline)


class VisitTraining(_ProductTraining):
    """The log is of expected or drawn paths."""

    def __init__(
        self,
        fits: list[NodeFit],
        timeline: Timeline,
        log: EventLog,
        information: np.ndarray | None,
        visits: pd.DataFrame,
    ) -> None:
        super().__init__(fits, timeline, log)
        self.information, self._visits = information, visits

    def check(self, forecaster: Forecaster) -> FitCheck | None:
        is_enough = len(self.timeline.entries) >= FEWEST_SUBJECTS
        return check_visits(forecaster, self._visits) if is_enough else None

    def is_quick_to_check(self, coverage: Coverage) -> bool:
        return are_visits_quick_to_check(self.timeline, coverage)


class StreamTraining(Training):
    def __init__(
        self, fits: list[NodeFit], timeline: Timeline, stream: Stream, neighbours: Any
    ) -> None:
        super().__init__(fits, timeline)
        self._stream, self._neighbours = stream, neighbours

    def forecaster(self, model: ContinuousTimeBayesianNetwork, coverage: Coverage) -> Forecaster:
        names = self._stream.frame.space.variables
        instants = {names[variable] for variable in np.flatnonzero(self._stream.is_instant)}
        coverage = replace(coverage, instants=tuple(x for x in coverage.variables if x in instants))
        rates = [rate for fit in self.fits for rate in fit.rates]
        return Forecaster(model, rates, coverage, self._neighbours)

    def check(self, forecaster: Forecaster) -> FitCheck:
        history = TimedStream(self._stream, self.timeline)
        return check_waits(
            self._stream.frame.space, forecaster._engine.rates, history, self.timeline
        )

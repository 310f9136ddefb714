"""What the learner of a record keeps of it."""

from dataclasses import replace
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.frame import TRAJECTORY
from pgmpy_ctbn.data.instants import instant_variables
from pgmpy_ctbn.estimators.results.fit_checks import (
    FEWEST_SUBJECTS,
    are_visits_quick_to_check,
    check_visits,
)
from pgmpy_ctbn.estimators.results.training import Counts, Training
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.reporting.findings import FitCheck

_ENOUGH_SUBJECTS = 1000  # for the check, in which each needs paths of its own


class RecordTraining(Training):
    def __init__(
        self,
        fits: list[NodeFit],
        timeline: Timeline,
        counts: Counts,
        table: pd.DataFrame,
        at_visits: list[Any],
        recurrent: list[Any],
        are_independent: bool,
    ) -> None:
        super().__init__(fits, timeline)
        self._counts, self._at_visits, self._recurrent = counts, at_visits, recurrent
        self._are_independent = are_independent  # the subjects, as the check takes them to be
        self._instants = instant_variables(table)
        if (stride := len(timeline.entries) // _ENOUGH_SUBJECTS) > 1:
            table = table[pd.factorize(table[TRAJECTORY], sort=False)[0] % stride == 0]
        self._table = table.copy()

    def forecaster(self, model: ContinuousTimeBayesianNetwork, coverage: Coverage) -> Forecaster:
        coverage = replace(
            coverage,
            instants=tuple(self._instants),
            at_visits=(*self._at_visits, *coverage.at_visits),
            counts=tuple(self._recurrent),
        )
        return Forecaster(model, [rate for fit in self.fits for rate in fit.rates], coverage)

    def check(self, forecaster: Forecaster) -> FitCheck | None:
        is_enough = len(self.timeline.entries) >= FEWEST_SUBJECTS
        return (
            check_visits(forecaster, self._table) if is_enough and self._are_independent else None
        )

    def is_quick_to_check(self, coverage: Coverage) -> bool:
        return are_visits_quick_to_check(self.timeline, coverage)

    def counts(self) -> Counts:
        return self._counts

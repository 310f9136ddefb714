"""A fit's results, each made when it is first needed. A pickle holds them in place of the data."""

from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.estimators.hidden.found import cause_table, state_table
from pgmpy_ctbn.estimators.results import adjustment_tables
from pgmpy_ctbn.estimators.results.covariate_ratios import covariate_effects
from pgmpy_ctbn.estimators.results.report import Report, edge_probabilities
from pgmpy_ctbn.estimators.results.summary import SummaryLayout, effect_table
from pgmpy_ctbn.estimators.results.time_courses import course_table
from pgmpy_ctbn.estimators.results.training import Counts, Training
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.reporting.findings import FitCheck, FitNotes


class Results:
    """Those of any learner. One that came from a release without it is None."""

    SAVED: ClassVar[tuple[str, ...]] = ("kind", "forecaster")  # those that are plain as they are

    kind: str  # of data, as in `Learning`
    notes: FitNotes | None = None
    data: pd.DataFrame | None = None  # of the fit, for the effects in a report; no pickle has it

    def __init__(
        self,
        kind: str,
        training: Training,
        model: ContinuousTimeBayesianNetwork,
        space: StateSpace,
        coverage: Coverage,
    ) -> None:
        self.kind, self._training, self._coverage = kind, training, coverage
        self._model, self._space = model.copy(), space  # the user may change the learner's model

    @cached_property
    def forecaster(self) -> Forecaster | None:
        cims = map(self._model.get_cims, self._space.variables)
        in_order = ContinuousTimeBayesianNetwork.from_cims(cims)
        self._model._share_parameters(in_order, left_out=set())
        return on_one_thread(self._training.forecaster, in_order, self._coverage)

    @cached_property
    def check(self) -> FitCheck | None:
        assert self.forecaster is not None
        return on_one_thread(self._training.check, self.forecaster)

    def to_plain(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in self.SAVED}
        plain["check"] = self.check and self.check._asdict()
        plain["notes"] = self.notes and self.notes._asdict() | {"account": vars(self.notes.account)}
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        results, check, notes = cls.__new__(cls), plain["check"], plain["notes"]
        vars(results).update({name: plain[name] for name in cls.SAVED})
        results.check = check and FitCheck(**check)
        results.notes = notes and FitNotes(**notes | {"account": Account(**notes["account"])})
        return results


class EdgeResults(Results):
    """With the tables of `PenalizedMLEstimator`."""

    SAVED = (
        *Results.SAVED,
        "coefficients",
        "intercepts",
        "path",
        "coefficient_path",
        "probabilities",
        "main_effects",
        "all_effects",
        "covariates",
        "adjustments",
        "levels",
        "level_errors",
        "courses",
        "hidden_causes",
        "hidden_states",
    )

    def __init__(
        self,
        kind: str,
        training: Training,
        model: ContinuousTimeBayesianNetwork,
        report: Report,
        coverage: Coverage,
        subjects: pd.Index,
    ) -> None:
        super().__init__(kind, training, model, report.space, coverage)
        self._report, self._subjects = report, subjects

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._report.coefficients()

    @cached_property
    def intercepts(self) -> pd.DataFrame:
        return self._report.intercepts()

    @cached_property
    def path(self) -> pd.DataFrame:
        return self._report.path()

    @cached_property
    def coefficient_path(self) -> pd.DataFrame:
        return self._report.coefficient_path()

    @cached_property
    def probabilities(self) -> np.ndarray | None:
        """As [parent, node], in the order of the user's columns."""
        report = self._report
        if not report.has_posterior:
            return None
        by_node = np.array(list(map(edge_probabilities, report.fits)))
        return by_node.T[np.ix_(report.order, report.order)]

    @cached_property
    def main_effects(self) -> pd.DataFrame:
        return effect_table(self._report, self._counts, all_effects=False)

    @cached_property
    def all_effects(self) -> pd.DataFrame:
        return effect_table(self._report, self._counts, all_effects=True)

    @cached_property
    def layout(self) -> SummaryLayout:
        return SummaryLayout.of(self._report)

    @cached_property
    def covariates(self) -> pd.DataFrame | None:
        return covariate_effects(self._report)

    @cached_property
    def adjustments(self) -> pd.DataFrame:
        return adjustment_tables.overview(self._report.adjustments())

    @cached_property
    def levels(self) -> pd.DataFrame:
        return adjustment_tables.levels(self._report.adjustments(), self._subjects)

    @cached_property
    def level_errors(self) -> np.ndarray:
        """Of the log ratio in each row of `levels`."""
        report = self._report
        rates = {report.jump(*rate.jump): rate for fit in report.fits for rate in fit.rates}
        errors = (
            adjustment_tables.level_errors(x, rates.get(jump)) for jump, x in report.adjustments()
        )
        return np.concatenate([np.empty(0), *errors])

    @cached_property
    def courses(self) -> pd.DataFrame:
        return course_table(self._report)

    @cached_property
    def hidden_causes(self) -> pd.DataFrame:
        return cause_table(self._report.causes, self._report.space)

    @cached_property
    def hidden_states(self) -> pd.DataFrame:
        return state_table(self._report.causes, self._subjects)

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"layout": self.layout._asdict()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        results = super().from_plain(plain)
        results.layout = SummaryLayout(**plain["layout"])
        return results

    @cached_property
    def _counts(self) -> Counts | None:
        return self._training.counts()

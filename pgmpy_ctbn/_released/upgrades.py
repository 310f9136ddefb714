"""From the attributes that a release pickled to today's plain states."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._pickling import State
from pgmpy_ctbn._released.stand_ins import OldFinished, OldSummedFit
from pgmpy_ctbn.estimators.exact.rates import time_courses
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.results.results import EdgeResults, Results
from pgmpy_ctbn.models.initial import InitialDistribution
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.rate import TimeCourse
from pgmpy_ctbn.rates.terms.term import Curve
from pgmpy_ctbn.readwrite.models.records import ESTIMATED, FitOptions, FitRecord


def of_cim(cim: Any, state: State) -> State:
    state.pop("_cached_terms", None)
    return state | {"_space": state["_space"].names()}


def of_model(model: Any, state: State) -> State:
    if "_start" not in state:  # before 34c6658
        state["_start"], state["_fit"] = _old_start(state), _old_fit(state)
    state["_start"] = state["_start"].to_plain()
    if "_fit" in state:
        state["_fit"] = state["_fit"].to_plain()
    return state


def of_learner(learner: Any, state: State) -> State:
    """It gets its results as tables."""
    if "model_" not in state:
        return state
    training, report = state.pop("_training", None), state.pop("_report", None)
    results = Results.__new__(Results if report is None else EdgeResults)
    results.notes = state.pop("_notes", None)
    results.forecaster = getattr(training, "forecaster", None)
    results.check = getattr(training, "check", None)
    results.kind = state.get("observations", "continuous")
    if isinstance(training, OldFinished):
        results.kind = "instants" if state["neighbours"] is None else "neighbours"
    if isinstance(results, EdgeResults):
        state.setdefault("misclassification_", None)
        results._subjects = state.pop("_subjects", pd.Index([]))
        results._counts = getattr(training, "counts", None)
        results._report = report if results._counts is None else Report(**vars(report))
        _add_rates(results)
    return state | {"_results": results.to_plain()}


def _add_rates(results: EdgeResults) -> None:
    """The tables now come from the fits' own rates, which then only the forecaster had."""
    if results.forecaster is None:
        results.covariates = None
        return
    report, rates = results._report, results.forecaster._engine.rates
    for node, fit in enumerate(report.fits):
        fit.rates = tuple(rate for rate in rates if rate.node == node)
        for rate in (rate for rate in fit.rates if isinstance(rate, ProductRate)):
            fit.courses += tuple(time_courses(rate, fit.effects, report.space.cards))
        for summed in vars(fit).get("summed", ()):
            fit.courses += tuple(_summed_courses(summed))


def _summed_courses(fit: OldSummedFit) -> Iterator[TimeCourse]:
    """As 34c6658 showed them: against the rate of the events that the parent does not explain."""
    rate, (values, spread) = fit.rate, fit.rate.coefficients
    lowers = np.array([window.multiplies for window in rate.windows])
    lengths = np.array([window.length for window in rate.windows])
    for parent, state, is_near in dict.fromkeys(window.origin for window in rate.windows):
        is_of_origin = np.array(
            [window.origin == (parent, state, is_near) for window in rate.windows]
        )
        is_of_parent = np.array([window.variable == parent for window in rate.windows])
        stops = np.unique(lengths[is_of_origin])
        covers = is_of_origin & (lengths >= stops[:, None])
        others = max(fit.n_events - fit.explained[is_of_parent & ~lowers].sum(), 0.5)
        raising = (covers & ~lowers) * fit.time_at_risk / others
        sums = 1 + raising @ values[1:]
        logs = np.log(sums) + (covers & lowers) @ values[1:]
        errors = (raising / sums[:, None] + (covers & lowers)) @ spread[1:]
        curve = Curve(logs, np.column_stack([errors, (1 - 1 / sums) / np.sqrt(others)]))
        yield TimeCourse(
            rate.source, rate.target, parent, state, is_near, np.append(0, stops), curve
        )


def _old_start(state: State) -> InitialDistribution:
    network, supplied = state.pop("_initial"), dict(state.pop("_supplied", ()))
    tables = []
    for table in InitialDistribution(network=network).tables({}):
        was_estimated = np.array_equal(table.values, supplied.get(table.variable, ()))
        tables.append(table._replace(origin=ESTIMATED) if was_estimated else table)
    return InitialDistribution(tables)


def _old_fit(state: State) -> FitRecord:
    tallies = {
        tally.cim.variable: tally._replace(exposure=tally.exposure.max(axis=2))
        for tally in state.pop("_tallies", ())
        if tally.cim in state["_cims"].values()
    }
    allowed = {
        name: x for name, x in (state.pop("_allowed", None) or {}).items() if name in tallies
    }
    observations = "panel" if state.get("misclassification_") else "continuous"
    return FitRecord(FitOptions(observations, None, allowed or None), tallies, {})

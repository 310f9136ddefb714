"""The outcome's risk with the cause held in each state, averaged over the subjects.

A cause that never changes needs only the outcome and what competes with it, as in a trial. One
that changes is held while the whole network runs on, which is Robins' g-formula.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.estimators.effects.columns import record_with
from pgmpy_ctbn.estimators.effects.fitting import CAUSE, OUTCOME, parents_of, regress
from pgmpy_ctbn.estimators.effects.ratios import ONSET, Bounded, with_interval
from pgmpy_ctbn.estimators.effects.study import ENDING, Study
from pgmpy_ctbn.estimators.records.encoding import first_states
from pgmpy_ctbn.estimators.records.findings import coefficient_curves, node_fit
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.forecasting.contrasts import mean_risks
from pgmpy_ctbn.forecasting.engine import REACHED
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.product.paths import ENTRIES
from pgmpy_ctbn.forecasting.product.records import RecordCohort, RecordEngine
from pgmpy_ctbn.models.fitting import remember
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.movement import Movement
from pgmpy_ctbn.rates.terms.term import Curve
from pgmpy_ctbn.readwrite.models.records import FitOptions, FitRecord
from pgmpy_ctbn.records.record import Record

_MOST_SUBJECTS = 500  # who are followed; spread over the rates, they stand for all to about 1%


class Risks(NamedTuple):
    """For each state of the cause and each time. A difference is from the first state."""

    in_states: list[list[Bounded]]
    differences: list[list[Bounded]]


def risks_of(
    study: Study, network: Record, times: np.ndarray, level: float, scale: TimeScale
) -> Risks:
    record = network
    if not study.does_cause_change:
        if not (study.outcome.is_count or study.outcome.is_hidden):
            study = study.until(study.outcome.codes > 0)
        variables = [study.cause, study.outcome, *([study.ending] if study.ending else [])]
        record = record_with(study.frame, variables, study.baseline)
    children = range(OUTCOME, len(record.frame.space))
    regression = regress(study, record, children, study.robust_sample, is_modified=True)
    at_entry, shares = _stand_ins(study, regression)
    scenarios = [
        (RecordCohort(engine, at_entry), {study.cause.name: state})
        for engine, state in zip(_engines(regression, scale), study.cause.states)
    ]
    scenarios[0][0].check_present(times.max())
    is_count = study.outcome.is_count
    found = list(mean_risks(scenarios, [OUTCOME], times, shares, ENTRIES if is_count else REACHED))
    by_subject = np.array([x.by_subject[..., 1] for x in found])
    draws = np.array([x.draws[..., 1] for x in found])

    def errors(draws: np.ndarray, by_subject: np.ndarray) -> np.ndarray:
        """From the rates, and from the mix of subjects, which is a sample too."""
        of_rates = ((draws[:, 1:] - draws[:, :1]) ** 2).mean(axis=1)
        weights = study.sample.weights
        return np.asarray(
            np.sqrt(of_rates + by_subject.var(axis=1) * (weights**2).mean() / len(weights))
        )

    def estimates(values: np.ndarray, errors: np.ndarray) -> list[list[Bounded]]:
        return [
            [with_interval(value, error, level, regression.sample) for value, error in zip(*pair)]
            for pair in zip(values, errors)
        ]

    link, inverse = (np.log, np.exp) if is_count else (logit, expit)
    bounded = draws.clip(1e-12, np.inf if is_count else 1 - 1e-12)
    slopes = 1 / bounded[:, :1] / (1 if is_count else 1 - bounded[:, :1])
    linked = estimates(link(bounded[:, 0]), errors(link(bounded), by_subject * slopes))
    differences = draws - draws[0]
    return Risks(
        [[Bounded(*inverse(each[:3]).round(11)) for each in of_state] for of_state in linked],
        estimates(differences[:, 0], errors(differences, by_subject - by_subject[0])),
    )


def _stand_ins(study: Study, regression: RecordRegression) -> tuple[Record, Sample]:
    """The first rows of some subjects who start without the outcome, and who count alike."""
    design, record = regression.design, regression.design.record
    firsts = record.frame.bounds[:-1]
    subjects = np.flatnonzero(study.outcome.is_count | (record.frame.codes[OUTCOME][firsts] <= 0))
    if not len(subjects):
        raise ValueError(
            f"Every subject starts with {study.event}, so none has a risk of it. Leave out "
            "horizons, or start the trajectories earlier."
        )
    if len(subjects) > _MOST_SUBJECTS or np.ptp(study.sample.weights):
        coef = regression.coef[design.transitions.index(ONSET)].copy()
        coef[np.concatenate([design.columns_of[CAUSE], *design.modifying])] = 0
        rates = (
            design.by_piece[design.likelihood.bounds[subjects]] @ coef[: design.by_piece.shape[1]]
        )
        subjects = study.sample.evenly(subjects[rates.argsort(kind="stable")], _MOST_SUBJECTS)
    at_entry = record.take(firsts[subjects], np.arange(len(subjects) + 1))
    return at_entry, Sample.simple(len(subjects))


def _engines(regression: RecordRegression, scale: TimeScale) -> Iterator[RecordEngine]:
    """One for each state of the cause, with what that state changes in the others' ratios."""
    design, record = regression.design, regression.design.record
    space, curves = record.frame.space, coefficient_curves(regression)
    names, nodes = space.variables, list(range(len(space)))
    terminal = {ENDING: [1]} if ENDING in names else {}
    coverage = replace(
        Coverage.of_timeline(design.timeline, names, scale),
        at_visits=tuple(names[node] for node in record.at_visits),
        counts=tuple(names[node] for node in record.recurrent),
        movement=Movement.of(record.frame, space),
    )
    start = first_states(record, terminal)
    for state in range(space.cards[CAUSE]):
        own = curves
        if state and design.modifying:
            own = {
                j: _folded(x, design.modifying[state - 1], design.modified)
                for j, x in curves.items()
            }
        children = {node for node, *_ in design.transitions}
        gains = [dict.fromkeys(parents_of(record, i) if i in children else (), 0.0) for i in nodes]
        fits = [node_fit(regression, own, node, gains[node], False)[0] for node in nodes]
        model = ContinuousTimeBayesianNetwork.from_cims(Report(space, fits, nodes).cims())
        remember(model, space, FitRecord(FitOptions(), {}, {}), terminal, None, start.conditionals)
        yield RecordEngine(model, [rate for fit in fits for rate in fit.rates], coverage)


def _folded(curve: Curve, columns: np.ndarray, onto: np.ndarray) -> Curve:
    values, spread = curve.values.copy(), curve.spread.copy()
    values[onto] += values[columns]
    spread[onto] += spread[columns]
    return Curve(values, spread)

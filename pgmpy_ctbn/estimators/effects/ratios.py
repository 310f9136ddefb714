"""The cause's ratios on the outcome's rate: in total, and with the other variables held equal."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc, betaincinv, stdtr, stdtrit

from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, ranges
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.estimators.bootstrap import independent_units
from pgmpy_ctbn.estimators.effects.columns import record_with
from pgmpy_ctbn.estimators.effects.fitting import CAUSE, OUTCOME, log_ratios, regress
from pgmpy_ctbn.estimators.effects.study import Study
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.records.record import Record

ONSET = OUTCOME, 0, 1  # the transition that was asked about

_FEW_EVENTS = 10  # in a state; with fewer, a robust error is too often too small


class Bounded(NamedTuple):
    """An estimate with its interval."""

    value: float
    lower: float
    upper: float
    p_value: float = np.nan


def with_interval(value: float, error: float, level: float, sample: Sample | None) -> Bounded:
    """A robust error is already widened for its 95% interval. Any level needs Student's t."""
    error = max(error / sample.widening if sample else error, 1e-300)
    freedom = sample.degrees_of_freedom if sample else np.inf
    reach, p_value = (
        stdtrit(freedom, (1 + level) / 2) * error,
        2 * stdtr(freedom, -abs(value) / error),
    )
    return Bounded(value, value - reach, value + reach, p_value)


def total_regression(study: Study) -> RecordRegression:
    return _regress(study, record_with(study.frame, [study.cause, study.outcome], study.baseline))


def direct_regression(study: Study) -> RecordRegression:
    variables = [study.cause, study.outcome, *study.others]
    return _regress(study, record_with(study.frame, variables, study.frame.covariates))


def rate_ratios(study: Study, regression: RecordRegression, level: float) -> list[Bounded]:
    """For each later state of the cause."""
    number, columns = (
        regression.design.transitions.index(ONSET),
        regression.design.columns_of[CAUSE],
    )
    values, errors = log_ratios(regression, number, CAUSE)
    plain = np.sqrt(regression.plain_covariance.among({number: columns}).diagonal())
    events, exposure = crude_totals(study)
    found = []
    for state, (value, error) in enumerate(zip(values, errors), start=1):
        if not (fewest := events[[0, state]].min()) and not study.cause.is_hidden:
            found.append(_exact_ratio(events[[0, state]], exposure[[0, state]], level))
            continue
        if fewest < _FEW_EVENTS or not study.is_sampled:
            error = max(error, plain[state - 1])
        *logs, p_value = with_interval(value, error, level, regression.sample)
        found.append(Bounded(*np.exp(logs), p_value))  # type: ignore[call-arg]
    return found


def crude_totals(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """The events and the time at risk in each state of the cause."""
    frame, outcome = study.frame, study.outcome
    codes, n_states = study.cause.dated(frame).codes, len(study.cause.states)
    is_at_risk = outcome.is_count | (outcome.dated(frame).codes == 0)
    times = frame.durations * is_at_risk * study.sample.weights[frame.owners]
    return np.bincount(codes, study.events, n_states), np.bincount(codes, times, n_states)


def _regress(study: Study, record: Record) -> RecordRegression:
    """A few long trajectories are cut into blocks of time, which stand in for subjects."""
    sample = study.robust_sample
    if sample is None and not record.at_visits and study.events.sum() > 2 * MANY_TRAJECTORIES:
        starts, lengths = independent_units(record.frame)
        if len(starts) > len(record.frame.labels):
            record = record.take(ranges(starts, lengths), np.append(0, lengths.cumsum()))
            sample = Sample.simple(len(starts))
    return regress(study, record, [OUTCOME], sample)


def _exact_ratio(events: np.ndarray, exposure: np.ndarray, level: float) -> Bounded:
    """Unadjusted, by Clopper and Pearson, for the reference and a state of which one has none."""
    (of_reference, own), tail = events.astype(int), (1 - level) / 2
    if not exposure.all() or not events.any():
        return Bounded(np.nan, 0.0, np.inf, 1.0)
    share, scale = exposure[1] / exposure.sum(), exposure[0] / exposure[1]
    if own:
        least = betaincinv(own, 1, tail)
        p_value = 2 * bdtrc(own - 1, own, share)
        return Bounded(np.inf, scale * least / (1 - least), np.inf, min(p_value, 1))
    most = betaincinv(1, of_reference, 1 - tail)
    return Bounded(0.0, 0.0, scale * most / (1 - most), min(2 * bdtr(0, of_reference, share), 1))

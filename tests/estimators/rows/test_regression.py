"""The sums by switches, the regression and its prior, against dense computations."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize
from scipy.stats import norm

from benchmarks.weak_effects import draw_truth, weak_registry
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.rows.design import RowDesign
from pgmpy_ctbn.estimators.rows.prior import EffectPrior, Readings, evidence_of_a_background
from pgmpy_ctbn.estimators.rows.regression import Priors, RowFit, fit_together
from pgmpy_ctbn.estimators.rows.switches import LevelSpans, Switches
from tests.reference import seeds


@settings(max_examples=15)
@given(seeds)
def test_sums_by_switches_against_a_dense_design(seed):
    rng, n_slices, n_levels, size = np.random.default_rng(seed), 30, 6, 3
    design, lengths = rng.random((n_slices, n_levels)) < 0.4, rng.exponential(size=n_slices)
    levels, edges = np.nonzero(np.diff(design.T, prepend=False, append=False))
    switches = Switches.of(LevelSpans(levels[::2], edges[::2], edges[1::2]), lengths)
    logs, blocks = rng.normal(size=(n_levels, size)), rng.random((n_levels, size)) < 0.2
    expected = lengths[:, None] * np.exp(design @ logs) * ~(design @ blocks)
    np.testing.assert_allclose(switches.by_level(logs, blocks), expected.T @ design, atol=1e-9)
    for pairs, weights in zip(switches.by_pair(logs, blocks), expected.T, strict=True):
        np.testing.assert_allclose(pairs, design.T * weights @ design, atol=1e-9)


def pieces_of(data, node, window):
    """The columns, the time at risk and the jump of each piece, one subject at a time."""
    for _, rows in data.groupby("trajectory"):
        times, states = rows["time"].to_numpy(), rows.iloc[:, 2:].to_numpy()
        onsets = np.where(states[-1], times[states.argmax(axis=0)], np.inf)
        cuts = np.unique([*times, *(onsets + window)])
        for start, stop in pairwise(cuts):
            if stop <= min(times[-1], onsets[node]):
                has = onsets <= start
                is_recent = has & ((start + stop) / 2 < onsets + window)
                counts = np.log1p([has.sum(), is_recent.sum()])
                yield [*has, *is_recent, *counts, 1, stop - start, stop == onsets[node]]


def test_the_fit_against_a_general_optimiser():
    data = weak_registry(draw_truth(0, 5), 1500, 0)
    log = EventLog.from_frame(frame := encode_frame(data))
    design = RowDesign(log, Plan.of(frame, log, ()).timeline, [], 0.8)
    fit = RowFit(design, 2, np.arange(5) != 2, np.zeros(5, bool))
    fit_together([fit], Priors(has_counts=True))
    assert fit.converged and np.flatnonzero(fit.in_slab).tolist() == [5]  # D00, while it is recent

    table = np.array(list(pieces_of(data, 2, 0.8)), float)
    columns, exposure, jumps = table[:, :-2], table[:, -2], table[:, -1]
    precisions = 1 / np.append(fit.effect_variances().clip(1e-4), [0.25, 0.25, 1e4])

    def loss(coef):
        due = exposure * np.exp(columns @ coef)
        value = due.sum() - jumps @ columns @ coef + precisions @ coef**2 / 2
        return value, (due - jumps) @ columns + precisions * coef

    best = minimize(loss, -4 * np.eye(13)[-1], jac=True).x
    hessian = columns.T * (exposure * np.exp(columns @ best)) @ columns + np.diag(precisions)
    np.testing.assert_allclose(fit.mode, best, atol=0.02)
    errors = np.sqrt([fit.covariance.diagonal(), np.linalg.inv(hessian).diagonal()])
    np.testing.assert_allclose(*errors, rtol=0.1, atol=0.011)


def readings_of(effects, error=0.06):
    noisy = effects + np.random.default_rng(1).normal(0, error, len(effects))
    return Readings(noisy / error**2, np.full(len(effects), error**-2))


def test_a_reading_has_the_evidence_of_two_normals():
    pulls, precisions = readings = readings_of(np.linspace(-1, 1, 5))
    estimates, errors = pulls / precisions, precisions**-0.5
    expected = norm.logpdf(estimates, 0.3, np.hypot(errors, 0.5)) - norm.logpdf(
        estimates, 0, errors
    )
    np.testing.assert_allclose(readings.log_evidence(0.25, 0.3), expected)


@pytest.mark.parametrize("width", [0.07, 0.15])
def test_the_prior_finds_the_width_of_the_background(width):
    effects = np.random.default_rng(0).normal(0, np.where(np.arange(2000) < 100, 1.5, width))
    prior = EffectPrior.learned_from(readings_of(effects))
    assert prior.width == width and prior.share == pytest.approx(0.05, abs=0.02)
    assert evidence_of_a_background(readings_of(effects)) > 30


@pytest.mark.parametrize(("share", "size"), [(0, 0), (0.05, 1.1), (0.5, 0.4), (0.3, -0.6)])
def test_edges_however_many_are_no_background(share, size):
    assert evidence_of_a_background(readings_of(size * (np.arange(400) < share * 400))) < 3

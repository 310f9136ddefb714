"""Every learner makes the same kind of fitted term."""

import numpy as np
import pytest

from benchmarks.cohorts import clinic
from benchmarks.misfits import recurrent
from pgmpy_ctbn import PenalizedMLEstimator
from pgmpy_ctbn.data.columns import Covariate
from pgmpy_ctbn.rates.timeline import Spells, Timeline


def instants(times, **covariates):
    """Of one subject, who entered at time 0."""
    rows, columns = np.arange(len(times)), {n: Covariate(x) for n, x in covariates.items()}
    timeline = Timeline(times, rows == 0, 0 * rows, np.zeros(1), columns, 1e-12, 0.0)
    return Spells(timeline, rows, rows, times, 0 * times, 0 * rows, rows < 0)


def first_adjustment(learner, name):
    fits = learner._results._report.fits
    return next(found for fit in fits for found in fit.adjustments if found.name == name)


@pytest.mark.parametrize("name", ["time", "cycle"])
def test_a_clock_gives_its_ratio_and_says_when_that_changes(name):
    misfit = {"ageing": True} if name == "time" else {"daily": True, "duration": 200}
    learner = PenalizedMLEstimator(solver="newton").fit(recurrent(0, n_nodes=3, **misfit)[1])
    adjustment = first_adjustment(learner, name)
    levels, (term, _) = adjustment.levels, adjustment.fitted
    laps = 3 * levels.get("period", 0)
    starts = instants(levels["start"] + laps + 1e-9)
    np.testing.assert_allclose(adjustment.fitted.ratio_at(starts), levels["rate_ratio"])
    widths = levels["stop"] - levels["start"]
    widths[-1] = np.inf if name == "time" else widths[-1]
    np.testing.assert_allclose(term.time_to_change(starts), widths, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The data looks like snapshots", "ignore:The times are rounded")
@pytest.mark.parametrize("observations", ["continuous", "panel"])
def test_both_learners_fit_the_same_term_for_a_covariate(observations):
    learner = PenalizedMLEstimator(observations=observations, covariates=["age"], adjust=None)
    fitted = first_adjustment(learner.fit(clinic(0, 2, age_effect=0.5)), "age").fitted
    patients = instants(np.zeros(2), age=np.array([50.0, 70.0]))
    younger, older = fitted.ratio_at(patients)
    assert np.log(older / younger) == pytest.approx(1, abs=0.3)
    assert np.isinf(fitted.term.time_to_change(patients)).all()

"""Forecasts against what happened, compared with statsmodels and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss, roc_auc_score
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from benchmarks.cohorts import clinic, gompertz_cohort
from pgmpy_ctbn import PenalizedMLEstimator, plotting


@pytest.fixture(scope="module")
def others():
    return gompertz_cohort(1001, 3000)


def heart_outcomes(learner, data, horizon):
    """The cause is 1 for the heart, 2 for death before it, and 0 for censoring."""
    data = data[data.groupby("trajectory")["heart"].transform("first") == 0]
    ends = (
        data[data["heart"].groupby(data["trajectory"]).cumsum() <= 1].groupby("trajectory").last()
    )
    table = learner.forecast(data.groupby("trajectory").head(1), horizon, ["heart"])
    causes = np.where(ends["heart"] == 1, 1, 2 * ends["death"])
    return ends["time"].to_numpy(), causes, table.query("state == 1")["reached"].to_numpy()


@pytest.mark.parametrize("horizon", [4, 10])  # before any censoring, and after much
def test_evaluate_agrees_with_other_packages(learner, others, horizon):
    times, causes, risks = heart_outcomes(learner, others, horizon)
    row = learner.evaluate(others, horizon, ["heart"]).iloc[0]
    incidence = CumIncidenceRight(times, causes)
    assert row["observed"] == pytest.approx(incidence.cinc[0][incidence.times <= horizon][-1])
    censoring = SurvfuncRight(times, causes == 0)
    steps = censoring.surv_times.searchsorted(np.minimum(times, horizon))
    weights = ((causes > 0) | (times > horizon)) / np.append(1, censoring.surv_prob)[steps]
    cases = (causes == 1) & (times <= horizon)
    assert row["auc"] == pytest.approx(roc_auc_score(cases, risks, sample_weight=weights))
    assert row["brier"] == pytest.approx(brier_score_loss(cases, risks, sample_weight=weights))
    assert (row["n_subjects"], row["n_events"]) == (len(times), cases.sum())
    assert row["calibration"] == pytest.approx(1, abs=0.15)


def test_calibration_and_prevalence_tell_a_good_forecaster_from_a_bad_one(learner, others):
    forecaster, younger = learner.forecaster_, others.assign(age=(others["age"] - 15).clip(35))
    for check, expected in (
        (lambda data: forecaster.calibration(data, 8, ["death"], 4), "predicted"),
        (lambda data: forecaster.prevalence(data), "expected"),
    ):
        good, bad = (
            (t["observed"] - t[expected]).abs().max() for t in map(check, (others, younger))
        )
        assert good < 0.06 and bad > 0.15


def test_other_subjects_are_more_likely_with_age(learner, others):
    each = learner.forecaster_.log_likelihood(others)
    assert len(each) == 3000 and each.sum() > learner.score(others) + 200


def test_what_cannot_be_evaluated_is_said(learner, others):
    with pytest.raises(ValueError, match="No subject was followed up to the horizon 16"):
        learner.evaluate(others, 16)
    visits = clinic(0, 2, 200)
    with pytest.warns(UserWarning, match="Visits show the changes of 'X1'"):
        PenalizedMLEstimator(observations="panel").fit(visits).evaluate(visits, 3, ["X1"])


def test_the_pictures_draw_the_tables(learner, others, healthy):
    ax = plotting.plot_risks(learner, healthy.set_axis(["$a$", "b"]), 10, ["death"])
    ends = [line.get_ydata()[-1] for line in ax.lines]
    expected = learner.forecast(healthy, 10, ["death"]).query("state == 1")["reached"]
    np.testing.assert_allclose(ends, expected, rtol=1e-3)
    assert len(ax.collections) == 2 and ax.get_legend().get_texts()[0].get_text().startswith(r"\$a")
    ax = plotting.plot_calibration(learner, others, 8, ["heart"])
    table = learner.forecaster_.calibration(others, 8, ["heart"], 5)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["predicted", "observed"]])
    ax = plotting.plot_prevalence(learner, others, ["heart"])
    table = learner.forecaster_.prevalence(others, ["heart"]).query("state == 1")
    np.testing.assert_allclose(ax.lines[1].get_ydata(), table["observed"])
    with pytest.raises(TypeError, match="Pass a Forecaster or a fitted learner"):
        plotting.plot_risks(learner.model_, pd.DataFrame(), 1)

"""What users give a forecaster: errors, warnings, dates and blanks."""

import numpy as np
import pandas as pd
import pytest

from pgmpy_ctbn import ExactInference, PenalizedMLEstimator


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(columns="age"), "lacks the covariate 'age'"),
        (lambda rows: rows.assign(age=[50, None]), "'age' is blank.*70"),
        (lambda rows: rows.assign(age=["45", "old"]), "as numbers, but is 'old' in trajectory 70"),
        (lambda rows: rows.drop(columns="heart"), "heart"),
        (lambda rows: rows.assign(heart=[0, 2]), "'heart'.*2|2.*'heart'"),
        (lambda rows: rows.assign(death=[0, 1]), "dead.*trajectory 70"),
    ],
)
def test_a_bad_history_is_named(learner, healthy, change, message):
    with pytest.raises(ValueError, match=message):
        learner.forecast(change(healthy), 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizons": -1}, "horizon"),
        ({"horizons": []}, "horizons is empty"),
        ({"horizons": "soon"}, "no length of time"),
        ({"variables": ["haert"]}, "'heart'"),
        ({"do": {"diabetes": 3}}, "diabetes"),
        ({"do": {"age": "old"}}, "'age'"),
        ({"level": 95}, "level"),
    ],
)
def test_a_bad_argument_is_named(learner, healthy, arguments, message):
    with pytest.raises(ValueError, match=message):
        learner.forecast(healthy, **{"horizons": 5} | arguments)


def test_far_outside_the_data_it_says_what_is_assumed(learner, healthy):
    with pytest.warns(UserWarning, match="'age' far outside.*rates at the nearer end"):
        table = learner.forecast(healthy.assign(age=[80, 110]), 5, ["death"])
    assert table["reached"][1] == pytest.approx(table["reached"][3])
    with pytest.warns(UserWarning, match="no further ageing"):
        learner.forecast(healthy, 40)


def test_the_model_says_once_what_it_leaves_out(patients):
    model = PenalizedMLEstimator(covariates=["age"]).fit(patients).model_
    with pytest.warns(UserWarning, match="'age', 'time', which this model leaves out"):
        ExactInference(model).query(["death"], 5)
    assert ExactInference(model).query(["death"], 5).values[1] > 0


def test_dates_and_durations(learner, patients, healthy):
    dated = patients.assign(
        time=pd.Timestamp("2001-01-01") + patients["time"] * pd.Timedelta("8766h")
    )
    by_dates = PenalizedMLEstimator(covariates=["age"]).fit(dated)
    before, table = (
        healthy.copy(),
        by_dates.forecast(healthy, ["5Y", "60M", pd.Timedelta(days=365)]),
    )
    assert table["horizon"].unique().tolist() == [365, 1826.25]
    expected = learner.forecast(healthy, [365 / 365.25, 5])
    np.testing.assert_allclose(table["probability"], expected["probability"], rtol=1e-3)
    pd.testing.assert_frame_equal(healthy, before)
    with pytest.warns(UserWarning, match="taken as 2, in days"):
        learner.forecast(healthy, "2D")


def test_blanks_can_be_a_group_of_their_own(patients, healthy):
    blanked = patients.assign(age=patients["age"].where(patients["age"] < 70))
    with pytest.raises(ValueError, match="""covariates={'age': "keep"}"""):
        PenalizedMLEstimator(covariates=["age"]).fit(blanked)
    learner = PenalizedMLEstimator(covariates={"age": "keep"}).fit(blanked)
    table = learner.forecast(healthy.assign(age=[60, None]), 5, ["death"]).query("state == 1")
    deaths = patients.query("age >= 70").groupby("trajectory").agg(["first", "last"])
    deaths = deaths[(deaths["diabetes", "first"] == 0) & (deaths["heart", "first"] == 0)]
    observed = ((deaths["death", "last"] == 1) & (deaths["time", "last"] < 5)).mean()
    assert table["reached"].iloc[1] == pytest.approx(observed, rel=0.1)
    assert table["reached"].iloc[0] < observed / 2
    future = learner.forecaster_.simulate(healthy.assign(age=[60, None]), 1, seed=0)
    assert future.groupby("trajectory")["age"].count().gt(0).tolist() == [True, False]

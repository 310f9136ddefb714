"""A history is read by the rules of any other table."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import trials
from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories

START = pd.Timestamp("2010-01-01")
YEAR = pd.Timedelta(days=365)


@pytest.fixture(scope="module", params=["exact", "visits", "instants"])
def dated(request):
    """A learner whose rates drift with the calendar, and a calm row for it."""
    data, options = trials.flares(0, 600), {"covariates": ["smoker"], "solver": "newton"}
    if request.param == "visits":
        data = trials.seen_at_visits(data, 0.5)
        options |= {"observations": "panel", "exact_states": {"death": [1]}}
    if request.param == "instants":
        data = trials.seen_as_instants(data, "flare")
    # Some enter late, so the drift is with the calendar.
    data = data[data["time"] >= data["trajectory"] % 3 * 2]
    data = data[data.groupby("trajectory")["time"].transform("size") > 1]
    learner = PenalizedMLEstimator(**options).fit(data.assign(time=START + data["time"] * YEAR))
    return learner, data.head(1).drop(columns="time")


def flare_risks(learner, history):
    table = learner.forecast(history, "1Y", ["flare"])
    return table[table["state"].isin([1, "instant"])]["reached"].to_numpy()


@pytest.mark.parametrize("units", [("D", "D"), ("h", "D"), ("s", "W")])
def test_frames_in_a_list_keep_their_own_origins_and_units(dated, units):
    learner, row = dated
    histories = [
        read_trajectories(row.assign(time=START + years * YEAR), layout="wide", time_unit=unit)
        for years, unit in zip((1, 7), units)
    ]
    alone = [flare_risks(learner, history).item() for history in histories]
    assert alone[1] > 1.5 * alone[0]
    np.testing.assert_allclose(flare_risks(learner, histories), alone, rtol=0.07)  # paths are noisy


@pytest.mark.parametrize("labels", [[0, 0, 0, 0], ["a", "b", "a", "b"], [(1, 2)] * 4])
def test_rows_without_times_are_subjects_whatever_their_labels(learner, healthy, labels):
    rows = pd.concat([healthy, healthy.assign(age=[50, 60])], ignore_index=True)
    expected = learner.forecast(rows, 5)
    pd.testing.assert_frame_equal(learner.forecast(rows.set_axis(labels), 5), expected)


@pytest.mark.parametrize("name", ["Time", "date", "tmie", "years"])
def test_a_misnamed_time_does_not_turn_rows_into_subjects(learner, patients, name):
    history = patients.query("trajectory == 0 and death == 0").rename(columns={"time": name})
    with pytest.raises(ValueError, match=f"no 'time' column.*'{name}'"):
        learner.forecast(history, 5)


def test_a_subject_with_two_rows_needs_times(learner, healthy):
    with pytest.raises(ValueError, match="'patient' repeats 'Ann'"):
        learner.forecast(healthy.assign(patient="Ann"), 5)


def test_a_blank_that_the_fit_never_saw_gets_advice_that_helps(patients, healthy):
    learner = PenalizedMLEstimator(covariates={"age": "keep"}).fit(patients)
    with pytest.raises(ValueError, match="saw no blank in it.*Fill it in"):
        learner.forecast(healthy.assign(age=[50, None]), 5)

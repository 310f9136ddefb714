"""Forecasters in files, in pickles and on the command line."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.cohorts import gompertz_cohort
from benchmarks.misfits import recurrent
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator
from pgmpy_ctbn.cli import main

VERSION_1 = Path(__file__).with_name("forecaster_version_1.json")


def test_files_and_pickles_answer_alike(learner, healthy):
    learner.forecaster_.save("f.json")
    expected = learner.forecast(healthy, 10, level=0.9)
    pickled = pickle.dumps(learner)
    for again in (Forecaster.load("f.json"), pickle.loads(pickled)):
        pd.testing.assert_frame_equal(again.forecast(healthy, 10, level=0.9), expected)
    pd.testing.assert_frame_equal(pickle.loads(pickled).summary(), learner.summary())
    assert len(pickled) < 300_000


def numbers_in(text):
    found = set()
    json.loads(text, parse_float=lambda word: found.add(float(word)))
    return found


def test_the_file_holds_nothing_about_one_subject(learner, patients):
    learner.forecaster_.save("f.json")
    numbers = numbers_in(Path("f.json").read_text())
    assert numbers.isdisjoint(patients["age"]) and numbers.isdisjoint({*patients["time"]} - {0})


def test_stays_cycles_and_subjects_are_saved_without_the_subjects():
    data = recurrent(0, daily=True, subjects=True, bursty=True, n_nodes=4)[1]
    data["trajectory"] = "patient " + data["trajectory"].astype(str)
    forecaster = PenalizedMLEstimator(solver="newton").fit(data).forecaster_
    forecaster.save("f.json")
    assert "patient" not in Path("f.json").read_text() and "'subject'" in repr(forecaster)
    again = Forecaster.load("f.json")
    pd.testing.assert_series_equal(again.log_likelihood(data), forecaster.log_likelihood(data))


def test_format_1_opens(healthy):
    table = Forecaster.load(VERSION_1).forecast(healthy, 10, ["death"], level=0.95)
    found = table.query("state == 1")[["probability", "lower", "upper"]]
    np.testing.assert_allclose(found, [[0.0356, 0.0253, 0.05], [0.3499, 0.3029, 0.4]], atol=1e-4)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=3), "newer than this release"),
        (lambda d: d.update(format="pgmpy-ctbn"), "not a forecaster"),
        (lambda d: d.pop("coverage"), "damaged"),
        (lambda d: d["transitions"].pop(), "damaged"),
        (lambda d: d["transitions"].append(d["transitions"][0]), "damaged"),
        (lambda d: d["transitions"][0].update(jump=[0, 0, 7]), "damaged"),
        (lambda d: d["transitions"][0]["parts"][0]["values"].pop(), "damaged"),
    ],
)
def test_a_bad_file_is_refused(damage, message):
    damage(document := json.loads(VERSION_1.read_text()))
    Path("f.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=f"f.json.*{message}"):
        Forecaster.load("f.json")


@pytest.mark.parametrize("columns", [{}, {"time": 0}])
def test_the_command_line(capsys, healthy, columns):
    gompertz_cohort(0, 2000).to_csv("log.csv", index=False)
    assert main(["learn", "log.csv", "--covariates", "age", "--forecaster", "f.json"]) == 0
    healthy.assign(patient=["Ann", "=Bo"], **columns).to_csv("new.csv", index=False)
    capsys.readouterr()
    flags = ["--horizons", "5", "10", "--do", "diabetes=0@2", "--level", "0.9"]
    assert main(["forecast", "f.json", "new.csv", *flags]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = Forecaster.load("f.json").forecast(healthy, [5, 10], None, {2: {"diabetes": 0}}, 0.9)
    np.testing.assert_allclose(table["upper"], expected["upper"])
    assert table["trajectory"].unique().tolist() == ["Ann", "'=Bo"]
    healthy.drop(columns="age").to_csv("new.csv", index=False)
    assert main(["forecast", "f.json", "new.csv", *flags]) == 1
    assert "'age'" in capsys.readouterr().err


def test_format_1_opens_with_summed_rates():
    forecaster = Forecaster.load(VERSION_1.with_name("forecaster_version_1_summed.json"))
    log = pd.DataFrame({"time": [0, 5, 6, 9], "power": "between", "link": "between"})
    log.loc[1, "power"] = log.loc[2, "link"] = "instant"
    assert forecaster.log_likelihood(log).item() == pytest.approx(-4.85262, abs=1e-5)


@pytest.mark.parametrize(("name", "expected"), [("2", -3.77670), ("2_summed", -3.82975)])
def test_format_2_opens(name, expected):
    forecaster = Forecaster.load(VERSION_1.with_name(f"forecaster_version_{name}.json"))
    calm, flare = forecaster.states["flare"]
    history = pd.DataFrame({"time": [0, 2, 3], "exposed": [0, 1, 1], "flare": [calm, calm, flare]})
    found = forecaster.log_likelihood(history.assign(smoker=1, death=0)).item()
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_record_of_version_2_opens():
    forecaster = Forecaster.load(Path(__file__).with_name("forecaster_version_2_record.json"))
    person = {"onset1": [0], "state1": 0, "admission": "between", "death": 0, "lab1": 1.0}
    table = forecaster.forecast(pd.DataFrame(person), 5, ["admission", "death"])
    assert table["expected"].iloc[[0, -1]].tolist() == pytest.approx([0.742, 0.052], rel=0.02)

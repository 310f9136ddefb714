"""Marked names and values are planted in the data, and looked for in all that is sent on."""

import base64
import html
import json
import re
import warnings
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, read_trajectories
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.disclosure import shared_range
from pgmpy_ctbn.estimators import estimator

SIZE, MARK = 120, "qzx"
NAMED = {"id": "trajectory"}
COVARIATES = {"bmi": "keep", "born": "error", "land": "error"}


def cohort(seed, name="{}", rare="A"):
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": [name.format(k) for k in range(SIZE)], "time": 0.0, "ill": 0})
    people["bmi"] = np.where(rng.random(SIZE) < 0.1, np.nan, rng.normal(27, 4, SIZE))
    people["born"] = pd.to_datetime(rng.choice(np.arange(-15_000, -1000), SIZE), unit="D")
    people["land"] = rng.choice(["France", "Spain"], SIZE)
    people.loc[0, "bmi"], people.loc[: rng.integers(4), "land"] = 61.2345, rare
    waits = rng.exponential(1 / (1 + (people["land"] == "Spain")))
    ends = people.assign(time=waits.clip(max=1), ill=1 * (waits < 1))
    return pd.concat([people, ends]).sort_index(kind="stable").reset_index(drop=True)


def shared_by(learner):
    """The text of both files, and the numbers of the forecaster."""
    learner.report("report.html")
    learner.forecaster_.save("saved.json")
    page, saved = (Path(name).read_text("utf-8") for name in ("report.html", "saved.json"))
    download = [base64.b64decode(x).decode() for x in re.findall('base64,(.*?)"', page)]
    numbers = []
    json.loads(saved, parse_float=lambda text: numbers.append(float(text)))
    return html.unescape(page) + saved + "".join(download), np.array(numbers)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 999),
    st.sampled_from(["{0}{{}}", "Jan de {0} {{}}", "O'{0}, {0} ({{}})", "{0}. At row {{}} {0}"]),
    st.sampled_from(["A", "Z"]),
    st.booleans(),
)
def test_nothing_that_was_planted_is_shared(seed, pattern, initial, has_files):
    table = cohort(seed, pattern.format(MARK), initial + MARK)
    damaged = table.astype({"time": object})
    damaged.loc[21, "time"] = f"{MARK} rang"
    source, options = Path(mkdtemp(dir=".", prefix="people")), {"bad_rows": "drop"}
    if has_files:
        for name, rows in damaged.groupby("id"):
            rows.drop(columns="id").to_csv(source / f"{name}.csv", index=False)
    else:
        damaged.to_csv(source := source / "table.csv", index=False)
    data = read_trajectories(source, layout="wide", time="time", missing="keep", **options)
    data["born"] = pd.to_datetime(data["born"].astype(object))
    assert MARK in data.attrs["account"]

    learner = PenalizedMLEstimator(covariates=COVARIATES, solver="newton").fit(data)
    text, numbers = shared_by(learner)
    assert "1 bad rows were left out" in text and "Spain" in text
    assert MARK not in text and "61.2345" not in text
    own = np.concatenate([table["bmi"].dropna(), (table["born"] - pd.Timestamp(0)).dt.days])
    own = own[own % 100 != 0]  # which a round end of a range may meet by chance
    assert abs(numbers[:, None] - own).min() > 1e-9


def test_a_message_that_nobody_has_declared_safe_is_withheld(monkeypatch):
    monkeypatch.setattr(estimator, "doubts_about_rounding", lambda _: warn(f"{MARK} is odd.") or ())
    with pytest.warns(UserWarning, match=MARK):
        learner = PenalizedMLEstimator().fit(cohort(0)[["id", "time", "ill"]].rename(columns=NAMED))
    text = shared_by(learner)[0]
    assert MARK not in text and "Not shown, in case a subject is named: 1 warning" in text


def test_a_loaded_forecaster_still_serves_a_rare_group():
    data = cohort(1).rename(columns=NAMED).drop(columns=["bmi", "born"])
    forecaster = PenalizedMLEstimator(covariates=["land"]).fit(data).forecaster_
    forecaster.save("saved.json")
    people = pd.DataFrame({"ill": 0, "land": ["France", "A", "Spain"]})
    with pytest.warns(UserWarning, match="does not name, such as 'A'"):
        loaded = Forecaster.load("saved.json").forecast(people, 0.5).query("state == 1")["reached"]
    with warnings.catch_warnings(action="error"):
        exact = forecaster.forecast(people, 0.5).query("state == 1")["reached"]
    assert loaded.iloc[[0, 2]].tolist() == pytest.approx(exact.iloc[[0, 2]].tolist())
    assert 0.8 * exact.min() < loaded.iloc[1] < 1.2 * exact.max()


def test_a_range_covers_an_outlier_without_showing_it():
    values, subjects = np.linspace(20, 40, 50), np.arange(50)
    ends = {shared_range(np.append(values[:-1], top), subjects) for top in (80, 91.7, 100)}
    assert len(ends) == 1 and min(ends)[0] <= 20 and min(ends)[1] >= 100

"""Columns get the type that they have, or the fit says that they may not have."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pgmpy_ctbn import PenalizedMLEstimator


def cohort(rates, end=10.0, **columns):
    waits = np.random.default_rng(0).exponential(1 / rates)
    first = pd.DataFrame({"trajectory": range(len(rates)), "time": 0.0, "ill": 0} | columns)
    last = first.assign(time=waits.clip(max=end), ill=1 * (waits < end))
    return pd.concat([first, last]).sort_values(["trajectory", "time"], ignore_index=True)


def fit(data, *covariates):
    return PenalizedMLEstimator(solver="newton", covariates=covariates).fit(data)


@pytest.mark.parametrize("scale", [1, 1e9, 1e-9])
def test_values_that_differ_by_rounding_are_one(scale):
    exact = np.resize([0.3, 0.3, 0.6, 0.6], 400) * scale
    rounded = np.resize([0.3, 0.1 + 0.2, 0.6, 0.2 * 3], 400) * scale
    tables = [
        fit(cohort(exact / scale, dose=x), "dose").covariate_summary(per={"dose": scale})
        for x in (exact, rounded)
    ]
    pd.testing.assert_frame_equal(*tables, atol=0, rtol=1e-6)
    assert len(fit(cohort(exact / scale, dose=rounded)).model_.states["dose"]) == 2


@pytest.mark.parametrize("ratio", [4, 0.2])
def test_an_odd_site_keeps_its_own_rate_and_the_others_share_theirs(ratio):
    sites = np.arange(6000) % 60
    learner = fit(cohort(0.1 * np.where(sites == 7, ratio, 1), site=pd.Categorical(sites)), "site")
    table = learner.forecast(pd.DataFrame({"site": [7, 8], "ill": 0}), 5, level=0.99)
    odd, usual = table.query("state == 1").itertuples()
    assert odd.lower < 1 - np.exp(-0.5 * ratio) < odd.upper
    assert usual.lower < 1 - np.exp(-0.5) < usual.upper < usual.lower + 0.15


@pytest.mark.parametrize(("name", "spread"), [("x", 0.6), ("centre_no", 0), ("Site", 0)])
def test_numbered_groups_get_a_warning(name, spread):
    groups, levels = np.arange(3000) % 30, np.random.default_rng(1).normal(0, spread, 30)
    data = cohort(0.1 * np.exp(levels[groups]), **{name: groups})
    with pytest.warns(UserWarning, match=f"'{name}' looks like numbered groups"):
        fit(data, name)
    fit(data.astype({name: "category"}), name)


@pytest.mark.parametrize("slope", [0, 0.1])
def test_whole_years_are_a_measurement(slope):
    ages = 30 + np.arange(3000) % 50
    data = cohort(0.05 * np.exp(slope * (ages - 55)), age=ages)
    row = fit(data, "age").covariate_summary(0.99).iloc[0]
    assert row["lower"] < np.exp(slope) < row["upper"]
    with pytest.warns(UserWarning, match=r"'age' has 50 different numbers.*covariates=\['age'\]"):
        fit(data)


def test_intervals_take_memory_by_the_answer():
    ages = np.linspace(30, 80, 3000)
    learner = fit(cohort(np.exp(ages / 30 - 4), age=ages), "age")
    learner.forecast(pd.DataFrame({"age": ages[:50], "ill": 0}), np.arange(1, 11), level=0.9)
    tracemalloc.start()
    try:
        learner.forecast(pd.DataFrame({"age": ages, "ill": 0}), np.arange(1, 11), level=0.9)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6  # all draws together are 145 MB

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pgmpy_ctbn import PenalizedMLEstimator, describe
from pgmpy_ctbn.preprocessing import discretize, recent_events
from tests.reference import seeds


@given(seeds)
def test_hysteresis_against_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"trajectory": np.arange(60) // 20, "time": np.arange(60), "x": rng.normal(size=60)}
    )
    data.loc[rng.integers(60, size=5), "x"] = np.nan
    expected, margin = pd.Series(-1, data.index), rng.uniform(0, 0.4)
    for _, rows in data.dropna().groupby("trajectory"):
        level = np.searchsorted([-0.5, 0.5], rows["x"].iloc[0])
        for row, value in rows["x"].items():
            while level < 2 and value > [-0.5, 0.5][level] + margin:
                level += 1
            while level > 0 and value <= [-0.5, 0.5][level - 1] - margin:
                level -= 1
            expected[row] = level
    shuffled = data.sample(frac=1, random_state=seed)
    found = discretize(shuffled, thresholds=[-0.5, 0.5], hysteresis=margin)
    assert found["x"].cat.codes.sort_index().tolist() == expected.tolist()
    assert shuffled["x"].dtype == float


def test_noise_makes_no_jumps():
    times = np.linspace(0.1, 20 * np.pi - 0.1, 4000)
    data = pd.DataFrame(
        {"time": times, "x": np.sin(times) + np.random.default_rng(0).normal(0, 0.1, 4000)}
    )
    assert describe(discretize(data)).n_changes == 19
    assert describe(discretize(data, hysteresis=0)).n_changes > 60
    thirds = discretize(data, quantiles=3, hysteresis=0)["x"].value_counts(sort=False)
    assert thirds.to_dict() == {"low": 1334, "medium": 1333, "high": 1333}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["y"]}, "no column 'y'"),
        ({"columns": ["note"]}, "holds no numbers"),
        ({"thresholds": [2, 1]}, "leaves a level empty"),
        ({"thresholds": 1, "quantiles": 2}, "not both"),
        ({"labels": ["a"]}, "as many labels"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        discretize(pd.DataFrame({"time": range(20), "x": range(20), "note": "a"}), **options)


@given(seeds)
def test_a_variable_is_on_while_an_event_is_recent(seed):
    rng = np.random.default_rng(seed)
    events = pd.DataFrame(
        {
            "who": rng.integers(2, size=30),
            "time": rng.integers(40, size=30),
            "variable": rng.choice(["a", "b"], 30),
        }
    )
    data = recent_events(events, 2.5, trajectory="who", start=0, stop=41)
    for who, rows in data.groupby("trajectory"):
        assert rows[["a", "b"]].diff().iloc[1:-1].any(axis=1).all()
        own = events[events["who"] == who]
        probes = pd.merge_asof(pd.DataFrame({"time": np.arange(0.25, 41, 0.5)}), rows, on="time")
        for name in set(events["variable"]):
            ages = (
                probes["time"].to_numpy()[:, None] - own[own["variable"] == name]["time"].to_numpy()
            )
            assert probes[name].tolist() == ((ages >= 0) & (ages < 2.5)).any(axis=1).tolist()


@pytest.mark.parametrize("unit", [1, 3600])
def test_the_window_and_the_edge_of_a_cascade(unit):
    rng = np.random.default_rng(0)
    causes, others = rng.uniform(0, 10_000, (2, 300))
    effects = np.append(causes[:200] + rng.uniform(0, 3, 200), rng.uniform(0, 10_000, 100))
    events = pd.DataFrame(
        {
            "time": np.concatenate([causes, effects, others]) * unit,
            "variable": np.repeat(list("abc"), 300),
        }
    )
    data = recent_events(events)
    assert data.attrs["window"] / unit == pytest.approx(3, rel=0.2)
    graph = PenalizedMLEstimator(solver="newton").fit(data).causal_graph_
    assert [edge for *edge, p in graph.edges(data="probability") if p > 0.9] == [["a", "b"]]


@pytest.mark.parametrize("times", [[0, 5, 10, 15], [0, 7], [0, 1, 9, 10]])
def test_a_steady_rise_is_not_noise(times):
    visits = pd.DataFrame({"trajectory": range(30)}).merge(pd.Series(times, name="time"), "cross")
    visits["age"] = 45 + visits["trajectory"] + visits["time"]
    levels = discretize(visits, thresholds={"age": 65})["age"]
    assert (levels == "high").equals(visits["age"] > 65)


@pytest.mark.parametrize("name", [7, ("lab", 1), "7"])
def test_the_cuts_can_be_used_again(name):
    data = pd.DataFrame({"time": range(40), name: np.sin(np.arange(40) / 3)})
    levels = discretize(data)
    assert discretize(data, thresholds=levels.attrs["thresholds"]).equals(levels)


def test_a_kind_that_never_happens_is_never_recent():
    kinds = pd.Categorical(["heat", "fan", "heat"], ["door", "heat", "fan"])
    data = recent_events(pd.DataFrame({"time": [1, 2, 9], "variable": kinds}), 3, start=0, stop=10)
    assert data[["door", "heat"]].any().tolist() == [False, True]


@pytest.mark.parametrize("form", [pd.Timestamp, str, np.datetime64, datetime.date.fromisoformat])
def test_the_span_may_be_dates(form):
    days = pd.to_datetime(["2020-01-02", "2020-01-03"])
    alarms = pd.DataFrame({"time": days, "variable": ["heat", "fan"]})
    data = recent_events(alarms, 3, start=form("2020-01-01"), stop=form("2020-01-11"))
    assert data["time"].tolist() == [0, 1, 2, 4, 5, 10]

import numpy as np
import pandas as pd
import pytest

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator
from pgmpy_ctbn.data.frame import encode_frame


def frame(**changes):
    columns = {"trajectory": list("aabb"), "time": [0.0, 1.0, 0.0, 2.0], "x": [0, 1, 1, 0]}
    return pd.DataFrame(columns | changes, index=[10, 11, 12, 13])


def long_frame(**columns):
    return pd.DataFrame({"time": np.arange(200.0), "x": np.arange(200) % 2, **columns})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame().drop(columns="time"), r"no 'time' column.*read_trajectories"),
        (frame(time=[0, 1, np.nan, 2]), r"missing or infinite at row 12 \(trajectory 'b'\)"),
        (frame(time=[0, np.inf, 0, 2]), r"missing or infinite at row 11"),
        (frame(time=[0, 1, "soon", 2]), r"'soon' at row 12"),
        (frame(x=[0, 1, 1, None]), r"'x' has no state at row 13.*carry.*panel"),
        (frame(x=[0, [1], 1, 0]), r"\[1\] at row 11"),
        (frame(trajectory=["a", None, "b", "b"]), r"'trajectory' is missing at row 11"),
        (frame().iloc[:0], "empty"),
        ([], "empty"),
        (frame().drop(columns="x"), "no variables"),
        (pd.concat([frame(), frame()["x"]], axis=1), "duplicate column names: 'x'"),
        ([frame(), frame(y=0)], "do not share the columns 'y'"),
        (long_frame(code=np.arange(200)), r"'code' has too many states.*identifier"),
        (long_frame(bmi=np.arange(200) % 30 + 0.5), r"'bmi' has too many states.*pandas.cut"),
        (frame().rename(columns={"trajectory": "Patient ID"}), "looks like an identifier"),
        (frame().rename(columns={"trajectory": "ward"}), "'ward' looks like an identifier"),
        (pd.concat([long_frame(), long_frame(x=1, time=np.arange(200) * 1.001)]), "start again"),
    ],
)
def test_bad_data_names_its_place(data, message):
    with pytest.raises(ValueError, match=message):
        PenalizedMLEstimator().fit(data)


def test_a_path_is_not_data():
    with pytest.raises(TypeError, match="read_trajectories"):
        PenalizedMLEstimator().fit("visits.csv")


@pytest.mark.parametrize(
    ("column", "states"),
    [
        (list("baba"), ("a", "b")),
        (pd.Categorical(list("baba"), categories=list("cba")), ("c", "b", "a")),
        ([10.0, 2.0, 2.0, 10.0], (2, 10)),
        ([True, False, True, True], (False, True)),
        (["a", 1, (1, 2), "a"], (1, "a", (1, 2))),
    ],
)
def test_order_and_types_of_states(column, states):
    (found,) = encode_frame(frame(x=column)).space.states
    assert repr(found) == repr(states)


def test_declared_states_may_be_many_but_must_cover_the_data():
    data = long_frame(code=np.arange(200))
    assert encode_frame(data, state_names={"code": range(200)}).space.cards.tolist() == [2, 200]
    with pytest.raises(ValueError, match=r"holds 199 at row 199"):
        encode_frame(data, state_names={"code": range(199)})


def test_lookalike_labels_warn():
    with pytest.warns(UserWarning, match="only in case or spaces"):
        encode_frame(frame(x=["on", "On", "off", "off"]))


def test_a_list_keeps_the_order_of_categories():
    levels = ["low", "mid", "high"]
    parts = [
        pd.DataFrame({"time": [0, 1], "x": pd.Categorical(["low", "mid"], categories=categories)})
        for categories in (levels[:2], levels)
    ]
    coded = encode_frame(parts)
    assert coded.space.states == (tuple(levels),)
    assert coded.bounds.tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2024-02-28", "2024-03-01", "2024-03-02"]),
        pd.to_datetime(["2024-02-28", "2024-03-01", "2024-03-02"], utc=True),
        pd.to_datetime(["2024-02-28", "2024-03-01", "2024-03-02"]).date,
        pd.to_timedelta([0, 48, 72], unit="h"),
        2**60 + np.array([0, 2, 3]),
    ],
)
def test_dates_and_durations_count_in_days(times):
    model = ContinuousTimeBayesianNetwork()
    model.add_node("x")
    model.fit(pd.DataFrame({"time": times, "x": [0, 1, 1]}))
    assert model.get_cims("x").values[0, 0, 1] == 0.5


def test_the_callers_frame_is_left_alone():
    data = frame(time=[1, 0, 2, 0])
    before = data.copy()
    PenalizedMLEstimator().fit(data)
    pd.testing.assert_frame_equal(data, before)

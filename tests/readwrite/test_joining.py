"""Joining dated frames and visits, bounds, and statuses with several causes."""

import numpy as np
import pandas as pd
import pytest
from whole_records import COVARIATES, Process

from pgmpy_ctbn import (
    PenalizedMLEstimator,
    describe,
    join_trajectories,
    read_trajectories,
    write_trajectories,
)
from pgmpy_ctbn.cli import main

STROKES = pd.DataFrame(
    {"trajectory": [1, 1, 1, 2, 2], "time": [0, 3, 9, 0, 4], "stroke": [0, 1, 1, 0, 0]}
)
EXAMS = pd.DataFrame({"trajectory": [1, 1, 2], "time": [0, 5, 1], "pain": ["no", "yes", "no"]})
PEOPLE = pd.DataFrame({"id": [1, 2, 3], "futime": [9, 4, 5], "status": [2, 0, 1]})
CAUSES = {"status": {1: "transplant", 2: "death"}}


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def test_states_hold_instants_keep_their_rows_and_visits_are_blank_between():
    falls = pd.DataFrame({"id": [1, 1, 2], "day": [5, 5, 2], "event": "fall"})
    falls = read_trajectories(
        falls, layout="instants", variable="event", follow_up=PEOPLE.iloc[:2, :2]
    )
    given = STROKES.copy()
    assert cells(
        join_trajectories(given.iloc[::-1], falls, visits=EXAMS).sort_values(
            "trajectory", kind="stable"
        )
    ) == [
        [1, 0, 0, "between", "no"],
        [1, 3, 1, "between", None],
        [1, 5, 1, "instant", "yes"],
        [1, 5, 1, "instant", None],
        [1, 9, 1, "between", None],
        [2, 0, 0, "between", None],
        [2, 1, 0, "between", "no"],
        [2, 2, 0, "instant", None],
        [2, 4, 0, "between", None],
    ]
    assert given.equals(STROKES) and not given.attrs


def test_origins_units_and_the_types_of_labels_may_differ():
    def dated(frame, **options):
        days = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["time"], "D")
        return read_trajectories(frame.assign(time=days), **options)

    later = EXAMS.iloc[1:].astype({"trajectory": str})
    joined = join_trajectories(
        dated(STROKES), visits=dated(later, time_unit="weeks", layout="wide")
    )
    np.testing.assert_allclose(joined.dropna()["time"], [5, 1])
    assert len(joined) == 7 and joined.attrs["time_origin"].startswith("2020-01-01")
    with pytest.raises(ValueError, match="Only dated frame 1 .* dates"):
        join_trajectories(dated(STROKES), visits=EXAMS)


@pytest.mark.parametrize(
    ("visits", "said"),
    [
        (
            pd.concat([EXAMS, EXAMS.tail(1).assign(trajectory=7)]),
            "1 subjects of the visits, such as 7",
        ),
        (
            pd.concat([EXAMS, EXAMS.tail(1).assign(time=6)]),
            "1 rows of the visits lie outside.*2, at time 6",
        ),
        (EXAMS.head(2), "1 subjects, such as 2, have no visit"),
    ],
)
def test_what_only_one_side_has_is_reported(visits, said):
    with pytest.warns(UserWarning, match=said) as caught:
        joined = join_trajectories(STROKES, visits=visits)
    assert str(caught[0].message) in describe(joined).notes


def test_a_subject_is_followed_while_all_dated_frames_do():
    jobs = pd.DataFrame(
        {"id": [1, 1, 2], "start": [0, 6, 0], "stop": [2, 9, 4], "job": ["a", "b", "a"]}
    )
    with pytest.warns(UserWarning, match="outside"):
        joined = join_trajectories(STROKES, read_trajectories(jobs, layout="intervals"))
    assert cells(joined)[:4] == [
        ["1", 0, 0, "a"],
        ["1", 2, 0, "a"],
        ["1#2", 6, 1, "b"],
        ["1#2", 9, 1, "b"],
    ]
    assert "at_visits" not in joined.attrs


def test_a_shared_column_must_agree():
    assert list(join_trajectories(STROKES, STROKES)) == list(STROKES)
    with pytest.raises(
        ValueError, match="'stroke' is 1 in dated frame 1 and 0.* in the visits, for trajectory 1"
    ):
        join_trajectories(STROKES, visits=EXAMS.assign(stroke=0))


def test_the_row_that_follow_up_adds_to_visits_is_no_visit():
    visits = read_trajectories(
        EXAMS.rename(columns={"trajectory": "id"}),
        follow_up=PEOPLE.iloc[:2],
        status={"status": {2: "death"}},
    )
    joined = join_trajectories(STROKES, visits=visits.drop(columns="death"))
    assert joined["pain"].count() == 3


def test_the_frame_knows_its_visits_after_slicing_and_through_parquet():
    joined = Process(0).record(30, 0).joined()
    part = joined[joined["trajectory"] < 20].drop(columns="state2")
    write_trajectories(part, "record.parquet")
    for frame in (part, read_trajectories("record.parquet"), pd.read_parquet("record.parquet")):
        assert describe(frame).at_visits == ["state1", "lab1", "lab2"] and cells(frame) == cells(
            part
        )
    assert "Seen only at visits: 'state1'" in repr(describe(part))
    with pytest.warns(UserWarning, match="Only the wide layout in Parquet"):
        write_trajectories(part, "record.csv")


def test_a_lab_holds_until_the_next_and_its_subject_counts_from_the_first():
    record = Process(0).record(200, 0)
    visits = record.visits.drop(columns=["state1", "state2"]).query("trajectory > 0 or time > 0")
    data = join_trajectories(record.states[["trajectory", "time", "death", "age"]], visits=visits)
    by_hand = data.groupby("trajectory").ffill().assign(trajectory=data["trajectory"]).dropna()
    by_hand.attrs, learner = {}, PenalizedMLEstimator(covariates=COVARIATES, solver="newton")
    expected = learner.fit(by_hand).covariate_summary()
    with pytest.warns(UserWarning, match="1 subjects, such as 0, enter before any measurement"):
        pd.testing.assert_frame_equal(learner.fit(data).covariate_summary(), expected)


def test_the_command_line_joins_visits(capsys):
    record = Process(0).record(150, 0)
    record.states[["trajectory", "time", "onset1", "death"]].to_csv("dated.csv", index=False)
    record.visits.drop(columns="state2").to_csv("visits.csv", index=False)
    assert main(["learn", "dated.csv", "--visits", "visits.csv", "--forecaster", "f.json"]) == 0
    assert "At visits: 'state1', 'lab1', 'lab2'" in capsys.readouterr().err
    command = (
        "forecast f.json dated.csv --visits visits.csv --horizons 1 --at 2 --do lab1=1 -o out.csv"
    )
    assert main(command.split()) == 0
    assert (
        pd.read_csv("out.csv")["trajectory"].nunique()
        == record.states.query("time > 2")["trajectory"].nunique()
    )


@pytest.mark.parametrize("as_file", [False, True])
def test_a_status_with_several_causes(as_file):
    PEOPLE.to_csv("people.csv", index=False)
    events = pd.DataFrame({"id": [1], "day": [3], "diagnosis": ["stroke"]})
    data = read_trajectories(events, follow_up="people.csv" if as_file else PEOPLE, status=CAUSES)
    assert list(data) == ["trajectory", "time", "stroke", "transplant", "death"]
    assert cells(data.groupby("trajectory").tail(1)) == [
        [1, 9, 1, 0, 1],
        [2, 4, 0, 0, 0],
        [3, 5, 0, 1, 0],
    ]
    assert repr(CAUSES) in describe(data).call


def test_a_code_is_a_cause_or_censored():
    status = {"status": {2: "death"}}
    with pytest.raises(ValueError, match="holds 1 at row 2, which status= does not name"):
        read_trajectories(PEOPLE, layout="outcomes", status=status)
    data = read_trajectories(PEOPLE, layout="outcomes", status=status, censored=[0, 1])
    assert data.groupby("trajectory")["death"].last().tolist() == [1, 0, 0]


def test_bounds_become_visits():
    table = pd.DataFrame(
        {"id": range(4), "left": [None, 3, 12, 5], "right": [3, 6, None, 5], "arm": 1}
    )
    data = read_trajectories(table, bounds={"caries": ["left", "right"]})
    expected = [[0, 0], [3, 1], [0, 0], [3, 0], [6, 1], [0, 0], [12, 0], [0, 0], [5, 0], [5, 1]]
    np.testing.assert_allclose(data[["time", "caries"]].astype(float), expected, rtol=1e-5)
    assert describe(data).at_visits == ["caries"] and (data["arm"] == 1).all()
    assert eval(describe(data).call).equals(data)


@pytest.mark.parametrize(
    ("changes", "options", "said"),
    [
        ({"right": [2, 1]}, {}, "at row 1 are not in order"),
        ({"left": [1, None], "right": [2, None]}, {}, "Both bounds of 'event' are blank at row 1"),
        ({"id": 1}, {}, "has an earlier row"),
        ({}, {"bounds": "left"}, "names no two columns"),
        ({}, {"censored": 0}, "no use for 'censored'"),
    ],
)
def test_unsound_bounds_are_refused(changes, options, said):
    table = pd.DataFrame({"id": [1, 2], "left": [1, 3], "right": [2, 4]}).assign(**changes)
    with pytest.raises(ValueError, match=said):
        read_trajectories(table, **{"bounds": ["left", "right"]} | options)


def test_blank_stops_may_be_the_censored():
    table = pd.DataFrame({"id": range(4), "Start": [0, 3, 12, 12], "Stop": [3, 6, None, None]})
    with pytest.raises(ValueError, match=r"pass bounds=\['Start', 'Stop'\]"):
        read_trajectories(table.assign(Censored=table["Stop"].isna()), censored=True)

"""Nothing is lost in silence: the balance, the edges of follow-up, and guesses said aloud."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pgmpy_ctbn import PenalizedMLEstimator, describe, join_trajectories, read_trajectories
from pgmpy_ctbn.preprocessing import discretize
from pgmpy_ctbn.readwrite import pipeline

N_SUBJECTS = 12


def heard(call):
    """The result, or None after a refusal, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, said = call(), []
        except ValueError as error:
            result, said = None, [str(error)]
    return result, " ".join([*(str(x.message) for x in caught), *said])


def tables_of(seed):
    """One cohort in every layout, each with its arguments, its events and its time at risk."""
    rng, ids = np.random.default_rng(seed), np.arange(N_SUBJECTS)
    ends, is_ill = 1.0 * rng.integers(20, 40, N_SUBJECTS), ids % 3 > 0
    onsets = np.where(is_ill, rng.integers(3, 18, N_SUBJECTS), np.nan)
    people = pd.DataFrame({"id": ids, "start": 1.0, "stop": ends})
    sick = pd.DataFrame({"id": ids, "time": onsets, "variable": "ill"})[is_ill]
    wide = pd.concat(
        [
            pd.DataFrame({"id": ids, "time": 1.0, "ill": 0}),
            sick[["id", "time"]].assign(ill=1),
            pd.DataFrame({"id": ids, "time": ends, "ill": 1 * is_ill}),
        ]
    ).sort_values(["id", "time"], ignore_index=True)
    spells = wide.assign(stop=wide.groupby("id")["time"].shift(-1)).dropna()
    spells = spells.rename(columns={"time": "start"})[["id", "start", "stop", "ill"]]
    outcomes = people.assign(stop=np.fmin(onsets, ends), ill=1 * is_ill)
    moves = outcomes.rename(columns={"ill": "status"}).assign(**{"from": 0, "to": 1})
    grid = {f"ill_{day}": 1 * (onsets <= day) for day in range(1, 21)}
    episodes = sick.rename(columns={"time": "start"}).assign(stop=ends[is_ill])
    whole, until_onset = (ends - 1).sum(), (outcomes["stop"] - 1).sum()
    return {
        "wide": (wide, {"follow_up": people}, whole),
        "events": (wide.melt(["id", "time"], value_name="state"), {"follow_up": people}, whole),
        "intervals": (spells, {}, whole),
        "episodes": (episodes, {"follow_up": people}, whole),
        "instants": (sick, {"follow_up": people}, whole),
        "onsets": (people.assign(ill_onset=onsets), {}, whole),
        "diagnoses": (sick, {"follow_up": people, "layout": "onsets"}, whole),
        "outcomes": (outcomes, {"status": "ill"}, until_onset),
        "transitions": (moves, {}, until_onset),
        "sequences": (pd.DataFrame({"id": ids} | grid), {}, 19.0 * N_SUBJECTS),
    }


def read(layout, source, arguments):
    return read_trajectories(source, **{"layout": layout, "trajectory": "id"} | arguments)


def damaged(table, damage, row, column):
    """The text of its CSV."""
    table, times = table.astype(object), table.columns.intersection(["time", "ill_onset", "start"])
    if damage == "text":
        table.iloc[row, column] = "oops"
    elif damage == "repeat":
        table = pd.concat([table, table.iloc[[row]]])
    elif damage in ("early", "late") and len(times):
        table.iloc[row, table.columns.get_loc(times[-1])] = -5 if damage == "early" else 99
    return table.to_csv(index=False) + "(12 rows affected)\n" * (damage == "footer")


LAYOUTS = list(tables_of(0))
NAMES_THE_CAUSE = (
    r"\brow \d+|'oops'|rows affected|have no row|first state|repeats=|may flag|no state"
)


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 99),
    st.sampled_from(["none", "text", "footer", "early", "late", "repeat"]),
    st.integers(0, 7),
    st.integers(0, 30),
)
def test_a_damaged_table_is_read_right_or_the_cause_is_named(layout, seed, damage, row, column):
    table, arguments, time_at_risk = tables_of(seed)[layout]
    column %= table.shape[1]
    Path("table.csv").write_text(damaged(table, damage, row, column))
    data, said = heard(lambda: read(layout, "table.csv", arguments))
    assert "error in pgmpy-ctbn" not in said
    if said:
        assert damage != "none" and re.search(NAMES_THE_CAUSE, said), said
        return
    found, cells = describe(data), table.iloc[:, column]
    if damage == "text" and table.columns[column] in ("id", "variable"):  # any text can be a name
        assert cells.dtype == "str" or "oops" in set(data["trajectory"])
        return
    balance = found.balance
    assert balance.loc["time at risk", "frame"] == pytest.approx(found.follow_up.sum())
    n_events = balance["frame"].iloc[2:].sum()
    assert n_events == found.n_changes or layout == "episodes"  # which end as well
    n_written = 8 + (layout == "instants" and damage == "repeat")
    is_right = (n_events, found.follow_up.sum()) == (n_written, time_at_risk)
    is_explained = (balance["why they differ"] != "").any()
    # A time that was moved is another table, and a right reading of it balances.
    assert is_right or is_explained or damage in ("early", "late")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("lost", ["an event", "a subject"])
def test_the_balance_catches_a_step_that_loses_something(layout, lost, monkeypatch):
    def lossy(rows, sheet):
        rows = observed(rows, sheet)
        is_own = rows.owners.codes == rows.owners.values.get_loc(1)
        if lost == "an event":
            for name, labels in rows.columns.items():
                first = labels.codes[is_own][0]
                rows.columns[name] = labels._replace(codes=np.where(is_own, first, labels.codes))
            return rows
        kept = np.flatnonzero(~is_own)
        columns = {name: labels.take(kept) for name, labels in rows.columns.items()}
        return type(rows)(rows.owners.take(kept), rows.times[kept], columns, rows.positions[kept])

    (table, arguments, _), observed = tables_of(0)[layout], pipeline.observed
    monkeypatch.setattr(pipeline, "observed", lossy)
    said = heard(lambda: read(layout, table, arguments))[1]
    what = "'(ill|state)': the source has 8 and the frame 7" if lost == "an event" else "'subjects'"
    assert re.search(f"do not balance for {what}.*error in pgmpy-ctbn", said)


def test_every_event_that_is_missing_has_its_reason():
    log = pd.DataFrame({"id": [1, 1, 2, 3, 4, 5], "day": [5, 7, -1, 0, 15, 99], "diagnosis": "a"})
    people = pd.DataFrame({"id": [1, 2, 3, 4, 4, 5], "start": [0, 0, 0, 0, 20, 0], "stop": 10})
    people.loc[4, "stop"] = 30
    balance = describe(
        read_trajectories(log, follow_up=people, repeats="first", study_end=25)
    ).balance
    assert balance.iloc[:, :2].values.tolist() == [[5, 5], [60, 55], [6, 1]]
    assert balance.loc["a", "why they differ"] == (
        "-1 repeats; -1 before entry; -1 on the day of entry, so a state at entry; "
        "-1 in a gap of follow-up; -1 after the end of follow-up"
    )


def test_a_join_keeps_books():
    first = pd.DataFrame({"trajectory": 1, "time": [0, 6, 9], "a": [0, 1, 0]})
    second = pd.DataFrame({"trajectory": 1, "time": [0, 8], "b": [0, 1]})
    visits = pd.DataFrame({"trajectory": 1, "time": [0, 5, 20], "c": [0, 1, 1]})
    with pytest.warns(UserWarning, match="outside"):
        balance = describe(join_trajectories(first, second, visits=visits)).balance
    assert balance.iloc[:, :2].values.tolist() == [[1, 1], [9, 8], [2, 1], [1, 1], [3, 2]]


@pytest.mark.parametrize("layout", ["outcomes", "onsets", "follow_up"])
def test_an_outcome_on_the_day_of_entry_counts_in_the_risk(layout):
    rng = np.random.default_rng(0)
    waits = np.where(rng.random(800) < 0.2, 0, np.ceil(rng.exponential(40, 800)))
    table = pd.DataFrame({"id": range(800), "stop": waits.clip(max=10), "death": 1 * (waits <= 10)})
    if layout == "outcomes":
        data = read_trajectories(table)
    elif layout == "onsets":
        deaths = np.where(waits <= 10, waits, np.nan)
        data = read_trajectories(table[["id"]].assign(stop=10, days_to_death=deaths))
    else:
        log = pd.DataFrame({"id": [0], "day": -1, "diagnosis": "a"})
        data = read_trajectories(log, follow_up=table).drop(columns="a")
    assert describe(data).n_changes == table["death"].sum()
    risk = PenalizedMLEstimator().fit(data).forecast(pd.DataFrame({"death": [0]}), 10)["reached"][1]
    assert risk == pytest.approx(table["death"].mean(), abs=0.03)


def test_deaths_after_the_last_contact_get_a_warning_and_a_grace():
    last = np.arange(100.0, 500, 10)
    deaths = np.where(np.arange(40) % 2, last + 20, np.nan)
    table = pd.DataFrame({"id": range(40), "days_to_death": deaths, "last_followup": last})
    with pytest.warns(UserWarning, match="20 of the 20 events of 'death'.*grace=20"):
        read_trajectories(table)
    assert describe(read_trajectories(table, grace=20)).n_changes == 20
    assert describe(read_trajectories(table, grace=19)).n_changes == 0
    only_living = table.assign(last_followup=table["last_followup"].where(np.isnan(deaths)))
    assert read_trajectories(only_living).equals(read_trajectories(table, grace=20))
    with pytest.raises(ValueError, match="grace= is for times of death"):
        read_trajectories(tables_of(0)["wide"][0], grace=3)


@pytest.mark.parametrize("towards", [-np.inf, np.inf])
def test_bounds_that_differ_by_rounding_meet(towards):
    table = pd.DataFrame({"id": 1, "tstart": [50.1, 50.3, 52.0], "ill": [0, 1, 0]})
    table["tstop"] = [np.nextafter(50.3, towards), 52.0, 53.0]
    assert describe(read_trajectories(table)).n_changes == 2


def survival(size=200):
    rng = np.random.default_rng(0)
    waits = rng.exponential(8, size)
    return pd.DataFrame({"id": range(size), "time": waits.clip(max=5), "status": 1 * (waits < 5)})


def with_response():
    table, waits = survival(), np.random.default_rng(1).exponential(4, 200)
    table = table.rename(columns={"time": "futime", "status": "death"})
    responds = waits < table["futime"]
    return table.assign(responder=1 * responds, response_time=np.where(responds, waits, np.nan))


def with_relapse():
    table = with_response().rename(columns={"responder": "d_rel", "death": "d_dea"})
    table["t_rel"] = table.pop("response_time").fillna(table["futime"])
    return table[["id", "futime", "t_rel", "d_dea", "d_rel"]]


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (survival().eval("status = 1 - status"), {}, "flags all .* censored=1"),
        (survival().rename(columns={"status": "CNSR"}), {"status": "CNSR"}, "Pass censored="),
        (survival().eval("t0 = id / 20").eval("time = time + t0"), {}, "pass start='t0'"),
        (with_response(), {}, "'responder'.* whether 'response' will come"),
        (with_relapse(), {"variables": ["t_rel"], "layout": "onsets"}, "'t_rel'.* where 'd_rel'"),
        (survival().eval("id = id // 4"), {"status": "status"}, "waits since the last event"),
    ],
)
def test_a_guess_that_the_data_does_not_confirm_is_said_aloud(table, arguments, message):
    assert re.search(message, heard(lambda: read_trajectories(table, **arguments))[1])


def test_dropping_is_not_offered_where_the_blanks_depend_on_the_outcome():
    table = survival()
    at_random = table.assign(time=table["time"].mask(table["id"] % 10 == 0))
    assert 'pass bad_rows="drop"' in heard(lambda: read_trajectories(at_random))[1]
    of_the_living = table.assign(
        time=table["time"].mask(
            at_random["time"].isna() & (table["status"] == 0)
            | (table["id"] % 3 == 0) & (table["status"] == 0)
        )
    )
    said = heard(lambda: read_trajectories(of_the_living))[1]
    assert "differ from the other rows in 'status'" in said and "bad_rows" not in said
    with pytest.warns(UserWarning, match="biased"):
        read_trajectories(of_the_living, bad_rows="drop")


def test_a_word_among_measurements_is_a_bad_row():
    table = survival().assign(age=np.linspace(30, 80, 200).round(1).astype(object))
    table.loc[7, "age"] = "5o.3"
    table.to_csv("table.csv", index=False)
    with pytest.raises(ValueError, match=r"'age' holds '5o.3' at row 9"):
        read_trajectories("table.csv")
    assert read_trajectories("table.csv", bad_rows="drop")["age"].dtype == float


def test_comments_above_a_header_and_letters_of_another_width():
    Path("table.txt").write_text("#Who\tWhen\tHow\n#1\t1\t1\nid\ttime\tstatus\na\t3\t1\nb\t4\t0\n")
    assert describe(read_trajectories("table.txt")).follow_up.sum() == 7
    Path("table.csv").write_text("#id,time,status\n1,3,1\n2,4,0\n")
    assert describe(read_trajectories("table.csv")).follow_up.sum() == 7
    wide_letters = "".join(chr(ord(letter) + 0xFEE0) for letter in "trip")
    log = pd.DataFrame({"time": range(3), "variable": ["trip", "heat", wide_letters]})
    with pytest.warns(UserWarning, match="form of their letters"):
        read_trajectories(log, layout="instants")


def test_one_cause_gives_one_message():
    table = pd.DataFrame({"time": range(9)} | {f"x{k}": [0, 1] * 4 + [-99] for k in range(8)})
    with pytest.warns(UserWarning, match="7 more like this") as caught:
        read_trajectories(table)
    assert len(caught) == 1


def test_discretize_says_what_it_erases_and_what_it_leaves():
    rng = np.random.default_rng(0)
    readings = pd.DataFrame(
        {"time": range(500), "x": rng.normal(size=500), "grade": np.arange(500) % 9}
    )
    said = heard(lambda: discretize(readings))[1]
    assert re.search("as little as .% of the changes of 'x'.*'grade' have at most 12", said)
    slow = readings.assign(x=np.sin(readings["time"] / 30) + 0.3 * readings["x"])
    assert discretize(slow, ["x"]).attrs["unchanged"] == ["grade"]


@pytest.mark.parametrize(
    ("size", "why"), [(60, "too few jumps"), (3000, "enough jumps, and no effect")]
)
def test_an_empty_graph_says_why(size, why):
    learner = PenalizedMLEstimator().fit(read_trajectories(survival(size).eval("arm = id % 2")))
    learner.report("report.html")
    assert why in repr(learner.summary()) and why in Path("report.html").read_text(encoding="utf-8")

"""Covariates that move, `do=` on covariates, `at=`, and the intervals of `evaluate`."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import trials
from records import LABS, YEAR, pbc

from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, example_models
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.forecasting.checks import SCORES, scores
from pgmpy_ctbn.forecasting.outcomes import Outcome

RATES, SWITCH = np.array([0.05, 0.25]), 0.3


@cache
def smokers():
    """At each yearly visit, three in ten change their habit."""
    rng, size = np.random.default_rng(0), 4000
    habits = (rng.random((size, 7)) < SWITCH).cumsum(axis=1) % 2
    waits = rng.exponential(1 / RATES[habits])
    ends = np.where(waits < 1, np.arange(7) + waits, np.inf).min(axis=1)
    rows = pd.DataFrame(
        {"trajectory": np.arange(size).repeat(7), "time": np.tile(np.arange(7.0), size)}
    )
    rows = rows.assign(
        death=0, habit=np.array(["no", "yes"])[habits.ravel()], north=rows["trajectory"] % 2
    )
    rows = rows[rows["time"] < ends.repeat(7)]
    lasts = rows.groupby("trajectory").tail(1).assign(time=ends.clip(max=7), death=1 * (ends < 7))
    return pd.concat([rows, lasts]).sort_values(["trajectory", "time"], ignore_index=True)


def fit(data, **options):
    return PenalizedMLEstimator(solver="newton", adjust=None, **options).fit(data)


@cache
def forecaster(observations="continuous"):
    panel = (
        {"observations": "panel", "exact_states": {"death": [1]}} if observations == "panel" else {}
    )
    return fit(smokers(), covariates=["habit", "north"], **panel).forecaster_


def risk(do=None, observations="continuous", **options):
    person = pd.DataFrame({"death": [0], "habit": "no", "north": 0})
    return forecaster(observations).forecast(person, 5, do=do, **options).iloc[-1]


@pytest.mark.parametrize("observations", ["continuous", "panel"])
def test_a_group_moves_as_its_markov_chain_does(observations):
    year = np.diag(np.exp(-RATES)) @ [[1 - SWITCH, SWITCH], [SWITCH, 1 - SWITCH]]
    truth, found = (
        1 - np.linalg.matrix_power(year, 5)[0].sum(),
        risk(None, observations, level=0.99),
    )
    assert found["lower"] < truth < found["upper"] < found["lower"] + 0.08


def test_do_holds_a_moving_covariate_from_now_or_from_later():
    for do, hazard in [
        ({"habit": "no"}, 5 * RATES[0]),
        ({"habit": "no", 2: {"habit": "yes"}}, RATES @ [2, 3]),
    ]:
        assert risk(do)["reached"] == pytest.approx(1 - np.exp(-hazard), abs=0.03)
    futures = forecaster().simulate(
        smokers().head(1), 3, 50, {1: {"habit": "yes", "north": 1}}, seed=0
    )
    assert set(futures.query("time >= 1")["habit"]) == {"yes"}
    assert (futures["north"] == (futures["time"] >= 1)).all()
    with pytest.raises(ValueError, match="a group that the data did not have"):
        risk({"habit": "sometimes"})
    with pytest.raises(ValueError, match="Pass a number"):
        risk({"north": "yes"})


@pytest.mark.parametrize("as_instants", [False, True])
def test_do_sets_a_constant_covariate_as_the_history_would(as_instants):
    data = example_models.machine().simulate(5, 60, seed=0).eval("site = trajectory % 2")
    data = (
        trials.seen_as_instants(data.assign(alarm=data["alarm"].cat.codes), "alarm")
        if as_instants
        else data
    )
    fitted, first = fit(data, covariates=["site"]).forecaster_, data.head(1)
    expected = fitted.forecast(first.assign(site=1), 1, ["alarm"])
    pd.testing.assert_frame_equal(fitted.forecast(first, 1, ["alarm"], do={"site": 1}), expected)
    assert not fitted.forecast(first, 1, ["alarm"]).equals(expected)


def test_summed_rates_say_that_they_freeze_a_covariate():
    data = example_models.machine().simulate(5, 60, seed=0)
    data = trials.seen_as_instants(data.assign(alarm=data["alarm"].cat.codes), "alarm")
    data["wear"] = data["time"] // 1
    with pytest.warns(UserWarning, match="'wear' changed within.*join_trajectories"):
        fit(data, covariates=["wear"]).forecast(data.head(1), 1, ["alarm"])


def test_pbc_is_calibrated_from_entry_and_from_later():
    learner = fit(pbc(LABS), covariates=["age", *LABS])
    table = learner.evaluate(pbc(LABS), 5 * YEAR, at=[0, 2 * YEAR, 4 * YEAR])
    assert table["calibration"].between(0.88, 1.12).all() and (table["auc"] > 0.83).all()
    assert table["n_subjects"].tolist() == [312, 278, 225] and table.columns[0] == "at"


def test_a_movement_survives_saving_and_a_damaged_one_is_refused():
    forecaster().save(path := Path("forecaster.json"))
    first = smokers().head(2)
    pd.testing.assert_frame_equal(
        Forecaster.load(path).forecast(first, 2), forecaster().forecast(first, 2)
    )
    document = json.loads(path.read_text())
    for key, value in [
        ("gaps", [0, 0]),
        ("moving", []),
        ("reached", [[9, 1]]),
        ("coefficients", [[1]]),
    ]:
        coverage = document["coverage"] | {
            "movement": document["coverage"]["movement"] | {key: value}
        }
        path.write_text(json.dumps(document | {"coverage": coverage}))
        with pytest.raises(ValueError, match="damaged"):
            Forecaster.load(path)


@pytest.mark.parametrize("kind", ["exact", "dates", "visits", "instants"])
def test_at_is_the_history_cut_by_hand(kind):
    data = example_models.machine().simulate(6, 30, seed=0)
    data = data.apply(lambda column: column.cat.codes if column.dtype == "category" else column)
    data = trials.seen_at_visits(data, 0.4) if kind == "visits" else data
    data = trials.seen_as_instants(data, "alarm") if kind == "instants" else data
    fitted = fit(data, observations="panel" if kind == "visits" else "continuous").forecaster_
    data = data[data["trajectory"] < 3]
    past = data[data["time"] <= 2.5]
    now = past.groupby("trajectory").tail(1).assign(time=2.5)
    now = now[["trajectory", "time"]] if kind == "visits" else now
    now = now.assign(alarm="between") if kind == "instants" else now
    expected = fitted.forecast(pd.concat([past, now]), 1)
    if kind == "dates":
        data = data.assign(
            time=pd.Timestamp("2020") + pd.to_timedelta(data["time"] + data["trajectory"], "D")
        )
    pd.testing.assert_frame_equal(fitted.forecast(data, 1, at=2.5), expected)


def test_at_leaves_out_the_dead_and_names_those_who_are_not_followed():
    data = smokers().query("trajectory < 30 and not (trajectory == 0 and time > 0)")
    with pytest.warns(UserWarning, match="1 living subjects, such as 0, end before at=3"):
        table = forecaster().forecast(data, 1, at=3)
    assert set(table["trajectory"]) == set(data.query("time >= 3")["trajectory"])
    with pytest.raises(ValueError, match="No subject is alive and followed 9 after entry"):
        forecaster().forecast(data, 1, at=9)


def test_the_intervals_of_evaluate_have_the_spread_of_new_samples():
    rng, size, found = np.random.default_rng(0), 400, []
    for _ in range(400):
        rates = rng.lognormal(-1, 0.8, size)
        waits, ends = rng.exponential(1 / rates), rng.uniform(0, 2, size)
        seen = np.minimum(waits, ends), waits < ends, waits >= ends
        outcome = Outcome(0, 1, np.arange(size), *seen, Sample.simple(size), np.zeros(size, int))
        found.append(scores(outcome, 1 - np.exp(-rates), 1.0, 0.95))
    table = pd.DataFrame(found, columns=SCORES)
    for name in ("auc", "brier", "calibration"):
        widths = table[f"{name}_upper"] - table[f"{name}_lower"]
        assert widths.mean() / 3.92 == pytest.approx(table[name].std(), rel=0.1)

"""`model.fit` and `rate_intervals`: first states, errors, censoring and death."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.cohorts import clinic
from benchmarks.networks import snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork as CTBN
from pgmpy_ctbn import ExactInference, TabularCIM, _progress
from pgmpy_ctbn.example_models import m1, machine
from pgmpy_ctbn.models.initial import make_cpd, network_of
from pgmpy_ctbn.snapshots import expectation
from tests.snapshots.test_snapshots import PANEL, single

ONSET = {"allowed_transitions": {"ill": [(0, 1)]}}


def waves(times, **columns):
    """Each column is (subjects, times), or one value for each subject."""
    n_subjects = len(next(iter(columns.values())))
    shape = n_subjects, len(times)
    flat = {
        n: np.broadcast_to(x.reshape(n_subjects, -1), shape).ravel() for n, x in columns.items()
    }
    subjects = np.arange(n_subjects).repeat(len(times))
    return pd.DataFrame({"trajectory": subjects, "time": np.tile(times, n_subjects), **flat})


def onsets(rates, times, rng):
    return rng.exponential(1 / rates)[:, None] <= np.array(times)


@pytest.mark.parametrize("limit", [128, 0])
def test_a_blank_covariate_follows_those_that_are_recorded(limit, monkeypatch):
    monkeypatch.setattr(expectation, "MAX_STATES_FOR_EXACT_STEP", limit)
    rng = np.random.default_rng(1)
    exposed = rng.random(3000) < 0.15
    ill = onsets(np.where(exposed, 0.5, 0.1), [0, 1, 2], rng)
    recorded = np.where(rng.random(3000) < 0.6, np.nan, exposed)
    visits = waves([0, 1, 2], exposed=recorded, ill=1 * ill)
    model = CTBN([("exposed", "ill")]).fit(visits, **PANEL, random_state=0)
    np.testing.assert_allclose(model.get_cims("ill").values[:, 0, 1], [0.1, 0.5], rtol=0.15)
    share = ExactInference(model).query(["exposed"], time=0).values[1]
    assert share == pytest.approx(0.15, abs=0.02)


def test_a_set_start_is_honoured_and_an_estimated_one_is_estimated_again():
    rng = np.random.default_rng(1)
    ill = onsets(np.full(4000, 0.4), [0, 1], rng) | (rng.random((4000, 2)) < 0.3)
    visits = waves([0, 1], ill=1 * ill)
    options = PANEL | ONSET | {"misclassification": {"ill": [[0.7, 0.3], [0, 1]]}}
    model = single("ill").fit(visits, **options)
    assert model.get_cims("ill").values[0, 0, 1] == pytest.approx(0.4, abs=0.04)
    assert model.initial_distribution.get_cpds("ill").values[0] > 0.97
    late = visits.assign(ill=visits["ill"] | (visits["trajectory"] % 2))
    assert model.fit(late, **options).initial_distribution.get_cpds("ill").values[0] < 0.55

    model.initial_distribution = network_of([make_cpd(np.array([0.5, 0.5]), {"ill": [0, 1]})])
    model.fit(visits, **options)
    assert list(model.initial_distribution.get_cpds("ill").values) == [0.5, 0.5]
    assert model.get_cims("ill").values[0, 0, 1] < 0.36


def test_an_estimated_start_rules_nothing_out_and_gives_way_to_other_states():
    visits = waves([0, 1], ill=1 * onsets(np.full(100, 0.5), [0, 1], np.random.default_rng(0)))
    model = single("ill").fit(visits, **PANEL)
    assert ExactInference(model).query(["ill"], 1, {0: {"ill": 1}}).values[1] == 1
    model.add_cims(TabularCIM("ill", 3, np.zeros((3, 3))))
    assert ExactInference(model).query(["ill"], 0).values == pytest.approx(1 / 3)


def test_errors_that_the_data_cannot_identify_warn():
    rng = np.random.default_rng(0)
    first = rng.random(500) < 0.4
    visits = waves([0, 1], x=1 * np.column_stack([first, first ^ (rng.random(500) < 0.25)]))
    with pytest.warns(UserWarning, match="cannot identify the misclassification of 'x'"):
        single("x").fit(visits, **PANEL, estimate_misclassification=True)


def test_zeros_among_the_errors_stay_and_an_absent_error_is_no_trouble():
    rng = np.random.default_rng(0)
    ill = onsets(np.full(2000, 0.3), range(5), rng) | (rng.random((2000, 5)) < 0.1)
    visits, options = (
        waves(range(5), ill=1 * ill),
        PANEL | ONSET | {"estimate_misclassification": True},
    )
    for first_guess in ([[0.7, 0.3], [0, 1]], [[0.8, 0.2], [0.2, 0.8]]):
        model = single("ill").fit(visits, **options, misclassification={"ill": first_guess})
        errors = model.misclassification_["ill"]
        assert errors.loc[0, 1] == pytest.approx(0.1, abs=0.015)
        assert errors.loc[1, 0] <= first_guess[1][0] / 100


@pytest.mark.parametrize("kind", [float, "category"])
def test_a_censored_label_is_no_state(kind):
    rates = [[0, 0.5, 0], [0, 0, 0.3], [0, 0, 0]]
    truth = CTBN.from_cims([TabularCIM("stage", 3, rates, state_names={"stage": [1, 2, 3]})])
    visits = snapshots_of(truth.simulate(5, 800, initial_state={"stage": 1}, seed=0), 1.0)
    stages = visits["stage"].astype(int)
    visits["stage"] = stages.mask((stages > 1) & (visits["time"] % 2 == 1), 99).astype(kind)
    before, options = visits.copy(), PANEL | {"censored_states": {"stage": {99: [2, 3]}}}
    model = single("stage").fit(visits, **options, allowed_transitions={"stage": [(1, 2), (2, 3)]})
    assert model.states == {"stage": [1, 2, 3]}
    np.testing.assert_allclose(
        model.get_cims("stage").values, truth.get_cims("stage").values, rtol=0.1
    )
    pd.testing.assert_frame_equal(visits, before)
    visits.loc[4, "stage"] = 1
    with pytest.raises(ValueError, match="goes from 2 or 3 to 1 in trajectory 0"):
        model.fit(visits, **options, allowed_transitions={"stage": [(1, 2), (2, 3)]})


@pytest.mark.parametrize("limit", [128, 0])
def test_the_dead_do_not_fall_ill_between_visits(limit, monkeypatch):
    monkeypatch.setattr(expectation, "MAX_STATES_FOR_EXACT_STEP", limit)
    cims = [
        TabularCIM(name, 2, [[0, rate], [0, 0]]) for name, rate in (("ill", 0.3), ("dead", 0.6))
    ]
    truth = CTBN.from_cims(cims)
    truth.terminal_states = {"dead": [1]}
    paths = truth.simulate(4, 1500, initial_state={"ill": 0, "dead": 0}, seed=0)
    visits = snapshots_of(paths, 1.0).astype(int)
    visits = visits[visits.groupby("trajectory")["dead"].cumsum() <= 1]
    model = CTBN(truth.to_networkx()).fit(visits, **PANEL, random_state=0)
    assert model.terminal_states == {"dead": [1]}
    for cim in cims:
        np.testing.assert_allclose(model.get_cims(cim.variable).values, cim.values, rtol=0.1)


def test_what_is_only_seen_in_the_last_wave_is_not_terminal():
    ill = onsets(np.full(500, 0.3), [0, 1], np.random.default_rng(0))
    assert single("ill").fit(waves([0, 1], ill=1 * ill), **PANEL).terminal_states == {}


def test_intervals_of_continuous_data_have_a_closed_form():
    data = pd.DataFrame({"time": [0, 1, 3, 4, 8], "rate": [0, 1, 0, 1, 1], "b": 0})
    model = CTBN([("rate", "b")])
    table = model.rate_intervals(data, 0.9, state_names={"b": [0, 1]})
    assert list(table)[:5] == ["node", "from_state", "to_state", "rate (parent)", "rate"]
    assert table.iloc[0, 4:7].tolist() == pytest.approx(
        np.exp(np.array([0, -1.6449, 1.6449]) / 2**0.5), rel=1e-4
    )
    assert list(table["status"]) == ["ok", "ok", *["boundary", "not identified"] * 2]
    assert table[["lower", "upper"]].isna().all(axis=1).tolist() == [False] * 2 + [True] * 4
    assert not model.get_cims()


def test_intervals_of_snapshots_mark_what_they_cannot_give():
    visits = clinic(0, 2, 300, deaths=True).assign(
        X2=lambda own: own.groupby("trajectory")["X2"].cummax()
    )
    model = CTBN([("X1", "dead"), ("X1", "X2")])
    table = model.rate_intervals(visits, **PANEL, exact_states={"dead": [1]})
    status = table.groupby(["node", "from_state"])["status"].agg(set).to_dict()
    assert status.pop(("X2", 1)) == {"boundary"}
    assert list(status.values()) == [{"ok"}] * 4


def test_intervals_from_neighbourhoods_agree_with_those_of_the_whole(monkeypatch):
    truth = m1(6, seed=0)
    visits = snapshots_of(truth.simulate(60, seed=0), 0.05)
    whole = truth.rate_intervals(visits, **PANEL)
    monkeypatch.setattr(expectation, "MAX_STATES_FOR_EXACT_STEP", 0)
    local = truth.rate_intervals(visits, **PANEL, random_state=0)
    np.testing.assert_allclose(
        local["upper"] / local["rate"], whole["upper"] / whole["rate"], rtol=0.02
    )


@pytest.mark.parametrize("show", [True, False])
def test_fit_shows_progress_when_asked(show, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(_progress, "_is_watched", lambda: True)
    monkeypatch.setattr(_progress.config, "SHOW_PROGRESS", True)
    visits = snapshots_of(machine().simulate(300, seed=0), 0.1)
    single("fan").fit(visits, **PANEL, show_progress=show)
    assert ("Fitting snapshots" in capsys.readouterr().err) == show

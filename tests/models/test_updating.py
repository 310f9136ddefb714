"""`fit_update` equals one fit on all the data, and a model remembers how it was fitted."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.cohorts import clinic
from pgmpy_ctbn import ContinuousTimeBayesianNetwork as CTBN
from pgmpy_ctbn import PenalizedMLEstimator, TabularCIM
from tests import reference
from tests.models.test_terminal_states import WELL, mortal

VERSION_3 = Path(__file__).parents[1] / "readwrite/model_version_3.json"


def saved(model):
    model.save("model.json")
    return CTBN.load("model.json")


def assert_same_fit(found, expected):
    assert (found.states, found.terminal_states) == (expected.states, expected.terminal_states)
    for cim in expected.get_cims():
        np.testing.assert_allclose(found.get_cims(cim.variable).values, cim.values)
    assert found.initial_distribution.get_cpds() == expected.initial_distribution.get_cpds()


@given(
    reference.networks(),
    reference.seeds,
    st.sampled_from([None, (1, 0.5)]),
    st.sampled_from(["auto", None]),
    st.sampled_from([int, float, "category"]),
    st.booleans(),
)
@settings(max_examples=50)
def test_any_batches_under_any_options(truth, seed, prior, terminal_states, dtype, is_mortal):
    rng, last = np.random.default_rng(seed), list(truth)[-1]
    truth.terminal_states = {last: [1]} if is_mortal else None
    data = truth.simulate(0.5, 12, seed=seed).astype(dict.fromkeys(truth, dtype))
    cuts = rng.choice(np.arange(1, 12), 3, replace=False)  # a batch may lack some states
    first, *rest = (
        rows for _, rows in data.groupby(np.sort(cuts).searchsorted(data["trajectory"]))
    )
    options = {"prior": prior, "terminal_states": terminal_states}
    model = CTBN(truth).fit(first, **options)
    for batch, carry in zip(rest, (CTBN.copy, saved, lambda m: pickle.loads(pickle.dumps(m)))):
        model = carry(model).fit_update(batch)
    assert_same_fit(model, CTBN(truth).fit(data, **options))


def test_patient_by_patient_finds_the_terminal_state():
    data, model = mortal().simulate(50, 60, initial_state=WELL, seed=0), CTBN(mortal())
    for _, patient in data.groupby("trajectory"):
        model.fit_update(patient)
    assert model.terminal_states == {"dead": [1]}
    assert_same_fit(model, CTBN(mortal()).fit(data))


def test_new_data_refutes_a_detected_terminal_state_but_not_a_stated_one():
    rows = [(k, t, state) for k in range(3) for t, state in ((0, "up"), (1 + k, "down"))]
    rows += [(3, t, ["up", "slow"][t % 2]) for t in range(30)] + [(3, 31, "slow")]
    old = pd.DataFrame(rows, columns=["trajectory", "time", "link"])
    new = pd.DataFrame({"trajectory": 4, "time": range(4), "link": ["up", "down", "up", "up"]})
    model = CTBN({"link": []}).fit(old)
    assert model.terminal_states == {"link": ["down"]}
    assert_same_fit(model.copy().fit_update(new), CTBN({"link": []}).fit([old, new]))
    model.terminal_states = {"link": "down"}
    with pytest.raises(ValueError, match="after a terminal state"):
        model.fit_update(new)


def test_rates_without_counts_weigh_as_many_rows_as_is_said():
    data = pd.DataFrame({"time": [0, 1, 2], "a": [0, 1, 1]})
    for n_rows, rate in ((None, 3), (9, 4), (0, 1)):
        model = CTBN.from_cims([TabularCIM("a", 2, [[0, 5], [2, 0]])]).fit_update(data, n_rows)
        assert model.get_cims("a").values[0, 0, 1] == pytest.approx(rate)


@pytest.mark.parametrize("states", [[1, 0, 0], [0, 2, 2]])
def test_an_update_keeps_the_allowed_transitions(states):
    data = pd.DataFrame({"time": [0, 1, 2], "a": [0, 1, 1]})
    model = saved(CTBN({"a": []}).fit(data, allowed_transitions={"a": [(0, 1)]}))
    with pytest.raises(ValueError, match="allowed_transitions forbids"):
        model.fit_update(data.assign(a=states))


def noisy_visits():
    visits = clinic(0, 2, 300, deaths=True)
    visits["X2"] = visits["X2"].mask(visits["time"] == 3, 9)
    return visits, {
        "exact_states": {"dead": np.array([1])},
        "censored_states": {"X2": {9: [0, 1]}},
        "misclassification": {"X1": [[0.95, 0.05], [0, 1]]},
    }


def fitted_to_visits():
    visits, recording = noisy_visits()
    options = {"observations": "panel", "allowed_transitions": {"dead": [(0, 1)]}, "prior": (1, 9)}
    return CTBN({"X1": ["X2", "dead"]}).fit(visits, **options, **recording)


@pytest.mark.parametrize("reopen", [CTBN.copy, saved, lambda _: CTBN.load(VERSION_3)])
def test_a_fit_to_snapshots_is_remembered(reopen):
    (visits, recording), fitted = noisy_visits(), fitted_to_visits()
    model = reopen(fitted)
    rates = model.rate_intervals(visits).query("node == 'X1'")["rate"]
    np.testing.assert_allclose(rates, fitted.get_cims("X1").values[0, [0, 1], [1, 0]], rtol=1e-4)
    expected = CTBN.from_cims(fitted.get_cims())
    expected.terminal_states = fitted.terminal_states
    expected.initial_distribution = fitted.initial_distribution
    whole = expected.log_likelihood(visits, "panel", **recording)
    assert model.log_likelihood(visits) == pytest.approx(whole)
    assert model.misclassification_["X1"].equals(fitted.misclassification_["X1"])
    log = model.simulate(5, 20, seed=0)  # whose times are exact, whatever the fit's were
    assert model.log_likelihood(log) == pytest.approx(expected.log_likelihood(log))
    with pytest.raises(ValueError, match="fitted to snapshots.*fit on all the data"):
        model.fit_update(visits)


def test_a_learned_model_remembers_too():
    visits = clinic(0, 2, deaths=True)
    learner = PenalizedMLEstimator(observations="panel", exact_states={"dead": [1]}).fit(visits)
    assert saved(learner.model_).log_likelihood(visits) == pytest.approx(learner.score(visits))


@pytest.mark.parametrize(
    ("old", "new"),
    [('"prior"', '"priors"'), ('"estimated"', '"guessed"'), ('"exposure": [[', '"exposure": [[-')],
)
def test_a_damaged_record_of_the_fit(old, new):
    Path("bad.json").write_text(VERSION_3.read_text().replace(old, new))
    with pytest.raises(ValueError, match="damaged"):
        CTBN.load("bad.json")


@pytest.mark.parametrize("last", [2, -1])
def test_first_states_grow_with_a_new_state(last):
    old, new = (pd.DataFrame({"time": [0, 1, 2], "stage": [0, x, x]}) for x in (1, last))
    model = CTBN({"stage": []}).fit(old).fit_initial_distribution(old).fit_update(new)
    assert model.check_model() and set(model.states["stage"]) == {0, 1, last}
    firsts = model.simulate(0.1, 200, seed=0).groupby("trajectory")["stage"].first()
    assert firsts.mode().item() == 0

"""`predict`, `fit_update` and `simulate(evidence=)`."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pgmpy_ctbn import ContinuousTimeBayesianNetwork as CTBN
from pgmpy_ctbn import ExactInference, TabularCIM
from pgmpy_ctbn.dynamics import smoothing
from pgmpy_ctbn.example_models import machine
from pgmpy_ctbn.models import sampling
from tests import reference
from tests.models.test_network import started_machine


def on_a_fine_grid(model, path, hidden):
    """A hidden Markov model over all variables, with steps of at most 1e-6 and Euler's matrix."""
    generator, joint = reference.dense_generator(model)
    seen = [name for name in model if name not in hidden]
    agrees = [(joint[seen] == row[seen]).all(axis=1).to_numpy() for _, row in path.iterrows()]
    links = []
    for gap, (before, after) in zip(np.diff(path["time"]), pairwise(agrees)):
        n_steps = int(gap / 1e-6) + 1
        step = np.eye(len(joint)) + generator * gap / n_steps
        links.append(np.linalg.matrix_power(step * before, n_steps - 1) @ step * after)
    first = ExactInference(model).query(list(model), time=0).values.ravel()
    pasts, futures = [first * agrees[0]], [np.ones(len(joint))]
    for link, back in zip(links, links[::-1]):
        pasts.append(pasts[-1] @ link / (pasts[-1] @ link).sum())
        futures.insert(0, back @ futures[0] / (back @ futures[0]).sum())
    weights = np.array(pasts) * futures
    weights /= weights.sum(axis=1, keepdims=True)
    shares = {f"{n}_{s}": weights @ (joint[n] == s) for n in hidden for s in model.states[n]}
    return pd.DataFrame(shares, path.index)


@settings(max_examples=12)
@given(reference.networks(), reference.seeds)
def test_probabilities_agree_with_a_fine_grid(model, seed):
    hidden = list(model)[: 1 + seed % (len(model) - 1)]
    data = model.simulate(1.5, 2, seed=seed)
    expected = pd.concat(
        on_a_fine_grid(model, own, hidden) for _, own in data.groupby("trajectory")
    )
    shuffled = data.drop(columns=hidden).sample(frac=1, random_state=0)
    found = model.predict_probability(shuffled)
    pd.testing.assert_frame_equal(found, expected.loc[shuffled.index], atol=1e-4)


@pytest.mark.parametrize("hidden", [["heat"], ["load", "fan"]])
def test_the_sampler_agrees_and_both_honour_the_start(hidden, monkeypatch, caplog):
    model = started_machine()
    data = model.simulate(6, seed=1)
    expected, data = on_a_fine_grid(model, data, hidden), data.drop(columns=hidden)
    pd.testing.assert_frame_equal(model.predict_probability(data), expected, atol=1e-4)
    monkeypatch.setattr(smoothing, "MOST_CELLS", 0)
    sampled = model.predict_probability(data, n_samples=4000, seed=0, show_progress=False)
    pd.testing.assert_frame_equal(sampled, expected, atol=0.06)
    assert caplog.text.count("so it is sampled") == 1


def test_a_long_silence_is_evidence_too():
    bell = TabularCIM("bell", 2, [[[0, 0.001], [1, 0]], [[0, 900], [1, 0]]], ["wind"], [2])
    model = CTBN.from_cims([TabularCIM("wind", 2, [[0, 1], [1, 0]]), bell])
    data = pd.DataFrame({"time": [0, 500, 1000, 1000], "bell": [0, 0, 0, 1]})
    before, filled = data.copy(), model.predict(data)
    assert list(filled["wind"]) == [0, 0, 1, 1]
    assert list(model.predict(data, stochastic=True, seed=0)["wind"])[:2] == [0, 0]
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data, "No variable is missing"),
        (lambda data: data.assign(a=None, b=[0, None, 1]), "'b' is blank at time 1"),
        (lambda data: data.assign(a=None, b=[1, 0, 0]), "impossible at time 1"),
    ],
)
def test_what_cannot_be_predicted(change, message):
    onset = TabularCIM("b", 2, [[[0, 1], [0, 0]], [[0, 2], [0, 0]]], ["a"], [2])
    model = CTBN.from_cims([TabularCIM("a", 2, [[0, 1], [1, 0]]), onset])
    with pytest.raises(ValueError, match=message):
        model.predict(change(pd.DataFrame({"time": [0, 1, 2], "a": 0, "b": 0})))


@pytest.mark.parametrize("most_tries", [1000, 0])
def test_simulation_under_evidence(most_tries, monkeypatch, caplog):
    monkeypatch.setattr(sampling, "MOST_TRIES", most_tries)
    evidence = {0: {"fan": "on"}, 1.5: {"alarm": "ringing"}}
    data = machine().simulate(2, 1500, {"load": "peak"}, seed=0, evidence=evidence)

    def at(time):
        return data[data["time"] <= time].groupby("trajectory").last()

    assert ("from a Gibbs chain" in caplog.text) == (most_tries == 0)
    assert list(at(2).index) == list(range(1500))
    assert set(at(2)["time"]) == {2}
    assert {*at(0)["fan"], *at(0)["load"], *at(1.5)["alarm"]} == {"on", "peak", "ringing"}
    evidence[0]["load"] = "peak"
    exact = ExactInference(machine()).query(["heat"], 1, evidence).values[1]
    assert (at(1)["heat"] == "hot").mean() == pytest.approx(exact, abs=0.04)


def test_impossible_evidence_is_an_error():
    with pytest.raises(ValueError, match="'fan': 'on'.*is impossible"):
        machine().simulate(2, do={"fan": "off"}, evidence={1: {"fan": "on"}})

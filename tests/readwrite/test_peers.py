"""Against the real pyAgrum and causal-hub."""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from causal_hub.datasets import CatTrjs
from causal_hub.models import CatCTBN
from pyagrum import ctbn

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, read_trajectories, write_trajectories
from pgmpy_ctbn.example_models import m1, machine
from pgmpy_ctbn.readwrite.models import causal_hub
from tests import reference
from tests.models.test_network import started_machine


def assert_same_rates(found, expected, atol=1e-9):
    """Whatever order each side keeps its parents and states in."""
    assert set(found.edges) == set(expected.edges)
    for cim in expected.get_cims():
        for states in product(*(expected.states[parent] for parent in cim.evidence)):
            given = dict(zip(cim.evidence, states))
            ours = found.get_cims(cim.variable).intensity_matrix(given)
            pd.testing.assert_frame_equal(
                ours, cim.intensity_matrix(given), check_like=True, atol=atol
            )


def refit(data):
    return ContinuousTimeBayesianNetwork(machine().edges).fit(data)


def test_models_go_to_pyagrum_and_back():
    theirs = machine().to_pyagrum()
    assert (
        theirs.CIM("heat")[{"load": "peak", "fan": "off", "heat#i": "cool", "heat#j": "hot"}] == 4
    )
    assert theirs.CIM("heat")[{"load": "idle", "fan": "on", "heat#i": "hot", "heat#j": "cool"}] == 3
    assert ContinuousTimeBayesianNetwork.from_pyagrum(theirs).get_cims() == machine().get_cims()


def test_pyagrums_rounding_is_no_error_but_a_wrong_diagonal_is():
    theirs = machine().to_pyagrum()
    theirs.CIM("load")[{"load#i": "normal"}] = [0.012, -0.026, 0.013]
    rates = ContinuousTimeBayesianNetwork.from_pyagrum(theirs).get_cims("load").values
    np.testing.assert_allclose(rates[0, 1], [0.012, -0.025, 0.013])
    theirs.CIM("load")[{"load#i": "normal"}] = [0.012, -0.03, 0.013]
    with pytest.raises(ValueError, match="does not sum to 0"):
        ContinuousTimeBayesianNetwork.from_pyagrum(theirs)


def test_pyagrums_trajectories_give_its_own_counts_and_rates(monkeypatch):
    # Its sampler takes no seed.
    sampler, rng = sys.modules[ctbn.ForwardSamplingInference.__module__], np.random.default_rng(0)
    monkeypatch.setattr(sampler, "default_rng", lambda: rng)
    monkeypatch.setattr(sampler, "choice", rng.choice)
    theirs = machine().to_pyagrum()
    ctbn.ForwardSamplingInference(theirs).writeTrajectoryCSV("gum.csv", n=2, timeHorizon=200)
    data = read_trajectories("gum.csv")
    exposure, jumps = reference.statistics(data, "fan", ["heat"])
    mean_time, mean_jumps = ctbn.Trajectory("gum.csv", theirs).computeStats("fan", ["heat"])
    for ((heat,), source, target), count in jumps.items():
        cell = {"heat": heat, "fan#i": source}
        assert count == 2 * mean_jumps[cell | {"fan#j": target}]
        np.testing.assert_allclose(exposure[(heat,), source], 2 * mean_time[cell])

    write_trajectories(data, "ours.csv", layout="pyagrum")
    for path in ("gum.csv", "ours.csv"):
        ctbn.Learner(path).fitParameters(theirs)
        fitted = ContinuousTimeBayesianNetwork.from_pyagrum(theirs)
        assert_same_rates(fitted, refit(data), atol=2e-3)  # pyAgrum rounds its rates


def test_models_go_to_causal_hub_and_back():
    started_machine().save("hub.json", filetype="causal-hub")
    theirs = CatCTBN.from_json_file("hub.json")
    heat = theirs.cims()["heat"]
    assert heat.conditioning_labels() == ["fan", "load"]
    assert heat.parameters()[:, 0, 1].tolist() == [0.2, 1, 4] * 2
    theirs.to_json_file("again.json")
    back = ContinuousTimeBayesianNetwork.load("again.json")
    assert_same_rates(back, machine())
    assert back.initial_distribution.get_cpds("heat").get_value(heat="hot") == 0.8
    assert back.initial_distribution.get_cpds("fan").get_value(heat="hot", fan="on") == 1


def test_the_order_of_causal_hubs_keys_makes_no_difference():
    machine().save("hub.json", filetype="causal-hub")
    turned = json.loads(Path("hub.json").read_text(), object_pairs_hook=lambda own: dict(own[::-1]))
    Path("turned.json").write_text(json.dumps(turned))
    CatCTBN.from_json_file("turned.json").to_json_file("again.json")
    for path in ("turned.json", "again.json"):
        assert_same_rates(ContinuousTimeBayesianNetwork.load(path), machine())


def test_causal_hubs_trajectories_give_its_own_counts_and_rates():
    machine().save("hub.json", filetype="causal-hub")
    theirs = CatCTBN.from_json_file("hub.json")
    frames = theirs.sample(3, max_time=200.0, seed=0).to_pandas()
    for number, frame in enumerate(frames):
        frame.to_csv(f"{number}.csv")
    data = read_trajectories([f"{number}.csv" for number in range(3)])

    fitted = CatCTBN.fit(CatTrjs.from_pandas(frames), theirs.graph())
    word = "fitted" if hasattr(cim := fitted.cims()["fan"], "fitted_statistics") else "sample"
    counts = np.array(getattr(cim, f"{word}_statistics")()[f"{word}_conditional_counts"])
    assert counts[1, 0, 1] == reference.statistics(data, "fan", ["heat"])[1][("hot",), "off", "on"]
    fitted.to_json_file("fitted.json")
    for source in (data, read_trajectories(frames), frames):
        assert_same_rates(ContinuousTimeBayesianNetwork.load("fitted.json"), refit(source))


@pytest.mark.parametrize(
    ("version", "key"), [("0.0.5", "states"), ("0.0.6", "support"), (None, "support")]
)
def test_causal_hubs_keys_follow_the_installed_version(version, key, monkeypatch):
    def installed(name):
        if version is None:
            raise causal_hub.metadata.PackageNotFoundError(name)
        return version

    monkeypatch.setattr(causal_hub.metadata, "version", installed)
    monkeypatch.setattr(causal_hub, "_keys_to_write", causal_hub._keys_to_write.__wrapped__)
    machine().save("hub.json", filetype="causal-hub")
    assert list(json.loads(Path("hub.json").read_text())["cims"][0])[:2] == [
        key,
        f"conditioning_{key}",
    ]
    assert_same_rates(ContinuousTimeBayesianNetwork.load("hub.json"), machine())


@pytest.mark.parametrize("labels", [[0, 1], [False, True], [1.0, 2.5], [-1, 10]])
def test_a_model_that_became_text_still_scores_its_data(labels):
    model = m1(2, seed=0)
    data = model.simulate(5, seed=0)
    data = data.assign(**{name: data[name].cat.rename_categories(labels) for name in model})
    model = ContinuousTimeBayesianNetwork(model.edges).fit(data)
    write_trajectories(data, "log.csv", layout="pyagrum")
    model.save("hub.json", filetype="causal-hub")
    for back in (model.from_pyagrum(model.to_pyagrum()), model.load("hub.json")):
        for rows in (data, read_trajectories("log.csv")):
            assert back.log_likelihood(rows) == pytest.approx(model.log_likelihood(data))


def test_what_pyagrum_would_misread_gets_a_warning():
    parts = [machine().simulate(duration, seed=0) for duration in (1, 9)]
    with pytest.warns(UserWarning, match="first trajectory's length .1. for all, but trajectory 1"):
        write_trajectories(parts, "log.csv", layout="pyagrum")
    signs = pd.DataFrame({"time": [0, 1, 2], "test": ["=1", "ok", "ok"]})
    with pytest.warns(UserWarning, match="pyAgrum will read '=1' with an apostrophe"):
        write_trajectories(signs, "log.csv", layout="pyagrum")
    assert ctbn.readTrajectoryCSV("log.csv")[0][0][2] == "'=1"
    assert list(read_trajectories("log.csv")["test"]) == ["=1", "ok", "ok"]

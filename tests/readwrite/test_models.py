import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, LogLinearCIM, TabularCIM
from pgmpy_ctbn.example_models import machine
from tests.models.test_network import started_machine

load = ContinuousTimeBayesianNetwork.load
VERSION_1 = Path(__file__).with_name("model_version_1.json")


def varied_model():
    """Both kinds of CIM, an initial distribution, attributes, and labels of many types."""
    model = started_machine()
    model.add_edges_from([("load", ("risk", 1)), ("fan", ("risk", 1))], note="assumed")
    states = model.states | {("risk", 1): [True, "NA", 0.1]}
    effects = {
        ("load", "peak"): np.full((3, 3), 1 / 3),
        (("fan", "load"), ("on", "normal")): np.full((3, 3), -0.7),
    }
    baseline = [[0, 0.5, -np.inf], [-1, 0, 1e-300], [-np.inf, 2, 0]]
    model.add_cims(LogLinearCIM(("risk", 1), 3, baseline, effects, ["fan", "load"], [2, 3], states))
    labels = [1, "1", (1, ("a",)), pd.Interval(0, 5), datetime.date(2020, 1, 2), np.inf, b"\0"]
    model.add_node(7, colour="red")
    model.add_cims(TabularCIM(7, 7, (1 - np.eye(7)) / 7, state_names={7: labels}))
    model.graph["name"] = "varied"
    return model


def assert_same(found, expected):
    assert found.get_cims() == expected.get_cims()
    assert found.terminal_states == expected.terminal_states
    assert repr(found.states) == repr(expected.states)
    assert repr(dict(found.pred)) == repr(dict(expected.pred))
    assert (dict(found.nodes), found.graph) == (dict(expected.nodes), expected.graph)
    assert found.initial_distribution.get_cpds() == expected.initial_distribution.get_cpds()
    assert found.simulate(3, 5, seed=0).equals(expected.simulate(3, 5, seed=0))


@pytest.mark.parametrize("path", ["model.json", "model.json.gz"])
def test_round_trip_is_exact(path):
    varied_model().save(path)
    assert_same(load(path), varied_model())


def test_format_version_1_still_opens():
    assert_same(load(VERSION_1), varied_model())


def test_format_version_2_still_opens():
    model = varied_model()
    model.terminal_states = {"alarm": "ringing", 7: [(1, ("a",)), b"\0"]}
    model.save("model.json")
    for path in ("model.json", VERSION_1.with_name("model_version_2.json")):
        assert_same(load(path), model)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 4', "newer.*Upgrade"),
        ('"version": 1', '"version": "1"', "damaged"),
        ('"pgmpy-ctbn"', '"other"', "not a model"),
        ('"edges"', '"edge"', "damaged.*'edges' is missing"),
        ('"to": "alarm"', '"to": "fan"', "damaged.*edges disagree"),
        ('"tabular"', '"pickle"', "unknown kind"),
        ("[-1.0, 1.0, 0.0]", "[1.0, -1.0, 0.0]", "damaged.*negative"),
        ("[0.8, 0.2]", "[1.8, -0.8]", "damaged.*negative"),
        ('"version": 1', '"version": 1, "version": 1', "stands twice"),
        ("}\n", "", "damaged"),
        ('"varied"', "[" * 10**5, "nested past the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_damaged_files(old, new, message):
    text = VERSION_1.read_text()
    assert old in text
    Path("bad.json").write_text(text.replace(old, new))
    with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
        load("bad.json")


def test_a_label_that_cannot_be_saved_writes_nothing(tmp_path):
    cim = TabularCIM("x", 1, [[0]], state_names={"x": [object()]})
    with pytest.raises(ValueError, match="of type object"):
        ContinuousTimeBayesianNetwork.from_cims([cim]).save("model.json")
    assert not list(tmp_path.iterdir())


def test_pyctbns_network():
    def matrix(rate):
        return [{"0": -rate, "1": rate}, {"0": 1.0, "1": -1.0}]

    export = {
        "dyn.str": [{"From": "A", "To": "C"}, {"From": "B", "To": "C"}],
        "variables": [{"Name": name, "Value": 2} for name in "ABC"],
        "dyn.cims": {
            "A": {"A": matrix(5)},
            "B": {"": matrix(6)},
            "C": {f"B={b},A={a}": matrix(1 + 2 * a + b) for b in (0, 1) for a in (0, 1)},
        },
    }
    Path("net.json").write_text(json.dumps([export]))
    assert load("net.json").get_cims("C").values[:, 0, 1].tolist() == [1, 2, 3, 4]
    del export["dyn.cims"]["C"]["B=1,A=0"]
    Path("net.json").write_text(json.dumps([export]))
    with pytest.raises(ValueError, match="given A=0, B=1"):
        load("net.json")


def test_pyctbns_diagonal_may_be_off_in_the_fourth_decimal_alone():
    def rates(diagonal):
        cims = {"A": {"A": [{"0": diagonal, "1": 0.01}, {"0": 1.0, "1": -1.0}]}}
        export = {"dyn.str": [], "variables": [{"Name": "A", "Value": 2}], "dyn.cims": cims}
        Path("net.json").write_text(json.dumps([export]))
        return load("net.json").get_cims("A").values

    assert rates(-0.0101)[0, 0].tolist() == [-0.01, 0.01]
    with pytest.raises(ValueError, match="does not sum to 0"):
        rates(-0.0105)


@pytest.mark.parametrize("filetype", ["json", "causal-hub"])
def test_pgmpys_arguments_name_the_file(filetype):
    machine().save(filename="model.json", filetype=filetype)
    loaded = ContinuousTimeBayesianNetwork.load(filename="model.json", filetype=filetype)
    assert set(loaded.edges) == set(machine().edges)
    with pytest.raises(ValueError, match="filetype"):
        ContinuousTimeBayesianNetwork.load("model.json", filetype="bif")

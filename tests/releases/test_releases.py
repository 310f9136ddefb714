"""What the releases saved opens, and answers as it did there. See make_fixtures.py."""

import gzip
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pgmpy_ctbn
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, Forecaster
from pgmpy_ctbn.example_models import machine
from tests.releases.make_fixtures import answers, forecasts, tables

FILES = sorted(Path(__file__).parent.glob("*/*.pickle.gz"))
HISTORIES = sorted(Path(__file__).parent.glob("*/*.csv"))
# The models of some fits warn that they leave terms out.
pytestmark = pytest.mark.filterwarnings("ignore:The fit found that rates depend")


def unpickled(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def answers_in(path):
    everything = json.loads(gzip.decompress(path.with_name("answers.gz").read_bytes()))
    return everything[path.name.partition(".")[0]]


def test_all_releases_are_there():
    assert {path.parent.name for path in FILES} == {"cac8506", "f542e81", "34c6658"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_pickle_and_a_json_file_answer_as_before(path):
    name, saved = path.name.partition(".")[0], unpickled(path)
    expected = answers_in(path)
    getattr(saved, "model_", saved).save("again.json")
    loaded = map(ContinuousTimeBayesianNetwork.load, (path.with_name(f"{name}.json"), "again.json"))
    for opened in (saved, pickle.loads(pickle.dumps(saved)), *loaded):
        for question, answer in answers(opened).items():
            is_exact = question in ("edges", "states")
            assert answer == (expected[question] if is_exact else pytest.approx(expected[question]))


def test_a_pickled_fit_keeps_its_counts():
    old, new = machine().simulate(5, 30, seed=0), machine().simulate(20, seed=1)
    updated = unpickled(Path(__file__).with_name("f542e81") / "fitted.pickle.gz").fit_update(new)
    for cim in machine().fit([old, new], prior=(1, 0.5)).get_cims():
        np.testing.assert_allclose(updated.get_cims(cim.variable).values, cim.values)


@pytest.mark.parametrize("path", HISTORIES, ids=lambda path: path.stem)
def test_a_learner_reports_and_forecasts_as_before(path):
    expected, history = answers_in(path), pd.read_csv(path)
    learner = unpickled(path.with_suffix(".pickle.gz"))
    again = pickle.loads(pickle.dumps(learner))
    for opened in (learner, again):
        for name, cells in tables(opened).items():
            assert cells == pytest.approx(expected[name], nan_ok=True), name
        opened.report("report.html")
        assert (
            "Soonest" in (page := Path("report.html").read_text())
            or "Converged" in page
            or "Later still" in page
        )

    learner.forecaster_.save("again.json")
    loaded = [
        Forecaster.load(file) for file in (path.with_suffix(".forecaster.json.gz"), "again.json")
    ]
    if learner.neighbours:
        loaded = [forecaster.with_neighbours(learner.neighbours) for forecaster in loaded]
    for forecaster in (again.forecaster_, unpickled(path.with_suffix(".forecaster.gz")), *loaded):
        answers = forecasts(forecaster, history)
        if path.stem in ("instants_learner", "linked_learner"):
            # These forecasts are simulated, and a linked one also follows neighbours without rows.
            tolerance = 0.06 if learner.neighbours else 0.02
            assert answers.pop("forecast") == pytest.approx(expected["forecast"], abs=tolerance)
            del answers["futures"]
        for question, answer in answers.items():
            assert answer == pytest.approx(expected[question], rel=1e-5), question


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_new_pickle_names_public_classes_alone(path):
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("pgmpy_ctbn"):
                named.add(name)
            return super().find_class(module, name)

    Reader(io.BytesIO(pickle.dumps(unpickled(path)))).load()
    assert named and named <= set(pgmpy_ctbn.__all__)


def test_a_pickle_of_a_later_release_is_refused():
    model = machine()
    state = model.__getstate__() | {"pgmpy_ctbn_state_version": 99}
    with pytest.raises(ValueError, match="newer release"):
        model.__setstate__(state)


def test_a_learner_of_the_first_release_gets_the_newer_parameters_and_fits_again():
    learner = unpickled(Path(__file__).with_name("cac8506") / "learner.pickle.gz")
    assert learner.get_params() == pgmpy_ctbn.PenalizedMLEstimator().get_params()
    data = pgmpy_ctbn.example_models.m1(2, seed=0).simulate(50, seed=0)
    assert list(learner.fit(data).causal_graph_.edges) == [("X1", "X2")]
    assert set(learner.coef_["node"]) == {"X2"}

"""What the releases saved opens, and answers as it did there. See make_fixtures.py."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from pgmpy_ctbn import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.example_models import machine
from tests.releases.make_fixtures import answers

FILES = sorted(Path(__file__).parent.glob("*/*.pickle.gz"))


def unpickled(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


def test_both_releases_are_there():
    assert {path.parent.name for path in FILES} == {"cac8506", "f542e81"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_pickle_and_a_json_file_answer_as_before(path):
    name, saved = path.name.partition(".")[0], unpickled(path)
    expected = json.loads(gzip.decompress(path.with_name("answers.gz").read_bytes()))[name]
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

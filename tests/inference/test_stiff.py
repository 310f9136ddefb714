"""Rates that differ by many powers of ten."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, ExactInference, SamplingInference, TabularCIM
from pgmpy_ctbn.dynamics import propagation
from pgmpy_ctbn.example_models import m1

FAST = 5e7


def chain(n_nodes, up, down, nodes=(3,)):
    model = m1(n_nodes, seed=0)
    for node in nodes:
        rates = [[[0, 1], [down, 0]], [[0, up], [down, 0]]]
        model.add_cims(TabularCIM(f"X{node}", 2, rates, [f"X{node - 1}"], [2]))
    return model


@pytest.mark.parametrize(("up", "nodes"), [(9, [3]), (FAST, [3]), (9, [2, 3, 4, 5])])
def test_every_question_agrees_with_repeated_squaring(up, nodes, monkeypatch):
    def ask():
        engine, rare = ExactInference(chain(6, up, FAST, nodes)), {1.2: {"X3": 1}}
        return [
            engine.query(["X3"], 1).values[1],
            engine.query(["X2"], 1, rare).values[1],
            engine.query(["X6"], 500).values[1],
            engine.stationary_distribution(["X6"]).values[1],
            engine.expected_time({"X6": 1}, 2),
            engine.probability_of_reaching({"X3": 1, "X6": 1}, 1),
        ]

    expected = ask()
    monkeypatch.setattr(propagation, "_MOST_DENSE_STATES", 0)
    monkeypatch.setattr(propagation, "_QUICK_WORK", 1)
    assert ask() == pytest.approx(expected, rel=1e-6, abs=0)


def test_fourteen_variables_against_a_closed_form():
    rates = [np.array([[-up, up], [down, -down]]) for up, down in [(2, FAST), *[(1, 3)] * 13]]
    model = ContinuousTimeBayesianNetwork.from_cims(
        TabularCIM(i, 2, q) for i, q in enumerate(rates)
    )
    expected = reduce(np.kron, [np.full(2, 0.5) @ expm(0.4 * q) for q in rates])
    found = ExactInference(model).query(list(model), 0.4).values.ravel()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_what_no_method_can_follow_is_refused():
    with pytest.raises(ValueError, match="too many to follow exactly"):
        ExactInference(chain(11, 1e15, 1e15)).query(["X11"], 1)
    sampler = SamplingInference(chain(4, FAST, FAST))
    with pytest.raises(ValueError, match="too many to sample"):
        sampler.query(["X4"], 1)
    with pytest.raises(ValueError, match="'X3' jumps at a rate of 5e\\+07"):
        sampler.query(["X4"], 1, {2: {"X4": 1}})

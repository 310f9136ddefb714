import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats
from scipy.linalg import expm

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
from pgmpy_ctbn.dynamics import simulation
from pgmpy_ctbn.example_models import machine
from tests import reference


@given(reference.networks())
def test_joint_generator(model):
    expected, _ = reference.dense_generator(model)
    np.testing.assert_allclose(model.to_intensity_matrix().toarray(), expected, atol=1e-12)


@settings(max_examples=15)
@given(reference.networks(most_nodes=3), reference.seeds)
def test_simulation_follows_the_matrix_exponential(model, seed):
    generator, joint = reference.dense_generator(model)
    n = 20_000
    data = model.simulate(0.4, n, initial_state=joint.iloc[0].to_dict(), seed=seed)
    last = data.drop_duplicates("trajectory", keep="last")
    counts = last.groupby(list(joint), observed=False).size().to_numpy()
    assert stats.chisquare(counts, n * expm(0.4 * generator)[0]).pvalue > 1e-5


def test_a_simulation_may_span_many_buffers(monkeypatch):
    monkeypatch.setattr(simulation, "_ROWS_PER_CALL", 7)
    data = machine().simulate(400, 3, seed=0)
    for _, rows in data.groupby("trajectory"):
        changed = (rows.iloc[:, 2:] != rows.iloc[:, 2:].shift()).sum(axis=1).tolist()
        assert changed == [4, *[1] * (len(rows) - 2), 0]
        assert rows["time"].is_monotonic_increasing
        assert rows["time"].iloc[[0, -1]].tolist() == [0, 400]
    fitted = machine().fit(data).get_cims("fan").values
    np.testing.assert_allclose(fitted, machine().get_cims("fan").values, rtol=0.35)


def test_a_runaway_simulation_is_stopped(monkeypatch):
    monkeypatch.setattr(simulation, "MAX_ROWS", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 rows"):
        machine().simulate(1e15)


def test_absorbing_states_end_the_jumps():
    model = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("dead", 2, [[0, 50], [0, 0]])])
    assert model.simulate(9, initial_state={"dead": 0}, seed=0)["dead"].tolist() == [0, 1, 1]


def test_seeds_repeat():
    pd.testing.assert_frame_equal(
        machine().simulate(9, 2, seed=4), machine().simulate(9, 2, seed=4)
    )
    assert not machine().simulate(9, seed=4).equals(machine().simulate(9, seed=5))


@given(reference.networks(), reference.seeds)
def test_log_likelihood_is_the_density_of_the_joint_chain(model, seed):
    data = model.simulate(3, 2, seed=seed)
    generator, joint = reference.dense_generator(model)
    position = {tuple(states): i for i, states in enumerate(joint.to_numpy().tolist())}
    expected = 0.0
    for before, duration, after in reference.steps(data):
        i, j = (position[tuple(row[name] for name in joint)] for row in (before, after))
        expected += generator[i, i] * duration + (np.log(generator[i, j]) if i != j else 0)
    assert model.log_likelihood(data) == pytest.approx(expected)

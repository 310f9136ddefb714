import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from pgmpy_ctbn import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.data.dummies import Dummies, intensity_measure, jump_measure
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.data.tables import tabulate
from tests import reference


@given(reference.frames())
def test_tables_match_a_row_by_row_count(data):
    log = EventLog.from_frame(encode_frame(data))
    node, *others = log.space.variables
    table, _ = tabulate(log, 0, range(1, len(log.space)))
    exposure, jumps = reference.statistics(data, node, others)
    for (own, *given_states), time, counts in zip(table.states.T.tolist(), *table[1:]):
        assert time == pytest.approx(exposure[tuple(given_states), own], abs=1e-9)
        assert counts.tolist() == [jumps[tuple(given_states), own, to] for to in range(len(counts))]
    assert table.jump_counts.sum() == jumps.total()
    assert table.exposure[:, 0].sum() == pytest.approx(sum(exposure.values()))


@given(reference.frames())
def test_one_pass_sums_match_the_design_matrix(data):
    log = EventLog.from_frame(encode_frame(data))
    dummies, steps = Dummies(log), list(reference.steps(data))
    names = [log.space.variables[variable] for variable in dummies.variables]
    design = np.array([[s[0][n] == x for n, x in zip(names, dummies.states)] for s in steps]) * 1.0
    table, pieces = tabulate(log, 0, [])
    weights = {
        "rate": np.array([duration * (1 + before["v0"]) for before, duration, _ in steps]),
        "jumps": np.array([(before["v0"], after["v0"]) == (0, 1) for before, _, after in steps]),
    }
    measures = intensity_measure(log, pieces, 1.0 + table.states[0]), jump_measure(log, 0, 0, 1)
    for measure, sums, weight in zip(measures, dummies.sums(measures), weights.values()):
        np.testing.assert_allclose(sums, weight @ design, atol=1e-9)
        np.testing.assert_allclose(
            dummies.pair_sums(measure), design.T * weight @ design, atol=1e-9
        )
    np.testing.assert_array_equal(dummies.values_at(measures[1].rows - 1), design[weights["jumps"]])


def test_ties_censoring_and_a_closing_jump():
    data = pd.DataFrame(
        [(0, 0, 0), (2, 1, 0), (2, 1, 1), (3, 1, 1), (7, 1, 0), (1, 0, 0)],
        columns=["time", "a", "b"],
    )
    model = ContinuousTimeBayesianNetwork([("a", "b")]).fit(data)
    # b rose in the same instant as a, so it counts against a = 0. It fell in the last row.
    np.testing.assert_array_equal(
        model.get_cims("b").values[:, [0, 1], [1, 0]], [[0.5, 0], [0, 0.2]]
    )
    np.testing.assert_array_equal(model.get_cims("a").values, [[[-0.5, 0.5], [0, 0]]])


def test_a_tiny_stay_after_a_long_exposure_has_a_finite_rate():
    long = pd.DataFrame({"time": [0, 1e12], "a": [0, 0]})
    brief = pd.DataFrame({"time": [0, 1e-9], "a": [1, 0]})
    model = ContinuousTimeBayesianNetwork()
    model.add_node("a")
    assert 0 < model.fit([long, brief]).get_cims("a").values[0, 1, 0] < np.inf


def test_a_table_over_more_configurations_than_a_key_can_hold():
    rng = np.random.default_rng(0)
    rows = rng.integers(3, size=(12, 60))[rng.integers(12, size=200)]
    data = pd.DataFrame(rows).assign(time=np.arange(200))
    table, _ = tabulate(EventLog.from_frame(encode_frame(data)), 0, range(1, 60))
    seen = pd.DataFrame(rows[:-1]).value_counts()
    assert sorted(table.exposure[:, 0]) == sorted(seen)

import numpy as np
import pytest

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, LogLinearCIM, TabularCIM

FLAT = np.zeros((2, 2))


def test_the_last_parent_varies_fastest():
    values = [[[0, rate], [1, 0]] for rate in range(1, 7)]
    cim = TabularCIM("x", 2, values, ["a", "b"], [2, 3], {"b": ["p", "q", "r"]})
    assert cim.intensity_matrix({"b": "q", "a": 1}).loc[0].tolist() == [-5, 5]


def test_values_cannot_be_changed_behind_the_models_back():
    given = np.array([[0.0, 1], [2, 0]])
    cim = TabularCIM("x", 2, given)
    given[0, 1] = 7
    with pytest.raises(ValueError, match="read-only"):
        cim.values[0, 0, 1] = 7
    assert cim.values[0, 0, 1] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("x", 2, [FLAT, [[0, -1], [1, 0]]], ["a"], [2]),
            r"from 0 to 1 given a=1 is -1.0.*negative",
        ),
        (("x", 2, [[0, np.nan], [1, 0]]), "is nan"),
        (("x", 2, [[0.9, 0.1], [0.2, 0.8]]), "does not sum to 0"),
        (("x", 2, FLAT, ["a"], [2]), r"Give shape \(2, 2, 2\)"),
        (("x", 2, FLAT, ["a"]), "evidence_card"),
        (("x", 2, [FLAT, FLAT], ["x"], [2]), "not the variable itself"),
        (("x", 2, FLAT, None, None, {"x": ["only"]}), "one name for each state"),
        (("x", 2, FLAT, range(40), [2] * 40), "the limit is"),
        (("x", 10**9, FLAT), "the limit is"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(ValueError, match=message):
        TabularCIM(*arguments)


def test_log_linear_rates_are_products():
    effects = {
        ("a", 1): np.log([[1, 3], [1, 1]]),
        ("b", "hi"): np.log([[1, 5], [1, 1]]),
        (("b", "a"), ("hi", 1)): np.log([[1, 7], [1, 1]]),
    }
    cim = LogLinearCIM(
        "x", 2, [[0, np.log(2)], [-np.inf, 0]], effects, ["a", "b"], [2, 2], {"b": ["lo", "hi"]}
    )
    np.testing.assert_allclose(cim.to_tabular().values[:, 0, 1], [2, 10, 6, 210])
    assert not cim.to_tabular().values[:, 1].any()
    assert "b=hi & a=1" in str(cim)


def test_fifty_parents_need_no_table():
    parents = [f"p{i}" for i in range(50)]
    cim = LogLinearCIM("x", 2, FLAT, {(p, 1): FLAT + 0.02 for p in parents}, parents, [2] * 50)
    assert cim.intensity_matrix(dict.fromkeys(parents, 1)).loc[0, 1] == pytest.approx(np.e)
    roots = [TabularCIM(parent, 2, [[0, 1], [1, 0]]) for parent in parents]
    model = ContinuousTimeBayesianNetwork.from_cims([cim, *roots])
    assert np.isfinite(model.log_likelihood(model.simulate(5, seed=0)))
    with pytest.raises(ValueError, match="the limit is"):
        cim.to_tabular()


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({("b", 1): FLAT}, "Unknown condition"),
        ({("a", 2): FLAT}, "no state 2"),
        ({("a", 1): FLAT - np.inf}, "missing or infinite"),
        ({("a", 1): FLAT + 1000}, "overflows"),
    ],
)
def test_bad_coefficients(effects, message):
    with pytest.raises(ValueError, match=message):
        LogLinearCIM("x", 2, FLAT, effects, ["a"], [2])


def test_every_parent_needs_a_state():
    with pytest.raises(ValueError, match="a state for each of 'a'"):
        TabularCIM("x", 2, [FLAT, FLAT], ["a"], [2]).intensity_matrix()

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate
from scipy.linalg import expm, null_space

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, ExactInference, SamplingInference, TabularCIM
from pgmpy_ctbn.example_models import m1, machine
from tests import reference
from tests.models.test_network import started_machine

ENGINES = [ExactInference, lambda model: SamplingInference(model, 2000, seed=0, burn_in=20)]
EVIDENCE = {0.2: {"v0": 1}, 0.9: {"v1": 0, "v0": 0}}


def coin(up, down):
    return ContinuousTimeBayesianNetwork.from_cims([TabularCIM("x", 2, [[0, up], [down, 0]])])


def gated():
    """The door opens only while the power is on, and the power never returns."""
    door = TabularCIM("door", 2, [[[0, 0], [0, 0]], [[0, 1], [1, 0]]], ["power"], [2])
    return ContinuousTimeBayesianNetwork.from_cims([door, TabularCIM("power", 2, [[0, 0], [2, 0]])])


def dense_posterior(model, time, evidence):
    generator, joint = reference.dense_generator(model)
    times = sorted({0, time, *evidence})
    paths = np.full((len(joint), len(joint)), 1 / len(joint))  # by the state at `time`, and now
    for before, now in zip([0, *times], times):
        agrees = (joint[list(evidence.get(now, {}))] == evidence.get(now, {})).all(axis=1)
        paths = paths @ expm(generator * (now - before)) * agrees.to_numpy()
        if now == time:
            paths = np.diag(paths[0])
    return joint.assign(p=paths.sum(axis=1) / paths.sum())


def test_closed_forms():
    engine, start, (up, total, t) = ExactInference(coin(2, 3)), {0: {"x": 0}}, (2, 5, 0.7)
    assert engine.query(["x"], t, start).values[1] == pytest.approx(0.4 * (1 - np.exp(-total * t)))
    assert engine.stationary_distribution().values == pytest.approx([0.6, 0.4])
    occupied = 0.4 * (t - (1 - np.exp(-total * t)) / total)
    assert engine.expected_time({"x": 1}, t, start) == pytest.approx(occupied, abs=1e-12)
    assert engine.probability_of_reaching({"x": 1}, t, start) == pytest.approx(1 - np.exp(-up * t))
    stays = np.exp(-up * t) / (0.6 + 0.4 * np.exp(-total * t))
    bridge = start | {t: {"x": 0}}
    assert engine.probability_of_reaching({"x": 1}, t, bridge) == pytest.approx(1 - stays)


@given(reference.networks())
def test_exact_queries_match_the_dense_exponential(model):
    engine = ExactInference(model)
    for time in (0, 0.2, 0.5, 3):
        expected = dense_posterior(model, time, EVIDENCE).groupby(["v1", "v0"])["p"].sum()
        found = engine.query(["v1", "v0"], time, EVIDENCE)
        np.testing.assert_allclose(found.values.ravel(), expected, atol=1e-10)
    stationary = null_space(reference.dense_generator(model)[0].T).ravel()
    found = engine.stationary_distribution().values.ravel()
    np.testing.assert_allclose(found, stationary / stationary.sum(), atol=1e-10)


def test_expected_time_is_the_integral_of_the_posterior():
    engine = ExactInference(machine())
    evidence = {0.5: {"alarm": "ringing"}, 2: {"fan": "off"}}
    area, _ = integrate.quad(
        lambda t: engine.query(["heat"], t, evidence).values[1], 0, 1.5, points=[0.5]
    )
    assert engine.expected_time({"heat": "hot"}, 1.5, evidence) == pytest.approx(area, abs=1e-9)


def test_extreme_times_and_rates():
    stiff = ExactInference(coin(1e-6, 1e6))
    assert stiff.query(["x"], 1e9).values[1] == pytest.approx(1e-12, rel=1e-9, abs=0)
    names = list(chain := m1(10, seed=0))
    leap = {0: dict.fromkeys(names, 0), 1e-9: dict.fromkeys(names, 1)}
    assert ExactInference(chain).query(["X5"], 0.5e-9, leap).values[1] == pytest.approx(
        0.5, abs=0.45
    )
    late = ExactInference(chain).query(names, 1e12).values
    np.testing.assert_allclose(
        ExactInference(chain).stationary_distribution().values, late, atol=1e-10
    )


def test_the_long_run_of_a_chain_that_gets_stuck():
    fork = TabularCIM("fate", 3, [[0, 1, 3], [0, 0, 0], [0, 0, 0]])
    for others in ([], m1(9, seed=0).get_cims()):
        engine = ExactInference(ContinuousTimeBayesianNetwork.from_cims([fork, *others]))
        shares = engine.stationary_distribution().values.reshape(3, -1).sum(axis=1)
        np.testing.assert_allclose(shares, [0, 5 / 12, 7 / 12], atol=1e-9)


def test_only_ancestors_count_towards_the_limit():
    engine = ExactInference(m1(100, seed=0))
    # Flipping every state maps the chain onto itself.
    up, down = (engine.query(["X16"], 1, {0: {"X15": state}}).values for state in (0, 1))
    np.testing.assert_allclose(up, down[::-1], atol=1e-10)
    assert abs(up[0] - 0.5) > 1e-5
    with pytest.raises(ValueError, match="Use SamplingInference"):
        engine.query(["X19"], 1)


def assert_sampler_agrees(model, variables, time, evidence, **options):
    exact = ExactInference(model).query(variables, time, evidence).values
    found = SamplingInference(model, seed=0, **options).query(variables, time, evidence)
    assert (abs(found.values - exact) <= 4.5 * found.standard_error + 1e-3).all()
    assert found.standard_error.max() < 0.02


@settings(max_examples=10)
@given(reference.networks())
def test_the_sampler_matches_exact_queries(model):
    for time, evidence in ((0.4, None), (0.3, {0: {"v1": 1}}), (0.5, EVIDENCE), (1.1, EVIDENCE)):
        assert_sampler_agrees(model, ["v0", "v1"], time, evidence, n_samples=4000)


def test_the_sampler_with_zero_rates_a_dependent_start_and_an_intervention():
    assert_sampler_agrees(gated(), ["power"], 0.5, {0: {"door": 0}, 1: {"door": 1}})
    assert_sampler_agrees(started_machine(), ["heat"], 0.1, {0: {"fan": "off"}})
    held = machine().do({"fan": "off"})
    assert_sampler_agrees(held, ["heat", "fan"], 1, {2: {"alarm": "quiet"}})
    assert ExactInference(held).query(["fan"], 5).values.tolist() == [1, 0]


def test_the_stated_error_is_the_real_one():
    exact = ExactInference(machine()).query(["heat"], 1, {1.2: {"alarm": "ringing"}}).values[1]
    scores = []
    for seed in range(25):
        engine = SamplingInference(machine(), 1200, seed, burn_in=30)
        found = engine.query(["heat"], 1, {1.2: {"alarm": "ringing"}})
        scores.append((found.values[1] - exact) / found.standard_error[1])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_a_hundred_variables():
    model, evidence = m1(100, seed=0), {0.5: {"X4": 1}}
    engine = SamplingInference(model, 1200, seed=0, burn_in=20)
    found = engine.query(["X3", "X100"], 0.45, evidence, joint=False)["X3"]
    exact = ExactInference(model).query(["X3"], 0.45, evidence)
    assert abs(found.values[0] - exact.values[0]) < 4 * found.standard_error[0] < 0.15


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("time", "evidence", "message"),
    [
        (1, {1: {"power": 0}, 2: {"power": 1}}, r"\{'power': 1\} at time 2 is impossible"),
        (1, {0: {"power": 0, "door": 0}, 2: {"door": 1}}, r"\{'door': 1\}.* is impossible"),
        (1, {"power": 0}, "needs a time"),
        (1, {0: {"power": 2}}, "no state 2 in evidence"),
        (-1, None, "time must be"),
    ],
)
def test_bad_queries(engine, time, evidence, message):
    with pytest.raises(ValueError, match=message):
        engine(gated()).query(["door"], time, evidence)


def test_the_dbns_error_falls_with_the_step():
    model = machine()
    generator, joint = reference.dense_generator(model)

    def error(step):
        dbn, moves = model.to_dbn(step), np.ones((len(joint),) * 2)
        for name in model:
            cpd = dbn.get_cpds((name, 1))
            codes = [
                joint[variable].map(cpd.state_names[variable, t].index).to_numpy()
                for variable, t in cpd.variables
            ]
            moves *= cpd.values[(codes[0][None], *(old[:, None] for old in codes[1:]))]
        return abs(moves - expm(generator * step)).max()

    assert error(0.002) / error(0.001) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("model", [machine(), started_machine()])
def test_pgmpys_tools_take_the_dbn(model):
    dbn = model.to_dbn(0.02)
    exact = ExactInference(model).query(["fan"], 0.04).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pgmpy's inference imports its own deprecated modules
        from pgmpy.inference import DBNInference

        found = DBNInference(dbn).forward_inference([("fan", 2)])[("fan", 2)]
        samples = model.to_dbn(0.02, numbered_states=True).simulate(20, 3, seed=0)
    np.testing.assert_allclose(found.values, exact, atol=0.005)
    assert set(samples[("fan", 2)]) == {0, 1}
    assert dbn.check_model()


def test_mean_stays_are_those_of_a_long_run():
    path = machine().simulate(30_000, seed=0)
    changes = path[path["heat"] != path["heat"].shift()]
    seen = changes["time"].diff().shift(-1).groupby(changes["heat"], observed=True).mean()
    stays = ExactInference(machine()).mean_stay("heat")
    assert stays.to_dict() == pytest.approx(seen.to_dict(), rel=0.02)


def test_stays_and_times_end_with_death():
    ill = TabularCIM("ill", 2, [[[0, 0.1], [0, 0]], [[0, 0.6], [0, 0]]], ["arm"], [2])
    cims = [ill, TabularCIM("dead", 2, [[0, 0.4], [0, 0]]), TabularCIM("arm", 2, [[0, 0], [0, 0]])]
    model = ContinuousTimeBayesianNetwork.from_cims(cims)
    assert list(ExactInference(model).mean_stay("ill", {"arm": 1})) == [
        pytest.approx(1 / 0.6),
        np.inf,
    ]
    model.terminal_states = {"dead": [1]}
    engine, start = ExactInference(model), {"arm": 0, "ill": 0, "dead": 0}
    assert list(engine.mean_stay("ill", start)) == pytest.approx([1 / 0.5, 1 / 0.4])
    assert list(engine.mean_stay("dead")) == [pytest.approx(2.5), np.inf]
    well, alive = (1 - np.exp(-3 * np.array([0.5, 0.4]))) / [0.5, 0.4]
    assert list(engine.time_in_states("ill", 3, {0: start})) == pytest.approx([well, alive - well])
    assert list(engine.time_in_states("dead", 3, {0: start})) == pytest.approx([alive, 3 - alive])

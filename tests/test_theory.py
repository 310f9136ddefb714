import math
from itertools import product

import numpy as np
import pytest
from scipy.linalg import null_space

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, LogLinearCIM, TabularCIM, theory
from pgmpy_ctbn.example_models import m1, m2, machine
from pgmpy_ctbn.models.initial import make_cpd, network_of
from tests import reference

B = 0.5


def follower():
    """A flips at rate 1. While A is 1, B rises at rate e^B; B's other rates are 1."""
    effect = {("A", 1): [[0, B], [0, 0]]}
    child = LogLinearCIM("B", 2, np.zeros((2, 2)), effect, ["A"], [2])
    return ContinuousTimeBayesianNetwork.from_cims([TabularCIM("A", 2, [[0, 1], [1, 0]]), child])


def test_two_nodes_in_closed_form():
    """X1 flips at rate 5, and X2 enters its preferred state at rate 9 and leaves it at rate 1.

    Their agreement is itself a chain, with rates 9 + 5 and 1 + 5, so π is 0.35 or 0.15. Take the
    signs x of X1 and y of X2's preference: Qx = −10x and Qy = 8x − 10y, with ⟨x, y⟩ = 0.4. On
    their span the eigenvalues solve (10 − ρ)(6.8 − ρ) = (0.4ρ)². The remaining one, of xy, is 20.
    """
    bounds = theory.Guarantees(m1(2, seed=0), epsilon=0.1, xi=3)
    assert np.sort(bounds.stationary_distribution.values.ravel()) == pytest.approx(
        [0.15, 0.15, 0.35, 0.35]
    )
    gap = 10 - 20 / math.sqrt(21)
    assert (bounds.spectral_gap, bounds.max_rate, bounds.zeta) == pytest.approx((gap, 9, 0.075))
    assert (bounds.a_beta, bounds.beta_min) == pytest.approx((1 + 1 / 9, math.log(9)))
    assert bounds.cone_factor_bound == pytest.approx(0.3)

    norm = math.sqrt(2 * (0.25 / 0.35) ** 2 + 2 * (0.25 / 0.15) ** 2)
    assert bounds.least_time == pytest.approx(36 * math.log(4 * 2 * norm / 0.1) / (0.15**2 * gap))
    lowest = 4 * math.log(4 * (2 + math.e**2) / 0.1) * math.sqrt(9 / 1e10)
    assert bounds.alpha_range(1e10) == pytest.approx((lowest, 2 * 0.075 * 0.3 / (math.e * 4 * 2)))
    error = 2 * math.e * 3 * 0.001 / (4 * 0.075 * 0.3)
    assert bounds.threshold_range(0.001) == pytest.approx((error, math.log(3)))


def test_without_intercepts_a_beta_is_the_papers():
    assert theory.Guarantees(follower()).a_beta == pytest.approx(math.exp(-B))


def test_ranges_open_at_the_recovery_time_and_say_when_they_are_empty():
    bounds = theory.Guarantees(follower())
    for factor in (0.99, 1.01):
        alphas = bounds.alpha_range(factor * bounds.recovery_time)
        assert (alphas.is_empty or bounds.threshold_range(alphas.low).is_empty) == (factor < 1)
    assert "alpha: empty" in bounds.summary(100)
    assert "probability at least 0.9" in bounds.summary(2 * bounds.recovery_time)


def test_the_gradient_is_that_of_the_papers_loss():
    model, largest = follower(), 0
    data = model.simulate(30, seed=0)
    for node, source in (("A", 0), ("A", 1), ("B", 0), ("B", 1)):
        _, design, counts, exposure = reference.regression(data, node, source, 1 - source)
        rates = np.exp(design[:, 0] * B * ((node, source) == ("B", 0)))
        largest = max(largest, abs((exposure * rates - counts) @ design).max())
    assert theory.Guarantees(model).gradient_norm(data) == pytest.approx(largest)


@pytest.mark.parametrize("time", [10, 1000])
def test_simulation_confirms_the_bound_on_the_gradient(time):
    model = m1(3, seed=0)
    bounds = theory.Guarantees(model, epsilon=0.05)
    norms = [bounds.gradient_norm(model.simulate(time, seed=seed)) for seed in range(100)]
    # The bound holds, shrinks at the right speed, and is about fifteen times too large.
    assert 10 < bounds.gradient_bound(time) / np.quantile(norms, 0.95) < 25


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (machine(), "all binary"),
        (m1(12, seed=0), "at most 11"),
        (m2(5, seed=0), "interact"),
        (m1(1, seed=0), "no effects"),
        (m1(3, seed=0).do({"X1": 0}), "rate of 0"),
    ],
)
def test_models_outside_the_theory(model, message):
    with pytest.raises(ValueError, match=message):
        theory.Guarantees(model)


def test_recovery_improves_with_time():
    curve = theory.recovery_curve(m1(4, seed=0), [0.5, 5, 100], n_runs=8, seed=0)
    assert curve["power"].is_monotonic_increasing
    assert curve["exact"].iloc[0] < 0.2 < 0.7 < curve["exact"].iloc[-1]


def uneven(seed):
    """Four variables with a loop, two parents of one node, and a coefficient that is 0."""
    rng, cims = np.random.default_rng(seed), []
    for name, parents in {"a": "c", "b": "a", "c": "ab", "d": ""}.items():
        effects = {(u, 1): rng.normal(0, 0.7, (2, 2)) * [[1, 1], [u != "b", 1]] for u in parents}
        levels = rng.normal(0, 0.5, (2, 2))
        cims.append(LogLinearCIM(name, 2, levels, effects, list(parents), [2] * len(parents)))
    model = ContinuousTimeBayesianNetwork.from_cims(cims)
    model.initial_distribution = network_of([make_cpd(np.array([0.9, 0.1]), {"b": [0, 1]})])
    return model


@pytest.mark.parametrize("intercepts", ["known", "estimated"])
@pytest.mark.parametrize("seed", range(3))
def test_every_constant_by_brute_force(seed, intercepts):
    model, epsilon, xi, is_free = uneven(seed), 0.07, 2.5, intercepts == "estimated"
    bounds = theory.Guarantees(model, epsilon, xi, intercepts=intercepts)
    generator, joint = reference.dense_generator(model)
    pi = null_space(generator.T)[:, 0] / null_space(generator.T).sum()
    adjoint = generator.T * pi / pi[:, None]
    gap = np.sort(np.linalg.eigvals(-(generator + adjoint) / 2).real)[1]
    rests = ([u for u in model if u != w and u not in model.pred[w]] for w in model)
    least = min(pi[(joint[rest] == 0).all(axis=1)].min() for rest in rests)
    sizes, a_beta = [], 0
    for cim, jump in product(model.get_cims(), [(0, 1), (1, 0)]):
        own = [matrix[jump] for matrix in cim.coefficients.values() if matrix[jump]]
        weights = [1 / math.exp(cim.intercept[jump] + value) for value in own]
        a_beta += sum(weights) + is_free * (1 + len(own)) ** 2 / math.exp(cim.intercept[jump])
        sizes += map(abs, own)
    delta = (generator - np.diag(np.diag(generator))).max()
    np.testing.assert_allclose(bounds.stationary_distribution.values.ravel(), pi)
    assert (bounds.spectral_gap, bounds.zeta, bounds.max_rate) == pytest.approx(
        (gap, least / 2, delta)
    )
    assert (bounds.a_beta, bounds.beta_min, len(sizes)) == pytest.approx((a_beta, min(sizes), 7))

    norm = math.sqrt(((np.where(joint["b"] == 0, 0.9, 0.1) / 8 / pi) ** 2).sum())
    logs = (2 + 1) * math.log(2) + math.log(4 * norm / epsilon)
    assert bounds.least_time == pytest.approx(36 * logs / (least**2 * gap))
    union, cone = 2 * (2 + math.e**2) * 4 * (4 if is_free else 3), 1 / (xi * a_beta)
    low = 2 * (xi + 1) / (xi - 1) * math.log(union / epsilon) * math.sqrt(delta / 1e12)
    high = least * cone / (math.e * (xi + 1) * (7 + 8 * is_free))
    assert bounds.alpha_range(1e12) == pytest.approx((low, high))
    error = 2 * math.e * xi / ((xi + 1) * least / 2 * cone)
    assert bounds.threshold_range(1e-6) == pytest.approx((1e-6 * error, min(sizes) / 2))
    best = min(high, min(sizes) / 2 / error)
    assert bounds.recovery_time == pytest.approx(1e12 * (low / best) ** 2)
    assert ("not for PenalizedMLEstimator" in bounds.summary(100)) != is_free


def test_the_cone_factor_bounds_the_form_that_includes_the_intercepts():
    """The least of the form over |θ_S|₁² is 1 / max over signs of sᵀH⁻¹s, for each transition."""
    model, inverse = uneven(0), 0
    for cim, jump in product(model.get_cims(), [(0, 1), (1, 0)]):
        coef = np.array([cim.intercept[jump], *(m[jump] for m in cim.coefficients.values())])
        design = np.array([(1, *own) for own in product([0, 1], repeat=len(cim.evidence))])
        hessian = design.T * np.exp(design @ coef) @ design
        signs = np.array(list(product([-1, 1], repeat=len(coef)))) * (coef != 0)
        inverse += (signs @ np.linalg.inv(hessian) * signs).sum(axis=1).max()
    bounds = theory.Guarantees(model, intercepts="estimated")
    assert inverse <= bounds.a_beta < 2 * inverse
    assert theory.Guarantees(model).a_beta < inverse


def test_the_gradient_of_estimated_intercepts_counts():
    model = follower()
    data, largest = model.simulate(30, seed=0), 0
    for node, source in product("AB", (0, 1)):
        _, design, counts, exposure = reference.regression(data, node, source, 1 - source)
        misfit = exposure * np.exp(design[:, 0] * B * ((node, source) == ("B", 0))) - counts
        largest = max(largest, abs(misfit @ design).max(), abs(misfit.sum()))
    found = theory.Guarantees(model, intercepts="estimated").gradient_norm(data)
    assert found == pytest.approx(largest)
    assert found > theory.Guarantees(model).gradient_norm(data)

"""The likelihood of snapshots and its derivatives, against products of matrix exponentials."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.linalg import expm
from scipy.optimize import approx_fprime, minimize

from benchmarks.cohorts import clinic
from benchmarks.networks import snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
from pgmpy_ctbn.data.transitions import transition_masks
from pgmpy_ctbn.models.initial import make_cpd, network_of
from pgmpy_ctbn.snapshots.expectation import crude_process
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.nuisance import FirstStates
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import Recording
from pgmpy_ctbn.snapshots.terms import gap_terms
from tests import reference

NOISE = np.array([[0.8, 0.15, 0.05], [0.2, 0.7, 0.1], [0, 0.1, 0.9]])
LABELS = {0: [0], 1: [1], 2: [2], 9: [1, 2]}


@settings(max_examples=25)
@given(reference.seeds)
def test_noisy_censored_and_missing_cells_against_matrix_exponentials(seed):
    rng = np.random.default_rng(seed)
    model = ContinuousTimeBayesianNetwork.get_random(2, 0.7, ["noisy", "clean"], 3, seed=seed)
    first = rng.dirichlet(np.ones(9)).reshape(3, 3)
    model.initial_distribution = network_of(
        [
            make_cpd(first.sum(axis=1), {"noisy": range(3)}),
            make_cpd(first.T / first.sum(axis=1), {"clean": range(3), "noisy": range(3)}),
        ]
    )
    visits = pd.DataFrame(rng.choice([*LABELS, np.nan], (12, 2)), columns=list(model))
    visits = visits.assign(
        trajectory=np.arange(12) // 4, time=rng.choice([0.01, 0.5, 40], 12).cumsum()
    )
    errors = {"noisy": NOISE if seed % 2 else np.eye(3), "clean": np.eye(3)}
    generator, joint = reference.dense_generator(model)

    def chances(row, names):
        seen = [name for name in names if not np.isnan(row[name])]
        terms = [errors[name][:, LABELS[row[name]]].sum(axis=1)[joint[name]] for name in seen]
        return np.prod(terms, axis=0) * np.ones(9)

    total = 0
    for _, rows in visits.groupby("trajectory"):
        weights = first.ravel()
        total -= np.log(weights @ chances(rows.iloc[0], ["clean"] if seed % 2 else model))
        for (_, row), gap in zip(rows.iterrows(), rows["time"].diff().fillna(0)):
            weights = weights @ expm(generator * gap) * chances(row, model)
        total += np.log(weights.sum())
    censored = {name: {9: [1, 2]} for name in model}
    found = model.log_likelihood(
        visits, "panel", misclassification=errors, censored_states=censored
    )
    assert found == pytest.approx(total, abs=1e-8)


def likelihood_of(visits, recording, terminal):
    frame = recording.encode(
        visits, [n for n in ("X1", "X2", "dead") if n in visits], None, ["age"]
    )
    snapshots = Snapshots.from_frame(frame, recording, terminal)
    crude = crude_process(snapshots, transition_masks(snapshots.space, None))
    factors = gap_terms(frame, ["time"])
    first_states = FirstStates(snapshots, [], [[], [0], []])
    return Likelihood(snapshots, crude, first_states, factors)


def test_the_gradient_in_every_kind_of_coordinate():
    visits = clinic(0, 2, 25, age_effect=0.5, deaths=True)
    recording = Recording({"X1": [[0.9, 0.1], [0.2, 0.8]]}, {"dead": [1]}, None, True)
    likelihood = likelihood_of(visits, recording, {"dead": [1]})
    rng = np.random.default_rng(0)
    point = likelihood.origin + rng.normal(0, 0.2, len(likelihood.origin))
    assert all(term.size for term in likelihood.split(point))
    slopes = approx_fprime(point, lambda x: likelihood(x).value, 1e-6)
    np.testing.assert_allclose(likelihood(point).gradient, slopes, atol=1e-4)


def test_factors_multiply_the_rates_of_their_gaps():
    visits = clinic(1, 2, 10, age_effect=0.5)
    likelihood = likelihood_of(visits, Recording(), None)
    point = likelihood.origin + np.random.default_rng(0).normal(0, 0.3, len(likelihood.origin))
    log_rates, coef, _, start = likelihood.split(point)
    chain, states, total = likelihood.chain, (2 * visits["X1"] + visits["X2"]).astype(int), 0
    for row in visits.index:
        if visits["time"][row] == 0:
            total += np.log(likelihood.first_states.joint(start)[0][states[row]])
            continue
        # In small steps, each at the levels of its middle, which knows nothing of the edges.
        moves = np.eye(4)
        for offset in (np.arange(100) + 0.5) / 100:
            shapes = []
            for each in likelihood.terms:
                gap = each.gaps.take([row - 1])
                shapes += [
                    *each.basis[each.term.levels(gap._replace(starts=gap.starts + offset))[0]]
                ]
            generator = np.zeros((4, 4))
            boosts = coef[chain.transitions] @ shapes
            generator[chain.origins, chain.landings] = np.exp(log_rates + boosts)
            moves = moves @ expm((generator - np.diag(generator.sum(axis=1))) / 100)
        total += np.log(moves[states[row - 1], states[row]])
    assert likelihood(point).value == pytest.approx(total, abs=0.01)


def test_estimated_errors_and_intervals_against_a_general_optimiser():
    truth = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("x", 2, [[0, 0.3], [0.2, 0]])])
    visits = snapshots_of(truth.simulate(6, 1500, initial_state={"x": 0}, seed=0), 1.0, wrong=0.08)
    visits = visits.query("time > 0")
    seen = visits["x"].to_numpy(int).reshape(-1, 6)

    def loss(theta):
        up, down, *odds = np.exp(theta)
        false, missed, ill = (own / (1 + own) for own in odds)
        errors = np.array([[1 - false, false], [missed, 1 - missed]])
        weights = [1 - ill, ill] * errors.T[seen[:, 0]]
        for column in seen.T[1:]:
            weights = weights @ expm([[-up, up], [down, -down]]) * errors.T[column]
        return -np.log(weights.sum(axis=1)).sum()

    best = minimize(loss, [-1, -1, -2, -2, 0], method="L-BFGS-B", jac="3-point", tol=1e-14)
    hessian = approx_fprime(best.x, lambda x: approx_fprime(x, loss, 1e-4), 1e-4)
    spreads = np.sqrt(np.diag(np.linalg.inv(hessian)))[:2]

    options = {"observations": "panel", "estimate_misclassification": True}
    model = truth.copy().fit(visits, **options)
    errors = model.misclassification_["x"]
    np.testing.assert_allclose(
        errors.to_numpy()[[0, 1], [1, 0]], 1 / (1 + np.exp(-best.x[2:4])), atol=1e-4
    )
    assert (errors.index.name, errors.columns.name) == ("true", "recorded")
    found = model.log_likelihood(visits, "panel", misclassification=model.misclassification_)
    assert found == pytest.approx(-best.fun, abs=1e-4)
    table = truth.rate_intervals(visits, **options)
    np.testing.assert_allclose(table["rate"], np.exp(best.x[:2]), rtol=1e-3)
    np.testing.assert_allclose(table["upper"], np.exp(best.x[:2] + 1.96 * spreads), rtol=3e-3)

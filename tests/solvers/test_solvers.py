import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn import PenalizedMLEstimator
from pgmpy_ctbn.example_models import m1, machine
from pgmpy_ctbn.solvers import cone, fista, newton
from pgmpy_ctbn.solvers.block import Block
from pgmpy_ctbn.solvers.registry import SOLVERS
from tests import reference

# Some frames are rounded coarsely, to give ties.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The data looks like snapshots", "ignore:The times are rounded"
)

alphas = st.sampled_from([0.003, 0.02, 0.1])
orders = st.sampled_from([1, 2])


def fitted(learner, node, source, target, names):
    def own(table):
        return table[
            (table.node == node) & (table.from_state == source) & (table.to_state == target)
        ]

    found = {(row.parent, row.parent_state): row.coef for row in own(learner.coef_).itertuples()}
    assert set(found) <= set(names)
    return own(learner.intercept_)["intercept"].item(), np.array([found.get(n, 0) for n in names])


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=12)
@given(reference.frames(), alphas, orders)
def test_kkt_conditions_of_the_full_problem(solver, data, alpha, order):
    learner = PenalizedMLEstimator(alpha=alpha, solver=solver, interaction_order=order).fit(data)
    for jump in learner.intercept_.query("node == 'v0'").iloc[:, :3].itertuples(index=False):
        names, design, counts, exposure = reference.regression(data, *jump, order)
        intercept, coef = fitted(learner, *jump, names)
        residuals = exposure * np.exp(intercept + design @ coef) - counts
        gradient = residuals @ design
        assert abs(residuals.sum()) < 1e-9
        assert (abs(gradient[coef == 0]) <= alpha + 1e-8).all()
        np.testing.assert_allclose(
            gradient[coef != 0], -alpha * np.sign(coef[coef != 0]), atol=1e-8
        )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@settings(max_examples=12)
@given(reference.frames(total_time=100), alphas)
def test_solvers_agree_with_a_plain_cone_programme(data, alpha):
    names, *problem = reference.regression(data, "v0", 0, 1)
    intercept, coef = reference.plain_cone_fit(*problem, alpha)
    for solver in SOLVERS:
        ours = fitted(PenalizedMLEstimator(alpha=alpha, solver=solver).fit(data), "v0", 0, 1, names)
        np.testing.assert_allclose(np.append(*ours), np.append(intercept, coef), atol=1e-4)


@settings(max_examples=15)
@given(reference.frames(total_time=60, most_states=4), st.sampled_from([None, 0.01]), orders)
def test_solvers_agree_with_each_other(data, alpha, order):
    first, *others = (
        PenalizedMLEstimator(alpha=alpha, solver=solver, interaction_order=order).fit(data)
        for solver in SOLVERS
    )
    for other in others:
        assert other.score(data) == pytest.approx(first.score(data), abs=1e-5)
        assert list(other.causal_graph_.edges) == list(first.causal_graph_.edges)
        np.testing.assert_allclose(other.path_["loss"], first.path_["loss"], atol=1e-7)


def test_solvers_agree_under_the_papers_rule():
    data = m1(5, seed=0).simulate(10, seed=0)
    first, *others = (
        PenalizedMLEstimator(selection="bic-gic", solver=solver).fit(data).coef_
        for solver in SOLVERS
    )
    for other in others:
        pd.testing.assert_frame_equal(other, first, atol=1e-7)


@pytest.mark.parametrize("solver", ["cvxpy", "newton"])
def test_more_features_than_jumps_and_a_tiny_penalty(solver):
    data = m1(20, seed=0).simulate(2, seed=0)
    assert PenalizedMLEstimator(alpha=1e-6, solver=solver).fit(data).converged_


def test_each_solver_gets_there_by_itself():
    """One dummy has a closed form: its group's share of the jumps, moved by the penalty."""
    block = Block(*map(np.array, ([[0.0], [1.0]], [0.2, 0.8], [0.5, 0.5], [0.05], [0.0])))
    answers = [
        cone.solve_programme([block, block], {"solver": "CLARABEL"})[1],
        fista.minimise(block),
        newton.solve([block])[0].coef,
    ]
    np.testing.assert_allclose(answers, np.log(0.75 / 0.25), atol=2e-4)


@pytest.mark.parametrize("failure", [lambda answer: None, lambda answer: answer + 0.5])
def test_a_bad_cone_solve_is_retried_and_then_reported(monkeypatch, failure):
    data = machine().simulate(50, seed=0)
    expected = PenalizedMLEstimator(alpha=0.01, solver="newton").fit(data).coef_
    honest, failing = cone.solve_programme, [cone._FIRST_ATTEMPT]
    monkeypatch.setattr(
        cone,
        "solve_programme",
        lambda blocks, how: [failure(x) if how in failing else x for x in honest(blocks, how)],
    )
    learner = PenalizedMLEstimator(alpha=0.01).fit(data)
    assert learner.converged_
    pd.testing.assert_frame_equal(learner.coef_, expected)

    failing += cone._RETRIES
    with pytest.warns(ConvergenceWarning, match="every cone solve failed"):
        learner.fit(data)
    assert not learner.converged_
    pd.testing.assert_frame_equal(learner.coef_, expected)


@pytest.mark.parametrize(
    ("module", "limit", "value"), [(newton, "_MAX_STEPS", 1), (fista, "_MAX_ROUNDS", 0)]
)
def test_running_out_of_steps_is_reported(monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    learner = PenalizedMLEstimator(alpha=0.01, solver=module.__name__.rpartition(".")[2])
    with pytest.warns(ConvergenceWarning, match="While fitting 'alarm'"):
        learner.fit(machine().simulate(50, seed=0))

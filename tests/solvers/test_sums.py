"""The l1 problem of a summed rate, against a programme that is written out."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories
from pgmpy_ctbn.solvers.mixture import SumBlock, log_likelihood
from pgmpy_ctbn.solvers.registry import SUM_SOLVERS
from tests.reference import seeds


def random_block(rng):
    n_rows, n_windows = rng.integers(8, 40), rng.integers(1, 6)
    design = np.column_stack([np.ones(n_rows), rng.random((n_rows, n_windows)) < 0.4])
    design /= design.sum(axis=0).clip(1) * rng.uniform(0.3, 2, 1 + n_windows)
    return SumBlock(design, 1.0 + rng.poisson(5, n_rows), np.ones(1 + n_windows))


@pytest.mark.parametrize("solver", SUM_SOLVERS)
@settings(max_examples=8)
@given(seeds)
def test_each_solver_finds_the_optimum_of_every_block(solver, seed):
    rng = np.random.default_rng(seed)
    blocks = [random_block(rng) for _ in range(3)]
    for block, solution in zip(blocks, SUM_SOLVERS[solver](blocks), strict=True):
        weights = cp.Variable(len(block.start), nonneg=True)
        objective = block.counts @ cp.log(block.design @ weights) - cp.sum(weights)
        best = cp.Problem(cp.Maximize(objective)).solve(cp.CLARABEL)
        assert not solution.trouble and solution.coef.min() >= 0
        assert log_likelihood(block, solution.coef) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("solver", SUM_SOLVERS)
@pytest.mark.parametrize("alpha", [0.0, 0.01, 0.04])
def test_alpha_shrinks_an_echo_as_the_closed_form_says(solver, alpha):
    """Each of 100 calls has an echo a tick later, so its coefficient is 1 / (1 + λT / 100)."""
    calls = np.random.default_rng(0).permutation(500)[:100] * 10
    log = pd.DataFrame({"time": [*calls, *calls + 1], "kind": np.repeat(["call", "echo"], 100)})
    data = read_trajectories(log, layout="instants", variable="kind")
    learner = PenalizedMLEstimator(alpha=alpha, solver=solver, adjust=None).fit(data)
    found = learner.coef_path_.query("node == 'echo' and parent == 'call'")["coef"].item()
    assert found == pytest.approx(1 / (1 + alpha * np.ptp(log["time"]) / 100), rel=1e-5)

"""The exponential-cone programme, in cvxpy.

A call to cvxpy costs milliseconds however small the problem, so independent blocks are stacked
into one programme. Every answer is checked. A block that fails is solved again on its own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pgmpy_ctbn.solvers import newton
from pgmpy_ctbn.solvers.block import Block, Solution

_ROWS_PER_PROGRAMME = 1500  # past this, stacking costs more iterations than it saves in overhead
_LEAST_EXPOSURE = 1e-30  # of a total of 1, so that an empty row has a logarithm
_FIRST_ATTEMPT: dict[str, Any] = {"solver": "CLARABEL", "max_threads": 1}
_RETRIES: tuple[dict[str, Any], ...] = (
    {**_FIRST_ATTEMPT, "max_step_fraction": 0.9},
    {**_FIRST_ATTEMPT, "max_step_fraction": 0.7, "equilibrate_enable": False},
    {"solver": "SCS", "eps": 1e-8, "max_iters": 20_000},
)


def solve(blocks: list[Block]) -> list[Solution]:
    solutions: list[Solution] = []
    for stack in _stacks(blocks):
        solutions += map(_accept, stack, solve_programme(stack, _FIRST_ATTEMPT))
    return solutions


def solve_programme(blocks: list[Block], options: dict[str, Any]) -> list[np.ndarray | None]:
    """Each block's coefficients as the cone solver returns them, or None if it gave up."""
    import cvxpy as cp

    with_intercepts = [np.column_stack([np.ones(len(b.counts)), b.design]) for b in blocks]
    design = sparse.block_diag(list(map(sparse.coo_array, with_intercepts)), format="csr")
    counts = np.concatenate([block.counts for block in blocks])
    exposure = np.concatenate([block.exposure for block in blocks])
    penalties = np.concatenate([np.append(0.0, block.penalties) for block in blocks])
    penalised = np.flatnonzero(penalties)

    theta = cp.Variable(design.shape[1])
    # With the exposure in the exponent, each cone holds an expected count, however high its rate.
    expected = cp.exp(design @ theta + np.log(exposure.clip(_LEAST_EXPOSURE)))
    loss = cp.sum(expected) - (counts @ design) @ theta
    problem = cp.Problem(cp.Minimize(loss + penalties[penalised] @ cp.abs(theta[penalised])))
    try:
        # `problem.solve` would warn of inaccuracy, which `_accept` judges. No filter can hide that
        # safely, as threads share the filters.
        settings = {name: value for name, value in options.items() if name != "solver"}
        data, chain, inverse = problem.get_problem_data(options["solver"], solver_opts=settings)
        answer = chain.invert(chain.solve_via_data(problem, data, solver_opts=settings), inverse)
    except cp.SolverError:
        return [None] * len(blocks)
    value = (answer.primal_vars or {}).get(theta.id)
    if value is None or not np.isfinite(value).all():
        return [None] * len(blocks)
    ends = np.cumsum([part.shape[1] for part in with_intercepts])
    return [part[1:] for part in np.split(np.ravel(value), ends[:-1])]


def _accept(block: Block, first_answer: np.ndarray | None) -> Solution:
    for answer in _answers(block, first_answer):
        if answer is not None:
            solution, accurate = newton.polish(block, answer)
            if accurate:
                return solution
    coef, trouble = newton.solve([block])[0]
    return Solution(coef, trouble or "every cone solve failed, so Newton's method did the fit")


def _answers(block: Block, first_answer: np.ndarray | None) -> Iterator[np.ndarray | None]:
    yield first_answer
    for options in _RETRIES:
        yield solve_programme([block], options)[0]


def _stacks(blocks: list[Block]) -> Iterator[list[Block]]:
    stack: list[Block] = []
    n_rows = 0
    for block in blocks:
        if stack and n_rows + len(block.counts) > _ROWS_PER_PROGRAMME:
            yield stack
            stack, n_rows = [], 0
        stack.append(block)
        n_rows += len(block.counts)
    if stack:
        yield stack

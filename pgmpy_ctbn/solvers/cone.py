"""The exponential-cone programme, in cvxpy.

A call to cvxpy costs milliseconds however small the problem, so independent blocks are stacked
into one programme. Every answer is checked. A block that fails is solved again on its own.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import sparse

from pgmpy_ctbn.solvers import mixture, newton
from pgmpy_ctbn.solvers.block import Block, Solution
from pgmpy_ctbn.solvers.mixture import SumBlock

AnyBlock = TypeVar("AnyBlock", Block, SumBlock)
RawAnswer = np.ndarray | None  # a block's coefficients as the cone solver returns them, if it does

_ROWS_PER_PROGRAMME = 1500  # past this, stacking costs more iterations than it saves in overhead
_LEAST_EXPOSURE = 1e-30  # of a total of 1, so that an empty row has a logarithm
_FIRST_ATTEMPT: dict[str, Any] = {"solver": "CLARABEL", "max_threads": 1}
_RETRIES: tuple[dict[str, Any], ...] = (
    {**_FIRST_ATTEMPT, "max_step_fraction": 0.9},
    {**_FIRST_ATTEMPT, "max_step_fraction": 0.7, "equilibrate_enable": False},
    {"solver": "SCS", "eps": 1e-8, "max_iters": 20_000},
)


def solve(blocks: list[Block]) -> list[Solution]:
    return _Form(solve_programme, newton.polish, newton.solve).solve(blocks)


def solve_sums(blocks: list[SumBlock]) -> list[Solution]:
    return _Form(solve_programme_of_sums, mixture.polish, mixture.solve).solve(blocks)


def solve_programme(blocks: list[Block], options: dict[str, Any]) -> Sequence[RawAnswer]:
    """minimise Σ t exp(Zθ) − n·Zθ + Σ penalty·|θ|, where each block's Z has an intercept."""
    import cvxpy as cp

    with_intercepts = [np.column_stack([np.ones(len(b.counts)), b.design]) for b in blocks]
    design = _along_diagonal(with_intercepts)
    counts = np.concatenate([block.counts for block in blocks])
    exposure = np.concatenate([block.exposure for block in blocks])
    penalties = np.concatenate([np.append(0.0, block.penalties) for block in blocks])
    penalised = np.flatnonzero(penalties)

    theta = cp.Variable(design.shape[1])
    # With the exposure in the exponent, each cone holds an expected count, however high its rate.
    expected = cp.exp(design @ theta + np.log(exposure.clip(_LEAST_EXPOSURE)))
    loss = cp.sum(expected) - (counts @ design) @ theta
    problem = cp.Problem(cp.Minimize(loss + penalties[penalised] @ cp.abs(theta[penalised])))
    answers = _answers(problem, theta, with_intercepts, options)
    return [None if answer is None else answer[1:] for answer in answers]


def solve_programme_of_sums(blocks: list[SumBlock], options: dict[str, Any]) -> Sequence[RawAnswer]:
    """minimise Σ w − Σ n log(Zw) over w ≥ 0, where each block's n sums to 1."""
    import cvxpy as cp

    totals = [block.counts.sum() for block in blocks]
    # Scaling a row only adds a constant. Each is near 1 at the start, which suits the cones.
    designs = [
        block.design * total / (block.design @ mixture.warmed_up(block))[:, None]
        for block, total in zip(blocks, totals)
    ]
    design = _along_diagonal(designs)
    counts = np.concatenate([block.counts / total for block, total in zip(blocks, totals)])

    shares = cp.Variable(design.shape[1])
    loss = cp.sum(shares) - counts @ cp.log(design @ shares)
    answers = _answers(cp.Problem(cp.Minimize(loss), [shares >= 0]), shares, designs, options)
    return [None if answer is None else answer * total for answer, total in zip(answers, totals)]


@dataclass(frozen=True)
class _Form(Generic[AnyBlock]):
    """One form of block: its programme, and Newton's method to check and to stand in for that."""

    programme: Callable[[list[AnyBlock], dict[str, Any]], Sequence[RawAnswer]]
    polish: Callable[[AnyBlock, np.ndarray], tuple[Solution, bool]]
    last_resort: Callable[[list[AnyBlock]], list[Solution]]

    def solve(self, blocks: list[AnyBlock]) -> list[Solution]:
        solutions: list[Solution] = []
        for stack in _stacks(blocks):
            solutions += map(self._accept, stack, self.programme(stack, _FIRST_ATTEMPT))
        return solutions

    def _accept(self, block: AnyBlock, first_answer: RawAnswer) -> Solution:
        for answer in self._attempts(block, first_answer):
            if answer is not None:
                solution, accurate = self.polish(block, answer)
                if accurate:
                    return solution
        coef, trouble = self.last_resort([block])[0]
        return Solution(coef, trouble or "every cone solve failed, so Newton's method did the fit")

    def _attempts(self, block: AnyBlock, first_answer: RawAnswer) -> Iterator[RawAnswer]:
        yield first_answer
        for options in _RETRIES:
            yield self.programme([block], options)[0]


def _along_diagonal(designs: list[np.ndarray]) -> sparse.csr_array:
    return sparse.block_diag(list(map(sparse.coo_array, designs)), format="csr")


def _answers(
    problem: Any, variable: Any, designs: list[np.ndarray], options: dict[str, Any]
) -> Sequence[RawAnswer]:
    """The variable's best value, in a piece for each design."""
    import cvxpy as cp

    try:
        # `problem.solve` would warn of inaccuracy, which `_accept` judges. No filter can hide that
        # safely, as threads share the filters.
        settings = {name: value for name, value in options.items() if name != "solver"}
        data, chain, inverse = problem.get_problem_data(options["solver"], solver_opts=settings)
        answer = chain.invert(chain.solve_via_data(problem, data, solver_opts=settings), inverse)
    except cp.SolverError:
        return [None] * len(designs)
    value = (answer.primal_vars or {}).get(variable.id)
    if value is None or not np.isfinite(value).all():
        return [None] * len(designs)
    return np.split(
        np.ravel(value), np.cumsum([design.shape[1] for design in designs[:-1]], dtype=int)
    )


def _stacks(blocks: list[AnyBlock]) -> Iterator[list[AnyBlock]]:
    stack: list[AnyBlock] = []
    n_rows = 0
    for block in blocks:
        if stack and n_rows + len(block.counts) > _ROWS_PER_PROGRAMME:
            yield stack
            stack, n_rows = [], 0
        stack.append(block)
        n_rows += len(block.counts)
    if stack:
        yield stack

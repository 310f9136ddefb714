"""The l1 problem of summed rates, which `solver=` solves for many transitions at once.

A window that opens N times and explains w events has the coefficient w / N: the events that each
opening brings on. With the total time T and the paper's λ, that makes an event cost 1 + λT / N.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence

import numpy as np

from pgmpy_ctbn.estimators.instants.transition import SummedTransition
from pgmpy_ctbn.estimators.task import PathRecord
from pgmpy_ctbn.solvers.block import Solution
from pgmpy_ctbn.solvers.mixture import SumBlock, SumSolver
from pgmpy_ctbn.solvers.problem import Condition

Solving = Generator[SumBlock, Solution, None]  # work that yields each block that it needs solved

_EXACT_BASELINE_STEP = 1e-9  # so that only events with equal baselines are merged
_KKT_TOLERANCE = 1e-7  # relative to an event's cost; above the rounding of a gradient
_MOST_ADDED = 16  # to the working set at a time, which bounds the size of a block
_MOST_TURNS = 10  # of the l1 fit and the factors, each given the other
_SETTLED_LOG_RATIO = 0.01  # of the factors, from one turn to the next


def solve_together(works: Sequence[Solving], solve: SumSolver) -> None:
    """The works advance side by side, so that the solver gets many blocks at once."""
    waiting = {work: block for work in works if (block := next(work, None)) is not None}
    while waiting:
        for work, solution in zip(list(waiting), solve(list(waiting.values()))):
            try:
                waiting[work] = work.send(solution)
            except StopIteration:
                del waiting[work]


def l1_step(
    transition: SummedTransition, columns: list[int], costs: np.ndarray, baseline_step: float
) -> Solving:
    """Give the transition the weights of the l1 fit on these columns."""
    transition.arrange(columns, baseline_step)
    block, costs = transition.block(columns), np.append(1.0, costs)
    solution = yield block._replace(design=block.design / costs)
    transition.adopt(columns, solution.coef / costs)
    if solution.trouble:
        transition.troubles = transition.troubles | {solution.trouble}


def fit_at_alpha(
    transition: SummedTransition, usable: np.ndarray, is_free: np.ndarray, alpha: float
) -> Solving:
    """One exact l1 fit on all `usable` columns, given the factors. Some columns pay no penalty."""
    penalties = alpha * transition.work.log.total_time / _n_openings(transition)
    costs = np.where(is_free, 1.0, 1 + penalties)
    transition.refit([])
    for turn in range(_MOST_TURNS):
        yield from _solve_exactly(transition, np.flatnonzero(usable), costs)
        before = transition.factors
        if turn == _MOST_TURNS - 1 or not (
            before.factors or before.may_differ or before.grid.levels
        ):
            return
        moved = transition.update_factors()
        change = np.log(transition.factors.baseline_at_events / before.baseline_at_events)
        if max(moved, change.std()) < _SETTLED_LOG_RATIO:
            yield from _solve_exactly(transition, np.flatnonzero(usable), costs)
            return


def coefficients(transition: SummedTransition) -> dict[int, float]:
    """Of the chosen columns."""
    n_openings = _n_openings(transition)
    return {column: weight / n_openings[column] for column, weight in transition.weights.items()}


def path_record(transition: SummedTransition, alpha: float) -> PathRecord:
    """The windows of one variable and state are added up."""
    factors, windows = transition.factors, transition.work.columns.windows
    rates = transition.sums_at_events() * factors.multiplier[factors.event_cells]
    expected = transition.background + sum(transition.weights.values())
    loss = float(expected - np.log(rates).sum()) / transition.work.log.total_time
    totals: dict[Condition, float] = defaultdict(float)
    for column, value in coefficients(transition).items():
        totals[((windows[column].variable, windows[column].state),)] += value
    bic = len(rates) * loss + np.log(len(rates)) * len(transition.weights)
    _, source, target = transition.jump
    return PathRecord(source, target, alpha, loss, float(bic), True, dict(totals))


def _solve_exactly(transition: SummedTransition, usable: np.ndarray, costs: np.ndarray) -> Solving:
    """On a working set, which grows until the KKT conditions hold on all usable columns."""
    transition.mend_integrals(usable.tolist())
    values, working = transition.values(usable.tolist()), list(transition.weights)
    while True:
        if working:
            yield from l1_step(transition, working, costs[working], _EXACT_BASELINE_STEP)
        gradient = values @ (1 / transition.sums_at_events()) / transition.integrals[usable]
        excess = np.where(np.isin(usable, working), 0, gradient / costs[usable] - 1)
        worst = np.argsort(-excess, kind="stable")[:_MOST_ADDED]
        violators = usable[worst[excess[worst] > _KKT_TOLERANCE]].tolist()
        if not violators:
            return
        working += violators


def _n_openings(transition: SummedTransition) -> np.ndarray:
    return np.array([max(len(starts), 1) for starts, _ in transition.work.columns.spans])

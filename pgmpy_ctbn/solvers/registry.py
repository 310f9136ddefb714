"""The values of the estimator's `solver` parameter."""

from pgmpy_ctbn.solvers import cone, fista, mixture, newton
from pgmpy_ctbn.solvers.block import Solver
from pgmpy_ctbn.solvers.mixture import SumSolver

SOLVERS: dict[str, Solver] = {"cvxpy": cone.solve, "newton": newton.solve, "fista": fista.solve}
# The same methods, for the l1 problem of a summed rate.
SUM_SOLVERS: dict[str, SumSolver] = {
    "cvxpy": cone.solve_sums,
    "newton": mixture.solve,
    "fista": fista.solve_sums,
}

"""The values of the estimator's `solver` parameter."""

from pgmpy_ctbn.solvers import cone, fista, newton
from pgmpy_ctbn.solvers.block import Solver

SOLVERS: dict[str, Solver] = {"cvxpy": cone.solve, "newton": newton.solve, "fista": fista.solve}

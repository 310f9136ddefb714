"""The structure learners.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.estimators.ctpc import CTPC
from pgmpy_ctbn.estimators.estimator import PenalizedMLEstimator

__all__ = ["CTPC", "PenalizedMLEstimator"]

"""Conditional intensity matrices.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.factors.log_linear import LogLinearCIM
from pgmpy_ctbn.factors.tabular import TabularCIM

__all__ = ["LogLinearCIM", "TabularCIM"]

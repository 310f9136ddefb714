"""The model class, a thin front over the lower layers.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork

__all__ = ["ContinuousTimeBayesianNetwork"]

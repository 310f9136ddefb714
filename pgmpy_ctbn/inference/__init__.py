"""Queries about a model.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.inference.exact import ExactInference
from pgmpy_ctbn.inference.sampling import SamplingInference

__all__ = ["ExactInference", "SamplingInference"]

"""Forecasts for given subjects.

The names in ``__all__`` are public. The modules are internal.
"""

from pgmpy_ctbn.forecasting.explanation import Explanation
from pgmpy_ctbn.forecasting.forecaster import Forecaster

__all__ = ["Explanation", "Forecaster"]

"""Continuous-time Bayesian networks for pgmpy.

The names in ``__all__`` are the public interface. As in pgmpy, ``models``, ``estimators``,
``factors``, ``forecasting``, ``inference`` and ``readwrite`` export theirs too.
"""

from importlib.metadata import version

from pgmpy_ctbn import (
    _released,  # noqa: F401 (it lets the pickles of earlier releases open)
    causal_discovery,
    example_models,
    metrics,
    plotting,
    preprocessing,
    theory,
)
from pgmpy_ctbn.data.description import describe
from pgmpy_ctbn.estimators.ctpc import CTPC
from pgmpy_ctbn.estimators.estimator import PenalizedMLEstimator
from pgmpy_ctbn.factors.log_linear import LogLinearCIM
from pgmpy_ctbn.factors.tabular import TabularCIM
from pgmpy_ctbn.forecasting.explanation import Explanation
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.inference.exact import ExactInference
from pgmpy_ctbn.inference.sampling import SamplingInference
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.readwrite.graphs import write_graph
from pgmpy_ctbn.readwrite.joining import join_trajectories
from pgmpy_ctbn.readwrite.omop.reading import read_omop
from pgmpy_ctbn.readwrite.trajectories import read_trajectories, write_trajectories

__all__ = [
    "CTPC",
    "ContinuousTimeBayesianNetwork",
    "ExactInference",
    "Explanation",
    "Forecaster",
    "LogLinearCIM",
    "PenalizedMLEstimator",
    "SamplingInference",
    "TabularCIM",
    "causal_discovery",
    "describe",
    "example_models",
    "join_trajectories",
    "metrics",
    "plotting",
    "preprocessing",
    "read_omop",
    "read_trajectories",
    "theory",
    "write_graph",
    "write_trajectories",
]
__version__ = version("pgmpy-ctbn")

"""Which engine follows which rates."""

from collections.abc import Sequence
from typing import Any

from pgmpy_ctbn.forecasting.engine import Engine
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.product.engine import ExactEngine, VisitEngine
from pgmpy_ctbn.forecasting.product.records import RecordEngine
from pgmpy_ctbn.forecasting.summed.engine import SumEngine
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.rate import Rate
from pgmpy_ctbn.rates.summed import SumRate


def engine_type(
    model: ContinuousTimeBayesianNetwork, rates: Sequence[Rate[Any]], coverage: Coverage
) -> type[Engine]:
    if coverage.is_record:
        return RecordEngine
    if coverage.instants or any(isinstance(rate, SumRate) for rate in rates):
        return SumEngine
    return VisitEngine if model._fit.options.observations == "panel" else ExactEngine

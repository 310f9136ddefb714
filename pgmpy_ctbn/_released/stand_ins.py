"""Classes that take the fields of released ones. A rate turns into today's as it is unpickled."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.task import Effect, NodeFit, clearest
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.priors import no_shapes
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.summed import SumRate, Window
from pgmpy_ctbn.rates.terms.cycle import Cycle
from pgmpy_ctbn.rates.terms.drift import TIME_AXIS, Drift
from pgmpy_ctbn.rates.terms.term import Curve, Term


class Fields:
    """It holds whatever attributes it is given."""


@dataclass(frozen=True)
class OldReport(Report):
    """A fit that kept no counts showed each edge's clearest effect, as if it were given."""

    def main_effects(self, fit: NodeFit) -> dict[int, Effect]:
        parents = {effect.parent for effect in fit.effects}
        return {u: clearest([x for x in fit.effects if x.parent == u]) for u in parents}

    @property
    def allows_for_selection(self) -> bool:
        return False


class OldFinished(NamedTuple):
    forecaster: Any
    counts: None = None
    check: Any = None


class OldSummedFit(NamedTuple):
    rate: SumRate
    explained: np.ndarray
    n_events: int
    time_at_risk: float
    converged: bool


class OldFittedRate:
    def __new__(
        cls,
        node: int,
        source: int,
        target: int,
        by_parents: Any,
        by_part: Any,
        subject_shape: float,
        is_joint: bool,
        by_cause: Any,
    ) -> Any:
        return ProductRate(
            node=node,
            source=source,
            target=target,
            by_term=by_part,
            subject_shape=subject_shape,
            by_parents=by_parents,
            is_joint=is_joint,
            by_cause=by_cause,
        )


class OldSummedRate:
    def __new__(
        cls,
        node: int,
        source: int,
        target: int,
        windows: tuple[Window, ...],
        coefficients: Curve,
        subject_shape: float,
        clocks: tuple[tuple[Bands, np.ndarray], ...],
    ) -> Any:
        by_term: dict[Term, Curve] = {}
        for bands, ratios in clocks:
            prior = no_shapes(len(ratios))
            term = (
                Cycle("cycle", prior, bands, 0.0)
                if bands.is_cyclic
                else Drift(TIME_AXIS, prior, bands)
            )
            by_term[term] = Curve(np.log(ratios), np.zeros((len(ratios), len(coefficients.values))))
        return SumRate(
            node=node,
            source=source,
            target=target,
            by_term=by_term,
            subject_shape=subject_shape,
            windows=windows,
            coefficients=coefficients,
        )

"""The prior on an effect: a narrow background, or else a wide slab. The data sets the first.

    log ratio ~ a mixture of N(0, width²), and of the slab's N(0, 0.5²) and N(0, 1.5²)

An effect's *reading* is its likelihood exp(pull × x − precision × x² / 2), with the transition's
other coefficients integrated out. Many readings together show the prior (empirical Bayes).

References
----------
George and McCulloch (1993), Variable selection via Gibbs sampling. Stephens (2017), False discovery
rates: a new deal.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.selection.rates import WEAK_SD

SLAB_VARIANCE = WEAK_SD**2  # as in the refit of any other parent
_MODERATE_VARIANCE = 0.5**2  # most edges of real data have ratios of 1.5 to 3

# Past the last, ratios of 1.5 would be background, and those a reader wants as edges.
_WIDTHS = np.array([0.01, 0.03, 0.05, 0.07, 0.09, 0.11, 0.13, 0.15, 0.18, 0.21, 0.25, 0.3])
_EDGE_SIZES = np.array([0.4, 0.55, 0.75, 1.1])  # of log ratios that a sparse graph may have
_SPREAD_OF_A_SIZE = 0.15  # relative, so that the sizes join up
_EM_STEPS = 50  # the shares of a few components settle in less


class Readings(NamedTuple):
    pulls: np.ndarray
    precisions: np.ndarray

    def log_evidence(self, variance: float | np.ndarray, mean: float = 0.0) -> np.ndarray:
        """Under a normal prior, against an effect of 0."""
        pulls, shrinkage = self.pulls - self.precisions * mean, 1 + self.precisions * variance
        at_mean = mean * (self.pulls - self.precisions * mean / 2)
        return np.asarray(at_mean + (pulls**2 * variance / shrinkage - np.log(shrinkage)) / 2)


class EffectPrior(NamedTuple):
    """The defaults are what registries tend to have, as a start."""

    width: float = 0.13
    moderate_share: float = 0.05
    wide_share: float = 0.01

    @classmethod
    def learned_from(cls, readings: Readings) -> "EffectPrior":
        slabs = [readings.log_evidence(x) for x in (_MODERATE_VARIANCE, SLAB_VARIANCE)]
        fits = [_best_mixture([readings.log_evidence(width**2), *slabs]) for width in _WIDTHS]
        best = int(np.argmax([evidence for evidence, _ in fits]))
        return cls(float(_WIDTHS[best]), *fits[best][1][1:].tolist())

    @property
    def share(self) -> float:
        """Of the effects that are in the slab."""
        return self.moderate_share + self.wide_share

    def slab_variances(self, readings: Readings) -> np.ndarray:
        """Of the part of the slab that suits each reading better."""
        moderate, wide = self._in_slab(readings)
        return np.where(wide > moderate, SLAB_VARIANCE, _MODERATE_VARIANCE)

    def log_odds(self, readings: Readings) -> np.ndarray:
        """Of the slab against the background."""
        in_background = readings.log_evidence(self.width**2) + np.log1p(-self.share)
        return np.asarray(np.logaddexp(*self._in_slab(readings)) - in_background)

    def _in_slab(self, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        return (
            readings.log_evidence(_MODERATE_VARIANCE) + np.log(self.moderate_share),
            readings.log_evidence(SLAB_VARIANCE) + np.log(self.wide_share),
        )


def evidence_of_a_background(readings: Readings) -> float:
    """The log-likelihood that weak effects add to a sparse graph, whatever its edges' sizes."""
    sparse = [readings.log_evidence(0.0), readings.log_evidence(SLAB_VARIANCE)]
    for size in (*_EDGE_SIZES, *-_EDGE_SIZES):
        sparse.append(readings.log_evidence((size * _SPREAD_OF_A_SIZE) ** 2, size))
    weak = [readings.log_evidence(width**2) for width in _WIDTHS[[2, 5, 8]]]
    return _best_mixture(sparse + weak)[0] - _best_mixture(sparse)[0]


def _best_mixture(components: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """The log evidence and the shares. Each component gets half a reading, so no share is 0."""
    logs = np.array(components)
    peaks, shares = logs.max(axis=0), np.full(len(logs), 1 / len(logs))
    likelihoods = np.exp(logs - peaks)
    for _ in range(_EM_STEPS):
        counts = shares * (likelihoods @ (1 / (shares @ likelihoods))) + 0.5
        shares = counts / counts.sum()
    return float((np.log(shares @ likelihoods) + peaks).sum()), shares

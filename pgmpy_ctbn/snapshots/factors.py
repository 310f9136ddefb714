"""Covariates and drift, as factors on the rates that hold from one visit to the next."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame

_N_BANDS = 12
_N_WAVES = {"covariate": 5, "time": 9}
_WAVE_SD = 0.5  # of the slowest


class Factor(NamedTuple):
    """Its log ratios are basis @ coef, with a standard normal prior on coef."""

    kind: str
    name: Any
    levels: np.ndarray  # in the gap after each row
    basis: np.ndarray  # (levels, shapes)
    described: dict[str, Any]  # columns that tell a user what the levels are


def covariate_factors(frame: CodedFrame) -> list[Factor]:
    """A covariate keeps its value until the next row."""
    factors, gaps = [], frame.durations
    for name, (values, groups) in frame.covariates.items():
        if len(np.unique(values[gaps > 0])) < 2:
            continue
        if groups is None:
            factors.append(_banded("covariate", name, values, gaps))
        else:  # a few groups are hardly shrunk
            spread = max(2 / len(groups), 0.7)
            described = {"level": np.fromiter(groups, dtype=object)}
            factors.append(
                Factor("covariate", name, values, spread * np.eye(len(groups)), described)
            )
    return factors


def drift_factors(frame: CodedFrame, names: Iterable[str]) -> list[Factor]:
    """A gap has the rates of its middle, on the time axis or on that since entry."""
    gaps, entries = frame.durations, frame.times[frame.bounds[frame.owners]]
    middles = {"time": frame.times + gaps / 2, "time since entry": frame.times + gaps / 2 - entries}
    factors = [_banded("time", name, middles[name], gaps) for name in sorted(set(names))]
    return [factor for factor in factors if len(factor.basis) > 1]


def _banded(kind: str, name: Any, values: np.ndarray, gaps: np.ndarray) -> Factor:
    """A straight line plus a random walk, over bands of which half are equally full."""
    low, span = values[gaps > 0].min(), np.ptp(values[gaps > 0]) or 1.0
    positions = ((values - low) / span).round(9)  # so that the unit has no effect
    used, shares = positions[gaps > 0], np.arange(1, _N_BANDS) / _N_BANDS
    edges = np.unique(used)
    if len(edges) > 2 * _N_BANDS:
        edges = np.unique([*np.quantile(used, shares, method="lower"), *shares, 1.0])
        edges = edges[np.unique(edges.searchsorted(used))]
    levels = np.minimum(edges.searchsorted(positions), len(edges) - 1)
    exposure = np.bincount(levels, gaps)
    means = np.bincount(levels, gaps * positions) / exposure
    orders = np.arange(min(len(edges) - 1, _N_WAVES[kind]) or 1)
    basis = np.cos(np.pi * np.outer(np.arange(len(edges)) + 0.5, orders + 1) / len(edges))
    basis *= _WAVE_SD / np.maximum(orders, 1)
    basis[:, 0] = means / (np.sqrt(np.cov(means, aweights=exposure, bias=True)) or 1)
    basis -= exposure @ basis / exposure.sum()
    lowest = np.unique(used)[np.append(0, np.unique(used).searchsorted(edges[:-1], side="right"))]
    described = {"start": low + span * lowest, "stop": low + span * edges}
    return Factor(kind, name, levels, basis, described)

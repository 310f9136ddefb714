"""Rates that depend on a column which is not a node."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_ctbn.rates.bands import Bands, band_count
from pgmpy_ctbn.rates.part import Part
from pgmpy_ctbn.rates.priors import LevelPrior, smooth_prior
from pgmpy_ctbn.rates.timeline import Spells

_MOST_BANDS = 16  # of each of the two sorts; more gain little, and multiply the cells of a fit


@dataclass(frozen=True, eq=False)
class Measurement(Part):
    kind = "covariate"
    bands: Bands
    lowest: np.ndarray  # the least value in each band

    def levels(self, spells: Spells) -> np.ndarray:
        return self.bands.band_at(spells.covariate(self.name))

    def describe(self) -> dict[str, Any]:
        return {"start": self.lowest, "stop": self.bands.edges[1:]}


@dataclass(frozen=True, eq=False)
class Groups(Part):
    kind = "covariate"
    groups: tuple[Any, ...]

    def levels(self, spells: Spells) -> np.ndarray:
        return spells.covariate(self.name)

    def describe(self) -> dict[str, Any]:
        return {"level": np.fromiter(self.groups, dtype=object)}


def covariate_parts(spells: Spells) -> list[Part]:
    parts: list[Part] = []
    for name, (_, groups) in spells.timeline.covariates.items():
        values = spells.covariate(name)
        if np.ptp(values) == 0:
            continue
        if groups is None:
            parts.append(_measurement(name, values, spells))
        else:  # a few groups are hardly shrunk, and many as far as the data says
            ones = np.ones(len(groups))
            prior = LevelPrior(np.diag(ones), (2 * ones / len(groups)) ** 2, ones)
            parts.append(Groups(name, prior, groups))
    return parts


def _measurement(name: Any, values: np.ndarray, spells: Spells) -> Measurement:
    """Half the edges divide the jumps evenly, and half the values."""
    count = band_count(spells.ends_in_jump.sum(), _MOST_BANDS)
    inner = distinct = np.unique(values)
    if len(distinct) > _MOST_BANDS:
        shares, samples = np.arange(1, count) / count, (values[spells.ends_in_jump], values)
        inner = np.unique([np.quantile(sample, shares, method="lower") for sample in samples])
    inner = inner[inner < distinct[-1]] if inner[0] < distinct[-1] else distinct[-2:-1]
    bands = Bands(np.concatenate([distinct[:1], inner, distinct[-1:]]))
    levels = bands.band_at(values)
    means = np.bincount(levels, values * spells.lengths) / np.bincount(levels, spells.lengths)
    lowest = distinct[np.append(0, distinct.searchsorted(inner, side="right"))]
    return Measurement(name, smooth_prior(means), bands, lowest)

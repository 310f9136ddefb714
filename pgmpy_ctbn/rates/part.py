"""What every kind of part has, and a part with its fitted ratios."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.timeline import Spells

PartKey = tuple[str, Any]  # a kind and a name: the same for this part on every transition

FEWEST_JUMPS = 10  # for the data to show the shape of a part
_WILDEST_DRAW = 5.0  # a ratio of 150; more widens no risk's interval, and takes long to follow


class Curve(NamedTuple):
    """Log ratios for some levels, distributed as values + spread @ z for a standard normal z."""

    values: np.ndarray  # (levels,)
    spread: np.ndarray  # (levels, normals)

    def draws(self, normals: np.ndarray) -> np.ndarray:
        """As (levels, draws). It takes as many rows of `normals` as it needs."""
        deviations = self.spread @ normals[: self.spread.shape[1]]
        return np.asarray(self.values[:, None] + deviations.clip(-_WILDEST_DRAW, _WILDEST_DRAW))


@dataclass(frozen=True, eq=False)
class Part(ABC):
    kind: ClassVar[str]  # the word for it in `adjust`
    follows_jumps: ClassVar[bool] = False  # whether a jump sets its clock back
    name: Any
    prior: LevelPrior

    @property
    def key(self) -> PartKey:
        return self.kind, self.name

    @property
    def n_levels(self) -> int:
        return len(self.prior.basis)

    @abstractmethod
    def levels(self, spells: Spells) -> np.ndarray:
        """The level in which each spell starts."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Columns that tell a user what the levels are."""

    def read(self, spells: Spells, table: np.ndarray) -> np.ndarray:
        """The row of a table over the levels that holds as each spell starts."""
        return np.asarray(table[self.levels(spells)])

    def time_to_change(self, spells: Spells) -> np.ndarray:
        """How long that level would last, if nothing jumped."""
        return np.full(len(spells.rows), np.inf)

    def for_forecasts(self, curve: Curve) -> tuple["Part", Curve]:
        """The part and its curve in a form that suits other data than the fit's."""
        return self, curve

    def totals(self, spells: Spells, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The jumps in each level, and how many each row of `rates` (models, spells) expects."""
        levels = self.levels(spells)
        expected = [np.bincount(levels, row * spells.lengths, self.n_levels) for row in rates]
        return np.bincount(levels[spells.ends_in_jump], minlength=self.n_levels), np.array(expected)


@dataclass(frozen=True, eq=False)
class ClockPart(Part):
    """A part whose levels are bands on a clock, so that they change within a spell."""

    bands: Bands

    @abstractmethod
    def origins(self, spells: Spells) -> np.ndarray | float:
        """For each spell, the time at which the clock showed 0."""

    def positions(self, spells: Spells) -> np.ndarray:
        """The clock at each start, a little low: a jump on an edge stays below it in any unit."""
        return spells.starts - self.origins(spells) - spells.timeline.rounding

    def levels(self, spells: Spells) -> np.ndarray:
        return self.bands.band_at(self.positions(spells) + 2 * spells.timeline.rounding)

    def time_to_change(self, spells: Spells) -> np.ndarray:
        rounding = spells.timeline.rounding
        return self.bands.distance_to_next(self.positions(spells) + 2 * rounding) + rounding

    def totals(self, spells: Spells, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = self.positions(spells)
        bands = self.bands.band_at((starts + spells.lengths)[spells.ends_in_jump])
        observed = np.bincount(bands, minlength=self.n_levels)
        return observed, self.bands.totals(starts, spells.lengths, rates)

    def describe(self) -> dict[str, Any]:
        return {"start": self.bands.edges[:-1], "stop": self.bands.edges[1:]}


class FittedPart(NamedTuple):
    """A part with a ratio for each level. It holds no data, and can be asked about any."""

    part: Part
    ratios: np.ndarray

    def ratio_at(self, spells: Spells) -> np.ndarray:
        """The ratio as each spell starts. It holds for the part's `time_to_change`."""
        return self.part.read(spells, self.ratios)

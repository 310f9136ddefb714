"""What every kind of term has, and a term with its fitted ratios."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.timeline import Spells

TermKey = tuple[str, Any]  # a kind and a name: the same for this term on every transition

FEWEST_JUMPS = 10  # for the data to show the shape of a term
_WILDEST_DRAW = 5.0  # a ratio of 150; more widens no risk's interval, and takes long to follow


TERM_TYPES: list[type["Term"]] = []  # every subclass that names a `kind` joins it


class Grain(NamedTuple):
    """How finely a learner wants the levels."""

    periods: tuple[float, ...] = ()  # of cycles
    is_coarse: bool = False  # for learners that pay for every band that a subject passes
    is_even: bool = False  # for the events of many kinds, of which no one may set the edges


class Curve(NamedTuple):
    """Log ratios for some levels, distributed as values + spread @ z for a standard normal z."""

    values: np.ndarray  # (levels,)
    spread: np.ndarray  # (levels, normals)

    def contrast(self, weights: np.ndarray) -> tuple[float, float]:
        """A weighted sum of the log ratios, and its standard error."""
        return float(weights @ self.values), float(np.linalg.norm(weights @ self.spread))

    def draws(self, normals: np.ndarray) -> np.ndarray:
        """As (levels, draws). It takes as many rows of `normals` as it needs."""
        deviations = self.spread @ normals[: self.spread.shape[1]]
        return np.asarray(self.values[:, None] + deviations.clip(-_WILDEST_DRAW, _WILDEST_DRAW))


@dataclass(frozen=True, eq=False)
class Term(ABC):
    kind: ClassVar[str]  # the word for it in `adjust`
    saved_as: ClassVar[str] = ""  # its word in a saved forecaster, if that is not `kind`
    # What rates do that need it, with a place for its name. Unadjusted fits are checked for these.
    symptom: ClassVar[str] = ""
    is_external: ClassVar[bool] = True  # whether it reads only time and covariates, and no jumps
    follows_jumps: ClassVar[bool] = False  # whether a jump sets its clock back
    name: Any
    prior: LevelPrior

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            TERM_TYPES.append(cls)

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> Sequence["Term"]:
        """The terms of this kind that a transition may carry, with levels that suit its spells."""
        return []

    @property
    def key(self) -> TermKey:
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

    def for_forecasts(self, curve: Curve) -> tuple["Term", Curve]:
        """The term and its curve in a form that suits other data than the fit's."""
        return self, curve

    def totals(self, spells: Spells, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The jumps in each level, and how many each row of `rates` (models, spells) expects."""
        levels = self.levels(spells)
        expected = [np.bincount(levels, row * spells.lengths, self.n_levels) for row in rates]
        return np.bincount(levels[spells.ends_in_jump], minlength=self.n_levels), np.array(expected)


@dataclass(frozen=True, eq=False)
class ClockTerm(Term):
    """A term whose levels are bands on a clock, so that they change within a spell."""

    is_cyclic: ClassVar[bool] = False
    bands: Bands

    @property
    def cuts(self) -> tuple[TermKey, bytes]:
        """The same for terms that cut all spells at the same times."""
        return self.key, self.bands.edges.tobytes()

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

    def for_forecasts(self, curve: Curve) -> tuple[Term, Curve]:
        if self.is_cyclic:
            return self, curve
        return replace(self, bands=self.bands.rounded_up()), curve


class FittedTerm(NamedTuple):
    """A term with a ratio for each level. It holds no data, and can be asked about any."""

    term: Term
    ratios: np.ndarray

    def ratio_at(self, spells: Spells) -> np.ndarray:
        """The ratio as each spell starts. It holds for the term's `time_to_change`."""
        return self.term.read(spells, self.ratios)

"""Rates that depend on how long the node has been in its state.

A trajectory's first stay may have begun before its observation did, so first stays have a curve
of their own. It lies further along the same axis, beyond the longest of the other stays.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from pgmpy_ctbn.rates.bands import Bands, band_count
from pgmpy_ctbn.rates.priors import LevelPrior, smooth_prior
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS, ClockTerm, Curve, Grain, Term
from pgmpy_ctbn.rates.timeline import Spells, Timeline

STAY = ("stay", "stay")  # the term's key

_MOST_BANDS = 14  # every stay is cut at each, and a hazard's curve is smooth
_ROOM_FOR_LONGER_STAYS = 1e3  # times the longest; more would cost first stays their precision


@dataclass(frozen=True, eq=False)
class Stay(ClockTerm):
    kind = "stay"
    symptom = "depend on how long a state has lasted"
    is_external = False
    follows_jumps = True
    first_offset: float  # where the curve of first stays begins

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        return _stay_terms(spells)

    def origins(self, spells: Spells) -> np.ndarray:
        is_first = spells.timeline.is_first[spells.stay_rows]
        return spells.timeline.times[spells.stay_rows] - is_first * self.first_offset

    def describe(self) -> dict[str, Any]:
        edges = self.bands.edges
        is_first = edges[1:] > self.first_offset
        return {
            "level": np.where(is_first, "first stay", "later stays"),
            "start": np.maximum(edges[:-1] - is_first * self.first_offset, 0),
            "stop": edges[1:] - is_first * self.first_offset,
        }

    def for_forecasts(self, curve: Curve) -> tuple[Term, Curve]:
        """Other data has longer stays, which must not run on into the curve of the first ones."""
        edges, is_first = self.bands.edges, self.bands.edges > self.first_offset
        offset = 10 ** np.ceil(np.log10(_ROOM_FOR_LONGER_STAYS * self.first_offset))
        later = np.append(Bands(edges[~is_first]).rounded_up().edges[:-1], offset / 2)
        first = np.append(0, edges[is_first] - self.first_offset)
        first = Bands(first).rounded_up().edges if is_first.any() else first
        bands = Bands(np.append(later, offset + first[1:]))
        return replace(self, bands=bands, first_offset=float(offset)), curve


def _stay_terms(spells: Spells) -> list[Term]:
    timeline, jumps = spells.timeline, spells.ends_in_jump
    is_first = timeline.is_first[spells.stay_rows]
    if (jumps & ~is_first).sum() < FEWEST_JUMPS:
        return []  # only time since entry can be told
    stays = spells.starts + spells.lengths - timeline.times[spells.stay_rows]
    later, first = (_bands(stays[kept], jumps[kept], timeline) for kept in (~is_first, is_first))
    if len(later.edges) <= 2:
        return []
    # The gap keeps rounding from moving a first stay's start into the other curve.
    offset = later.edges[-1] + 4 * timeline.rounding
    edges = np.append(later.edges, offset + first.edges[1:])
    edges[len(later.edges) - 1] += 2 * timeline.rounding
    return [Stay("stay", _prior(later, first), Bands(edges), float(offset))]


def _bands(stays: np.ndarray, jumps: np.ndarray, timeline: Timeline) -> Bands:
    if jumps.sum() < FEWEST_JUMPS:
        return Bands(np.array([0.0, stays.max()] if len(stays) else [0.0]))
    count = band_count(jumps.sum(), _MOST_BANDS)
    return Bands.around(stays[jumps], (0, stays.max()), count, timeline)


def _prior(later: Bands, first: Bands) -> LevelPrior:
    """A Weibull hazard is a straight line in the logarithm of the stay."""
    priors, n_first = [smooth_prior(np.log(later.centres))], len(first.edges) - 1
    if n_first:  # first stays have their own level too
        priors.append(LevelPrior(np.ones((n_first, 1)), np.ones(1), np.zeros(1)))
    if n_first > 1:
        priors.append(smooth_prior(np.log(first.centres)))
    bases, *variances = zip(*priors)
    basis = block_diag(bases[0], np.hstack(bases[1:])) if n_first else bases[0]
    fixed, spectrum = map(np.concatenate, variances)
    order = np.argsort(-fixed - spectrum / 2, kind="stable")
    return LevelPrior(basis[:, order], fixed[order], spectrum[order])

"""Rates that depend on a column which is not a node."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS, has_many_subjects, shared_range, subjects_in
from pgmpy_ctbn.rates.bands import Bands, band_count
from pgmpy_ctbn.rates.levels import log_mean_over_levels
from pgmpy_ctbn.rates.priors import LevelPrior, no_shapes, smooth_prior
from pgmpy_ctbn.rates.terms.term import Curve, Term
from pgmpy_ctbn.rates.timeline import Spells

COVARIATE = "covariate"

_MOST_BANDS = 16  # of each of the two sorts; more gain little, and multiply the cells of a fit
# A fit's cost is cubic in all bands together, so over eight measurements get fewer each.
_BANDS_OF_ALL, _FEWEST_BANDS = 128, 6
_MANY_GROUPS = 5  # fewer are hardly shrunk anyway
_ODD_SHARE, _ODD_VARIANCE = 0.05, 1.5**2  # generous, as a group wrongly called odd loses little
_USUAL_SHAPES = 4.0 ** np.arange(6)  # of gamma levels: from a tenfold spread to 3%


@dataclass(frozen=True, eq=False)
class Measurement(Term):
    kind = COVARIATE
    bands: Bands
    lowest: np.ndarray  # the least value in each band
    means: np.ndarray
    ends: tuple[float, float]  # around all values

    def levels(self, spells: Spells) -> np.ndarray:
        return self.bands.band_at(spells.covariate(self.name))

    def describe(self) -> dict[str, Any]:
        return {"start": self.lowest, "stop": self.bands.edges[1:]}

    def for_forecasts(self, curve: Curve) -> tuple[Term, Curve]:
        """Steps would give all ages of a band one risk. So join the means, on to the ends."""
        means, margin = self.means, 1e-9 * np.ptp(self.means)
        low, high = self.ends
        knots = np.array([min(low, means[0] - margin), *means, max(high, means[-1] + margin)])
        lines = make_interp_spline(means, np.eye(len(means)), k=1)(knots)
        term = Interpolated(self.name, no_shapes(len(knots)), knots)
        return term, Curve(lines @ curve.values, lines @ curve.spread)


@dataclass(frozen=True, eq=False)
class Interpolated(Term):
    """A measurement whose log ratio is linear between some knots, and constant beyond them."""

    kind = COVARIATE
    saved_as = "measurement"
    knots: np.ndarray

    def levels(self, spells: Spells) -> np.ndarray:
        """The knot below."""
        return np.asarray(self.knots[1:-1].searchsorted(spells.covariate(self.name)))

    def read(self, spells: Spells, table: np.ndarray) -> np.ndarray:
        below, values = self.levels(spells), spells.covariate(self.name)
        onward = ((values - self.knots[below]) / np.diff(self.knots)[below]).clip(0, 1)
        return np.asarray((table[below].T * (1 - onward) + table[below + 1].T * onward).T)

    def describe(self) -> dict[str, Any]:
        return {"start": self.knots, "stop": self.knots}


@dataclass(frozen=True, eq=False)
class Groups(Term):
    kind = COVARIATE
    saved_as = "groups"
    groups: tuple[Any, ...]

    def levels(self, spells: Spells) -> np.ndarray:
        return spells.covariate(self.name)

    def describe(self) -> dict[str, Any]:
        return {"level": np.fromiter(self.groups, dtype=object)}


def covariate_terms(spells: Spells) -> list[Term]:
    terms: list[Term] = []
    n_measurements = sum(x.groups is None for x in spells.timeline.covariates.values())
    most_bands = int(np.clip(_BANDS_OF_ALL // max(n_measurements, 1), _FEWEST_BANDS, _MOST_BANDS))
    for name, (_, groups, _) in spells.timeline.covariates.items():
        values = spells.covariate(name)
        if np.ptp(values) == 0:
            continue
        if groups is None:
            terms.append(_measurement(name, values, spells, most_bands))
        else:  # a few groups are hardly shrunk, and many as far as the data says
            is_odd = _odd_groups(values, len(groups), spells)
            fixed = np.where(is_odd, _ODD_VARIANCE, (2 / len(groups)) ** 2)
            prior = LevelPrior(np.eye(len(groups)), fixed, 1.0 * ~is_odd)
            terms.append(Groups(name, prior, groups))
    return terms


def _odd_groups(codes: np.ndarray, n_groups: int, spells: Spells) -> np.ndarray:
    """Those whose crude rates lie far outside the others'. One normal prior would pull them in."""
    seen = np.bincount(codes[spells.ends_in_jump], minlength=n_groups)
    if n_groups < _MANY_GROUPS or not seen.any():
        return np.zeros(n_groups, bool)
    exposure, is_odd = np.bincount(codes, spells.lengths, n_groups), np.zeros(n_groups, bool)
    for _ in range(2):  # the second time, the odd ones do not set the usual rate
        due = exposure * (seen[~is_odd].sum() + 0.5) / exposure[~is_odd].sum()
        if_odd = log_mean_over_levels(seen, due, 1.0) + np.log(_ODD_SHARE)
        if_usual = [log_mean_over_levels(seen, due, shape) for shape in _USUAL_SHAPES]
        is_odd = if_odd > max(if_usual, key=lambda usual: np.logaddexp(usual, if_odd).sum())
        if is_odd.mean() > 1 / 2:
            return np.zeros(n_groups, bool)
    return is_odd


def _measurement(name: Any, values: np.ndarray, spells: Spells, most_bands: int) -> Measurement:
    """Half the edges divide the jumps evenly, and half the values."""
    count = band_count(spells.ends_in_jump.sum(), most_bands)
    ranked = np.sort(values)
    inner = distinct = ranked[np.append(True, ranked[1:] > ranked[:-1])]
    if len(distinct) > _MOST_BANDS:
        shares = np.arange(1, count) / count
        samples = (np.sort(values[spells.ends_in_jump]), ranked)
        inner = np.unique([sample[(shares * (len(sample) - 1)).astype(int)] for sample in samples])
    inner = inner[inner < distinct[-1]] if inner[0] < distinct[-1] else distinct[-2:-1]
    bands = Bands(np.concatenate([distinct[:1], inner, distinct[-1:]]))
    levels, subjects = bands.band_at(values), spells.subjects
    while len(inner) > 1 and has_many_subjects(subjects):
        counts = subjects_in(levels, subjects, len(inner) + 1)
        if counts.min() >= LEAST_SUBJECTS:
            break
        # The mean of so few would be their own value, so they join the next band.
        edge = min(int(counts.argmin()), len(inner) - 1)
        inner, levels = np.delete(inner, edge), levels - (levels > edge)
    bands = Bands(np.concatenate([distinct[:1], inner, distinct[-1:]]))
    means = np.bincount(levels, values * spells.lengths) / np.bincount(levels, spells.lengths)
    lowest = distinct[np.append(0, distinct.searchsorted(inner, side="right"))]
    return Measurement(
        name, smooth_prior(means), bands, lowest, means, shared_range(values, subjects)
    )

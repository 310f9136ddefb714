"""Bands on an axis along which spells move, such as time, a phase or the length of a stay.

A band includes its upper edge, since a jump there ends a spell inside it.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.rates.timeline import Timeline

_MOST_SLICES = 100_000_000  # some gigabytes


class Slices(NamedTuple):
    """Spells cut at the edges of bands, in order."""

    spells: np.ndarray
    bands: np.ndarray
    delays: np.ndarray  # from the start of the spell
    lengths: np.ndarray


class Bands(NamedTuple):
    edges: np.ndarray
    is_cyclic: bool = False  # the last edge is then the period, and the first is 0

    @classmethod
    def around(
        cls, jumps: np.ndarray, span: tuple[float, float], count: int, timeline: Timeline
    ) -> "Bands":
        """`count` bands with equally many jumps, cut further so that none is very wide.

        Where times were rounded, so are the edges, or some bands could hold no jump.
        """
        (low, high), step, rounding = span, timeline.resolution, timeline.rounding
        ranked = np.sort(jumps)[np.arange(1, count + 1) * len(jumps) // count - 1]
        even = low + (high - low) * np.arange(1, count // 2) / max(count // 2, 1)
        if step:
            even = ranked[0] + step * np.floor((even - ranked[0]) / step + 0.499)
        inner = np.sort(np.concatenate([ranked[:-1], even]))
        is_new = inner - np.concatenate([[low], inner[:-1]]) > rounding
        return cls(np.concatenate([[low], inner[is_new & (inner < high - rounding)], [high]]))

    @classmethod
    def even(cls, span: tuple[float, float], count: int, timeline: Timeline) -> "Bands":
        """`count` equally wide ones. Where times were rounded, they are whole steps wide."""
        (low, high), step = span, timeline.resolution
        inner = (high - low) * np.arange(1, count) / count
        inner = low + (np.unique(np.ceil(inner / step - 1e-6)) * step if step else inner)
        return cls(np.concatenate([[low], inner[inner < high - timeline.rounding], [high]]))

    def rounded_up(self) -> "Bands":
        """By under a thousandth of a band, so that no edge is one subject's own time."""
        widths = np.pad(np.diff(self.edges), 1, constant_values=np.inf)
        digits = 3 - np.floor(np.log10(np.minimum(widths[:-1], widths[1:])))
        return Bands(np.ceil(self.edges * 10**digits - 1e-6) / 10**digits + 0.0)

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def band_at(self, positions: np.ndarray) -> np.ndarray:
        if self.is_cyclic:
            return self._locate(positions)[1]
        bands = np.empty(len(positions), np.int64)
        _find_bands(self.edges, np.ascontiguousarray(positions, np.float64), bands)
        return bands

    def distance_to_next(self, positions: np.ndarray) -> np.ndarray:
        """How far each position lies from the next band. Without a cycle, the last has no end."""
        _, bands, depths = self._locate(positions)
        has_next = self.is_cyclic | (bands < len(self.edges) - 2)
        return np.where(has_next, np.diff(self.edges)[bands] - depths, np.inf)

    def totals(self, starts: np.ndarray, lengths: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Each row of `rates` integrated over each band, without cutting the spells."""
        return self._sum(starts, lengths, rates, np.zeros(len(starts), dtype=np.int64), 1)[:, 0]

    def exposures(self, starts: np.ndarray, lengths: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The time that each group of spells spends in each band, likewise."""
        return self._sum(starts, lengths, np.ones((1, len(starts))), groups, groups.max() + 1)[0]

    def integrals(self, starts: np.ndarray, lengths: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A value for each band, integrated over each spell."""
        before, sums = np.append(0, (values * np.diff(self.edges)).cumsum()), np.empty(len(starts))
        _integrate(self.edges, self.is_cyclic, starts, lengths, 1.0 * values, before, sums)
        return sums

    def cut(self, starts: np.ndarray, lengths: np.ndarray, fold: bool) -> Slices:
        """With `fold`, a spell's laps of a cycle share their slices, and `delays` is void."""
        n_bands, widths = len(self.edges) - 1, np.diff(self.edges)
        (first_laps, first, skipped), (last_laps, last, reached) = (
            self._locate(positions) for positions in (starts, starts + lengths)
        )
        laps = last_laps - first_laps
        folded = np.maximum(laps - 2, 0) * fold
        counts = (laps - folded) * n_bands + last - first + 1
        remedy = "Pass a single period, or a longer one."
        check_size("The data, cut into phases,", counts.sum(), remedy, _MOST_SLICES)
        ends = counts.cumsum()
        opens, spells = ends - counts, np.repeat(np.arange(len(starts)), counts)
        steps = np.arange(len(spells)) - opens[spells]
        bands = first[spells] + steps
        if self.is_cyclic:
            bands %= n_bands
        slices = widths[bands]
        slices[ends - 1] = reached
        slices[opens] = np.where(counts == 1, lengths, slices[opens] - skipped)
        passed = slices.cumsum() - slices
        if folded.any():
            slices += folded[spells] * widths[bands] * (steps < n_bands)
        return Slices(spells, bands, passed - passed[opens][spells], slices)

    def _sum(
        self,
        starts: np.ndarray,
        lengths: np.ndarray,
        rates: np.ndarray,
        groups: np.ndarray,
        size: int,
    ) -> np.ndarray:
        partial, whole = np.zeros((2, len(rates), size, len(self.edges)))
        _add_overlaps(self.edges, self.is_cyclic, starts, lengths, rates, groups, partial, whole)
        totals = partial[..., :-1] + whole.cumsum(axis=2)[..., :-1] * (
            self.edges[1:] - self.edges[:-1]
        )
        return np.asarray(np.maximum(totals, 0))

    def _locate(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The laps completed, the band, and how far into it each position lies."""
        laps = np.zeros(len(positions), dtype=np.int64)
        if self.is_cyclic:
            laps = np.floor(positions / self.edges[-1]).astype(np.int64)
            positions = positions - laps * self.edges[-1]
        bands = self.edges[1:-1].searchsorted(positions)
        return laps, bands, positions - self.edges[bands]


def band_count(n_jumps: int, most: float) -> int:
    return int(min(max(n_jumps**0.5, 2), most))


@compiled
def _band_of(edges: np.ndarray, position: float) -> int:
    band = 0
    for edge in range(1, len(edges) - 1):  # without branches, quicker than bisection
        band += edges[edge] < position
    return band


@compiled
def _find_bands(edges: np.ndarray, positions: np.ndarray, bands: np.ndarray) -> None:
    """A covariate mostly stays as it was in the spell before."""
    for i, position in enumerate(positions):
        bands[i] = bands[i - 1] if i and position == positions[i - 1] else _band_of(edges, position)


@compiled
def _integrate(
    edges: np.ndarray,
    is_cyclic: bool,
    starts: np.ndarray,
    lengths: np.ndarray,
    values: np.ndarray,
    before: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`before` has the integral up to each edge."""
    for spell in range(len(starts)):
        start, stop, laps = starts[spell], starts[spell] + lengths[spell], 0.0
        if is_cyclic:
            first_lap, last_lap = np.floor(start / edges[-1]), np.floor(stop / edges[-1])
            start, stop = start - first_lap * edges[-1], stop - last_lap * edges[-1]
            laps = last_lap - first_lap
        first, last = _band_of(edges, start), _band_of(edges, stop)
        if first == last and laps == 0:
            sums[spell] = values[first] * lengths[spell]
        else:
            ends = values[last] * (stop - edges[last]) - values[first] * (start - edges[first])
            sums[spell] = laps * before[-1] + before[last] - before[first] + ends


@compiled
def _add_overlaps(
    edges: np.ndarray,
    is_cyclic: bool,
    starts: np.ndarray,
    lengths: np.ndarray,
    rates: np.ndarray,
    groups: np.ndarray,
    partial: np.ndarray,
    whole: np.ndarray,
) -> None:
    """A spell is all that lies before its stop, less all that lies before its start.

    `whole` gets the steps, from band to band, in the weight of the bands that are passed.
    """
    for spell, group in enumerate(groups):
        for sign in (1.0, -1.0):
            position = starts[spell] + (lengths[spell] if sign > 0 else 0.0)
            laps = np.floor(position / edges[-1]) if is_cyclic else 0.0
            position -= laps * edges[-1]
            band = _band_of(edges, position)
            for row in range(len(rates)):
                weight = sign * rates[row, spell]
                partial[row, group, band] += weight * (position - edges[band])
                whole[row, group, 0] += weight * (laps + 1)
                whole[row, group, band] -= weight

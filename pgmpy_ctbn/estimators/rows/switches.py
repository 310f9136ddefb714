"""Sum the expected jumps of many transitions by each pair of levels, in one pass.

A *level* is a 0/1 column of the regression. It is on for some stretches of time, so the data is a
list of switches. Between two of them every rate is constant, and a switch multiplies each rate by
one ratio. The cost is switches × levels that are on × transitions, whatever the configurations.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled, expect_steps

_VECTOR = 8  # numbers that a processor takes at once; a loop over a multiple has no slow tail


class LevelSpans(NamedTuple):
    """Of slices of time, in each of which one level is on."""

    levels: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def of_runs(cls, levels: np.ndarray) -> "LevelSpans":
        """For a level in each slice."""
        starts = np.flatnonzero(np.diff(levels, prepend=-1))
        return cls(levels[starts], starts, np.append(starts[1:], len(levels)))


class Switches(NamedTuple):
    levels: np.ndarray
    is_on: np.ndarray
    waits: np.ndarray  # the time since the switch before

    @classmethod
    def of(cls, stretches: LevelSpans, lengths: np.ndarray) -> "Switches":
        """`lengths` are those of the slices."""
        levels, starts, stops = stretches
        slices, is_on = np.append(stops, starts), np.arange(2 * len(levels)) >= len(levels)
        order = np.argsort(slices, kind="stable")
        clock = np.append(0, lengths.cumsum())
        waits = np.diff(clock[slices[order]], prepend=0)
        return cls(np.tile(levels, 2)[order].astype(np.int32), is_on[order], waits)

    def by_pair(self, log_ratios: np.ndarray, blocks: np.ndarray) -> Iterator[np.ndarray]:
        """For each transition, as (levels, levels). The arguments are (levels, transitions).

        While a level that `blocks` a transition is on, that one is not at risk.
        """
        size = len(log_ratios)
        places = np.arange(size)
        later, earlier = np.maximum.outer(places, places), np.minimum.outer(places, places)
        in_triangle = later * (later + 1) // 2 + earlier
        for triangle in self._sums(log_ratios, blocks, by_pair=True):
            yield triangle[in_triangle]

    def by_level(self, log_ratios: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The same for single levels, as (transitions, levels)."""
        return self._sums(log_ratios, blocks, by_pair=False)

    def _sums(self, log_ratios: np.ndarray, blocks: np.ndarray, by_pair: bool) -> np.ndarray:
        n_levels, size = log_ratios.shape
        expect_steps(10.0 * len(self.levels) * size)
        n_lanes = size + -size % _VECTOR
        logs, stops = (np.pad(1.0 * x, [(0, 0), (0, n_lanes - size)]) for x in (log_ratios, blocks))
        sums = np.zeros((n_levels * (n_levels + 1) // 2 if by_pair else n_levels, n_lanes))
        flat = (array.ravel() for array in (np.exp(logs), np.exp(-logs), stops, sums))
        _sum_by_switches(*self, by_pair, n_lanes, *flat)
        return np.ascontiguousarray(sums.T[:size])


@compiled
def _sum_by_switches(
    levels: np.ndarray,
    is_on: np.ndarray,
    waits: np.ndarray,
    by_pair: bool,
    n_lanes: int,
    ratios: np.ndarray,
    inverses: np.ndarray,
    blocks: np.ndarray,
    sums: np.ndarray,
) -> None:
    """When a level goes off, it gets what was expected since it and each partner were both on.

    Arrays are flat, with a lane for each transition. Unsigned indices let the compiler use vectors.
    """
    lanes = np.uint64(n_lanes)
    rates, n_blocks, expected = np.ones(n_lanes), np.zeros(n_lanes), np.zeros(n_lanes)
    expected_at_start = np.zeros(len(ratios))
    active, n_active = np.empty(len(ratios), np.int64), 0  # in the order in which they came on
    for switch in range(len(levels)):
        level, wait = np.int64(levels[switch]), waits[switch]
        own = np.uint64(level * n_lanes)
        if wait > 0:
            for j in range(lanes):
                expected[j] += rates[j] * (wait if n_blocks[j] == 0 else 0.0)
        if is_on[switch]:
            for j in range(lanes):
                rates[j] *= ratios[own + j]
                n_blocks[j] += blocks[own + j]
                expected_at_start[own + j] = expected[j]
            active[n_active] = level
            n_active += 1
            continue
        for j in range(lanes):
            rates[j] *= inverses[own + j]
            n_blocks[j] -= blocks[own + j]
        is_later = False
        for place in range(n_active):
            partner = active[place]
            if by_pair or partner == level:
                high, low = max(level, partner), min(level, partner)
                cell = np.uint64((high * (high + 1) // 2 + low) * n_lanes) if by_pair else own
                since = np.uint64(partner * n_lanes) if is_later else own
                for j in range(lanes):
                    sums[cell + j] += expected[j] - expected_at_start[since + j]
            if is_later:
                active[place - 1] = partner
            is_later |= partner == level
        n_active -= 1

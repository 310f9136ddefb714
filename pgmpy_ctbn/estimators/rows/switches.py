"""Sum the expected jumps of many transitions by each pair of levels, in one pass.

A *level* is a 0/1 column of the regression. It is on for some stretches of time, so the data is a
list of switches. Between two of them every rate is constant, and a switch multiplies each rate by
one ratio. The cost is switches × levels that are on × transitions, whatever the configurations.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled, expect_steps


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

    def by_pair(self, log_ratios: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """As (transitions, levels, levels). The arguments are (levels, transitions).

        While a level that `blocks` a transition is on, that one is not at risk.
        """
        halves = self._sums(log_ratios, blocks, len(log_ratios)).transpose(2, 0, 1).copy()
        for sums in halves:
            diagonal = sums.diagonal().copy()
            sums += sums.T.copy()
            np.fill_diagonal(sums, diagonal)
        return halves

    def by_level(self, log_ratios: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The same for single levels, as (levels, transitions)."""
        return self._sums(log_ratios, blocks, 1)[:, 0]

    def _sums(self, log_ratios: np.ndarray, blocks: np.ndarray, n_partners: int) -> np.ndarray:
        expect_steps(10.0 * len(self.levels) * log_ratios.shape[1])
        sums = np.zeros((len(log_ratios), n_partners, log_ratios.shape[1]))
        ratios = np.ascontiguousarray(np.exp([log_ratios, -log_ratios]))
        _sum_by_switches(*self, ratios, np.ascontiguousarray(blocks, np.float64), sums)
        return sums


@compiled
def _sum_by_switches(
    levels: np.ndarray,
    is_on: np.ndarray,
    waits: np.ndarray,
    ratios: np.ndarray,
    blocks: np.ndarray,
    sums: np.ndarray,
) -> None:
    """When a level goes off, it gets what was expected since it and each partner were both on."""
    n_levels, n_partners, size = sums.shape
    rates, n_blocks, expected = np.ones(size), np.zeros(size), np.zeros(size)
    expected_at_start = np.zeros((n_levels, size))
    active, n_active = np.empty(n_levels, np.int64), 0  # in the order in which they came on
    for switch in range(len(levels)):
        level, wait = levels[switch], waits[switch]
        if wait > 0:
            for j in range(size):
                expected[j] += rates[j] * wait * (n_blocks[j] == 0)
        if is_on[switch]:
            for j in range(size):
                rates[j] *= ratios[0, level, j]
                n_blocks[j] += blocks[level, j]
                expected_at_start[level, j] = expected[j]
            active[n_active] = level
            n_active += 1
            continue
        for j in range(size):
            rates[j] *= ratios[1, level, j]
            n_blocks[j] -= blocks[level, j]
        is_later = False
        for place in range(n_active):
            partner = active[place]
            if n_partners > 1 or partner == level:
                later, column = partner if is_later else level, partner if n_partners > 1 else 0
                for j in range(size):
                    sums[level, column, j] += expected[j] - expected_at_start[later, j]
            if is_later:
                active[place - 1] = partner
            is_later |= partner == level
        n_active -= 1

"""Counts and exposures of one node, for each visited configuration of other variables."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog, LogArrays

_MODULUS, _SCATTER = 2**40 - 87, 4_194_301  # primes, whose product does not overflow


class Table(NamedTuple):
    """A *cell* is a visited combination of the node's own state and the others' states."""

    states: np.ndarray  # (1 + others, cells); the node's own state comes first
    exposure: np.ndarray  # (cells, to-states); the paper's t(c; s), equal in all unless weighted
    jump_counts: np.ndarray  # (cells, to-states); the paper's n(c; s, s')


class Pieces(NamedTuple):
    """Where on the clock a table's cells lie: piece p covers rows[p] to rows[p + 1]."""

    rows: np.ndarray
    cells: np.ndarray


def tabulate(log: EventLog, node: int, others: Sequence[int] | np.ndarray) -> tuple[Table, Pieces]:
    """Merge the rows that agree on `node` and `others`.

    Only these variables' own events are read, so the cost does not grow with the network.
    """
    variables = np.array([node, *others], dtype=np.int64)
    states, exposure, jump_counts, rows, cells = tabulate_arrays(log.arrays, variables)
    return Table(states, exposure, jump_counts), Pieces(rows, cells)


def marginalize(table: Table, cards: np.ndarray, kept: np.ndarray) -> Table:
    """The smaller table over rows `kept` of `table.states`, which must start with row 0."""
    return Table(*marginalize_arrays(*table, cards, kept))


def dense_statistics(table: Table, cards: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Exposures and counts as (configurations, card, card), like the rates of a CIM."""
    card, n_configurations = cards[0], int(np.prod(cards[1:]))
    index = configuration_index(table.states[1:], cards[1:]), table.states[0]
    exposure, jump_counts = np.zeros((2, n_configurations, card, card))
    exposure[index], jump_counts[index] = table.exposure, table.jump_counts
    return exposure, jump_counts


def configuration_index(states: np.ndarray, cards: Sequence[int]) -> np.ndarray:
    """Number the columns of `states`, the last variable varying fastest."""
    index = np.zeros(states.shape[1], dtype=np.int64)
    for codes, card in zip(states, cards):
        index = index * card + codes
    return index


def all_configurations(cards: Sequence[int]) -> np.ndarray:
    """Every combination of states as a column, in the order of `configuration_index`."""
    count = int(np.prod(cards))
    states, index = np.empty((len(cards), count), dtype=np.int16), np.arange(count)
    for position in reversed(range(len(cards))):
        index, states[position] = np.divmod(index, cards[position])
    return states


@lru_cache
def dummy_design(cards: tuple[int, ...]) -> np.ndarray:
    """A row for each configuration: 1, and then a centred dummy for every state of every parent."""
    states = all_configurations(cards)
    dummies = [np.eye(card)[codes] - 1 / card for codes, card in zip(states, cards)]
    design = np.hstack([np.ones((states.shape[1], 1)), *dummies])
    design.flags.writeable = False
    return design


@compiled
def tabulate_arrays(
    log: LogArrays, variables: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `Table` and of its `Pieces`. The node is the first of the variables."""
    cards, clocks, bounds, run_rows, run_states, jump_bounds, jump_rows, targets, weights = log
    rows, cells, states = _overlay(
        cards, bounds, run_rows, run_states, variables, clocks.shape[1] - 1
    )
    shape = states.shape[1], cards[variables[0]]
    exposure, jump_counts = np.zeros(shape), np.zeros(shape)
    jump, end = jump_bounds[variables[0]], jump_bounds[variables[0] + 1]
    for piece, cell in enumerate(cells):
        for lane in range(len(clocks)):
            exposure[cell, lane] += clocks[lane, rows[piece + 1]] - clocks[lane, rows[piece]]
        while jump < end and jump_rows[jump] < rows[piece + 1]:
            jump_counts[cell, targets[jump]] += weights[jump]
            jump += 1
    for cell in range(len(exposure)):
        for target in range(len(clocks), exposure.shape[1]):
            exposure[cell, target] = exposure[cell, 0]
    return states, exposure, jump_counts, rows, cells


@compiled
def _overlay(
    cards: np.ndarray,
    bounds: np.ndarray,
    run_rows: np.ndarray,
    run_states: np.ndarray,
    variables: np.ndarray,
    end: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the clock wherever one of the variables changes. Return the pieces and the cells' states.

    Cells are found in a hash table, whose key follows each change.
    """
    size, most, stride, product = len(variables), 0, 1, 1.0
    upcoming, due = np.empty(size, np.int64), np.zeros(size, np.int64)
    strides, now = np.empty(size, np.int64), np.zeros(size, np.int16)
    for j, variable in enumerate(variables):
        upcoming[j], strides[j] = bounds[variable], stride
        most += bounds[variable + 1] - bounds[variable]
        stride, product = stride * cards[variable] % _MODULUS, product * cards[variable]
    is_direct = product <= 4 * most  # then no two cells share a key
    numbers = np.full(int(product) if is_direct else 2 * most + 1, -1, np.int32)
    rows, cells = np.empty(most + 1, np.int64), np.empty(most, np.int64)
    found = np.empty((min(most, len(numbers)), size), np.int16)
    row = piece = n_cells = key = 0
    while row < end:
        rows[piece], next_row = row, end
        for j in range(size):
            if due[j] == row:
                key += (run_states[upcoming[j]] - now[j]) * strides[j]
                now[j] = run_states[upcoming[j]]
                upcoming[j] += 1
                due[j] = run_rows[upcoming[j]] if upcoming[j] < bounds[variables[j] + 1] else end
        for j in range(size):  # apart from the loop above, whose branch stops vectorising
            next_row = min(next_row, due[j])
        place = key if is_direct else key % _MODULUS * _SCATTER % len(numbers)
        while not is_direct and numbers[place] >= 0:
            cell, difference = numbers[place], 0
            for j in range(size):  # no early exit, which would stop vectorising too
                difference |= found[cell, j] ^ now[j]
            if not difference:
                break
            place = (place + 1) % len(numbers)
        if numbers[place] < 0:
            numbers[place] = n_cells
            for j in range(size):
                found[n_cells, j] = now[j]
            n_cells += 1
        cells[piece], row, piece = numbers[place], next_row, piece + 1
    rows[piece] = end
    states = np.empty((size, n_cells), np.int16)
    for cell in range(n_cells):
        for j in range(size):
            states[j, cell] = found[cell, j]
    return rows[: piece + 1], cells[:piece], states


@compiled
def group_columns(
    states: np.ndarray, cards: np.ndarray, kept: np.ndarray, n_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct columns of states[kept, :n_columns], and return one of each.

    Groups split by a few variables at a time, so no key overflows however many there are.
    """
    groups, n_groups, done = np.zeros(n_columns, np.int64), 1, 0
    while done < len(kept):
        n_keys, first = n_groups, done
        while done < len(kept) and (done == first or n_keys * cards[kept[done]] <= 4 * n_columns):
            card, codes = cards[kept[done]], states[kept[done]]
            for column in range(n_columns):
                groups[column] = groups[column] * card + codes[column]
            n_keys, done = n_keys * card, done + 1
        numbers, n_groups = np.zeros(n_keys, np.int64), 0
        for column in range(n_columns):
            if numbers[groups[column]] == 0:
                n_groups += 1
                numbers[groups[column]] = n_groups
            groups[column] = numbers[groups[column]] - 1
    distinct = np.empty((len(kept), n_groups), np.int16)
    n_seen = 0
    for column in range(n_columns):
        if groups[column] == n_seen:
            for position, j in enumerate(kept):
                distinct[position, n_seen] = states[j, column]
            n_seen += 1
    return groups, distinct


@compiled
def marginalize_arrays(
    states: np.ndarray,
    exposure: np.ndarray,
    jump_counts: np.ndarray,
    cards: np.ndarray,
    kept: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    groups, distinct = group_columns(states, cards, kept, len(exposure))
    merged_exposure = np.zeros((distinct.shape[1], jump_counts.shape[1]))
    merged_counts = np.zeros((distinct.shape[1], jump_counts.shape[1]))
    for cell, group in enumerate(groups):
        for target in range(jump_counts.shape[1]):
            merged_exposure[group, target] += exposure[cell, target]
            merged_counts[group, target] += jump_counts[cell, target]
    return distinct, merged_exposure, merged_counts


@compiled
def cells_from(
    states: np.ndarray, exposure: np.ndarray, jump_counts: np.ndarray, source: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A table's cells in one state of the node. Exposures and counts are (to-states, cells)."""
    size = 0
    for cell in range(len(exposure)):
        size += 1 if states[0, cell] == source else 0
    kept = np.empty((len(states), size), np.int16)
    times = np.empty((exposure.shape[1], size))
    counts = np.empty((exposure.shape[1], size))
    size = 0
    for cell in range(len(exposure)):
        if states[0, cell] == source:
            for j in range(len(states)):
                kept[j, size] = states[j, cell]
            for target in range(len(times)):
                times[target, size] = exposure[cell, target]
                counts[target, size] = jump_counts[cell, target]
            size += 1
    return kept, times, counts

"""Build a transition's design on a few features, with equal rows merged."""

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import LogArrays
from pgmpy_ctbn.data.tables import group_columns, tabulate_arrays


@compiled
def merge_rows(
    log: LogArrays,
    jump: tuple[int, int, int],
    owners: np.ndarray,
    states: np.ndarray,
    working: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """The fields of a `Merged` for a node, a from-state and a to-state, and the total exposure."""
    node, source, target = jump
    variables, n_variables = np.full(2 * len(working) + 1, node), 1
    places = np.zeros((2, len(working)), np.int64)  # of each feature's variables in the table
    for j, feature in enumerate(working):
        for side in range(2):
            variables[n_variables] = owners[side, feature]
            while variables[places[side, j]] != owners[side, feature]:
                places[side, j] += 1
            n_variables = max(n_variables, places[side, j] + 1)
    cell_states, times, jumps, rows, cells = tabulate_arrays(log, variables[:n_variables])

    columns = np.empty((len(working), len(times)), np.int16)
    at_risk = np.empty(len(times), np.int64)
    n_at_risk = len(times[:0])  # numba would compile what follows once more for a literal 0
    for cell in range(len(times)):
        if cell_states[0, cell] == source and times[cell, target] > 0:
            for j, feature in enumerate(working):
                columns[j, n_at_risk] = (
                    cell_states[places[0, j], cell] == states[0, feature]
                    and cell_states[places[1, j], cell] == states[1, feature]
                )
            at_risk[n_at_risk] = cell
            n_at_risk += 1
    kept = _distinct(columns, n_at_risk)
    groups, distinct = group_columns(columns, np.full(len(working), 2), kept, n_at_risk)

    n_rows, n_jumps, total = distinct.shape[1], 0.0, 0.0
    design, counts, exposure = np.empty((n_rows, len(kept))), np.zeros(n_rows), np.zeros(n_rows)
    row_of_cell = np.full(len(times), n_rows)
    for position, row in enumerate(groups):
        cell = at_risk[position]
        row_of_cell[cell] = row
        counts[row] += jumps[cell, target]
        exposure[row] += times[cell, target]
        n_jumps, total = n_jumps + jumps[cell, target], total + times[cell, target]
    for row in range(n_rows):
        counts[row], exposure[row] = counts[row] / n_jumps, exposure[row] / total
        for j in range(len(kept)):
            design[row, j] = distinct[j, row]
    for piece in range(len(cells)):
        cells[piece] = row_of_cell[cells[piece]]
    for j in range(len(kept)):
        kept[j] = working[kept[j]]
    return kept, design, counts, exposure, rows, cells, total


@compiled
def _distinct(columns: np.ndarray, size: int) -> np.ndarray:
    """The first of each set of equal or opposite features. Twins would make the optimum a tie."""
    kept, n_kept = np.empty(len(columns), np.int64), 0
    for j in range(len(columns)):
        is_new = True
        for rank in range(-1, n_kept):  # a constant is a twin of the intercept
            other, cell = kept[max(rank, 0)], 1
            while cell < size and (columns[j, cell] != columns[j, 0]) == (
                rank >= 0 and columns[other, cell] != columns[other, 0]
            ):
                cell += 1
            is_new = is_new and cell < size
        if is_new:
            kept[n_kept] = j
            n_kept += 1
    return kept[:n_kept]

"""A fit's rates with their confidence intervals, as a tidy frame."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.data.transitions import transition_masks
from pgmpy_ctbn.models.fitting import Estimate
from pgmpy_ctbn.snapshots.fitting import NO_JUMPS

_WIDEST_ERROR = 5.0  # of a log rate; its interval would span eight powers of ten
_COLUMNS = ("node", "from_state", "to_state"), ("rate", "lower", "upper", "status")


def interval_frame(found: Estimate, level: float) -> pd.DataFrame:
    """A row for each rate that may be positive, with a column for each parent."""
    used = sorted(set().union(*found.parents))
    names = [found.space.variables[parent] for parent in used]
    taken = [*_COLUMNS[0], *_COLUMNS[1]]
    headers = [f"{name} (parent)" if name in taken else name for name in names]
    z = ndtri((1 + level) / 2)
    rows = [row for node in range(len(found.tables)) for row in _rows(found, node, used, z)]
    kinds: dict[str, type] = dict.fromkeys(_COLUMNS[1][:3], float)
    return tidy_frame(rows, [*_COLUMNS[0], *headers, *_COLUMNS[1]], kinds)


def _rows(found: Estimate, node: int, used: list[int], z: float) -> Iterator[tuple[Any, ...]]:
    space, parents, table = found.space, found.parents[node], found.tables[node]
    is_terminal = space.masks(found.terminal_states, "terminal_states")
    allowed = transition_masks(space, found.options.allowed_transitions)[node]
    prior = found.options.prior or (0, 0)
    # Snapshots give no exposure to a transition that was never seen, and so was not fitted.
    is_unfitted = np.asarray(~table.exposure.any(axis=0) & (found.errors is not None))
    for row, codes in enumerate(all_configurations(space.cards[parents].tolist()).T):
        if any(is_terminal[parent][code] for parent, code in zip(parents, codes)):
            continue
        given = {parent: space.states[parent][code] for parent, code in zip(parents, codes)}
        for source, target in np.argwhere(allowed & ~is_terminal[node][:, None]):
            rate, jumps, exposure, error = (column[row, source, target] for column in table)
            jumps, exposure = jumps + prior[0], exposure + prior[1]
            status = "ok"
            if jumps <= NO_JUMPS or (error > _WIDEST_ERROR and jumps < 1):
                is_at_risk = exposure > 0 or is_unfitted[source, target]
                status = "boundary" if is_at_risk else "not identified"
            elif error > _WIDEST_ERROR:
                status = "not identified"
            ends = rate * np.exp([-z * error, z * error]) if status == "ok" else (np.nan, np.nan)
            jump = space.variables[node], space.states[node][source], space.states[node][target]
            yield *jump, *map(given.get, used), rate, *ends, status

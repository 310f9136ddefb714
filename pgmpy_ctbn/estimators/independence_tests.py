"""Whether a node's jumps depend on one variable, given some others.

References
----------
Bregoli, Scutari and Stella (2021), A constraint-based algorithm for the structural learning of
continuous-time Bayesian networks.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtr

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import group_columns, tabulate


def least_p_value(log: EventLog, node: int, other: int, given: Sequence[int]) -> float:
    """Over all cells, of the tests that compare a cell with its margin over `other`.

    An F test compares the rates of leaving, and a two-sample χ² test where the jumps lead. A
    cell without jumps has no rate to compare, and gets the chance that all of them miss it.
    """
    states, exposure, counts = tabulate(log, node, [*given, other])[0]
    cards, kept = log.space.cards[[node, *given]], np.arange(len(given) + 1)
    groups = group_columns(states, cards, kept, len(counts))[0]
    margins = np.zeros((groups.max() + 1, counts.shape[1]))
    np.add.at(margins, groups, counts)
    time, margin_time = exposure[:, 0], np.bincount(groups, exposure[:, 0])[groups]
    is_empty = ~counts.any(axis=1) & (time < margin_time)
    all_miss = (1 - time[is_empty] / margin_time[is_empty]) ** margins[groups[is_empty]].sum(axis=1)
    # Unlike the F test this one is exact, so it allows for both sides and for the number of cells.
    of_empty = min(2 * len(time) * all_miss.min(initial=1), 1)
    tested = counts.any(axis=1) & (time > 0)
    counts, margins = counts[tested], margins[groups][tested]
    n_cell, n_margin = counts.sum(axis=1), margins.sum(axis=1)

    below = fdtr(n_cell, n_margin, n_margin / margin_time[tested] / (n_cell / time[tested]))
    p_values = 2 * np.minimum(below, 1 - below)
    if cards[0] > 2:
        scale = np.sqrt(n_margin / n_cell)[:, None]
        terms = (scale * counts - margins / scale) ** 2 / np.maximum(counts + margins, 1)
        p_values = np.minimum(p_values, chdtrc(cards[0] - 1, terms.sum(axis=1)))
    return float(p_values.min(initial=of_empty))

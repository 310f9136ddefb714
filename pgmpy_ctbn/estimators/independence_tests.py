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

    An F test compares the rates of leaving, and a two-sample χ² test where the jumps lead.
    """
    states, exposure, counts = tabulate(log, node, [*given, other])[0]
    cards, kept = log.space.cards[[node, *given]], np.arange(len(given) + 1)
    groups = group_columns(states, cards, kept, len(counts))[0]
    margins = np.zeros((groups.max() + 1, counts.shape[1]))
    np.add.at(margins, groups, counts)
    time, margin_time = exposure[:, 0], np.bincount(groups, exposure[:, 0])[groups]
    tested = counts.any(axis=1) & (time > 0)
    counts, margins = counts[tested], margins[groups][tested]
    n_own, n_margin = counts.sum(axis=1), margins.sum(axis=1)

    below = fdtr(n_own, n_margin, n_margin / margin_time[tested] / (n_own / time[tested]))
    p_values = 2 * np.minimum(below, 1 - below)
    if cards[0] > 2:
        scale = np.sqrt(n_margin / n_own)[:, None]
        terms = (scale * counts - margins / scale) ** 2 / np.maximum(counts + margins, 1)
        p_values = np.minimum(p_values, chdtrc(cards[0] - 1, terms.sum(axis=1)))
    return float(p_values.min(initial=1))

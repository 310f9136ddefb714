"""Who is followed together in a forecast, and from when.

A subject's future needs its neighbours as they were at its own last row, whenever theirs is. So
subjects whose rows end at about the same time are followed together with those who act on them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pgmpy_ctbn.rates.summed import SumRate

_SAME_TIME = 0.25  # of the horizon; ends this close miss about 4% of each other's events
# Where events can spread without end, the subjects who are followed for one, and for all together.
_FEWEST_AROUND_ONE, _AROUND_ALL = 8, 200


class LinkedGroup(NamedTuple):
    asked: np.ndarray
    others: np.ndarray  # who can act on them


def linked_groups(
    links: sparse.csr_array | None,
    rates: list[SumRate],
    asked: np.ndarray,
    ends: np.ndarray,
    horizon: float,
) -> Iterator[LinkedGroup]:
    """`horizon` is the shortest that matters."""
    if links is None or not (depth := _depth(rates)):
        yield from (LinkedGroup(asked[[place]], asked[:0]) for place in range(len(asked)))
        return
    acting, components = links.T.tocsr(), connected_components(links, directed=False)[1][asked]
    periods = (ends[asked] - ends[asked].min()) // (_SAME_TIME * horizon or 1.0)
    order = np.lexsort((periods, components))
    cuts = np.flatnonzero((np.diff(components[order]) != 0) | (np.diff(periods[order]) != 0)) + 1
    for members in np.split(asked[order], cuts):
        most = (
            np.inf
            if depth < np.inf
            else len(members) * max(_FEWEST_AROUND_ONE, _AROUND_ALL / len(asked))
        )
        reached, latest, steps = members, members, 0
        while len(latest) and steps < depth and len(reached) < most:
            latest, steps = np.setdiff1d(acting[latest].indices, reached), steps + 1
            reached = np.append(reached, latest)
        yield LinkedGroup(members, reached[len(members) :])


def _depth(rates: list[SumRate]) -> float:
    """The most links that a chain of causes can cross."""
    kinds = nx.DiGraph()
    for rate in rates:
        for window in rate.windows:
            crosses = window.is_near or kinds.edges.get((window.variable, rate.node), {}).get(
                "weight", 0
            )
            kinds.add_edge(window.variable, rate.node, weight=int(crosses))
    loops = nx.condensation(kinds)
    nx.set_edge_attributes(loops, 0, "weight")
    for parent, node, crosses in kinds.edges(data="weight"):
        edge = loops.graph["mapping"][parent], loops.graph["mapping"][node]
        if crosses and edge[0] == edge[1]:
            return np.inf
        if crosses:
            loops.edges[edge]["weight"] = 1
    return float(nx.dag_longest_path_length(loops))

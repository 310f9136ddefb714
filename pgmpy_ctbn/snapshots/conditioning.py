"""Paths of a known process that agree with some evidence, by the Gibbs sampler."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.likelihood import log_likelihood
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.snapshots.gibbs import Gibbs
from pgmpy_ctbn.snapshots.observations import Snapshots

BURN_IN = 100
_MOST_BURN_INS = 10


def evidence_frame(
    space: StateSpace, seen: Mapping[float, Mapping[int, int]], times: list[float], n_chains: int
) -> CodedFrame:
    """The evidence as snapshots at `times`, once for each chain."""
    columns = (
        np.array([seen.get(t, {}).get(node, -1) for t in times]) for node in range(len(space))
    )
    return CodedFrame(
        space,
        tuple(np.tile(column, n_chains) for column in columns),
        np.tile(times, n_chains),
        np.arange(n_chains + 1) * len(times),
        pd.RangeIndex(n_chains),
    )


def settled_chain(
    snapshots: Snapshots,
    process: Process,
    start: Start,
    rng: np.random.Generator,
    burn_in: int = BURN_IN,
    nodes: Sequence[int] | None = None,
    tick: Callable[[], object] = lambda: None,
) -> Gibbs | None:
    """A chain whose paths are possible, or None if none is found. Only `nodes` are redrawn."""
    if snapshots.first_impossible(process.possible):
        return None
    gibbs, firsts = Gibbs(snapshots, process, start, rng), snapshots.frame.bounds[:-1]
    for _ in range(_MOST_BURN_INS):
        for _ in range(burn_in):
            gibbs.sweep(process, nodes)
            tick()
        starts_well = start.probabilities(gibbs.states_at(firsts).T).all()
        if starts_well and log_likelihood(process, gibbs.event_log([gibbs.paths])) > -np.inf:
            return gibbs
    return None

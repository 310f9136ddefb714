"""Add new trajectories to what a model's rates already rest on."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.data.space import StateSpace, sorted_labels
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.factors.base import CIM, rates_under
from pgmpy_ctbn.models.fitting import Estimate, Table
from pgmpy_ctbn.snapshots.tables import ratio


class Tally(NamedTuple):
    """The jumps and exposures from which `cim` was fitted, shaped like its rates."""

    cim: CIM
    jumps: np.ndarray
    exposure: np.ndarray


def joined_states(known: dict[Any, list[Any]], data: pd.DataFrame) -> dict[Any, list[Any]]:
    """The known states, and any that only the new data shows."""
    joined = {}
    for name, states in known.items():
        seen = data[name].dropna().unique().tolist() if name in data else []
        spelt = set(map(spelling, states))
        new = [own for own in seen if own not in states and spelling(own) not in spelt]
        is_sorted = states == sorted_labels(states)
        joined[name] = sorted_labels(states + new) if is_sorted else states + new
    return joined


def updated(found: Estimate, node: int, cim: CIM, tally: Tally | None, weight: float) -> Table:
    """Without a tally, the old rates count as if seen in `weight` times the new exposure."""
    names, new = found.space.names([node, *found.parents[node]]), found.tables[node]
    old_rates = _laid_out(rates_under(cim, all_configurations(cim.evidence_card)), cim, names)
    if tally is None:
        exposure = weight * new.exposure * _laid_out(np.ones(1), cim, names)
        jumps = old_rates * exposure
    else:
        jumps, exposure = (_laid_out(own, cim, names) for own in (tally.jumps, tally.exposure))
    # The time in a state was also at risk of jumps to states that are new.
    jumps, exposure = jumps + new.jumps, exposure.max(axis=2, keepdims=True) + new.exposure
    rates = np.where(exposure > 0, ratio(jumps, exposure), old_rates)
    return new._replace(rates=rates, jumps=jumps, exposure=exposure)


def without_exposure(found: Estimate, tables: list[Table]) -> dict[Any, list[Any]]:
    """Those of the terminal states in which the tables have spent no time."""
    masks = found.space.masks(found.terminal_states, "terminal_states")
    return found.space.marked(m & ~t.exposure.any(axis=(0, 2)) for m, t in zip(masks, tables))


def _laid_out(values: np.ndarray, cim: CIM, names: dict[Any, list[Any]]) -> np.ndarray:
    """A table of `cim`'s shape, over other orders and further states. New cells are 0."""
    space, (own, *parents) = StateSpace.from_names(names), names
    shape = math.prod(cim.evidence_card), cim.variable_card, cim.variable_card
    values = np.broadcast_to(values, shape).reshape(*cim.evidence_card, *shape[1:])
    values = values.transpose(*map(cim.evidence.index, parents), -2, -1)
    axes = *parents, own, own
    table = np.zeros([len(names[name]) for name in axes])
    table[np.ix_(*([space.code(n, state) for state in cim.state_names[n]] for n in axes))] = values
    return table.reshape(-1, *table.shape[-2:])

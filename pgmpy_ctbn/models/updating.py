"""Add new trajectories to what a model's rates already rest on."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.data.space import StateSpace, plain, sorted_labels
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.data.terminal import always_final
from pgmpy_ctbn.data.transitions import transition_masks
from pgmpy_ctbn.factors.base import CIM, rates_under
from pgmpy_ctbn.models.fitting import Estimate, as_fitted, estimate, states_beyond, with_prior
from pgmpy_ctbn.models.graph import CIMGraph
from pgmpy_ctbn.readwrite.models.records import Tally


def updated(model: CIMGraph, data: pd.DataFrame, n_prev_samples: float | None) -> Estimate:
    options, tallies, weight = as_fitted(model, data), model._fit.tallies, 1.0
    if options.observations == "panel":
        raise ValueError(
            "The model was fitted to snapshots, whose counts depend on the rates and do not add "
            'up. Call fit on all the data, with observations="panel".'
        )
    if n_prev_samples is not None:  # the present rates include any prior
        tallies, weight = {}, check_number("n_prev_samples", n_prev_samples) / len(data)
        options = replace(options, prior=None)
    undetected = model.copy()  # detection starts afresh, on all the counts
    undetected.terminal_states = states_beyond(model.terminal_states, model._fit.detected)
    found = estimate(undetected, data, options, _joined_states(model.states, data))
    space, tables, entries = found.space, [], found.entries.astype(np.float64)
    allowed = transition_masks(space, found.options.allowed_transitions)
    for node, (cim, new) in enumerate(zip(model.get_cims(), found.tables)):
        names = space.names([node, *found.parents[node]])
        rates = _laid_out(rates_under(cim, all_configurations(cim.evidence_card)), cim, names)
        tally: Tally | None = tallies.get(cim.variable)
        if tally is None:  # the old rates count as if seen in `weight` times the new exposure
            exposure = weight * new.exposure * _laid_out(np.ones(1), cim, names)
            jumps = rates * exposure
        else:
            jumps = _laid_out(tally.jumps, cim, names)
            exposure = _laid_out(tally.exposure[..., None], cim, names)
            codes = [space.code(cim.variable, state) for state in cim.state_names[cim.variable]]
            entries[:, space.slot_bounds[node] + codes] += tally.entries
        # The time in a state was also at risk of jumps to states that are new.
        exposure = exposure.max(axis=2, keepdims=True) + new.exposure
        table = new._replace(rates=rates, jumps=jumps + new.jumps, exposure=exposure)
        tables.append(with_prior(table, allowed[node], options))

    masks = space.masks(states_beyond(found.terminal_states, found.detected), "terminal_states")
    known = space.marked(masks)
    if options.terminal_states == "auto":
        for mask, final, table in zip(masks, always_final(space, *entries), tables):
            mask |= final & ~table.exposure.any(axis=(0, 2))
    if model._fit.options.observations == "panel":  # which the log does not change
        found = found._replace(options=model._fit.options)
    terminal = space.marked(masks)
    detected = states_beyond(terminal, known)
    return found._replace(
        tables=tables, entries=entries, terminal_states=terminal, detected=detected
    )


def _joined_states(known: dict[Any, list[Any]], data: pd.DataFrame) -> dict[Any, list[Any]]:
    """The known states and any that only the new data has, in the order that one fit would give."""
    joined = {}
    for name, states in known.items():
        column = data[name] if name in data else pd.Series()
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        labels = column.cat.categories if is_categorical else column.dropna().unique()
        labels, spelt = list(map(plain, labels.tolist())), set(map(spelling, states))
        new = [label for label in labels if label not in states and spelling(label) not in spelt]
        if new and is_categorical and len(labels) == len(states) + len(new):
            joined[name] = labels
        else:
            new = [int(x) if isinstance(x, float) and x.is_integer() else x for x in new]
            is_sorted = states == sorted_labels(states)
            joined[name] = sorted_labels(states + new) if is_sorted else states + new
    return joined


def _laid_out(values: np.ndarray, cim: CIM, names: dict[Any, list[Any]]) -> np.ndarray:
    """A table of `cim`'s shape, over other orders and further states. New cells are 0."""
    space, (node, *parents) = StateSpace.from_names(names), names
    shape = math.prod(cim.evidence_card), cim.variable_card, cim.variable_card
    values = np.broadcast_to(values, shape).reshape(*cim.evidence_card, *shape[1:])
    values = values.transpose(*map(cim.evidence.index, parents), -2, -1)
    axes = *parents, node, node
    table = np.zeros([len(names[name]) for name in axes])
    table[np.ix_(*([space.code(n, state) for state in cim.state_names[n]] for n in axes))] = values
    return table.reshape(-1, *table.shape[-2:])

"""Data of any kind as a record, with the transitions and the first states that it shows."""

from dataclasses import replace
from typing import Any

import numpy as np

from pgmpy_ctbn.data.instants import instant_variables
from pgmpy_ctbn.data.marks import AT_VISITS, count_columns, marked
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.records.likelihood import Move
from pgmpy_ctbn.records.record import Record, encode_record, positions


def record_of(table: FitTable, arguments: Arguments) -> Record:
    """Of snapshots, a variable is dated only if all its later states are exact."""
    if arguments.observations == "panel":
        return _of_snapshots(table, arguments)
    data, variables = table.data, table.variables
    at_visits = [name for name in marked(data, AT_VISITS) if name in variables]
    instants = instant_variables(data)
    counts = instants + count_columns(
        data, [x for x in variables if x not in (*at_visits, *instants)]
    )
    totals = encode_record(
        data, variables, arguments.state_names, table.covariates, at_visits, counts
    )
    return Record(totals, *(positions(totals.space, names) for names in (at_visits, counts)))


def exact_masks(space: StateSpace, arguments: Arguments) -> list[np.ndarray]:
    return space.masks(arguments.exact_states, "exact_states")


def _of_snapshots(table: FitTable, arguments: Arguments) -> Record:
    """A censored label counts as a blank."""
    recording = arguments.recording
    frame = recording.encode(table.data, table.variables, arguments.state_names, table.covariates)
    space, codes, at_visits = recording.true_space(frame.space), list[Any](), []
    for node, is_exact in enumerate(exact_masks(space, arguments)):
        seen = np.where(frame.codes[node] < len(is_exact), frame.codes[node], -1)
        if is_exact.tolist() == [False, True]:  # then a blank says that nothing has happened
            latest = np.where((seen >= 0) | frame.is_first, np.arange(len(seen)), 0)
            seen = seen[np.maximum.accumulate(latest)].clip(0)
        else:
            at_visits.append(node)
        codes.append(seen)
    return Record(replace(frame, space=space, codes=tuple(codes)), at_visits, [])


def seen_transitions(record: Record, masks: list[np.ndarray]) -> list[Move]:
    """Those that were seen. If visits show a step that is not allowed, all that are."""
    transitions = list[Move]()
    for node, allowed in enumerate(masks):
        seen = record.moves_seen(node) > 0
        if node in record.recurrent:
            transitions += [(node, 0, 1)] if record.events(node, 0, 1).any() else []
        else:
            possible = allowed if (seen & ~allowed).any() else seen
            transitions += [
                (node, source, target) for source, target in np.argwhere(possible).tolist()
            ]
    if not transitions:
        raise ValueError("Nothing changes in the record. Pass each subject's later rows too.")
    return transitions


def first_states(record: Record, terminal: dict[Any, list[Any]]) -> Start:
    """A state that some first rows lack starts as the first sightings do."""
    frame, margins = record.frame, {}
    for node in record.at_visits:
        codes, firsts = frame.codes[node], frame.bounds[:-1]
        if codes[firsts].min() < 0:
            sightings = record.carried.codes[node][firsts[np.maximum.reduceat(codes, firsts) >= 0]]
            counts = np.bincount(sightings, minlength=frame.space.cards[node]) + 0.5
            margins[node] = counts / counts.sum()
    return learn_start(frame, terminal, margins)

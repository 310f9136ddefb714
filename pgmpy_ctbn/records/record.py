"""A mixed record, encoded."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_mapping
from pgmpy_ctbn.data.frame import (
    CodedFrame,
    encode_frame,
    instant_of_rows,
    place_in,
    ranges,
    time_order,
)
from pgmpy_ctbn.data.instants import INSTANT, INSTANT_LABELS
from pgmpy_ctbn.data.space import StateNames, StateSpace
from pgmpy_ctbn.data.terminal import TerminalStates, end_at_terminal_states

_MOST_COUNTED = 64  # events that a count's states tell apart; its logarithm is flat by then


@dataclass(frozen=True, eq=False)
class Record:
    """In `totals`, a recurrent node's codes are its events so far, and may pass its last state."""

    totals: CodedFrame
    at_visits: list[int]
    recurrent: list[int]

    @cached_property
    def frame(self) -> CodedFrame:
        """With codes that are states, or -1 where one was not seen."""
        codes, cards = list(self.totals.codes), self.totals.space.cards
        for node in self.recurrent:
            codes[node] = codes[node].clip(max=cards[node] - 1).astype(np.int8)
        return replace(self.totals, codes=tuple(codes))

    @cached_property
    def carried(self) -> CodedFrame:
        """As if each state changed at the visit that first shows it."""
        codes = list(self.frame.codes)
        for node in self.at_visits:
            codes[node] = _carried(self.frame, codes[node]).clip(0)
        return replace(self.frame, codes=tuple(codes))

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> "Record":
        return replace(self, totals=self.totals.take(rows, bounds))

    def of_subjects(self, subjects: np.ndarray) -> "Record":
        """In this order, and perhaps some of them several times."""
        firsts, sizes = self.totals.bounds[subjects], np.diff(self.totals.bounds)[subjects]
        return self.take(ranges(firsts, sizes), np.append(0, sizes.cumsum()))

    def events(self, node: int, source: int, target: int) -> np.ndarray:
        """How many jumps of a dated node end each row."""
        codes, goes_on = self.totals.codes[node], ~self.totals.is_last
        following = np.roll(codes, -1)
        if node in self.recurrent:
            return np.asarray((following - codes) * goes_on)
        return np.asarray(1 * ((codes == source) & (following == target) & goes_on))

    def moves_seen(self, node: int) -> np.ndarray:
        """How often each state is followed by each other, when the node is next seen."""
        earlier, later = self.frame.successive_sightings(node)
        codes, card = self.frame.codes[node], self.frame.space.cards[node]
        counts = np.zeros((card, card), np.int64)
        np.add.at(counts, (codes[earlier], codes[later]), 1)
        return np.asarray(counts - np.diag(counts.diagonal()))

    def with_constants(self, nodes: Collection[int]) -> "Record":
        """Those of these nodes that every subject shows are known throughout: they cannot move."""
        codes, hidden = list(self.totals.codes), []
        for node in self.at_visits:
            if node in nodes and (filled := _carried(self.totals, codes[node])).min() >= 0:
                codes[node] = filled
            else:
                hidden.append(node)
        return Record(replace(self.totals, codes=tuple(codes)), hidden, self.recurrent)

    def ended(self, terminal_states: TerminalStates) -> tuple["Record", dict[Any, list[Any]]]:
        """Up to each subject's terminal state, and those states. Only dated ones can be."""
        frame, names = self.frame, self.frame.space.variables
        codes = list(frame.codes)
        for node in self.at_visits:
            codes[node] = np.zeros_like(codes[node])
        for node in self.recurrent:  # every event is a jump, and no count is an end
            codes[node] = (self.totals.codes[node] % 2).astype(np.int8)
        ended, _, terminal = end_at_terminal_states(
            replace(frame, codes=tuple(codes)), terminal_states
        )
        for node in (*self.at_visits, *self.recurrent):
            if terminal.pop(names[node], None) and terminal_states != "auto":
                kind = "a count" if node in self.recurrent else "seen at visits"
                raise ValueError(
                    f"{names[node]!r} is {kind}, but a terminal state needs a date. Give it a "
                    "dated column of its own, or leave it out of terminal_states."
                )
        places = np.arange(len(frame.times)) - frame.bounds[frame.owners]
        return self.take(
            np.flatnonzero(places < np.diff(ended.bounds)[frame.owners]), ended.bounds
        ), terminal


def encode_record(
    table: pd.DataFrame,
    variables: Sequence[Any],
    state_names: StateNames | None,
    covariates: Sequence[Any],
    at_visits: Collection[Any],
    counts: Collection[Any],
) -> CodedFrame:
    """For `Record.totals`. `counts` are columns of running counts, or of instants."""
    names, silent = (
        dict(check_mapping("state_names", state_names, "{variable: [state, ...]}")),
        table.copy(deep=False),
    )
    totals = {name: _running_count(table, name) for name in counts if name in table}
    for name, total in totals.items():
        silent[name] = np.zeros(len(table), np.int8)
        if names.get(name) is None or set(names[name]) == set(INSTANT_LABELS):
            names[name] = list(range(int(np.clip(total.max(), 1, _MOST_COUNTED)) + 1))
        elif list(names[name]) != list(range(len(names[name]))):
            raise ValueError(f"{name!r} counts events, from 0. Leave it out of state_names.")
    frame = encode_frame(silent, variables, names, allow_missing=True, covariates=covariates)
    codes, rows = list(frame.codes), instant_of_rows(table)
    for node, name in enumerate(variables):
        if name in totals:
            codes[node] = np.zeros(len(frame.times), np.int64)
            np.maximum.at(codes[node], rows, totals[name])
        elif name not in at_visits and codes[node].min() < 0:
            place = place_in(table)(int((codes[node][rows] < 0).argmax()))
            raise ValueError(
                f"Column {name!r} has no state at {place}. Fill it in, or if it is only seen at "
                "visits, join it with join_trajectories(..., visits=)."
            )
    return replace(frame, codes=tuple(codes))


def positions(space: StateSpace, names: Collection[Any]) -> list[int]:
    return [node for node, name in enumerate(space.variables) if name in names]


def _running_count(table: pd.DataFrame, name: Any) -> np.ndarray:
    column, (order, owners) = table[name], time_order(table)
    if column.isin(INSTANT_LABELS).all():
        totals = np.empty(len(order), np.int64)
        totals[order] = pd.Series((column == INSTANT).to_numpy()[order]).groupby(owners).cumsum()
        return totals
    values = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(
        np.float64, na_value=np.nan
    )
    is_bad = ~np.isfinite(values) | (values < 0) | (values != values.round())
    is_bad[order[1:]] |= (np.diff(values[order]) < 0) & (np.diff(owners) == 0)
    if is_bad.any():
        row = int(is_bad.argmax())
        raise ValueError(
            f"Column {name!r} counts events, but holds {column.tolist()[row]!r} at "
            f"{place_in(table)(row)}. Give a count that never falls, or instants."
        )
    return np.asarray(values.astype(np.int64))


def _carried(frame: CodedFrame, codes: np.ndarray) -> np.ndarray:
    """Forward, and back to the entry. It stays -1 for a subject who never shows it."""
    seen = pd.Series(codes, dtype=np.float64).where(codes >= 0).groupby(frame.owners).ffill()
    return np.asarray(seen.groupby(frame.owners).bfill().fillna(-1).to_numpy(codes.dtype))

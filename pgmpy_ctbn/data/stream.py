"""Instants and jumps as one stream of events, with the links between subjects.

Subjects lie side by side on one axis, where a *position* stands for a subject and a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import CodedFrame, encode_frame, instant_of_rows
from pgmpy_ctbn.data.instants import INSTANT, INSTANT_LABELS, silenced
from pgmpy_ctbn.data.space import StateNames, plain
from pgmpy_ctbn.data.terminal import TerminalStates, end_at_terminal_states


class StreamEvents(NamedTuple):
    """By subject and time. An instant goes from 0 to 1, and a state at entry comes from -1."""

    subjects: np.ndarray
    times: np.ndarray
    variables: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    until: np.ndarray  # the time of the variable's next event, or else the end of follow-up


class Spans(NamedTuple):
    """The stretches of positions in which some events are the latest of their variable."""

    events: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    is_timed: np.ndarray  # which a state at entry is not

    def within(self, window: float) -> np.ndarray:
        """The stops, if each lasts for at most `window`."""
        if window == np.inf:
            return self.stops
        return np.asarray(np.minimum(self.stops, self.starts + window * self.is_timed))


@dataclass(frozen=True, eq=False)
class Stream:
    frame: CodedFrame  # in which the instants are 0 throughout
    is_instant: np.ndarray  # for each variable
    events: StreamEvents
    links: sparse.csr_array | None  # from a subject to those on whom it can act
    terminal_states: dict[Any, list[Any]]

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        variables: Sequence[Any],
        instants: Sequence[Any],
        state_names: StateNames | None,
        terminal_states: TerminalStates,
        neighbours: Any,
        scales: tuple[TimeScale, TimeScale] | None = None,
    ) -> "Stream":
        """An instant without a column never fires. `scales` are the one wanted, and the data's."""
        states = {**(state_names or {}), **{name: [0, 1] for name in instants}}
        whole = encode_frame(silenced(data, list(instants)), variables, states)
        if scales:
            whole = replace(whole, times=scales[0].converted(whole.times, scales[1]))
        frame, _, terminal = end_at_terminal_states(whole, terminal_states)
        rows, fired = instant_of_rows(data), []
        for name in instants:
            chosen = rows[_fires(data[name])] if name in data else rows[:0]
            fired.append((variables.index(name), whole.owners[chosen], whole.times[chosen]))
        links = None if neighbours is None else _links(neighbours, frame.labels)
        return cls.of_frame(frame, fired, links, terminal)

    @classmethod
    def of_frame(
        cls,
        frame: CodedFrame,
        fired: Sequence[tuple[int, np.ndarray, np.ndarray]] = (),
        links: sparse.csr_array | None = None,
        terminal_states: dict[Any, list[Any]] | None = None,
    ) -> "Stream":
        """`fired` has each instant variable, and the subjects and times of its events."""
        is_instant = np.isin(np.arange(len(frame.space)), [variable for variable, *_ in fired])
        owners, is_first, exits = frame.owners, frame.is_first, frame.times[frame.bounds[1:] - 1]
        parts: list[tuple[Any, ...]] = [(*of_variable, 0, 1) for of_variable in fired]
        for variable in np.flatnonzero(~is_instant):
            codes = frame.codes[variable].astype(np.int64)
            rows = np.flatnonzero(is_first | (codes != np.roll(codes, 1)))
            sources = np.where(is_first[rows], -1, codes[rows - 1])
            parts.append((variable, owners[rows], frame.times[rows], sources, codes[rows]))
        variables, subjects, times, sources, targets = map(
            np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts))
        )
        order = np.lexsort((times, subjects, variables))
        order = order[times[order] <= exits[subjects[order]]]
        goes_on = (np.diff(variables[order]) == 0) & (np.diff(subjects[order]) == 0)
        until = exits[subjects]
        until[order[:-1][goes_on]] = times[order[1:][goes_on]]
        order = order[np.lexsort((times[order], subjects[order]))]
        columns = subjects, times, variables, sources, targets, until
        events = StreamEvents._make(column[order] for column in columns)
        return cls(frame, is_instant, events, links, terminal_states or {})

    @cached_property
    def entries(self) -> np.ndarray:
        return np.asarray(self.frame.times[self.frame.bounds[:-1]])

    @cached_property
    def exits(self) -> np.ndarray:
        return np.asarray(self.frame.times[self.frame.bounds[1:] - 1])

    @cached_property
    def span(self) -> tuple[float, float]:
        return float(self.entries.min()), float(self.exits.max())

    @cached_property
    def rounding(self) -> float:
        """Positions closer than this are equal."""
        last = self.position(len(self.entries), self.span[1])
        return 16 * float(np.spacing(max(last, *map(abs, self.span))))

    @cached_property
    def positions(self) -> np.ndarray:
        return self.position(self.events.subjects, self.events.times)

    def position(self, subjects: Any, times: Any) -> np.ndarray:
        first, last = self.span
        return np.asarray(subjects * 2 * (last - first or 1.0) + (times - first))

    def jumps(self, variable: int, source: int, target: int) -> np.ndarray:
        """The numbers of one transition's events."""
        _, _, variables, sources, targets, _ = self.events
        return np.flatnonzero((variables == variable) & (sources == source) & (targets == target))

    def spans(self, variable: int, state: int, is_near: bool = False) -> Spans:
        """Of the entries into a state: on their own subjects, or else on the neighbours."""
        events = self.events
        chosen = np.flatnonzero((events.variables == variable) & (events.targets == state))
        subjects = events.subjects[chosen]
        if is_near:
            assert self.links is not None
            reached = self.links[subjects]
            chosen, subjects = chosen.repeat(np.diff(reached.indptr)), reached.indices.astype(int)
        starts, stops = (self.position(subjects, t[chosen]) for t in (events.times, events.until))
        order = np.argsort(starts, kind="stable") if is_near else slice(None)
        return Spans(chosen[order], starts[order], stops[order], events.sources[chosen[order]] >= 0)


def _fires(column: pd.Series) -> np.ndarray:
    if not (is_known := column.isin(INSTANT_LABELS).to_numpy()).all():
        row = int(is_known.argmin())
        raise ValueError(
            f"Column {column.name!r} holds {plain(column.iloc[row])!r} at row "
            f"{plain(column.index[row])!r}, but an "
            f'instant\'s cells are {listing(INSTANT_LABELS)}. Read the log with layout="instants".'
        )
    return np.asarray(column == INSTANT)


def _links(neighbours: Any, labels: pd.Index) -> sparse.csr_array:
    """A directed graph's edges lead to those who are acted on."""
    if not isinstance(neighbours, nx.Graph):
        raise TypeError(
            f"neighbours must be a networkx graph on the subjects, not {type(neighbours).__name__}."
        )
    numbers = {spelling(label): number for number, label in enumerate(labels.tolist())}
    if numbers.keys().isdisjoint(map(spelling, neighbours)):
        raise ValueError(
            f"No node of neighbours ({listing(neighbours, 3)}) is one of the subjects "
            f"({listing(labels.tolist(), 3)}). Name its nodes as the trajectories are named."
        )
    edges = neighbours.to_directed(as_view=True).edges()
    pairs = {(numbers.get(spelling(u), -1), numbers.get(spelling(v), -1)) for u, v in edges}
    ends = np.reshape([pair for pair in pairs if min(pair) >= 0 and pair[0] != pair[1]], (-1, 2))
    shape = len(labels), len(labels)
    return sparse.csr_array((np.ones(len(ends)), tuple(ends.T.astype(np.int64))), shape)

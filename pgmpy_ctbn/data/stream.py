"""Instants and jumps as one stream of events, with the links between subjects.

Subjects lie side by side on one axis, where a *position* stands for a subject and a time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.data.frame import CodedFrame, instant_of_rows
from pgmpy_ctbn.data.instants import INSTANT, INSTANT_LABELS, silenced
from pgmpy_ctbn.data.space import StateNames, plain
from pgmpy_ctbn.data.terminal import TerminalStates, end_at_terminal_states

_SILENT = "silent_nodes"  # an attribute of a graph of neighbours


class StreamEvents(NamedTuple):
    """By subject and time. An instant goes from 0 to 1, and a state at entry comes from -1."""

    subjects: np.ndarray
    times: np.ndarray
    variables: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    until: np.ndarray  # the time of the variable's next event, or else the end of follow-up
    sizes: np.ndarray  # repeats of an instant at one time are one burst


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
    focus: np.ndarray | None = None  # the subjects whose rates are fitted; the others only act

    @classmethod
    def of(
        cls,
        data: pd.DataFrame,
        variables: Sequence[Any],
        instants: Sequence[Any],
        state_names: StateNames | None,
        terminal_states: TerminalStates,
        neighbours: Any,
        encode: Callable[[pd.DataFrame, Sequence[Any], StateNames], CodedFrame],
    ) -> "Stream":
        """An instant without a column never fires. `encode` is `encode_frame`, or like it."""
        states = {**(state_names or {}), **{name: [0, 1] for name in instants}}
        whole = encode(silenced(data, list(instants)), variables, states)
        frame, _, terminal = end_at_terminal_states(whole, terminal_states)
        rows, fired = instant_of_rows(data), []
        for name in instants:
            chosen = rows[_fires(data[name])] if name in data else rows[:0]
            fired.append((variables.index(name), whole.owners[chosen], whole.times[chosen]))
        links = None if neighbours is None else link_matrix(neighbours, frame.labels)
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
        keys = np.array([variables[order], subjects[order], times[order]])
        firsts = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        sizes = np.ones(len(times), np.int64)
        sizes[order[firsts]], order = np.diff(firsts, append=len(order)), order[firsts]
        goes_on = (np.diff(variables[order]) == 0) & (np.diff(subjects[order]) == 0)
        until = exits[subjects]
        until[order[:-1][goes_on]] = times[order[1:][goes_on]]
        order = order[np.lexsort((times[order], subjects[order]))]
        columns = subjects, times, variables, sources, targets, until, sizes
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

    @cached_property
    def event_rows(self) -> np.ndarray:
        """The row of the frame in which each event lies."""
        return self.position(self.frame.owners, self.frame.times).searchsorted(self.positions)

    def position(self, subjects: Any, times: Any) -> np.ndarray:
        first, last = self.span
        return np.asarray(subjects * 2 * (last - first or 1.0) + (times - first))

    @cached_property
    def is_outcome(self) -> np.ndarray:
        """The events that rates must explain. One at entry may be why the follow-up starts."""
        events = self.events
        is_later = events.times > self.entries[events.subjects]
        return np.asarray(is_later & self.is_in_focus(events.subjects))

    def jumps(self, variable: int, source: int, target: int) -> np.ndarray:
        """The numbers of one transition's outcomes."""
        events = self.events
        found = np.flatnonzero((events.variables == variable) & self.is_outcome)
        return found[(events.sources[found] == source) & (events.targets[found] == target)]

    def latest_before(self, variable: int, later: np.ndarray) -> np.ndarray:
        """For each of some events, the last earlier one of a variable with states."""
        found = np.flatnonzero(self.events.variables == variable)
        return np.asarray(found[self.positions[found].searchsorted(self.positions[later]) - 1])

    def is_in_focus(self, subjects: np.ndarray) -> np.ndarray:
        return np.ones(len(subjects), bool) if self.focus is None else self.focus[subjects]

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> "Stream":
        """Some rows of the frame, as the trajectories that `bounds` marks among them.

        A trajectory that starts in the middle of a subject's leaves that row's instants out, as
        they end the stretch before. Links are kept, so they need the same subjects.
        """
        frame, fired = self.frame.take(rows, bounds), []
        has_instants = ~frame.is_first | self.frame.is_first[rows]
        for variable in np.flatnonzero(self.is_instant).tolist():
            counts = self.instants_by_row(variable)[rows] * has_instants
            fired.append((variable, frame.owners.repeat(counts), frame.times.repeat(counts)))
        return Stream.of_frame(frame, fired, self.links, self.terminal_states)

    def instants_by_row(self, variable: int) -> np.ndarray:
        """How often a variable fires in each row of the frame."""
        is_own = self.events.variables == variable
        counts = np.bincount(
            self.event_rows[is_own], self.events.sizes[is_own], len(self.frame.times)
        )
        return counts.astype(np.int64)

    def spans(self, variable: int, state: int, is_near: bool = False) -> Spans:
        """Of the entries into a state: on their own subjects, or else on the neighbours."""
        if (variable, state, is_near) not in self._spans:
            self._spans[variable, state, is_near] = self._find_spans(variable, state, is_near)
        return self._spans[variable, state, is_near]

    @cached_property
    def _spans(self) -> dict[tuple[int, int, bool], Spans]:
        return {}

    def _find_spans(self, variable: int, state: int, is_near: bool) -> Spans:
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


def with_silent_marked(neighbours: nx.Graph, labels: pd.Index) -> nx.Graph:
    """A copy that knows which of its nodes a fit had no rows for, and so took to be silent."""
    marked, known = neighbours.copy(), set(map(spelling, labels.tolist()))
    marked.graph[_SILENT] = {name for name in map(spelling, neighbours) if name not in known}
    return marked


def absent_neighbours(neighbours: nx.Graph, labels: pd.Index) -> list[Any]:
    """The nodes that have no rows here, although they may have events."""
    others = neighbours.graph.get(_SILENT, set()).union(map(spelling, labels.tolist()))
    return [node for node in neighbours if spelling(node) not in others]


def link_matrix(neighbours: Any, labels: pd.Index) -> sparse.csr_array:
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

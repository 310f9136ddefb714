"""The exact likelihood of a mixed record. Only what is seen at visits is hidden.

The record is cut into pieces, in which all that is dated stays the same. Transition j then has the
rate by_piece[piece, j] × by_state[hidden state, j]. A dated event multiplies the chances of the
hidden states by its rate in each, and a visit by 0 or 1.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pgmpy_ctbn._checks import check_size, listing
from pgmpy_ctbn._compiled import expect_steps
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.rates.cells import cut_at_clocks
from pgmpy_ctbn.rates.levels import log_mean_over_levels, mean_levels
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.rates.timeline import Timeline, spells_from
from pgmpy_ctbn.records import passes
from pgmpy_ctbn.records.record import Record

Move = tuple[int, int, int]  # a node, a from-state and a to-state

_MOST_STATES = 256  # eight binary variables; a pass costs the states times their moves
_MOST_CELLS = 300_000_000  # pieces × moves, of which a few arrays are held


class Paths(NamedTuple):
    """The hidden chain in each piece: expected, or drawn."""

    times: np.ndarray  # (pieces, states)
    jumps: np.ndarray  # (pieces, moves)
    at_end: np.ndarray  # (pieces, states)


class SmoothedRecord(NamedTuple):
    log_likelihoods: np.ndarray  # of each subject, given its first row
    paths: Paths
    rates: np.ndarray  # (pieces, transitions), with the subjects' levels, and 0 where not at risk
    ratios: np.ndarray  # (states, transitions), likewise
    due: np.ndarray  # (subjects, transitions): the jumps that are expected at a level of 1
    passage: passes.Passage
    after: np.ndarray
    firsts: np.ndarray  # the chances at entry, given the whole record


class RecordLikelihood:
    def __init__(
        self,
        record: Record,
        timeline: Timeline,
        transitions: Sequence[Move],
        clocks: list[ClockTerm],
        start: Start,
    ) -> None:
        frame, self.hidden, self.transitions = record.frame, record.at_visits, list(transitions)
        cards = frame.space.cards[self.hidden]
        if cards.prod(dtype=float) > _MOST_STATES:
            raise ValueError(
                f"{listing(frame.space.variables[i] for i in self.hidden)} are seen at visits, and "
                f"have over {_MOST_STATES} joint states. Pass some in covariates=, or merge states."
            )
        self.states = all_configurations(cards.tolist())  # (hidden nodes, joint states)
        by_row = spells_from(timeline, np.arange(len(frame.times)), frame.durations)
        self.rows, delays, lengths, self.bands = cut_at_clocks(by_row, clocks, fold_last=False)
        self.pieces = by_row.take(self.rows)
        self.pieces = self.pieces._replace(
            starts=self.pieces.starts + delays, lengths=lengths.clip(0)
        )
        self.bounds = self.rows.searchsorted(frame.bounds)
        self._list_moves(cards)
        n_cells = len(self.rows) * (len(self._origins) + len(transitions))
        check_size("The record, cut into pieces,", n_cells, "Use fewer subjects.", _MOST_CELLS)

        ends_row = np.diff(self.rows, append=len(frame.times)) > 0
        self.events = np.zeros((len(self.rows), len(transitions)))  # dated ones, as each piece ends
        self.at_risk, self._can_leave = (
            self.events == 0,
            np.ones((self.states.shape[1], len(transitions)), bool),
        )
        for number, (node, source, target) in enumerate(transitions):
            if node in self.hidden:
                self._can_leave[:, number] = self.states[self.hidden.index(node)] == source
                continue
            self.events[ends_row, number] = record.events(node, source, target)
            if node not in record.recurrent:
                self.at_risk[:, number] = frame.codes[node][self.rows] == source
        self.seen = self.by_subject(self.events)

        agrees = np.ones((len(frame.times), self.states.shape[1]), bool)
        for node, states in zip(self.hidden, self.states):
            codes = frame.codes[node][:, None]
            agrees &= (codes < 0) | (codes == states)
        self._visits = np.ones((len(self.rows), self.states.shape[1]), bool)
        self._visits[ends_row] = np.roll(agrees, -1, axis=0) | frame.is_last[:, None]
        chances = start.of(self.hidden).joint().clip(1e-300) if self.hidden else np.ones(1)
        self._firsts = chances * agrees[frame.bounds[:-1]]
        self._firsts /= self._firsts.sum(axis=1, keepdims=True)

    def by_subject(self, by_piece: np.ndarray) -> np.ndarray:
        return np.asarray(self.sums_within_subjects(np.ones(len(self.rows))) @ by_piece)

    def sums_within_subjects(self, weights: np.ndarray) -> sparse.csr_array:
        """The matrix (subjects, pieces) that takes them, with a weight on each piece."""
        return sparse.csr_array((weights, np.arange(len(self.rows)), self.bounds))

    def smooth(
        self, by_piece: np.ndarray, by_state: np.ndarray, shapes: np.ndarray, guess: Paths | None
    ) -> SmoothedRecord:
        """`shapes` are those of the subjects' gamma levels on each transition, or infinite.

        A level is integrated out along the `guess`ed paths, which is exact unless its transition
        has a hidden parent.
        """
        rates, ratios = by_piece * self.at_risk, by_state * self._can_leave
        levels, differing = np.ones(self.seen.shape), np.flatnonzero(np.isfinite(shapes))
        if len(differing):
            guess = guess or self.smooth(by_piece, by_state, shapes + np.inf, None).paths
            due = self.by_subject(rates * (guess.times @ ratios))
            for number in differing:
                levels[:, number] = mean_levels(
                    self.seen[:, number], due[:, number], shapes[number]
                )
            rates *= levels[self.pieces.subjects]
        logs, passage = self._passage(rates, ratios)
        after, firsts = np.ones(passage.ends.shape), np.ones(self._firsts.shape)
        paths = Paths(after.copy(), np.zeros(passage.flows.shape), after.copy())
        if self.hidden:
            expect_steps(100.0 * (passage.flows.size + after.size))
            passes.backward(passage, after, firsts, logs)
            with np.errstate(divide="ignore"):
                logs += np.log(totals := (self._firsts * firsts).sum(axis=1))
            firsts *= self._firsts / totals.clip(1e-300)[:, None]
            paths = self._no_paths()
            passes.expect(passage, after, firsts, *paths)
        paths.times[:] *= self.pieces.lengths[:, None]
        due = self.by_subject(rates * (paths.times @ ratios)) / levels
        for number in differing:
            seen, own, level = self.seen[:, number], due[:, number], levels[:, number]
            logs += (
                log_mean_over_levels(seen, own, shapes[number]) - seen * np.log(level) + level * own
            )
        return SmoothedRecord(logs, paths, rates, ratios, due, passage, after, firsts)

    def draw(self, smoothed: SmoothedRecord, seeds: np.ndarray) -> Paths:
        """One path for each subject and its seed, given the whole record."""
        paths = self._no_paths()
        passes.draw(smoothed.passage, smoothed.after, smoothed.firsts, *paths, seeds.copy())
        paths.times[:] *= self.pieces.lengths[:, None]
        return paths

    def jumps_of(self, number: int, paths: Paths) -> np.ndarray:
        """One transition's, as (pieces, states)."""
        jumps, moves = np.zeros(paths.times.shape), self._numbers == number
        pieces = np.flatnonzero(self.events[:, number])
        jumps[pieces] = self.events[pieces, number, None] * paths.at_end[pieces]
        jumps[:, self._origins[moves]] = paths.jumps[:, moves]
        return jumps

    def residuals(self, smoothed: SmoothedRecord, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """Each transition's jumps less those expected: as (pieces, transitions), and as
        (states, subjects, transitions).
        """
        rates, ratios, n_states = smoothed.rates, smoothed.ratios, self.states.shape[1]
        by_piece = self.events * (paths.at_end @ np.ones((n_states, 1))) - rates * (
            paths.times @ ratios
        )
        by_piece += paths.jumps @ np.eye(len(self.transitions))[self._numbers]
        by_state = np.empty((n_states, *self.seen.shape))
        for state, of_state in enumerate(by_state):
            of_state[:] = self.sums_within_subjects(paths.at_end[:, state]) @ self.events
            of_state -= self.sums_within_subjects(paths.times[:, state]) @ rates * ratios[state]
        by_state[self._origins, :, self._numbers] += self.by_subject(paths.jumps).T
        return by_piece, by_state

    def exposure_of(self, number: int, paths: Paths) -> np.ndarray:
        """Its time at risk, likewise."""
        return np.asarray(paths.times * self.at_risk[:, number, None] * self._can_leave[:, number])

    def _list_moves(self, cards: np.ndarray) -> None:
        strides, moves = self.states.shape[1] // cards.cumprod(), list[tuple[Any, Any, int]]()
        for number, (node, source, target) in enumerate(self.transitions):
            if node in self.hidden:
                place = self.hidden.index(node)
                origins = np.flatnonzero(self.states[place] == source)
                moves += [(x, x + (target - source) * strides[place], number) for x in origins]
        self._origins, self._landings, self._numbers = (
            np.array(moves, np.int64).reshape(-1, 3).T.copy()
        )
        self._is_dated = np.array([node not in self.hidden for node, *_ in self.transitions], bool)

    def _passage(self, rates: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, passes.Passage]:
        """With each subject's part of the log-likelihood that is the same on every hidden path."""
        expected = rates * self.pieces.lengths[:, None]
        least = (expected @ (ratios * self._is_dated).T).min(axis=1)
        leaving = expected @ ratios.T - least[:, None]
        pieces, numbers = np.nonzero(self.events)
        counts, ends = self.events[pieces, numbers], self._visits * 1.0
        np.multiply.at(ends, pieces, ratios.T[numbers] ** counts[:, None])
        with np.errstate(divide="ignore"):
            logs = np.bincount(pieces, counts * np.log(rates[pieces, numbers]), len(least)) - least
        # After so many ticks the chain has long forgotten its start, so more would change nothing.
        shortening = (passes.MOST_TICKS / leaving.max(axis=1, keepdims=True).clip(1)).clip(max=1)
        flows = expected[:, self._numbers] * ratios[self._origins, self._numbers]
        passage = passes.Passage(
            bounds=self.bounds,
            leaving=np.ascontiguousarray(leaving.clip(0) * shortening),
            flows=np.ascontiguousarray(flows * shortening),
            origins=self._origins,
            landings=self._landings,
            ends=ends,
        )
        return self.by_subject(logs), passage

    def _no_paths(self) -> Paths:
        by_state = len(self.rows), self.states.shape[1]
        return Paths(
            np.zeros(by_state), np.zeros((len(self.rows), len(self._origins))), np.zeros(by_state)
        )

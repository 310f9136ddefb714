"""Exact sampling of trajectories by Gillespie's method.

A jump updates the rates of the node and its children alone, and a tree of partial sums finds the
next node to jump. One jump therefore costs O((1 + children) × log(variables)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import MAX_FRAME_CELLS
from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, CodedFrame
from pgmpy_ctbn.data.space import SomeStates
from pgmpy_ctbn.data.terminal import cut_off
from pgmpy_ctbn.dynamics.process import FlatRates, Process

MAX_ROWS = 200_000_000  # some gigabytes
_ROWS_PER_CALL = 1 << 18  # compiled code cannot be interrupted, so it returns this often
_FIRST_ROWS, _STEPS_PER_ROW = 1 << 12, 100  # plain Python takes a fraction of a second for these
_MARGIN = 2  # by which the rows that its start foretells must pass the limit, as they are rough
_FIRST, _LAST = -1, -2  # in place of a variable, in the rows that open and close a trajectory


class Events(NamedTuple):
    times: np.ndarray
    variables: np.ndarray
    targets: np.ndarray


def check_rows(n_rows: float, n_variables: int) -> None:
    """Refuse a simulation that has, or will have, so many."""
    most_rows = min(MAX_ROWS, MAX_FRAME_CELLS // n_variables)
    if n_rows > most_rows:
        raise ValueError(
            f"The simulation would pass the limit of {most_rows:,} rows for this many variables. "
            "Use a shorter duration or fewer trajectories."
        )


def simulate_frame(
    process: Process,
    first_states: np.ndarray,
    duration: float,
    terminal_states: SomeStates,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A trajectory frame that starts from each row of `first_states`."""
    paths = simulate_paths(process, first_states, duration, rng)
    return trajectory_frame(paths, terminal_states)


def simulate_paths(
    process: Process, first_states: np.ndarray, duration: float, rng: np.random.Generator
) -> CodedFrame:
    space, events = process.space, _sample_events(process, first_states, duration, rng)
    small = space.cards.max() < np.iinfo(np.int8).max
    codes = np.empty((len(space), len(events.times)), dtype=np.int8 if small else np.int16)
    _fill_columns(first_states, events.variables, events.targets, codes)
    bounds = np.append(np.flatnonzero(events.variables == _FIRST), len(events.times))
    return CodedFrame(space, tuple(codes), events.times, bounds, pd.RangeIndex(len(first_states)))


def trajectory_frame(paths: CodedFrame, terminal_states: SomeStates) -> pd.DataFrame:
    """With a categorical for each variable, and no row after a terminal state."""
    space = paths.space
    if terminal_states:
        paths = cut_off(paths, space.masks(terminal_states, "terminal_states"))
    columns = {TRAJECTORY: paths.owners, TIME: paths.times}
    dtypes: dict[str, pd.CategoricalDtype] = {}
    for variable, states, column in zip(space.variables, space.states, paths.codes):
        if (key := repr(states)) not in dtypes:
            dtypes[key] = pd.CategoricalDtype(pd.Index(states, tupleize_cols=False))
        columns[variable] = pd.Categorical.from_codes(column, dtype=dtypes[key], validate=False)
    return pd.DataFrame(columns, copy=False)


def simulate_last_states(
    process: Process,
    first_states: np.ndarray,
    duration: float,
    rng: np.random.Generator,
    most_rows: float = np.inf,
    report: Callable[[int], object] = lambda n_finished: None,
) -> np.ndarray | None:
    """Where trajectories end, without keeping their paths. None once they pass `most_rows`."""
    states = first_states.copy()
    progress, n_rows = np.zeros(2), 0
    while (n_finished := int(progress[0])) < len(states):
        if n_rows > most_rows:
            return None
        n_rows += _advance(process.flat, states, duration, rng, progress, *_buffer(n_rows))
        report(int(progress[0]) - n_finished)
    return states


def _buffer(n_rows: int) -> Events:
    """For the call after `n_rows`. The first is short, so that a long run is soon compiled."""
    expect_steps(_STEPS_PER_ROW * n_rows)
    size = min(max(n_rows, _FIRST_ROWS), _ROWS_PER_CALL)
    return Events(*(np.empty(size, kind) for kind in (np.float64, np.int32, np.int16)))


def _sample_events(
    process: Process, first_states: np.ndarray, duration: float, rng: np.random.Generator
) -> Events:
    states, progress = first_states.copy(), np.zeros(2)
    chunks, n_rows = [], 0
    # A process that can come to rest may do so at any time, so only whole trajectories foretell.
    never_rests = all(possible.any(axis=1).all() for possible in process.possible)
    while progress[0] < len(states):
        buffer = _buffer(n_rows)
        used = _advance(process.flat, states, duration, rng, progress, *buffer)
        chunks.append([column[:used] for column in buffer])
        n_rows += used
        check_rows(n_rows, len(process.space))
        if n_rows >= _ROWS_PER_CALL and progress[0] < len(states):
            n_finished, now = progress
            n_done = max(n_finished + (now / (duration or 1) if never_rests else 1), 1e-300)
            check_rows(n_rows * len(states) / n_done / _MARGIN, len(process.space))
    return Events(*map(np.concatenate, zip(*chunks)))


@compiled
def _advance(
    rates: FlatRates,
    states: np.ndarray,
    duration: float,
    rng: np.random.Generator,
    progress: np.ndarray,
    times: np.ndarray,
    variables: np.ndarray,
    targets: np.ndarray,
) -> int:
    """Fill the buffers from `progress`, a trajectory and a time. Return the number of rows."""
    cards, values, term_bounds, term_offsets, link_bounds, link_terms, strides, children = rates
    n_variables = len(cards)
    tree = np.zeros(2 * n_variables)  # leaves hold leaving rates, and tree[1] their total
    outgoing = np.zeros((n_variables, cards.max()))
    offsets, state = term_offsets.copy(), np.zeros(n_variables, np.int64)

    def move(node: int, target: int) -> None:
        for link in range(link_bounds[node], link_bounds[node + 1]):
            offsets[link_terms[link]] += (target - state[node]) * strides[link]
        state[node] = target

    def refresh(node: int) -> None:
        leaving = 0.0
        for target in range(cards[node]):
            rate = 1.0
            for term in range(term_bounds[node], term_bounds[node + 1]):
                rate *= values[offsets[term] + state[node] * cards[node] + target]
            outgoing[node, target] = rate
            leaving += rate
        branch = n_variables + node
        tree[branch] = leaving
        while branch > 1:
            leaving += tree[branch ^ 1]
            branch >>= 1
            tree[branch] = leaving

    row, trajectory, now = 0, int(progress[0]), progress[1]
    while trajectory < len(states) and row + 2 < len(times):
        for node in range(n_variables):
            move(node, states[trajectory, node])
        for node in range(n_variables):
            refresh(node)
        if now == 0:
            times[row], variables[row] = 0.0, _FIRST
            row += 1
        while row < len(times):
            now += rng.standard_exponential() / tree[1]
            if not now < duration:
                times[row], variables[row] = duration, _LAST
                row, trajectory, now = row + 1, trajectory + 1, 0.0
                break
            draw, branch = rng.random() * tree[1], 1
            while branch < n_variables:
                branch *= 2
                go_right = (draw >= tree[branch]) & (tree[branch + 1] > 0)
                draw -= go_right * tree[branch]
                branch += go_right
            node, target = branch - n_variables, 0
            for candidate in range(cards[node]):
                if outgoing[node, candidate] > 0:
                    target = candidate
                    draw -= outgoing[node, candidate]
                    if draw < 0:
                        break
            move(node, target)
            refresh(node)
            for link in range(link_bounds[node], link_bounds[node + 1]):
                refresh(children[link])
            states[trajectory, node] = target
            times[row], variables[row], targets[row] = now, node, target
            row += 1
    progress[0], progress[1] = trajectory, now
    return row


@compiled
def _fill_columns(
    first_states: np.ndarray, variables: np.ndarray, targets: np.ndarray, codes: np.ndarray
) -> None:
    state, since = np.zeros(len(codes), np.int64), np.zeros(len(codes), np.int64)
    trajectory = 0
    for row, variable in enumerate(variables):
        if variable >= 0:
            codes[variable, since[variable] : row] = state[variable]
            state[variable], since[variable] = targets[row], row
        elif variable == _FIRST:
            for node in range(len(codes)):
                state[node], since[node] = first_states[trajectory, node], row
            trajectory += 1
        else:
            for node in range(len(codes)):
                codes[node, since[node] : row + 1] = state[node]

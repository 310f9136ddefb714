"""The exact distribution of hidden variables, given the whole paths of all the others.

Between two rows the observed variables stay put, so the hidden ones are a Markov chain that is
killed at the rate at which their observed children would jump. Each such jump then weighs the
hidden states by its rate.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import all_configurations, group_columns
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.propagation import JUMPS_PER_STEP, poisson_weights
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.factors.base import rates_from

MOST_CELLS = 1e8  # rows × joint states × moves out of each
_STEPS_PER_CELL = 50  # in the inner loops, over both passes
_CELLS_PER_CALL = 2e6  # compiled code cannot be interrupted


class _Stretches(NamedTuple):
    """The hidden chain in each distinct kind of row: its observed states, and those after it."""

    kinds: np.ndarray  # of each row
    landings: np.ndarray  # (joint states, moves)
    rates: np.ndarray  # (kinds, joint states, moves)
    leaving: np.ndarray  # (kinds, joint states), with the killing
    factors: np.ndarray  # (kinds, joint states): the rates of the jumps that end the row


def independent_groups(process: Process, start: Start, hidden: list[int]) -> list[list[int]]:
    """Hidden variables depend on each other, given the rest, only if they share a family."""
    graph = nx.empty_graph(hidden)
    families = [(node, *parents) for node, parents in enumerate(process.parents)]
    for family in (*families, *((table.node, *table.parents) for table in start.conditionals)):
        nx.add_path(graph, [node for node in family if node in graph])
    return [sorted(group) for group in nx.connected_components(graph)]


def exact_cells(frame: CodedFrame, group: list[int]) -> float:
    cards = frame.space.cards[group].astype(np.float64)
    return float(len(frame.times) * cards.prod() * cards.sum())


def smoothed(
    process: Process, start: Start, frame: CodedFrame, group: list[int]
) -> list[np.ndarray]:
    """For each variable of an independent group, its distribution (rows, states)."""
    states = all_configurations(frame.space.cards[group].tolist())
    n_cells = exact_cells(frame, group)
    expect_steps(_STEPS_PER_CELL * n_cells)
    stretches, durations = _stretches(process, frame, group, states), frame.durations
    is_last, diameter = frame.is_last, int(states.max(axis=1).sum())
    filtered, ahead = np.zeros((len(durations), states.shape[1])), np.ones(states.shape[1])
    filtered[frame.bounds[:-1]] = _first_weights(start, frame, group, states)
    shares = np.array_split(np.arange(len(durations)), int(n_cells / _CELLS_PER_CALL) + 1)
    for rows in shares:
        if (row := _forwards(stretches, durations, is_last, diameter, rows, filtered)) >= 0:
            raise ValueError(
                f"The model makes trajectory {frame.trajectory_at(row)!r} impossible at time "
                f"{frame.times[row]:.10g}, whatever the missing variables do. Correct the data, or "
                "fit the model with a prior so that no rate is 0."
            )
    for rows in reversed(shares):
        _backwards(stretches, durations, is_last, diameter, rows[::-1].copy(), filtered, ahead)
    return [filtered @ np.eye(codes.max() + 1)[codes] for codes in states]


def _codes(
    nodes: list[int], group: list[int], states: np.ndarray, seen: dict[int, np.ndarray]
) -> np.ndarray:
    """The nodes' states, for each column of `seen` and within that each hidden joint state."""
    n_columns = len(next(iter(seen.values())))
    return np.array(
        [
            np.tile(states[group.index(u)], n_columns)
            if u in group
            else seen[u].repeat(states.shape[1])
            for u in nodes
        ]
    )


def _stretches(
    process: Process, frame: CodedFrame, group: list[int], states: np.ndarray
) -> _Stretches:
    cards, size = frame.space.cards, states.shape[1]
    children = sorted({child for node in group for child in process.children[node]} - {*group})
    near = sorted(
        {u for node in group + children for u in (node, *process.parents[node])} - {*group}
    )
    following = np.arange(len(frame.times)) + ~frame.is_last
    columns = [np.zeros(len(following)), *(frame.codes[u] for u in near)]
    columns += [frame.codes[child][following] for child in children]
    sizes = np.append(1, cards[near + children])
    kinds, distinct = group_columns(
        np.array(columns, dtype=np.int16), sizes, np.arange(len(sizes)), len(following)
    )
    seen, shape = dict(zip([-1, *near], distinct)), (distinct.shape[1], size)

    def rates_of(node: int) -> np.ndarray:
        codes = _codes([node, *process.parents[node]], group, states, seen)
        return rates_from(process.cims[node], codes).reshape(*shape, -1)

    killing, factors = np.zeros(shape), np.ones(shape)
    for child, after in zip(children, distinct[1 + len(near) :]):
        rates = rates_of(child)
        killing += rates.sum(axis=2)
        factors *= np.where(
            (after != seen[child])[:, None], rates[np.arange(len(after)), :, after], 1
        )
    rates, strides = np.dstack(list(map(rates_of, group))), size // np.cumprod(cards[group])
    shifts = [
        (np.arange(k) - codes[:, None]) * by for k, codes, by in zip(cards[group], states, strides)
    ]
    leaving = rates.sum(axis=2) + killing - killing.min(axis=1, keepdims=True)
    return _Stretches(kinds, np.arange(size)[:, None] + np.hstack(shifts), rates, leaving, factors)


def _first_weights(
    start: Start, frame: CodedFrame, group: list[int], states: np.ndarray
) -> np.ndarray:
    seen = {node: codes[frame.bounds[:-1]] for node, codes in enumerate(frame.codes)}
    weights = np.ones(len(frame.labels) * states.shape[1])
    for node, parents, table in start.conditionals:
        if {node, *parents} & {*group}:
            weights *= table[tuple(_codes([node, *parents], group, states, seen))]
    return weights.reshape(-1, states.shape[1])


@compiled
def _forwards(
    stretches: _Stretches,
    durations: np.ndarray,
    is_last: np.ndarray,
    diameter: int,
    rows: np.ndarray,
    filtered: np.ndarray,
) -> int:
    """Filter from each row to the next. Return the first row that is impossible, or -1."""
    for row in rows:
        if not _normalise(filtered[row]):
            return row
        if not is_last[row]:
            kind, weights = stretches.kinds[row], filtered[row].copy()
            _carry(stretches, kind, durations[row], diameter, True, weights)
            for state in range(len(weights)):
                filtered[row + 1, state] = weights[state] * stretches.factors[kind, state]
    return -1


@compiled
def _backwards(
    stretches: _Stretches,
    durations: np.ndarray,
    is_last: np.ndarray,
    diameter: int,
    rows: np.ndarray,
    filtered: np.ndarray,
    ahead: np.ndarray,
) -> None:
    """Weigh each row by the likelihood of all that follows it, which `ahead` carries."""
    for row in rows:
        kind = stretches.kinds[row]
        for state in range(len(ahead)):
            ahead[state] = 1.0 if is_last[row] else ahead[state] * stretches.factors[kind, state]
        _carry(stretches, kind, durations[row], diameter, False, ahead)
        for state in range(len(ahead)):
            ahead[state] *= filtered[row, state] > 0  # or what the past rules out could swamp it
            filtered[row, state] *= ahead[state]
        _normalise(filtered[row])


@compiled
def _carry(
    stretches: _Stretches,
    kind: int,
    time: float,
    diameter: int,
    is_forward: bool,
    weights: np.ndarray,
) -> None:
    """Multiply by the matrix exponential in place, up to a factor, by uniformisation."""
    landings, rates, leaving = stretches.landings, stretches.rates[kind], stretches.leaving[kind]
    clock = leaving.max()
    n_steps = int(np.ceil(clock * time / JUMPS_PER_STEP))
    series = poisson_weights(clock * time / max(n_steps, 1), diameter)
    for _ in range(n_steps):
        term, following = weights.copy(), np.empty(len(weights))
        weights[:] = 0.0
        for share in series:
            for state in range(len(term)):
                weights[state] += share * term[state]
                following[state] = term[state] * (1 - leaving[state] / clock)
            for state in range(len(term)):
                for move in range(landings.shape[1]):
                    other, chance = landings[state, move], rates[state, move] / clock
                    if is_forward:
                        following[other] += term[state] * chance
                    else:
                        following[state] += term[other] * chance
            term, following = following, term
        _normalise(weights)


@compiled
def _normalise(weights: np.ndarray) -> bool:
    total = weights.sum()
    for state in range(len(weights) if total > 0 else 0):
        weights[state] /= total
    return total > 0

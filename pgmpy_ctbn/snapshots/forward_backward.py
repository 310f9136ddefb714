"""The exact likelihood of snapshots, and the expected counts and exposures between them.

References
----------
Nodelman, Shelton and Koller (2005), Expectation maximization and complex duration distributions
for continuous time Bayesian networks. Hobolth and Jensen (2011), Summary statistics for
endpoint-conditioned continuous-time Markov chains.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog, Jumps, find_runs
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.generator import joint_size, joint_strides
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.propagation import JUMPS_PER_STEP, poisson_weights
from pgmpy_ctbn.factors.base import rates_from
from pgmpy_ctbn.snapshots.observations import Snapshots


class _Chain(NamedTuple):
    """The joint chain. Column m of the matrices is the move into slot m: a variable and a state."""

    slots: np.ndarray  # (variables, joint states): the slot that each variable is in
    moves: np.ndarray  # the joint state after the move
    rates: np.ndarray
    free: np.ndarray  # uniformised probabilities; 0 into exact states, which never come unseen
    stay: np.ndarray
    clock_rate: float


class _Steps(NamedTuple):
    """The rows of the snapshots, with blank ones added to cut long gaps."""

    rows: np.ndarray  # -1 for a blank one
    gaps: np.ndarray  # to the next step
    bounds: np.ndarray


class ForwardBackward:
    """Exact E-steps for fixed snapshots. The cost is linear in the number of joint states."""

    def __init__(self, snapshots: Snapshots, first_state: np.ndarray | None = None) -> None:
        self._snapshots, self._space = snapshots, snapshots.frame.space
        self._states = all_configurations(self._space.cards.tolist())
        size = joint_size(self._space)
        self._first_state = np.full(size, 1 / size) if first_state is None else first_state
        self._likelihood = np.hstack(snapshots.likelihoods)
        first_slots = self._space.slot_bounds[:-1, None]
        self._entries = np.where(snapshots.entries < 0, -1, snapshots.entries + first_slots)

    def log_likelihood(self, process: Process) -> float:
        """Conditional on each trajectory's first row."""
        return self._run(process, with_statistics=False)[0]

    def expect(self, process: Process) -> tuple[EventLog, float]:
        """Expected statistics, as a log with a row for each joint state, and the log-likelihood."""
        log_likelihood, exposure, counts = self._run(process, with_statistics=True)
        space = self._space
        slots, rows = np.nonzero(counts.T)
        variables = space.slot_bounds.searchsorted(slots, side="right") - 1
        order = np.lexsort((rows, variables))
        slots, rows, variables = slots[order], rows[order], variables[order]
        jumps = Jumps(
            variables.searchsorted(np.arange(len(space) + 1)),
            rows,
            self._states[variables, rows],
            (slots - space.slot_bounds[variables]).astype(np.int16),
            counts[rows, slots],
        )
        runs = find_runs(list(self._states))
        return EventLog.from_runs(
            space, exposure, runs, jumps, counts.sum(axis=1) > 0
        ), log_likelihood

    def _run(self, process: Process, with_statistics: bool) -> tuple[float, np.ndarray, np.ndarray]:
        chain = self._chain(process)
        steps = self._steps(chain.clock_rate)
        exposure, counts = np.zeros(len(chain.stay)), np.zeros(chain.rates.shape)
        longest = int(np.diff(steps.bounds).max()) if with_statistics else 1
        check_size("The E-step", longest * len(exposure), "Cut long trajectories.", 500_000_000)
        filtered = np.empty((longest, len(exposure)))
        diameter, total = int((self._space.cards - 1).sum()), 0.0
        data = chain, steps, self._likelihood, self._entries, self._first_state, diameter
        # Compiled code cannot be interrupted, so it gets a bounded share of the work at a time.
        work = steps.bounds[:-1] * chain.rates.size // 10_000_000
        for group in np.split(np.arange(len(work)), np.flatnonzero(np.diff(work)) + 1):
            total += _smooth(*data, group, with_statistics, filtered, exposure, counts)
        return total, exposure, counts

    def _chain(self, process: Process) -> _Chain:
        space, states = self._space, self._states
        rates, moves = [], []
        for node, stride in enumerate(joint_strides(space)):
            rates.append(rates_from(process.cims[node], states[[node, *process.parents[node]]]))
            shifts = np.arange(space.cards[node]) - states[node][:, None]
            moves.append(np.arange(states.shape[1])[:, None] + shifts * stride)
        every = np.hstack(rates)
        clock_rate = float(every.sum(axis=1).max()) or 1 / (
            self._snapshots.frame.durations.sum() or 1
        )
        return _Chain(
            states + space.slot_bounds[:-1, None],
            np.hstack(moves),
            every,
            every * ~np.concatenate(self._snapshots.exact) / clock_rate,
            1 - every.sum(axis=1) / clock_rate,
            clock_rate,
        )

    def _steps(self, clock_rate: float) -> _Steps:
        frame = self._snapshots.frame
        cuts = np.maximum(np.ceil(frame.durations * clock_rate / JUMPS_PER_STEP), 1)
        check_size("The time grid", cuts.sum(), "Check that the rates and the times share a unit.")
        firsts = np.append(0, cuts.cumsum()).astype(np.int64)
        rows = np.full(firsts[-1], -1)
        rows[firsts[:-1]] = np.arange(len(cuts))
        return _Steps(
            rows, np.repeat(frame.durations / cuts, np.diff(firsts)), firsts[frame.bounds]
        )


@compiled
def _smooth(
    chain: _Chain,
    steps: _Steps,
    likelihood: np.ndarray,
    entries: np.ndarray,
    first_state: np.ndarray,
    diameter: int,
    trajectories: np.ndarray,
    with_statistics: bool,
    filtered: np.ndarray,
    exposure: np.ndarray,
    counts: np.ndarray,
) -> float:
    """Add some trajectories' statistics to `exposure` and `counts`. Return their log-likelihood."""
    slots, moves, rates, free, stay, clock_rate = chain
    size, n_moves = rates.shape
    n_most = len(poisson_weights(JUMPS_PER_STEP + 1, diameter))
    powers, arrived = np.empty((n_most if with_statistics else 2, size)), np.empty(size)
    factors, landings = np.empty(size), np.empty(size, np.int64)
    alpha, beta = np.empty(size), np.empty(size)
    ahead, tail, next_tail = np.empty(size), np.empty(size), np.empty(size)

    def observe(row: int) -> None:
        """Where each state lands after the row's exact jumps, and how likely the row is then."""
        for state in range(size):
            factor, landing = 1.0, state
            for variable in range(len(slots) if row >= 0 else 0):
                slot = entries[variable, row]
                if slot < 0:
                    factor *= likelihood[row, slots[variable, state]]
                else:
                    factor *= rates[state, slot]
                    landing += moves[state, slot] - state
            factors[state], landings[state] = factor, landing

    def advance(start: np.ndarray, weights: np.ndarray) -> None:
        """Fill `arrived` with start·exp(Q·gap), and `powers` with the terms of its series."""
        for state in range(size):
            powers[0, state], arrived[state] = start[state], weights[0] * start[state]
        for k in range(1, len(weights)):
            old, new = (k - 1) % len(powers), k % len(powers)
            for state in range(size):
                powers[new, state] = powers[old, state] * stay[state]
            for state in range(size):
                mass = powers[old, state]
                for move in range(n_moves if mass > 0 else 0):
                    powers[new, moves[state, move]] += mass * free[state, move]
            for state in range(size):
                arrived[state] += weights[k] * powers[new, state]

    total = 0.0
    for trajectory in trajectories:
        first, end = steps.bounds[trajectory], steps.bounds[trajectory + 1]
        for step in range(first, end):
            if step > first:
                advance(alpha, poisson_weights(clock_rate * steps.gaps[step - 1], diameter))
            observe(steps.rows[step])
            alpha[:] = 0.0
            for state in range(size):
                mass = arrived[state] if step > first else first_state[state]
                alpha[landings[state]] += mass * factors[state]
            evidence = alpha.sum()
            if evidence == 0:
                return -np.inf
            total += np.log(evidence) if step > first else 0.0
            for state in range(size):
                alpha[state] /= evidence
                filtered[(step - first) % len(filtered), state] = alpha[state]

        beta[:] = 1.0
        for step in range(end - 1, first if with_statistics else end, -1):
            row = steps.rows[step]
            weights = poisson_weights(clock_rate * steps.gaps[step - 1], diameter)
            advance(filtered[step - first - 1], weights)
            observe(row)
            evidence = 0.0
            for state in range(size):
                ahead[state] = factors[state] * beta[landings[state]]
                evidence += arrived[state] * ahead[state]
            for state in range(size):
                ahead[state] /= evidence
                tail[state] = weights[-1] * ahead[state]
                for variable in range(len(slots) if row >= 0 else 0):
                    if entries[variable, row] >= 0:
                        counts[state, entries[variable, row]] += arrived[state] * ahead[state]
            # tail = Σⱼ weights[k + 1 + j] Pʲ ahead: all that can follow the clock's tick k + 1.
            for k in range(len(weights) - 2, -1, -1):
                for state in range(size):
                    mass, onward = powers[k, state], stay[state] * tail[state]
                    exposure[state] += mass * tail[state] / clock_rate
                    for move in range(n_moves):
                        flow = free[state, move] * tail[moves[state, move]]
                        counts[state, move] += mass * flow
                        onward += flow
                    next_tail[state] = weights[k] * ahead[state] + onward
                for state in range(size):
                    tail[state] = next_tail[state]
            for state in range(size):
                # States that the past rules out could overflow, and do not matter.
                beta[state] = tail[state] if powers[0, state] > 0 else 0.0
    return total

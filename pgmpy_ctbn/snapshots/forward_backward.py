"""The compiled pass over snapshots: their likelihood, and what is expected to happen between them.

By uniformisation, exp(Q·gap) = Σₖ Poisson(k; clock × gap) Pᵏ, where P = 1 + Q / clock.

References
----------
Nodelman, Shelton and Koller (2005), Expectation maximization and complex duration distributions
for continuous time Bayesian networks. Hobolth and Jensen (2011), Summary statistics for
endpoint-conditioned continuous-time Markov chains.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn.dynamics.propagation import JUMPS_PER_STEP
from pgmpy_ctbn.snapshots.chain import Chain
from pgmpy_ctbn.snapshots.segments import Segments


class Parameters(NamedTuple):
    rates: np.ndarray  # of each move
    ratios: np.ndarray  # (steps, transitions): the product of the terms in each gap; or no rows
    emissions: np.ndarray  # (labels, states): P(label | state)
    first_state: np.ndarray  # over the joint states


class Expected(NamedTuple):
    """Sums given the snapshots. Their columns are the moves, the emissions and the first states."""

    counts: np.ndarray  # how often each happened
    due: np.ndarray  # for moves, how many jumps the exposure calls for
    at_risk: np.ndarray  # and that exposure
    scores: np.ndarray  # (blocks, columns): counts less due, scaled for sums of squares
    occupancy: np.ndarray  # the time in each joint state
    by_step: np.ndarray  # (3, steps, transitions): with `ratios`, the first three once more


def smooth(
    chain: Chain,
    segments: Segments,
    parameters: Parameters,
    tolerance: float,
    with_sums: bool = True,
) -> tuple[float, Expected]:
    """The log-likelihood of all rows. Series are cut where their terms fall below `tolerance`."""
    size, (rates, ratios, emissions, _) = chain.states.shape[1], parameters
    fastest = np.bincount(chain.origins, rates).max(initial=0)
    segments = segments.with_short_gaps(fastest * (ratios.max(axis=1) if len(ratios) else 1))
    longest = int(np.diff(segments.bounds).max()) if with_sums else 1
    check_size("The E-step", longest * size, "Cut long trajectories.", 500_000_000)
    n_columns = (len(rates) + emissions.size + size) * with_sums
    n_blocks = int(segments.blocks.max()) + 1
    counts, due, at_risk = np.zeros((3, n_columns))
    scores, by_step = np.zeros((n_blocks, n_columns)), np.zeros((3, *ratios.shape))
    sums = Expected(counts, due, at_risk, scores, np.zeros(size), by_step)
    diameter = int(chain.states.max(axis=1).sum())
    weights = np.empty(int(3 * JUMPS_PER_STEP) + 2 * diameter)
    powers, filtered = np.empty((len(weights) if with_sums else 2, size)), np.empty((longest, size))
    expect_steps(50 * len(segments.gaps) * len(chain.origins))
    # Compiled code cannot be interrupted, so it gets a bounded share of the work at a time.
    work = segments.bounds[:-1] * len(chain.origins) // 10_000_000
    total, series = 0.0, (diameter, tolerance, weights, powers)
    for share in np.split(np.arange(len(work)), np.flatnonzero(np.diff(work)) + 1):
        total += _smooth(chain, segments, parameters, share, *series, filtered, sums)
    return total, sums


@compiled
def _smooth(
    chain: Chain,
    segments: Segments,
    parameters: Parameters,
    share: np.ndarray,
    diameter: int,
    tolerance: float,
    weights: np.ndarray,
    powers: np.ndarray,
    filtered: np.ndarray,
    sums: Expected,
) -> float:
    size, n_moves, with_sums = chain.states.shape[1], len(chain.origins), len(sums.counts) > 0
    rates, free, stay = np.empty(n_moves), np.empty(n_moves), np.empty(size)
    arrived, factors, landings = np.empty(size), np.empty(size), np.empty(size, np.int64)
    alpha, beta, ahead = np.empty(size), np.empty(size), np.empty(size)
    moved, waited = np.empty(n_moves), np.empty(size)
    total, clock, n_terms = 0.0, 0.0, 0
    for segment in share:
        first, end = segments.bounds[segment], segments.bounds[segment + 1]
        weight, opens = segments.weights[segment], segments.opens[segment]
        # Forwards through the steps, and then back.
        for turn in range((end - first) * (1 + with_sums)):
            is_back = turn >= end - first
            step = 2 * end - first - 1 - turn if is_back else first + turn
            if turn == end - first:
                beta[:] = 1.0  # and all else is still that of the last step
            else:
                if clock == 0 or len(parameters.ratios):
                    clock = _uniformise(chain, parameters, segments.uncut[step], rates, free, stay)
                if step > first:
                    n_terms = _series(clock * segments.gaps[step], diameter, tolerance, weights)
                    before = filtered[step - first - 1] if is_back else alpha
                    _advance(chain, free, stay, weights[:n_terms], before, powers, arrived)
                for state in range(size if step == first else 0):
                    arrived[state] = parameters.first_state[state] if opens else 1.0
                _observe(chain, segments, step, parameters.emissions, rates, factors, landings)
            evidence = 0.0
            if is_back:
                for state in range(size):
                    ahead[state] = factors[state] * beta[landings[state]]
                    evidence += arrived[state] * ahead[state]
                for state in range(size):
                    ahead[state] /= evidence
                    alpha[state] = arrived[state] * ahead[state]
                moved[:], waited[:] = 0.0, 0.0
                if step > first:
                    _retreat(
                        chain, free, stay, weights[:n_terms], powers, ahead, beta, moved, waited
                    )
                for state in range(size):
                    waited[state] /= clock
                _add(chain, segments, step, parameters, weight, rates, moved, waited, alpha, sums)
                offset = len(sums.counts) - size
                for state in range(size if step == first and opens else 0):
                    sums.counts[offset + state] += weight * alpha[state]
                    sums.scores[segments.blocks[step], offset + state] += (
                        segments.signs[step] * np.sqrt(weight) * alpha[state]
                    )
                continue
            alpha[:] = 0.0
            for state in range(size):
                alpha[landings[state]] += arrived[state] * factors[state]
                evidence += arrived[state] * factors[state]
            if not evidence > 0:
                return -np.inf
            total += weight * np.log(evidence)
            for state in range(size):
                alpha[state] /= evidence
                filtered[(step - first) % len(filtered), state] = alpha[state]
    return total


@compiled
def _uniformise(
    chain: Chain,
    parameters: Parameters,
    step: int,
    rates: np.ndarray,
    free: np.ndarray,
    stay: np.ndarray,
) -> float:
    """Fill in the rates, and the chances at a tick of the clock to move unseen or to stay."""
    stay[:], clock = 0.0, 1e-300
    for move in range(len(rates)):
        rates[move] = parameters.rates[move]
        if len(parameters.ratios):
            rates[move] *= parameters.ratios[step, chain.transitions[move]]
        stay[chain.origins[move]] += rates[move]
    for state in range(len(stay)):
        clock = max(clock, stay[state])
    for move in range(len(rates)):
        free[move] = rates[move] / clock * chain.is_unseen[move]
    for state in range(len(stay)):
        stay[state] = 1 - stay[state] / clock
    return clock


@compiled
def _series(mean: float, diameter: int, tolerance: float, weights: np.ndarray) -> int:
    """Poisson weights, until they are small beside that of reaching the furthest state."""
    weights[0] = reference = np.exp(-mean)
    for k in range(1, len(weights)):
        weights[k] = weights[k - 1] * mean / k
        if k <= max(diameter, mean):
            reference = weights[k]
        elif weights[k] <= tolerance * reference:
            return k + 1
    return len(weights)


@compiled
def _observe(
    chain: Chain,
    segments: Segments,
    step: int,
    emissions: np.ndarray,
    rates: np.ndarray,
    factors: np.ndarray,
    landings: np.ndarray,
) -> None:
    """Where each state lands after the row's exact jumps, and how likely the row is then."""
    for state in range(len(factors)):
        factors[state], landings[state] = 1.0, state
    for variable in range(len(chain.states)):
        label, slot = segments.labels[step, variable], segments.entries[step, variable]
        for state in range(len(factors) if label >= 0 else 0):
            if slot < 0:
                factors[state] *= emissions[label, chain.states[variable, state]]
            elif chain.entering[slot, state] < 0:
                factors[state] = 0.0
            else:
                factors[state] *= rates[chain.entering[slot, state]]
                landings[state] += int(chain.landings[chain.entering[slot, state]]) - state


@compiled
def _advance(
    chain: Chain,
    free: np.ndarray,
    stay: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
    powers: np.ndarray,
    arrived: np.ndarray,
) -> None:
    """Fill `arrived` with start·exp(Q·gap), and `powers` with the terms of its series."""
    origins, landings = chain.origins, chain.landings
    for state in range(len(start)):
        powers[0, state], arrived[state] = start[state], weights[0] * start[state]
    for k in range(1, len(weights)):
        old, new = powers[(k - 1) % len(powers)], powers[k % len(powers)]
        for state in range(len(start)):
            new[state] = old[state] * stay[state]
        for move in range(len(free)):
            new[landings[move]] += old[origins[move]] * free[move]
        for state in range(len(start)):
            arrived[state] += weights[k] * new[state]


@compiled
def _retreat(
    chain: Chain,
    free: np.ndarray,
    stay: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
    ahead: np.ndarray,
    tail: np.ndarray,
    moved: np.ndarray,
    waited: np.ndarray,
) -> None:
    """Carry `ahead` back over a gap into `tail`. Add the moves, and the ticks in each state."""
    origins, landings, onward = chain.origins, chain.landings, np.empty(len(tail))
    for state in range(len(tail)):
        tail[state] = weights[-1] * ahead[state]
    # tail = Σⱼ weights[k + 1 + j] Pʲ ahead: all that can follow the clock's tick k + 1.
    for k in range(len(weights) - 2, -1, -1):
        mass = powers[k]
        for state in range(len(tail)):
            waited[state] += mass[state] * tail[state]
            onward[state] = weights[k] * ahead[state] + stay[state] * tail[state]
        for move in range(len(free)):
            flow = free[move] * tail[landings[move]]
            moved[move] += mass[origins[move]] * flow
            onward[origins[move]] += flow
        for state in range(len(tail)):
            tail[state] = onward[state]
    for state in range(len(tail)):
        if not powers[0, state] > 0:  # states that the past rules out could overflow
            tail[state] = 0.0


@compiled
def _add(
    chain: Chain,
    segments: Segments,
    step: int,
    parameters: Parameters,
    weight: float,
    rates: np.ndarray,
    moved: np.ndarray,
    waited: np.ndarray,
    posterior: np.ndarray,
    sums: Expected,
) -> None:
    """Add one step to the sums. `posterior` is over the joint states just before its row."""
    counts, due, at_risk, scores, occupancy, by_step = sums
    scores, scale = scores[segments.blocks[step]], segments.signs[step] * np.sqrt(weight)
    for variable in range(len(chain.states)):
        label, slot = segments.labels[step, variable], segments.entries[step, variable]
        row = len(moved) + label * parameters.emissions.shape[1]
        for state in range(len(posterior) if label >= 0 else 0):
            if slot < 0:
                counts[row + chain.states[variable, state]] += weight * posterior[state]
                scores[row + chain.states[variable, state]] += scale * posterior[state]
            elif chain.entering[slot, state] >= 0:
                moved[chain.entering[slot, state]] += posterior[state]
    for state in range(len(waited)):
        occupancy[state] += weight * waited[state]
    for move in range(len(moved) if segments.gaps[step] > 0 else 0):
        time = waited[chain.origins[move]]
        counts[move] += weight * moved[move]
        due[move] += weight * time * rates[move]
        at_risk[move] += weight * time
        scores[move] += scale * (moved[move] - time * rates[move])
        if len(parameters.ratios):
            uncut, transition = segments.uncut[step], chain.transitions[move]
            by_step[0, uncut, transition] += moved[move]
            by_step[1, uncut, transition] += time * rates[move]
            by_step[2, uncut, transition] += time

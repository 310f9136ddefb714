"""The passes over a hidden chain whose rates are constant within each *piece* of time.

In a piece of length t the chances are multiplied by exp(t (Q − diag κ)), where Q has the hidden
moves and κ the rates of all dated events. With a clock c that no state's total exceeds, that is
Σ Poisson(k; c) Pᵏ, for P = 1 + t (Q − diag κ) / c (uniformization).

References
----------
Hobolth and Jensen (2011), Summary statistics for endpoint-conditioned continuous-time Markov
chains.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.dynamics.uniforms import next_uniform

MOST_TICKS = 500.0  # of the clock in a piece; exp(−c) would soon underflow
_MOST_TERMS = 700  # of the sum, which is ample for that
_FEWEST_TERMS = 6  # so that a few jumps in a very short piece stay possible
_TOLERANCE = 1e-12  # of the Poisson weights that are left out


class Passage(NamedTuple):
    """All rates are times the lengths of their pieces."""

    bounds: np.ndarray  # the pieces of each subject
    leaving: np.ndarray  # (pieces, states): by hidden moves and dated events
    flows: np.ndarray  # (pieces, moves)
    origins: np.ndarray  # of the moves
    landings: np.ndarray
    ends: np.ndarray  # (pieces, states): the likelihood of what is seen as each ends


@compiled
def _powers(
    passage: Passage, piece: int, after: np.ndarray, powers: np.ndarray, weights: np.ndarray
) -> tuple[int, float]:
    """Fill in Pᵏ @ after and Poisson(k; c). Return their number, and c."""
    n_states, clock = after.shape[1], 1e-300
    for state in range(n_states):
        clock, powers[0, state] = max(clock, passage.leaving[piece, state]), after[piece, state]
    weights[0], k = np.exp(-clock), 0
    while k + 1 < _MOST_TERMS and (k < max(clock, _FEWEST_TERMS) or weights[k] > _TOLERANCE):
        k += 1
        weights[k] = weights[k - 1] * clock / k
        for state in range(n_states):
            powers[k, state] = powers[k - 1, state] * (1 - passage.leaving[piece, state] / clock)
        for move in range(len(passage.origins)):
            flow = passage.flows[piece, move] / clock
            powers[k, passage.origins[move]] += flow * powers[k - 1, passage.landings[move]]
    return k + 1, clock


@compiled
def backward(passage: Passage, after: np.ndarray, firsts: np.ndarray, logs: np.ndarray) -> None:
    """Fill in the likelihood of all from each piece's end on, and from each entry, up to a scale.

    `logs` gets the logarithm of each subject's scale.
    """
    n_states = after.shape[1]
    powers, weights = np.empty((_MOST_TERMS, n_states)), np.empty(_MOST_TERMS)
    for subject in range(len(logs)):
        for piece in range(passage.bounds[subject + 1] - 1, passage.bounds[subject] - 1, -1):
            for state in range(n_states):
                after[piece, state] = firsts[subject, state] * passage.ends[piece, state]
            n_terms, total = _powers(passage, piece, after, powers, weights)[0], 0.0
            for state in range(n_states):
                firsts[subject, state] = 0.0
                for k in range(n_terms):
                    firsts[subject, state] += weights[k] * powers[k, state]
                total += firsts[subject, state]
            for state in range(n_states):
                firsts[subject, state] /= max(total, 1e-300)
            logs[subject] += np.log(total)


@compiled
def expect(
    passage: Passage,
    after: np.ndarray,
    firsts: np.ndarray,
    shares: np.ndarray,
    jumps: np.ndarray,
    at_end: np.ndarray,
) -> None:
    """Add each state's share of each piece, the moves in it, and the chances at its end.

    All are given the whole record, as are the chances `firsts`.
    """
    n_states = after.shape[1]
    powers, weights = np.empty((_MOST_TERMS, n_states)), np.empty(_MOST_TERMS)
    start, mixed, following = np.empty(n_states), np.empty(n_states), np.empty(n_states)
    for subject in range(len(firsts)):
        for piece in range(passage.bounds[subject], passage.bounds[subject + 1]):
            n_terms, clock = _powers(passage, piece, after, powers, weights)
            for state in range(n_states):
                chance = (
                    firsts[subject, state]
                    if piece == passage.bounds[subject]
                    else at_end[piece - 1, state]
                )
                likelihood = 0.0
                for k in range(n_terms):
                    likelihood += weights[k] * powers[k, state]
                start[state], mixed[state] = chance / max(likelihood, 1e-300), 0.0
            # mixed = Σ over j of weights[j + k] start Pʲ, by Horner's rule from the last k down.
            for k in range(n_terms - 1, -1, -1):
                for state in range(n_states):
                    shares[piece, state] += mixed[state] * powers[k, state] / clock
                    stays = 1 - passage.leaving[piece, state] / clock
                    following[state] = weights[k] * start[state] + mixed[state] * stays
                for move in range(len(passage.origins)):
                    moved = mixed[passage.origins[move]] * passage.flows[piece, move] / clock
                    jumps[piece, move] += moved * powers[k, passage.landings[move]]
                    following[passage.landings[move]] += moved
                mixed, following = following, mixed
            for state in range(n_states):
                at_end[piece, state] = mixed[state] * after[piece, state]


@compiled
def draw(
    passage: Passage,
    after: np.ndarray,
    firsts: np.ndarray,
    shares: np.ndarray,
    jumps: np.ndarray,
    at_end: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """As `expect`, for one path of each subject."""
    n_states = after.shape[1]
    powers, weights = np.empty((_MOST_TERMS, n_states)), np.empty(_MOST_TERMS)
    for subject in range(len(firsts)):
        seed = seeds[subject : subject + 1]
        state, left = 0, next_uniform(seed)
        while state + 1 < n_states and left > firsts[subject, state]:
            state, left = state + 1, left - firsts[subject, state]
        for piece in range(passage.bounds[subject], passage.bounds[subject + 1]):
            n_terms, clock = _powers(passage, piece, after, powers, weights)
            left, n_ticks = 0.0, 0
            for k in range(n_terms):
                left += weights[k] * powers[k, state]
            left *= next_uniform(seed)
            while n_ticks + 1 < n_terms and left > weights[n_ticks] * powers[n_ticks, state]:
                n_ticks, left = n_ticks + 1, left - weights[n_ticks] * powers[n_ticks, state]
            remaining = 1.0
            for k in range(n_ticks, 0, -1):  # the ticks that are still to come
                later = remaining * next_uniform(seed) ** (1 / k)
                shares[piece, state], remaining = shares[piece, state] + remaining - later, later
                left = next_uniform(seed) * powers[k, state] * clock
                for move in range(len(passage.origins)):
                    if passage.origins[move] == state:
                        left -= passage.flows[piece, move] * powers[k - 1, passage.landings[move]]
                        if left < 0:
                            jumps[piece, move], state = (
                                jumps[piece, move] + 1,
                                passage.landings[move],
                            )
                            break
            shares[piece, state], at_end[piece, state] = shares[piece, state] + remaining, 1.0

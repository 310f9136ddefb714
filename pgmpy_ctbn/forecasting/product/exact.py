"""Forecasts without noise, by the forward equation dp/dt = p Q(t) on the joint states.

Many subjects and draws share the moves and differ only in their rates, so they run side by side,
as *lanes*.
"""

from collections.abc import Sequence

import numpy as np

from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn._threads import stop_flag
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.dynamics.generator import joint_strides
from pgmpy_ctbn.dynamics.propagation import JUMPS_PER_STEP
from pgmpy_ctbn.forecasting.engine import LIVING, N_QUANTITIES, PROBABILITY, REACHED
from pgmpy_ctbn.forecasting.product.question import Question, Subjects
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.snapshots.chain import Chain

MOST_STATES = 2**14  # past this, one subject's lane takes longer than thousands of paths
_N_LANES = 32  # at once: enough for vector instructions, and few enough for the cache
_TOLERANCE = 1e-10  # of the probability that a step may lose


class JointChain:
    """Some nodes, with all that they depend on. Distributions are (joint states, lanes)."""

    def __init__(
        self, model: RateModel, nodes: list[int], exact: Sequence[np.ndarray] | None = None
    ) -> None:
        self.space = space = StateSpace.from_names(model.space.names(nodes))
        self._model, self._nodes, terminal = model, nodes, [model.terminal[i] for i in nodes]
        self.possible = [np.zeros((card, card), dtype=bool) for card in space.cards]
        numbers = {}
        for position, number in enumerate(model.numbers_of(nodes)):
            node, source, target = model.rates[number].jump
            self.possible[nodes.index(node)][source, target] = True
            numbers[nodes.index(node), source, target] = position, number
        self.chain = chain = Chain.of(
            space, self.possible, terminal, exact or space.masks(None, "")
        )
        listed = [numbers[jump] for jump in map(tuple, chain.jumps.tolist())]
        positions, self._numbers = np.reshape(listed, (-1, 2)).astype(np.int64).T
        self.transitions = positions[chain.transitions]  # of each move, among the nodes' own
        self.is_living = ~is_over(terminal, chain.states)
        slots = space.slot_bounds[:-1, None] + chain.states
        self.has_slot = (np.arange(space.slot_bounds[-1])[:, None, None] == slots).any(axis=1) * 1.0

    def move_rates(self, draws: np.ndarray) -> np.ndarray:
        """Without the terms, as (moves, draws)."""
        rates = np.empty((len(self.transitions), draws.shape[1]))
        for transition, number in enumerate(self._numbers.tolist()):
            moves = np.flatnonzero(self.chain.transitions == transition)
            states = dict(zip(self._nodes, self.chain.states[:, self.chain.origins[moves]]))
            rates[moves] = self._model.given_parents(number, states, draws)
        return rates

    def advance(
        self, chances: np.ndarray, rates: np.ndarray, weights: np.ndarray, arrives: np.ndarray
    ) -> np.ndarray:
        """The distributions one step later.

        A move's rate × time is `rates` (moves, lanes) × `weights` (transitions, lanes). A move that
        does not arrive takes its probability out of the chain.
        """
        chances, weights = np.array(chances, order="C"), np.ascontiguousarray(weights)
        moves = self.chain.origins, self.chain.landings, self.transitions, arrives
        _advance(*moves, np.ascontiguousarray(rates), weights, chances, stop_flag())
        return chances

    def held(self, chances: np.ndarray, states: np.ndarray) -> np.ndarray:
        """With the living set to `states`, where those are not -1."""
        change = np.where(states[:, None] >= 0, states[:, None] - self.chain.states, 0)
        landings = np.arange(len(chances)) + self.is_living * (joint_strides(self.space) @ change)
        moved = np.zeros(chances.shape)
        np.add.at(moved, landings, chances)
        return moved


def exact_answer(
    joint: JointChain,
    question: Question,
    subjects: Subjects,
    rates: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """`rates` are the chain's `move_rates`, and `weights` the question's `step_weights`."""
    n_subjects, n_draws = weights.shape[:2]
    expect_steps(10.0 * weights[..., :1].size * len(rates))
    weights = weights.reshape(n_subjects * n_draws, *weights.shape[2:])
    weights = weights * np.diff(question.grid)[:, None]
    hidden, states = subjects.hidden_chances(question.nodes), joint.chain.states
    cards, unsure = joint.space.cards, [question.nodes.index(i) for i in subjects.open_nodes]
    sure = [place for place in range(len(cards)) if place not in (*hidden, *unsure)]
    first = configuration_index(subjects.states[:, question.nodes].T[sure], cards[sure].tolist())
    known, of_open = (configuration_index(states[x], cards[x].tolist()) for x in (sure, unsure))
    answer = np.empty((len(weights), len(question.horizons), N_QUANTITIES, len(joint.has_slot)))
    for start in range(0, len(weights), _N_LANES):
        lanes = np.arange(start, min(start + _N_LANES, len(weights)))
        owners, draws = np.divmod(lanes, n_draws)
        chances = (known[:, None] == first[owners]) * 1.0
        for position, of_cause in hidden.items():
            chances *= of_cause[owners].T[states[position]]
        if subjects.chances is not None:
            chances *= subjects.chances[owners].T[of_open]
        answer[lanes] = _of_lanes(joint, question, chances, rates.take(draws, 1), weights[lanes])
    return answer.reshape(n_subjects, n_draws, *answer.shape[1:]).clip(0, 1)


def _of_lanes(
    joint: JointChain, question: Question, first: np.ndarray, rates: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    def at_horizons(is_kept: np.ndarray) -> np.ndarray:
        """The distributions (horizons, states, lanes) of the paths that stay among `is_kept`."""
        chances, found, before = first, [], question.held[0]
        arrives = 1.0 * is_kept[joint.chain.landings]
        for step, held in enumerate(question.held):
            if (held != before).any():
                chances, before = joint.held(chances, held), held
            chances = chances * is_kept[:, None]
            if step in question.horizons:
                found.append(chances)
            if step < weights.shape[1] and chances.any():
                chances = joint.advance(chances, rates, weights[:, step].T, arrives)
        return np.array(found)

    first = joint.held(first, question.held[0])
    chances = at_horizons(np.ones(len(first), dtype=bool))
    answer = np.empty((len(chances), N_QUANTITIES, len(joint.has_slot), first.shape[1]))
    answer[:, PROBABILITY] = answer[:, REACHED] = joint.has_slot @ chances
    answer[:, LIVING] = joint.has_slot * joint.is_living @ chances
    for node, possible in enumerate(joint.possible):
        is_moved = (question.held[0, node] != question.held[:, node]).any()
        for state in np.flatnonzero(possible.any(axis=1) | is_moved):  # the others are never left
            slot = joint.space.slot_bounds[node] + state
            is_outside = joint.has_slot[slot] == 0
            if possible[:, state].any() or is_moved:
                answer[:, REACHED, slot] = 1 - at_horizons(is_outside).sum(axis=1)
            else:
                answer[:, REACHED, slot] = joint.has_slot[slot] @ first
    answer[:, REACHED] = np.maximum(answer[:, REACHED], answer[:, PROBABILITY])  # against rounding
    return answer.transpose(3, 0, 1, 2)


@compiled
def _advance(
    origins: np.ndarray,
    landings: np.ndarray,
    transitions: np.ndarray,
    arrives: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    chances: np.ndarray,
    stop: np.ndarray,
) -> None:
    """p ← Σₖ Poisson(k; clock) p (1 + Q / clock)ᵏ, in place."""
    n_states, n_lanes = chances.shape
    flows, stays = np.empty(rates.shape), np.zeros(chances.shape)
    for move in range(len(origins)):
        rate, weight = rates[move], weights[transitions[move]]
        flow, stay = flows[move], stays[origins[move]]
        for lane in range(n_lanes):
            flow[lane] = rate[lane] * weight[lane]
            stay[lane] += flow[lane]
    clock = stays.max()
    if clock == 0:
        return
    for state in range(n_states):
        for lane in range(n_lanes):
            stays[state, lane] = 1 - stays[state, lane] / clock
    n_parts = int(np.ceil(clock / JUMPS_PER_STEP))
    mean, power, following = clock / n_parts, np.empty(chances.shape), np.empty(chances.shape)
    for _ in range(n_parts):
        if stop[0]:
            return
        poisson, k = np.exp(-mean), 0
        for state in range(n_states):
            for lane in range(n_lanes):
                power[state, lane] = chances[state, lane]
                chances[state, lane] *= poisson
        while (k < mean or poisson * mean > _TOLERANCE * (k + 1)) and not stop[0]:
            k += 1
            poisson *= mean / k
            for state in range(n_states):
                for lane in range(n_lanes):
                    following[state, lane] = power[state, lane] * stays[state, lane]
            for move in range(len(origins)):
                source, target, flow = power[origins[move]], following[landings[move]], flows[move]
                scale = arrives[move] / clock
                for lane in range(n_lanes):
                    target[lane] += source[lane] * flow[lane] * scale
            power, following = following, power
            for state in range(n_states):
                for lane in range(n_lanes):
                    chances[state, lane] += poisson * power[state, lane]

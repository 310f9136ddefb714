"""The joint chain of a few variables, as a list of its possible moves."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.dynamics.generator import joint_strides
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.base import rates_from

_MOST_MOVES = 2500  # a search holds their square as curvature


class Chain(NamedTuple):
    """A *move* is a transition of one variable out of one joint state.

    Transitions are sorted by variable, and moves by transition.
    """

    states: np.ndarray  # (variables, joint states)
    jumps: np.ndarray  # (transitions, 3): the variable, the from-state and the to-state
    origins: np.ndarray  # for each move, the joint state before it
    landings: np.ndarray  # and after it
    transitions: np.ndarray
    is_unseen: np.ndarray  # 0 for a move into an exact state, which never happens between rows
    entering: np.ndarray  # (slots, joint states): the move into an exact state, or -1

    @classmethod
    def of(
        cls,
        space: StateSpace,
        possible: Sequence[np.ndarray],
        terminal: Sequence[np.ndarray],
        exact: Sequence[np.ndarray],
    ) -> "Chain":
        states, strides = all_configurations(space.cards.tolist()), joint_strides(space)
        goes_on = ~is_over(terminal, states)
        listed = [(v, *jump) for v, mask in enumerate(possible) for jump in np.argwhere(mask)]
        groups = [np.flatnonzero(goes_on & (states[v] == source)) for v, source, _ in listed]
        jumps = np.array(
            [jump for jump, group in zip(listed, groups) if len(group)], dtype=np.int64
        )
        jumps, sizes = jumps.reshape(-1, 3), [len(group) for group in groups if len(group)]
        origins = np.concatenate([np.empty(0, dtype=np.int64), *groups])
        transitions = np.repeat(np.arange(len(jumps)), sizes)
        variables, sources, targets = jumps[transitions].T
        slots = space.slot_bounds[variables] + targets
        is_exact = np.concatenate(exact)[slots]
        entering = np.full((space.slot_bounds[-1], len(goes_on)), -1, dtype=np.int32)
        entering[slots[is_exact], origins[is_exact]] = np.flatnonzero(is_exact)
        landings = origins + (targets - sources) * strides[variables]
        # Unsigned indices spare the compiled passes a check for negative ones.
        origins, landings, transitions = np.array([origins, landings, transitions], dtype=np.uint32)
        return cls(states, jumps, origins, landings, transitions, 1.0 * ~is_exact, entering)

    def transitions_of(self, variable: int) -> np.ndarray:
        return np.flatnonzero(self.jumps[:, 0] == variable)

    def moves_of(self, variable: int) -> np.ndarray:
        bounds = self.jumps[:, 0].searchsorted([variable, variable + 1])
        return np.arange(*self.transitions.searchsorted(bounds))

    def rates(self, process: Process) -> np.ndarray:
        """The rate of each move."""
        rates = np.empty(len(self.origins))
        for node, (cim, parents) in enumerate(zip(process.cims, process.parents)):
            moves = self.moves_of(node)
            towards = rates_from(cim, self.states[[node, *parents]])
            rates[moves] = towards[self.origins[moves], self.jumps[self.transitions[moves], 2]]
        return rates


def fits_in(space: StateSpace, variables: Iterable[int], most_states: int) -> bool:
    """Whether the exact likelihood of these variables is affordable, with its derivatives."""
    cards = space.cards[list(variables)].astype(np.float64)
    return bool(cards.prod() <= most_states and cards.prod() * (cards - 1).sum() <= _MOST_MOVES)

"""The ways in which a node's rates can depend on its parents, as blocks of parameters."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.matrices import block_diagonal, dummy_design
from pgmpy_ctbn.snapshots.newton import Block

# The prior sd of a cell's log rate in a table, and of the log ratio between two states of a parent.
_SEARCH_SD = {"narrow": 0.5, "wide": 1.2, "additive": 0.8}
# The final fit is shrunk less, like that of continuous observations.
_FINAL_SD = {"narrow": 0.6, "wide": 1.5, "additive": 1.5}
_LEVEL_SD = 3.0  # around the crude rate
_MOST_CELLS = 130


class Choice(NamedTuple):
    """One node's part of a structure."""

    parents: frozenset[int] = frozenset()
    family: str = "wide"
    factors: frozenset[int] = frozenset()  # positions among the likelihood's


class Designs:
    def __init__(self, likelihood: Likelihood, is_final: bool = False) -> None:
        self._likelihood, self._is_final = likelihood, is_final
        self._cards, chain = likelihood.snapshots.space.cards, likelihood.chain
        levels = likelihood.split(np.arange(len(likelihood.origin)))[1]
        self._moves = list(map(chain.moves_of, range(len(self._cards))))
        self.rows = [
            np.append(own, levels[chain.transitions_of(node)])
            for node, own in enumerate(self._moves)
        ]
        self._blocks: dict[tuple[int, Choice], Block] = {}

    def families(self, node: int, parents: frozenset[int]) -> tuple[str, ...]:
        n_transitions = len(self._likelihood.chain.transitions_of(node))
        if len(parents) < 2:  # with one parent, a table is additive
            return ("narrow", "wide") if parents else ("wide",)
        is_small = self._cards[list(parents)].prod() * n_transitions <= _MOST_CELLS
        return tuple(_SEARCH_SD) if is_small else ("additive",)

    def regressors(self, choice: Choice) -> np.ndarray:
        """One transition's design, with a row for each configuration and a standard prior."""
        cards = self._cards[sorted(choice.parents)].tolist()
        family = "wide" if self._is_final and len(cards) == 1 else choice.family
        spread = (_FINAL_SD if self._is_final else _SEARCH_SD)[family]
        design = dummy_design(tuple(cards)) * spread / np.sqrt(2)
        if cards and family != "additive":
            design = np.hstack([design[:, :1], spread * (np.eye(len(design)) - 1 / len(design))])
        design[:, 0] = _LEVEL_SD
        return design

    def block(self, node: int, choice: Choice) -> Block:
        """Its parameters are each transition's regressors, and then each one's factors."""
        if (node, choice) not in self._blocks:
            chain, parents = self._likelihood.chain, sorted(choice.parents)
            moves, transitions = self._moves[node], chain.transitions_of(node)
            states = chain.states[parents][:, chain.origins[moves]]
            own = self.regressors(choice)[
                configuration_index(states, self._cards[parents].tolist())
            ]
            is_own = chain.transitions[moves, None] == transitions
            design = (is_own[:, :, None] * own[:, None]).reshape(
                len(own), is_own.shape[1] * own.shape[1]
            )
            if self._likelihood.factors:
                design = block_diagonal([design, *[self.shapes(choice)] * len(transitions)])
            self._blocks[node, choice] = Block(self.rows[node], design, np.ones(design.shape[1]))
        return self._blocks[node, choice]

    def shapes(self, choice: Choice) -> np.ndarray:
        """One transition's design for the levels of all factors."""
        numbered = enumerate(self._likelihood.factors)
        bases = [own.basis[:, : None if i in choice.factors else 0] for i, own in numbered]
        return block_diagonal(bases)

"""The ways in which a node's rates can depend on its parents, as groups of parameters."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pgmpy_ctbn.data.tables import configuration_index, dummy_design
from pgmpy_ctbn.estimators.selection.families import ADDITIVE_SD
from pgmpy_ctbn.estimators.selection.rates import NARROW_SD, WEAK_SD
from pgmpy_ctbn.estimators.task import Parents
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.posterior import ParameterGroup

# The prior sd of a cell's log rate in a table, and of the log ratio between two states of a parent.
# The search's are about those of the gamma priors for exact times, and the final fit's the refit's.
_SEARCH_SD = {"narrow": 0.5, "wide": 1.2, "additive": ADDITIVE_SD}
_FINAL_SD = {"narrow": NARROW_SD, "wide": WEAK_SD, "additive": WEAK_SD}
_BASELINE_SD = 3.0  # around the crude rate, which is within a factor of 20
_MOST_TABLE_PARAMETERS = 130  # each step of a fit takes their cube


class Choice(NamedTuple):
    """One node's share of a structure."""

    parents: Parents = Parents()
    family: str = "wide"
    terms: frozenset[int] = frozenset()  # positions among the likelihood's


class Designs:
    def __init__(self, likelihood: Likelihood, is_final: bool = False) -> None:
        self._likelihood, self._is_final = likelihood, is_final
        self._cards, chain = likelihood.snapshots.space.cards, likelihood.chain
        of_terms = likelihood.split(np.arange(len(likelihood.origin)))[1]
        self._moves = list(map(chain.moves_of, range(len(self._cards))))
        self.rows = [  # each node's coordinates
            np.append(moves, of_terms[chain.transitions_of(node)])
            for node, moves in enumerate(self._moves)
        ]
        self._groups: dict[tuple[int, Choice], ParameterGroup] = {}

    def families(self, node: int, parents: Parents) -> tuple[str, ...]:
        if len(parents) < 2:  # with one parent, a table is additive
            return ("narrow", "wide") if parents else ("wide",)
        n_transitions = len(self._likelihood.chain.transitions_of(node))
        is_small = self._cards[list(parents)].prod() * n_transitions <= _MOST_TABLE_PARAMETERS
        return tuple(_SEARCH_SD) if is_small else ("additive",)

    def regressors(self, choice: Choice) -> np.ndarray:
        """One transition's design, with a row for each configuration and a standard prior."""
        cards = self._cards[sorted(choice.parents)].tolist()
        family = "wide" if self._is_final and len(cards) == 1 else choice.family
        spread = (_FINAL_SD if self._is_final else _SEARCH_SD)[family]
        design = dummy_design(tuple(cards)) * spread / np.sqrt(2)
        if cards and family != "additive":
            design = np.hstack([design[:, :1], spread * (np.eye(len(design)) - 1 / len(design))])
        design[:, 0] = _BASELINE_SD
        return design

    def group(self, node: int, choice: Choice) -> ParameterGroup:
        """Its parameters are each transition's regressors, and then each one's chosen terms."""
        if (node, choice) not in self._groups:
            chain, parents = self._likelihood.chain, sorted(choice.parents)
            moves, transitions = self._moves[node], chain.transitions_of(node)
            states = chain.states[parents][:, chain.origins[moves]]
            configurations = configuration_index(states, self._cards[parents].tolist())
            regressors = self.regressors(choice)[configurations]
            is_of = chain.transitions[moves, None] == transitions
            design = is_of[:, :, None] * regressors[:, None]
            design = design.reshape(len(moves), len(transitions) * regressors.shape[1])
            if self._likelihood.terms and len(moves):
                is_on = np.isin(self._likelihood.term_of_shape, list(choice.terms))
                is_on = np.tile(is_on, len(transitions))
                design = block_diag(design, np.eye(len(is_on))[:, is_on])
            precision = np.ones(design.shape[1])
            self._groups[node, choice] = ParameterGroup(self.rows[node], design, precision)
        return self._groups[node, choice]

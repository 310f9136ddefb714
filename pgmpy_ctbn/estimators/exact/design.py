"""The parents' columns in the joint regression, with the priors of the refit."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.estimators.selection.rates import NARROW_SD, WEAK_SD
from pgmpy_ctbn.estimators.task import Parents
from pgmpy_ctbn.rates.priors import LevelPrior

MOST_INTERACTIONS = 64  # columns; with more, the terms are fitted given main effects alone
_INTERCEPT_VARIANCE = 1e4  # as good as flat


class Design(NamedTuple):
    """The intercept, a column for each state of each parent, and one for each interaction."""

    prior: LevelPrior
    names: list[tuple[Parents, int]]  # the parents behind each column, and their configuration

    @classmethod
    def of(
        cls, states: dict[int, np.ndarray], cards: np.ndarray, size: int, interacting: Parents
    ) -> "Design":
        """`states` has each parent's state in the `size` cells of a table."""
        groups = [
            (frozenset[int](), _INTERCEPT_VARIANCE),
            *((frozenset([u]), WEAK_SD**2 / 2) for u in states),
        ]
        if interacting:
            groups.append((interacting, NARROW_SD**2))
        columns, variances, names = [], [], list[tuple[Parents, int]]()
        for parents, variance in groups:
            order = sorted(parents)
            codes = np.array([states[u] for u in order]).reshape(-1, size)
            count = int(cards[order].prod())
            columns.append(len(names) + configuration_index(codes, cards[order].tolist()))
            variances += [variance] * count
            names += [(parents, index) for index in range(count)]
        basis = np.zeros((size, len(names)))
        np.put_along_axis(basis, np.transpose(columns), 1.0, axis=1)
        return cls(LevelPrior(basis, np.array(variances), np.zeros(len(names))), names)

    def beyond(self, parents: Parents) -> np.ndarray:
        """Which columns need more than `parents`."""
        return np.array([not needed <= parents for needed, _ in self.names])

    def contrasts(self) -> dict[tuple[int, int], np.ndarray]:
        """Each parent's states against its first, averaged over the interactions that were seen."""
        basis, contrasts = self.prior.basis, {}
        is_interaction = np.array([len(parents) > 1 for parents, _ in self.names])
        for column, (parents, state) in enumerate(self.names):
            if len(parents) == 1:
                average = np.zeros(len(self.names))
                if parents < self.names[-1][0]:
                    seen = (basis[:, column] @ basis > 0) * is_interaction
                    average = seen / max(seen.sum(), 1)
                average[column] = 1
                if state == 0:
                    reference = average
                else:
                    contrasts[min(parents), state] = average - reference
        return contrasts

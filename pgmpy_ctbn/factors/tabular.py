"""A CIM with a free intensity matrix for each parent configuration."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.factors.base import CIM, CIMTerm, rates_under, with_diagonal


class TabularCIM(CIM):
    """An intensity matrix for each configuration of a variable's parents.

    Parameters
    ----------
    variable : hashable
        The variable whose jump rates these are.
    variable_card : int
        Its number of states.
    values : array-like of shape (parent configurations, variable_card, variable_card)
        ``values[c, s, t]`` is the rate from state s to state t. The last parent varies fastest,
        as in pgmpy's ``TabularCPD``. A diagonal entry is minus the rest of its row, or 0 to have
        it filled in. Without parents, one matrix will do.
    evidence : list, optional
        The parents.
    evidence_card : list of int, optional
        Their numbers of states.
    state_names : dict, optional
        The states of the variable and its parents. The default is 0, 1, ...

    Examples
    --------
    >>> cim = TabularCIM(
    ...     "alarm", 2, [[[0, 0.1], [4, 0]], [[0, 5], [0.5, 0]]], ["smoke"], [2],
    ...     state_names={"alarm": ["off", "on"], "smoke": ["no", "yes"]},
    ... )
    >>> print(cim)
    TabularCIM representing Q(alarm:2 | smoke:2)
    to          off   on
    smoke from
    no    off  -0.1  0.1
          on    4.0 -4.0
    yes   off  -5.0  5.0
          on    0.5 -0.5
    """

    def __init__(
        self,
        variable: Any,
        variable_card: int,
        values: ArrayLike,
        evidence: Sequence[Any] | None = None,
        evidence_card: Sequence[int] | None = None,
        state_names: StateNames | None = None,
    ) -> None:
        super().__init__(variable, variable_card, evidence, evidence_card, state_names)
        check_table_size(self.variable, [self.variable_card, *self.evidence_card])
        shape = (math.prod(self.evidence_card), self.variable_card, self.variable_card)
        try:
            table = np.array(values, dtype=np.float64, ndmin=3)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The values of {variable!r} must be numbers in an array of shape {shape}."
            ) from error
        if table.shape != shape:
            raise ValueError(
                f"The values of {variable!r} have shape {table.shape}. Give shape {shape}: a "
                "square matrix for each configuration of the parents."
            )
        self._rates = np.where(np.eye(self.variable_card, dtype=bool), 0.0, table)
        self._check_rates(np.diagonal(table, axis1=1, axis2=2))

    @property
    def values(self) -> np.ndarray:
        """The intensity matrices, read-only, with rows that sum to 0."""
        values = with_diagonal(self._rates)
        values.flags.writeable = False
        return values

    def to_tabular(self) -> "TabularCIM":
        """This CIM itself, so that code can treat both kinds alike."""
        return self

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TabularCIM)
            and self._space == other._space
            and np.array_equal(self._rates, other._rates)
        )

    def __hash__(self) -> int:
        return hash(self._space)

    def _terms(self) -> list[CIMTerm]:
        return [CIMTerm(tuple(range(len(self.evidence))), self._rates)]

    def _sped_up(self, factor: float) -> "TabularCIM":
        names = self.evidence, self.evidence_card, self.state_names
        return TabularCIM(self.variable, self.variable_card, self._rates * factor, *names)

    def _table(self) -> pd.DataFrame:
        states, *parents = self._space.states
        index = pd.MultiIndex.from_tuples(product(*parents, states), names=[*self.evidence, "from"])
        columns = pd.Index(states, name="to", tupleize_cols=False)
        return pd.DataFrame(self.values.reshape(-1, len(states)), index=index, columns=columns)

    def _check_rates(self, diagonal: np.ndarray) -> None:
        states = self._space.states[0]
        if (bad := ~np.isfinite(self._rates) | (self._rates < 0)).any():
            configuration, source, target = np.argwhere(bad)[0]
            raise ValueError(
                f"The rate of {self.variable!r} from {states[source]!r} to {states[target]!r}"
                f"{self._given(configuration)} is {self._rates[configuration, source, target]}. "
                "A rate cannot be negative, infinite or missing: use 0 for an impossible jump."
            )
        leaving = self._rates.sum(axis=2)
        # Published tables are rounded, so their rows need not sum to exactly 0.
        if (bad := (diagonal != 0) & ~(abs(diagonal + leaving) <= 1e-3 * leaving)).any():
            configuration, source = np.argwhere(bad)[0]
            raise ValueError(
                f"Row {states[source]!r} of {self.variable!r}{self._given(configuration)} does "
                f"not sum to 0. Set its diagonal entry to {-leaving[configuration, source]:g}, "
                "or to 0 to have it filled in."
            )

    def _given(self, configuration: int) -> str:
        if not self.evidence:
            return ""
        codes = np.unravel_index(configuration, self.evidence_card)
        named = zip(self.evidence, self._space.states[1:], codes)
        return " given " + ", ".join(f"{name}={states[code]!r}" for name, states, code in named)


def tabular_form(cim: CIM) -> TabularCIM:
    check_table_size(cim.variable, [cim.variable_card, *cim.evidence_card])
    rates = rates_under(cim, all_configurations(cim.evidence_card))
    return TabularCIM(
        cim.variable, cim.variable_card, rates, cim.evidence, cim.evidence_card, cim.state_names
    )


def check_table_size(variable: Any, cards: Sequence[int]) -> None:
    """Refuse a table that is too large. `cards` starts with the variable's own."""
    cells = math.prod(map(int, cards)) * int(cards[0])
    check_size(f"The table of {variable!r}", cells, "Use fewer parents, or a LogLinearCIM.")

"""Terminal states written out as rates, so that no algorithm needs to know of them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.space import SomeStates, StateSpace
from pgmpy_ctbn.factors.base import CIM, CIMTerm, sped_up, terms_of
from pgmpy_ctbn.factors.tabular import tabular_form


def stopped_at(cims: Iterable[CIM], terminal_states: SomeStates) -> list[CIM]:
    """The CIMs of a whole network, with all rates 0 once any variable is in a terminal state."""
    cims = list(cims)
    if not terminal_states:
        return cims
    space = StateSpace.from_names({cim.variable: cim.state_names[cim.variable] for cim in cims})
    named = zip(space.variables, space.states, space.masks(terminal_states, "terminal_states"))
    goes_on = {name: dict(zip(states, ~mask)) for name, states, mask in named if mask.any()}
    return [_StoppedCIM(cim, goes_on) for cim in cims]


class _StoppedCIM(CIM):
    """A CIM that has the variables with terminal states as further parents."""

    def __init__(self, cim: CIM, goes_on: dict[Any, dict[Any, bool]]) -> None:
        self._cim, self._goes_on = cim, goes_on
        names = cim.state_names | {name: list(states) for name, states in goes_on.items()}
        card, *cards = map(len, names.values())
        super().__init__(cim.variable, card, list(names)[1:], cards, names)

    def _table(self) -> pd.DataFrame:
        return tabular_form(self)._table()

    def _terms(self) -> list[CIMTerm]:
        first, *others = terms_of(self._cim)
        for name, states in self._goes_on.items():
            switch = np.fromiter(states.values(), np.float64)
            if name == self.variable:
                first = first._replace(values=first.values * switch[:, None])
            else:
                values = switch[:, None, None] * np.ones((self.variable_card,) * 2)
                others.append(CIMTerm((self.evidence.index(name),), values))
        return [first, *others]

    def _sped_up(self, factor: float) -> CIM:
        return _StoppedCIM(sped_up(self._cim, factor), self._goes_on)

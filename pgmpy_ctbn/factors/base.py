"""What every conditional intensity matrix (CIM) has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import MAX_STATES, check_count, check_size, listing
from pgmpy_ctbn._html import html_table
from pgmpy_ctbn._pickling import present_state, versioned
from pgmpy_ctbn.data.space import StateNames, StateSpace, check_states, plain
from pgmpy_ctbn.data.tables import configuration_index


class CIMTerm(NamedTuple):
    """A CIM's rates are the product of its terms, each a table over a few of its parents."""

    parents: tuple[int, ...]  # positions in the CIM's evidence
    values: np.ndarray  # (configurations, card, card)


class CIM(ABC):
    """A variable's jump rates as a function of its parents' states. Immutable."""

    def __init__(
        self,
        variable: Any,
        variable_card: int,
        evidence: Sequence[Any] | None,
        evidence_card: Sequence[int] | None,
        state_names: StateNames | None,
    ) -> None:
        if isinstance(evidence, str):
            raise TypeError(f"evidence must be a list of parents. Write [{evidence!r}].")
        variables = tuple(map(plain, (variable, *(() if evidence is None else evidence))))
        cards = (variable_card, *(() if evidence_card is None else evidence_card))
        if len(cards) != len(variables):
            raise ValueError(
                f"The CIM of {variable!r} has {len(variables) - 1} parents in evidence but "
                f"{len(cards) - 1} numbers in evidence_card. Give one for each parent."
            )
        if len(set(variables)) < len(variables):
            raise ValueError(
                f"The evidence of {variable!r} is {listing(variables[1:])}. "
                "List each parent once, and not the variable itself."
            )
        states = (_states_of(name, card, state_names or {}) for name, card in zip(variables, cards))
        self._space = StateSpace(variables, tuple(states))

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_space": self._space.names()}
        state.pop("_cached_terms", None)
        return versioned(state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = present_state("CIM", self, saved)
        vars(self).update(state, _space=StateSpace.from_names(state["_space"]))

    @property
    def variable(self) -> Any:
        """The variable whose rates these are."""
        return self._space.variables[0]

    @property
    def variable_card(self) -> int:
        """Its number of states."""
        return len(self._space.states[0])

    @property
    def evidence(self) -> list[Any]:
        """Its parents."""
        return list(self._space.variables[1:])

    @property
    def evidence_card(self) -> list[int]:
        """Their numbers of states."""
        return [len(states) for states in self._space.states[1:]]

    @property
    def state_names(self) -> dict[Any, list[Any]]:
        """The states of the variable and of its parents."""
        return self._space.names()

    def intensity_matrix(self, parent_states: Mapping[Any, Any] | None = None) -> pd.DataFrame:
        """The intensity matrix under one configuration of the parents.

        Parameters
        ----------
        parent_states : dict, optional
            The state of each parent.

        Returns
        -------
        pandas.DataFrame
            From-states as the index, to-states as the columns. Rows sum to 0.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().get_cims("fan").intensity_matrix({"heat": "hot"})
        to    off   on
        from
        off  -6.0  6.0
        on    0.2 -0.2
        """
        given = parent_states or {}
        if set(given) != set(self.evidence):
            wanted = f"a state for each of {listing(self.evidence)}" if self.evidence else "none"
            raise ValueError(
                f"parent_states names {listing(given) or 'no parent'}, which are not the parents "
                f"of {self.variable!r}. Give {wanted}."
            )
        codes = [self._space.code(parent, given[parent]) for parent in self.evidence]
        matrix = with_diagonal(rates_under(self, np.array(codes, dtype=int).reshape(-1, 1)))[0]
        states = pd.Index(self._space.states[0], tupleize_cols=False)
        return pd.DataFrame(matrix, index=states.rename("from"), columns=states.rename("to"))

    def __repr__(self) -> str:
        parents = ", ".join(f"{p}:{card}" for p, card in zip(self.evidence, self.evidence_card))
        given = f" | {parents}" if parents else ""
        return (
            f"<{type(self).__name__} representing Q({self.variable}:{self.variable_card}{given})>"
        )

    def __str__(self) -> str:
        return f"{self._title()}\n{self._table().to_string(max_rows=200)}"

    def _repr_html_(self) -> str:
        return html_table(self._table(), before=self._title())

    def _title(self) -> str:
        return repr(self)[1:-1]

    @abstractmethod
    def _table(self) -> pd.DataFrame:
        """The parameters, for display."""

    @abstractmethod
    def _terms(self) -> list[CIMTerm]:
        """Tables whose product is the off-diagonal rates. The first is 0 for impossible jumps."""

    @abstractmethod
    def _sped_up(self, factor: float) -> "CIM":
        """The same with every rate multiplied by `factor`."""


def sped_up(cim: CIM, factor: float) -> CIM:
    return cim._sped_up(factor)


def terms_of(cim: CIM) -> list[CIMTerm]:
    return cim._terms()


def rates_under(cim: CIM, parent_codes: np.ndarray) -> np.ndarray:
    """Rates (n, card, card), with a zero diagonal, for the n columns of `parent_codes`."""
    shape = (parent_codes.shape[1], cim.variable_card, cim.variable_card)
    check_size(f"The table of {cim.variable!r}", math.prod(shape), "Use fewer parents or states.")
    rates = np.ones(shape)
    for values, index in _indexed_terms(cim, parent_codes):
        rates *= values[index]
    return rates


def rates_from(cim: CIM, codes: np.ndarray) -> np.ndarray:
    """Rates (n, card) towards each state. `codes` holds the own state, then the parents'."""
    rates = np.ones((codes.shape[1], cim.variable_card))
    for values, index in _indexed_terms(cim, codes[1:]):
        rates *= values[index, codes[0]]
    return rates


def with_diagonal(rates: np.ndarray) -> np.ndarray:
    """Complete rates with a zero diagonal to intensity matrices."""
    return rates - np.eye(rates.shape[-1]) * rates.sum(axis=-1, keepdims=True)


def _indexed_terms(cim: CIM, parent_codes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    cards = cim.evidence_card
    for parents, values in cim._terms():
        yield values, configuration_index(parent_codes[list(parents)], [cards[p] for p in parents])


def _states_of(variable: Any, card: int, state_names: StateNames) -> tuple[Any, ...]:
    card = check_count(f"The cardinality of {variable!r}", card)
    if card > MAX_STATES:
        raise ValueError(f"{variable!r} has {card} states, and the limit is {MAX_STATES}.")
    states = check_states(variable, state_names.get(variable, range(card)))
    if len(states) != card:
        raise ValueError(
            f"{variable!r} has cardinality {card} but {len(states)} names in state_names. "
            "Give one name for each state."
        )
    return states

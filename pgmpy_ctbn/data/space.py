"""Variables and their states: the dictionary between users' labels and array indices."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from pgmpy_ctbn._checks import MAX_STATES, check_mapping, listing, suggestion

StateNames = Mapping[Any, Sequence[Any]]
SomeStates = Mapping[Any, Any]  # for some variables, a state or a list of states


def plain(label: Any) -> Any:
    """Turn a numpy number or string into Python's own, which every writer accepts."""
    return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label


def sorted_labels(labels: Iterable[Any]) -> list[Any]:
    """Sort labels, by type first if they cannot be compared."""
    labels = list(labels)
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=lambda label: (type(label).__name__, repr(label)))


def check_states(variable: Hashable, states: Iterable[Any]) -> tuple[Any, ...]:
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise ValueError(f"The states of {variable!r} must be a list, not {states!r}.")
    labels = tuple(plain(state) for state in states)
    if not 1 <= len(labels) <= MAX_STATES:
        raise ValueError(
            f"{variable!r} has {len(labels)} states, and a variable takes 1 to {MAX_STATES}. "
            "Drop it if it is an identifier, or group its values, for example with pandas.cut."
        )
    if any(label is None or label != label for label in labels):
        raise ValueError(
            f"The states of {variable!r} include None or NaN, which mark missing cells. "
            'Use a name such as "none".'
        )
    if len(set(labels)) < len(labels):
        raise ValueError(f"The states of {variable!r} repeat: {listing(labels)}. List each once.")
    return labels


@dataclass(frozen=True)
class StateSpace:
    """Variables in a fixed order, each with its states in a fixed order.

    A *slot* is the position of a (variable, state) pair when all states are laid end to end.
    """

    variables: tuple[Any, ...]
    states: tuple[tuple[Any, ...], ...]

    @classmethod
    def from_names(cls, state_names: StateNames) -> "StateSpace":
        return cls(tuple(state_names), tuple(tuple(states) for states in state_names.values()))

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def cards(self) -> np.ndarray:
        return np.array([len(states) for states in self.states], dtype=np.int64)

    @cached_property
    def slot_bounds(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.cards)])

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {variable: position for position, variable in enumerate(self.variables)}

    def names(self, positions: Iterable[int] | None = None) -> dict[Any, list[Any]]:
        """The `state_names` dict of some or all variables."""
        chosen = range(len(self)) if positions is None else positions
        return {self.variables[i]: list(self.states[i]) for i in chosen}

    def position(self, variable: Any, where: str = "") -> int:
        if variable not in self._positions:
            remedy = suggestion(variable, self.variables)
            raise ValueError(f"Unknown variable {variable!r}{where}. {remedy}")
        return self._positions[variable]

    def code(self, variable: Any, state: Any, where: str = "") -> int:
        states = self.states[self.position(variable, where)]
        if state not in states:
            remedy = suggestion(state, states)
            raise ValueError(f"{variable!r} has no state {state!r}{where}. {remedy}")
        return states.index(state)

    def masks(self, chosen: SomeStates | None, argument: str) -> list[np.ndarray]:
        """For each variable, which of its states an argument such as `exact_states` lists."""
        masks, where = [np.zeros(card, dtype=bool) for card in self.cards], f" in {argument}"
        for variable, states in check_mapping(argument, chosen, "{variable: [state]}").items():
            mask = masks[self.position(variable, where)]
            is_single = not is_list_like(states) or (
                isinstance(states, Hashable) and states in self.states[self.position(variable)]
            )
            for state in [states] if is_single else states:
                mask[self.code(variable, state, where)] = True
        return masks

    def marked(self, masks: Iterable[np.ndarray]) -> dict[Any, list[Any]]:
        """The inverse of `masks`."""
        named = zip(self.variables, self.states, masks)
        return {name: list(compress(states, mask)) for name, states, mask in named if mask.any()}

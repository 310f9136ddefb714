"""A pickle names only public classes, and holds a versioned state of plain values.

So the internals are free to move. `_released/` converts the pickles of earlier releases.
"""

from collections.abc import Callable
from typing import Any

State = dict[str, Any]

STATE_VERSION = 1  # raise it, and add an upgrade, when a state changes its form
_KEY = "pgmpy_ctbn_state_version"

# For each sort of object: from an empty instance and a state without a version, to a present state.
UPGRADES: dict[str, Callable[[Any, State], State]] = {}


def versioned(state: State) -> State:
    return state | {_KEY: STATE_VERSION}


def present_state(sort: str, instance: Any, saved: State) -> State:
    """A copy of what was saved, in the form that `versioned` gets today."""
    state = dict(saved)
    version = state.pop(_KEY, None)
    if version is None:
        return UPGRADES[sort](instance, state)
    if version > STATE_VERSION:
        raise ValueError(f"This {sort} was pickled by a newer release. Upgrade pgmpy-ctbn.")
    return state

"""The `allowed_transitions` argument, as masks."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import check_mapping
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace

AllowedTransitions = Mapping[Any, Iterable[tuple[Any, Any]]]


def transition_masks(space: StateSpace, allowed: AllowedTransitions | None) -> list[np.ndarray]:
    """For each variable, which (from, to) entries may have a positive rate."""
    masks = [~np.eye(card, dtype=bool) for card in space.cards]
    where = " in allowed_transitions"
    given = check_mapping("allowed_transitions", allowed, "{variable: [(from, to), ...]}")
    for variable, pairs in given.items():
        mask = masks[space.position(variable, where)]
        mask[:] = False
        for pair in pairs:
            if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(
                    f"{pair!r} is no transition of {variable!r}{where}. "
                    "Give a list of pairs (from, to) of different states."
                )
            mask[space.code(variable, pair[0], where), space.code(variable, pair[1], where)] = True
    return masks


def listed_transitions(
    space: StateSpace, masks: list[np.ndarray], variables: Container[Any]
) -> AllowedTransitions:
    """The inverse of `transition_masks`, for some variables."""
    return {
        name: [(states[source], states[target]) for source, target in np.argwhere(mask)]
        for name, states, mask in zip(space.variables, space.states, masks)
        if name in variables
    }


def check_jumps_allowed(frame: CodedFrame, masks: list[np.ndarray]) -> None:
    """Raise at the first jump of continuous observations that a mask forbids."""
    continues = ~frame.is_last[:-1]
    for variable, states, codes, mask in zip(
        frame.space.variables, frame.space.states, frame.codes, masks
    ):
        possible = mask | np.eye(len(mask), dtype=bool)
        if not possible.all() and (bad := continues & ~possible[codes[:-1], codes[1:]]).any():
            row = int(bad.argmax())
            raise ValueError(
                f"{variable!r} jumps from {states[codes[row]]!r} to {states[codes[row + 1]]!r} in "
                f"trajectory {frame.trajectory_at(row)!r} between times {frame.times[row]:.10g} "
                f"and {frame.times[row + 1]:.10g}, which allowed_transitions forbids. Allow it, "
                'correct the data, or pass observations="panel" if the rows are snapshots.'
            )

"""Terminal states, such as death: once a variable is in one, nothing else happens."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import SomeStates

TerminalStates = SomeStates | str | None

FEWEST_ENTRIES = 3
CHANCE = 0.01  # that any state of the data passes for terminal by accident


def apply_terminal_states(
    frame: CodedFrame, argument: TerminalStates, known: SomeStates | None = None
) -> tuple[CodedFrame, EventLog, dict[Any, list[Any]]]:
    """The frame up to each trajectory's terminal state, its log, and the terminal states.

    Under "auto" they are detected, and those of `known` stay unless the data contradicts them.
    """
    masks = stated_masks(frame, argument, known)
    frame = ended(frame, masks)
    log = EventLog.from_frame(frame)
    if argument == "auto":
        masks = list(map(np.logical_or, masks, _detect(frame, log)))
    return frame, log, frame.space.marked(masks)


def stated_masks(
    frame: CodedFrame, argument: TerminalStates, known: SomeStates | None
) -> list[np.ndarray]:
    """The states that are terminal before any is detected."""
    if argument is not None and argument != "auto" and not isinstance(argument, Mapping):
        raise ValueError(
            'terminal_states must be "auto", None, or a dict like {"status": ["dead"]}, '
            f"not {argument!r}."
        )
    stated = _upheld(frame, known or {}) if isinstance(argument, str) else argument
    return frame.space.masks(stated, "terminal_states")


def _detect(frame: CodedFrame, log: EventLog) -> list[np.ndarray]:
    """The states without exposure, if other jumps end a trajectory too seldom to explain that."""
    space, jumps, is_last = frame.space, log.jumps, frame.is_last
    slots = np.repeat(space.slot_bounds[:-1], np.diff(jumps.bounds)) + jumps.targets
    entries = np.bincount(slots, minlength=space.slot_bounds[-1])
    endings = np.bincount(slots[is_last[jumps.rows + 1]], minlength=len(entries))
    always_ends = (entries > 0) & (endings == entries)
    accident = (endings[~always_ends].sum() + 1) / (entries[~always_ends].sum() + 2)
    is_regular = accident**entries * np.count_nonzero(entries) < CHANCE
    found = always_ends & is_regular & (entries >= FEWEST_ENTRIES)
    masks = np.split(found, space.slot_bounds[1:-1])
    for mask, codes in zip(masks, frame.codes):
        if mask.any():
            mask[codes[~is_last]] = False  # a trajectory may start in the state
    return masks


def _upheld(frame: CodedFrame, known: SomeStates) -> SomeStates:
    """Those of the `known` states that exist in the data, and after which nothing changes."""
    names, upheld = frame.space.names(), {}
    for variable in known.keys() & names.keys():
        upheld[variable] = [
            state
            for state in known[variable]
            if state in names[variable]
            and not _late_change(frame, _is_over(frame, frame.space.masks({variable: [state]}, "")))
        ]
    return upheld


def ended(frame: CodedFrame, masks: list[np.ndarray]) -> CodedFrame:
    if not any(mask.any() for mask in masks):
        return frame
    if change := _late_change(frame, _is_over(frame, masks)):
        variable, row = change
        raise ValueError(
            f"{frame.space.variables[variable]!r} changes at time {frame.times[row]:.10g} in "
            f"trajectory {frame.trajectory_at(row)!r}, after a terminal state was reached. Correct "
            "the data, or leave that state out of terminal_states."
        )
    return cut_off(frame, masks)


def cut_off(frame: CodedFrame, masks: list[np.ndarray]) -> CodedFrame:
    """Without the rows that follow a terminal state, whatever they hold."""
    kept = np.flatnonzero(~_is_over(frame, masks))
    return frame.take(kept, kept.searchsorted(frame.bounds))


def _is_over(frame: CodedFrame, masks: list[np.ndarray]) -> np.ndarray:
    """Which rows come after one with a terminal state."""
    reached = np.zeros(len(frame.times), dtype=bool)
    for mask, codes in zip(masks, frame.codes):
        if mask.any():
            reached |= mask[codes] & (codes >= 0)
    before = reached.cumsum() - reached
    return before > np.repeat(before[frame.bounds[:-1]], np.diff(frame.bounds))


def _late_change(frame: CodedFrame, is_over: np.ndarray) -> tuple[int, int] | None:
    """A variable and a row in which it changes when all should be over."""
    rows = np.flatnonzero(is_over)
    for variable, codes in enumerate(frame.codes):
        now, before = codes[rows], codes[rows - 1]
        if (changes := (now != before) & (now >= 0) & (before >= 0)).any():
            return variable, int(rows[changes.argmax()])
    return None

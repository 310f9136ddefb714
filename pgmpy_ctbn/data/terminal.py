"""Terminal states, such as death: once a variable is in one, nothing else happens."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import SomeStates, StateSpace
from pgmpy_ctbn.data.tables import tabulate

TerminalStates = SomeStates | str | None

_FEWEST_ENTRIES = 3  # one or two endings say nothing, however seldom others end
_MANY_MISSING_JUMPS = 7.0  # where so many are expected, chance gives none once in a thousand
_FALSE_ALARM_CHANCE = 0.01  # that any state of the data passes for terminal by accident


def end_at_terminal_states(
    frame: CodedFrame, argument: TerminalStates, known: SomeStates | None = None
) -> tuple[CodedFrame, EventLog, dict[Any, list[Any]]]:
    """Exact times up to each trajectory's terminal state, their log, and the terminal states.

    Under "auto" they are detected, and those of `known` stay unless the data contradicts them.
    """
    masks = _stated_masks(frame, argument, known)
    frame = _ended(frame, masks)
    log = EventLog.from_frame(frame)
    if argument == "auto":
        detected = always_final(frame.space, *count_entries(frame, log))
        for mask, found, codes in zip(masks, detected, frame.codes):
            if found.any():
                found[codes[~frame.is_last]] = False  # a trajectory may start in the state
                mask |= found
    return frame, log, frame.space.marked(masks)


def warn_if_frozen(frame: CodedFrame, log: EventLog, terminal: SomeStates) -> None:
    """Of a state after which nothing happens, though follow-up goes on and much should."""
    space, rows, masks = frame.space, log.jumps.rows, frame.space.masks(terminal, "")
    for variable, (codes, mask) in enumerate(zip(frame.codes, masks)):
        is_still = (log.jump_counts(variable).sum(axis=0) >= _FEWEST_ENTRIES) & ~mask
        for some in (rows[:: len(rows) // 500 + 1], rows):  # a sample mostly settles it
            is_still[codes[some] if is_still.any() else []] = False
        for state in np.flatnonzero(is_still):
            expected = 0.0
            for other in set(range(len(space))) - {variable}:
                (states, given), exposure, counts = tabulate(log, other, [variable])[0]
                rates = np.bincount(states, counts.sum(axis=1)) / np.bincount(
                    states, exposure[:, 0]
                ).clip(1e-300)
                expected += rates[states] @ (exposure[:, 0] * (given == state))
            if expected > _MANY_MISSING_JUMPS:
                states = {space.variables[variable]: [space.states[variable][state]]}
                warn(
                    shared(
                        f"Nothing changes once {space.variables[variable]!r} is "
                        f"{space.states[variable][state]!r}, though follow-up goes on. It would "
                        "seem to prevent all else. If it is terminal, pass "
                        f"terminal_states={states!r}. Otherwise pass terminal_states=None.",
                        f"Nothing changes after {space.variables[variable]} is "
                        f"{space.states[variable][state]}, so edges in which it lowers a rate may "
                        "be false.",
                    ),
                    stacklevel=4,
                )


def end_visits_at_terminal_states(
    frame: CodedFrame, argument: TerminalStates, known: SomeStates | None, certain: list[np.ndarray]
) -> tuple[CodedFrame, dict[Any, list[Any]]]:
    """The same for snapshots, in which "auto" takes only the labels that are `certain`.

    In a study of three waves, all that is first seen in the third is seen last. So the chance that
    a row ends its trajectory is that of all rows with the same number of visits before them.
    """
    masks = _stated_masks(frame, argument, known)
    if argument == "auto":
        space, is_last = frame.space, frame.is_last
        visits = np.arange(len(is_last)) - frame.bounds[frame.owners]
        log_chances = np.log((np.bincount(visits, is_last) / np.bincount(visits))[visits[is_last]])
        columns = []
        for codes, card in zip(frame.codes, space.cards):
            goes_on = np.bincount(codes[~is_last] + np.int64(1), minlength=card + 1) > 0
            last = np.where(visits[is_last] > 0, codes[is_last] + np.int64(1), 0)  # 0 is a blank
            counts, log_chance = (np.bincount(last, w, card + 1) for w in (None, log_chances))
            columns.append([counts[1:], np.where(goes_on, 0.0, log_chance)[1:]])
        detected = _beyond_chance(space, *np.hstack(columns))
        masks = [(mask | found) & sure for mask, found, sure in zip(masks, detected, certain)]
    return _ended(frame, masks), frame.space.marked(masks)


def count_entries(frame: CodedFrame, log: EventLog) -> tuple[np.ndarray, np.ndarray]:
    """For each slot, the jumps into it, and those of them that end their trajectory."""
    bounds, jumps = frame.space.slot_bounds, log.jumps
    slots = np.repeat(bounds[:-1], np.diff(jumps.bounds)) + jumps.targets
    final = slots[frame.is_last[jumps.rows + 1]]
    return np.bincount(slots, minlength=bounds[-1]), np.bincount(final, minlength=bounds[-1])


def always_final(space: StateSpace, entries: np.ndarray, endings: np.ndarray) -> list[np.ndarray]:
    """The states whose entry always ends a trajectory, if other jumps do so too seldom for luck."""
    always_ends = (entries > 0) & (endings == entries)
    accident = (endings[~always_ends].sum() + 1) / (entries[~always_ends].sum() + 2)
    return _beyond_chance(space, entries, always_ends * entries * np.log(accident))


def _beyond_chance(
    space: StateSpace, entries: np.ndarray, log_chances: np.ndarray
) -> list[np.ndarray]:
    """For each variable, the states whose endings are too many to be accidents."""
    bar = np.log(_FALSE_ALARM_CHANCE / (np.count_nonzero(entries) or 1))
    return np.split((entries >= _FEWEST_ENTRIES) & (log_chances < bar), space.slot_bounds[1:-1])


def _stated_masks(
    frame: CodedFrame, argument: TerminalStates, known: SomeStates | None
) -> list[np.ndarray]:
    """The states that are terminal before any is detected."""
    if argument is not None and argument != "auto" and not isinstance(argument, Mapping):
        raise ValueError(
            'terminal_states must be "auto", None, or a dict like {"status": ["dead"]}, '
            f"not {argument!r}."
        )
    stated = upheld(frame, known or {}) if isinstance(argument, str) else argument
    return frame.space.masks(stated, "terminal_states")


def upheld(frame: CodedFrame, known: SomeStates) -> SomeStates:
    """Those of the `known` states that exist in the data, and after which nothing changes."""
    names, kept = frame.space.names(), {}
    for variable in filter(names.__contains__, known):
        kept[variable] = [
            state
            for state in known[variable]
            if state in names[variable]
            and not _late_change(
                frame, _comes_after(frame, frame.space.masks({variable: [state]}, ""))
            )
        ]
    return kept


def _ended(frame: CodedFrame, masks: list[np.ndarray]) -> CodedFrame:
    if not any(mask.any() for mask in masks):
        return frame
    if change := _late_change(frame, _comes_after(frame, masks)):
        variable, row = change
        raise ValueError(
            f"{frame.space.variables[variable]!r} changes at time {frame.times[row]:.10g} in "
            f"trajectory {frame.trajectory_at(row)!r}, after a terminal state was reached. Correct "
            "the data, or leave that state out of terminal_states."
        )
    return cut_off(frame, masks)


def cut_off(frame: CodedFrame, masks: list[np.ndarray]) -> CodedFrame:
    """Without the rows that follow a terminal state, whatever they hold."""
    kept = np.flatnonzero(~_comes_after(frame, masks))
    return frame.take(kept, kept.searchsorted(frame.bounds))


def is_over(masks: Iterable[np.ndarray], states: Any) -> np.ndarray:
    """Which columns of `states` (variables, columns) hold a terminal one. -1 is a blank."""
    found = np.zeros(len(states[0]), dtype=bool)
    for mask, codes in zip(masks, states):
        if mask.any():
            found |= mask[codes] & (codes >= 0)
    return found


def _comes_after(frame: CodedFrame, masks: list[np.ndarray]) -> np.ndarray:
    """Which rows come after one with a terminal state."""
    reached = is_over(masks, frame.codes)
    before = reached.cumsum() - reached
    return before > np.repeat(before[frame.bounds[:-1]], np.diff(frame.bounds))


def _late_change(frame: CodedFrame, comes_after: np.ndarray) -> tuple[int, int] | None:
    """A variable and a row in which it changes when all should be over."""
    rows = np.flatnonzero(comes_after)
    for variable, codes in enumerate(frame.codes):
        now, before = codes[rows], codes[rows - 1]
        if (changes := (now != before) & (now >= 0) & (before >= 0)).any():
            return variable, int(rows[changes.argmax()])
    return None

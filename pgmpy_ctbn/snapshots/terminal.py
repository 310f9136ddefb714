"""Terminal states in snapshots."""

from typing import Any

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import SomeStates
from pgmpy_ctbn.data.terminal import CHANCE, FEWEST_ENTRIES, TerminalStates, ended, stated_masks
from pgmpy_ctbn.snapshots.recording import Recording, is_confused


def end_at_terminal_states(
    recorded: CodedFrame,
    recording: Recording,
    argument: TerminalStates,
    known: SomeStates | None = None,
) -> tuple[CodedFrame, dict[Any, list[Any]]]:
    """The frame up to each trajectory's terminal state, and those states."""
    masks = stated_masks(recorded, argument, known)
    if argument == "auto":
        space = recording.true_space(recorded.space)
        errors = Recording(recording.misclassification).errors(space, space.masks(None, ""))
        for mask, found, matrix in zip(masks, _always_last(recorded), errors):
            mask[: len(matrix)] |= found[: len(matrix)]  # a censored label is no state
            mask[: len(matrix)] &= ~is_confused(matrix)
    return ended(recorded, masks), recorded.space.marked(masks)


def _always_last(frame: CodedFrame) -> list[np.ndarray]:
    """The states that end every trajectory that shows them, if the visits cannot explain that.

    In a study of three waves, all that is first seen in the third is seen last.
    """
    is_last = frame.is_last
    visits = np.arange(len(is_last)) - frame.bounds[frame.owners]
    log_chances = np.log((np.bincount(visits, is_last) / np.bincount(visits))[visits[is_last]])
    bar, masks = np.log(CHANCE / frame.space.cards.sum()), []
    for codes, card in zip(frame.codes, frame.space.cards):
        goes_on = np.bincount(codes[~is_last] + np.int64(1), minlength=card + 1)[1:] > 0
        last = np.where(visits[is_last] > 0, codes[is_last] + np.int64(1), 0)
        counts, log_chance = (np.bincount(last, own, card + 1)[1:] for own in (None, log_chances))
        masks.append(~goes_on & (counts >= FEWEST_ENTRIES) & (log_chance < bar))
    return masks

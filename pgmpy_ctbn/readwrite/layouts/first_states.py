"""Complete a log of changes that does not say how its variables began, as a sensor's does not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.readwrite.layouts.follow_up import people_of
from pgmpy_ctbn.readwrite.layouts.rows import owner_codes
from pgmpy_ctbn.readwrite.tables.labels import Labels, recoded
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

LoggedStates = dict[Any, tuple[np.ndarray, Labels]]  # each variable's rows, and its states in them

OPPOSITE = "opposite"


def with_first_states(
    sheet: Sheet, owners: Labels | None, times: np.ndarray, states: LoggedStates
) -> tuple[Labels | None, np.ndarray, LoggedStates, np.ndarray | None]:
    """With a further row at each subject's start, and each row's origin in the sheet."""
    given, codes = sheet.options.first_states, owner_codes(owners, len(times))
    starts = np.full(codes.max() + 1, np.inf)
    np.minimum.at(starts, codes, times)
    subjects, is_first = np.flatnonzero(starts < np.inf), times == starts[codes]

    def is_whole(rows: np.ndarray) -> bool:
        return len(np.unique(codes[rows[is_first[rows]]])) == len(subjects)

    if given is None and (
        sheet.options.missing == "keep" or all(is_whole(x) for x, _ in states.values())
    ):
        return owners, times, states, None
    examples = np.unique(codes, return_index=True)[1]
    if sheet.follow_up is not None:
        people, subject_of = people_of(sheet)
        starts[subjects] = np.minimum(starts[subjects], people.window.starts[subject_of[examples]])
    elif sheet.study[0] is not None:
        starts = np.minimum(starts, sheet.study[0])
    is_first, completed, guessed = times == starts[codes], dict(states), []
    alphabet = {value: None for _, labels in states.values() for value in labels.values.tolist()}
    for name, (rows, labels) in states.items():
        lacking = np.setdiff1d(subjects, codes[rows[is_first[rows]]])
        choice = given.get(name) if isinstance(given, Mapping) else given
        values = labels.values.tolist()
        if len(alphabet) == 2:  # a door that only opens was closed
            values += [value for value in alphabet if value not in values]
        if not len(lacking) or (choice in (None, OPPOSITE) and len(values) != 2):
            continue
        if choice in (None, OPPOSITE):
            order = np.argsort(times[rows], kind="stable")
            seen = pd.Series(labels.codes[order]).groupby(codes[rows][order]).first()
            usual = seen.where(~seen.index.isin(codes[rows[is_first[rows]]]), 1 - seen).mode()[0]
            firsts = 1 - seen.reindex(lacking, fill_value=usual).to_numpy()
            guessed += [name] * (choice is None)
        else:
            values += [choice] * (spelling(choice) not in map(spelling, values))
            firsts = np.full(len(lacking), list(map(spelling, values)).index(spelling(choice)))
        added = len(times) + subjects.searchsorted(lacking)
        completed[name] = np.append(added, rows), recoded(np.append(firsts, labels.codes), values)
    if guessed:
        sheet.account.arguments.setdefault("first_states", OPPOSITE)
        sheet.account.doubt(
            shared(
                f"The log has no first state of {listing(guessed)}, so each was taken to be the "
                f'opposite of its first change. Pass first_states="{OPPOSITE}" to confirm that, '
                "or a dict with each one's first state."
            )
        )
    origins = np.append(np.arange(len(times)), examples)
    return owners and owners.take(origins), np.append(times, starts[subjects]), completed, origins

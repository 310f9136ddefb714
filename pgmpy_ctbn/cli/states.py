"""Words such as status=dead or stage=1:2, with the names and states as the data spells them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn.data.space import plain


def read_states(words: list[str], data: pd.DataFrame) -> dict[Any, list[Any]]:
    states = defaultdict(list)
    for name, labels, (state,) in _parts(words, data, "NAME=STATE, as in status=dead", 1):
        states[name].append(_spelt(state, labels))
    return dict(states)


def read_transitions(words: list[str], data: pd.DataFrame) -> dict[Any, list[tuple[Any, ...]]]:
    transitions = defaultdict(list)
    for name, labels, ends in _parts(words, data, "NAME=FROM:TO, as in stage=1:2", 2):
        transitions[name].append(tuple(_spelt(state, labels) for state in ends))
    return dict(transitions)


def read_censoring(words: list[str], data: pd.DataFrame) -> dict[Any, dict[Any, list[Any]]]:
    censored: dict[Any, dict[Any, list[Any]]] = defaultdict(dict)
    form = "NAME=LABEL:STATES, as in stage=99:2,3"
    for name, labels, (label, states) in _parts(words, data, form, 2):
        censored[name][_spelt(label, labels)] = [
            _spelt(state, labels) for state in states.split(",")
        ]
    return dict(censored)


def read_errors(
    words: list[str], data: pd.DataFrame, censored: dict[Any, dict[Any, list[Any]]]
) -> dict[Any, pd.DataFrame]:
    """What is left of a row goes to the true state."""
    matrices, form = {}, "NAME=TRUE:RECORDED:CHANCE, as in test=ill:well:0.1"
    for name, labels, (*ends, chance) in _parts(words, data, form, 3):
        meanings = censored.get(name, {})
        members = [state for states in meanings.values() for state in states]
        states = [state for state in dict.fromkeys([*labels, *members]) if state not in meanings]
        true, recorded = (_spelt(state, states) for state in ends)
        for state in {true, recorded} - set(states):
            raise ValueError(f"{name!r} has no state {state!r}. {suggestion(state, states)}")
        if true == recorded or not 0 <= pd.to_numeric(chance, errors="coerce") <= 1:
            raise ValueError(f"{':'.join([*ends, chance])!r} is no error. Write {form}.")
        if name not in matrices:
            matrices[name] = pd.DataFrame(0.0, states, states)
        matrices[name].iloc[states.index(true), states.index(recorded)] = float(chance)
    return {name: wrong + np.diag(1 - wrong.sum(axis=1)) for name, wrong in matrices.items()}


def _parts(
    words: list[str], data: pd.DataFrame, form: str, count: int
) -> Iterator[tuple[Any, list[Any], list[str]]]:
    """For each word, its variable, the labels that this has, and the texts between the colons."""
    for word in words:
        text, is_pair, rest = word.partition("=")
        parts = rest.split(":") if count > 1 else [rest]
        if not is_pair or len(parts) != count:
            raise ValueError(f"{word!r} names no state{'s' * (count > 1)}. Write {form}.")
        if (name := _spelt(text, data.columns)) not in data:
            raise ValueError(f"The data has no column {name!r}. {suggestion(name, data.columns)}")
        yield name, list(map(plain, data[name].dropna().unique())), parts


def _spelt(text: str, labels: Iterable[Any]) -> Any:
    """A state that the data lacks is a number if the others are."""
    labels = list(labels)
    for label in labels:
        if str(label) == text:
            return label
    if not any(isinstance(label, str) for label in labels):
        with suppress(ValueError):
            return int(float(text)) if float(text).is_integer() else float(text)
    return text

"""The horizons and the interventions that a forecast is asked for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import check_mapping
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.evidence import Assignment, read_assignment
from pgmpy_ctbn.data.space import StateSpace


def read_horizons(scale: TimeScale, horizons: Any) -> np.ndarray:
    is_several = np.iterable(horizons) and not isinstance(horizons, str)
    given = list(horizons) if is_several else [horizons]
    if not given:
        raise ValueError('horizons is empty. Pass a time, or a list such as [365, "5Y"].')
    return np.unique([scale.length("horizon", horizon, positive=False) for horizon in given])


def read_interventions(space: StateSpace, scale: TimeScale, do: Any) -> dict[float, Assignment]:
    """`do` has entries variable: state, which hold from now, and time: {variable: state}."""
    interventions: dict[float, Assignment] = {}
    entries = check_mapping("do", do, "{variable: state} or {time: {variable: state}}")
    for key, value in entries.items():
        is_timed = isinstance(value, Mapping)
        time = scale.length("a time in do", key, positive=False) if is_timed else 0.0
        states = read_assignment(space, value if is_timed else {key: value}, "do")
        interventions.setdefault(time, {}).update(states)
    return interventions

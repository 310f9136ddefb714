"""The horizons and the interventions that a forecast is asked for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_mapping
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.evidence import Assignment, read_assignment
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.forecasting.histories import Coverage


def read_horizons(scale: TimeScale, horizons: Any, name: str = "horizon") -> np.ndarray:
    is_several = np.iterable(horizons) and not isinstance(horizons, str)
    given = list(horizons) if is_several else [horizons]
    if not given:
        raise ValueError(
            f'{name}{"s" * (name != "at")} is empty. Pass a time, or a list such as [365, "5Y"].'
        )
    return np.unique([scale.length(name, horizon, positive=False) for horizon in given])


class Interventions(NamedTuple):
    """What is held from each time on."""

    states: dict[float, Assignment]
    covariates: dict[float, dict[Any, float]]  # coded as in a frame


def read_interventions(space: StateSpace, coverage: Coverage, do: Any) -> Interventions:
    """`do` has entries name: value, which hold from now, and time: {name: value}."""
    found = Interventions({}, {})
    entries = check_mapping("do", do, "{variable: state} or {time: {variable: state}}")
    for key, value in entries.items():
        is_timed = isinstance(value, Mapping)
        time = coverage.scale.length("a time in do", key, positive=False) if is_timed else 0.0
        held = dict(value) if is_timed else {key: value}
        for name in [name for name in held if name in coverage.columns]:
            found.covariates.setdefault(time, {}).update(coverage.coded(name, held.pop(name)))
        found.states.setdefault(time, {}).update(read_assignment(space, held, "do"))
    return found

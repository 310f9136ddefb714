"""A movement of covariates as plain values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pgmpy_ctbn.forecasting.histories import CovariateRange
from pgmpy_ctbn.forecasting.saved_values import (
    check_keys,
    finite_array,
    flag,
    instance,
    number,
    position,
)
from pgmpy_ctbn.rates.movement import Coding, Movement


def pack_movement(movement: Movement, label: Callable[[Any], Any]) -> dict[str, Any]:
    def pack(coding: Coding) -> dict[str, Any]:
        return coding._asdict() | {"name": label(coding.name), "levels": list(coding.levels)}

    arrays = {key: x.tolist() for key, x in movement._asdict().items() if isinstance(x, np.ndarray)}
    return arrays | {
        "moving": list(map(pack, movement.moving)),
        "constant": list(map(pack, movement.constant)),
        "longest_gap": movement.longest_gap,
        "reached": list(map(list, movement.reached)),
    }


def unpack_movement(
    packed: dict[str, Any],
    covariates: dict[Any, CovariateRange],
    cards: Sequence[int],
    label: Callable[[Any], Any],
) -> Movement:
    check_keys(packed, Movement._fields)
    moving, constant = (
        tuple(_coding(entry, covariates, label) for entry in instance(packed[key], list, key))
        for key in ("moving", "constant")
    )
    names = [coding.name for coding in moving + constant]
    if not moving or len(names) != len(covariates) or set(names) != set(covariates):
        raise ValueError("its movement is not of its covariates")
    reached = tuple(
        (variable, position(state, cards[position(variable, len(cards), "variable")], "state"))
        for variable, state in instance(packed["reached"], list, "reached")
    )
    n_outputs, n_gaps = sum(coding.size for coding in moving), max(len(packed["gaps"]), 2)
    n_features = 2 * n_outputs + 2 + len(reached) + sum(coding.size for coding in constant) + 1
    shapes = {
        "coefficients": (n_features, n_outputs),
        "by_feature": (n_features, n_features),
        "by_output": (n_outputs, n_outputs),
        "quantiles": (max(len(packed["quantiles"]), 1), n_outputs),
        "correlations": (n_outputs, n_outputs),
        "gaps": (n_gaps,),
        "gap_hazards": (n_gaps,),
    }
    arrays = {key: finite_array(packed[key], shape, key) for key, shape in shapes.items()}
    for rising in (arrays["gaps"], arrays["gap_hazards"]):
        if rising[0] != 0 or rising[-1] <= 0 or (np.diff(rising) < 0).any():
            raise ValueError("the gaps of its movement do not rise from 0")
    if not np.diff(arrays["gaps"]).all():
        raise ValueError("the gaps of its movement repeat")
    longest_gap = number(packed["longest_gap"], "longest_gap", least=0)
    return Movement(moving, constant, reached, longest_gap=longest_gap, **arrays)


def _coding(
    packed: dict[str, Any], covariates: dict[Any, CovariateRange], label: Callable[[Any], Any]
) -> Coding:
    check_keys(packed, Coding._fields)
    name, is_logged = label(packed["name"]), flag(packed["is_logged"], "is_logged")
    levels = tuple(number(level, "a level") for level in instance(packed["levels"], list, "levels"))
    groups = covariates[name].groups
    if (np.diff(levels) <= 0).any() or (groups and levels != tuple(range(len(groups)))):
        raise ValueError(f"the levels of {name!r} are unsound")
    low = number(packed["low"], "low", least=1e-300 if is_logged else -np.inf)
    return Coding(name, levels, is_logged, low, number(packed["high"], "high", least=low))

"""Checks of the plain values in a saved forecaster. Each returns its value, or raises."""

import math
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from pgmpy_ctbn._checks import listing

Kind = TypeVar("Kind")


def check_keys(packed: Any, keys: Collection[str]) -> None:
    if missing := [key for key in keys if key not in instance(packed, dict, "an entry")]:
        raise KeyError(missing[0])
    if unknown := [key for key in packed if key not in keys]:
        raise ValueError(f"it has the unknown {listing(unknown)}")


def instance(value: Any, kind: type[Kind], what: str) -> Kind:
    if not isinstance(value, kind):
        raise ValueError(f"{what} is {value!r:.40}, and no {kind.__name__}")
    return value


def flag(value: Any, what: str) -> bool:
    return instance(value, bool, what)


def number(value: Any, what: str, least: float = -math.inf) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value >= least):
        raise ValueError(f"{what} is {value!r:.40}")
    return float(value)


def position(value: Any, size: int, what: str) -> int:
    """Among `size` things."""
    if type(value) is not int or not 0 <= value < size:
        raise ValueError(f"there is no {what} number {value!r:.40}")
    return value


def finite_array(values: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    array = np.array(values)
    if array.shape != shape or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError(f"{what} are not {' × '.join(map(str, shape))} finite numbers")
    return array.astype(np.float64)

"""Arguments as code that repeats them."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def spelt_or_named(value: Any, name: str) -> str:
    try:
        ast.literal_eval(text := repr(_plain(value)))
    except (ValueError, SyntaxError):
        return name
    return text


def _plain(value: Any) -> Any:
    """In Python's own types. Anything else is refused, since its `repr` may be slow, or fail."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    for container in (list, tuple, set):
        if isinstance(value, container):
            return container(map(_plain, value))
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"A {type(value).__name__} has no literal.")

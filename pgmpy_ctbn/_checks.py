"""Checks of arguments and sizes that every layer shares."""

import importlib
import math
from collections.abc import Collection, Hashable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from types import ModuleType
from typing import Any

MAX_STATES = 256  # more is an identifier or a measurement
MAX_TABLE_CELLS = 50_000_000  # 400 MB of floats
MAX_FRAME_CELLS = 4_000_000_000  # 4 GB, at a byte each


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote a few items for a message."""
    quoted = [repr(item) for item in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: Any, known: Collection[Hashable]) -> str:
    """The remedy for a name that is not among the known ones."""
    by_text = {str(item).casefold(): item for item in known}
    close = get_close_matches(str(name).casefold(), by_text, n=1, cutoff=0.7)
    guess = f"Did you mean {by_text[close[0]]!r}? " if close else ""
    return f"{guess}Use one of {listing(known)}."


def check_option(name: str, value: Any, options: Collection[Hashable]) -> None:
    if not isinstance(value, Hashable) or value not in options:
        raise ValueError(f"Unknown {name}={value!r}. {suggestion(value, options)}")


def check_number(name: str, value: Any, *, positive: bool = False) -> float:
    """Return a finite number that is at least 0, or above 0 if `positive`."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or value < 0 or (positive and value == 0):
        bound = "above 0" if positive else "of at least 0"
        raise ValueError(f"{name} must be a finite number {bound}, not {value!r}.")
    return float(value)


def check_share(name: str, value: Any, example: float) -> float:
    if check_number(name, value, positive=True) >= 1:
        raise ValueError(f"{name} must be between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_mapping(name: str, value: Any, form: str) -> Mapping[Any, Any]:
    """Return an optional dict, which is empty for None."""
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a dict like {form}, not a {type(value).__name__}.")
    return value or {}


def check_size(what: str, cells: float, remedy: str, limit: int = MAX_TABLE_CELLS) -> None:
    """Refuse an array before it is allocated."""
    if cells > limit:
        size = f"{int(cells):,}" if cells < 1e15 else f"about 1e{int(math.log10(cells))}"
        raise ValueError(f"{what} would have {size} cells, and the limit is {limit:,}. {remedy}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}. Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in the pgmpy-ctbn folder.'
        ) from error

"""Decide a column's states, and catch columns that are no variables at all."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import MAX_STATES, listing
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.space import check_states, plain, sorted_labels

MAX_UNDECLARED_STATES = 64  # more are seldom states unless the user says so
FEW_STATES = 12  # up to here, even fractions or values that never repeat pass for states
_ROUNDING = 1e-13  # of a column's largest value: what some hundred operations can leave


class Covariate(NamedTuple):
    """A column to adjust for: numbers, or else codes into `groups`."""

    values: np.ndarray
    groups: tuple[Any, ...] | None = None
    origin: float | None = None  # for dates, what 0 stands for, in days since 1970

    def take(self, rows: np.ndarray | slice) -> "Covariate":
        return self._replace(values=self.values[rows])


def encode_covariate(column: pd.Series, place: Callable[[int], str]) -> Covariate:
    column, origin = as_numbers_or_dates(column), None
    if column.dtype.kind in "Mm":
        if column.dtype.kind == "M":  # not from the earliest, which is one subject's own
            origin, column = (
                0.0,
                pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC").as_unit("s"),
            )
        column = column / pd.Timedelta(days=1)
    if column.dtype.kind in "iuf":
        covariate = Covariate(column.to_numpy(np.float64, na_value=np.nan), None, origin)
        unusable = ~np.isfinite(covariate.values)
        if column.dtype.kind == "f" and not unusable.any():
            covariate = covariate._replace(values=without_rounding(covariate.values))
    else:
        codes, seen = _factorize(column, place)
        if len(seen) > MAX_STATES or (column.dtype.name != "category" and _are_numerals(seen)):
            raise ValueError(
                f"The covariate {plain(column.name)!r} holds {len(seen):,} different labels "
                f"({listing(seen[:3])}, ...). Convert it with pandas.to_numeric if it is a "
                f"measurement, or make it a categorical of at most {MAX_STATES} groups."
            )
        groups = seen if column.dtype.name == "category" else sorted_labels(seen)
        recoded = np.array([*map(groups.index, seen), -1])[codes]
        covariate, unusable = Covariate(recoded, tuple(groups)), recoded < 0
    if unusable.any():
        raise ValueError(
            f"The covariate {plain(column.name)!r} is missing or infinite at "
            f"{place(int(unusable.argmax()))}. Fill it in, drop that trajectory, or keep the "
            f'blanks as a group of their own with covariates={{{plain(column.name)!r}: "keep"}}.'
        )
    return covariate


def without_rounding(values: np.ndarray) -> np.ndarray:
    """Values such as 0.3 and 0.1 + 0.2 become the least of them."""
    codes, distinct = pd.factorize(values, sort=True)
    is_new = np.append(True, np.diff(distinct) > _ROUNDING * abs(distinct).max(initial=0))
    return values if is_new.all() else distinct[is_new][is_new.cumsum() - 1][codes]


def as_numbers_or_dates(column: pd.Series) -> pd.Series:
    """Dates, periods and decimals that pandas holds as objects, in its own types."""
    column = column.infer_objects()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    kind = pd.api.types.infer_dtype(column) if column.dtype == object else None
    if kind in ("date", "datetime"):
        return pd.to_datetime(column, utc=True)
    return column.astype(np.float64) if kind == "decimal" else column


def days_since_1970(date: Any) -> float:
    return float(
        (pd.to_datetime(date, utc=True) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
    )


def is_measurement(column: pd.Series) -> bool:
    """Whether a column holds more different numbers than states usually are."""
    return bool(column.dtype.kind in "iuf" and column.nunique() > FEW_STATES)


def encode_column(
    column: pd.Series, declared: Sequence[Any] | None, place: Callable[[int], str]
) -> tuple[tuple[Any, ...], np.ndarray]:
    """A column's states, and each row's index among them (-1 if missing)."""
    name = plain(column.name)
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    codes, seen = _factorize(column, place)
    if declared is not None:
        states = check_states(name, declared)
    elif not seen:
        raise ValueError(f"Column {name!r} has no state in any row. Fill it, or drop it.")
    elif is_categorical:
        states = check_states(name, seen)
    else:
        _check_discrete(name, seen, len(column))
        for text in lookalikes(name, seen):
            warn(text, stacklevel=2)
        states = tuple(sorted_labels(seen))
    if tuple(seen) == states:
        return states, narrow(codes, len(states))

    unknown = -2
    position = {state: index for index, state in enumerate(states)}
    # Other packages turn every state into text, and a file turns such text back into numbers.
    spellings = Counter(map(spelling, states))
    spelt = {spelling(state): i for state, i in position.items() if spellings[spelling(state)] == 1}
    found = (position.get(label, spelt.get(spelling(label), unknown)) for label in seen)
    recoding = np.array([*found, -1])
    recoded = narrow(recoding, len(states))[codes]
    if recoded.min() == unknown:
        row = int(recoded.argmin())
        raise ValueError(
            f"Column {name!r} holds {seen[codes[row]]!r} at {place(row)}, but its states are "
            f"{listing(states)}. Correct the value, or list it in state_names."
        )
    return states, recoded


def name_of(label: Any) -> str:
    """As a reader sees it. A code such as 14 becomes a float in a column that has blanks."""
    return spelling(label) if isinstance(label, float) else str(label)


def spelling(label: Any) -> str:
    """The same for a number or a truth value and for the text that Python makes of it."""
    text = str(label)
    return text.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", text) else text


def narrow(codes: np.ndarray, n_values: int) -> np.ndarray:
    """Codes in the fewest bytes that hold them."""
    return codes.astype(np.min_scalar_type(-n_values - 1), copy=False)


def lookalikes(
    name: Any, labels: Iterable[Any], outcome: str = "They count as different states."
) -> list[str]:
    """A warning's text if some labels differ only in case or spaces, and else none."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings["".join(unicodedata.normalize("NFKC", label).split()).casefold()].append(
                label
            )
    if not (alike := [label for group in spellings.values() if len(group) > 1 for label in group]):
        return []
    return [
        f"Column {name!r} has labels that differ only in case or spaces, or in the form of their "
        f"letters: {listing(alike)}. {outcome} Spell each label in one way."
    ]


def _factorize(column: pd.Series, place: Callable[[int], str]) -> tuple[np.ndarray, list[Any]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, [plain(label) for label in column.dtype.categories.tolist()]
    if column.dtype == np.int8 and column.min() == 0 and (top := int(column.max())) <= 1:
        return column.to_numpy(), list(range(top + 1))  # a registry's columns are their own codes
    try:
        codes, uniques = pd.factorize(column)
    except TypeError:
        row = next(i for i, value in enumerate(column) if not pd.api.types.is_hashable(value))
        raise ValueError(
            f"Column {plain(column.name)!r} holds {column.iloc[row]!r} at {place(row)}, which "
            "cannot be a state. Use hashable labels such as strings, numbers or tuples."
        ) from None
    seen = [plain(label) for label in uniques.tolist()]
    if column.dtype.kind == "f" and np.isfinite(seen).all() and len(seen) > 1:
        merged, distinct = pd.factorize(without_rounding(np.array(seen)))
        if len(distinct) < len(seen):
            codes, seen = np.append(merged, -1)[codes], [float(f"{x:.13g}") for x in distinct]
    if all(isinstance(label, float) and label.is_integer() for label in seen):
        seen = [int(label) for label in seen]  # one blank cell makes pandas turn 1 into 1.0
    return codes, seen


def _are_numerals(labels: list[Any]) -> bool:
    """Whether these are a measurement that was left as text."""
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce")
    return bool(numbers.count() > max(FEW_STATES, len(labels) / 2))


def _check_discrete(name: Any, seen: list[Any], n_rows: int) -> None:
    if len(seen) <= FEW_STATES:
        return
    fractional = any(isinstance(label, float) for label in seen)
    if fractional or len(seen) > min(MAX_UNDECLARED_STATES, n_rows / 2):
        raise ValueError(
            f"Column {name!r} has too many states for a variable: {len(seen):,} different values "
            f"({listing(seen[:3])}, ...). If it is an identifier, rename it to 'trajectory' or "
            f"drop it. If it is a measurement, adjust for it with covariates=[{name!r}] in the "
            "estimator, or group it with pandas.cut. If these really are states, make the column "
            "categorical or list them in state_names."
        )

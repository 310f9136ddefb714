"""Cells as states: 1 and 1.0 are one number, and NA is a name like any other."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.columns import MAX_UNDECLARED_STATES, lookalikes, narrow
from pgmpy_ctbn.data.space import sorted_labels

MISSING_WORDS = frozenset({"na", "n/a", "#n/a", "nan", "nat", "null", "none", ".", "-", "<na>"})
YES, NO = ["1", "1.0", "true", "yes", "y"], ["0", "0.0", "false", "no", "n"]
_MISSING_CODE = re.compile(r"-(?:1|7+|8+|9+)|9{2,}|9{2,}[78]|8{3,}|7{3,}")
_WHOLE = re.compile(r"([-+]?(?:0|[1-9]\d*))(?:[.,]0{1,2}|\.0+)?")
_PLAIN_COUNTS = re.compile(r"(?:(?:0|[1-9][0-9]{0,17})\n)++")
_FRACTION = re.compile(r"[-+]?(?:0|[1-9]\d*)?[.,]\d+(?:[eE][-+]?\d+)?|[-+]?[1-9][eE]-\d+")
_FEWEST_CELLS, _STRAY_SHARE = 8, 0.002  # for a word to stand out; a commoner one is a state
_TRUTHS = {"true": True, "false": False}


class Labels(NamedTuple):
    """A column as codes into its distinct values. -1 is a blank."""

    codes: np.ndarray
    values: pd.Index
    dtype: pd.CategoricalDtype | None = None  # kept if the source had one

    def take(self, rows: np.ndarray | slice) -> "Labels":
        """Some rows. Row -1 gives a blank."""
        codes = self.codes if isinstance(rows, slice) else np.append(self.codes, np.int8(-1))
        return self._replace(codes=codes[rows])

    def repeat(self, counts: np.ndarray) -> "Labels":
        return self._replace(codes=self.codes.repeat(counts))

    def to_array(self, is_compact: bool = False) -> Any:
        """A compact array has a byte a cell: small integers, or a categorical."""
        if self.dtype is not None:
            return pd.Categorical.from_codes(self.codes, dtype=self.dtype, validate=False)
        values, is_full = self.values, self.codes.min(initial=0) >= 0
        if is_compact and is_full and values.dtype.kind == "i" and abs(values).max() < 128:
            are_codes = self.codes.dtype == np.int8 and (values == np.arange(len(values))).all()
            return self.codes if are_codes else values.to_numpy(np.int8)[self.codes]
        if is_compact and values.dtype.kind in "iO" and len(values) <= MAX_UNDECLARED_STATES:
            order = pd.Index(sorted_labels(values), tupleize_cols=False)
            ranks = np.append(order.get_indexer(values), -1).astype(np.int8)
            return pd.Categorical.from_codes(ranks[self.codes], order, validate=False)
        if is_full:
            return values.take(self.codes)
        return pd.Series(values).convert_dtypes().array.take(self.codes, allow_fill=True)

    def numbers(self) -> np.ndarray | None:
        """The column as floats, if it holds nothing but numbers and marks for missing."""
        if self.values.dtype.kind not in "iuf":
            words = self.values.astype(str).str.lower()
            numbers = pd.to_numeric(words, errors="coerce")
            if not (numbers.notna() | words.isin(MISSING_WORDS)).all():
                return None
        else:
            numbers = self.values
        return np.append(numbers.to_numpy(np.float64, na_value=np.nan), np.nan)[self.codes]

    def flags(self) -> np.ndarray | None:
        """The column as booleans, if it is full of 0 and 1, or of yes and no."""
        if len(self.values) > 4 or self.codes.min() < 0:
            return None
        words = [str(value).lower() for value in self.values]
        return np.isin(words, YES)[self.codes] if set(words) <= {*YES, *NO} else None


class Blanks:
    """The `na_values`. A number among them matches however it is spelt."""

    def __init__(self, na_values: Collection[Any]) -> None:
        self.texts = set(map(str, na_values))
        self.numbers = {n for text in self.texts if (n := _number(text, False)) is not None}

    def __contains__(self, cell: Any) -> bool:
        if not isinstance(cell, str):
            return not isinstance(cell, bool) and cell in self.numbers
        is_number = bool(self.numbers) and _number(cell, False) in self.numbers
        return not cell.strip() or cell in self.texts or is_number


def typed_labels(column: pd.Series, na_values: Collection[Any]) -> Labels:
    """A column that already has types, from a DataFrame or Parquet. Only blanks are interpreted."""
    blanks = Blanks(na_values)
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = column.cat.categories  # remove_categories would sort the rest
        column = column.cat.set_categories(categories[[x not in blanks for x in categories]])
        return Labels(column.array.codes.copy(), column.cat.categories, column.dtype)
    codes, distinct = pd.factorize(column)
    if column.dtype.kind != "O" and not blanks.numbers:
        return Labels(narrow(codes, len(distinct)), distinct)
    return recoded(codes, [None if value in blanks else value for value in distinct.tolist()])


def text_labels(
    column: pd.Series, na_values: Collection[Any], is_identifier: bool = False
) -> tuple[Labels, list[str]]:
    """A column of a text file or a worksheet, and what is doubtful about it.

    It becomes numbers only if all of it can.
    """
    if column.dtype.kind == "f" and not is_identifier and (column % 1).any():
        return typed_labels(column, na_values), []
    codes, distinct = _factorize(column)
    cells, blanks = [str(cell) for cell in distinct.tolist()], Blanks(na_values)
    if not na_values and _are_plain_counts(cells):  # as many identifiers are
        return Labels(narrow(codes, len(cells)), pd.Index(np.array(list(map(int, cells))))), []
    texts, doubts = list(map(trimmed, cells)), []
    present = {text: None for text in texts if text not in blanks}
    meaning: dict[str, Any] = {text: _number(text, is_identifier) for text in present}
    words = [text for text in present if meaning[text] is None]
    if twins := _twins(meaning):
        doubts.append(
            f"Column {column.name!r} holds {listing(twins)}, which were read as one number. If "
            "they are different codes, load the table with pandas.read_csv(..., dtype=str) first."
        )
    if words and all(text.lower() in _TRUTHS for text in present):
        meaning = {text: _TRUTHS[text.lower()] for text in present}
    elif words:
        meaning = {t: t if n is None or is_identifier else str(n) for t, n in meaning.items()}
        if len(set(texts)) < len(set(cells)):
            repeated = {text for text, count in Counter(texts).items() if text and count > 1}
            padded = [cell for cell, text in zip(cells, texts) if text in repeated]
            doubts += lookalikes(column.name, padded, "They were read as one.")
        if len(words) < len(present) and all(word.lower() in MISSING_WORDS for word in words):
            doubts.append(
                f"Column {column.name!r} holds {listing(words)} among numbers, and it was read as "
                f"a state. If it marks a missing value, pass na_values={words}."
            )
    return recoded(codes, [meaning.get(text) for text in texts]), doubts


def _are_plain_counts(cells: list[str]) -> bool:
    """Whether they are whole numbers, each spelt in the one usual way."""
    lines = "\n".join(cells) + "\n"
    is_one_each = lines.count("\n") == len(cells) == len(set(cells))
    return is_one_each and _PLAIN_COUNTS.fullmatch(lines) is not None


def stray_cells(labels: Labels) -> np.ndarray | None:
    """The rare words in a column of numbers, if there are any. Marks for missing are told apart."""
    if (
        labels.dtype is not None
        or labels.values.dtype.kind != "O"
        or len(labels.codes) < _FEWEST_CELLS
    ):
        return None
    if not any(letter.isdigit() for value in labels.values for letter in str(value)):
        return None
    texts = labels.values.astype(str).str.lower()
    is_word = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").isna()
    is_word &= ~texts.isin(MISSING_WORDS)
    if not is_word.any() or is_word.all():
        return None
    is_stray = np.append(is_word, False)[labels.codes]
    return is_stray if 0 < is_stray.sum() <= max(1, _STRAY_SHARE * len(is_stray)) else None


def is_function_of(codes: np.ndarray, others: np.ndarray) -> bool:
    return bool(pd.Series(codes).groupby(others).nunique().max() == 1)


def is_code_for_missing(number: float) -> bool:
    return bool(_MISSING_CODE.fullmatch(f"{number:.12g}"))


def _twins(numbers: dict[str, Any]) -> list[str]:
    """Fractions that differ only in zeros at the end, as the codes 1.1 and 1.10 do."""
    spellings = defaultdict(set)
    for text, number in numbers.items():
        if isinstance(number, float):
            spellings[number].add(text)
    padded = (
        alike
        for alike in spellings.values()
        if len({len(t) - len(t.rstrip("0")) for t in alike}) > 1
    )
    return sorted(next(padded, ()))


def trimmed(text: str) -> str:
    """Without outer spaces, and with accents in the one form that Unicode prefers."""
    return unicodedata.normalize("NFC", text.strip())


def _number(text: str, is_identifier: bool) -> int | float | None:
    """Not 007, whose zeros matter, nor an identifier such as 1.10."""
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if not is_identifier and _FRACTION.fullmatch(text) and not re.search(r"[1-9]\d*,\d{3}$", text):
        return float(text.replace(",", "."))
    return None


def _factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Like pandas.factorize, but quick on a categorical."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.factorize(column)
    codes, categories = column.array.codes, column.dtype.categories
    is_used = np.zeros(len(categories) + 1, dtype=bool)
    is_used[codes[::64]] = True  # a sample mostly shows them all
    if not is_used[:-1].all():
        is_used[codes] = True
    if not is_used[:-1].all():
        codes = np.append(is_used[:-1].cumsum() - 1, -1).astype(codes.dtype)[codes]
    return codes, categories[is_used[:-1]]


def recoded(codes: np.ndarray, meanings: list[Any]) -> Labels:
    merged, values = pd.factorize(np.fromiter(meanings, dtype=object, count=len(meanings)))
    if len(values) < len(meanings):
        codes = np.append(merged, -1).astype(codes.dtype)[codes]
    return Labels(narrow(codes, len(values)), pd.Index(values.tolist(), tupleize_cols=False))

"""Let pandas split the body of a CSV, without letting it guess what the cells mean.

A short file is read as text. In a long one, a sample decides which columns are plainly floats or
ISO dates, and the others are read as bytes, which spares a Python string for every cell.
"""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 and 1.234 can be read in two ways
_FRACTION = {".": r"-?\d+\.\d+([eE][-+]?\d+)?", ",": r"-?\d+,\d+([eE][-+]?\d+)?"}
_ISO_DATE = r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d[\d:.]*Z?"
_MANY = 250  # different values in the sample, which no column of states has
_WORD = 8  # bytes in a machine word
# Before 3.1, pandas may be off in a float's last digit unless it is asked not to be.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}


def read_cells(
    body: Callable[[], dict[str, Any]],
    delimiter: str,
    decimal: str | None,
    sample: list[list[str]],
    has_spaces: bool,
) -> pd.DataFrame:
    """`body` gives the arguments that point pandas at the rows. `sample` has their first cells."""
    read = partial(
        pd.read_csv,
        sep=delimiter,
        header=None,
        names=range(len(sample)),
        index_col=False,
        keep_default_na=False,
        na_values=[""],
        skipinitialspace=has_spaces,  # pandas is quicker without
        skip_blank_lines=False,
    )
    if len(sample[0]) > _MANY:
        mark = decimal or _decimal_mark(sample)
        dates = [i for i, cells in enumerate(sample) if _has_many(cells, _ISO_DATE)]
        kinds = {i: _kind(cells, mark) for i, cells in enumerate(sample) if i not in dates}
        with suppress(ValueError):  # later rows are not like the sample
            # parse_dates=None would switch off the parallel reader; an empty list does not.
            options = {"decimal": mark or ".", "parse_dates": dates, "date_format": "ISO8601"}
            table = read(**body(), dtype=kinds, **options, **_EXACT_FLOATS)
            texts = [i for i, kind in kinds.items() if kind.kind == "S"]
            columns = {i: table[i] for i in table}
            with ThreadPoolExecutor() as pool:
                cells = (columns[i].to_numpy() for i in texts)
                columns.update(zip(texts, pool.map(_categorical, cells, map(kinds.get, texts))))
            return pd.DataFrame(columns, copy=False)
    return read(**body(), dtype=object)


def _decimal_mark(sample: list[list[str]]) -> str | None:
    """The decimal mark, if the sample leaves no doubt about it."""
    sure = {
        mark
        for cells in sample
        for cell in set(cells)
        for mark, pattern in _FRACTION.items()
        if re.fullmatch(pattern, cell) and not re.fullmatch(THOUSANDS, cell)
    }
    return sure.pop() if len(sure) == 1 else None


def _has_many(cells: list[str], pattern: str) -> bool:
    return sum(bool(re.fullmatch(pattern, cell)) for cell in set(cells)) > _MANY


def _kind(cells: list[str], mark: str | None) -> np.dtype:
    if mark and _has_many(cells, _FRACTION[mark]):
        return np.dtype(np.float64)
    longest = max((len(cell.encode()) for cell in cells), default=0)
    n_runs = sum(a != b for a, b in pairwise(cells))
    if longest < 4 and n_runs > len(set(cells)):  # values come back, so they are not counting up
        return np.dtype("S2" if longest < 2 else "S4")
    return np.dtype(f"S{_WORD * (longest // _WORD + 1)}")


def _categorical(cells: np.ndarray, kind: Any) -> pd.Categorical:
    """Fixed-width bytes as text, hashed a machine word at a time."""
    cells = np.ascontiguousarray(cells, kind)
    first, *others = cells.view(f"u{min(cells.itemsize, _WORD)}").reshape(len(cells), -1).T
    codes, distinct = pd.factorize(first, size_hint=1024)
    words = distinct[:, None]
    for column in others:
        word_codes, distinct = pd.factorize(column, size_hint=1024)
        codes, pairs = pd.factorize(codes * len(distinct) + word_codes, size_hint=1024)
        words = np.column_stack([words[pairs // len(distinct)], distinct[pairs % len(distinct)]])
    texts = np.ascontiguousarray(words).view(cells.dtype).ravel().tolist()
    if max(map(len, texts)) == cells.dtype.itemsize:
        raise ValueError("A cell may have been cut short.")
    names = [text.decode() for text in texts]
    labels = pd.Categorical.from_codes(codes, names, validate=False)
    return labels.set_categories(list(filter(None, names))) if "" in names else labels

"""Clear a table of what is no data: empty rows, a saved index, rows of totals."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.foreign import clock_level, with_levels
from pgmpy_ctbn.data.frame import TIME
from pgmpy_ctbn.data.space import plain
from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests
from pgmpy_ctbn.readwrite.tables.labels import trimmed

PLACES = ["source", "row"]  # the levels of an index that only says where each row is from
_INDEX_HEADER = re.compile(r"|unnamed0|index|level0|rownames")
_TOTAL = re.compile(r"(?i)\W*((grand|sub)\W?)?(totals?|sum|summe|gesamt|totale|mean|average)\W*")
_MOST_ROWS_WITH_TOTALS = 100_000  # longer tables come from programs, which add no totals


def tidy_cells(cells: pd.DataFrame, is_text: bool, account: Account) -> pd.DataFrame:
    """It also trims the headers, and turns an index that holds data into columns."""
    cells = with_levels(cells, _data_levels(cells))
    if is_text:
        headers = [trimmed(str(header)) for header in cells.columns]
        cells = cells.set_axis(pd.Index(headers, dtype=object), axis=1)
    cells = _without_empty_rows(cells)
    kept: list[int] = []
    for position, header in enumerate(cells.columns):
        column, is_nameless = cells.iloc[:, position], not str(header).strip()
        if is_nameless and _is_blank(column).all():
            continue
        is_index = is_nameless or bool(
            header_key(header) and _INDEX_HEADER.fullmatch(header_key(header))
        )
        if not kept and is_index and _counts_rows(column):
            account.use(header or "(the first column)", "row numbers, not used")
            continue
        if is_nameless:
            raise ValueError(
                f"Column {position + 1} has no header, but holds {column.dropna().iloc[0]!r} at "
                f"row {column.first_valid_index()}. Name the column, remove it, or quote the cell."
            )
        kept.append(position)
    cells = cells.iloc[:, kept] if len(kept) < cells.shape[1] else cells
    if cells.columns.has_duplicates:
        repeated = listing(cells.columns[cells.columns.duplicated()].unique())
        raise ValueError(f"There are duplicate column names: {repeated}. Rename or drop them.")
    if cells.empty:
        raise ValueError("The table is empty. It needs a header and at least one row.")
    return _without_totals(cells, account)


def _data_levels(cells: pd.DataFrame) -> dict[int, Any]:
    named = enumerate(() if cells.index.names == PLACES else cells.index.names)
    names = {level: name for level, name in named if name is not None and name not in cells.columns}
    has_times = any(
        suggests(h, role) for h in (*cells, *names.values()) for role in ("time", "stop")
    )
    if not has_times and (level := clock_level(cells)) is not None:
        names.setdefault(level, TIME)
    return names


def _without_totals(cells: pd.DataFrame, account: Account) -> pd.DataFrame:
    """A state may be called "total", so only an identifier or a time can mark such a row."""
    is_total = np.zeros(len(cells), dtype=bool)
    for header, column in cells.items():
        if column.dtype.kind == "O" and any(
            suggests(header, r) for r in ("trajectory", "time", "start")
        ):
            values = (
                column.cat.categories if column.dtype == "category" else column.dropna().unique()
            )
            if words := [x for x in values if isinstance(x, str) and _TOTAL.fullmatch(x)]:
                is_total |= column.isin(words).to_numpy()
    is_total[-1] |= _adds_up(cells)
    if not is_total.any() or is_total.all():
        return cells
    row = cells.iloc[is_total.argmax()]
    account.doubt(
        private(
            f"Row {plain(row.name)!r} ({listing(row.dropna().tolist()[:3])}) holds totals, and was "
            "left out, as was any row like it. Remove such rows from the table.",
            "Rows that hold totals were left out.",
        )
    )
    kept = cells[~is_total]
    return kept.infer_objects() if (kept.dtypes == "object").any() and len(kept) else kept


def _adds_up(cells: pd.DataFrame) -> bool:
    """Whether the last row starts unlike the others, and holds the sum of a column."""
    if not 3 <= len(cells) <= _MOST_ROWS_WITH_TOTALS:
        return False
    *above, last = cells.iloc[-3:, 0].map(lambda cell: re.sub(r"[\d.,]+", "0", str(cell)))
    if not (above[0] == above[1] != last and "0" in above[0]):
        return False
    numbers = cells.iloc[:, 1:].astype(object).apply(pd.to_numeric, errors="coerce")
    rest, sums = numbers.iloc[:-1], numbers.iloc[-1]
    return bool((np.isclose(rest.sum(), sums) & (sums > rest.max())).any())


def _is_blank(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "O":
        return column.isna().to_numpy()
    codes, distinct = pd.factorize(column)
    return np.array([*(isinstance(x, str) and not x.strip() for x in distinct), True])[codes]


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    if cells.empty:
        return cells
    quickest, *others = np.argsort([dtype.kind == "O" for dtype in cells.dtypes], kind="stable")
    empty = np.flatnonzero(_is_blank(cells.iloc[:, quickest]))
    for position in others:
        empty = empty[_is_blank(cells.iloc[empty, position])]
    return cells.iloc[np.delete(np.arange(len(cells)), empty)] if len(empty) else cells


def _counts_rows(column: pd.Series) -> bool:
    """Whether a column is a saved index: whole numbers that mostly differ from row to row."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64)
    is_running = 2 * (np.diff(numbers) == 1).sum() >= len(numbers) - 1
    return bool((numbers % 1 == 0).all() and (is_running or pd.Index(numbers).is_unique))

"""CSV and its relatives: find the delimiter and the header, and let pandas parse the rest."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_ROWS = 500
_FRACTION = {".": r"-?\d+\.\d+([eE][-+]?\d+)?", ",": r"-?\d+,\d+([eE][-+]?\d+)?"}
THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 and 1.234 can be read in two ways
# Before 3.1, pandas may be off in a float's last digit unless it is asked not to be.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
# Spreadsheets run a CSV cell that starts like this. A leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*\s*(?:[=@]|[-+](?!(?:\d+\.?\d*)?$))")

Rows = list[list[str]]


def read_delimited(
    text: str, delimiter: str | None, decimal: str | None
) -> tuple[pd.DataFrame, str]:
    """The table, with line numbers as its index, and the delimiter.

    Columns of plain fractions come back as floats. All others stay text, so nothing is guessed.
    """
    if "\0" in text:
        raise ValueError("The file is binary, or damaged. Save it as CSV, Excel or Parquet.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    lines = list(islice(io.StringIO(text[: 1 << 23]), _SAMPLE_ROWS))
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0])):
        delimiter, lines[0] = delimiter or declared[1], " " * (len(lines[0]) - 1) + "\n"
    delimiter = delimiter or _best_delimiter(lines)
    rows, offsets = _split(lines, delimiter)
    first = header_row(rows)
    header, body = rows[first], [row for row in rows[first + 1 :] if any(row)]
    if body and all(len(row) == len(header) + 1 and row[-1].strip() for row in body):
        header = ["", *header]  # R leaves out the header of its row names
    width = max(map(len, [header, *body]))

    columns = [[row[i].strip() for row in body if i < len(row)] for i in range(width)]
    mark = decimal or _decimal_mark(columns)
    try:
        table = pd.read_csv(
            io.BytesIO(text[sum(map(len, lines[: offsets[first]])) :].encode()),
            sep=delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype={i: object for i, cells in enumerate(columns) if not _is_floats(cells, mark)},
            decimal=mark or ".",
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError as error:
        problem = re.sub(r"(?<=line )\d+", lambda m: str(int(m[0]) + offsets[first]), str(error))
        raise ValueError(
            f"The rows are uneven ({problem.rpartition('C error: ')[2].strip()}). Close any open "
            "quote, quote the cells that hold the delimiter, or pass delimiter=."
        ) from error
    if "'" in text:
        for position in table.columns[table.dtypes == "object"]:
            table[position] = table[position].map(_without_guard, na_action="ignore")
    header += [""] * (width - len(header))
    table.columns = pd.Index(map(_without_guard, header), dtype=object)
    table.index += offsets[first] + 1
    return table, delimiter


def delimited_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    guarded = table.copy(deep=False)
    # Spreadsheets split at semicolons and tabs too, so such text is quoted as well.
    quote_all = any(re.search(r"[;\t\r]", str(name)) for name in table.columns)
    for name, column in table.items():
        if column.dtype.kind == "O":
            codes, labels = pd.factorize(column)
            texts = np.fromiter([*map(_as_text, labels), None], dtype=object)
            quote_all |= any(isinstance(x, str) and bool(re.search(r"[;\t\r]", x)) for x in texts)
            guarded[name] = texts[codes]
    return guarded.to_csv(
        index=False,
        header=[_as_text(name) for name in table.columns],
        sep=delimiter,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if quote_all else csv.QUOTE_MINIMAL,
    )


def _without_guard(text: str) -> str:
    """Undo the apostrophe that keeps a CSV cell from being a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _as_text(label: Any) -> Any:
    return f"'{label}" if isinstance(label, str) and _FORMULA.match(label) else label


def header_row(rows: list[list[Any]]) -> int:
    """The position of the header, below any titles and blank rows."""
    filled = [[str(c).strip() for c in row if c is not None and str(c).strip()] for row in rows]
    counts = [0 if cells and cells[0].startswith("# ") else len(cells) for cells in filled]
    if not any(counts):
        raise ValueError("The file is empty. It needs a header and at least one row.")
    width = max(Counter(filter(None, counts)).most_common(1)[0][0], min(max(counts), 2))
    wide = [i for i, count in enumerate(counts) if count >= max(width - 1, min(width, 2))]

    # Rows of data hold times, so a fuller row of nothing but words is still the header.
    header = wide[0]
    for position in wide[1:10]:
        is_all_words = not any(re.match(r"[-+.]?\d", cell) for cell in filled[position])
        if is_all_words and counts[position] > counts[header]:
            header = position
    return header


def _split(lines: list[str], delimiter: str) -> tuple[Rows, list[int]]:
    """The records, and how many lines have been read after each."""
    if len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, offsets = [], []
    try:
        for row in reader:
            rows.append(row)
            offsets.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(
            f"Line {reader.line_num} cannot be read ({error}). Check its quotes."
        ) from error
    return rows, offsets


def _best_delimiter(lines: list[str]) -> str:
    """The one that splits the most rows, header included, into the same number of cells."""

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in _split(lines, delimiter)[0] if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    n_lines = sum(map(bool, map(str.strip, lines)))
    return " " if 2 * agreement(best) < n_lines < 2 * agreement(" ") else best


def _decimal_mark(columns: Rows) -> str | None:
    """The decimal mark, if the sample leaves no doubt about it."""
    sure = {
        mark
        for cells in columns
        for cell in cells
        for mark, pattern in _FRACTION.items()
        if mark in cell and re.fullmatch(pattern, cell) and not re.fullmatch(THOUSANDS, cell)
    }
    return sure.pop() if len(sure) == 1 else None


def _is_floats(cells: list[str], mark: str | None) -> bool:
    """Whether a long column holds too many different fractions to be states or identifiers."""
    fractions = {cell for cell in cells if mark and re.fullmatch(_FRACTION[mark], cell)}
    return len(fractions) > _SAMPLE_ROWS // 2

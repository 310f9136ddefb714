"""CSV and its relatives: find the delimiter and the header, and guard text against formulas."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.readwrite.tables.body import read_cells

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_ROWS = 500  # enough to show the delimiter and the header
# Spreadsheets run a CSV cell that starts like this. A leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*\s*(?:[=@]|[-+](?!(?:\d+\.?\d*)?$))")
_QUOTED = rb'"[^"]*"'
_QUOTED_HEADER = re.compile(rb'(?:"[^"\n]*"[,;\t])+"[^"\n]*"\r?\n')
_QUOTED_OR_NA = re.compile(rb"(" + _QUOTED + rb")|(?<=[,;\t\n])NA(?=[,;\t\r\n]|$)")

CellRows = list[list[str]]


def read_delimited(
    content: bytes, delimiter: str | None, decimal: str | None, path: Path | None
) -> tuple[pd.DataFrame, str]:
    """The table in some UTF-8, with line numbers as its index, and the delimiter.

    `path` is a file that holds exactly `content`, if there is one. pandas reads it in parallel.
    """
    if b"\0" in content:
        raise ValueError("The file is binary, or damaged. Save it as CSV, Excel or Parquet.")
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content, path = re.sub(rb"\r+\n|\r", b"\n", content), None
    raw_lines = list(islice(io.BytesIO(content), _SAMPLE_ROWS))
    lines = [line.decode() for line in raw_lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\r?\n', lines[0])):
        delimiter, lines[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _best_delimiter(lines)
    rows, offsets = _split(lines, delimiter)
    if delimiter == "\t" and b"\t\t" in content and _are_aligned(rows):
        return read_delimited(re.sub(rb"\t+", b"\t", content), delimiter, decimal, None)
    first = header_row(rows)
    header, body = rows[first], [row for row in rows[first + 1 :] if any(row)]
    if body and all(len(row) == len(header) + 1 and row[-1].strip() for row in body):
        header = ["", *header]  # R leaves out the header of its row names
    width = max(map(len, [header, *body]))
    sample = [[row[i].strip() for row in body if i < len(row)] for i in range(width)]
    stream = io.BytesIO(content)

    def locate_body() -> dict[str, Any]:
        if path is not None and offsets[first] == 1:
            return {"filepath_or_buffer": path, "skiprows": 1, "compression": None}
        stream.seek(sum(map(len, raw_lines[: offsets[first]])))
        return {"filepath_or_buffer": stream}

    try:
        table = read_cells(locate_body, delimiter, decimal, sample, has_spaces=b" " in content)
    except pd.errors.ParserError as error:
        problem = re.sub(r"(?<=line )\d+", lambda m: str(int(m[0]) + offsets[first]), str(error))
        raise ValueError(
            f"The rows are uneven ({problem.rpartition('C error: ')[2].strip()}). Close any open "
            "quote, quote the cells that hold the delimiter, or pass delimiter=."
        ) from error
    if b"'" in content:
        for position, column in table.items():
            if column.dtype.kind == "O":
                table[position] = column.map(_without_guard, na_action="ignore")
    header += [""] * (width - len(header))
    table.columns = pd.Index(map(_without_guard, header), dtype=object)
    table.index += offsets[first] + 1
    return table, delimiter


def without_rs_na(content: bytes) -> bytes | None:
    """R quotes all text, so its bare NA is a blank. None if there is no such thing here."""
    if not _QUOTED_HEADER.match(content) or b"NA" not in content:
        return None
    blanked = _QUOTED_OR_NA.sub(lambda match: match[1] or b"", content)
    # Some programs quote only the header. Their other text is bare too.
    has_bare_text = re.search(
        rb"(?m)(?:^|[,;\t])(?!TRUE|FALSE|NaN|Inf)[A-Za-z]",
        re.sub(_QUOTED, b"", blanked[:100_000].rpartition(b"\n")[0]),
    )
    return None if len(blanked) == len(content) or has_bare_text else blanked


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


def is_guarded(label: Any) -> bool:
    return isinstance(label, str) and bool(_FORMULA.match(label))


def _as_text(label: Any) -> Any:
    return f"'{label}" if is_guarded(label) else label


def header_row(rows: list[list[Any]]) -> int:
    """The position of the header, below any titles, comments and blank rows."""
    filled = [[str(c).strip() for c in row if c is not None and str(c).strip()] for row in rows]
    counts = [0 if cells and cells[0].startswith("# ") else len(cells) for cells in filled]
    n_marked = next((i for i, cells in enumerate(filled) if cells and cells[0][0] != "#"), 0)
    if n_marked and _is_all_words(filled[n_marked]):  # or else the header itself starts with #
        counts[:n_marked] = [0] * n_marked
    if not any(counts):
        raise ValueError("The file is empty. It needs a header and at least one row.")
    width = max(Counter(filter(None, counts)).most_common(1)[0][0], min(max(counts), 2))
    wide = [i for i, count in enumerate(counts) if count >= max(width - 1, min(width, 2))]

    # Rows of data hold times, so a fuller row of nothing but words is still the header.
    header = wide[0]
    for position in wide[1:10]:
        if _is_all_words(filled[position]) and counts[position] > counts[header]:
            header = position
    return header


def _is_all_words(cells: list[str]) -> bool:
    return not any(re.match(r"[-+.]?\d", cell) for cell in cells)


def _split(lines: list[str], delimiter: str) -> tuple[CellRows, list[int]]:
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


def _are_aligned(rows: CellRows) -> bool:
    """Whether runs of tabs only line up the columns: all rows have equally many cells."""
    shapes = {tuple(bool(cell.strip()) for cell in row) for row in rows if any(row)}
    return len(set(map(sum, shapes))) == 1 and len({tuple(np.flatnonzero(x)) for x in shapes}) > 1


def _best_delimiter(lines: list[str]) -> str:
    """The one that splits the most rows, header included, into the same number of cells."""

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in _split(lines, delimiter)[0] if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    n_lines = sum(map(bool, map(str.strip, lines)))
    return " " if 2 * agreement(best) < n_lines < 2 * agreement(" ") else best

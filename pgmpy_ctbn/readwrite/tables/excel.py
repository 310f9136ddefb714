"""Tables in and out of Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_size, import_extra, listing, suggestion
from pgmpy_ctbn._notices import private
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.readwrite.tables.delimited import header_row
from pgmpy_ctbn.readwrite.tables.files import check_file_size

_EXCEL_SHAPE = (1_048_575, 16_384)  # of a worksheet, below its header
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
# A formula that gives an empty text is saved with t="str".
_UNSAVED_FORMULA = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="(\w+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_excel(content: bytes, sheet: str | int | None, account: Account) -> pd.DataFrame:
    """A worksheet's table, with row numbers as its index."""
    openpyxl = import_extra("openpyxl", "io")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_file_size(sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = _chosen_pages(book.worksheets, sheet)
            filled = {page.title: rows for page in pages if (rows := _cells(page))}
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            f"The file is not an Excel workbook, or is damaged ({error}). "
            "Unpack it, or save it again."
        ) from error
    # A sheet of notes has no two cells side by side.
    tables = {
        k: rows for k, rows in filled.items() if any(len(r) - r.count(None) > 1 for r in rows)
    }
    filled = tables or filled
    if len(filled) > 1:
        raise ValueError(f"The workbook has data on the sheets {listing(filled)}. Pass sheet=.")
    title, rows = next(iter(filled.items()), ("", []))
    first = header_row(rows[:500])
    if others := [page.title for page in book.worksheets if page.title != title]:
        account.note(
            private(
                f"The sheet {title!r} was read, and not {listing(others)}.",
                "Only one sheet of the workbook was read.",
            )
        )
    # In read-only mode, which long sheets need, openpyxl tells neither of these.
    markup = archive.read(book[title]._worksheet_path)
    if formula := _UNSAVED_FORMULA.search(markup):
        raise ValueError(
            f"The cell {formula[1].decode()} has a formula without a saved value. Open the "
            "workbook in a spreadsheet program and save it again, or paste the values."
        )
    for cells in _MERGED.findall(markup):
        _unmerge(rows, first, *openpyxl.utils.range_boundaries(cells.decode()))
    table = pd.DataFrame(rows[first:], dtype=object, index=range(first + 1, len(rows) + 1))
    return table.iloc[1:].set_axis(
        [name if pd.notna(name) else "" for name in table.iloc[0]], axis=1
    )


def _unmerge(
    rows: list[list[Any]], header: int, left: int, top: int, right: int, bottom: int
) -> None:
    """Below the header, a merged range shows its first cell's value in all. Bounds count from 1."""
    if header + 1 < top <= len(rows) and left <= len(rows[top - 1]):
        value, right = rows[top - 1][left - 1], min(right, len(rows[header]))
        for row in rows[top - 1 : bottom]:
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def _chosen_pages(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    if chosen := [page for number, page in enumerate(pages) if sheet in (number, page.title)]:
        return chosen[:1]
    raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, [p.title for p in pages])}")


def _cells(page: Any) -> list[list[Any]]:
    page.reset_dimensions()  # other programs write wrong ones
    rows, width = [], 0
    for row in page.iter_rows(values_only=True):
        rows.append(list(row))
        width = max(width, len(row))
        check_size(f"The sheet {page.title!r}", len(rows) * width, "Save it as CSV or Parquet.")
    return rows if any(cell is not None for row in rows for cell in row) else []


def excel_bytes(table: pd.DataFrame) -> bytes:
    openpyxl = import_extra("openpyxl", "io")
    if np.greater(table.shape, _EXCEL_SHAPE).any():
        raise ValueError(f"A table of shape {table.shape} does not fit Excel. Use CSV or Parquet.")
    book = openpyxl.Workbook()
    for row_number, row in enumerate([table.columns, *table.itertuples(index=False)], start=1):
        for column_number, value in enumerate(row, start=1):
            if pd.isna(value) is not True:
                _fill(book.active.cell(row_number, column_number), value, openpyxl)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _fill(cell: Any, value: Any, openpyxl: Any) -> None:
    if isinstance(value, float | np.floating) and np.isfinite(value):
        cell.value, cell.data_type = repr(float(value)), "n"  # openpyxl would round the last digit
    elif isinstance(value, bool | np.bool_):
        cell.value = bool(value)
    elif isinstance(value, int | np.integer) and abs(int(value)) < 1e15:
        cell.value = int(value)
    elif openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(str(value)):
        raise ValueError(
            f"Excel cannot hold the control character in {value!r}. Use CSV or Parquet."
        )
    else:
        cell.value, cell.data_type = str(value), "s"  # never a formula or an error value

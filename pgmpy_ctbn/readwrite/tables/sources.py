"""Load one or several files or frames as a single `Sheet`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.foreign import is_frame, to_pandas
from pgmpy_ctbn.data.frame import TRAJECTORY, joined_categories
from pgmpy_ctbn.readwrite.models import pyctbn
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.bad_rows import BadRowsError
from pgmpy_ctbn.readwrite.tables.collections import files_at, is_archive, members
from pgmpy_ctbn.readwrite.tables.delimited import read_delimited, without_rs_na
from pgmpy_ctbn.readwrite.tables.encodings import decode
from pgmpy_ctbn.readwrite.tables.excel import read_excel
from pgmpy_ctbn.readwrite.tables.files import (
    FilePath,
    file_type,
    parse_json,
    read_buffer,
    read_bytes,
)
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.parquet import read_parquet
from pgmpy_ctbn.readwrite.tables.records import read_json_lines, table_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet
from pgmpy_ctbn.readwrite.tables.tidying import PLACES, tidy_cells

_PARALLEL_FROM_BYTES = 1 << 16  # a smaller file is read before threads have started
_JSON_TYPES = (".json", ".jsonl", ".ndjson")
_JSON_START = re.compile(rb'\s*(?:\[\s*\{|\{\s*")')


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put a file's name before the errors that come from reading it."""
    try:
        yield
    except ValueError as error:
        if not isinstance(source, str | os.PathLike) or str(error).startswith(Path(source).name):
            raise
        error.args = (f"{Path(source).name}: {error}",)
        if type(error) in (ValueError, BadRowsError):
            raise
        raise ValueError(*error.args) from error.__cause__


def load_sheet(source: Any, options: Options, account: Account) -> Sheet:
    if is_frame(source):
        return Sheet(tidy_cells(to_pandas(source), False, account), options, account)
    if isinstance(source, str | os.PathLike):
        if (paths := files_at(source, account)) is None:
            return _load_content(read_bytes(source), source, options, account, Path(source))
        source = paths[0] if len(paths) == 1 else paths
        with naming(source):
            return load_sheet(source, options, account)
    if hasattr(source, "read"):
        content, name = read_buffer(source), str(getattr(source, "name", ""))
        if isinstance(content, str):
            content, options = content.encode(), replace(options, encoding="utf-8")
        return _load_content(content, name, options, account)
    if not isinstance(source, list | tuple | Iterator):
        raise TypeError(
            f"Pass a path, a buffer, a DataFrame or a list of them, not {type(source).__name__}."
        )
    parts, sheets = list(source), []
    if not parts:
        raise ValueError("The list of sources is empty. Pass at least one path or DataFrame.")
    for part in parts:
        with naming(part):
            sheets.append(load_sheet(part, options, account))
    return _join(sheets, _source_names(parts))


def _load_content(
    content: bytes, name: FilePath, options: Options, account: Account, file: Path | None = None
) -> Sheet:
    """`file` is where the content lies on disk, if it does."""
    delimiter, is_text = None, False
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old or encrypted Excel file. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PAR1"):
        cells = read_parquet(content)
    elif content.startswith(b"PK\x03\x04"):
        if is_archive(content):
            return _load_archive(content, options, account)
        cells, is_text = read_excel(content, options.sheet, account), True
    elif options.layout == "pyctbn" or file_type(name) in _JSON_TYPES or _JSON_START.match(content):
        cells = _read_json(content, options)
    else:
        (cells, delimiter), is_text = _read_text(content, options, account, file), True
    return Sheet(tidy_cells(cells, is_text, account), options, account, is_text, True, delimiter)


def _load_archive(content: bytes, options: Options, account: Account) -> Sheet:
    sheets = {}
    for name, member in members(content, account):
        with naming(name):
            if member.startswith(b"PK\x03\x04") and is_archive(member):
                raise ValueError("This is an archive inside an archive. Unpack it.")
            sheets[name] = _load_content(member, name, options, account)
    first, *others = sheets.values()
    return _join([first, *others], _source_names(list(sheets))) if others else first


def _read_json(content: bytes, options: Options) -> pd.DataFrame:
    text = decode(content, options.encoding)
    if re.match(r"\s*\{.*\}\s*\n\s*\{", text):
        return read_json_lines(text)
    document = parse_json(text.encode())
    is_rows = isinstance(document, list) and not pyctbn.recognises(document)
    if is_rows and options.layout != "pyctbn":
        return table_of(dict(enumerate(document, start=1)))
    return pyctbn.read_samples(document)


def _read_text(
    content: bytes, options: Options, account: Account, file: Path | None
) -> tuple[pd.DataFrame, str]:
    file = file and file.expanduser().absolute()
    is_plain = file and file.is_file() and file.stat().st_size == len(content) and content.isascii()
    if options.encoding or not is_plain or b"\0" in content[:400]:
        content, file = decode(content, options.encoding).encode(), None
    if (blanked := without_rs_na(content)) is not None:
        account.note(shared("NA without quotes was read as blank, as R writes it."))
        content, file = blanked, None
    is_large = len(content) > _PARALLEL_FROM_BYTES
    return read_delimited(content, options.delimiter, options.decimal, file if is_large else None)


def _source_names(parts: list[Any]) -> list[Any]:
    if all(isinstance(part, str | os.PathLike) for part in parts):
        for names in ([Path(part).name.partition(".")[0] for part in parts], list(map(str, parts))):
            if len(set(names)) == len(parts):
                return names
    return list(range(len(parts)))


def _join(sheets: list[Sheet], names: list[Any]) -> Sheet:
    """Stack the tables. Without a trajectory column, each is a trajectory."""
    first = sheets[0]
    spelling = {header_key(header): header for header in first.cells}
    tables = []
    for sheet, name in zip(sheets, names):
        respelt = {h: spelling.get(header_key(h), h) for h in sheet.cells if h not in first.cells}
        tables.append(sheet.cells.rename(columns=respelt))
        if unshared := set(tables[-1].columns) ^ set(first.cells.columns):
            raise ValueError(
                f"The sources {names[0]!r} and {name!r} do not share the columns "
                f"{listing(unshared)}. Give every source the same columns."
            )
    cells = pd.concat(tables, keys=names, names=PLACES)
    for header in cells:
        if all(isinstance(table[header].dtype, pd.CategoricalDtype) for table in tables):
            cells[header] = joined_categories([table[header] for table in tables])
    is_text, is_file = any(s.is_text for s in sheets), any(s.is_file for s in sheets)
    joined = Sheet(cells, first.options, first.account, is_text, is_file, first.delimiter)
    sources = cells.index.get_level_values("source")
    if "trajectory" in first.options.ruled_out:
        return joined
    if not (headers := joined.candidates("trajectory")):
        cells.insert(0, TRAJECTORY, sources)
        first.account.note(shared(f"Each of the {len(sheets):,} sources is a trajectory."))
        return joined
    owners = joined.names(headers[0])
    pairs = pd.DataFrame({"owner": owners.codes, "source": sources}).drop_duplicates()
    if pairs["owner"].duplicated().any():
        _check_continued(joined, owners.codes, np.asarray(sources), owners.values)
    return joined


def _check_continued(
    sheet: Sheet, owners: np.ndarray, sources: np.ndarray, labels: pd.Index
) -> None:
    """A trajectory may go on in the next file. Two files that both count from 0 must not merge."""
    if not (headers := sheet.candidates("time", every=True) or sheet.candidates("start")):
        return
    if len(headers) > 1 or sheet.options.dates or not (times := sheet.peek_times(headers[0])):
        return  # a clock starts again each day
    rows = pd.DataFrame({"owner": owners, "source": sources, "time": times[0]})
    spans = rows.groupby(["owner", "source"])["time"].agg(["min", "max"]).reset_index()
    spans = spans.sort_values(["owner", "min"])
    overlaps = spans["min"] < spans.groupby("owner")["max"].shift()
    if overlaps.any():
        owner = spans.loc[overlaps.idxmax(), "owner"]
        raise ValueError(
            f"Trajectory {labels.tolist()[owner]!r} covers the same times in the sources "
            f"{listing(spans.loc[spans['owner'] == owner, 'source'])}. If these are different "
            "trajectories, read each source by itself and pass the list of frames to fit."
        )

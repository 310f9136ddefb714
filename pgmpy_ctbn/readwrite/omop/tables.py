"""Some columns of an OMOP table, from a folder or a zip archive."""

import csv
import gzip
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import pandas as pd

from pgmpy_ctbn._checks import import_extra, listing
from pgmpy_ctbn.readwrite.tables.files import file_type
from pgmpy_ctbn.readwrite.tables.sources import naming
from pgmpy_ctbn.readwrite.tables.tidying import PLACES

_TYPES = (".csv", ".tsv", ".txt", ".parquet")
_CHUNK_ROWS = 500_000  # so that a vocabulary of millions of concepts is never held whole


def is_omop(path: str | os.PathLike[str]) -> bool:
    if not (Path(path).is_dir() or (file_type(path) == ".zip" and zipfile.is_zipfile(path))):
        return False
    files = OmopFiles(path)
    return bool(files.of("person") and files.of("observation_period"))


class OmopFiles:
    """A table is a file of its name with any numbered parts, or a folder of that name."""

    def __init__(self, source: str | os.PathLike[str]) -> None:
        self._path = Path(source).expanduser()
        if self._path.is_dir():
            found = (path for depth in ("*", "*/*", "*/*/*") for path in self._path.glob(depth))
            names = [path.relative_to(self._path).as_posix() for path in found]
        elif zipfile.is_zipfile(self._path):
            with zipfile.ZipFile(self._path) as archive:
                names = archive.namelist()
        else:
            raise ValueError(
                f"{str(source)!r} is no folder or zip archive. Pass one that holds the tables, or "
                "an open connection to their database."
            )
        hidden = re.compile(r"(^|/)[._]")
        self._names = sorted(n for n in names if file_type(n) in _TYPES and not hidden.search(n))

    def of(self, table: str) -> list[str]:
        paths = [(name, PurePosixPath(name.lower())) for name in self._names]
        whole = [name for name, path in paths if path.name.partition(".")[0] == table]
        if len(whole) > 1:
            raise ValueError(f"The files {listing(whole)} all hold {table}. Keep one.")
        part = re.compile(rf"{table}[-_ ](?:part[-_]?)?\d+")
        whole += [name for name, path in paths if part.fullmatch(path.name.partition(".")[0])]
        return whole or [
            name for name, path in paths if path.parent.name.partition(".")[0] == table
        ]

    def read(self, table: str, columns: Sequence[str], ids: Any = None) -> pd.DataFrame | None:
        """Those of `columns` that it has. With `ids`, the rows whose first column is among them."""
        parts = {}
        for name in self.of(table):
            with naming(name), ExitStack() as stack:
                stream = self._open(name, stack)
                read = _parquet_chunks if file_type(name) == ".parquet" else _text_chunks
                chunks = (lowered(chunk) for chunk in read(stream, columns))
                parts[name] = pd.concat([_among(chunk, columns[0], ids) for chunk in chunks])
        return pd.concat(parts, names=PLACES) if parts else None

    def _open(self, name: str, stack: ExitStack) -> IO[bytes]:
        if self._path.is_dir():
            stream: Any = stack.enter_context((self._path / name).open("rb"))
        else:
            stream = stack.enter_context(
                stack.enter_context(zipfile.ZipFile(self._path)).open(name)
            )
        if name.lower().endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        return cast(IO[bytes], stream)


def lowered(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: str(name).strip().lower())


def _among(table: pd.DataFrame, column: str, ids: Any) -> pd.DataFrame:
    is_all = ids is None or column not in table
    return table if is_all else table[pd.to_numeric(table[column], errors="coerce").isin(ids)]


def _parquet_chunks(stream: IO[bytes], columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    file = import_extra("pyarrow.parquet", "io").ParquetFile(stream)
    names = [name for name in file.schema_arrow.names if name.lower() in columns]
    table = file.read(names).to_pandas(
        date_as_object=False, integer_object_nulls=True, ignore_metadata=True
    )
    yield table.set_axis(table.index + 1)


def _text_chunks(stream: IO[bytes], columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    """The vocabularies come with tabs and without quoting, and have quotes within names."""
    header = stream.readline().decode("utf-8-sig", "replace")
    stream.seek(0)
    delimiter = max("\t,;|", key=header.count)
    with pd.read_csv(
        stream,
        sep=delimiter,
        quoting=csv.QUOTE_NONE if delimiter == "\t" and '"' not in header else csv.QUOTE_MINIMAL,
        usecols=lambda name: name.strip().lower() in columns,
        index_col=False,
        encoding="utf-8-sig",
        encoding_errors="backslashreplace",
        keep_default_na=False,
        na_values=["", "NULL", "null", "NA", "\\N"],
        dtype_backend="numpy_nullable",  # a blank must not round the identifiers to floats
        chunksize=_CHUNK_ROWS,
        low_memory=False,
    ) as chunks:
        yield from (chunk.set_axis(chunk.index + 2) for chunk in chunks)

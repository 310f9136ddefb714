"""The tables in a folder, under a pattern, or in a zip archive."""

import glob
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from pgmpy_ctbn._checks import check_size, listing
from pgmpy_ctbn._notices import private
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.readwrite.tables.files import FilePath, check_file_size, file_type, unpacked

MAX_FILES = 100_000  # more is a wrong folder or a hostile archive
_TYPES = {
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".xlsx",
    ".xlsm",
    ".parquet",
    ".json",
    ".jsonl",
    ".ndjson",
}
_ABOUT = re.compile(r"(?i)(readme|licen[cs]e|changelog|citation)\b")


def files_at(source: FilePath, account: Account) -> list[Path] | None:
    """The files that a folder or a pattern stands for, or None if `source` is neither."""
    path = Path(source).expanduser()
    if path.is_dir():
        names = _tables([entry.name for entry in path.iterdir() if entry.is_file()], account)
        if folders := sorted(
            entry.name for entry in path.iterdir() if entry.is_dir() and not _is_hidden(entry.name)
        ):
            account.doubt(
                private(
                    f"The folders {listing(folders)} inside were not read. To read them, pass a "
                    f"pattern such as {str(path / '**' / '*.csv')!r}.",
                    f"{len(folders):,} folders inside the source were not read.",
                )
            )
        return [path / name for name in names]
    if path.exists() or not re.search(r"[*?[]", str(path)):
        return None
    names = [name for name in glob.glob(str(path), recursive=True) if Path(name).is_file()]
    if not names:
        raise FileNotFoundError(
            f"No file matches {str(source)!r}. Check the pattern and the folder."
        )
    return list(map(Path, _in_order([name for name in names if not _is_hidden(Path(name).name)])))


def is_archive(content: bytes) -> bool:
    """Workbooks are zip files too."""
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except zipfile.BadZipFile:
        return False
    return not {"[Content_Types].xml", "mimetype"} & set(names)


def members(content: bytes, account: Account) -> Iterator[tuple[str, bytes]]:
    """Each table's name and bytes. All members count together towards the limit on size."""
    archive, spent = zipfile.ZipFile(io.BytesIO(content)), 0
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if len(sizes := {entry.filename: entry.file_size for entry in entries}) < len(entries):
        raise ValueError("Two files in the archive have the same name. Pack it again.")
    names = _tables(list(sizes), account)
    check_file_size(sum(sizes[name] for name in names))
    for name in names:
        try:
            member = unpacked(archive.read(name), spent)
            inner = (
                zipfile.ZipFile(io.BytesIO(member)).infolist()
                if member[:2] == b"PK" and zipfile.is_zipfile(io.BytesIO(member))
                else []
            )
        except (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError) as error:
            raise ValueError(f"{name} cannot be unpacked ({error}). Unpack it yourself.") from error
        spent += max(len(member), sum(entry.file_size for entry in inner))
        check_file_size(spent)
        yield name, member


def _tables(names: list[str], account: Account) -> list[str]:
    visible = [name for name in names if not any(map(_is_hidden, PurePosixPath(name).parts))]
    tables = [n for n in visible if file_type(n) in _TYPES and not _ABOUT.match(Path(n).name)]
    if not tables:
        raise ValueError(
            f"It holds no table. The known extensions are {listing(sorted(_TYPES), 20)}."
        )
    if others := sorted(set(visible) - set(tables)):
        may_be_data = any(file_type(n) in (".xls", ".ods", ".zip", ".dta", ".sav") for n in others)
        say = account.doubt if may_be_data else account.note
        say(f"The files {listing(others)} were not read. Save any that hold data as CSV.")
    return _in_order(tables)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX")) and name not in (".", "..")


def _in_order(names: list[str]) -> list[str]:
    """2.csv comes before 10.csv."""
    check_size("The list of files", len(names), "Join them into fewer.", MAX_FILES)
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name))

"""Bytes in and out: size limits on the way in, all or nothing on the way out."""

import gzip
import io
import json
import os
import re
import secrets
import shutil
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pgmpy_ctbn.readwrite.tables.encodings import decode

FilePath = str | os.PathLike[str]

MAX_FILE_BYTES = 2**31  # parsing takes several times as much memory
MAX_NESTING = 64  # far above any real file, and far below Python's recursion limit
_BEST_GZIP_RATIO = 1032  # the most that deflate can achieve
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_bytes(path: FilePath) -> bytes:
    """A file's content, unpacked if it is gzip."""
    file = Path(path).expanduser()
    check_file_size(file.stat().st_size)
    return unpacked(file.read_bytes())


def read_buffer(buffer: Any) -> bytes | str:
    content = buffer.read(MAX_FILE_BYTES + 1)
    check_file_size(len(content))
    return content if isinstance(content, str) else unpacked(content)


def unpacked(content: bytes, spent: int = 0) -> bytes:
    """`spent` bytes of the limit have gone to other members of the same archive."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        if spent + len(content) * _BEST_GZIP_RATIO > MAX_FILE_BYTES:
            # The size in the trailer can lie or wrap, so count without keeping anything.
            with gzip.open(io.BytesIO(content)) as stream:
                while stream.read(1 << 22):
                    check_file_size(spent + stream.tell())
        return gzip.decompress(content)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"The gzip file is damaged ({error}). Get a new copy.") from error


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"The file unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes. "
            "Split it into several files, or load it yourself and pass the DataFrame."
        )


def write_bytes(path: FilePath, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it first."
        )
    if Path(path).suffix.lower() == ".gz":
        content = gzip.compress(content, compresslevel=6, mtime=0)
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        target.write_bytes(content)
        return
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def file_type(path: FilePath) -> str:
    """The extension that decides the format, looking past .gz."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def check_nesting(text: str) -> None:
    outside_strings = re.sub(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', "", text).encode()
    marks = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), dtype=np.uint8)
    if np.where(np.isin(marks, list(b"[{")), 1, -1).cumsum().max(initial=0) > MAX_NESTING:
        raise ValueError(
            f"The JSON is nested past the limit of {MAX_NESTING} levels. Check the file."
        )


def parse_json(content: bytes, encoding: str | None = None) -> Any:
    check_nesting(text := decode(content, encoding))
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The file is damaged, or is not JSON: {error}. "
            "Restore it from a copy, or save it again."
        ) from error


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(record := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        repeated = next(key for key in keys if keys.count(key) > 1)
        raise ValueError(f"The file is damaged: the key {repeated!r} stands twice. Remove one.")
    return record

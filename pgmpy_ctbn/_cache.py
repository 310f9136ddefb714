"""numba's cache of compiled loops, made so that a full or damaged one only costs time."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

_DIGEST_BYTES = 32  # of SHA-256


def make_forgiving(dispatcher: Any) -> Any:
    """What cannot be loaded is compiled again, and what cannot be saved stays in memory."""
    cache = dispatcher._cache
    load, save = cache.load_overload, cache.save_overload

    def load_if_sound(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                cache.flush()  # or the next save would trip over the same index
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):  # it reads the index too
            save(*arguments)

    cache.load_overload, cache.save_overload = load_if_sound, save_if_possible
    _add_checksums(cache._cache_file)
    return dispatcher


def _add_checksums(files: Any) -> None:
    """Damaged machine code may still unpickle, and would then crash the process."""

    def save_data(name: str, data: Any) -> None:
        content = files._dump(data)
        with files._open_for_write(files._data_path(name)) as file:
            file.write(content + hashlib.sha256(content).digest())

    def load_data(name: str) -> Any:
        with open(files._data_path(name), "rb") as file:
            saved = file.read()
        content, digest = saved[:-_DIGEST_BYTES], saved[-_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() != digest:
            raise OSError(f"{name} is damaged")  # which numba takes for a missing entry
        return pickle.loads(content)

    files._save_data, files._load_data = save_data, load_data

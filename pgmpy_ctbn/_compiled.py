"""Inner loops that run as plain Python while the work is small, and through numba after that.

Compiling takes longer than a small fit. So a kernel is only compiled once the work calls for it,
and from then on all are. A kernel that an earlier process compiled is always loaded.
"""

import hashlib
import logging
import multiprocessing
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_STEPS = 2e6  # of one piece of work; Python takes a few seconds for these
_MOST_CELLS = 1e6  # in the arguments of one call
_MOST_SECONDS = 6.0  # in all plain calls of a process
# Caching and announcing rely on numba's internals, as known up to here. Later ones get plain njit.
NEWEST_KNOWN_NUMBA = (0, 68)

logger = logging.getLogger("pgmpy_ctbn")


class _Mode:
    # PGMPY_CTBN_COMPILE may be "always" or "never".
    is_compiling = os.environ.get("PGMPY_CTBN_COMPILE") == "always"
    is_forbidden = os.environ.get("PGMPY_CTBN_COMPILE") == "never"
    plain_seconds = 0.0


def expect_steps(n_steps: float) -> None:
    """Say that about this many steps of inner loops are coming."""
    _Mode.is_compiling |= n_steps > _MOST_STEPS


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._is_loaded = function, False
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if _Mode.is_forbidden or not (self._is_loaded or self._should_load(arguments)):
            return self._run_plain(arguments)
        try:
            return self._dispatcher(*arguments)
        except SystemError as error:
            # numba wraps a Ctrl-C that arrives while it hands back its results.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def _should_load(self, arguments: tuple[Any, ...]) -> bool:
        _Mode.is_compiling |= _Mode.plain_seconds > _MOST_SECONDS or _size(arguments) > _MOST_CELLS
        self._is_loaded = _Mode.is_compiling or self._is_cached
        return self._is_loaded

    def _run_plain(self, arguments: tuple[Any, ...]) -> Any:
        start = time.perf_counter()
        with np.errstate(all="ignore"):  # as in compiled code
            result = self._plain(*arguments)
        _Mode.plain_seconds += time.perf_counter() - start
        return result

    @cached_property
    def _plain(self) -> Callable[..., Any]:
        return self._calling(lambda callee: callee._plain)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        function = self._calling(lambda callee: callee._dispatcher)
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        if numba.version_info.short <= NEWEST_KNOWN_NUMBA:
            # numba names its cache after the function, and only watches the function's own file.
            function.__qualname__ = f"{self._function.__name__}_{self._fingerprint}"
            # A RuntimeError is a read-only install with no writable cache folder.
            with suppress(RuntimeError, ImportError, AttributeError):
                _announce_compiling()
                return numba.njit(cache=True, **options)(function)
        return numba.njit(**options)(function)

    @cached_property
    def _is_cached(self) -> bool:
        folder = getattr(getattr(self._dispatcher, "stats", None), "cache_path", None)
        source = Path(self._function.__code__.co_filename)
        indices = Path(folder).glob(f"*{self._fingerprint}*.nbi") if folder else ()
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)

    @cached_property
    def _fingerprint(self) -> str:
        """Of all that gets compiled in: the code, its constants, and the kernels that it calls."""
        function = self._function
        used = [
            *_parts(function.__code__, function.__globals__),
            *function.__annotations__.values(),
        ]
        return hashlib.sha256(repr(list(map(_describe, used))).encode()).hexdigest()[:12]

    def _calling(self, version_of: Callable[["_Kernel"], Any]) -> FunctionType:
        """The function, with another version of each kernel that it calls."""
        code, namespace = self._function.__code__, dict(self._function.__globals__)
        for callee in _parts(code, namespace):
            if isinstance(callee, _Kernel):
                namespace[callee._function.__name__] = version_of(callee)
        return FunctionType(code, namespace)


def compiled(function: Function) -> Function:
    """Mark a function for numba. It takes positional arguments only."""
    return cast(Function, _Kernel(function))


def _parts(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Bytecode, constants and global values, including those of inner functions."""
    yield from (code.co_code, code.co_names)
    yield from (namespace[name] for name in code.co_names if name in namespace)
    for constant in code.co_consts:
        yield from _parts(constant, namespace) if isinstance(constant, CodeType) else [constant]


def _describe(value: Any) -> Any:
    if isinstance(value, _Kernel):
        return value._fingerprint
    if isinstance(value, np.ndarray):
        return value.tolist()
    is_constant = isinstance(value, int | float | str | bytes | tuple | np.generic)
    return value if is_constant else getattr(value, "_fields", None)


def _size(arguments: tuple[Any, ...]) -> int:
    return sum(
        _size(item) if isinstance(item, tuple) else getattr(item, "size", 0) for item in arguments
    )


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        is_done = multiprocessing.parent_process() is not None  # workers keep quiet

        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__ or ""
            if not self.is_done and module.startswith("pgmpy_ctbn."):
                self.is_done = True
                logger.warning("Compiling for larger work, which takes up to a minute, once.")

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())

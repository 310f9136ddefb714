"""Inner loops that run as plain Python while the work is small, and through numba after that.

Compiling takes longer than a small fit. So a kernel is only compiled once it has taken a good part
of that time as Python, or once the work calls for all of them. A kernel that an earlier process
compiled is always loaded.
"""

import gc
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

from pgmpy_ctbn._cache import make_forgiving

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_STEPS = 2e6  # of one piece of work; Python takes a few seconds for these
_MOST_STEPS_AT_FIRST = 4e7  # in a first fit; up to here, a few kernels take nearly all the time
# For each byte of its code, a kernel runs this long as Python. That is a quarter of the time to
# compile it. One with a large tree of callees works on small tables, and gets twice that time.
_SECONDS_A_BYTE, _SECONDS_A_BYTE_OF_A_TREE, _LARGE_TREE = 1.5e-4, 1.2e-3, 3500
_MOST_CELLS = 5e5  # in the arguments of one call
_MOST_SECONDS = 15.0  # in all plain calls of a process
_NOTICEABLE_SECONDS = 5.0  # a few kernels that earlier work did not need take less
# Caching and announcing rely on numba's internals, as known up to here. Later ones get plain njit.
NEWEST_KNOWN_NUMBA = (0, 68)

logger = logging.getLogger("pgmpy_ctbn")


before_first_compiling: list[Callable[[], None]] = []  # called if the cache is empty


class _Mode:
    # PGMPY_CTBN_COMPILE may be "always" or "never".
    is_compiling = os.environ.get("PGMPY_CTBN_COMPILE") == "always"
    is_forbidden = os.environ.get("PGMPY_CTBN_COMPILE") == "never"
    plain_seconds = 0.0
    most_steps = 0.0  # of any work in short calls so far
    has_fitted = has_compiled = False
    calls: dict[Any, None] | None = None  # kernels and their types, in order, while recorded
    has_cache = False  # whether an earlier process has compiled a kernel that this one uses


def expect_steps(n_steps: float) -> None:
    """Say that about this many steps of inner loops are coming."""
    _Mode.is_compiling |= n_steps > _MOST_STEPS


def expect_short_calls(n_steps: float) -> None:
    """The same for many calls of many kernels, among which the slow ones soon show."""
    _Mode.most_steps = max(_Mode.most_steps, n_steps)


def note_a_fit() -> None:
    """One who fits twice will likely go on, so waiting for the compiler pays sooner."""
    _Mode.has_fitted = True


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._is_loaded, self._plain_seconds = function, False, 0.0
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
        _Mode.has_cache |= self._is_cached and not _Mode.has_compiled
        is_first = not (_Mode.has_cache or _Mode.has_fitted)
        _Mode.is_compiling |= (
            _Mode.most_steps > (_MOST_STEPS_AT_FIRST if is_first else _MOST_STEPS)
            or _Mode.plain_seconds > _MOST_SECONDS
        )
        patience = _SECONDS_A_BYTE if self._n_bytes < _LARGE_TREE else _SECONDS_A_BYTE_OF_A_TREE
        is_slow = self._plain_seconds > patience * self._n_bytes
        is_slow |= _size(arguments) > _MOST_CELLS
        self._is_loaded = _Mode.is_compiling or self._is_cached or is_slow
        _Mode.has_compiled |= self._is_loaded and not self._is_cached
        return self._is_loaded

    def _run_plain(self, arguments: tuple[Any, ...]) -> Any:
        if _Mode.calls is not None:
            _Mode.calls[self, tuple(map(self._dispatcher.typeof_pyval, arguments))] = None
        start = time.perf_counter()
        with np.errstate(all="ignore"):  # as in compiled code
            result = self._plain(*arguments)
        seconds = time.perf_counter() - start
        self._plain_seconds += seconds
        _Mode.plain_seconds += seconds
        return result

    @cached_property
    def _n_bytes(self) -> int:
        """Of its bytecode, with that of the kernels that it calls."""
        code = self._function.__code__
        callees = (x for x in _parts(code, self._function.__globals__) if isinstance(x, _Kernel))
        return len(code.co_code) + sum(callee._n_bytes for callee in callees)

    @cached_property
    def _plain(self) -> Callable[..., Any]:
        return self._calling(lambda callee: callee._plain)

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        function = self._calling(lambda callee: callee._dispatcher)
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        if numba.version_info.short <= NEWEST_KNOWN_NUMBA:
            options["no_cfunc_wrapper"] = True  # only C would call it
            # numba names its cache after the function, and only watches the function's own file.
            function.__qualname__ = f"{self._function.__name__}_{self._fingerprint}"
            # A RuntimeError is a read-only install with no writable cache folder.
            with suppress(RuntimeError, OSError, ImportError, AttributeError):
                _watch_compiling()
                return make_forgiving(numba.njit(cache=True, **options)(function))
        return numba.njit(**options)(function)

    @cached_property
    def _is_cached(self) -> bool:
        folder = getattr(getattr(self._dispatcher, "stats", None), "cache_path", None)
        source = Path(self._function.__code__.co_filename)
        indices = Path(folder).glob(f"*{self._fingerprint}*.nbi") if folder else ()
        with suppress(OSError):
            return any(index.stat().st_mtime >= source.stat().st_mtime for index in indices)
        return False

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


def compile_calls_of(work: Callable[[], None], start: float) -> None:
    """Run some work as plain Python. Then compile its kernels, from a share `start` of them on."""
    _Mode.is_forbidden, _Mode.calls = True, {}
    work()
    calls = list(_Mode.calls)
    for kernel, types in calls[int(start * len(calls)) :]:
        kernel._dispatcher.compile(types)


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
def _watch_compiling() -> None:
    """Announce a real wait, and pause the garbage collector, which would add a third to it."""
    from numba.core import event

    class Watcher(event.Listener):
        is_announced = multiprocessing.parent_process() is not None  # workers keep quiet
        has_prepared = is_announced
        depth, was_collecting, since, seconds = 0, False, 0.0, 0.0

        def on_start(self, started: Any) -> None:
            if not (self.depth or _is_ours(started)):
                return
            if not self.depth:
                self.was_collecting, self.since = gc.isenabled(), time.perf_counter()
                gc.disable()
            if _Mode.is_compiling and not (self.has_prepared or _Mode.has_cache):
                self.has_prepared = True
                for prepare in before_first_compiling[:1]:
                    prepare()
            self.depth += 1
            waited = self.seconds + time.perf_counter() - self.since
            is_long = _Mode.is_compiling and not _Mode.has_cache
            if not self.is_announced and (is_long or waited > _NOTICEABLE_SECONDS):
                self.is_announced = True
                logger.warning(
                    "Compiling the loops for this kind of work, which takes up to half a minute. "
                    "Later runs reuse them."
                )

        def on_end(self, ended: Any) -> None:
            if self.depth == 1:
                self.seconds += time.perf_counter() - self.since
                if self.was_collecting:
                    gc.enable()
            self.depth = max(self.depth - 1, 0)

    event.register("numba:compile", Watcher())


def _is_ours(compilation: Any) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("pgmpy_ctbn.")

"""Use the other cores while a first fit waits for the compiler.

numba compiles on one thread. So further processes each rehearse a tiny fit, to see which kernels
it calls and on what types, and compile the later ones into the cache. The real fit finds them
there. It never waits for these processes, so one that fails costs nothing.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from joblib import cpu_count

from pgmpy_ctbn._compiled import before_first_compiling, note_a_fit

_MOST_HELPERS = 3  # a few long kernels set the pace beyond that


@contextmanager
def compiling_ahead(rehearsal: str) -> Iterator[None]:
    """`rehearsal` is a module that takes its place in the fit's kernels, between 0 and 1."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        count = 0 if getattr(sys, "frozen", False) else min(cpu_count() - 1, _MOST_HELPERS)
        for number in range(1, count + 1):
            with suppress(OSError):
                helpers.append(_start(rehearsal, number / (count + 1)))

    before_first_compiling.append(start)
    try:
        yield
    finally:
        note_a_fit()
        before_first_compiling.remove(start)
        for helper in helpers:
            helper.kill()  # numba writes its cache atomically
            helper.wait()


def _start(rehearsal: str, place: float) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable or "python", "-m", rehearsal, str(place)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=Path(__file__).parents[1],  # so that it imports this very package
        env=os.environ | _cache_setting() | {"OPENBLAS_NUM_THREADS": "1"},
    )


def _cache_setting() -> dict[str, str]:
    folder = os.environ.get("NUMBA_CACHE_DIR")
    return {"NUMBA_CACHE_DIR": os.path.abspath(folder)} if folder else {}

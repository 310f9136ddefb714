"""Spread work on nodes over cores or machines, in batches."""

import os
import pickle
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import Result, on_one_thread

# Whatever the number of workers, so that the cone solver always stacks the same problems.
_FEWEST_PER_BATCH, _MOST_PER_BATCH = 10, 25
_BYTES_PER_BATCH = 1e8  # nodes × the size of the data: some seconds, so that a bar keeps moving
_LARGE_BYTES = 1e5  # anything smaller is quicker to send again than to keep track of
_QUICK_BYTES = 3e6  # on less data, a mere pass for each node is not worth sending

_loading = threading.Lock()  # so that a worker's threads share one copy


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None
    show_progress: bool
    _sent: dict[int, "_Stored"] = field(default_factory=dict)  # by the id of each large object

    def run(
        self,
        title: str,
        work: Callable[..., list[Result]],
        nodes: Sequence[Any],
        *shared: Any,
        is_light: bool = False,
    ) -> list[Result]:
        """`work(batch, *shared)` for batches of `nodes`, joined in order."""
        n_bytes = max(map(sys.getsizeof, shared))
        size = min(max(-(-len(nodes) // 2), _FEWEST_PER_BATCH), _MOST_PER_BATCH)
        size = min(size, max(int(_BYTES_PER_BATCH / n_bytes), 1))
        batches = [list(nodes[start : start + size]) for start in range(0, len(nodes), size)]
        if len(batches) < 2 or (is_light and n_bytes < _QUICK_BYTES):
            answers = (_run(work, batch, shared) for batch in batches)
        else:
            answers = self._in_parallel(work, batches, shared)
        results: list[Result] = []
        with progress_bar(title, len(nodes), "node", self.show_progress) as bar:
            for done in answers:
                results += done
                bar.update(len(done))
        return results

    def _in_parallel(self, work: Any, batches: list[list[Any]], shared: tuple[Any, ...]) -> Any:
        # Memory-mapped arrays are read-only, and numba would compile everything again for them.
        try:
            parallel = Parallel(self.n_jobs, return_as="generator", max_nbytes=None)
        except ValueError:  # some backends, such as multiprocessing, only answer at the end
            parallel = Parallel(self.n_jobs, max_nbytes=None)
        if effective_n_jobs(self.n_jobs) > 1:
            shared = tuple(map(self._sent_once, shared))
        # As one tuple, or joblib would scatter each value to a single Dask worker, to die with it.
        return parallel(delayed(_run)(work, batch, shared) for batch in batches)

    def _sent_once(self, value: Any) -> Any:
        """What stands for a large value in every batch and phase, for as long as it lives."""
        backend = get_active_backend()[0]
        is_local = type(backend).__name__ in ("LokyBackend", "MultiprocessingBackend")
        if sys.getsizeof(value) < _LARGE_BYTES or not (is_local or hasattr(backend, "client")):
            return value
        if id(value) not in self._sent:
            try:
                stored = _to_file(value) if is_local else _to_dask(value, backend.client)
            except OSError:  # the disk is full, so it goes with every batch
                return value
            self._sent[id(value)] = stored
            weakref.finalize(value, self._sent.pop, id(value))
        return self._sent[id(value)]


class _Stored(NamedTuple):
    name: str  # of a file, or of a Dask variable
    is_file: bool


def _to_file(value: Any) -> _Stored:
    handle, path = tempfile.mkstemp(".pickle", "pgmpy-ctbn-")
    weakref.finalize(value, os.remove, path)
    with open(handle, "wb") as file:
        pickle.dump(value, file, protocol=pickle.HIGHEST_PROTOCOL)
    return _Stored(path, is_file=True)


def _to_dask(value: Any, client: Any) -> _Stored:
    """The scheduler holds it, since what is scattered is lost with its worker.

    Each worker keeps a copy for itself, since Dask drops those of an argument between phases.
    """
    from distributed import Variable

    variable = Variable(client=client)
    variable.set(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
    weakref.finalize(value, lambda: client.status == "running" and variable.delete())
    return _Stored(variable.name, is_file=False)


@lru_cache(maxsize=2)  # a task and its plan
def _load(stored: _Stored) -> Any:
    if stored.is_file:
        with open(stored.name, "rb") as file:
            return pickle.load(file)
    from distributed import Variable, get_client

    return pickle.loads(Variable(stored.name, get_client()).get())


def _run(
    work: Callable[..., list[Result]], batch: list[Any], shared: tuple[Any, ...]
) -> list[Result]:
    with _loading:
        values = [_load(value) if isinstance(value, _Stored) else value for value in shared]
    return on_one_thread(work, batch, *values)

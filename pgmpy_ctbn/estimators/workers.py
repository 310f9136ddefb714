"""Spread work on nodes over cores or machines, in batches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from joblib import Parallel, delayed

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import Result, on_one_thread

# Whatever the number of workers, so that the cone solver always stacks the same problems.
_FEWEST_PER_BATCH, _MOST_PER_BATCH = 10, 25


class Workers(NamedTuple):
    n_jobs: int | None
    show_progress: bool

    def run(
        self, title: str, work: Callable[..., list[Result]], nodes: Sequence[Any], *shared: Any
    ) -> list[Result]:
        """`work(batch, *shared)` for batches of `nodes`, joined in order."""
        size = min(max(-(-len(nodes) // 2), _FEWEST_PER_BATCH), _MOST_PER_BATCH)
        batches = [list(nodes[start : start + size]) for start in range(0, len(nodes), size)]
        # Memory-mapped arrays are read-only, and numba would compile everything again for them.
        n_jobs = self.n_jobs if len(batches) > 1 else 1
        try:
            parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
        except ValueError:  # some backends, such as multiprocessing, only answer at the end
            parallel = Parallel(n_jobs, max_nbytes=None)
        results: list[Result] = []
        with progress_bar(title, len(nodes), "node", self.show_progress) as bar:
            for done in parallel(delayed(on_one_thread)(work, batch, *shared) for batch in batches):
                results += done
                bar.update(len(done))
        return results

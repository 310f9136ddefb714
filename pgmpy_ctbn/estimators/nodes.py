"""Fit every node of a task, in batches that joblib can spread over cores or machines."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.dummies import Dummies
from pgmpy_ctbn.estimators.selection.weigher import PlainWeigher
from pgmpy_ctbn.estimators.task import NodeFit, Task, Weigher
from pgmpy_ctbn.solvers.path import Path, follow_paths
from pgmpy_ctbn.solvers.problem import Features, Transition
from pgmpy_ctbn.solvers.registry import SOLVERS

Result = TypeVar("Result")

# Fixed, so that the cone solver stacks the same problems whatever the number of workers.
_NODES_PER_BATCH = 10


class Workers(NamedTuple):
    n_jobs: int | None
    show_progress: bool

    def run(
        self, title: str, work: Callable[..., list[Result]], nodes: Sequence[Any], *shared: Any
    ) -> list[Result]:
        """`work(batch, *shared)` for batches of `nodes`, joined in order."""
        starts = range(0, len(nodes), _NODES_PER_BATCH)
        batches = [list(nodes[start : start + _NODES_PER_BATCH]) for start in starts]
        # Memory-mapped arrays are read-only, and numba would compile everything again for them.
        n_jobs = self.n_jobs if len(batches) > 1 else 1
        parallel = Parallel(n_jobs, return_as="generator", max_nbytes=None)
        results: list[Result] = []
        with progress_bar(title, len(nodes), "node", self.show_progress) as bar:
            for done in parallel(delayed(on_one_thread)(work, own, *shared) for own in batches):
                results += done
                bar.update(len(done))
        return results


def fit_nodes(task: Task, workers: Workers) -> list[NodeFit]:
    return revise(
        task, workers.run("Learning parents", fit_batch, range(len(task.log.space)), task)
    )


def revise(
    task: Task, fits: list[NodeFit], weigher: Callable[[int], Weigher] | None = None
) -> list[NodeFit]:
    def plain(node: int) -> Weigher:
        return PlainWeigher(task.for_node(node).log, node)

    return on_one_thread(task.rule.revise, task, fits, weigher or plain)


def fit_batch(nodes: list[int], task: Task) -> list[NodeFit]:
    tasks, dummies = [task.for_node(node) for node in nodes], Dummies(task.log)
    allowed, required = task.constraints
    features = [Features(dummies, allowed[i], required[i], task.interaction_order) for i in nodes]
    paths = list(map(_paths, tasks, nodes, features))
    every_path = [path for own in paths for path in own]
    follow_paths(every_path, SOLVERS[task.solver], task.rule.is_finished)
    fits = list(map(task.rule.choose, tasks, nodes, features, paths))
    for fit, own in zip(fits, paths):
        fit.troubles.update(*(path.troubles for path in own))
    return fits


def _paths(task: Task, node: int, features: Features) -> list[Path]:
    seen = np.argwhere(task.log.jump_counts(node) > 0).tolist()
    transitions = [Transition(task.log, features, node, *jump) for jump in seen]
    return [Path(transition, task.rule.alphas(transition)) for transition in transitions]


def on_one_thread(work: Callable[..., Result], *arguments: Any) -> Result:
    # The matrices are small, so BLAS threads would only fight with the workers.
    with _thread_pools().limit(limits=1):
        return work(*arguments)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools takes milliseconds

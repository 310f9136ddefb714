"""Fit every node of a task, in batches that joblib can spread over cores or machines."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from pgmpy_ctbn._compiled import expect_steps
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.estimators.selection.weigher import PlainWeigher
from pgmpy_ctbn.estimators.task import NodeFit, Task, Weigher
from pgmpy_ctbn.solvers.path import Path, follow_paths
from pgmpy_ctbn.solvers.problem import Features, Transition, prepare
from pgmpy_ctbn.solvers.registry import SOLVERS

Result = TypeVar("Result")

# Whatever the number of workers, so that the cone solver always stacks the same problems.
_FEWEST_PER_BATCH, _MOST_PER_BATCH = 10, 25
_STEPS_PER_ROW = 25  # and transition, in the inner loops of a fit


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
    tasks, (allowed, required) = [task.for_node(node) for node in nodes], task.constraints
    order, cards = task.interaction_order, task.log.space.cards
    expect_steps(_STEPS_PER_ROW * len(task.log.clock) * (cards @ (cards - 1)))
    features = [Features(task.dummies, allowed[i], required[i], order) for i in nodes]
    transitions = [
        [
            Transition(own.log, its, node, *jump)
            for jump in task.rule.followed(own.log.jump_counts(node))
        ]
        for own, node, its in zip(tasks, nodes, features)
    ]
    prepare(list(chain(*transitions)))
    paths = [[Path(own, task.rule.alphas(own)) for own in group] for group in transitions]
    follow_paths(list(chain(*paths)), SOLVERS[task.solver], task.rule.is_finished)
    fits = list(map(task.rule.choose, tasks, nodes, features, paths))
    for fit, own in zip(fits, paths):
        fit.troubles.update(*(path.troubles for path in own))
    return fits


def on_one_thread(work: Callable[..., Result], *arguments: Any) -> Result:
    # The matrices are small, so BLAS threads would only fight with the workers.
    with _thread_pools().limit(limits=1):
        return work(*arguments)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the pools takes milliseconds

"""Fit the nodes of a task under constant rates: follow l1 paths, and let the rule choose."""

from collections.abc import Callable, Mapping
from itertools import chain

from pgmpy_ctbn._compiled import expect_short_calls
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.estimators.task import NodeFit, Scorer, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.solvers.path import LassoPath, follow_paths
from pgmpy_ctbn.solvers.problem import Features, Transition, prepare
from pgmpy_ctbn.solvers.registry import SOLVERS

_STEPS_PER_ROW = 25  # and transition, in the inner loops of a fit


def fit_nodes(task: Task, workers: Workers) -> list[NodeFit]:
    return revise(
        task, workers.run("Learning parents", fit_batch, range(len(task.log.space)), task)
    )


def revise(
    task: Task, fits: list[NodeFit], scorer: Callable[[int], Scorer] | None = None
) -> list[NodeFit]:
    def plain(node: int) -> Scorer:
        return PlainScorer(task.for_node(node).log, node)

    return on_one_thread(task.rule.revise, task, fits, scorer or plain)


def fit_batch(
    nodes: list[int], task: Task, weighted: Mapping[int, EventLog] | None = None
) -> list[NodeFit]:
    """Some nodes have a log with `weighted` clocks."""
    fits = []
    for node, (of_node, features, paths) in zip(
        nodes, follow_l1_paths(nodes, task, weighted or {})
    ):
        fits.append(task.rule.choose(of_node, node, features, paths))
        fits[-1].troubles.update(*(path.troubles for path in paths))
    return fits


def follow_l1_paths(
    nodes: list[int], task: Task, weighted: Mapping[int, EventLog]
) -> list[tuple[Task, Features, list[LassoPath]]]:
    """The l1 problems of all these nodes go to the solver together."""
    allowed, required = task.constraints
    tasks = [task.on_clocks(weighted[i]) if i in weighted else task.for_node(i) for i in nodes]
    order, cards = task.interaction_order, task.log.space.cards
    expect_short_calls(_STEPS_PER_ROW * len(task.log.clock) * (cards @ (cards - 1)))
    features = [Features(task.dummies, allowed[i], required[i], order) for i in nodes]
    transitions = [
        [
            Transition(node_task.log, node_features, node, *jump)
            for jump in task.rule.followed(node_task.log.jump_counts(node))
        ]
        for node_task, node, node_features in zip(tasks, nodes, features)
    ]
    prepare(list(chain(*transitions)))
    paths = [[LassoPath(jump, task.rule.alphas(jump)) for jump in group] for group in transitions]
    follow_paths(list(chain(*paths)), SOLVERS[task.solver], task.rule.is_finished)
    return list(zip(tasks, features, paths))

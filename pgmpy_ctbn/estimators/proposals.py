"""The lasso's parents of each node, for learners that choose among them in their own way."""

from typing import NamedTuple

from pgmpy_ctbn.estimators.exact.alternation import under_known_terms
from pgmpy_ctbn.estimators.nodes import follow_l1_paths
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import TermKeys
from pgmpy_ctbn.estimators.task import PathRecord, Task, record_path
from pgmpy_ctbn.estimators.workers import Workers


class Proposal(NamedTuple):
    path: list[PathRecord]
    troubles: set[str]

    @property
    def parents(self) -> list[int]:
        conditions = (condition for point in self.path for condition in point.coefficients)
        return sorted({parent for condition in conditions for parent, _ in condition})


def propose_parents(
    known: list[TermKeys], task: Task, plan: Plan, workers: Workers
) -> list[Proposal]:
    """Under each node's `known` terms."""
    return workers.run("Proposing parents", _follow_paths, list(enumerate(known)), task, plan)


def _follow_paths(nodes: list[tuple[int, TermKeys]], task: Task, plan: Plan) -> list[Proposal]:
    weighted, _ = under_known_terms(nodes, task, plan)
    return [
        Proposal(
            [record for path in paths for record in record_path(path, None)],
            set[str]().union(*(path.troubles for path in paths)),
        )
        for *_, paths in follow_l1_paths([node for node, _ in nodes], task, weighted)
    ]

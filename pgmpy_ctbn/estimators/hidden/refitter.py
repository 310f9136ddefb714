"""Try hidden causes quickly: among the parents that were learned without them.

A cause takes edges and terms away, and seldom brings others to light. So only the causes that are
kept get the whole search for parents, terms and courses.
"""

from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

from pgmpy_ctbn.estimators.exact.alternation import Alternation, Draft, node_score, term_keys
from pgmpy_ctbn.estimators.exact.node import AdjustedNode
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import Penalties, TermKeys, weakest_gain
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task

_PENALTY_OF_A_CAUSE = 0.0  # even odds on each transition, as the others have shown the cause


class _Trial(NamedTuple):
    node: int
    keys: TermKeys  # the terms to start with
    parents: Parents  # likewise
    candidates: Parents
    weakest_parent: float  # its gain


class TableRefitter:
    """A `Refitter` for any data."""

    most_sweeps = 2  # a third changes no edge

    def __init__(self, alternation: Alternation) -> None:
        self._alternation, self.workers = alternation, alternation.workers
        self.draft, self._penalties = alternation.draft, dict(alternation.penalties)

    def with_terms(
        self, task: Task, plan: Plan, terms: list[dict[int, TermKeys]], graph: list[Parents]
    ) -> Draft:
        trials, fits = [], list(self.draft.fits)
        nodes = sorted(set().union(*terms))
        for node in nodes:
            keys = term_keys(fits[node])
            for jump, added in chain(*(further.get(node, {}).items() for further in terms)):
                keys[jump] = keys.get(jump, set()) | added
                self._penalties |= dict.fromkeys(added, _PENALTY_OF_A_CAUSE)
            candidates = graph[node].union(fits[node].parents)
            trials.append(_Trial(node, keys, graph[node], candidates, weakest_gain(fits[node])))
        arguments = task, plan, self._penalties, self.draft.subjects_differ
        for node, fit in zip(nodes, self.workers.run("Adjusting", _try_all, trials, *arguments)):
            fits[node] = fit
        scores = [node_score(task, node, fit) for node, fit in enumerate(fits)]
        return Draft(fits, nodes, self.draft.subjects_differ, scores)

    def revised(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]:
        return self._alternation.revised(task, plan, draft)

    def finished(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]:
        return self._alternation.finished(task, plan, draft, self._penalties, rough=draft.nodes)


def _try_all(trials: list[_Trial], *arguments: Any) -> list[NodeFit]:
    return [_try(trial, *arguments) for trial in trials]


def _try(
    trial: _Trial, task: Task, plan: Plan, penalties: Penalties, subjects_differ: bool
) -> NodeFit:
    """Fitted with all candidates, a cause would be left nothing. So they come back one by one."""
    node, prior = trial.node, first_prior(task.constraints.n_free(trial.node))
    adjusted = AdjustedNode(plan, task.log, node, trial.keys, trial.parents, task.max_indegree)
    adjusted.add_terms(penalties, trial.weakest_parent)  # a level changes what drift there is
    given_terms = ParentSearch(task.on_clocks(adjusted.weighted_log()), node, prior, {})
    proposed = given_terms.climb(trial.parents, [Parents([u]) for u in sorted(trial.candidates)])
    adjusted.fit_terms(proposed, proposed)
    search = ParentSearch(task, node, prior, {}, adjusted)
    parents = search.climb(proposed, [])
    shortlist = search.shortlist(parents)
    adjusted.prune(parents, penalties, subjects_differ, is_rough=True)
    return replace(search.fit(parents), shortlist=shortlist)

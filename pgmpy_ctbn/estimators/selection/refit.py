"""The default rule: the lasso proposes parents, and an unpenalised score decides."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.knowledge import read_knowledge
from pgmpy_ctbn.estimators.selection.acyclic import best_dag
from pgmpy_ctbn.estimators.selection.logic import NO_RULE, fit_tree, may_follow_rule
from pgmpy_ctbn.estimators.selection.options import Graph, fit_under_options
from pgmpy_ctbn.estimators.selection.posterior import parent_probabilities
from pgmpy_ctbn.estimators.selection.priors import first_prior, learn_priors
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.estimators.selection.screens import Screens
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Rule, Scorer, Task, record_path
from pgmpy_ctbn.solvers.path import LassoPath
from pgmpy_ctbn.solvers.problem import Features, Transition

# The lasso only proposes, so a coarse and short path is enough.
_ALPHA_RATIO, _MOST_ALPHAS, _MOST_ACTIVE = 0.6, 6, 8
_MOST_PARENTS = 200  # that the prior has penalties for; no search gets that far
_MOST_FOR_RULES = 30  # candidates for a tree, whose table must stay small
_MOST_TO_EXHAUST = 4  # candidates, whose 16 subsets cost no more than a climb
# Past that many transitions each has too few jumps for its l1 path to say much.
_MOST_TRANSITIONS, _FOLLOWED_OF_MANY = 32, 8


class Refit(Rule):
    def followed(self, jump_counts: np.ndarray) -> list[list[int]]:
        """Of very many transitions, the commonest. The search then tries every variable anyway."""
        seen = super().followed(jump_counts)
        if len(seen) <= _MOST_TRANSITIONS:
            return seen
        return sorted(sorted(seen, key=lambda jump: -jump_counts[*jump])[:_FOLLOWED_OF_MANY])

    def alphas(self, transition: Transition) -> np.ndarray:
        """A few λ, down to where pure noise would start to get in."""
        # A dummy's gradient has a standard deviation of at most 1 / (2 √jumps).
        z = math.sqrt(2 * math.log(len(transition.features) + 1))
        noise = z / (2 * math.sqrt(transition.n_jumps)) * transition.alpha_unit
        top = transition.alpha_max
        bottom = min(noise, 0.9 * top)
        if bottom == 0:
            return np.zeros(1)
        n_steps = min(math.ceil(math.log(bottom / top, _ALPHA_RATIO)), _MOST_ALPHAS - 1)
        return np.array([top * (bottom / top) ** (step / n_steps) for step in range(n_steps + 1)])

    def is_finished(self, path: LassoPath) -> bool:
        return len(path.points[-1].coef) >= _MOST_ACTIVE

    def choose(self, task: Task, node: int, features: Features, paths: list[LassoPath]) -> NodeFit:
        scorer = PlainScorer(task.log, node, task.max_indegree)
        search = ParentSearch(task, node, first_prior(task.constraints.n_free(node)), {}, scorer)
        parents, screens = search.climb(search.required, []), None
        if paths and len(features):
            screens = Screens(task.log, features, paths)
            crowd = screens.crowd()
            if crowd and scorer.widen(crowd | search.required):
                parents = search.climb(parents, [Parents([parent]) for parent in sorted(crowd)])
                if crowd.issuperset(search.candidates):
                    screens = None  # nothing is left to screen
                else:
                    parents = _follow_residuals(search, screens, parents)
            else:
                parents = _search(search, screens)
        fit = search.fit(parents)
        fit.path = [record for path in paths for record in record_path(path, None)]
        untried = None if screens is None else _survey(search, screens, parents)
        fit.shortlist = search.shortlist(parents, untried)
        return fit

    def revise(
        self, task: Task, fits: list[NodeFit], scorer: Callable[[int], Scorer]
    ) -> list[NodeFit]:
        """Choose again from each shortlist, under a prior learned from the other nodes."""
        shortlists = [fit.shortlist for fit in fits if fit.shortlist]
        n_free = np.array([task.constraints.n_free(node) for node in range(len(fits))])
        priors = learn_priors(n_free, [shortlist.log_factors for shortlist in shortlists])
        searches, best, probabilities = [], [], np.empty((len(fits),) * 2)
        for node, (fit, (evidence, _, likely)) in enumerate(zip(fits, shortlists)):
            assert likely is not None
            prior = priors[node].extended(min(n_free[node], _MOST_PARENTS) + 1)
            search = ParentSearch(task, node, prior, evidence | likely.evidence, scorer(node))
            searches.append(search)
            best.append(search.reconsider(frozenset(fit.parents)))
            probabilities[node] = parent_probabilities(search, likely)

        def fit_graph(graph: Graph) -> list[NodeFit]:
            return list(map(_revised, fits, searches, graph))

        without_cycles = partial(best_dag, searches, best)
        return fit_under_options(task, best, probabilities, without_cycles, fit_graph)


def free_task(log: EventLog, solver: str = "newton") -> Task:
    """The default selection, without any of the user's options."""
    space = log.space
    return Task(log, read_knowledge(None, space, None), Refit(), solver, 1, len(space))


def _revised(fit: NodeFit, search: ParentSearch, parents: Parents) -> NodeFit:
    if sorted(parents) != fit.parents or not fit.has_rates:
        refitted = search.fit(parents)
        return replace(refitted, path=fit.path, troubles=fit.troubles | refitted.troubles)
    return replace(fit, score_gains=search.gains(parents), shortlist=None)


def _search(search: ParentSearch, screens: Screens) -> Parents:
    """Climb, look for new candidates in the residuals, and repeat while that helps."""
    if np.count_nonzero(search.task.log.jump_counts(search.node)) > _MOST_TRANSITIONS:
        return _search_widely(search, screens)
    parents = search.climb(search.required, screens.from_paths())
    parents = _follow_residuals(search, screens, parents)
    if search.task.constraints.n_free(search.node) <= _MOST_TO_EXHAUST:
        return search.exhaust(parents)
    if parents and search.family(parents) in ("switch", "rule", "wide_table"):
        return _search_rule(search, screens, parents)
    return parents


def _follow_residuals(search: ParentSearch, screens: Screens, parents: Parents) -> Parents:
    while (better := search.climb(parents, screens.from_residuals(parents))) != parents:
        parents = better
    return parents


def _search_widely(search: ParentSearch, screens: Screens) -> Parents:
    """With many states, no transition has the jumps to screen by. So every variable is scored."""
    required = search.required
    singles = [frozenset([parent]) for parent in search.candidates]
    singles.sort(key=lambda single: -round(search.score(required | single), 6))
    parents = search.climb(required, singles[:_MOST_ACTIVE])
    more = [new for new in screens.from_residuals(parents) if len(new) == 1 or len(singles) > 3]
    return search.climb(parents, more)


def _search_rule(search: ParentSearch, screens: Screens, parents: Parents) -> Parents:
    """A parent that a rule seldom needs leaves little in the residuals, so many are tried."""
    log, node = search.task.log, search.node
    cards = log.space.cards
    if search.evidence(parents).rule == NO_RULE or not may_follow_rule(
        tabulate(log, node, sorted(parents))[0], cards[[node, *sorted(parents)]]
    ):
        return parents
    misfits = screens.misfits(parents)
    ranked = np.argsort(-misfits.astype(np.float32), kind="stable")[:_MOST_FOR_RULES]
    candidates = sorted(parents.union(ranked[misfits[ranked] > -np.inf].tolist()))
    tree = fit_tree(tabulate(log, node, candidates)[0], cards[[node, *candidates]])
    grown = search.required.union(candidates[row - 1] for row in tree.variables)
    additions = [frozenset([parent]) for parent in candidates]
    starts = [parents, grown] if len(grown) <= search.task.max_indegree else [parents]
    return max((search.climb(start, additions) for start in starts), key=search.score)


def _survey(search: ParentSearch, screens: Screens, chosen: Parents) -> np.ndarray:
    """Score the sets that could replace the best, and guess what the untried variables add."""
    is_wide = bool(search.scorer.clear_parents())  # the climb has then tried every swap
    for parent in [] if is_wide else sorted(chosen - search.required):
        for other in screens.stand_ins(chosen, parent):
            search.score(chosen - {parent} | {other})
    return search.untried(chosen, screens.misfits(chosen))

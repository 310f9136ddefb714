"""The default rule: the lasso proposes parents, and an unpenalised score decides."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.selection.acyclic import best_dag
from pgmpy_ctbn.estimators.selection.logic import HOPELESS, fit_tree, may_follow_rule
from pgmpy_ctbn.estimators.selection.posterior import parent_probabilities, within_fdr
from pgmpy_ctbn.estimators.selection.priors import first_prior, learn_priors
from pgmpy_ctbn.estimators.selection.screens import Screens
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import (
    NodeFit,
    Parents,
    Rule,
    Task,
    Weigher,
    edge_effects,
    record_path,
)
from pgmpy_ctbn.solvers.path import Path
from pgmpy_ctbn.solvers.problem import Features, Transition

_ALPHA_RATIO = 0.6
_MOST_ALPHAS = 6
_MOST_PRICED = 200  # parents of one node
_MOST_ACTIVE = 8
_MOST_FOR_RULES = 30
_MOST_TO_EXHAUST = 4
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

    def is_finished(self, path: Path) -> bool:
        return len(path.points[-1].coef) >= _MOST_ACTIVE

    def choose(self, task: Task, node: int, features: Features, paths: list[Path]) -> NodeFit:
        search = ParentSearch(task, node, first_prior(task.constraints.n_free(node)), {})
        parents, screens = search.climb(search.required, []), None
        if paths and len(features):
            parents = _search(search, screens := Screens(task.log, features, paths))
        fit = fit_chosen(search, parents)
        fit.path = [record for path in paths for record in record_path(path, None)]
        chosen = frozenset(fit.parents)
        untried = None if screens is None else _survey(search, screens, chosen)
        fit.shortlist = search.shortlist(chosen, untried)
        return fit

    def revise(
        self, task: Task, fits: list[NodeFit], weigher: Callable[[int], Weigher]
    ) -> list[NodeFit]:
        """Choose again from each shortlist, under a prior learned from the other nodes."""
        shortlists = [fit.shortlist for fit in fits if fit.shortlist]
        n_free = np.array([task.constraints.n_free(node) for node in range(len(fits))])
        priors = learn_priors(n_free, [shortlist.log_factors for shortlist in shortlists])
        searches, chosen, probabilities = [], [], np.empty((len(fits),) * 2)
        for node, (fit, (evidence, _, likely)) in enumerate(zip(fits, shortlists)):
            assert likely is not None
            prior = priors[node].extended(min(n_free[node], _MOST_PRICED) + 1)
            searches.append(
                ParentSearch(task, node, prior, evidence | likely.evidence, weigher(node))
            )
            chosen.append(searches[-1].reconsider(frozenset(fit.parents)))
            probabilities[node] = parent_probabilities(searches[-1], likely)
        eligible = probabilities
        if task.acyclic:
            chosen, order = best_dag(searches, chosen)
            eligible = probabilities * (np.argsort(order)[:, None] > np.argsort(order))
        if task.fdr is not None:
            chosen = within_fdr(eligible, task.constraints.required, task.fdr, task.max_indegree)
        return list(map(_revised, fits, searches, chosen, probabilities))


def _revised(
    fit: NodeFit, search: ParentSearch, parents: Parents, probabilities: np.ndarray
) -> NodeFit:
    if sorted(parents) != fit.parents:
        refitted = fit_chosen(search, parents)
        fit = replace(refitted, path=fit.path, troubles=fit.troubles | refitted.troubles)
    gains = search.gains(frozenset(fit.parents))
    return replace(fit, score_gains=gains, probabilities=probabilities, shortlist=None)


def _search(search: ParentSearch, screens: Screens) -> Parents:
    """Climb, look for new candidates in the residuals, and repeat while that helps."""
    if np.count_nonzero(search.task.log.jump_counts(search.node)) > _MOST_TRANSITIONS:
        return _search_widely(search, screens)
    parents = search.climb(search.required, screens.from_paths())
    while (better := search.climb(parents, screens.from_residuals(parents))) != parents:
        parents = better
    if search.task.constraints.n_free(search.node) <= _MOST_TO_EXHAUST:
        return search.exhaust(parents)
    if parents and search.family(parents) in ("switch", "rule", "wide_table"):
        return _search_rule(search, screens, parents)
    return parents


def _search_widely(search: ParentSearch, screens: Screens) -> Parents:
    """With many states, no transition has the jumps to screen by. So every variable is weighed."""
    required = search.required
    singles = [frozenset([own]) for own in search.candidates]
    singles.sort(key=lambda own: -round(search.score(required | own), 6))
    parents = search.climb(required, singles[:_MOST_ACTIVE])
    more = [own for own in screens.from_residuals(parents) if len(own) == 1 or len(singles) > 3]
    return search.climb(parents, more)


def _search_rule(search: ParentSearch, screens: Screens, parents: Parents) -> Parents:
    """A parent that a rule seldom needs leaves little in the residuals, so many are tried."""
    log, node = search.task.log, search.node
    cards = log.space.cards
    if search.evidence(parents).rule == HOPELESS or not may_follow_rule(
        tabulate(log, node, sorted(parents))[0], cards[[node, *sorted(parents)]]
    ):
        return parents
    misfits = screens.misfits(parents)
    ranked = np.argsort(-misfits.astype(np.float32), kind="stable")[:_MOST_FOR_RULES]
    candidates = sorted(parents.union(ranked[misfits[ranked] > -np.inf].tolist()))
    tree = fit_tree(tabulate(log, node, candidates)[0], cards[[node, *candidates]])
    grown = search.required.union(candidates[row - 1] for row in tree.variables)
    additions = [frozenset([own]) for own in candidates]
    starts = [parents, grown] if len(grown) <= search.task.max_indegree else [parents]
    return max((search.climb(own, additions) for own in starts), key=search.score)


def _survey(search: ParentSearch, screens: Screens, chosen: Parents) -> np.ndarray:
    """Weigh the sets that could replace the best, and guess what the untried variables add."""
    for parent in sorted(chosen - search.required):
        for other in screens.stand_ins(chosen, parent):
            search.score(chosen - {parent} | {other})
    return search.untried(chosen, screens.misfits(chosen))


def fit_chosen(search: ParentSearch, parents: Parents) -> NodeFit:
    """Fit the rates, without the parents whose strength does not pass the threshold."""
    while True:
        fit = search.weigher.fit(parents)
        strength = {u: abs(effect.log_ratio) for u, effect in edge_effects(fit).items()}
        weak = {u for u in parents - search.required if strength.get(u, 0) <= search.task.threshold}
        if not weak:
            return replace(fit, score_gains=search.gains(parents))
        parents -= weak

"""Fit parents and terms in turn, for the nodes whose unadjusted fit shows a need for it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.exact.known import known_terms
from pgmpy_ctbn.estimators.exact.node import AdjustedNode
from pgmpy_ctbn.estimators.nodes import fit_batch, revise
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.courses import screen_courses
from pgmpy_ctbn.estimators.screens.residuals import (
    Penalties,
    TermKeys,
    TermScore,
    first_terms,
    learn_penalties,
    learned_penalty,
    screen_node,
    weakest_gain,
)
from pgmpy_ctbn.estimators.selection.posterior import parent_probabilities
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.selection.scorer import PlainScorer
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.selection.wide import MANY_PARENTS
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Scorer, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.subject import SUBJECT
from pgmpy_ctbn.rates.terms.term import FittedTerm
from pgmpy_ctbn.rates.timeline import Jump

_MOST_ROUNDS = 5  # of parents and then terms; this only guards against going in circles
_SHARE_WITH_SUBJECTS = 0.1  # of the nodes: more than chance gives, so subjects do differ
_ANY_COURSE = COURSE, None  # the key of their common penalty
_SAME_WEIGHTS = 0.05  # in a term's log ratios: so small a change would bring the same proposal
_MOST_COURSES = 6  # tried on one node; each multiplies the cells of its fit
_LEAST_PROBABILITY = 0.1  # of a candidate: each one that is kept doubles the cells of the fit
_Z_SCORE_OF_A_PROXY = 2.5  # of an effect that counts as moving its rate; chance gives one in eighty


class FirstFit(NamedTuple):
    """A node's parents under its known terms alone, and what the residuals show."""

    fit: NodeFit
    known: dict[Jump, list[FittedTerm]]
    scores: list[TermScore]


class _Job(NamedTuple):
    node: int
    first: FirstFit
    keys: TermKeys  # the terms to start with
    subjects_differ: bool = False
    parents: list[int] | None = None  # to start with, if not those of the first fit
    proposal: NodeFit | None = None  # if the lasso need not be asked again


class Draft(NamedTuple):
    """Fits before their courses and their revision."""

    fits: list[NodeFit]
    nodes: list[int]  # which were fitted anew
    subjects_differ: bool
    scores: list[float]  # each node's log posterior odds, with its terms integrated out


class Alternation:
    """The adjusted fits of one data set. They can be finished again with further terms."""

    def __init__(self, task: Task, plan: Plan, workers: Workers) -> None:
        self.workers = workers
        known = known_terms(plan, task.log) if isinstance(task.rule, Refit) else None
        self._starts = first_fits(task, plan, workers, known)
        self.penalties = learn_penalties([start.scores for start in self._starts])
        self.draft = self._draft(task, plan)
        self.fits = self.finished(task, plan, self.draft, self.penalties)

    def finished(
        self, task: Task, plan: Plan, draft: Draft, penalties: Penalties, rough: Sequence[int] = ()
    ) -> list[NodeFit]:
        """With courses, which come last as other misfits mimic them. `rough` nodes get a search."""
        fits, courses = list(draft.fits), dict[int, TermKeys]()
        if COURSE in plan.kinds:
            courses, price = self._propose_courses(task, plan, fits)
            proposed = (key for keys in courses.values() for key in chain(*keys.values()))
            of_courses = [_ANY_COURSE, *(key for key in proposed if key[0] == COURSE)]
            penalties = penalties | dict.fromkeys(of_courses, price)
            plan = plan.pricing_courses(price)
        jobs = []
        for node in sorted({*rough, *courses}):
            keys, parents = term_keys(fits[node]), fits[node].parents
            for jump, added in courses.get(node, {}).items():
                keys[jump] = keys.get(jump, set()) | added
            job = _Job(node, self._starts[node], keys, draft.subjects_differ, parents)
            # Among many parents, a few courses bring no further one to light.
            is_settled = len(parents) >= MANY_PARENTS and node not in rough
            jobs.append(job._replace(proposal=fits[node]) if is_settled else job)
        found = self.workers.run("Fitting time courses", _adjust, jobs, task, plan, penalties)
        for job, fit in zip(jobs, found):
            if fit.edge_attributes or job.node in rough:
                fits[job.node] = fit
        return self.revised(task, plan, draft._replace(fits=fits))

    def revised(self, task: Task, plan: Plan, draft: Draft) -> list[NodeFit]:
        def scorer(node: int) -> Scorer:
            if draft.fits[node].adjustments:
                return _LazyAdjustedNode(task, plan, node, draft.fits[node])
            return PlainScorer(task.log, node)

        return revise(task, draft.fits, scorer)

    def _draft(self, task: Task, plan: Plan) -> Draft:
        fits, starts = [start.fit for start in self._starts], self._starts

        def adjust(keys: list[TermKeys], subjects_differ: bool) -> None:
            jobs = [_Job(i, starts[i], x, subjects_differ) for i, x in enumerate(keys) if x]
            found = self.workers.run("Adjusting", _adjust, jobs, task, plan, self.penalties)
            for job, fit in zip(jobs, found):
                fits[job.node] = fit

        adjust([first_terms(start.scores, self.penalties) for start in starts], False)
        n_with_subjects = sum(found.key == SUBJECT for fit in fits for found in fit.adjustments)
        if subjects_differ := n_with_subjects >= max(2, _SHARE_WITH_SUBJECTS * len(fits)):
            adjust([_with_subjects(fit, start.scores) for fit, start in zip(fits, starts)], True)
        scores = [node_score(task, node, fit) for node, fit in enumerate(fits)]
        return Draft(fits, list(range(len(fits))), subjects_differ, scores)

    def _propose_courses(
        self, task: Task, plan: Plan, fits: list[NodeFit]
    ) -> tuple[dict[int, TermKeys], float]:
        """The terms to add to some nodes, and the penalty of a course."""
        title, proposed = "Looking for time courses", defaultdict[int, TermKeys](dict)
        scores = self.workers.run(
            title, screen_courses, [*enumerate(fits)], task, plan, is_light=True
        )
        # Each edge can have one for each state, on each transition: four if all is binary.
        n_tried = 4 * sum(len(fit.parents) for fit in fits)
        penalty = learned_penalty(n_tried, [score.gain for of_node in scores for score in of_node])
        # A course that is fitted first takes up drift, and hides it from the residuals.
        drifts = {found.key for fit in fits for found in fit.adjustments if found.key[0] == "time"}
        for node, of_node in enumerate(scores):
            clear = [score for score in of_node if score.gain > penalty - 1]
            for score in sorted(clear, key=lambda score: -score.gain)[:_MOST_COURSES]:
                proposed[node].setdefault(score.jump, set(drifts)).add(score.key)
        return dict(proposed), penalty


def first_fits(
    task: Task, plan: Plan, workers: Workers, known: list[TermKeys] | None = None
) -> list[FirstFit]:
    """Before their revision. Without `known` terms, they are unadjusted."""
    nodes = [(node, known[node] if known else {}) for node in range(len(task.log.space))]
    return workers.run("Learning parents", fit_first, nodes, task, plan)


def under_known_terms(
    nodes: list[tuple[int, TermKeys]], task: Task, plan: Plan
) -> tuple[dict[int, EventLog], dict[int, dict[Jump, list[FittedTerm]]]]:
    """For each node that has some: the log on their clocks, and the terms, without any parent."""
    weighted, known = {}, defaultdict[int, dict[Jump, list[FittedTerm]]](dict)
    for node, keys in nodes:
        if keys:
            adjusted = AdjustedNode(plan, task.log, node, keys, Parents())
            weighted[node] = adjusted.weighted_log()
            known[node] = {jump: terms for jump, terms in adjusted.fitted_terms().items() if terms}
    return weighted, known


def fit_first(nodes: list[tuple[int, TermKeys]], task: Task, plan: Plan) -> list[FirstFit]:
    weighted, known = under_known_terms(nodes, task, plan)
    numbers = [node for node, _ in nodes]
    return [
        FirstFit(fit, known[node], screen_node(plan, task.log, node, fit, known[node]))
        for node, fit in zip(numbers, fit_batch(numbers, task, weighted))
    ]


def node_score(task: Task, node: int, fit: NodeFit) -> float:
    if not fit.shortlist:  # the paper's rules have none
        return np.nan
    parents, constraints = Parents(fit.parents), task.constraints
    n_free = len(parents - constraints.required_for(node))
    return first_prior(constraints.n_free(node)).score(fit.shortlist.evidence[parents], n_free)


def term_keys(fit: NodeFit) -> TermKeys:
    keys = defaultdict(set)
    for adjustment in fit.adjustments:
        keys[adjustment.source, adjustment.target].add(adjustment.key)
    return dict(keys)


def _with_subjects(fit: NodeFit, scores: list[TermScore]) -> TermKeys:
    """A new start, if a parent moves a rate that lacks the subjects' term: it may be a proxy."""
    keys = term_keys(fit)
    moved = {(e.source, e.target) for e in fit.effects if abs(e.z_score) > _Z_SCORE_OF_A_PROXY}
    possible = {score.jump for score in scores if score.key == SUBJECT}
    lacking = [jump for jump in sorted(moved & possible) if SUBJECT not in keys.get(jump, ())]
    return keys | {jump: {*keys.get(jump, ()), SUBJECT} for jump in lacking} if lacking else {}


def _adjust(jobs: list[_Job], task: Task, plan: Plan, penalties: Penalties) -> list[NodeFit]:
    """Start from the first parents. Those that only stood in for a term lose their effect."""
    plan = plan.pricing_courses(penalties.get(_ANY_COURSE, 0.0))
    nodes = [_first_adjusted(job, task, plan, penalties) for job in jobs]
    if not isinstance(task.rule, Refit):
        return [_alternate_with_lasso(task, *pair, penalties) for pair in zip(nodes, jobs)]
    changed = [
        node
        for node, job in zip(nodes, jobs)
        if not (job.proposal or _has_first_terms(node, job.first))
    ]
    proposals = {job.node: job.proposal or job.first.fit for job in jobs} | _propose(task, changed)
    return [
        _alternate_with_search(task, node, job, proposals[job.node], penalties)
        for node, job in zip(nodes, jobs)
    ]


def _first_adjusted(job: _Job, task: Task, plan: Plan, penalties: Penalties) -> AdjustedNode:
    parents = Parents(job.first.fit.parents if job.parents is None else job.parents)
    timed = (name[0] for keys in job.keys.values() for kind, name in keys if kind == COURSE)
    adjusted = AdjustedNode(
        plan, task.log, job.node, job.keys, parents.union(timed), task.max_indegree
    )
    adjusted.add_terms(penalties, weakest_gain(job.first.fit))
    return adjusted


def _has_first_terms(adjusted: AdjustedNode, first: FirstFit) -> bool:
    # Many parents leave the known terms little to change, and are dear to propose again.
    slack = np.inf if len(first.fit.parents) >= 2 * MANY_PARENTS else _SAME_WEIGHTS
    return _are_alike(first.known, adjusted.fitted_terms(), slack)


def _propose(task: Task, nodes: list[AdjustedNode]) -> dict[int, NodeFit]:
    """The rule's own fits, with the terms held fixed."""
    weighted = {adjusted.node: adjusted.weighted_log() for adjusted in nodes}
    return dict(zip(weighted, fit_batch(list(weighted), task, weighted)))


def _alternate_with_search(
    task: Task, adjusted: AdjustedNode, job: _Job, proposal: NodeFit, penalties: Penalties
) -> NodeFit:
    """Fixed terms favour the parents that they were fitted with, so each set is scored afresh."""
    node, (first, known, _) = job.node, job.first
    assert first.shortlist
    prior, parents = first_prior(task.constraints.n_free(node)), Parents(proposal.parents)
    candidates, untried = _candidates(task, node, proposal)
    candidates |= adjusted.course_parents
    untried[list(candidates)] = -np.inf
    for _ in range(_MOST_ROUNDS):
        adjusted.fit_terms(candidates, parents)
        search = ParentSearch(task, node, prior, {}, adjusted)
        parents = search.climb(parents, [Parents([parent]) for parent in sorted(candidates)])
        shortlist = search.shortlist(parents, untried)
        if not adjusted.prune(parents, penalties, job.subjects_differ):
            break
        if not adjusted.transitions:
            return fit_batch([node], task)[0] if known else first
    terms = [term for transition in adjusted.transitions.values() for term in transition.terms]
    if not known:
        plain = ParentSearch(task, node, prior, first.shortlist.evidence)
        net_score = search.score(parents) - sum(penalties[p.key] for p in terms if p.kind != COURSE)
        if plain.score(Parents(first.parents)) > net_score:
            return first
    fit = search.fit(parents)
    troubles = fit.troubles | proposal.troubles
    return replace(fit, path=proposal.path, shortlist=shortlist, troubles=troubles)


def _are_alike(
    before: dict[Jump, list[FittedTerm]], now: dict[Jump, list[FittedTerm]], slack: float
) -> bool:
    old, new = (
        {(jump, x.term.key): x.ratios for jump in terms for x in terms[jump]}
        for terms in (before, now)
    )
    if old.keys() != new.keys() or any(len(old[key]) != len(new[key]) for key in old):
        return False
    return bool(old) and all(np.log(old[key] / new[key]).std() < slack for key in old)


def _candidates(task: Task, node: int, proposal: NodeFit) -> tuple[Parents, np.ndarray]:
    """The parents that are worth scoring afresh, and roughly what each other variable adds."""
    assert proposal.shortlist and proposal.shortlist.likely
    best_by_size, _, likely = proposal.shortlist
    assert likely
    parents, prior = Parents(proposal.parents), first_prior(task.constraints.n_free(node))
    probabilities = parent_probabilities(ParentSearch(task, node, prior, likely.evidence), likely)
    probable = np.flatnonzero(probabilities > _LEAST_PROBABILITY).tolist()
    runners_up = (rival for rival in best_by_size if len(rival) <= len(parents) + 1)
    candidates, untried = parents.union(probable, *runners_up), likely.untried.copy()
    without = best_by_size[parents].average(prior.weights)
    for larger, evidence in likely.evidence.items():
        if larger > parents and len(added := larger - parents) == 1:
            untried[min(added)] = evidence.average(prior.weights) - without
    return candidates, untried


def _alternate_with_lasso(
    task: Task, adjusted: AdjustedNode, job: _Job, penalties: Penalties
) -> NodeFit:
    """For `alpha` and "bic-gic": refit each given the other, until the parents repeat."""
    tried, parents = set[Parents](), Parents(job.first.fit.parents)
    while parents not in tried and len(tried) < _MOST_ROUNDS:
        tried.add(parents)
        adjusted.prune(parents, penalties, job.subjects_differ)
        if not adjusted.transitions:
            return job.first.fit
        adjusted.fit_terms(parents, parents)
        fit = _propose(task, [adjusted])[job.node]
        parents = Parents(fit.parents)
    adjusted.fit_terms(parents, parents)
    return adjusted.finish(fit)


class _LazyAdjustedNode:
    """A `Scorer` for the revision, which seldom needs a set that was not scored before."""

    def __init__(self, task: Task, plan: Plan, node: int, fit: NodeFit) -> None:
        self._arguments, self._fit = (plan, task.log, node), fit
        self._max_indegree = task.max_indegree

    @cached_property
    def _adjusted(self) -> AdjustedNode:
        parents = Parents(self._fit.parents)
        adjusted = AdjustedNode(*self._arguments, term_keys(self._fit), parents, self._max_indegree)
        assert self._fit.shortlist
        adjusted.fit_terms(parents.union(*self._fit.shortlist.evidence), parents)
        return adjusted

    def prepare(self, candidates: Parents) -> None:
        self._adjusted.prepare(candidates)

    def clear_parents(self) -> Parents:
        return Parents()

    def evidence(self, parents: Parents) -> Evidence:
        return self._adjusted.evidence(parents)

    def fit(self, parents: Parents) -> NodeFit:
        """The terms keep the gains for which they were chosen."""
        fit = self._adjusted.fit(parents)
        gains = {(a.source, a.target, a.key): a.gain for a in self._fit.adjustments}
        kept = (a._replace(gain=gains[a.source, a.target, a.key]) for a in fit.adjustments)
        return replace(fit, adjustments=tuple(kept))

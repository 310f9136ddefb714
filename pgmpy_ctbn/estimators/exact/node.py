"""A node whose transitions carry terms, as a `Scorer` for the search of its parents."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog, clock_of
from pgmpy_ctbn.data.tables import Table, group_columns, marginalize, tabulate
from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.exact.design import MOST_INTERACTIONS, Design
from pgmpy_ctbn.estimators.exact.rates import adjusted_rate, time_courses
from pgmpy_ctbn.estimators.exact.transition import AdjustedTransition
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import Penalties, TermKeys, clearest, look_for
from pgmpy_ctbn.estimators.selection.families import evidence_of
from pgmpy_ctbn.estimators.selection.rates import fit_rates, table_prior
from pgmpy_ctbn.estimators.selection.wide import MANY_PARENTS, WideFit
from pgmpy_ctbn.estimators.task import NodeFit, Parents, fitted_rates
from pgmpy_ctbn.rates.terms.course import COURSE, Course, in_a_word, with_courses
from pgmpy_ctbn.rates.terms.subject import SUBJECT, mundlak_prior
from pgmpy_ctbn.rates.terms.term import FittedTerm
from pgmpy_ctbn.rates.terms.tracked import HIDDEN
from pgmpy_ctbn.rates.timeline import Jump, Spells, spells_by_transition


class AdjustedNode:
    """The terms are fitted together with some candidates, and any subset of these can be scored."""

    _suits_wide: bool | None  # once that is known for the present fit
    _wide_fits: dict[Any, tuple[WideFit, float]]

    def __init__(
        self,
        plan: Plan,
        log: EventLog,
        node: int,
        keys: TermKeys,
        parents: Parents,
        max_indegree: int = 0,
    ) -> None:
        """Without room for many parents, all scores are exact."""
        self._max_indegree = max_indegree
        timeline = with_courses(plan.timeline, log, set().union(*keys.values()))
        self._plan, self._log, self.node = replace(plan, timeline=timeline), log, node
        self._first_parents = parents
        self._tabulate(parents)
        self._possible = {jump: plan.terms(self._spells[jump]) for jump in keys}
        self.transitions = {
            jump: AdjustedTransition(jump, [term for term in terms if term.key in keys[jump]])
            for jump, terms in self._possible.items()
        }
        for jump, transition in self.transitions.items():
            transition.arrange(self._spells[jump])
        self._fit(parents, within_subjects=False)

    @property
    def keys(self) -> TermKeys:
        return {jump: {term.key for term in t.terms} for jump, t in self.transitions.items()}

    @property
    def course_parents(self) -> Parents:
        return Parents(course.parent for t in self.transitions.values() for course in t.courses)

    def fit_terms(self, candidates: Parents, likely: Parents, within_subjects: bool = True) -> None:
        """Together with `candidates`, of which the `likely` ones may interact."""
        within_subjects &= any(SUBJECT in keys for keys in self.keys.values())
        if not candidates.issubset(self._candidates):
            self._tabulate(candidates)
            for jump, transition in self.transitions.items():
                transition.arrange(self._spells[jump])
        elif len(candidates) < len(self._candidates):
            self._narrow(candidates)
        elif (likely, within_subjects) == (self._likely, self._within_subjects):
            return
        self._fit(likely, within_subjects)

    def add_terms(self, penalties: Penalties, weakest_parent: float) -> None:
        """Turn on what the residuals still show, one by one: a misfit can mimic or hide others."""
        for jump, transition in self.transitions.items():
            spells = self._spells[jump]
            possible = [term for term in self._possible[jump] if term.kind not in (COURSE, HIDDEN)]
            while unused := [term for term in possible if term not in transition.terms]:
                parents = transition.regression.parents
                rates = np.exp(parents.prior.basis @ parents.coef)[spells.cells]
                weights = transition.weighted_lengths(spells) / spells.lengths
                scores = [look_for(p, jump, spells, rates, weights, weakest_parent) for p in unused]
                if (best := clearest(scores, penalties)) is None:
                    break
                transition.add(unused[scores.index(best)])
                transition.arrange(spells)
                transition.fit(self._design, None)

    def prune(
        self,
        parents: Parents,
        penalties: Penalties,
        subjects_differ: bool = False,
        is_rough: bool = False,
    ) -> bool:
        """Turn off the terms that gain less than their penalty. Return whether there were any.

        A child's time in each state gives the node's chance jumps away. So Mundlak's regressors
        count towards the subjects' term only once other nodes have shown that subjects differ.
        """
        is_changed = self._keep_courses_of(parents)
        self.fit_terms(parents, parents, within_subjects=subjects_differ)
        for jump, transition in list(self.transitions.items()):
            # A rough gain is too high, if anything. So most terms go without a refit for each.
            is_changed |= transition.prune(penalties, is_rough=True)
            if not is_rough:
                is_changed |= transition.prune(penalties, is_rough=False)
            if not transition.terms:
                del self.transitions[jump]
        return is_changed

    def fitted_terms(self) -> dict[Jump, list[FittedTerm]]:
        return {jump: transition.fitted_terms() for jump, transition in self.transitions.items()}

    def weighted_log(self) -> EventLog:
        """The log on clocks that run as fast as the terms say."""
        durations = np.diff(self._log.clock)
        weighted = np.tile(durations, (self._cards[0], 1))
        for jump, spells in self._find_spells(every_row=True).items():
            if jump in self.transitions:
                lengths = self.transitions[jump].weighted_lengths(spells)
                weighted[jump[1], spells.rows] = lengths * (spells.lengths.sum() / lengths.sum())
        clocks = np.array([clock_of(towards, durations > 0) for towards in weighted])
        return replace(self._log, weighted_clocks=clocks)

    def prepare(self, candidates: Parents) -> None:
        if not candidates.issubset(self._candidates):
            self.fit_terms(candidates.union(self._candidates), self._likely)

    def clear_parents(self) -> Parents:
        return (
            self._wide_fit(self.course_parents, self.course_parents)[0].clear
            if self._is_wide()
            else Parents()
        )

    def evidence(self, parents: Parents) -> Evidence:
        """A parent with a course may have no lasting effect, and then need not pay for one."""
        self.prepare(parents)
        lasting, best = parents, self._evidence(parents, parents)
        for parent in sorted(parents & self.course_parents):
            if max(other := self._evidence(lasting - {parent}, parents)) > max(best):
                lasting, best = lasting - {parent}, other
        return best

    def fit(self, parents: Parents) -> NodeFit:
        """A parent with a course gets its mean ratio, which suits a model with constant rates."""
        self._keep_courses_of(parents)
        self.fit_terms(parents, parents)
        table, cards, _ = self._weighted_table(parents)
        curves, means = {}, defaultdict[Jump, dict[Course, float]](dict)
        for (source, target), transition in self.transitions.items():
            for course in transition.courses:
                row, state = 1 + self._candidates.index(course.parent), course.name[1]
                logs, mean = transition.centred(course, self._table.states[row] == state)
                cells = (table.states[0] == source) & (table.states[row] == state)
                table.exposure[cells, target] /= mean
                curves[source, target, course.parent, state] = logs
                means[source, target][course] = mean
        fit = self.finish(fit_rates(table, cards, sorted(parents)), means)
        for key, logs in curves.items():
            *_, parent, state = key
            mean = sum(
                each.log_ratio for each in fit.effects if each.key == key and not each.context
            )
            shape = {"course": in_a_word(logs + mean if state else logs - logs[-1])}
            fit.edge_attributes = {parent: shape, **(fit.edge_attributes or {})}
        return fit

    def finish(
        self, fit: NodeFit, course_means: dict[Jump, dict[Course, float]] | None = None
    ) -> NodeFit:
        """Complete a fit on weighted exposure, whose parents must be the present candidates.

        Its baselines are shifted to expect the data's jumps, and its errors allow for the terms.
        """
        table, shifts = self._table, np.zeros(fit.intercept.shape)
        constant = fitted_rates(fit, table, self._cards)
        contrasts = self._design.contrasts()
        inflation, adjustments, rates = dict[tuple[int, ...], float](), [], []
        for jump, transition in self.transitions.items():
            cells = table.states[0] == jump[0], jump[1]
            shifts[jump] = np.log(
                table.jump_counts[cells].sum() / (constant[cells] @ table.exposure[cells])
            )
            if contrasts:
                unknown, known = transition.regression.covariances(np.array([*contrasts.values()]))
                for (parent, state), ratio in zip(contrasts, unknown.diagonal() / known.diagonal()):
                    # A course's mean ratio is as sure as its counts, even if the long run is not.
                    if parent not in self.course_parents:
                        inflation[*jump, parent, state] = ratio
            adjustments += transition.adjustments()
            shifted = constant[:, jump[1]] * np.exp(shifts[jump])
            means = (course_means or {}).get(jump, {})
            rates.append(adjusted_rate(self.node, transition, self._design, shifted, means))
            if not transition.regression.converged:
                fit.troubles.add("the adjustment did not converge")
        effects = [e._replace(error=e.error * inflation.get(e.key, 1) ** 0.5) for e in fit.effects]
        return replace(
            fit,
            intercept=fit.intercept + shifts,
            table=None if fit.table is None else fit.table * np.exp(shifts),
            effects=effects,
            adjustments=tuple(adjustments),
            rates=tuple(rates),
            courses=tuple(
                x for rate in rates for x in time_courses(rate, effects, self._log.space.cards)
            ),
        )

    def _evidence(self, lasting: Parents, timed: Parents) -> Evidence:
        if lasting and self._is_wide():
            wide, of_terms = self._wide_fit(
                lasting & self.course_parents, timed & self.course_parents
            )
            of_parents = wide.evidence(lasting)
        else:
            table, cards, of_terms = self._weighted_table(lasting, timed)
            of_parents = evidence_of(table, cards)
        courses = (course for t in self.transitions.values() for course in t.courses)
        of_terms -= self._plan.course_penalty * sum(course.parent in timed for course in courses)
        return Evidence(*(of_family + of_terms for of_family in of_parents))

    def _is_wide(self) -> bool:
        if self._suits_wide is None:
            self._suits_wide = self._max_indegree >= MANY_PARENTS and WideFit.may_suit(
                self._table, self._cards
            )
            if self._suits_wide:
                wide = self._wide_fit(self.course_parents, self.course_parents)[0]
                table, cards, _ = self._weighted_table(Parents(self._candidates))
                self._suits_wide = wide.suits(table, cards, self._max_indegree)
        return self._suits_wide

    def _wide_fit(self, lasting: Parents, timed: Parents) -> tuple[WideFit, float]:
        """With the terms' evidence. Of the parents with courses, these are `lasting` or `timed`."""
        key = lasting, timed, tuple(len(t.terms) for t in self.transitions.values())
        if key not in self._wide_fits:
            kept = Parents(self._candidates) - self.course_parents | lasting
            table, cards, of_terms = self._weighted_table(kept, timed)
            contrasts = np.array([x for (u, _), x in self._design.contrasts().items() if u in kept])

            def added(jump: Jump) -> np.ndarray | float:
                if jump not in self.transitions:
                    return 0.0
                return np.asarray(
                    np.subtract(*self.transitions[jump].regression.covariances(contrasts))
                )

            self._wide_fits[key] = WideFit(table, cards, sorted(kept), added), of_terms
        return self._wide_fits[key]

    def _keep_courses_of(self, parents: Parents) -> bool:
        """Return whether there were others."""
        others = self.course_parents - parents
        for transition in self.transitions.values():
            for course in transition.courses:
                if course.parent in others:
                    transition.drop(course)
        return bool(others)

    def _tabulate(self, candidates: Parents) -> None:
        self._candidates = sorted(candidates)
        self._cards = self._log.space.cards[[self.node, *self._candidates]]
        self._table, self._pieces = tabulate(self._log, self.node, self._candidates)
        self._spells = self._find_spells(every_row=False)

    def _find_spells(self, every_row: bool) -> dict[Jump, Spells]:
        timeline, tabulated = self._plan.timeline, (self._table, self._pieces)
        return dict(spells_by_transition(timeline, self._log, self.node, tabulated, every_row))

    def _narrow(self, candidates: Parents) -> None:
        """Go over to a margin of the table, which spares cutting the spells again."""
        rows, states = self._rows(candidates), self._table.states
        margin_cells = group_columns(states, self._cards, rows, states.shape[1])[0]
        self._table = marginalize(self._table, self._cards, rows)
        self._pieces = self._pieces._replace(cells=margin_cells[self._pieces.cells])
        self._candidates, self._cards = sorted(candidates), self._cards[rows]
        self._spells = {}
        for transition in self.transitions.values():
            transition.regroup(margin_cells)

    def _fit(self, likely: Parents, within_subjects: bool) -> None:
        """With main effects, and then with the interactions of `likely` if the data shows them."""
        self._suits_wide, self._wide_fits = None, {}
        self._likely, self._within_subjects, mundlak = likely, within_subjects, None
        if within_subjects:
            suspects = self._first_parents.union(self._candidates)
            mundlak = mundlak_prior(self._plan.timeline, self._log, sorted(suspects))
        states, cards = dict(zip(self._candidates, self._table.states[1:])), self._log.space.cards
        for interacting in (Parents(), likely):
            self._design = Design.of(states, cards, len(self._table.exposure), interacting)
            for transition in self.transitions.values():
                transition.fit(self._design, mundlak)
            if interacting or not self._interact(likely):
                return

    def _interact(self, parents: Parents) -> bool:
        n_configurations = self._log.space.cards[[*parents]].prod(dtype=float)
        if len(parents) < 2 or n_configurations > MOST_INTERACTIONS:
            return False
        return table_prior(*self._weighted_table(parents)[:2]) is not None

    def _rows(self, parents: Parents) -> np.ndarray:
        return np.array([0, *(1 + self._candidates.index(parent) for parent in sorted(parents))])

    def _weighted_table(
        self, parents: Parents, timed: Parents = frozenset()
    ) -> tuple[Table, np.ndarray, float]:
        """The table on some candidates, their numbers of states, and the terms' evidence.

        The courses of these candidates are on, and those of the `timed` ones.
        """
        dropped = self._design.beyond(parents)
        exposure, total = self._table.exposure.copy(), 0.0
        for (source, target), transition in self.transitions.items():
            weighted, gain = transition.without(dropped, parents | timed)
            at_risk = self._table.states[0] == source
            scale = exposure[at_risk, target].sum() / weighted.sum()
            exposure[at_risk, target] = weighted[at_risk] * scale
            total += gain
        rows, table = self._rows(parents), self._table._replace(exposure=exposure)
        return marginalize(table, self._cards, rows), self._cards[rows], total

"""Each transition's `ProductRate`, which is read off the fit that chose its parents and terms.

The parents' ratios are the model's own. So curves over the parents hold only their uncertainty, and
the shifts that set the terms' curves on the model's rates.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.estimators.exact.design import MOST_INTERACTIONS, Design
from pgmpy_ctbn.estimators.exact.transition import AdjustedTransition
from pgmpy_ctbn.estimators.task import Effect, NodeFit, Parents
from pgmpy_ctbn.factors.base import rates_from, terms_of
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.rates.hidden.loading import loading_map
from pgmpy_ctbn.rates.levels import fit_levels
from pgmpy_ctbn.rates.product import Family, ProductRate
from pgmpy_ctbn.rates.rate import TimeCourse
from pgmpy_ctbn.rates.terms.course import Course
from pgmpy_ctbn.rates.terms.subject import SUBJECT
from pgmpy_ctbn.rates.terms.term import Curve, Term
from pgmpy_ctbn.rates.terms.tracked import HIDDEN, VISITS
from pgmpy_ctbn.rates.timeline import Timeline


def adjusted_rate(
    node: int,
    transition: AdjustedTransition,
    design: Design,
    constant_rates: np.ndarray,
    course_means: dict[Course, float],
) -> ProductRate:
    """`constant_rates` are the model's in each configuration, which have the courses' means."""
    spread, curves = transition.curves()
    shifts, cells = np.zeros(len(design.names)), transition.cells
    for course, mean in course_means.items():
        shifts[design.names.index((Parents([course.parent]), course.name[1]))] -= np.log(mean)
    expected = (constant_rates * np.exp(design.prior.basis @ shifts))[cells.configurations]
    expected, by_term, subjects = expected * cells.exposure, dict[Term, Curve](), None
    for term, levels in zip(transition.terms, cells.levels):
        if term.key == SUBJECT:
            subjects = levels
        elif (
            term.kind == VISITS
        ):  # a habit of the records is not forecast, and counts with its mean
            jumps = np.bincount(levels, cells.counts, term.n_levels)
            spread[0] += jumps @ curves[term].spread / jumps.sum()
        else:
            expected *= np.exp(curves[term].values)[levels]
            by_term.update([term.for_forecasts(curves[term])])
    shifts[0], shape = np.log(cells.counts.sum() / expected.sum()), np.inf
    if subjects is not None:
        shifts[0], shape = fit_levels(
            np.bincount(subjects, cells.counts), np.bincount(subjects, expected)
        )
    source, target = transition.jump
    return ProductRate(
        node=node,
        source=source,
        target=target,
        by_term=by_term,
        subject_shape=shape,
        by_parents=_by_parents(design, Curve(shifts, spread)),
    )


def constant_rates(
    process: Process, log: EventLog, node: int, jumps: Iterable[list[int]], information: float
) -> Iterator[ProductRate]:
    """For transitions without terms. `information` is the log's worth, if it is an expected one."""
    cim, parents = process.cims[node], process.parents[node]
    table = tabulate(log, node, parents)[0]
    interacts = any(len(found.parents) > 1 for found in terms_of(cim))
    interacts &= log.space.cards[parents].prod(dtype=float) <= MOST_INTERACTIONS
    states = dict(zip(parents, table.states[1:]))
    interacting = Parents(parents if interacts else ())
    design = Design.of(states, log.space.cards, len(table.exposure), interacting)
    basis, variances, _ = design.prior
    expected = rates_from(cim, table.states) * table.exposure * information
    for source, target in jumps:
        weights = expected[:, target] * (table.states[0] == source)
        covariance = np.linalg.inv(basis.T * weights @ basis + np.diag(1 / variances))
        by_parents = _by_parents(
            design, Curve(np.zeros(len(variances)), np.linalg.cholesky(covariance))
        )
        yield ProductRate(
            node=node, source=source, target=target, by_term={}, by_parents=by_parents
        )


def with_hidden_states(fit: NodeFit, causes: dict[str, HiddenCause], timeline: Timeline) -> NodeFit:
    """Its rates get a curve over each cause's states, in place of that over its estimate."""
    jumps = {(a.source, a.target, a.key): a.levels["jumps"] for a in fit.adjustments}
    rates = []
    for rate in fit.rates:
        by_term, by_cause = dict(rate.by_term), []
        for term in (term for term in rate.by_term if term.kind == HIDDEN):
            (values, spread), cause = by_term.pop(term), causes[term.name]
            track, weights = timeline.tracks[term.key], jumps[rate.source, rate.target, term.key]
            derivative, fitted = loading_map(cause, track, values, weights)
            line = np.column_stack([np.ones(len(cause.values)), cause.values])
            curve = Curve(line @ fitted, line @ derivative @ spread)
            by_cause.append((list(causes).index(term.name), curve))
        assert isinstance(rate, ProductRate)
        rates.append(replace(rate, by_term=by_term, by_cause=tuple(by_cause)))
    return replace(fit, rates=tuple(rates))


def time_courses(
    rate: ProductRate, effects: list[Effect], cards: np.ndarray
) -> Iterator[TimeCourse]:
    """Against the parent's first state in the long run, so with the parent's plain effect."""
    for term, (values, spread) in rate.by_term.items():
        if not isinstance(term, Course):
            continue
        parent, state = term.name
        key = rate.source, rate.target, parent, state
        values = values + sum(
            each.log_ratio for each in effects if each.key == key and not each.context
        )
        for family, change in rate.by_parents.items():
            if parent in family:
                states = np.indices(cards[[*family]].tolist())[family.index(parent)].ravel()
                contrast = (1.0 * (states == state) - (states == 0)) / (states == 0).sum()
                values = values + contrast @ change.values
                spread = spread + contrast @ change.spread
        edges = np.append(term.bands.edges[:-1], np.inf)
        yield TimeCourse(*key, is_near=False, edges=edges, curve=Curve(values, spread))


def _by_parents(design: Design, whole: Curve) -> dict[Family, Curve]:
    """The design's columns are the configurations of no parent, of each, and perhaps of all."""
    groups = groupby(range(len(design.names)), lambda column: design.names[column][0])
    columns = {tuple(sorted(parents)): list(group) for parents, group in groups}
    spread = whole.spread.copy()
    # The data fixes only their sums. Against each first state, no two large spreads have to cancel.
    for rows in (rows for family, rows in columns.items() if family):
        spread[0] += spread[rows[0]]
        spread[rows] -= spread[rows[0]]
    return {family: Curve(whole.values[rows], spread[rows]) for family, rows in columns.items()}

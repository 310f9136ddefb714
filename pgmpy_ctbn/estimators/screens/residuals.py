"""Score tests on each transition's residuals, for the terms that it may need."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.prescreen import (
    N_SHAPES,
    SCALES,
    Clocks,
    Prescreen,
    prescreen,
)
from pgmpy_ctbn.estimators.task import NodeFit, fitted_rates
from pgmpy_ctbn.rates.cells import weighted_lengths
from pgmpy_ctbn.rates.kinds import ALWAYS_ON, external_kinds
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.terms.drift import SINCE_ENTRY, TIME_AXIS
from pgmpy_ctbn.rates.terms.stay import STAY
from pgmpy_ctbn.rates.terms.subject import SUBJECT, can_differ
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS, FittedTerm, Term, TermKey
from pgmpy_ctbn.rates.timeline import Jump, Spells, spells_by_transition

TermKeys = dict[Jump, set[TermKey]]  # the terms that are on
Penalties = dict[TermKey, float]  # the log odds against a term on one transition

LEAST_TERM_PENALTY = 3.0  # odds of 20 to 1, however many other transitions need the term
_SUSPECT_GAIN = 2.5  # in the prescreen: a little below the least that a term must gain
_GAMMA_SHAPES = np.array([1.0, 5.0, 25.0, 125.0])[:, None]  # subjects that differ by 100% to 9%


class TermScore(NamedTuple):
    """Rough log Bayes factors for one term on one transition."""

    jump: Jump
    key: TermKey
    gain: float  # given the parents
    rival_gain: float  # in place of the weakest parent, which may only stand in for it


def screen_node(
    plan: Plan, log: EventLog, node: int, fit: NodeFit, known: dict[Jump, list[FittedTerm]]
) -> list[TermScore]:
    """`known` has the terms on whose exposure the node was fitted. They count as clear."""
    table, pieces = tabulated = tabulate(log, node, fit.parents)
    rates = fitted_rates(fit, table, log.space.cards[[node, *fit.parents]])
    scores, suspects, weakest = list[TermScore](), set[Jump](), weakest_gain(fit)
    counts = log.jump_counts(node)
    # The prescreen knows no covariates, tracks, cycles or further kinds of term.
    screens_all = bool(known or plan.timeline.covariates or plan.timeline.tracks)
    screens_all |= bool(plan.periods) and "cycle" in plan.kinds
    screens_all |= any(kind in plan.kinds for kind in set(external_kinds()) - {"time", "cycle"})
    for source, target in [] if screens_all else np.argwhere(counts >= FEWEST_JUMPS).tolist():
        at_risk = table.states[0] == source
        mean_stay = table.exposure[at_risk, 0].sum() / counts[source].sum()
        cell_rates = np.where(at_risk, rates[:, target], -1.0)
        seen = prescreen(
            plan.derived(Clocks.of, log), log, node, pieces, cell_rates, target, mean_stay
        )
        rough = list(_rough_scores(plan, (source, target), seen, weakest))
        if any(max(score.gain, score.rival_gain) > _SUSPECT_GAIN for score in rough):
            suspects.add((source, target))
        else:
            scores += rough
    if not (suspects or screens_all):
        return scores
    for jump, spells in spells_by_transition(plan.timeline, log, node, tabulated):
        if jump in suspects or screens_all:
            fitted, terms = rates[spells.cells, jump[1]], known.get(jump, [])
            weights = weighted_lengths(spells, terms) / spells.lengths if terms else 1.0
            keys = [found.term.key for found in terms]
            scores += [TermScore(jump, key, np.inf, np.inf) for key in keys]
            others = (term for term in plan.terms(spells) if term.key not in keys)
            scores += [look_for(term, jump, spells, fitted, weights, weakest) for term in others]
    return scores


def look_for(
    term: Term,
    jump: Jump,
    spells: Spells,
    rates: np.ndarray,
    weights: np.ndarray | float,
    weakest_parent: float,
) -> TermScore:
    """`rates` are the parents' in each spell, and `weights` those of the terms that are on."""
    if term.kind in ALWAYS_ON:
        return TermScore(jump, term.key, np.inf, np.inf)
    # Without its parents, a node's stays never look exponential.
    may_be_rival = weakest_parent < np.inf and term.key != STAY
    with_and_without = np.empty((1 + may_be_rival, len(rates)))
    with_and_without[:] = weights
    with_and_without[0] *= rates
    totals = term.totals(spells, with_and_without)
    gains = _gamma_gains(*totals) if term.key == SUBJECT else normal_gains(*totals, term.prior)
    return TermScore(jump, term.key, float(gains[0]), float(gains[-1]) - weakest_parent)


def weakest_gain(fit: NodeFit) -> float:
    return max(min(fit.score_gains.values(), default=np.inf), 0)


def clearest(scores: list[TermScore], penalties: Penalties) -> TermScore | None:
    """Of the scores that pass their penalty, the one with the most evidence given the parents."""
    passing = [
        score for score in scores if max(score.gain, score.rival_gain) > penalties[score.key]
    ]
    return max(passing, key=lambda score: score.gain - penalties[score.key], default=None)


def first_terms(scores: list[TermScore], penalties: Penalties) -> TermKeys:
    """What each transition starts with: its known terms, and its clearest other term."""
    optional, keys = defaultdict(list), defaultdict(set)
    for score in scores:
        if score.gain == np.inf:
            keys[score.jump].add(score.key)
        else:
            optional[score.jump].append(score)
    for jump, rivals in optional.items():
        if best := clearest(rivals, penalties):
            keys[jump].add(best.key)
    return dict(keys)


def learn_penalties(scores_by_node: Sequence[list[TermScore]]) -> Penalties:
    gains = defaultdict(list)
    for score in chain(*scores_by_node):
        gains[score.key].append(score.gain)
    return {key: learned_penalty(len(of_key), of_key) for key, of_key in gains.items()}


def learned_penalty(n_tried: int, gains: list[float]) -> float:
    """It grows with the log of the places tried, and falls as more of these need the term."""
    strict = LEAST_TERM_PENALTY + np.log(n_tried + 1)
    n_clear = sum(gain > strict for gain in gains)
    return float(max(strict - np.log1p(np.exp(LEAST_TERM_PENALTY) * n_clear), LEAST_TERM_PENALTY))


def _rough_scores(plan: Plan, jump: Jump, seen: Prescreen, weakest: float) -> Iterator[TermScore]:
    on_time_axis, since_entry, in_stay = seen.gains.tolist()
    if "time" in plan.kinds:
        yield TermScore(jump, ("time", TIME_AXIS), on_time_axis[0], on_time_axis[1] - weakest)
    if "time" in plan.kinds and plan.timeline.is_staggered:
        yield TermScore(jump, ("time", SINCE_ENTRY), since_entry[0], since_entry[1] - weakest)
    if "subject" in plan.kinds and can_differ(seen.subject_jumps):
        given_parents, alone = _gamma_gains(seen.subject_jumps, seen.subject_expected).tolist()
        yield TermScore(jump, SUBJECT, given_parents, alone - weakest)
    if "stay" in plan.kinds and seen.n_later_jumps >= FEWEST_JUMPS:
        yield TermScore(jump, STAY, in_stay[0], -np.inf)


def normal_gains(observed: np.ndarray, expected: np.ndarray, prior: LevelPrior) -> np.ndarray:
    """A log Bayes factor for each row of `expected` (models, levels), at the best of a few scales.

    The log-likelihood is taken as quadratic, with the score s and the information I in the
    standardised coefficients. The factor is then (sᵀ(I + 1)⁻¹s − log|I + 1|) / 2.
    """
    prior = prior.leading(N_SHAPES)
    shares = expected / expected.sum(axis=1, keepdims=True)
    centred = prior.basis - (shares @ prior.basis)[:, None]  # the baseline is fitted afresh
    information = observed.sum() * (centred.mT * shares[:, None]) @ centred
    spreads = np.sqrt(prior.variances(SCALES[:, None]))
    scores = (observed @ centred)[:, None] * spreads
    precision = information[:, None] * spreads[:, :, None] * spreads[:, None]
    precision += np.eye(len(prior.fixed))
    fit = (scores * np.linalg.solve(precision, scores[..., None])[..., 0]).sum(axis=2)
    return np.asarray((fit - np.linalg.slogdet(precision)[1]).max(axis=1) / 2)


def _gamma_gains(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The same for subjects, whose few jumps are not normal: negative binomial over Poisson."""
    shapes = _GAMMA_SHAPES
    expected = expected * (observed.sum() / expected.sum(axis=1, keepdims=True))
    n_subjects_with = np.bincount(observed)
    counts = np.arange(len(n_subjects_with))
    of_counts = gammaln(shapes + counts) - gammaln(shapes) - counts * np.log(shapes)
    of_times = ((shapes + observed) * np.log1p(expected[:, None] / shapes)).sum(axis=2)
    return np.asarray((of_counts @ n_subjects_with - of_times).max(axis=1) + observed.sum())

"""Read each node's rates, effects and terms off a finished search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.selection.contrasts import expansion
from pgmpy_ctbn.estimators.task import Adjustment, Effect, NodeFit
from pgmpy_ctbn.estimators.visits.search import Search, StructureFit
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.terms.term import Curve, FittedTerm, Term
from pgmpy_ctbn.rates.timeline import Jump
from pgmpy_ctbn.snapshots.diagnosis import blurred_errors, troubles_of
from pgmpy_ctbn.snapshots.posterior import covariance_from


class Finding(NamedTuple):
    fit: NodeFit
    probabilities: dict[int, float]  # of each variable that was tried as a parent
    errors: np.ndarray  # of recording
    are_errors_blurred: bool
    first_chances: np.ndarray


def read_off(search: Search, nodes: list[int], focus: list[int]) -> Iterator[Finding]:
    """The search ran on `nodes` of the network. The findings are for those in `focus`."""
    judged = {local: search.judge_parents(local) for local in map(nodes.index, focus)}
    final, likelihood = search.final_fit(), search.likelihood
    covariance = covariance_from(final.posterior.curvature(final.top))
    *_, error_logits, start_logits = likelihood.split(final.top.coordinates)
    errors = likelihood.errors.matrices(error_logits)
    blurred = blurred_errors(final.posterior, final.top)
    troubles = troubles_of(likelihood, final.top, final.converged)
    for local, (gains, chances) in judged.items():
        fit = _node_fit(search, final, covariance, local, {nodes[u]: gains[u] for u in gains})
        fit.rates = tuple(replace(rate, node=nodes[local]) for rate in fit.rates)
        fit.troubles = {troubles[local]} - {""}
        first_chances = likelihood.first_states.marginal(start_logits, local)
        probabilities = dict(zip(nodes, chances.tolist()))
        yield Finding(fit, probabilities, errors[local], blurred[local], first_chances)


def _node_fit(
    search: Search, final: StructureFit, covariance: np.ndarray, node: int, gains: dict[int, float]
) -> NodeFit:
    likelihood, choice, parents = search.likelihood, final.structure[node], list(gains)
    chain, regressors = likelihood.chain, search.designs.regressors(choice)
    card, *cards = likelihood.snapshots.space.cards[[node, *sorted(choice.parents)]].tolist()
    fit = NodeFit(np.full((card, card), -np.inf), gains, [], [])
    if choice.family != "additive":
        fit.table = np.zeros((len(regressors), card, card))
    transitions = chain.transitions_of(node)
    block = slice(*final.posterior.bounds[node : node + 2])
    # The node's parameters are theta + root @ z. Its rates share z, as visits tie them together.
    theta, root = final.top.theta[block], np.linalg.cholesky(covariance[block, block])
    of_rates, of_terms = np.split(np.arange(len(theta)), [len(transitions) * regressors.shape[1]])
    for number, transition in enumerate(transitions):
        jump: Jump = tuple(chain.jumps[transition, 1:].tolist())
        columns = of_rates.reshape(len(transitions), -1)[number]
        crude = likelihood.origin[chain.transitions.searchsorted(transition)]
        log_rates = crude + regressors @ theta[columns]
        shapes = of_terms.reshape(len(transitions), -1)[number]
        spread, by_term = regressors @ root[columns], dict[Term, Curve]()
        of_terms_here = Curve(theta[shapes], root[shapes])
        for term, curve, gain, totals in _terms(final, node, transition, of_terms_here):
            adjustment = Adjustment.of(jump, FittedTerm(term, np.exp(curve.values)), gain, *totals)
            centred = np.log(adjustment.levels["rate_ratio"])
            log_rates += (curve.values - centred)[0]  # the term's mean goes to the baseline
            fit.adjustments += (adjustment,)
            by_term.update([term.for_forecasts(Curve(centred, curve.spread))])
        by_parents = {tuple(parents): Curve(np.zeros(len(spread)), spread)}
        rate = ProductRate(
            node=node,
            source=jump[0],
            target=jump[1],
            by_term=by_term,
            by_parents=by_parents,
            is_joint=number > 0,
        )
        fit.rates += (rate,)
        fit.intercept[jump] = log_rates[0]
        fit.effects += _effects(jump, parents, cards, log_rates, spread, fit.table is not None)
        if fit.table is not None:
            fit.table[:, *jump] = np.exp(log_rates)
        else:
            expanded = expansion(*jump, parents, log_rates.reshape(cards))
            fit.coefficients += [found for found in expanded if found.value]
    return fit


def _terms(
    final: StructureFit, node: int, transition: int, coefficients: Curve
) -> Iterator[tuple[Term, Curve, float, tuple[np.ndarray, np.ndarray]]]:
    """Each term that is on, with its curve, its gain, and its levels' exposure and jumps."""
    likelihood, terms = final.posterior.likelihood, sorted(final.structure[node].terms)
    owners = likelihood.term_of_shape[np.isin(likelihood.term_of_shape, terms)]
    for position in terms:
        coef, root = (array[owners == position] for array in coefficients)
        gap, covariance = likelihood.terms[position], root @ root.T
        # The Bayes factor of Savage and Dickey.
        gain = (coef @ np.linalg.solve(covariance, coef) + np.linalg.slogdet(covariance)[1]) / 2
        totals = likelihood.level_totals(final.top.evaluation, position, transition)
        if totals[0].any():
            yield gap.term, Curve(gap.basis @ coef, gap.basis @ root), gain, totals


def _effects(
    jump: Jump,
    parents: list[int],
    cards: list[int],
    log_rates: np.ndarray,
    spread: np.ndarray,
    is_table: bool,
) -> Iterator[Effect]:
    """As `table_effects`, but the log rates have the covariance spread @ spread.T."""
    cells = np.arange(len(log_rates)).reshape(cards)
    for axis, parent in enumerate(parents):
        others, along = parents[:axis] + parents[axis + 1 :], np.moveaxis(cells, axis, 0)
        for state in range(1, len(along)):
            effect = partial(Effect, *jump, parent, state)
            moved, first = along[state].ravel(), along[0].ravel()
            ratios, spreads = log_rates[moved] - log_rates[first], spread[moved] - spread[first]
            errors = np.linalg.norm(spreads, axis=1)
            shares = errors**-2 / (errors**-2).sum()
            yield effect((), float(shares @ ratios), float(np.linalg.norm(shares @ spreads)))
            contexts = np.ndindex(along[0].shape) if others and is_table else ()
            for states, ratio, error in zip(contexts, ratios.tolist(), errors.tolist()):
                yield effect(tuple(zip(others, states)), ratio, error)

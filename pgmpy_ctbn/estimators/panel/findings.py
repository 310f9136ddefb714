"""Read each node's rates, effects and parts off a finished search."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.panel.search import Search, StructureFit
from pgmpy_ctbn.estimators.selection.contrasts import expansion
from pgmpy_ctbn.estimators.task import Adjustment, Effect, NodeFit
from pgmpy_ctbn.rates.part import FittedPart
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
    parameters = np.arange(*final.posterior.bounds[node : node + 2])
    of_rates, of_parts = np.split(parameters, [len(transitions) * regressors.shape[1]])
    for number, transition in enumerate(transitions):
        jump: Jump = tuple(chain.jumps[transition, 1:].tolist())
        columns = of_rates.reshape(len(transitions), -1)[number]
        crude = likelihood.origin[chain.transitions.searchsorted(transition)]
        log_rates = crude + regressors @ final.top.theta[columns]
        shapes = of_parts.reshape(len(transitions), -1)[number]
        for adjustment, mean in _adjustments(final, covariance, node, transition, jump, shapes):
            fit.adjustments += (adjustment,)
            log_rates += np.log(mean)
        spread = regressors @ np.linalg.cholesky(covariance[np.ix_(columns, columns)])
        fit.intercept[jump] = log_rates[0]
        fit.effects += _effects(jump, parents, cards, log_rates, spread, fit.table is not None)
        if fit.table is not None:
            fit.table[:, *jump] = np.exp(log_rates)
        else:
            terms = expansion(*jump, parents, log_rates.reshape(cards))
            fit.coefficients += [term for term in terms if term.value]
    return fit


def _adjustments(
    final: StructureFit,
    covariance: np.ndarray,
    node: int,
    transition: int,
    jump: Jump,
    parameters: np.ndarray,
) -> Iterator[tuple[Adjustment, float]]:
    """Each part that is on, and its mean ratio over the time at risk."""
    likelihood, parts = final.posterior.likelihood, sorted(final.structure[node].parts)
    owners = likelihood.part_of_shape[np.isin(likelihood.part_of_shape, parts)]
    for position in parts:
        columns, gap_part = parameters[owners == position], likelihood.parts[position]
        coef, within = final.top.theta[columns], covariance[np.ix_(columns, columns)]
        # The Bayes factor of Savage and Dickey.
        gain = (coef @ np.linalg.solve(within, coef) + np.linalg.slogdet(within)[1]) / 2
        exposure, jumps = likelihood.level_totals(final.top.evaluation, gap_part, transition)
        if exposure.any():
            fitted = FittedPart(gap_part.part, np.exp(gap_part.basis @ coef))
            mean = float(np.average(fitted.ratios, weights=exposure))
            yield Adjustment.of(jump, fitted, gain, exposure, jumps), mean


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

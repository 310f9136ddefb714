"""The refit: a node's rates on its chosen parents, in the family that the data favours.

A weak normal prior on log rate ratios keeps every estimate finite, and fades as jumps add up.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import wrightomega

from pgmpy_ctbn.data.tables import Table, all_configurations, configuration_index, dense_statistics
from pgmpy_ctbn.estimators.selection.additive import fit_additive
from pgmpy_ctbn.estimators.selection.families import weigh
from pgmpy_ctbn.estimators.selection.logic import fit_tree
from pgmpy_ctbn.estimators.task import Coefficient, Effect, NodeFit

WEAK_SD, NARROW_SD = 1.5, 0.6
_RULE_SD = 3.0


def fit_rates(table: Table, cards: np.ndarray, parents: list[int]) -> NodeFit:
    fit = NodeFit(np.full((cards[0],) * 2, -np.inf), dict.fromkeys(parents, 0.0), [], [])
    if (prior_sd := table_prior(table, cards)) is not None:
        fit.table, variances = _table_rates(table, cards, prior_sd)
        if len(parents) > 1 and prior_sd == _RULE_SD:
            fit.table = _rule_rates(table, cards)
            variances = np.minimum(variances, prior_sd**2)
        for source, target in _seen(table):
            log_rates = np.log(fit.table[:, source, target]).reshape(cards[1:])
            fit.intercept[source, target] = log_rates.flat[0]
            fit.coefficients += expansion(source, target, parents, log_rates)
            spread = variances[:, source, target].reshape(cards[1:])
            fit.effects += _contrasts(source, target, parents, log_rates, spread)
        return fit
    dummies = [(u, state) for u, card in zip(parents, cards[1:]) for state in range(1, card)]
    for source, target in _seen(table):
        fit.intercept[source, target], coef, factor = _additive(table, cards, source, target)
        errors = np.linalg.norm(np.linalg.inv(factor), axis=0)
        for dummy, value, error in zip(dummies, coef.tolist(), errors.tolist()):
            fit.coefficients.append(Coefficient(source, target, (dummy,), value))
            fit.effects.append(Effect(source, target, *dummy, (), value, error))
    return fit


def cell_rates(table: Table, cards: np.ndarray) -> np.ndarray:
    """The refit's rates (cells, from, to) in the cells of `table`; 0 from other states."""
    own, cells = table.states[0], np.arange(len(table.exposure))
    rates = np.zeros((len(cells), cards[0], cards[0]))
    if (prior_sd := table_prior(table, cards)) is not None:
        configurations = configuration_index(table.states[1:], cards[1:].tolist())
        rates[cells, own] = _table_rates(table, cards, prior_sd)[0][configurations, own]
        return rates
    dummies = table.states[1:] + (np.cumsum(cards[1:] - 1) - cards[1:])[:, None]
    for source, target in _seen(table):
        intercept, coef, _ = _additive(table, cards, source, target)
        effects = np.append(coef, 0.0)[np.where(table.states[1:] > 0, dummies, -1)]
        rates[:, source, target] = np.exp(intercept + effects.sum(axis=0)) * (own == source)
    return rates


def table_prior(table: Table, cards: np.ndarray) -> float | None:
    """The prior sd for a full table, or None if the additive family is better."""
    if len(cards) <= 2:  # with one parent the families coincide
        return WEAK_SD
    additive, wide, narrow, switch, rule = weigh(table, cards)
    if rule > max(additive, wide, narrow, switch):
        return _RULE_SD
    if additive >= max(wide, narrow):
        return None
    return WEAK_SD if wide > narrow else NARROW_SD


def _seen(table: Table) -> list[tuple[int, int]]:
    cells, targets = np.nonzero(table.jump_counts)
    return sorted(set(zip(table.states[0, cells].tolist(), targets.tolist())))


def _additive(
    table: Table, cards: np.ndarray, source: int, target: int
) -> tuple[float, np.ndarray, np.ndarray]:
    exposure, counts = table.exposure[:, target].copy(), table.jump_counts[:, target].copy()
    return fit_additive(table.states, exposure, counts, cards, source, WEAK_SD)[1:]


def _table_rates(table: Table, cards: np.ndarray, prior_sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Posterior modes of all cells' rates, and the variances of their logs (inf if unvisited)."""
    exposure, counts = dense_statistics(table, cards.tolist())
    totals, variance = counts.sum(axis=0), prior_sd**2
    pooled = np.divide(totals, exposure.sum(axis=0), out=np.zeros_like(totals), where=totals > 0)
    expected = exposure * pooled
    visited = expected > 0
    # The mode r of a cell's rate ratio solves count − expected·r = log(r) / variance.
    scaled = variance * expected[visited]
    ratios, variances = np.ones_like(counts), np.full_like(counts, np.inf)
    ratios[visited] = wrightomega(np.log(scaled) + variance * counts[visited]) / scaled
    variances[visited] = variance / (1 + scaled * ratios[visited])
    return pooled * ratios, variances


def _rule_rates(table: Table, cards: np.ndarray) -> np.ndarray:
    """One rate for all the configurations with the same pull, including those never visited."""
    pulls = fit_tree(table, cards).pulls_at(all_configurations([1, *cards[1:].tolist()]))
    exposure, counts = dense_statistics(table, cards.tolist())
    rates = np.zeros(counts.shape)
    for source, target in _seen(table):
        jumps, times, shares = (
            counts[:, source, target],
            exposure[:, source, target],
            pulls[:, source],
        )
        classes = np.unique(shares, return_inverse=True)[1]
        usual = jumps.sum() / (times @ shares) * shares
        # Half an imaginary jump at the usual rate keeps a class without jumps above 0.
        seen, waited = (np.bincount(classes, own)[classes] for own in (jumps, times))
        rates[:, source, target] = (seen + 0.5) / (waited + 0.5 / usual)
    return rates


def expansion(
    source: int, target: int, parents: list[int], log_rates: np.ndarray
) -> Iterator[Coefficient]:
    """A table as main effects and interactions of every order, in dummy coding."""
    terms = log_rates.copy()
    for axis in range(terms.ndim):
        along = np.moveaxis(terms, axis, 0)
        along[1:] -= along[0]
    terms[abs(terms) < 1e-12] = 0.0  # a rule has few terms, and the others are rounding
    for states in sorted(np.ndindex(terms.shape), key=np.count_nonzero)[1:]:
        condition = tuple((u, state) for u, state in zip(parents, states) if state)
        yield Coefficient(source, target, condition, float(terms[states]))


def _contrasts(
    source: int, target: int, parents: list[int], log_rates: np.ndarray, variances: np.ndarray
) -> Iterator[Effect]:
    """Each cell against the one in which a single parent is in its first state.

    With several parents, also the average of these over the others' states, weighted by precision.
    """
    for axis, parent in enumerate(parents):
        others = parents[:axis] + parents[axis + 1 :]
        logs, spreads = np.moveaxis(log_rates, axis, 0), np.moveaxis(variances, axis, 0)
        for state in range(1, len(logs)):
            ratios, precisions = logs[state] - logs[0], 1 / (spreads[state] + spreads[0])
            effect = partial(Effect, source, target, parent, state)
            if others and (total := float(precisions.sum())) > 0:
                yield effect((), float((ratios * precisions).sum() / total), total**-0.5)
            for states in np.ndindex(ratios.shape):
                error = float(np.sqrt(spreads[state][states] + spreads[0][states]))
                yield effect(tuple(zip(others, states)), float(ratios[states]), error)

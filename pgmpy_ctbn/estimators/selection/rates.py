"""The refit: a node's rates on its chosen parents, in the family that the data favours.

A weak normal prior on log rate ratios keeps every estimate finite, and fades as jumps add up.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.tables import (
    Table,
    all_configurations,
    cells_from,
    dense_statistics,
)
from pgmpy_ctbn.estimators.selection.additive import fit_additive
from pgmpy_ctbn.estimators.selection.contrasts import table_effects
from pgmpy_ctbn.estimators.selection.families import weigh
from pgmpy_ctbn.estimators.selection.logic import fit_tree
from pgmpy_ctbn.estimators.task import Coefficient, Effect, NodeFit

WEAK_SD, NARROW_SD = 1.5, 0.6
_RULE_SD = 3.0
_MOST_CELLS_IN_FULL = 10_000


def fit_rates(table: Table, cards: np.ndarray, parents: list[int]) -> NodeFit:
    fit = NodeFit(np.full((cards[0],) * 2, -np.inf), dict.fromkeys(parents, 0.0), [], [])
    if (prior_sd := table_prior(table, cards)) is not None:
        fit.table, variances, has_jumps = _dense(*table, cards, prior_sd)
        if len(parents) > 1 and prior_sd == _RULE_SD:
            fit.table = _rule_rates(table, cards)
            variances = np.minimum(variances, prior_sd**2)
        seen = fit.table[0].nonzero()
        log_rates = np.log(fit.table[:, *seen])
        fit.intercept[seen] = log_rates[0]
        # Of a very large table, only the cells with jumps are worth an effect.
        shown = has_jumps[:, *seen] | (log_rates.size <= _MOST_CELLS_IN_FULL)
        fit.effects = table_effects(seen, parents, cards[1:], log_rates, variances[:, *seen], shown)
        return fit
    dummies = [(u, state) for u, card in zip(parents, cards[1:]) for state in range(1, card)]
    for source, target, intercept, coef, root in _additive_fits(table, cards):
        fit.intercept[source, target] = intercept
        errors = np.sqrt((lapack.dtrtri(root, lower=True)[0] ** 2).sum(axis=0))
        for dummy, value, error in zip(dummies, coef.tolist(), errors.tolist()):
            fit.coefficients.append(Coefficient(source, target, (dummy,), value))
            fit.effects.append(Effect(source, target, *dummy, (), value, error))
    return fit


def cell_rates(table: Table, cards: np.ndarray) -> np.ndarray:
    """The refit's rates (cells, to-states) in the cells of `table`."""
    if (prior_sd := table_prior(table, cards)) is not None:
        return _modes(*table, prior_sd)[0]
    rates = np.zeros(table.exposure.shape)
    dummies = table.states[1:] + (np.cumsum(cards[1:] - 1) - cards[1:])[:, None]
    dummies = np.where(table.states[1:] > 0, dummies, -1)
    cells = [np.flatnonzero(table.states[0] == source) for source in range(cards[0])]
    for source, target, intercept, coef, _ in _additive_fits(table, cards):
        effects = np.append(coef, 0.0)[dummies[:, cells[source]]]
        rates[cells[source], target] = np.exp(intercept + effects.sum(axis=0))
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


def _additive_fits(
    table: Table, cards: np.ndarray
) -> Iterator[tuple[int, int, float, np.ndarray, np.ndarray]]:
    for source in range(cards[0]):
        states, exposure, counts = cells_from(*table, source)
        for target in np.flatnonzero(counts.any(axis=1)).tolist():
            _, *fitted = fit_additive(states, exposure[target], counts[target], cards, WEAK_SD)
            yield source, target, *fitted  # type: ignore[misc]


@compiled
def _modes(
    states: np.ndarray, exposure: np.ndarray, counts: np.ndarray, prior_sd: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Posterior modes of the cells' rates, the variances of their logs, and the pooled rates."""
    card, precision = exposure.shape[1], 1 / prior_sd**2
    pooled, times = np.zeros((card, card)), np.zeros((card, card))
    for cell in range(len(exposure)):
        for target in range(card):
            pooled[states[0, cell], target] += counts[cell, target]
            times[states[0, cell], target] += exposure[cell, target]
    for source in range(card):
        for target in range(card):
            pooled[source, target] /= times[source, target] if pooled[source, target] else 1.0
    rates, variances = np.empty(exposure.shape), np.empty(exposure.shape)
    for cell in range(len(exposure)):
        for target in range(card):
            count, usual = counts[cell, target], pooled[states[0, cell], target]
            due = usual * exposure[cell, target]
            # Newton's method on the log ratio x, in count − due·exp(x) = precision·x.
            x, step = np.log((count + precision) / (due + precision)), 1.0 if due > 0 else 0.0
            while abs(step) > 1e-7:
                fitted = due * np.exp(x)
                step = min((count - fitted - precision * x) / (fitted + precision), 1.0)
                x += step
            rates[cell, target] = usual * np.exp(x)
            variances[cell, target] = 1 / (due * np.exp(x) + precision) if due > 0 else np.inf
    return rates, variances, pooled


@compiled
def _dense(
    states: np.ndarray, exposure: np.ndarray, counts: np.ndarray, cards: np.ndarray, prior_sd: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same over all configurations, and where there were jumps. The unvisited are pooled."""
    rates, variances, pooled = _modes(states, exposure, counts, prior_sd)
    shape = cards[1:].prod(), cards[0], cards[0]
    table, spreads, has_jumps = np.empty(shape), np.full(shape, np.inf), np.zeros(shape, np.bool_)
    for row in range(len(table)):
        for source in range(cards[0]):
            for target in range(cards[0]):
                table[row, source, target] = pooled[source, target]
    for cell in range(len(rates)):
        row, source = 0, states[0, cell]
        for j in range(1, len(cards)):
            row = row * cards[j] + states[j, cell]
        for target in range(cards[0]):
            table[row, source, target] = rates[cell, target]
            spreads[row, source, target] = variances[cell, target]
            has_jumps[row, source, target] = counts[cell, target] > 0
    return table, spreads, has_jumps


def _rule_rates(table: Table, cards: np.ndarray) -> np.ndarray:
    """One rate for all the configurations with the same pull, including those never visited."""
    pulls = fit_tree(table, cards).pulls_at(all_configurations([1, *cards[1:].tolist()]))
    exposure, counts = dense_statistics(table, cards.tolist())
    rates = np.zeros(counts.shape)
    for source, target in np.argwhere(counts.any(axis=0)):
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

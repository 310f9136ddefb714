"""Express the findings of a search on snapshots as the fits that the reports are made from."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pgmpy_ctbn.estimators.selection.contrasts import expansion
from pgmpy_ctbn.estimators.task import Adjustment, Effect, NodeFit
from pgmpy_ctbn.snapshots.findings import Finding, Rates


def node_fit(finding: Finding, node: int, cards: np.ndarray, rough: NodeFit) -> NodeFit:
    """`rough` gives the l1 paths, and the probabilities of the variables that were not tried."""
    assert rough.probabilities is not None
    parents, card = list(finding.gains), cards[node]
    fit = NodeFit(np.full((card, card), -np.inf), finding.gains, [], [], path=rough.path)
    fit.troubles = rough.troubles | {finding.trouble} - {""}
    fit.probabilities = rough.probabilities.copy()
    fit.probabilities[list(finding.probabilities)] = list(finding.probabilities.values())
    if not finding.is_additive:
        fit.table = np.zeros((cards[parents].prod(), card, card))
    for rates in finding.transitions:
        jump = rates.source, rates.target
        fit.intercept[jump] = rates.log_rates[0]
        fit.effects += _effects(rates, parents, cards[parents], finding.is_additive)
        if fit.table is not None:
            fit.table[:, rates.source, rates.target] = np.exp(rates.log_rates)
        else:
            terms = expansion(*jump, parents, rates.log_rates.reshape(cards[parents]))
            fit.coefficients += [own for own in terms if own.value]
        for factor, gain, ratios, jumps, exposure in rates.curves:
            levels = {
                **factor.described,
                "exposure": exposure,
                "jumps": jumps,
                "rate_ratio": ratios,
            }
            key = factor.kind, factor.name
            fit.adjustments += (Adjustment(*jump, key, factor.name, gain, levels),)
    return fit


def _effects(
    rates: Rates, parents: list[int], cards: np.ndarray, is_additive: bool
) -> Iterator[Effect]:
    """As for continuous observations, but the cells' estimates are correlated."""
    cells = np.arange(cards.prod()).reshape(cards)
    for axis, parent in enumerate(parents):
        others, along = parents[:axis] + parents[axis + 1 :], np.moveaxis(cells, axis, 0)
        for state in range(1, len(along)):
            effect = partial(Effect, rates.source, rates.target, parent, state)
            moved, first = along[state].ravel(), along[0].ravel()
            ratios = rates.log_rates[moved] - rates.log_rates[first]
            spreads = rates.spread[moved] - rates.spread[first]
            errors = np.linalg.norm(spreads, axis=1)
            shares = errors**-2 / (errors**-2).sum()
            yield effect((), float(shares @ ratios), float(np.linalg.norm(shares @ spreads)))
            contexts = np.ndindex(along[0].shape) if others and not is_additive else ()
            for states, ratio, error in zip(contexts, ratios.tolist(), errors.tolist()):
                yield effect(tuple(zip(others, states)), ratio, error)

"""Read a transition's candidate edges, its adjustments and its rate off a fit."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.rows.prior import SLAB_VARIANCE
from pgmpy_ctbn.estimators.rows.regression import RowFit
from pgmpy_ctbn.estimators.task import Adjustment
from pgmpy_ctbn.rates.background import Background
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.terms.term import Curve, FittedTerm, Term
from pgmpy_ctbn.rates.terms.tracked import VISITS

# The columns' full covariance would make a forecaster of 300 variables a gigabyte. With this many
# draws from it, each column's error is exact, and that of a sum is within about a sixth.
_N_NORMALS = 16
_DIGITS = 4  # of the columns' spreads, which are most of a saved file


class Candidates(NamedTuple):
    """What each condition does as an edge: its lasting and its recent log ratio, in the slab."""

    log_odds: np.ndarray  # (conditions, 2) of the slab
    values: np.ndarray  # (conditions, 2)
    covariances: np.ndarray  # (conditions, 2, 2)
    recent_shares: np.ndarray  # of the jumps expected in the condition, if it had no effect


def candidates_of(fit: RowFit) -> Candidates:
    """Each pair is read with the other conditions as they are. An edge's ratio is hardly shrunk."""
    size = fit.design.n_effects // 2
    pairs = np.arange(2 * size).reshape(2, size).T
    precisions = np.linalg.inv(fit.covariance[pairs[:, :, None], pairs[:, None]])
    pulls = precisions @ fit.mode[pairs][..., None]
    precisions[:, 0, 0] += fit.is_free[:size] * (
        1 / SLAB_VARIANCE - 1 / fit.effect_variances()[:size]
    )
    covariances = np.linalg.inv(precisions)
    in_state, recent = fit.expected[pairs].T
    without = recent * np.exp(-fit.mode[size : 2 * size])
    shares = without / (in_state - recent + without).clip(1e-300)
    return Candidates(fit.log_odds()[pairs], (covariances @ pulls)[..., 0], covariances, shares)


def adjustments_of(fit: RowFit) -> list[Adjustment]:
    found, logs = [], fit.design.to_levels(fit.mode)
    for term in fit.scales:
        levels = fit.design.term_levels[term]
        fitted, totals = (
            FittedTerm(term, np.exp(logs[levels])),
            (fit.design.exposure[:, fit.number], fit.seen),
        )
        found.append(
            Adjustment.of(fit.jump[1:], fitted, fit.gain(term), *(x[levels] for x in totals))
        )
    return found


def rate_of(fit: RowFit) -> ProductRate:
    """The whole rate, as if the model's were 1."""
    design, (node, source, target) = fit.design, fit.jump
    spread, size = _spread(fit), design.columns.size
    logs, of_levels = design.to_levels(fit.mode), design.to_levels(spread)
    intercept, by_term = logs[[design.whole]], dict[Term, Curve]()
    for term in fit.scales:
        levels = design.term_levels[term]
        if term.kind == VISITS:  # a habit of the records is not forecast, and counts with its mean
            intercept -= np.log(np.average(np.exp(-logs[levels]), weights=fit.expected[levels]))
        else:
            by_term.update([term.for_forecasts(Curve(logs[levels], of_levels[levels]))])
    curve = Curve(fit.mode[:size].round(2 * _DIGITS), spread[:size, :_N_NORMALS].round(_DIGITS))
    return ProductRate(
        node=node,
        source=source,
        target=target,
        by_term=by_term,
        by_parents={(): Curve(intercept, of_levels[[design.whole]])},
        background=Background(design.columns, curve),
    )


def _spread(fit: RowFit) -> np.ndarray:
    """The columns get a few draws. The intercept and the terms are exact, given those."""
    design, size = fit.design, fit.design.columns.size
    everything = np.arange(design.n_coefficients)
    rest = np.concatenate(
        [[design.intercept], *(everything[design.term_shapes[x]] for x in fit.scales)]
    )
    of_columns, crossed = fit.covariance[:size, :size], fit.covariance[rest, :size]
    normals = np.random.default_rng(fit.number).standard_normal((size, _N_NORMALS))
    drawn = np.linalg.cholesky(of_columns) @ normals
    drawn *= np.sqrt(of_columns.diagonal() / (drawn**2).sum(axis=1))[:, None]
    slopes = np.linalg.solve(of_columns, crossed.T).T
    spread = np.zeros((design.n_coefficients, _N_NORMALS + len(rest)))
    spread[:size, :_N_NORMALS], spread[rest, :_N_NORMALS] = drawn, slopes @ drawn
    left = fit.covariance[np.ix_(rest, rest)] - slopes @ crossed.T
    spread[rest, _N_NORMALS:] = np.linalg.cholesky(left)
    return spread

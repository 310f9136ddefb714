"""Read the rate, with one covariance, and its adjustments off a fitted transition."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pgmpy_ctbn.estimators.instants.factors import LASTING, MUNDLAK, Factors
from pgmpy_ctbn.estimators.instants.regression import Factor
from pgmpy_ctbn.estimators.instants.transition import Lowering, SummedTransition
from pgmpy_ctbn.estimators.task import Adjustment
from pgmpy_ctbn.rates.levels import fit_levels
from pgmpy_ctbn.rates.priors import no_shapes
from pgmpy_ctbn.rates.summed import SumRate, Window
from pgmpy_ctbn.rates.terms.subject import Subject
from pgmpy_ctbn.rates.terms.term import Curve, FittedTerm, Term


class SummedFinding(NamedTuple):
    rate: SumRate
    explained: np.ndarray  # the events that each window brought on; negative if it prevented them
    means: np.ndarray  # of the baseline and of each window that adds, over the time at risk
    mean_per_event: float  # what one event adds to the mean of the sum
    adjustments: tuple[Adjustment, ...]
    n_events: int  # like `explained`, it counts a burst once


def read_off(transition: SummedTransition) -> SummedFinding:
    factors, columns, chosen = transition.factors, transition.work.columns, [*transition.weights]
    components = transition.components()
    regression = factors.regression(components)
    root = regression.covariance_root(factors.event_cells, components.shares)
    # The lowering windows come last among the normals, with errors that allow for dispersion.
    root = block_diag(root, np.diag([found.error for found in transition.lowering]))
    of_components, *of_factors, of_lowering = np.split(root, regression.bounds[1:])

    baseline, shape = transition.background / factors.baseline_integral, factors.spread.shape
    if any(factor.key == MUNDLAK for factor in factors.factors):
        baseline, shape = _without_mundlak(factors, components.shares[:, 0])
    heights = np.append(baseline, transition.heights)
    windows = [columns.windows[column] for column in chosen]
    curves = [Curve(heights, of_components * heights[:, None])]
    explained = list(transition.weights.values())

    windows += [columns.windows[x.column]._replace(multiplies=True) for x in transition.lowering]
    curves.append(Curve(np.array([found.log_ratio for found in transition.lowering]), of_lowering))
    explained += [-_prevented(transition, found) for found in transition.lowering]

    terms, by_term = {term.key: term for term in factors.grid.levels}, dict[Term, Curve]()
    adjustments = _of_subjects(transition)
    for factor, spread in zip(factors.factors, of_factors):
        curve = Curve(factor.log_ratios, factor.prior.basis @ spread)
        exposure, jumps = _totals(factors, factor.levels, len(curve.values))
        if factor.key[0] == LASTING:
            states = range(len(curve.values))
            windows += [Window(factor.key[1], state, np.inf, multiplies=True) for state in states]
            curves.append(curve)
            explained += ((jumps + 0.5) * -np.expm1(curve.values[0] - curve.values)).tolist()
        elif factor.key != MUNDLAK:
            term = terms[factor.key]
            by_term.update([term.for_forecasts(curve)])
            fitted = FittedTerm(term, np.exp(curve.values))
            adjustments.append(
                Adjustment.of(transition.jump[1:], fitted, factor.gain, exposure, jumps)
            )

    node, source, target = transition.jump
    rate = SumRate(
        node=node,
        source=source,
        target=target,
        by_term=by_term,
        subject_shape=shape,
        windows=tuple(windows),
        coefficients=Curve(*map(np.concatenate, zip(*curves))),
        burst=float(transition.work.stream.events.sizes[transition.events].mean()),
    )
    means = np.zeros(1 + len(windows))
    means[: len(heights)] = transition.background / baseline, *transition.integrals[chosen]
    per_event = 1 / max(float(factors.multiplier @ factors.exposure), 1e-100)
    return SummedFinding(
        rate,
        np.array(explained),
        means * per_event,
        per_event,
        tuple(adjustments),
        len(transition.events),
    )


def _prevented(transition: SummedTransition, lowering: Lowering) -> float:
    """Under a fixed lag, it only holds its own variable's events back, which prevents none."""
    columns = transition.work.columns
    variable = columns.variables[lowering.column]
    others = copy(transition)
    others.weights = {
        c: w for c, w in transition.weights.items() if columns.variables[c] != variable
    }
    if len(others.weights) == len(transition.weights):
        return lowering.prevented
    (left,) = columns.integrals(others.whole_rate(), [lowering.column])
    return float(left * np.expm1(-lowering.log_ratio))


def _totals(factors: Factors, levels: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The exposure and the events in each level."""
    exposure = np.bincount(levels, factors.exposure, size)
    return exposure, 1.0 * np.bincount(levels[factors.event_cells], minlength=size)


def _subject_levels(factors: Factors) -> np.ndarray:
    mundlak: list[Factor] = [factor for factor in factors.factors if factor.key == MUNDLAK]
    return factors.levels * np.exp(mundlak[0].log_ratios) if mundlak else factors.levels


def _without_mundlak(factors: Factors, shares: np.ndarray) -> tuple[float, float]:
    """The baseline and the shape for a forecast, to which the regressors are only more spread."""
    subjects, size = factors.grid.subjects, factors.grid.n_subjects
    seen = np.bincount(subjects[factors.event_cells], shares, size)
    due = np.bincount(subjects, factors.baseline * factors.multiplier * factors.exposure, size)
    shift, shape = fit_levels(seen, due / _subject_levels(factors))
    return float(np.exp(shift)), shape


def _of_subjects(transition: SummedTransition) -> list[Adjustment]:
    factors, levels = transition.factors, _subject_levels(transition.factors)
    if (levels == 1).all():
        return []
    fitted = FittedTerm(Subject("subject", no_shapes(len(levels))), levels)
    totals = _totals(factors, factors.grid.subjects, len(levels))
    return [Adjustment.of(transition.jump[1:], fitted, factors.spread.gain, *totals)]

"""What a search on the likelihood of snapshots found about one node."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.snapshots.designs import Designs
from pgmpy_ctbn.snapshots.diagnosis import NOT_CONVERGED, blurred_errors, too_fast
from pgmpy_ctbn.snapshots.expectation import TOO_FAST
from pgmpy_ctbn.snapshots.factors import Factor
from pgmpy_ctbn.snapshots.newton import covariance_from
from pgmpy_ctbn.snapshots.search import Fit


class Curve(NamedTuple):
    """One factor on one transition. The arrays have a value for each level."""

    factor: Factor
    gain: float
    ratios: np.ndarray  # whose mean over the time at risk is 1
    jumps: np.ndarray
    exposure: np.ndarray


class Rates(NamedTuple):
    """One transition, over the configurations of the parents."""

    source: int
    target: int
    log_rates: np.ndarray
    spread: np.ndarray  # their covariance is spread @ spread.T
    curves: list[Curve]


class Finding(NamedTuple):
    gains: dict[int, float]  # of each parent, in order
    probabilities: dict[int, float]  # of each variable that was tried
    is_additive: bool
    transitions: list[Rates]
    errors: np.ndarray
    are_errors_blurred: bool
    first_chances: np.ndarray
    trouble: str


def read_off(
    fit: Fit,
    designs: Designs,
    gains: dict[int, dict[int, float]],
    probabilities: dict[int, dict[int, float]],
) -> Iterator[Finding]:
    """The findings of the nodes that are the keys of `gains`."""
    posterior, top, likelihood = fit.posterior, fit.top, fit.posterior.likelihood
    covariance = covariance_from(posterior.curvature(top))
    *_, error_logits, start_logits = likelihood.split(top.coordinates)
    errors, blurred = likelihood.errors.matrices(error_logits), blurred_errors(posterior, top)
    are_fast = too_fast(likelihood, top)
    for node in gains:
        yield Finding(
            gains[node],
            probabilities[node],
            fit.structure[node].family == "additive",
            list(_transitions(fit, designs, covariance, node)),
            errors[node],
            blurred[node],
            likelihood.first_states.marginal(start_logits, node),
            TOO_FAST if are_fast[node] else "" if fit.converged else NOT_CONVERGED,
        )


def _transitions(fit: Fit, designs: Designs, covariance: np.ndarray, node: int) -> Iterator[Rates]:
    likelihood, choice, theta = fit.posterior.likelihood, fit.structure[node], fit.top.theta
    chain, sums, regressors = (
        likelihood.chain,
        fit.top.evaluation.expected,
        designs.regressors(choice),
    )
    transitions, shapes = chain.transitions_of(node), designs.shapes(choice)
    parameters = np.arange(*fit.posterior.bounds[node : node + 2])
    of_rates, of_factors = np.split(parameters, [len(transitions) * regressors.shape[1]])
    cells, bounds = likelihood.split(np.arange(len(likelihood.origin)))[1], likelihood.level_bounds
    for number, transition in enumerate(transitions):
        own = of_rates.reshape(len(transitions), -1)[number]
        crude = likelihood.origin[chain.transitions.searchsorted(transition)]
        log_rates, curves = crude + regressors @ theta[own], []
        for position in sorted(choice.factors):
            levels = slice(*bounds[position : position + 2])
            used = of_factors.reshape(len(transitions), -1)[number][shapes[levels].any(axis=0)]
            # The Bayes factor of Savage and Dickey.
            within = covariance[np.ix_(used, used)]
            gain = theta[used] @ np.linalg.solve(within, theta[used]) + np.linalg.slogdet(within)[1]
            columns = cells[transition, levels]
            ratios, exposure = np.exp(fit.top.coordinates[columns]), sums.at_risk[columns]
            if exposure.any():
                mean, factor = np.average(ratios, weights=exposure), likelihood.factors[position]
                log_rates += np.log(mean)
                curves.append(
                    Curve(factor, gain / 2, ratios / mean, sums.counts[columns], exposure)
                )
        spread = regressors @ np.linalg.cholesky(covariance[np.ix_(own, own)])
        _, source, target = chain.jumps[transition].tolist()
        yield Rates(source, target, log_rates, spread, curves)

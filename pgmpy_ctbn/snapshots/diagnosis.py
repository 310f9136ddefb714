"""What an exact fit to snapshots cannot tell."""

from collections.abc import Sequence

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.snapshots.expectation import LEAST_INFORMATION, TOO_FAST
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.posterior import Iterate, Posterior, covariance_from

NOT_CONVERGED = "the fit to the snapshots did not converge"
_ENOUGH_INFORMATION = 25  # information on a log rate: a standard error of a fifth
_WIDEST_SPREAD = 0.15  # the standard error of a probability that still says something


def speed_information(likelihood: Likelihood, top: Iterate, node: int) -> tuple[float, float]:
    """What the snapshots hold on a node's log speed, and what whole paths would: its jumps."""
    moves, evaluation = likelihood.chain.moves_of(node), top.evaluation
    information = (evaluation.scores[:, moves].sum(axis=1) ** 2).sum()
    return float(information), float(evaluation.expected.counts[moves].sum())


def troubles_of(likelihood: Likelihood, top: Iterate, converged: bool) -> list[str]:
    """For each node, what is wrong with its fit. The snapshots may show nothing of its speed."""
    verdicts = []
    for node in range(len(likelihood.chain.states)):
        moves = likelihood.chain.moves_of(node)
        is_used = top.evaluation.expected.counts[moves] > 1
        is_at_wall = (top.coordinates[moves][is_used] > likelihood.log_ceiling - 0.5).any()
        information, jumps = speed_information(likelihood, top, node)
        is_faint = jumps > 10 and information < min(LEAST_INFORMATION * jumps, _ENOUGH_INFORMATION)
        verdicts.append(TOO_FAST if is_at_wall or is_faint else "" if converged else NOT_CONVERGED)
    return verdicts


def blurred_errors(posterior: Posterior, top: Iterate) -> list[bool]:
    """For each variable, whether quite other errors of recording would fit about as well."""
    likelihood = posterior.likelihood
    if not len(likelihood.errors.origin):
        return [False] * len(likelihood.chain.states)
    # No prior takes part, and squared scores are exactly singular along a ridge. They are scaled,
    # so that a chance that has run down to 0 is still judged by how far it could rise.
    scores = top.evaluation.scores @ posterior.design
    sizes = np.linalg.norm(scores, axis=0) + 1e-100
    design = posterior.design[likelihood.split(np.arange(len(top.coordinates)))[2]] / sizes
    covariance = design @ covariance_from((scores / sizes).T @ (scores / sizes)) @ design.T
    spreads = likelihood.errors.spreads(likelihood.split(top.coordinates)[2], covariance)
    return [spread > _WIDEST_SPREAD for spread in spreads]


def warn_of_blurred_errors(space: StateSpace, blurred: Sequence[bool], stacklevel: int) -> None:
    if names := [name for name, is_blurred in zip(space.variables, blurred) if is_blurred]:
        warn(
            shared(
                f"The data cannot identify the misclassification of {listing(names)}: other "
                "errors and rates fit it about as well. Put zeros in the matrix, restrict "
                "allowed_transitions, set the initial distribution, or use more visits."
            ),
            stacklevel=stacklevel + 1,
        )

"""The covariance of a record's coefficients, from how its clusters differ.

    robust = A (Σ over clusters of s sᵀ + P) A

A is the model's own covariance, s a cluster's gradient, and P the prior's precision. Among few
clusters, each pulls the fit towards itself. Its gradient is then taken at the fit without it.

References
----------
Lin and Wei (1989), The robust inference for the Cox proportional hazards model. Mancl and DeRouen
(2001), A covariance estimator for GEE with improved small-sample properties.
"""

from collections.abc import Callable

import numpy as np

from pgmpy_ctbn.estimators.records.covariance import Covariance

FEW_CLUSTERS = 100  # with more, no one of them has leverage to speak of
_MOST_JOINT_COLUMNS = 400  # with more, the transitions are taken as independent
_JITTER = 1e-10  # a variance that keeps every matrix definite


def robust_covariance(
    plain: Covariance,
    precisions: dict[int, tuple[np.ndarray, np.ndarray]],
    scores: Callable[[int], np.ndarray],
) -> Covariance:
    """For each transition, `precisions` has the columns that are on and those of their priors.

    `scores` gives a transition's gradients as (clusters, columns).
    """
    n_transitions, size = plain.blocks.shape[:2]
    blocks = np.tile(_JITTER * np.eye(size), (n_transitions, 1, 1))

    def among(numbers: list[int]) -> np.ndarray:
        columns = {number: precisions[number][0] for number in numbers}
        gradients = np.hstack([scores(number)[:, some] for number, some in columns.items()])
        prior = np.diag(np.concatenate([precisions[number][1] for number in numbers]))
        bread = plain.among(columns)
        return np.asarray(bread @ (gradients.T @ gradients + prior) @ bread)

    sizes = [len(columns) for columns, _ in precisions.values()]
    if sum(sizes) > _MOST_JOINT_COLUMNS:
        for number, (columns, _) in precisions.items():
            blocks[number][np.ix_(columns, columns)] += among([number])
        return Covariance(blocks, np.zeros((n_transitions, size, 0)))
    variances, directions = np.linalg.eigh(among(list(precisions)))
    root, shared = (
        directions * np.sqrt(variances.clip(0)),
        np.zeros((n_transitions, size, sum(sizes))),
    )
    for number, rows in zip(precisions, np.split(root, np.cumsum(sizes))):
        shared[number, precisions[number][0]] = rows
    return Covariance(blocks, shared, ties_nodes=True)

"""Guess what other structures would score, from the likelihood's slope and curvature at one fit."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from pgmpy_ctbn.snapshots.posterior import Iterate, ParameterGroup, joined

_FURTHEST_GUESS = 2.5  # in a log rate: further from the fit, the quadratic is no guide
_RIDGE = 1e-6  # for the parameters that have no prior


class Quadratic:
    """The log-likelihood as linear·x − x·curvature·x / 2, in coordinates x from the origin."""

    def __init__(self, top: Iterate, origin: np.ndarray, groups: Sequence[ParameterGroup]) -> None:
        scores, gradient = top.evaluation.scores, top.evaluation.gradient
        self._groups, self._present = groups, top.coordinates - origin
        self._curvature = scores.T @ scores
        self._linear = gradient + self._curvature @ self._present
        self._reduced: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray, float]] = {}

    def gain(self, changes: dict[int, ParameterGroup]) -> float:
        """In log evidence, if some groups are replaced and all parameters are fitted again."""
        changed = tuple(sorted(changes))
        if changed not in self._reduced:
            self._reduced[changed] = self._reduce(changed)
        curvature, linear, before = self._reduced[changed]
        return _log_evidence(curvature, linear, [changes[node] for node in changed]) - before

    def start(self, groups: Sequence[ParameterGroup]) -> np.ndarray:
        """The parameters of other groups that the quadratic likes best, within reason."""
        design, precision = joined(groups, len(self._linear))
        matrix = design.T @ self._curvature @ design + np.diag(precision + _RIDGE)
        theta = np.linalg.solve(matrix, self._linear @ design)
        step = design @ theta - self._present
        if abs(step).max(initial=0) <= _FURTHEST_GUESS:
            return np.asarray(theta)
        goal = self._present + np.clip(step, -_FURTHEST_GUESS, _FURTHEST_GUESS)
        matrix = design.T @ design + 0.01 * np.eye(len(theta))
        return np.asarray(np.linalg.solve(matrix, goal @ design))

    def _reduce(self, changed: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, float]:
        """The quadratic in some groups' coordinates, with the other groups integrated out."""
        present = [self._groups[node] for node in changed]
        rows = np.concatenate([group.rows for group in present])
        others = [group for node, group in enumerate(self._groups) if node not in changed]
        design, precision = joined(others, len(self._linear))
        spread = self._curvature @ design
        solved = np.linalg.solve(design.T @ spread + np.diag(precision + _RIDGE), spread[rows].T)
        curvature = self._curvature[np.ix_(rows, rows)] - spread[rows] @ solved
        linear = self._linear[rows] - self._linear @ design @ solved
        return curvature, linear, _log_evidence(curvature, linear, present)


def _log_evidence(curvature: np.ndarray, linear: np.ndarray, groups: list[ParameterGroup]) -> float:
    """(bᵀA⁻¹b − log|A|) / 2, where A = Dᵀ curvature D + 1 and b = Dᵀ linear for the design D."""
    design = groups[0].design
    if len(groups) == 2:
        rows = np.split(np.arange(len(linear)), [len(design)])
        design = joined([g._replace(rows=r) for g, r in zip(groups, rows)], len(linear))[0]
    if not design.size:
        return 0.0
    root = lapack.dpotrf(design.T @ curvature @ design + np.eye(design.shape[1]), lower=True)[0]
    whitened = lapack.dtrtrs(root, linear @ design, lower=True)[0]
    return float(whitened @ whitened / 2 - np.log(root.diagonal()).sum())

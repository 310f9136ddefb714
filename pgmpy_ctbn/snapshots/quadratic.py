"""Guess what other structures would score, from the likelihood's slope and curvature at one fit."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from pgmpy_ctbn.snapshots.matrices import block_diagonal
from pgmpy_ctbn.snapshots.newton import Block, Point

_FURTHEST = 2.5  # that a guess moves a log rate


class Quadratic:
    """The log-likelihood as linear·x − x·curvature·x / 2, in coordinates x from the origin."""

    def __init__(self, top: Point, origin: np.ndarray, blocks: Sequence[Block]) -> None:
        scores, gradient = top.evaluation.scores, top.evaluation.gradient
        self._blocks, self._present = blocks, top.coordinates - origin
        self._curvature = scores.T @ scores
        self._linear = gradient + self._curvature @ self._present
        self._reduced: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray, float]] = {}

    def gain(self, changes: dict[int, Block]) -> float:
        """In log evidence, if some blocks are replaced and all parameters are fitted again."""
        changed = tuple(sorted(changes))
        if changed not in self._reduced:
            self._reduced[changed] = self._reduce(changed)
        curvature, linear, before = self._reduced[changed]
        return self._evidence(curvature, linear, [changes[own] for own in changed]) - before

    def start(self, blocks: Sequence[Block]) -> np.ndarray:
        """The parameters of other blocks that the quadratic likes best, within reason."""
        design, precision = self._joined(blocks)
        matrix = design.T @ self._curvature @ design + np.diag(precision)
        theta = np.linalg.solve(matrix + 1e-6 * np.eye(len(matrix)), self._linear @ design)
        step = design @ theta - self._present
        if abs(step).max(initial=0) <= _FURTHEST:
            return np.asarray(theta)
        goal = self._present + np.clip(step, -_FURTHEST, _FURTHEST)
        return np.asarray(
            np.linalg.solve(design.T @ design + 0.01 * np.eye(len(theta)), goal @ design)
        )

    def _joined(self, blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
        design = np.zeros((len(self._linear), sum(len(block.precision) for block in blocks)))
        design[np.concatenate([block.rows for block in blocks])] = block_diagonal(
            [block.design for block in blocks]
        )
        return design, np.concatenate([block.precision for block in blocks])

    def _reduce(self, changed: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, float]:
        """The quadratic in some blocks' coordinates, with the other blocks integrated out."""
        rows = np.concatenate([self._blocks[own].rows for own in changed])
        others = [block for i, block in enumerate(self._blocks) if i not in changed]
        design, precision = self._joined(others)
        spread = self._curvature @ design
        solved = np.linalg.solve(design.T @ spread + np.diag(precision + 1e-6), spread[rows].T)
        curvature = self._curvature[np.ix_(rows, rows)] - spread[rows] @ solved
        linear = self._linear[rows] - self._linear @ design @ solved
        present = [self._blocks[own] for own in changed]
        return curvature, linear, self._evidence(curvature, linear, present)

    def _evidence(self, curvature: np.ndarray, linear: np.ndarray, blocks: list[Block]) -> float:
        """These blocks have standard priors."""
        design = block_diagonal([block.design for block in blocks])
        if not design.size:
            return 0.0
        factor = lapack.dpotrf(design.T @ curvature @ design + np.eye(design.shape[1]), lower=True)[
            0
        ]
        whitened = lapack.dtrtrs(factor, linear @ design, lower=True)[0]
        return float(whitened @ whitened / 2 - np.log(factor.diagonal()).sum())

"""The covariance of a record's coefficients, without a matrix over all of them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

_MOST_MISSING = 0.95  # of the information in any direction; the draws' noise can suggest over 1


class Covariance(NamedTuple):
    """A block for each transition, plus shared @ shared.T over all of them."""

    blocks: np.ndarray  # (transitions, columns, columns)
    shared: np.ndarray  # (transitions, columns, rank)
    ties_nodes: bool = False  # whether a forecast should draw all transitions together

    @classmethod
    def of(
        cls, blocks: np.ndarray, linked: dict[int, np.ndarray], missing: np.ndarray | None
    ) -> "Covariance":
        """From that of complete paths, and the information that the `linked` columns lack.

        It is Woodbury's identity, in the directions in which both are diagonal.
        """
        if missing is None:
            return cls(blocks, np.zeros((*blocks.shape[:2], 0)))
        roots = [np.linalg.cholesky(blocks[j][np.ix_(some, some)]) for j, some in linked.items()]
        root = block_diag(*roots)
        shares, directions = np.linalg.eigh(root.T @ missing @ root)
        shares = shares.clip(0, _MOST_MISSING)
        parts = np.split(directions * np.sqrt(shares / (1 - shares)), np.cumsum([*map(len, roots)]))
        shared = [
            blocks[number][:, some] @ solve_triangular(own.T, part)
            for (number, some), own, part in zip(linked.items(), roots, parts)
        ]
        return cls(blocks, np.array(shared))

    def times(self, vectors: np.ndarray) -> np.ndarray:
        pulls = np.einsum("jcr,jc->r", self.shared, vectors)
        return np.asarray(np.einsum("jcd,jd->jc", self.blocks, vectors) + self.shared @ pulls)

    def among(self, columns: dict[int, np.ndarray]) -> np.ndarray:
        """Of some columns of some transitions, in their order."""
        shared = np.vstack([self.shared[number, some] for number, some in columns.items()])
        blocks = (self.blocks[number][np.ix_(some, some)] for number, some in columns.items())
        return np.asarray(block_diag(*blocks) + shared @ shared.T)


def quasi_newton_step(
    covariance: Covariance, past: list[tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """From the last of some points and gradients. The others mend the draws' errors (L-BFGS)."""
    changes = [(new[0] - old[0], old[1] - new[1]) for old, new in pairwise(past)]
    changes = [(moved, fall) for moved, fall in changes if np.vdot(moved, fall) > 0]
    step, shares = past[-1][1], []
    for moved, fall in reversed(changes):
        shares.append(np.vdot(moved, step) / np.vdot(moved, fall))
        step = step - shares[-1] * fall
    step = covariance.times(step)
    for (moved, fall), share in zip(changes, reversed(shares)):
        step = step + moved * (share - np.vdot(fall, step) / np.vdot(moved, fall))
    return step

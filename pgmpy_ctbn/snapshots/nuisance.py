"""What a fit to snapshots needs beside the rates: the errors of recording, and the first states.

Both are tables of probabilities, whose coordinates are logits. Each class gives the derivatives of
what the forward-backward pass uses, and a design and a prior for the coordinates.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES
from pgmpy_ctbn.data.tables import all_configurations, configuration_index, dummy_design
from pgmpy_ctbn.dynamics.start import LEAST_CHANCE, Conditional, Start
from pgmpy_ctbn.snapshots.observations import Snapshots

_LOG_ODDS_SD = 1.5  # of one first state's effect on another: weak, and keeps it finite


class Errors:
    """The coordinates are the cells of the matrices that are neither 0 nor taken as known."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._meanings, self._given = snapshots.meanings, snapshots.errors
        self.masks = [
            (given > 0) & ((given > 0).sum(axis=1, keepdims=True) > 1) & snapshots.estimates_errors
            for given in self._given
        ]
        self.origin = np.log(np.concatenate(list(map(np.extract, self.masks, self._given))))
        # A row's likeliest record is its reference.
        is_other = [np.arange(len(m)) != m.argmax(axis=1, keepdims=True) for m in self._given]
        is_free = np.concatenate(list(map(np.extract, self.masks, is_other)))
        self.design = np.eye(len(self.origin))[:, is_free]

    def matrices(self, logits: np.ndarray) -> list[np.ndarray]:
        matrices = [given.copy() for given in self._given]
        for matrix, mask, cells in zip(matrices, self.masks, self._split(logits)):
            if mask.any():
                matrix[mask] = np.exp(cells)
                matrix /= matrix.sum(axis=1, keepdims=True)
        return matrices

    def emissions(self, logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(label | state), and the derivatives of its logarithms."""
        matrices = self.matrices(logits)
        table = emission_table(self._meanings, matrices)
        slopes, row, column = np.zeros((*table.shape, len(logits))), 0, 0
        for meanings, matrix, mask in (
            zip(self._meanings, matrices, self.masks) if len(logits) else ()
        ):
            true, recorded = np.nonzero(mask)
            shares = meanings[:, recorded] / np.maximum(meanings @ matrix[true].T, 1e-300)
            columns = column + np.arange(len(true))
            slopes[row : row + len(meanings), true, columns] = matrix[mask] * (shares - 1)
            row, column = row + len(meanings), column + len(true)
        return table, slopes.reshape(table.size, len(logits))

    def spreads(self, logits: np.ndarray, covariance: np.ndarray) -> list[float]:
        """For each variable, the largest standard error of a probability."""
        spreads, positions = [], self._split(np.arange(len(logits)))
        for matrix, mask, cells in zip(self.matrices(logits), self.masks, positions):
            rows, chances = np.nonzero(mask)[0], matrix[mask]
            slopes = np.diag(chances) - np.outer(chances, chances) * (rows[:, None] == rows)
            variances = np.diag(slopes @ covariance[np.ix_(cells, cells)] @ slopes)
            spreads.append(float(np.sqrt(variances.max(initial=0))))
        return spreads

    def _split(self, coordinates: np.ndarray) -> list[np.ndarray]:
        return np.split(coordinates, np.cumsum([mask.sum() for mask in self.masks[:-1]]))


def emission_table(meanings: Sequence[np.ndarray], errors: Sequence[np.ndarray]) -> np.ndarray:
    """P(label | state), for the labels of all variables end to end."""
    table, row = np.zeros((sum(map(len, meanings)), max(map(len, errors)))), 0
    for labels, matrix in zip(meanings, errors):
        table[row : row + len(labels), : len(matrix)] = labels @ matrix.T
        row += len(labels)
    return table


class FirstStates:
    """A Bayesian network, of which the `known` part is kept and the rest is estimated.

    If all first states are seen, they are simply counted. Otherwise one variable's first state is
    evidence on another's, so each follows a logistic regression on its `parents`.
    """

    def __init__(
        self, snapshots: Snapshots, known: Sequence[Conditional], parents: Sequence[Sequence[int]]
    ) -> None:
        space, frame = snapshots.space, snapshots.frame
        self._space, self._states = space, all_configurations(space.cards.tolist())
        self._fixed = never_impossible(known)
        self._free: list[tuple[int, ...]] = []  # each node, and then its parents
        firsts = [codes[frame.bounds[:-1]] for codes in frame.codes]
        are_seen = min(map(np.min, firsts)) >= 0 and not any(snapshots.is_noisy)
        are_many = len(frame.labels) >= MANY_TRAJECTORIES
        origins, designs, precisions = [np.empty(0)], [np.empty((0, 0))], [np.empty(0)]
        for node in sorted(set(range(len(space))) - {given.node for given in known}):
            card = space.cards[node]
            counts = np.bincount(firsts[node][firsts[node] >= 0], minlength=card)
            counts = counts + (LEAST_CHANCE if are_seen and are_many else 1 / card)
            if are_seen:
                self._fixed.append(Conditional(node, (), counts / counts.sum()))
                continue
            self._free.append((node, *(parents[node] if are_many else ())))
            regressors = dummy_design(tuple(space.cards[list(self._free[-1][1:])]))
            origins.append(np.tile(np.log(counts), len(regressors)))
            designs.append(np.kron(regressors, np.eye(card)[:, np.arange(card) != counts.argmax()]))
            precisions.append(np.full(designs[-1].shape[1], _LOG_ODDS_SD**-2))
            precisions[-1][: card - 1] *= not are_many
        self.origin, self.design = np.concatenate(origins), block_diag(*designs)
        self.precision = np.concatenate(precisions)
        self._fixed_joint = Start(space, self._fixed).joint()

    def joint(self, logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chance of each joint state, and the derivatives of its logarithm."""
        joint, every = self._fixed_joint.copy(), np.arange(len(self._fixed_joint))
        slopes = [np.empty((len(joint), 0))]
        for (node, *parents), table in zip(self._free, self._tables(logits)):
            rows = configuration_index(self._states[parents], self._space.cards[parents].tolist())
            joint *= table[rows, self._states[node]]
            slope = np.zeros((len(joint), *table.shape))
            slope[every, rows] = np.eye(table.shape[1])[self._states[node]] - table[rows]
            slopes.append(slope.reshape(len(joint), -1))
        return joint, np.hstack(slopes)

    def conditionals(self, logits: np.ndarray) -> list[Conditional]:
        conditionals = list(self._fixed)
        for (node, *parents), table in zip(self._free, self._tables(logits)):
            floored = np.maximum(table, LEAST_CHANCE).T.reshape(self._space.cards[[node, *parents]])
            conditionals.append(Conditional(node, tuple(parents), floored / floored.sum(axis=0)))
        return conditionals

    def marginal(self, logits: np.ndarray, node: int) -> np.ndarray:
        chances = np.maximum(np.bincount(self._states[node], self.joint(logits)[0]), LEAST_CHANCE)
        return np.asarray(chances / chances.sum())

    def _tables(self, logits: np.ndarray) -> Iterable[np.ndarray]:
        start = 0
        for variables in self._free:
            cards = self._space.cards[list(variables)]
            yield softmax(logits[start : start + cards.prod()].reshape(-1, cards[0]), axis=1)
            start += cards.prod()


def never_impossible(known: Iterable[Conditional]) -> list[Conditional]:
    """With a floor, which lets data start where a known start says that it cannot."""
    return [given._replace(table=np.maximum(given.table, 1e-30)) for given in known]


def known_within(known: Iterable[Conditional], nodes: Sequence[int]) -> list[Conditional]:
    """The part of a known start that needs no other nodes, renumbered. Parents come first."""
    kept: dict[int, Conditional] = {}
    for node, parents, table in known:
        if node in nodes and kept.keys() >= set(parents):
            kept[node] = Conditional(nodes.index(node), tuple(map(nodes.index, parents)), table)
    return list(kept.values())

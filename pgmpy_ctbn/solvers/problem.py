"""The l1 problem of one transition, seen through a working set of features."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.dummies import Dummies, Measure, intensity_measure, jump_measure
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import Pieces
from pgmpy_ctbn.solvers.merging import merge_rows

Condition = tuple[tuple[int, int], ...]  # the (variable, state) pairs that must all hold


class Features:
    """A node's features. Feature j is dummy first[j] times dummy second[j].

    The two are the same for the first `n_single`. `owners` and `states` have a row for each.
    """

    def __init__(
        self, dummies: Dummies, allowed: np.ndarray, required: np.ndarray, order: int
    ) -> None:
        self.dummies = dummies
        self.first = self.second = np.flatnonzero(allowed[dummies.variables])
        self.n_single = len(self.first)
        if order == 2:
            owners = dummies.variables[self.first]
            left, right = (self.first[side] for side in np.nonzero(owners[:, None] < owners))
            self.first, self.second = np.append(self.first, left), np.append(self.second, right)
        both = np.array([self.first, self.second])
        self.owners, self.states = dummies.variables[both], dummies.states[both]
        self.unpenalised = required[self.owners[0]] & (self.first == self.second)

    def __len__(self) -> int:
        return len(self.first)

    def condition(self, feature: int) -> Condition:
        first = self.dummies.conditions[self.first[feature]]
        if feature < self.n_single:
            return (first,)
        return first, self.dummies.conditions[self.second[feature]]


def feature_sums(features: Sequence[Features], measures: Sequence[Measure]) -> list[np.ndarray]:
    """Each measure of the time when each of its features is 1, all in one pass over the log."""
    if not features:
        return []
    dummies = features[0].dummies
    if any(len(group) > group.n_single for group in features):
        return [
            dummies.pair_sums(m)[group.first, group.second] for group, m in zip(features, measures)
        ]
    return [sums[group.first] for group, sums in zip(features, dummies.sums(measures))]


class Merged(NamedTuple):
    """A transition's data on the distinct rows of a working set. Both columns sum to 1."""

    features: np.ndarray
    design: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray
    pieces: Pieces  # whose cells are rows of the design, or the next number outside the from-state


class Transition:
    """The Poisson regression of one node's jumps from `source` to `target`.

    `observed` and `expected_at_zero` are each feature's shares of the jumps that were seen, and of
    those at a constant rate. `prepare` fills them in.
    """

    observed: np.ndarray
    expected_at_zero: np.ndarray
    alpha_max: float  # the smallest λ at which all coefficients are 0, if none is unpenalised

    def __init__(
        self, log: EventLog, features: Features, node: int, source: int, target: int
    ) -> None:
        self.log, self.features = log.towards(target), features
        self.node, self.source, self.target = node, source, target
        self.jumps = jump_measure(log, node, source, target)
        self.n_jumps = float(self.jumps.steps.sum())
        self.empty, self.exposure = self._merge(np.empty(0, dtype=np.int64))
        # The paper's λ that amounts to a penalty of 1 in a `Block`.
        self.alpha_unit = self.n_jumps / self.log.total_time
        self._log_rate = math.log(self.n_jumps / self.exposure)

    def fitted(self, merged: Merged, shares: np.ndarray) -> Measure:
        """The fitted jumps, scaled to 1. Their sums less `observed` are the gradient."""
        rates = np.zeros(len(shares) + 1)
        rates[:-1] = shares / (merged.exposure * self.exposure)
        return intensity_measure(self.log, merged.pieces, rates)

    def loss(self, block_loss: float) -> float:
        """The paper's ℓ, from the loss of a `Block`."""
        return self.alpha_unit * (1 - self._log_rate + block_loss)

    def intercept(self, block_intercept: float) -> float:
        return float(self._log_rate + block_intercept)

    def merge(self, working: np.ndarray) -> Merged:
        """The data on the `working` features, less those that repeat or mirror an earlier one."""
        return self._merge(working)[0] if len(working) else self.empty

    def _merge(self, working: np.ndarray) -> tuple[Merged, float]:
        jump, features = (self.node, self.source, self.target), self.features
        kept, design, counts, exposure, rows, cells, total = merge_rows(
            self.log.arrays, jump, features.owners, features.states, working
        )
        return Merged(kept, design, counts, exposure, Pieces(rows, cells)), total


def prepare(transitions: Sequence[Transition]) -> None:
    features, one = [jump.features for jump in transitions], np.ones(1)
    observed = feature_sums(features, [jump.jumps for jump in transitions])
    at_zero = feature_sums(features, [jump.fitted(jump.empty, one) for jump in transitions])
    for jump, seen, expected in zip(transitions, observed, at_zero):
        jump.observed, jump.expected_at_zero = seen / jump.n_jumps, expected
        jump.alpha_max = float(abs(expected - jump.observed).max(initial=0)) * jump.alpha_unit

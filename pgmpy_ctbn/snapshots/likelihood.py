"""The exact likelihood of snapshots, as a function of one vector of *coordinates*.

They are the log rate of every move, the log ratio of every level of a factor on every transition,
and the logits of the errors and of the first states. Any model that is fitted is linear in them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn.dynamics.generator import MAX_EXACT_STATES, joint_size
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start, dependencies
from pgmpy_ctbn.snapshots.chain import Chain
from pgmpy_ctbn.snapshots.factors import Factor
from pgmpy_ctbn.snapshots.forward_backward import Expected, Parameters, smooth
from pgmpy_ctbn.snapshots.matrices import block_diagonal
from pgmpy_ctbn.snapshots.nuisance import Errors, FirstStates, emission_table
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.segments import Segments

PRECISE = 1e-13
_MOST_JUMPS_PER_GAP = 20


class Evaluation(NamedTuple):
    value: float
    gradient: np.ndarray
    scores: np.ndarray  # (blocks, coordinates), whose sum of squares estimates the information
    expected: Expected


class Likelihood:
    def __init__(
        self,
        snapshots: Snapshots,
        crude: Process,
        first_states: FirstStates,
        factors: Sequence[Factor] = (),
        tolerance: float = PRECISE,
    ) -> None:
        """`crude` says which transitions are possible. Its rates are the `origin`."""
        self.snapshots, self.factors, self._tolerance = snapshots, factors, tolerance
        self.chain = chain = Chain.of(snapshots, crude.possible)
        self.errors, self.first_states = Errors(snapshots), first_states
        self.level_bounds = np.cumsum([0, *(len(factor.basis) for factor in factors)])
        levels = [factor.levels + offset for factor, offset in zip(factors, self.level_bounds)]
        self._segments = Segments.of(snapshots, levels)
        boosts = np.zeros(len(chain.jumps) * self.level_bounds[-1])
        parts = np.log(chain.rates(crude)), boosts, self.errors.origin, first_states.origin
        self.origin, self._ends = np.concatenate(parts), np.cumsum(list(map(len, parts)))
        self.log_ceiling = np.log(fastest_visible_rate(snapshots))

    def split(self, coordinates: np.ndarray) -> list[np.ndarray]:
        """Into those of the moves, the factors (transitions, levels), the errors and the start."""
        moves, boosts, errors, start = np.split(coordinates, self._ends[:-1])
        return [moves, boosts.reshape(len(self.chain.jumps), self.level_bounds[-1]), errors, start]

    def __call__(self, coordinates: np.ndarray) -> Evaluation:
        log_rates, log_boosts, error_logits, start_logits = self.split(coordinates)
        emissions, error_slopes = self.errors.emissions(error_logits)
        first_state, start_slopes = self.first_states.joint(start_logits)
        # A soft wall keeps rates that the data cannot bound from running off.
        excess = np.maximum(log_rates - self.log_ceiling, 0)
        parameters = Parameters(np.exp(log_rates), np.exp(log_boosts), emissions, first_state)
        value, sums = smooth(self.chain, self._segments, parameters, self._tolerance)
        slopes, n_rates = block_diagonal([error_slopes, start_slopes]), self._ends[1]
        gradient, scores = (
            np.concatenate([own[..., :n_rates], own[..., n_rates:] @ slopes], axis=-1)
            for own in (sums.counts - sums.due, sums.scores)
        )
        gradient[: len(excess)] -= 3 * excess**2
        return Evaluation(value - (excess**3).sum(), gradient, scores, sums)


def fastest_visible_rate(snapshots: Snapshots) -> float:
    """Snapshots cannot tell faster rates apart, since even close ones look independent."""
    durations = snapshots.frame.durations
    gaps = durations[durations > 0]
    return float(_MOST_JUMPS_PER_GAP / np.quantile(gaps, 0.1)) if len(gaps) else np.inf


def parameters_of(chain: Chain, process: Process, start: Start, snapshots: Snapshots) -> Parameters:
    emissions = emission_table(snapshots.meanings, snapshots.errors)
    return Parameters(
        chain.rates(process), np.ones((len(chain.jumps), 0)), emissions, start.joint()
    )


def panel_log_likelihood(process: Process, start: Start, snapshots: Snapshots) -> float:
    """Given what the first rows show without error. Independent parts are added up."""
    total = 0.0
    for nodes in map(sorted, nx.weakly_connected_components(dependencies(process, start))):
        part, own = process.of(nodes), snapshots.of(nodes)
        if joint_size(part.space) > MAX_EXACT_STATES:
            raise ValueError(
                f"The likelihood of snapshots is exact only up to {MAX_EXACT_STATES:,} joint "
                f"states, and {len(nodes)} connected variables have more. Score a smaller model."
            )
        chain = Chain.of(own, part.possible)
        parameters = parameters_of(chain, part, start.of(nodes), own)
        segments = Segments.of(own, [])
        whole = smooth(chain, segments, parameters, PRECISE, with_sums=False)[0]
        if whole == -np.inf:
            return -np.inf
        total += whole - _of_first_rows(chain, segments, parameters, own.is_noisy)
    return float(total)


def _of_first_rows(
    chain: Chain, segments: Segments, parameters: Parameters, is_noisy: list[bool]
) -> float:
    """The log-likelihood of the cells of the first rows that cannot be wrong."""
    shown = np.flatnonzero(np.logical_not(is_noisy))
    firsts = segments.labels[segments.bounds[:-1][segments.opens]][:, shown]
    rows, index = np.unique(firsts, axis=0, return_inverse=True)
    chances = [
        parameters.emissions[row[:, None], chain.states[shown]].prod(axis=0)
        @ parameters.first_state
        for row in rows
    ]
    return float(segments.weights[segments.opens] @ np.log(chances)[index.ravel()])

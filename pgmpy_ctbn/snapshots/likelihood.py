"""The exact likelihood of snapshots, as a function of one vector of *coordinates*.

They are the log rate of every move, the coefficients of every term on every transition, and the
logits of the errors and of the first states. Any model that is fitted is linear in them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from pgmpy_ctbn._notices import notify, shared
from pgmpy_ctbn.dynamics.generator import MAX_EXACT_STATES, joint_size
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.start import Start, dependencies
from pgmpy_ctbn.snapshots.chain import Chain
from pgmpy_ctbn.snapshots.forward_backward import Expected, Parameters, smooth
from pgmpy_ctbn.snapshots.nuisance import Errors, FirstStates, emission_table
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.segments import Segments
from pgmpy_ctbn.snapshots.terms import GapTerm

PRECISE = 1e-13  # a series' tolerance at which differences of the gradient still work
_MOST_JUMPS_PER_GAP = 20  # after that many, a state has forgotten the last visit
_MOST_LOG_EXCESS = 6.0  # over that rate, in any one gap: a trial beyond it is not worth its time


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
        terms: Sequence[GapTerm] = (),
        tolerance: float = PRECISE,
    ) -> None:
        """`crude` says which transitions are possible. Its rates are the `origin`."""
        self.snapshots, self.terms, self._tolerance = snapshots, terms, tolerance
        self.chain = chain = snapshots.chain(crude.possible)
        self.errors, self.first_states = Errors(snapshots), first_states
        self._segments = segments = Segments.of(snapshots, terms)
        self._weights = np.repeat(segments.weights, np.diff(segments.bounds))  # of the steps
        self.term_of_shape = np.repeat(range(len(terms)), [term.basis.shape[1] for term in terms])
        shapes = [term.basis[levels] for term, levels in zip(terms, segments.levels)]
        self._shapes = np.hstack(shapes) if terms and len(chain.jumps) else np.empty((0, 0))
        coef = np.zeros(len(chain.jumps) * len(self.term_of_shape))
        groups = np.log(chain.rates(crude)), coef, self.errors.origin, first_states.origin
        self.origin, self._ends = np.concatenate(groups), np.cumsum(list(map(len, groups)))
        self.log_ceiling = np.log(fastest_visible_rate(snapshots))

    def split(self, coordinates: np.ndarray) -> list[np.ndarray]:
        """Into those of the moves, the terms (transitions, shapes), the errors and the start."""
        moves, coef, errors, start = np.split(coordinates, self._ends[:-1])
        return [moves, coef.reshape(len(self.chain.jumps), len(self.term_of_shape)), errors, start]

    def __call__(self, coordinates: np.ndarray) -> Evaluation:
        log_rates, coef, error_logits, start_logits = self.split(coordinates)
        log_ratios = self._shapes @ coef.T if len(self._shapes) else np.empty((0, len(coef)))
        fastest = log_rates + log_ratios.max(axis=0, initial=0)[self.chain.transitions]
        if (fastest > self.log_ceiling + _MOST_LOG_EXCESS).any():
            nothing = Expected(*np.empty((len(Expected._fields), 0)))
            return Evaluation(-np.inf, 0 * coordinates, np.empty((0, len(coordinates))), nothing)
        emissions, error_slopes = self.errors.emissions(error_logits)
        first_state, start_slopes = self.first_states.joint(start_logits)
        parameters = Parameters(np.exp(log_rates), np.exp(log_ratios), emissions, first_state)
        value, sums = smooth(self.chain, self._segments, parameters, self._tolerance)
        bounds, columns = np.cumsum([len(log_rates), emissions.size]), []
        for totals, of_terms in zip((sums.counts - sums.due, sums.scores), self._of_terms(sums)):
            of_emissions, of_start = totals[..., bounds[0] : bounds[1]], totals[..., bounds[1] :]
            nuisance = of_emissions @ error_slopes, of_start @ start_slopes
            columns.append(np.concatenate([totals[..., : bounds[0]], of_terms, *nuisance], axis=-1))
        gradient, scores = columns
        # A soft wall keeps rates that the data cannot bound from running off.
        excess = np.maximum(log_rates - self.log_ceiling, 0)
        gradient[: len(excess)] -= 3 * excess**2
        return Evaluation(value - (excess**3).sum(), gradient, scores, sums)

    def level_totals(
        self, evaluation: Evaluation, position: int, transition: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A transition's expected exposure and jumps in each level of the term at a position."""
        jumps, _, exposure = evaluation.expected.by_step[..., transition] * self._weights
        levels, size = self._segments.levels[position], len(self.terms[position].basis)
        return np.bincount(levels, exposure, size), np.bincount(levels, jumps, size)

    def _of_terms(self, sums: Expected) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the scores of the terms' coefficients: Σ (jumps − due) × shape."""
        if not len(self._shapes):
            return np.empty(0), np.empty((len(sums.scores), 0))
        residuals, segments = (sums.by_step[0] - sums.by_step[1]).T, self._segments
        cells = segments.blocks, segments.uncut
        scaled = residuals * segments.signs * np.sqrt(self._weights)
        scores = [sparse.coo_array((row, cells)) @ self._shapes for row in scaled]
        return (residuals * self._weights @ self._shapes).ravel(), np.hstack(scores)


def fastest_visible_rate(snapshots: Snapshots) -> float:
    """Snapshots cannot tell faster rates apart, since even close ones look independent."""
    durations = snapshots.frame.durations
    gaps = durations[durations > 0]
    return float(_MOST_JUMPS_PER_GAP / np.quantile(gaps, 0.1)) if len(gaps) else np.inf


def parameters_of(chain: Chain, process: Process, start: Start, snapshots: Snapshots) -> Parameters:
    emissions = emission_table(snapshots.meanings, snapshots.errors)
    return Parameters(
        chain.rates(process), np.empty((0, len(chain.jumps))), emissions, start.joint()
    )


def panel_log_likelihood(process: Process, start: Start, snapshots: Snapshots) -> float:
    """Given what the first rows show without error. Independent parts are added up."""
    total, graph = 0.0, dependencies(process, start)
    sizes = (
        process.space.cards[[*c]].prod(dtype=float) for c in nx.weakly_connected_components(graph)
    )
    firsts = [codes[snapshots.frame.bounds[:-1]] for codes in snapshots.frame.codes]
    are_given = min(map(np.min, firsts)) >= 0 and not any(snapshots.is_noisy)
    if are_given or max(sizes) > MAX_EXACT_STATES:
        graph, with_start = dependencies(process), graph
        if not are_given and len(graph.edges) < len(with_start.edges):
            notify(shared("The joint space is too large, so its parts start independently here."))
    for nodes in map(sorted, nx.weakly_connected_components(graph)):
        part, seen = process.of(nodes), snapshots.of(nodes)
        if joint_size(part.space) > MAX_EXACT_STATES:
            raise ValueError(
                f"The likelihood of snapshots is exact only up to {MAX_EXACT_STATES:,} joint "
                f"states, and {len(nodes)} connected variables have more. Score a smaller model."
            )
        chain = seen.chain(part.possible)
        parameters = parameters_of(chain, part, start.of(nodes), seen)
        segments = Segments.of(seen)
        whole = smooth(chain, segments, parameters, PRECISE, with_sums=False)[0]
        if whole == -np.inf:
            return -np.inf
        total += whole - _of_first_rows(chain, segments, parameters, seen.is_noisy)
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

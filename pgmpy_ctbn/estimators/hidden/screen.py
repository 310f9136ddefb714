"""The two traces that a hidden cause leaves in a fit without it.

Either edges have stood in for it, and form a dense group. Or the transitions that it drives still
have too many jumps at the same times: if the rates were right, their residuals in any window would
be uncorrelated.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.exact.intensities import expected_by_row
from pgmpy_ctbn.estimators.task import NodeFit, Parents, fitted_rates
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS
from pgmpy_ctbn.rates.timeline import Timeline

FEWEST_DRIVEN = 3  # variables: a cause of two cannot be told from a pair of edges

_LEAST_DEGREE = 3  # of each node in a dense group; sparse random graphs have no such core
_MERGED, _N_SCALES = 4, 4  # windows hold a quarter of a jump of each transition, then 1, 4 and 16
_FEWEST_WINDOWS = 30  # for a correlation to be about normal
_MARGIN = 1.0  # of the top eigenvalue over the edge of noise, which chance passes once in hundreds
_CLEAR_Z_SCORE = (
    4.5  # of one pair; among a hundred transitions, chance gives a tenth of such a pair
)
_ENOUGH_SUBJECTS = 15_000  # a cause that more must show makes a dense group, or next to no edges
_LEAST_WEIGHT = 1 / 3  # in a pattern whose largest is 1; below this lies noise
_MOST_CELLS = 2e7  # windows × transitions; with more, the longest windows are enough


Moves = list[tuple[int, int, int]]  # a node, a from-state and a to-state
# The rows of a transition's jumps, some rows in order, and the jumps expected before each of those.
Cumulative = tuple[np.ndarray, np.ndarray | slice, np.ndarray]


def dense_group(graph: list[Parents]) -> Parents:
    return Parents(nx.k_core(_as_digraph(graph), _LEAST_DEGREE))


def knots(graph: list[Parents]) -> list[Parents]:
    """The groups that are joined by two-way edges and triangles."""
    edges = _as_digraph(graph)
    near = {node: {*edges.pred[node], *edges.succ[node]} for node in edges}
    tight = nx.Graph([(u, v) for u, v in edges.edges if u in edges[v] or near[u] & near[v]])
    return list(map(Parents, nx.connected_components(tight)))


def shared_residuals(
    frame: CodedFrame, timeline: Timeline, log: EventLog, fits: list[NodeFit], groups: list[Parents]
) -> Parents:
    """The nodes of the clearest pattern in the residuals of some fits."""
    moves = frequent_transitions(log)
    if (stride := len(frame.labels) // _ENOUGH_SUBJECTS) > 1:
        spans = np.bincount(timeline.subjects, frame.durations)
        is_kept = np.argsort(np.argsort(spans, kind="stable")) % stride == 0
        rows = np.flatnonzero(is_kept[timeline.subjects])
        sample = frame.take(rows, np.unique(rows.searchsorted(frame.bounds)))
        log = EventLog.from_frame(sample)
        timeline = replace(
            Timeline.of(sample, log.jumps.rows),
            subjects=timeline.subjects[rows],
            entries=timeline.entries,
        )
        moves = [move for move in moves if log.jump_counts(move[0])[move[1:]] >= FEWEST_JUMPS]
    pattern = residual_pattern(
        timeline, log, moves, _cumulative(timeline, log, fits, moves), groups
    )
    return Parents(move[0] for move, weight in zip(moves, pattern) if abs(weight) > _LEAST_WEIGHT)


def residual_pattern(
    timeline: Timeline,
    log: EventLog,
    moves: Moves,
    cumulative: Iterable[Cumulative],
    groups: list[Parents],
) -> np.ndarray:
    """A weight of up to 1 for each transition, or zeros if no pattern is beyond chance.

    It is looked for among all nodes, and within each of `groups`, where a weaker one shows.
    """
    owners, best, top = np.array([move[0] for move in moves]), np.zeros(len(moves)), 0.0
    subsets = [np.arange(len(moves)), *(np.flatnonzero(np.isin(owners, [*x])) for x in groups)]
    if not (subsets := [kept for kept in subsets if len(set(owners[kept])) >= FEWEST_DRIVEN]):
        return best
    for seen, expected in _windows(timeline, log, len(moves), cumulative):
        scores = _z_scores(seen, expected) * (owners[:, None] != owners)
        for kept in subsets:
            size, pattern = _top_eigenvector(within := scores[kept][:, kept])
            is_clear = (
                np.count_nonzero(abs(within) > _clear_z_score(len(kept))) >= 2 * FEWEST_DRIVEN
            )
            # Marchenko and Pastur's edge of noise, which lies higher if the windows are few.
            edge = 2 * len(kept) ** 0.5 + len(kept) / seen.shape[1] ** 0.5
            if size > top and (is_clear or size > edge + _MARGIN):
                best, top = np.zeros(len(moves)), size
                best[kept] = pattern / pattern[abs(pattern).argmax()]
    return best


def _clear_z_score(n_moves: int) -> float:
    """What the best of all pairs seldom reaches by chance."""
    return float(max(_CLEAR_Z_SCORE, np.sqrt(4 * np.log(n_moves)) + 1 / 2))


def _as_digraph(graph: list[Parents]) -> nx.DiGraph:
    return nx.DiGraph([(parent, node) for node, parents in enumerate(graph) for parent in parents])


def frequent_transitions(log: EventLog) -> Moves:
    return [
        (node, source, target)
        for node in range(len(log.space))
        for source, target in np.argwhere(log.jump_counts(node) >= FEWEST_JUMPS).tolist()
    ]


def _windows(
    timeline: Timeline, log: EventLog, n_moves: int, cumulative: Iterable[Cumulative]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The jumps that were seen and expected, as (transitions, windows), in ever longer windows."""
    n_rows, firsts = len(timeline.times), timeline.first_rows
    ranks = np.arange(n_rows) - firsts.repeat(np.diff(firsts, append=n_rows))
    length = max(n_moves // _MERGED, 1)
    starts = np.flatnonzero(ranks % length == 0)
    stops = np.append(starts[1:], n_rows)
    if (stride := int(len(starts) * n_moves / _MOST_CELLS) + 1) > 1:
        starts, stops = starts[::stride], stops[::stride]
    totals = np.empty((2, n_moves, len(starts)), np.float32)
    for number, (jump_rows, places, before) in enumerate(cumulative):
        totals[0, number] = jump_rows.searchsorted(stops) - jump_rows.searchsorted(starts)
        ends = np.interp(log.clock[[starts, stops]], log.clock[places], before)
        totals[1, number] = ends[1] - ends[0]
    for _ in range(_N_SCALES):
        if len(starts) < _FEWEST_WINDOWS:
            return
        yield totals[0], totals[1]
        length *= _MERGED
        kept = np.flatnonzero(ranks[starts] % length == 0)
        if stride > 1 or len(kept) == len(starts):
            return
        starts, totals = starts[kept], np.add.reduceat(totals, kept, axis=2)


def _cumulative(
    timeline: Timeline, log: EventLog, fits: list[NodeFit], moves: Moves
) -> Iterator[Cumulative]:
    last_node = -1
    for node, source, target in moves:
        if node != last_node:
            fit, seen, last_node = fits[node], log.jumps_of(node), node
            if fit.adjustments:
                by_row = expected_by_row(timeline, log, node, fit.parents, fit.adjustments)
            else:
                table, pieces = tabulate(log, node, fit.parents)
                rates = fitted_rates(fit, table, log.space.cards[[node, *fit.parents]])
                lengths = np.diff(log.clock[pieces.rows])
        jump_rows = seen.rows[(seen.sources == source) & (seen.targets == target)]
        if fit.adjustments:
            yield jump_rows, slice(None), np.append(0, by_row[source, target].cumsum())
        else:
            at_risk = (rates[:, target] * (table.states[0] == source))[pieces.cells]
            yield jump_rows, pieces.rows, np.append(0, (at_risk * lengths).cumsum())


def _z_scores(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The variance is the larger of Poisson's and the observed one, as jumps may come in bursts."""
    residuals = seen - expected
    squares = residuals**2
    variances = np.maximum(squares @ squares.T, expected @ expected.T)
    return np.asarray(residuals @ residuals.T / np.sqrt(variances + 1))


def _top_eigenvector(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """By a few steps of the power method, which find it if it stands out from the noise."""
    vector = matrix[np.argmax((matrix**2).sum(axis=1))] + 1e-9
    for _ in range(20):
        vector = matrix @ vector + len(matrix) ** 0.5 * vector  # the shift favours the positive end
        vector /= np.linalg.norm(vector)
    return float(vector @ matrix @ vector), vector

"""Which edges stand out, where all kinds of event share some input that nobody recorded.

Such input gives nearly every pair a small effect that is certain, so a test against no effect is
of no use. It shows in two ways:

- A *fluctuating* input leaves a pile of weak edges, whose children's rates do not step up as the
  parent fires. An edge stands out if its gain lies beyond that pile's tail.
- A *schedule*, such as a machine's cycle, makes every kind foretell many others and rule many out.
  An edge stands out if it explains much of its child.

References
----------
Efron (2004), Large-scale simultaneous hypothesis testing: the choice of a null hypothesis.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.estimators.task import NodeFit, Parents, edge_effects

_FEWEST_IN_A_PILE, _LEAST_PILE = 6, 0.3  # edges, and their share of all; chance leaves fewer
_SMALL_RATIO = 10  # a pile of larger ones is of rare events, whose gains are small for that reason
_SMALL_SHARE = 0.05  # of a child's events; in simulations, true piles had 0.06 or more
_NEARLY_EVERY_PAIR, _FEWEST_KINDS = 0.9, 5  # hardly any true graph of so many kinds is so dense
_STEP_WITHIN, _MOST_LIKE_CAUSES = (
    1.6,
    0.6,
)  # most causes' steps lie within that factor of their claim
_ONE_WAY = 0.8  # if so many of a pile raise, the input moves all kinds alike, and lowers nothing
_CLEAR_GAIN = 10  # below this, an edge that stands out is no likelier than at this
_N_ROUNDS = 30  # of EM for the pile, which has two parameters
_RULED_OUT, _CROWDED = 1 / 3, 4  # on a schedule: the share of edges that lower, and parents a node
_FORETOLD = 0.5  # and the share of a typical kind's events that other kinds explain
_LARGE_SHARE = 0.2  # of a child's events, so that at most five parents stand out


class _TimedEdge(NamedTuple):
    parent: int
    node: int
    gain: float
    log_ratio: float
    share: float
    delay: float
    is_near: bool


def with_fragile_edges(stream: Stream, fits: list[NodeFit]) -> tuple[list[NodeFit], str | None]:
    """With what could explain them. If there is no background, the fits stay as they are."""
    edges = list(_timed_edges(stream, fits))
    if _is_on_a_schedule(edges):
        cause, fragile = (
            "a schedule that all kinds follow",
            [x for x in edges if x.share < _LARGE_SHARE],
        )
    elif (pile := _pile(edges)) and _is_shared(stream, edges, pile):
        cause, fragile = "some unrecorded input that the kinds share", pile
    else:
        return fits, None
    return [
        replace(fit, fragile=Parents(edge.parent for edge in fragile if edge.node == node))
        for node, fit in enumerate(fits)
    ], cause


def without_fragile_edges(fit: NodeFit) -> NodeFit:
    """Its rates keep them, as they help a forecast."""
    gone, probabilities = fit.fragile or Parents(), np.array(fit.probabilities)
    probabilities[list(gone)] = 0.0
    return replace(
        fit,
        score_gains={u: gain for u, gain in fit.score_gains.items() if u not in gone},
        effects=[effect for effect in fit.effects if effect.parent not in gone],
        courses=tuple(course for course in fit.courses if course.parent not in gone),
        edge_attributes={u: x for u, x in (fit.edge_attributes or {}).items() if u not in gone},
        probabilities=probabilities,
        fragile=None,
    )


def _timed_edges(stream: Stream, fits: list[NodeFit]) -> Iterator[_TimedEdge]:
    """Those between two instants that the data chose."""
    for node, fit in enumerate(fits):
        effects = edge_effects(fit)
        for parent, edge in (fit.edge_attributes or {}).items():
            if parent not in fit.required and stream.is_instant[[parent, node]].all():
                yield _TimedEdge(
                    parent=parent,
                    node=node,
                    gain=max(fit.score_gains[parent], 0),
                    log_ratio=effects[parent].log_ratio,
                    share=edge["share"],
                    delay=edge["delay"],
                    is_near=edge["via_neighbours"] > 1 / 2,
                )


def _is_on_a_schedule(edges: list[_TimedEdge]) -> bool:
    nodes, shares = np.array([x.node for x in edges], np.int64), np.array([x.share for x in edges])
    children = np.unique(nodes)
    return bool(
        len(edges) > _CROWDED * len(children)
        and (shares < 0).mean() > _RULED_OUT
        and np.median(np.bincount(nodes, shares.clip(0))[children]) > _FORETOLD
    )


def _pile(edges: list[_TimedEdge]) -> list[_TimedEdge]:
    """The weak edges, if they are many. Their gains are exponential, as half a χ² nearly is.

    The others' gains are spread evenly over the orders of magnitude.
    """
    gains = np.array([edge.gain for edge in edges])
    if len(gains) < _FEWEST_IN_A_PILE:
        return []
    of_others = 1 / (gains + _CLEAR_GAIN) / np.log(max(gains.max() / _CLEAR_GAIN, 100))
    weight, mean = 1 / 2, max(float(np.quantile(gains, 1 / 4)), 1.0)
    for _ in range(_N_ROUNDS):
        of_pile = weight * np.exp(-gains / mean) / mean
        chances = of_pile / (of_pile + (1 - weight) * of_others + 1e-300)
        weight, mean = chances.mean(), max(chances @ gains / (chances.sum() + 1e-9), 1.0)
    if chances.sum() < max(_FEWEST_IN_A_PILE, _LEAST_PILE * len(gains)):
        return []
    bar = mean * np.log(2 * chances.sum())  # beyond which the pile expects half an edge
    pile = [edge for edge in edges if edge.gain < bar]
    raising = [edge for edge in pile if edge.share > 0]
    return raising if len(raising) > _ONE_WAY * len(pile) else pile


def _is_shared(stream: Stream, edges: list[_TimedEdge], pile: list[_TimedEdge]) -> bool:
    """Whether the pile is of small effects that no true graph is likely to have."""
    raising, pairs = [x for x in pile if x.share > 0], {(x.parent, x.node) for x in edges}
    if not raising or np.median([edge.log_ratio for edge in raising]) > np.log(_SMALL_RATIO):
        return False
    n_kinds = np.count_nonzero(stream.is_instant)
    if len(edges) >= _NEARLY_EVERY_PAIR * n_kinds * (n_kinds - 1) and n_kinds >= _FEWEST_KINDS:
        return True
    if np.median([edge.share for edge in raising]) > _SMALL_SHARE:
        return False
    # Two edges that face each other hide each other's step, so only the others can tell.
    steps = np.array([_step(stream, x) for x in raising if (x.node, x.parent) not in pairs])
    n_like_causes = np.count_nonzero(abs(np.log(steps.clip(1e-9))) < np.log(_STEP_WITHIN))
    return bool(n_like_causes <= _MOST_LIKE_CAUSES * len(steps))


def _step(stream: Stream, edge: _TimedEdge) -> float:
    """The child's events within the delay after the parent's, less those as long before it.

    It is relative to half of the edge's events, so a cause has 1. Shared input makes no step.
    """
    causes, effects = (
        stream.spans(edge.parent, 1, edge.is_near).starts,
        stream.spans(edge.node, 1).starts,
    )
    reach, tie = edge.delay + stream.rounding, stream.rounding
    counts = [effects.searchsorted(causes + lag).sum() for lag in (-reach, -tie, tie, reach)]
    before, _, after = np.diff(counts)
    return float((after - before) / (edge.share * len(effects) / 2))

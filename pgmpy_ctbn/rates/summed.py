"""Rates that are sums, which suit instants and the spread between neighbours.

    rate = (baseline × the subject's level × clocks + Σ weight × window) × Π ratio^window

A window is 1 while the latest event of a variable is at most that old. On neighbours, it counts
those for whom that holds. A term's share of the sum is the chance that it caused an event.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.stream import Spans, Stream
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.part import Curve
from pgmpy_ctbn.rates.steps import StepFunction


class Window(NamedTuple):
    variable: int
    state: int
    length: float  # infinite for as long as the state lasts
    is_near: bool = False  # whether it is on the neighbours
    lowers: bool = False  # whether it multiplies the rate, and is no term of the sum

    def spans(self, stream: Stream) -> Spans:
        spans = stream.spans(self.variable, self.state, self.is_near)
        return spans._replace(stops=spans.within(self.length + stream.rounding))


class BaselineSlices(NamedTuple):
    """The subjects' follow-up, cut at the edges of some clocks' bands."""

    positions: np.ndarray  # at which each starts
    levels: list[np.ndarray]  # the subject, and then the band on each clock

    @classmethod
    def of(cls, stream: Stream, clocks: list[Bands]) -> "BaselineSlices":
        subjects, starts = np.arange(len(stream.entries)), stream.entries
        lengths, levels = stream.exits - starts, list[np.ndarray]()
        for bands in clocks:
            cut = bands.cut(starts, lengths, fold=False)
            subjects, starts = subjects[cut.spells], starts[cut.spells] + cut.delays
            lengths, levels = cut.lengths, [*(level[cut.spells] for level in levels), cut.bands]
        # A first slice opens early, so that it holds an event at the very entry.
        opens = np.diff(subjects, prepend=-1) > 0
        positions = stream.position(subjects, starts) - opens * np.ptp(stream.span) / 2
        return cls(np.maximum.accumulate(positions), [subjects, *levels])

    def exposures(self, weight: StepFunction) -> np.ndarray:
        return np.diff(weight.integral(np.append(self.positions, np.inf))).clip(0)

    def holding(self, positions: np.ndarray) -> np.ndarray:
        return (self.positions.searchsorted(positions) - 1).clip(0)


class SummedRate(NamedTuple):
    node: int
    source: int
    target: int
    windows: tuple[Window, ...]
    coefficients: Curve  # the baseline, and then each window's weight or log ratio
    subject_shape: float  # of the gamma distribution of the baseline's levels, whose mean is 1
    clocks: tuple[tuple[Bands, np.ndarray], ...]  # with the baseline's ratio in each band

    @property
    def terms(self) -> list[tuple[Window, float]]:
        return list(zip(self.windows, self.coefficients.values[1:].tolist()))

    def weight(self, stream: Stream) -> StepFunction:
        lowering = [term for term in self.terms if term[0].lowers]
        return weight_at_risk(stream, self.node, self.source, lowering)

    def excess(self, stream: Stream) -> StepFunction:
        """The sum without the baseline."""
        return sum_of_windows(stream, [term for term in self.terms if not term[0].lowers])

    def baseline(self, slices: BaselineSlices) -> np.ndarray:
        """In each slice of its clocks, for a subject at the level 1."""
        product = np.full(len(slices.positions), self.coefficients.values[0])
        for (_, ratios), bands in zip(self.clocks, slices.levels[1:]):
            product *= ratios[bands]
        return product


def sum_of_windows(stream: Stream, terms: list[tuple[Window, float]]) -> StepFunction:
    boxes = [(np.empty(0), np.empty(0), np.empty(0))]
    for window, height in terms:
        _, starts, stops, _ = window.spans(stream)
        boxes.append((starts, stops, np.full(len(starts), height)))
    return StepFunction.of_boxes(*map(np.concatenate, zip(*boxes)))


def weight_at_risk(
    stream: Stream, node: int, source: int, lowering: list[tuple[Window, float]]
) -> StepFunction:
    """The product of the lowering ratios while the node can leave `source`, and else 0."""
    if stream.is_instant[node]:
        everyone = np.arange(len(stream.entries))
        starts, stops = (stream.position(everyone, ends) for ends in (stream.entries, stream.exits))
    else:
        _, starts, stops, _ = stream.spans(node, source)
    at_risk = StepFunction.of_boxes(starts, stops, 1.0)
    if not lowering:
        return at_risk
    logs = sum_of_windows(stream, lowering)
    return at_risk.combined(logs, lambda risk, log: risk * np.exp(log))

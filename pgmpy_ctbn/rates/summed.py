"""Rates that are sums, which suit instants and the spread between neighbours.

    rate = (baseline × subject × clocks + Σ weight × window) × Π ratio^window × covariates

A window is 1 while the latest event of a variable is at most that old. On neighbours, it counts
those for whom that holds. A window's share of the sum is the chance that it caused an event.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from pgmpy_ctbn.data.stream import Spans, Stream
from pgmpy_ctbn.rates.levels import mean_levels
from pgmpy_ctbn.rates.rate import Intensity, Rate
from pgmpy_ctbn.rates.slices import FollowUpSlices, TimedStream
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.rates.terms.term import Curve, Term

_EM_STEPS = 30  # for the subjects' levels, which then move by under a hundredth
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(25)


class Window(NamedTuple):
    variable: int
    state: int
    length: float  # infinite for as long as the state lasts
    is_near: bool = False  # whether it is on the neighbours
    multiplies: bool = False  # the whole rate, in place of adding to the sum

    @property
    def origin(self) -> tuple[int, int, bool]:
        """The events that open it."""
        return self.variable, self.state, self.is_near

    @property
    def is_lasting_ratio(self) -> bool:
        return self.multiplies and self.length == np.inf

    def spans(self, stream: Stream) -> Spans:
        spans = stream.spans(*self.origin)
        return spans._replace(stops=spans.within(self.length + stream.rounding))


@dataclass(frozen=True, eq=False, kw_only=True)
class SumRate(Rate[TimedStream]):
    windows: tuple[Window, ...]
    coefficients: Curve  # the baseline, and then each window's weight or log ratio
    burst: float = 1.0  # how many times each of its events is logged, on average

    @property
    def window_values(self) -> list[tuple[Window, float]]:
        return list(zip(self.windows, self.coefficients.values[1:].tolist()))

    @property
    def by_covariate(self) -> dict[Term, Curve]:
        """The terms that multiply the whole sum."""
        return {term: curve for term, curve in self.by_term.items() if term.kind == COVARIATE}

    @property
    def on_baseline(self) -> dict[Term, Curve]:
        return {term: curve for term, curve in self.by_term.items() if term.kind != COVARIATE}

    def along(self, history: TimedStream) -> "SumIntensity":
        return SumIntensity(self, history)


class SumIntensity(Intensity):
    """Events at a subject's very entry are taken as given."""

    def __init__(self, rate: SumRate, history: TimedStream) -> None:
        stream = self._stream = history.stream
        self._shape, size = rate.subject_shape, len(stream.entries)
        self.events = events = stream.jumps(*rate.jump)
        self.subjects, self.times = stream.events.subjects[events], stream.events.times[events]
        self._positions = stream.positions[events]

        slices = self._slices = FollowUpSlices.of(stream, history.stretches(), list(rate.by_term))
        ratios = [pair for pair in rate.window_values if pair[0].multiplies]
        weights = [pair for pair in rate.window_values if not pair[0].multiplies]
        self._multiplier = weight_at_risk(stream, rate.node, rate.source, ratios)
        if rate.by_covariate:
            of_covariates = StepFunction(slices.positions, slices.ratios(rate.by_covariate))
            self._multiplier = self._multiplier.combined(of_covariates, np.multiply)
        self._excess = sum_of_windows(stream, weights)
        self._baseline = rate.coefficients.values[0] * slices.ratios(rate.on_baseline)
        self._base_at_events = self._baseline[slices.holding(self._positions)].clip(1e-300)
        self._excess_at_events = self._excess.at(self._positions).clip(0)

        self.due = np.bincount(slices.subjects, self._baseline * slices.exposures(self._multiplier))
        self.seen, self.levels = np.zeros(size), np.ones(size)
        for _ in range(_EM_STEPS if self._shape < np.inf else 0):
            shares = 1 - self._excess_at_events / self.sums_at_events(self.levels)
            self.seen = np.bincount(self.subjects, shares, size)
            self.levels = mean_levels(self.seen, self.due, self._shape)

    def sums_at_events(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(self._base_at_events * levels[self.subjects] + self._excess_at_events)

    def cumulative(self, subjects: np.ndarray, times: np.ndarray) -> np.ndarray:
        stream, integral = self._stream, self._whole_rate.integral
        at_entry = integral(stream.position(subjects, stream.span[0]))
        return np.asarray(integral(stream.position(subjects, times)) - at_entry)

    def log_likelihoods(self) -> np.ndarray:
        """The level is integrated out by Gauss and Hermite, on the log scale."""
        stream, size, shape = self._stream, len(self.levels), self._shape

        def given(levels: np.ndarray) -> np.ndarray:
            logs = np.log(self.sums_at_events(levels))
            return np.bincount(self.subjects, logs, size) - levels * self.due

        ends = stream.position(np.arange(size)[:, None], np.array(stream.span))
        total = -np.diff(self._excess.combined(self._multiplier, np.multiply).integral(ends))[:, 0]
        total += np.bincount(self.subjects, np.log(self._multiplier.at(self._positions)), size)
        if shape == np.inf:
            return np.asarray(total + given(self.levels))
        spreads = (shape + self.seen) ** -0.5
        logs = np.log(self.levels) + _NODES[:, None] * spreads
        priors = shape * (np.log(shape) + logs - np.exp(logs)) - gammaln(shape)
        at_nodes = np.array(list(map(given, np.exp(logs)))) + priors + _NODES[:, None] ** 2 / 2
        return np.asarray(total + logsumexp(at_nodes, axis=0, b=_WEIGHTS[:, None] * spreads))

    @cached_property
    def _whole_rate(self) -> StepFunction:
        slices = self._slices
        base = StepFunction(slices.positions, self._baseline * self.levels[slices.subjects])
        return self._excess.combined(base, np.add).combined(self._multiplier, np.multiply)


def sum_of_windows(stream: Stream, heights: list[tuple[Window, float]]) -> StepFunction:
    boxes = [(np.empty(0), np.empty(0), np.empty(0))]
    for window, height in heights:
        spans = window.spans(stream)
        boxes.append((spans.starts, spans.stops, np.full(len(spans.starts), height)))
    return StepFunction.of_boxes(*map(np.concatenate, zip(*boxes)))


def weight_at_risk(
    stream: Stream, node: int, source: int, log_ratios: list[tuple[Window, float]]
) -> StepFunction:
    """The product of these windows' ratios while the node can leave `source`, and else 0."""
    if stream.is_instant[node]:
        subjects = np.arange(len(stream.entries))
        starts, stops = (stream.position(subjects, ends) for ends in (stream.entries, stream.exits))
    else:
        events, starts, stops, _ = stream.spans(node, source)
        subjects = stream.events.subjects[events]
    at_risk = StepFunction.of_boxes(starts, stops, 1.0 * stream.is_in_focus(subjects))
    if not log_ratios:
        return at_risk
    logs = sum_of_windows(stream, log_ratios)
    return at_risk.combined(logs, lambda risk, log: risk * np.exp(log))

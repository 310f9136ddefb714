"""A summed rate on a stream of events: the subjects' levels, the likelihood, and the causes."""

import numpy as np
from scipy.special import gammaln, logsumexp

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.explanation import Attribution, Shares, period_edges
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.summed import BaselineSlices, SummedRate, Window

_EM_STEPS = 30  # for the subjects' levels, which then move by under a hundredth
_MOST_IN_A_WINDOW = 6  # events that share it; in a flood, more would all fall below the least share
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(25)


class RateHistory:
    """Events at a subject's very entry are taken as given."""

    def __init__(self, rate: SummedRate, stream: Stream) -> None:
        self.rate, self._stream, size = rate, stream, len(stream.entries)
        events = stream.jumps(*rate[:3])
        self.events = events[
            stream.events.times[events] > stream.entries[stream.events.subjects[events]]
        ]
        self._subjects, self._positions = (
            stream.events.subjects[self.events],
            stream.positions[self.events],
        )
        self._slices, self._weight = (
            BaselineSlices.of(stream, [bands for bands, _ in rate.clocks]),
            rate.weight(stream),
        )
        self._by_slice, self._excess = rate.baseline(self._slices), rate.excess(stream)
        self._base = self._by_slice[self._slices.holding(self._positions)].clip(1e-300)
        self._raised = self._excess.at(self._positions).clip(0)
        exposures = self._slices.exposures(self._weight)
        # The events that each subject's baseline expects at the level 1, and those that it caused.
        self.due, self.seen = (
            np.bincount(self._slices.levels[0], self._by_slice * exposures),
            np.zeros(size),
        )
        self.levels, shape = np.ones(size), rate.subject_shape
        for _ in range(_EM_STEPS if shape < np.inf else 0):
            base = self._base * self.levels[self._subjects]
            self.seen[:] = np.bincount(self._subjects, base / (base + self._raised), size)
            self.levels = (shape + self.seen) / (shape + self.due)

    def log_likelihoods(self) -> np.ndarray:
        """For each subject, with its level integrated out by Gauss and Hermite."""
        stream, size, shape = self._stream, len(self.levels), self.rate.subject_shape

        def given(levels: np.ndarray) -> np.ndarray:
            sums = self._base * levels[self._subjects] + self._raised
            return np.bincount(self._subjects, np.log(sums), size) - levels * self.due

        ends = stream.position(np.arange(size)[:, None], np.array(stream.span))
        total = -np.diff(self._excess.combined(self._weight, np.multiply).integral(ends))[:, 0]
        total += np.bincount(self._subjects, np.log(self._weight.at(self._positions)), size)
        if shape == np.inf:
            return np.asarray(total + given(self.levels))
        spreads = (shape + self.seen) ** -0.5
        logs = np.log(self.levels) + _NODES[:, None] * spreads
        priors = shape * (np.log(shape) + logs - np.exp(logs)) - gammaln(shape)
        terms = np.array(list(map(given, np.exp(logs)))) + priors + _NODES[:, None] ** 2 / 2
        return np.asarray(total + logsumexp(terms, axis=0, b=_WEIGHTS[:, None] * spreads))

    def shares(self) -> list[Shares]:
        """For each window: some events, the earlier ones that opened it, and their shares."""
        sums, found = self._base * self.levels[self._subjects] + self._raised, []
        for window, weight in self.rate.terms:
            if not window.lowers:
                causes, *ends, _ = window.spans(self._stream)
                firsts, stops = (self._positions.searchsorted(side, "right") for side in ends)
                counts = stops - firsts
                inside = np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)
                latest = Shares(self.events[inside], causes.repeat(counts), weight / sums[inside])
                found.append(self._spread(window, latest))
        return found

    def _spread(self, window: Window, latest: Shares) -> Shares:
        """An earlier event inside the window is as likely the cause as the latest."""
        events, of_kind = (
            self._stream.events,
            np.flatnonzero(self._stream.events.variables == window.variable),
        )
        if not self._stream.is_instant[window.variable]:
            return latest
        places = of_kind.searchsorted(latest.cause)[:, None] - np.arange(_MOST_IN_A_WINDOW)
        causes = of_kind[places.clip(0)]
        is_inside = events.times[causes] >= events.times[latest.effect, None] - window.length
        is_inside &= (places >= 0) & (
            events.subjects[causes] == events.subjects[latest.cause, None]
        )
        is_inside[:, 0] = True
        counts = is_inside.sum(axis=1)
        return Shares(
            latest.effect.repeat(counts), causes[is_inside], (latest.share / counts).repeat(counts)
        )

    def expected(self, edges: np.ndarray) -> np.ndarray:
        """For each subject at its own level, the events between each two times."""
        base = StepFunction(
            self._slices.positions, self._by_slice * self.levels[self._slices.levels[0]]
        )
        rate = self._excess.combined(base, np.add).combined(self._weight, np.multiply)
        return np.diff(
            rate.integral(self._stream.position(np.arange(len(self.levels))[:, None], edges))
        )


def attribute_events(rates: list[SummedRate], stream: Stream) -> Attribution:
    edges, pairs = period_edges(stream), list[Shares]()
    by_subject, by_period = (
        np.zeros((len(stream.is_instant), n)) for n in (len(stream.entries), len(edges) - 1)
    )
    for rate in rates:
        expected = (history := RateHistory(rate, stream)).expected(edges)
        by_subject[rate.node] += expected.sum(axis=1) + (1 - history.levels) * history.due
        by_period[rate.node] += expected.sum(axis=0)
        pairs += history.shares()
    return Attribution(pairs, by_subject, by_period)

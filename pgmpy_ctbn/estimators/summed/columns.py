"""Every window that a summed rate may use, with its value at every event."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from pgmpy_ctbn._checks import MAX_FRAME_CELLS, check_size
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.summed import Window, weight_at_risk

_GROWTH = 4  # from one window to the next; the likelihood hardly tells finer ones apart
_MOST_WINDOWS = 12  # which span a ratio of four million


class Columns:
    def __init__(self, stream: Stream, resolution: float, has_courses: bool) -> None:
        self.stream, self.windows = stream, list[Window]()
        lengths, spans = _lengths(stream, resolution).tolist(), []
        sides = (False,) if stream.links is None else (False, True)
        for variable, is_near in product(range(len(stream.is_instant)), sides):
            is_instant, card = stream.is_instant[variable], stream.frame.space.cards[variable]
            usable = lengths if is_instant else [*lengths * has_courses, np.inf]
            for state in [1] if is_instant else range(card):
                if len((whole := stream.spans(variable, state, is_near)).events):
                    self.windows += [Window(variable, state, x, is_near) for x in usable]
                    spans += [(whole.starts, whole.within(x + stream.rounding)) for x in usable]
        size, remedy = len(spans) * len(stream.positions), "Pass fewer variables, or a shorter log."
        check_size("The table of windows and events", 2 * size, remedy, MAX_FRAME_CELLS)
        self.values = np.empty((len(spans), len(stream.positions)), np.int16)
        for row, ends in zip(self.values, spans):
            first, stop = (stream.positions.searchsorted(side, "right") for side in ends)
            steps = np.bincount(first, minlength=len(row) + 1) - np.bincount(
                stop, minlength=len(row) + 1
            )
            row[:] = steps[:-1].cumsum()
        self.variables = np.array([window.variable for window in self.windows], np.int64)
        self.is_near = np.array([window.is_near for window in self.windows], bool)
        self.spans, self._plain = spans, np.empty(0)

    def integrals(self, function: StepFunction, columns: Iterable[int]) -> np.ndarray:
        """The function, integrated over each of some windows."""
        found, last_starts, before = [], None, np.empty(0)
        for starts, stops in map(self.spans.__getitem__, columns):
            if starts is not last_starts:  # the windows of one variable share them
                last_starts, before = starts, function.integral(starts)
            found.append((function.integral(stops) - before).sum())
        return np.array(found)

    def exposures(self, node: int, source: int) -> np.ndarray:
        """The time at risk in each window. It is the same for all instants."""
        is_shared = self.stream.is_instant[node]
        if is_shared and len(self._plain):
            return self._plain
        at_risk = weight_at_risk(self.stream, node, source, [])
        found = self.integrals(at_risk, range(len(self.windows)))
        self._plain = found if is_shared else self._plain
        return found


def _lengths(stream: Stream, resolution: float) -> np.ndarray:
    """From the clock's tick, or the shortest usual gap, to a tenth of a usual follow-up."""
    gaps = np.diff(stream.positions)
    gaps, lengths = gaps[gaps > stream.rounding], stream.exits - stream.entries
    longest = np.average(lengths, weights=lengths) / 10
    shortest = max(
        np.quantile(np.append(gaps, longest), 0.01), longest / _GROWTH ** (_MOST_WINDOWS - 1)
    )
    if resolution:
        shortest = resolution * np.ceil(shortest / resolution - 1e-6)
    found = shortest * float(_GROWTH) ** np.arange(_MOST_WINDOWS)
    return np.asarray(found[: max(found.searchsorted(longest * (1 + 1e-9)), 1)])

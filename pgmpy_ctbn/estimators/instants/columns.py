"""Every window that a summed rate may use, with its value at every event."""

from collections.abc import Iterable, Sequence
from itertools import groupby, product

import numpy as np

from pgmpy_ctbn._checks import MAX_FRAME_CELLS, check_size
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.summed import Window, weight_at_risk
from pgmpy_ctbn.rates.terms.course import COURSE

_GROWTH = 4  # from one window to the next; the likelihood hardly tells finer ones apart
_MOST_WINDOWS = 12  # which span a ratio of four million


class Columns:
    def __init__(self, stream: Stream, windows: Sequence[Window]) -> None:
        self.stream, self.windows, self.spans = stream, list(windows), []
        size = len(windows) * len(stream.positions)
        remedy = "Pass fewer variables, or a shorter log."
        check_size("The table of windows and events", 2 * size, remedy, MAX_FRAME_CELLS)
        self.values = np.empty((len(windows), len(stream.positions)), np.int16)
        rows, n_edges = iter(self.values), len(stream.positions) + 1
        for origin, of_origin in groupby(windows, lambda window: window.origin):
            whole = stream.spans(*origin)
            opened = np.bincount(
                stream.positions.searchsorted(whole.starts, "right"), None, n_edges
            )
            for window in of_origin:
                stops = whole.within(window.length + stream.rounding)
                closed = np.bincount(stream.positions.searchsorted(stops, "right"), None, n_edges)
                next(rows)[:] = (opened - closed)[:-1].cumsum()
                self.spans.append((whole.starts, stops))
        self.variables = np.array([window.variable for window in windows], np.int64)
        self.is_near = np.array([window.is_near for window in windows], bool)
        self.is_lasting = np.array([window.length == np.inf for window in windows], bool)
        self._plain = np.empty(0)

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


def possible_windows(stream: Stream, resolution: float, kinds: Sequence[str]) -> list[Window]:
    """A state has finite ones for the time since a parent's jump, or since the node's own."""
    lengths, windows = _lengths(stream, resolution).tolist(), []
    of_states = [*lengths, np.inf] if {COURSE, "stay"} & {*kinds} else [np.inf]
    sides = (False,) if stream.links is None else (False, True)
    for variable, is_near in product(range(len(stream.is_instant)), sides):
        entered = np.unique(stream.events.targets[stream.events.variables == variable]).tolist()
        for state, length in product(
            entered, lengths if stream.is_instant[variable] else of_states
        ):
            windows.append(Window(variable, state, length, is_near))
    return windows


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

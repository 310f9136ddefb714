"""Look for a window in which a summed rate has too few events."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.estimators.summed.columns import Columns
from pgmpy_ctbn.rates.steps import StepFunction

_MILDEST_RATIO = 0.75  # in a large log, any slight misfit would make a milder one look clear
_MOST_BLOCKS = 5000  # for speed; on shorter scales a kind's own past follows its rate


class Lowering(NamedTuple):
    column: int
    log_ratio: float
    error: float
    gain: float  # in log-likelihood, less the price of a window
    prevented: float  # events


def quiet_windows(
    columns: Columns, candidates: np.ndarray, events: np.ndarray, at_risk: StepFunction
) -> np.ndarray:
    """Those with fewer events than each subject's mean rate gives.

    A sum overstates causes that coincide. Any window that marks a flood would correct that, and
    pass for lowering, though the events are more frequent in it.
    """
    stream, subjects = columns.stream, np.arange(len(columns.stream.entries))
    starts, stops = (stream.position(subjects, ends) for ends in (stream.entries, stream.exits))
    counts = np.bincount(stream.events.subjects[events], minlength=len(subjects))
    means = counts / (at_risk.integral(stops) - at_risk.integral(starts)).clip(stream.rounding)
    rate = StepFunction.of_boxes(starts, stops, means).combined(at_risk, np.multiply)
    seen = columns.values[np.ix_(candidates, events)].sum(axis=1)
    return np.asarray(candidates[seen < columns.integrals(rate, candidates)])


def lowering_windows(
    columns: Columns, candidates: np.ndarray, events: np.ndarray, rate: StepFunction, price: float
) -> list[Lowering]:
    """Each variable's best window that pays its price, the clearest first.

    Real rates wander, and a long window may only mark a quiet spell. So the gain is divided by how
    much more than Poisson's the residuals vary on the window's time scale.
    """
    total = len(events)
    seen = columns.values[np.ix_(candidates, events)].sum(axis=1)
    due = columns.integrals(rate, candidates).clip(1e-9, total - 1e-6)
    rest, rest_due = total - seen, total - due
    logs = np.log((seen + 0.5) / (due + 0.5) * (rest_due + 0.5) / (rest + 0.5))
    gains = xlogy(seen, seen / due) + xlogy(rest, rest / rest_due)
    dispersion_at = cache(partial(_dispersion, columns.stream, events, rate))
    best: dict[int, Lowering] = {}
    for i in np.flatnonzero((gains > price) & (logs < np.log(_MILDEST_RATIO))):
        column = int(candidates[i])
        variable, _, length, *_ = columns.windows[column]
        dispersion = dispersion_at(length)
        error, gain = np.sqrt(dispersion / (seen[i] + 0.5)), gains[i] / dispersion - price
        if gain > (best[variable].gain if variable in best else 0):
            prevented = (seen[i] + 0.5) * np.expm1(-logs[i])
            best[variable] = Lowering(column, *map(float, (logs[i], error, gain, prevented)))
    return sorted(best.values(), key=lambda found: -found.gain)


def _dispersion(stream: Stream, events: np.ndarray, rate: StepFunction, length: float) -> float:
    """The residuals' variance in blocks of that length, over Poisson's."""
    lengths = stream.exits - stream.entries
    length = min(max(length, lengths.sum() / _MOST_BLOCKS), lengths.max())
    counts = np.ceil(lengths / length).astype(np.int64).clip(1)
    subjects = np.arange(len(counts)).repeat(counts)
    steps = np.arange(len(subjects)) - (counts.cumsum() - counts)[subjects]
    edges = stream.position(subjects, stream.entries[subjects] + steps * length)
    edges = np.append(edges, np.inf)
    seen, due = np.diff(stream.positions[events].searchsorted(edges)), np.diff(rate.integral(edges))
    return float(max(((seen - due) ** 2).sum() / len(events), 1))

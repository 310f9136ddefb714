"""Look for a window in which a summed rate has too few events."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy.special import xlogy

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.estimators.instants.transition import Lowering, SummedTransition
from pgmpy_ctbn.rates.steps import StepFunction

_MILDEST_RATIO = 0.75  # in a large log, any slight misfit would make a milder one look clear
_EVENTS_OF_A_SUBJECT = 3  # on average; with fewer, its own count would absorb much of an effect
_MOST_BLOCKS = 5000  # for speed; on shorter scales a kind's own past follows its rate


def quiet_windows(transition: SummedTransition, candidates: np.ndarray) -> np.ndarray:
    """Those with fewer events than each subject's mean rate gives.

    A sum overstates causes that coincide. Any window that marks a flood would correct that, and
    pass for lowering, though the events are more frequent in it.
    """
    rate = _within_subjects(transition, transition.weight)
    seen = transition.all_values.sum(axis=1)[candidates]
    return np.asarray(candidates[seen < transition.work.columns.integrals(rate, candidates)])


def _within_subjects(transition: SummedTransition, rate: StepFunction) -> StepFunction:
    """Scaled to expect each subject's own number of events."""
    stream = transition.work.stream
    subjects = np.arange(len(stream.entries))
    starts, stops = (stream.position(subjects, ends) for ends in (stream.entries, stream.exits))
    counts = np.bincount(stream.events.subjects[transition.events], minlength=len(subjects))
    levels = counts / (rate.integral(stops) - rate.integral(starts)).clip(
        1e-12 * rate.integral(stops[-1])
    )
    return StepFunction.of_boxes(starts, stops, levels).combined(rate, np.multiply)


def lowering_windows(
    transition: SummedTransition, candidates: np.ndarray, price: float
) -> list[Lowering]:
    """Each variable's best window that is strong and pays its price, the clearest first."""
    best: dict[int, Lowering] = {}
    for found in ratio_windows(transition, candidates, price, np.log(_MILDEST_RATIO)):
        variable = transition.work.columns.windows[found.column].variable
        if found.gain > (best[variable].gain if variable in best else 0):
            best[variable] = found
    return sorted(best.values(), key=lambda found: -found.gain)


def ratio_windows(
    transition: SummedTransition,
    candidates: np.ndarray,
    price: float = 0.0,
    highest: float = np.inf,
) -> Iterator[Lowering]:
    """The ratio in each window that could pay the price, if its logarithm is below `highest`.

    Real rates wander, and a long window may only mark a quiet spell. So the gain is divided by how
    much more than Poisson's the residuals vary on the window's time scale.

    A window adds the same on every subject, even on a device that cannot raise the alarm. Whatever
    is frequent on such devices would pass for lowering, so it is judged within subjects.
    """
    columns, rate, total = transition.work.columns, transition.whole_rate(), len(transition.events)
    if total >= _EVENTS_OF_A_SUBJECT * len(columns.stream.entries):
        rate = _within_subjects(transition, rate)
    seen = transition.values(candidates.tolist()).sum(axis=1)
    due = columns.integrals(rate, candidates).clip(1e-9, total - 1e-6)
    rest, rest_due = total - seen, total - due
    logs = np.log((seen + 0.5) / (due + 0.5) * (rest_due + 0.5) / (rest + 0.5))
    gains = xlogy(seen, seen / due) + xlogy(rest, rest / rest_due)
    dispersion_at = cache(partial(_dispersion, columns.stream, transition.events, rate))
    for i in np.flatnonzero((gains >= price) & (logs < highest)):
        column = int(candidates[i])
        dispersion = dispersion_at(columns.windows[column].length)
        yield Lowering(
            column,
            log_ratio=float(logs[i]),
            error=float(np.sqrt(dispersion / (seen[i] + 0.5) + dispersion / (rest[i] + 0.5))),
            gain=float(gains[i] / dispersion - price),
            prevented=float((seen[i] + 0.5) * np.expm1(-logs[i])),
        )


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

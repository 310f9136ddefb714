"""What a summed rate says about each parent: its ratios over time, its sign and its delay."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.instants.findings import SummedFinding
from pgmpy_ctbn.estimators.task import Effect
from pgmpy_ctbn.rates.rate import TimeCourse
from pgmpy_ctbn.rates.summed import Window
from pgmpy_ctbn.rates.terms.term import Curve


class _DelayedEffect(NamedTuple):
    """One origin's ratio at its typical delay."""

    effect: Effect
    delay: float
    n_events: float  # that it brought on or prevented
    is_near: bool


def courses_of(found: SummedFinding) -> Iterator[TimeCourse]:
    """A window that adds is set against the mean of the sum without its variable.

    A lasting ratio is set against that of the variable's first state.
    """
    rate, (values, spread) = found.rate, found.rate.coefficients
    # The baseline comes first, as a window of no variable.
    windows = (Window(-1, 0, 0.0), *rate.windows)
    variables, states, lengths, are_near, multiplies = map(np.array, zip(*windows))
    for parent, state, is_near in dict.fromkeys(window.origin for window in rate.windows):
        is_of_parent = variables == parent
        is_of_origin = is_of_parent & (states == state) & (are_near == is_near)
        is_reference = (
            is_of_parent & (states == 0) & multiplies & (lengths == np.inf) & (not is_near)
        )
        if not (is_of_origin & ~is_reference).any():
            continue
        stops = np.unique(lengths[is_of_origin])
        covers = is_of_origin & (lengths >= stops[:, None])  # (bands, windows)
        adding, ratios = covers & ~multiplies, 1.0 * (covers & multiplies) - is_reference
        without = found.means * ~is_of_parent
        # Were the parent behind every event, half an event stands for the rest.
        rest = max(without @ values, 0.5 * found.mean_per_event)
        sums = rest + adding @ values
        slopes = (without + adding) / sums[:, None] - without / rest
        errors = _on_log_scale(slopes @ spread) + ratios @ spread
        curve = Curve(np.log(sums / rest) + ratios @ values, errors)
        yield TimeCourse(
            rate.source, rate.target, parent, state, is_near, np.append(0, stops), curve
        )


def _on_log_scale(relative: np.ndarray) -> np.ndarray:
    """A sum near 0 can be off by many times its size, and its log by the log of that."""
    sizes = np.linalg.norm(relative, axis=1, keepdims=True).clip(1)
    return np.asarray(relative * (1 + np.log(sizes)) / sizes)


def describe_edges(
    findings: Sequence[SummedFinding], courses: Sequence[list[TimeCourse]], cards: np.ndarray
) -> tuple[list[Effect], dict[int, dict[str, Any]]]:
    """The effects, and each parent's further attributes, which are those of its clearest one."""
    effects, attributes, clearest = list[Effect](), dict[int, dict[str, Any]](), dict[int, float]()
    for found, of_rate in zip(findings, courses):
        windows = found.rate.windows
        for effect, delay, *_ in _shown_effects(found, of_rate, cards):
            effects.append(effect)
            if abs(effect.z_score) < clearest.get(effect.parent, 0):
                continue
            explained = found.explained * [window.variable == effect.parent for window in windows]
            from_neighbours = abs(explained) @ [window.is_near for window in windows]
            clearest[effect.parent] = abs(effect.z_score)
            attributes[effect.parent] = {
                "sign": 1 if effect.log_ratio >= 0 else -1,
                "delay": delay,
                "explained": float(explained.sum() * found.rate.burst),
                "share": float(explained.sum() / found.n_events),
                "via_neighbours": float(from_neighbours / max(abs(explained).sum(), 1e-300)),
            }
    return effects, attributes


def _shown_effects(
    found: SummedFinding, courses: list[TimeCourse], cards: np.ndarray
) -> list[_DelayedEffect]:
    """For each parent, the origin that explains the most events, and its other lasting states."""
    courses = [course for course in courses if course.parent != found.rate.node]
    effects = [_at_typical_delay(found, course, cards) for course in courses]
    shown: dict[int, dict[int, _DelayedEffect]] = {}  # by parent and state
    for each in sorted(effects, key=lambda each: -each.n_events):
        of_parent = shown.setdefault(each.effect.parent, {})
        if not of_parent or (each.delay == np.inf and not each.is_near):
            of_parent.setdefault(each.effect.state, each)
    return [of_parent[state] for of_parent in shown.values() for state in sorted(of_parent)]


def _at_typical_delay(
    found: SummedFinding, course: TimeCourse, cards: np.ndarray
) -> _DelayedEffect:
    origin = course.parent, course.state, course.is_near
    kept = [window.origin == origin for window in found.rate.windows]
    lengths = np.array([window.length for window in found.rate.windows])[kept]
    explained = found.explained[kept]
    is_main = (explained >= 0) == (explained.sum() >= 0)
    delay = _median_delay(lengths[is_main], abs(explained[is_main]))
    lag = lengths[~is_main].max(initial=0)
    if explained.sum() > 0 and 0 < lag < lengths[is_main].max() < np.inf:
        # A shorter window that lowers holds the events back until it is over.
        is_later = is_main & (lengths > lag)
        delay = lag + _median_delay(lengths[is_later] - lag, explained[is_later])
    band = course.edges[1:-1].searchsorted(delay)
    log_ratio, error = course.curve.contrast(np.eye(len(course.edges) - 1)[band])
    state = course.state
    if state == 0 and cards[course.parent] == 2 and delay == np.inf:
        # To be in the first of two states is not to be in the second.
        state, log_ratio = 1, -log_ratio
    effect = Effect(
        course.source, course.target, course.parent, state, (), log_ratio, error + 1e-12
    )
    return _DelayedEffect(effect, delay, abs(explained.sum()), course.is_near)


def _median_delay(lengths: np.ndarray, counts: np.ndarray) -> float:
    """Each window's events are spread evenly over it. It is infinite for a lasting effect."""
    stops = np.append(0, np.unique(lengths[lengths < np.inf]))
    if len(stops) == 1:
        return np.inf
    before = np.minimum(stops[:, None] / lengths, 1) @ counts
    return float(np.interp(counts.sum() / 2, before, stops, right=np.inf))

"""What a summed rate says about each parent: its ratios over time, its sign and its delay."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pgmpy_ctbn.estimators.task import Effect, SummedFit
from pgmpy_ctbn.rates.part import Curve

Origin = tuple[int, int, bool]  # a parent, its state, and whether it is a neighbour's


def courses_of(fit: SummedFit) -> Iterator[tuple[Origin, np.ndarray, Curve]]:
    """The edges of the bands and the log ratios, against the mean rate that the parent leaves."""
    rate, (values, spread) = fit.rate, fit.rate.coefficients
    for origin in dict.fromkeys((w.variable, w.state, w.is_near) for w in rate.windows):
        is_of_origin = np.array([(w.variable, w.state, w.is_near) == origin for w in rate.windows])
        lowers = np.array([window.lowers for window in rate.windows])
        lengths = np.array([window.length for window in rate.windows])
        stops = np.unique(lengths[is_of_origin])
        covers = is_of_origin & (lengths >= stops[:, None])
        is_of_parent = np.array([window.variable == origin[0] for window in rate.windows])
        others = max(fit.n_events - fit.explained[is_of_parent & ~lowers].sum(), 0.5)
        raising = (covers & ~lowers) * fit.time_at_risk / others
        sums = 1 + raising @ values[1:]
        logs = np.log(sums) + (covers & lowers) @ values[1:]
        errors = (raising / sums[:, None] + (covers & lowers)) @ spread[1:]
        of_others = (1 - 1 / sums)[:, None] / np.sqrt(others)
        yield origin, np.append(0, stops), Curve(logs, np.hstack([errors, of_others]))


def describe_edges(
    fits: Sequence[SummedFit], cards: np.ndarray
) -> tuple[list[Effect], dict[int, dict[str, Any]]]:
    """A parent's effect is its ratio at its typical delay, where it explains the most events."""
    effects, attributes, sizes = list[Effect](), dict[int, dict[str, Any]](), dict[int, float]()
    for fit in fits:
        rate, best = fit.rate, dict[int, tuple[float, Effect, float]]()
        for (parent, state, is_near), edges, (logs, spread) in courses_of(fit):
            kept = [
                (w.variable, w.state, w.is_near) == (parent, state, is_near) for w in rate.windows
            ]
            lengths, explained = (
                np.array([w.length for w in rate.windows])[kept],
                fit.explained[kept],
            )
            is_main = (explained >= 0) == (explained.sum() >= 0)
            delay = _median_delay(lengths[is_main], abs(explained[is_main]))
            band = edges[1:-1].searchsorted(delay)
            # To be in the first of two states is not to be in the second.
            sign = -1 if state == 0 and cards[parent] == 2 and delay == np.inf else 1
            numbers = sign * float(logs[band]), float(np.linalg.norm(spread[band])) + 1e-12
            effect = Effect(
                rate.source, rate.target, parent, state if sign > 0 else 1, (), *numbers
            )
            if parent != rate.node and abs(explained.sum()) >= best.get(parent, (0,))[0]:
                best[parent] = abs(explained.sum()), effect, delay
        for parent, (_, effect, delay) in best.items():
            effects.append(effect)
            explained = fit.explained * [window.variable == parent for window in rate.windows]
            if abs(effect.z_score) >= sizes.get(parent, 0):
                near = abs(explained) @ [window.is_near for window in rate.windows]
                sizes[parent], attributes[parent] = (
                    abs(effect.z_score),
                    {
                        "sign": 1 if effect.log_ratio >= 0 else -1,
                        "delay": delay,
                        "explained": float(explained.sum()),
                        "via_neighbours": float(near / max(abs(explained).sum(), 1e-300)),
                    },
                )
    return effects, attributes


def _median_delay(lengths: np.ndarray, counts: np.ndarray) -> float:
    """Each window's events are spread evenly over it. It is infinite for a lasting effect."""
    stops = np.append(0, np.unique(lengths[lengths < np.inf]))
    before = np.minimum(stops[:, None] / lengths, 1) @ counts
    return float(np.interp(counts.sum() / 2, before, stops, right=np.inf))

"""The shares of earlier events in those of a summed rate."""

import numpy as np

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.explanation import Shares, shares_of_ratios
from pgmpy_ctbn.rates.summed import SumIntensity, SumRate, Window

_MOST_IN_A_WINDOW = 6  # events that share it; in a flood, more would all fall below the least share


def shares_in_events(rate: SumRate, intensity: SumIntensity, stream: Stream) -> list[Shares]:
    """The lasting states take their shares first. The windows divide what those leave."""
    effects, found = intensity.events, _of_lasting_states(rate, intensity.events, stream)
    left = 1 - sum((each.share for each in found), np.zeros(len(effects)))
    per_weight = left / intensity.sums_at_events(intensity.levels)
    positions = stream.positions[effects]
    for window, weight in rate.window_values:
        if not window.multiplies:
            spans = window.spans(stream)
            firsts, stops = (
                positions.searchsorted(side, "right") for side in (spans.starts, spans.stops)
            )
            counts = stops - firsts
            inside = np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)
            latest = Shares(
                effects[inside], spans.events.repeat(counts), weight * per_weight[inside]
            )
            found.append(_spread(stream, window, latest))
    return found


def _of_lasting_states(rate: SumRate, effects: np.ndarray, stream: Stream) -> list[Shares]:
    """Each against the parent's state before. A state at entry is set against the first."""
    log_ratios: dict[int, np.ndarray] = {}
    for window, value in rate.window_values:
        if window.is_lasting_ratio:
            card = stream.frame.space.cards[window.variable]
            log_ratios.setdefault(window.variable, np.zeros(card))[window.state] = value
    causes, events = [], stream.events
    for parent, logs in log_ratios.items():
        latest = stream.latest_before(parent, effects)
        causes.append((latest, logs[events.targets[latest]] - logs[events.sources[latest].clip(0)]))
    return shares_of_ratios(effects, causes)


def _spread(stream: Stream, window: Window, latest: Shares) -> Shares:
    """An earlier event inside the window is as likely the cause as the latest."""
    if not stream.is_instant[window.variable]:
        return latest
    events, of_kind = stream.events, np.flatnonzero(stream.events.variables == window.variable)
    places = of_kind.searchsorted(latest.cause)[:, None] - np.arange(_MOST_IN_A_WINDOW)
    causes = of_kind[places.clip(0)]
    is_inside = events.times[causes] >= events.times[latest.effect, None] - window.length
    is_inside &= (places >= 0) & (events.subjects[causes] == events.subjects[latest.cause, None])
    is_inside[:, 0] = True
    counts = is_inside.sum(axis=1)
    return Shares(
        latest.effect.repeat(counts), causes[is_inside], (latest.share / counts).repeat(counts)
    )

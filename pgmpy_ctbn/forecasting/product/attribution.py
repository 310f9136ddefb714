"""The shares of the parents' latest jumps in a node's. A first state is set against state 0."""

import numpy as np

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.explanation import Shares, shares_of_ratios
from pgmpy_ctbn.rates.product import ProductRate
from pgmpy_ctbn.rates.terms.course import Course


def shares_in_jumps(rate: ProductRate, stream: Stream) -> list[Shares]:
    events, effects, cards = stream.events, stream.jumps(*rate.jump), stream.frame.space.cards
    latest = {parent: stream.latest_before(parent, effects) for parent in rate.parents}
    states = {parent: events.targets[causes] for parent, causes in latest.items()}
    states[rate.node] = events.sources[effects]
    now, logs = rate.given_parents(states, cards)[:, 0], {}
    for parent, causes in latest.items():
        before = states | {parent: events.sources[causes].clip(0)}
        without = rate.given_parents(before, cards)[:, 0]
        logs[parent] = np.log(now.clip(1e-300) / without.clip(1e-300))
    for term, curve in rate.by_term.items():
        if isinstance(term, Course):
            causes = latest[term.parent]
            is_timed = (events.targets[causes] == term.name[1]) & (events.sources[causes] >= 0)
            ages = events.times[effects] - events.times[causes] - stream.rounding
            logs[term.parent] += is_timed * curve.values[term.bands.band_at(ages)]
    if rate.background:  # of which the edges' share is told, and the rest counts as the baseline
        columns = rate.background.columns
        for (parent, state, is_onset), lasting, recent in zip(
            columns.conditions, rate.background.lasting, rate.background.recent
        ):
            if parent in latest and is_onset:
                causes = latest[parent]
                ages = events.times[effects] - events.times[causes] - stream.rounding
                is_recent = (ages <= columns.window) & (events.sources[causes] >= 0)
                logs[parent] += (events.targets[causes] == state) * (lasting + is_recent * recent)
    return shares_of_ratios(effects, [(latest[parent], logs[parent]) for parent in latest])

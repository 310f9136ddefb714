"""Futures under summed rates, by thinning. Linked subjects are followed together.

Between events a sum can only fall, so its present value bounds it.

References
----------
Ogata (1981), On Lewis' simulation method for point processes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn.data.evidence import Assignment
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.summed.history import RateHistory
from pgmpy_ctbn.rates.summed import SummedRate, Window

# For each subject, horizon and slot, paths count whether it is the state then, whether it was
# entered by then, how often, and whether that was the subject's first event.
N_TALLIES = 4  # as above
IS_IN, WAS_IN, ENTRIES, IS_NEXT = range(N_TALLIES)

_BEGIN, _HOLD, _RECORD, _END = range(4)  # what the agenda can have, in the order of equal times


class FlatSums(NamedTuple):
    """All rates as arrays. In the vector of coefficients, each baseline precedes its windows."""

    jumps: np.ndarray  # (transitions, 3)
    slot_bounds: np.ndarray
    is_instant: np.ndarray
    is_terminal: np.ndarray  # for each slot
    bounds: np.ndarray  # the coefficients of each transition
    windows: np.ndarray  # (coefficients, 4): the variable, the state, is_near and lowers
    lengths: np.ndarray
    clock_bounds: np.ndarray  # the clocks of each transition
    clocks: np.ndarray  # (clocks, 4): the first edge, a band's width, their number, and is_cyclic
    ratios: np.ndarray  # (clocks, bands)
    peaks: np.ndarray  # the most that each transition's clocks multiply to

    @classmethod
    def of(cls, rates: list[SummedRate], stream: Stream) -> "FlatSums":
        space, clocks = stream.frame.space, [clock for rate in rates for clock in rate.clocks]
        windows = [window for rate in rates for window in (Window(0, 0, 0.0), *rate.windows)]
        ratios = np.ones((len(clocks), max((len(values) for _, values in clocks), default=1)))
        for row, (_, values) in zip(ratios, clocks):
            row[: len(values)] = values
        even = [
            (b.edges[0], np.ptp(b.edges) / len(values), len(values), b.is_cyclic)
            for b, values in clocks
        ]
        return cls(
            jumps=np.array([rate[:3] for rate in rates], np.int64).reshape(-1, 3),
            slot_bounds=space.slot_bounds,
            is_instant=stream.is_instant,
            is_terminal=np.concatenate(space.masks(stream.terminal_states, "terminal_states")),
            bounds=np.cumsum([0, *(1 + len(rate.windows) for rate in rates)]),
            windows=np.array([(*w[:2], *w[3:]) for w in windows], np.int64).reshape(-1, 4),
            lengths=np.array([window.length for window in windows], np.float64),
            clock_bounds=np.cumsum([0, *(len(rate.clocks) for rate in rates)]),
            clocks=np.array(even, np.float64).reshape(-1, 4),
            ratios=ratios,
            peaks=np.array(
                [np.prod([v.max() for _, v in rate.clocks]) for rate in rates], np.float64
            ),
        )


class Cluster(NamedTuple):
    """Some subjects who act on no others, as they are now."""

    states: np.ndarray  # (subjects, variables); an instant's is 1 if it has ever fired
    entered: np.ndarray
    posteriors: np.ndarray  # (subjects, transitions, 2): the shape and the rate of each level
    links: np.ndarray  # (2, subjects, most): who acts on each, and on whom each acts; or -1
    times: np.ndarray  # of the agenda
    agenda: np.ndarray  # (entries, 4): what, the subject, and a horizon or a variable and a state


class SummedSampler:
    def __init__(
        self,
        rates: list[SummedRate],
        stream: Stream,
        horizons: np.ndarray,
        do: dict[float, Assignment],
    ) -> None:
        self._flat, self._shape = FlatSums.of(rates, stream), (len(stream.entries), len(horizons))
        events, size = stream.events, len(stream.entries)
        self.states = np.zeros((size, len(stream.is_instant)), np.int64)
        entered, posteriors = np.full(self.states.shape, -1e300), np.empty((size, len(rates), 2))
        self.states[events.subjects, events.variables] = events.targets  # the last one stays
        entered[events.subjects, events.variables] = np.where(
            events.sources < 0, -1e300, events.times
        )
        for number, rate in enumerate(rates):
            history = RateHistory(rate, stream)
            posteriors[:, number] = (
                np.column_stack([history.seen, history.due]) + rate.subject_shape
            )
        plan = [(0.0, _BEGIN, 0, 0), (horizons.max(), _END, 0, 0)]
        plan += [(time, _RECORD, number, 0) for number, time in enumerate(horizons)]
        plan += [(t, _HOLD, *held) for t in do if t <= horizons.max() for held in do[t].items()]
        groups = (
            np.arange(size)
            if stream.links is None
            else connected_components(stream.links, False)[1]
        )
        self._members = np.split(
            np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1]
        )
        self._clusters = [
            Cluster(
                self.states[some],
                entered[some],
                posteriors[some],
                _link_table(stream, some),
                *_agenda(stream.exits[some], plan),
            )
            for some in self._members
        ]

    def tallies(self, values: np.ndarray, n_paths: int, seed: int) -> tuple[np.ndarray, float]:
        """The means (subjects, horizons, tallies, slots), and the events in a path."""
        found, n_events = np.empty((*self._shape, N_TALLIES, len(self._flat.is_terminal))), 0
        rng = np.random.default_rng(seed)
        for some, cluster in zip(self._members, self._clusters):
            counts = np.zeros(found[some].shape)
            expect_steps(100.0 * n_paths * len(values) * len(self._clusters))
            n_events += _simulate(
                self._flat, values, cluster, n_paths, rng, counts, np.empty((0, 5))
            )
            found[some] = counts / n_paths
        return found, n_events / n_paths

    def events(self, values: np.ndarray, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of the path, the subject, the time, the variable and its new state."""
        found = []
        for some, cluster in zip(self._members, self._clusters):
            counts = np.zeros((len(some), self._shape[1], N_TALLIES, len(self._flat.is_terminal)))
            rows, seed = np.empty((0, 5)), rng.integers(2**62)
            for _ in range(2):  # a first run counts them
                arguments = cluster, n_paths, np.random.default_rng(seed), counts, rows
                rows = np.resize(rows, (_simulate(self._flat, values, *arguments), 5))
            rows[:, 1] = some[rows[:, 1].astype(np.int64)]
            found.append(rows)
        return np.concatenate(found)


def _agenda(
    nows: np.ndarray, plan: list[tuple[float, int, int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    delays, kinds, firsts, seconds = np.tile(np.transpose(plan), len(nows))
    subjects = np.arange(len(nows)).repeat(len(plan))
    order = np.lexsort((kinds, times := nows[subjects] + delays))
    return times[order], np.column_stack([kinds, subjects, firsts, seconds]).astype(np.int64)[order]


def _link_table(stream: Stream, members: np.ndarray) -> np.ndarray:
    if stream.links is None or len(members) == 1:
        return np.full((2, len(members), 1), -1)
    sides = [(links := stream.links[members][:, members]).T.tocsr(), links]
    table = np.full((2, len(members), 1 + max(np.diff(side.indptr).max() for side in sides)), -1)
    for rows, side in zip(table, sides):
        rows[np.arange(rows.shape[1]) < np.diff(side.indptr)[:, None]] = side.indices
    return table


@compiled
def _simulate(
    model: FlatSums,
    values: np.ndarray,
    cluster: Cluster,
    n_paths: int,
    rng: np.random.Generator,
    counts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Add each path to `counts`. Count the events, and write them to `rows` if there is room."""
    (size, n_variables), slots, n_rows = cluster.states.shape, model.slot_bounds, 0
    levels, rates = np.ones((size, len(model.jumps))), np.empty(len(model.jumps))
    for path in range(n_paths):
        states, entered = cluster.states.copy(), cluster.entered.copy()
        is_free, is_on = np.ones(states.shape, np.bool_), np.zeros(size, np.bool_)
        tallies, bounds = np.zeros((size, N_TALLIES, slots[-1])), np.zeros(size)
        for subject in range(size):
            for i in range(len(rates)):
                shape, rate = cluster.posteriors[subject, i]
                levels[subject, i] = rng.gamma(shape, 1 / rate) if shape < np.inf else 1.0
        now, item = cluster.times[0], 0
        while item < len(cluster.times):
            total, variable, target = bounds.sum(), -1, 0
            now += rng.exponential() / total if total > 0 else np.inf
            is_planned = now >= cluster.times[item]
            if is_planned:
                now, (what, subject, which, state) = cluster.times[item], cluster.agenda[item]
                item += 1
                if what == _HOLD and is_on[subject]:
                    is_free[subject, which] = False
                    if state != (0 if model.is_instant[which] else states[subject, which]):
                        variable, target = which, state
                elif what == _RECORD:
                    for other in range(n_variables):
                        if not model.is_instant[other]:
                            counts[
                                subject, which, IS_IN, slots[other] + states[subject, other]
                            ] += 1
                    counts[subject, which] += tallies[subject]
                elif what != _HOLD:
                    is_on[subject] = what == _BEGIN
            else:
                subject = min(
                    np.searchsorted(bounds.cumsum(), rng.random() * total, "right"), size - 1
                )
                _rates(
                    model,
                    values,
                    cluster.links[0],
                    states,
                    entered,
                    is_free,
                    levels,
                    subject,
                    now,
                    rates,
                )
                chosen = np.searchsorted(rates.cumsum(), rng.random() * bounds[subject], "right")
                if chosen < len(rates) and is_on[subject]:
                    variable, target = model.jumps[chosen, 0], model.jumps[chosen, 2]
            if variable >= 0:
                states[subject, variable], entered[subject, variable] = target, now
                slot, tally = slots[variable] + target, tallies[subject]
                if not is_planned and not tally[IS_NEXT].any():
                    tally[IS_NEXT, slot] = 1.0
                tally[WAS_IN, slot], tally[ENTRIES, slot] = 1.0, tally[ENTRIES, slot] + 1
                is_on[subject] = not model.is_terminal[slot]
                if n_rows < len(rows):
                    rows[n_rows, 0], rows[n_rows, 1], rows[n_rows, 2] = path, subject, now
                    rows[n_rows, 3], rows[n_rows, 4] = variable, target
                n_rows += 1
            other, place = subject, 0
            while other >= 0:
                bound = _rates(
                    model,
                    values,
                    cluster.links[0],
                    states,
                    entered,
                    is_free,
                    levels,
                    other,
                    now,
                    rates,
                )
                bounds[other] = bound if is_on[other] else 0.0
                other, place = cluster.links[1, subject, place] if variable >= 0 else -1, place + 1
    return n_rows


@compiled
def _rates(
    model: FlatSums,
    values: np.ndarray,
    acting: np.ndarray,
    states: np.ndarray,
    entered: np.ndarray,
    is_free: np.ndarray,
    levels: np.ndarray,
    subject: int,
    now: float,
    rates: np.ndarray,
) -> float:
    """Write one subject's `rates`, and return a bound on their total until the next event."""
    bound = 0.0
    for i, (node, source, _) in enumerate(model.jumps):
        rates[i] = 0.0
        if not is_free[subject, node] or not (
            model.is_instant[node] or states[subject, node] == source
        ):
            continue
        total, log = values[model.bounds[i]] * levels[subject, i], 0.0
        bound += total * model.peaks[i]
        for clock in range(model.clock_bounds[i], model.clock_bounds[i + 1]):
            first, width, n_bands, is_cyclic = model.clocks[clock]
            band = np.floor((now - first) / width)
            total *= model.ratios[
                clock, int(band % n_bands if is_cyclic else min(max(band, 0), n_bands - 1))
            ]
        for term in range(model.bounds[i] + 1, model.bounds[i + 1]):
            variable, state, is_near, lowers = model.windows[term]
            other, place = acting[subject, 0] if is_near else subject, 1
            while other >= 0:
                age = now - entered[other, variable]
                if states[other, variable] == state and age <= model.lengths[term]:
                    # A neighbour's history may reach past the present.
                    log += values[term] * lowers
                    total += values[term] * (1 - lowers) * (age >= 0)
                    bound += values[term] * (1 - lowers)
                other, place = acting[subject, place] if is_near else -1, place + 1
        rates[i] = total * np.exp(log)
    return bound

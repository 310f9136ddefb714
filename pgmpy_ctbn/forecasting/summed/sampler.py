"""Set up the paths of summed rates: the rates as arrays, and the subjects in linked clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from pgmpy_ctbn._compiled import expect_steps
from pgmpy_ctbn._threads import interruptibly, stop_flag
from pgmpy_ctbn.data.evidence import Assignment
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.dynamics.simulation import check_rows
from pgmpy_ctbn.forecasting.engine import check_jumps
from pgmpy_ctbn.forecasting.summed.paths import (
    BEGIN,
    END,
    HOLD,
    N_TALLIES,
    RECORD,
    Cluster,
    FlatSums,
    SumValues,
    follow_cluster,
)
from pgmpy_ctbn.rates.summed import SumRate, Window
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.rates.timeline import Spells

_LONG_AGO = -1e300  # when a state at entry began, so that no window is open for it
_TURNS_IN_A_TRIAL = 20_000  # enough to foretell the rest of a path, in some milliseconds
_N_TRIALS = 4  # paths, from which the work is estimated


class SumSampler:
    """It follows the clusters of `some` subjects, and answers for those."""

    def __init__(
        self,
        rates: list[SumRate],
        stream: Stream,
        now: Spells,
        posteriors: np.ndarray,
        horizons: np.ndarray,
        do: dict[float, Assignment],
        some: Any,
    ) -> None:
        """`now` starts at each last row. `posteriors` is as in a `Cluster`, for all subjects."""
        self._rates, self._now, self._horizons = rates, now, horizons
        self._clocks = [[x for x in rate.on_baseline if isinstance(x, ClockTerm)] for rate in rates]
        self._flat = _flat_sums(rates, self._clocks, stream)
        events, size = stream.events, len(stream.entries)
        self.states = np.zeros((size, len(stream.is_instant)), np.int64)
        self.states[events.subjects, events.variables] = events.targets  # the last one stays
        entered = np.full(self.states.shape, _LONG_AGO)
        entered[events.subjects, events.variables] = np.where(
            events.sources < 0, _LONG_AGO, events.times
        )
        origins = [np.broadcast_to(clock.origins(now), size) for x in self._clocks for clock in x]
        origins_by_subject = np.reshape(origins, (-1, size)).T.astype(np.float64)

        self._wanted = np.arange(size)[some]
        self.first_states = self.states[some].copy()  # once the interventions of now are made
        for variable, state in do.get(0.0, {}).items():
            self.first_states[:, variable] = state
        plan = [(0.0, BEGIN, 0, 0), (horizons.max(), END, 0, 0)]
        plan += [(time, RECORD, number, 0) for number, time in enumerate(horizons)]
        plan += [(t, HOLD, *held) for t in do if t <= horizons.max() for held in do[t].items()]
        self._clusters = [
            Cluster(
                members,
                self.states[members],
                entered[members],
                np.ascontiguousarray(origins_by_subject[members]),
                posteriors[members],
                _link_table(stream, members),
                *_agenda(stream.exits[members], plan),
            )
            for members in _linked_groups(stream, self._wanted)
        ]

    def values(self, rng: np.random.Generator | None = None) -> SumValues:
        """All coefficients, or a draw of them in which only a lasting ratio may change its sign."""
        coefficients = [np.empty(0)]
        ratios = np.ones((len(self._flat.edges), self._flat.edges.shape[1]))
        peaks: np.ndarray = np.ones(len(self._rates))
        steady: np.ndarray = np.ones((2, len(self.states), len(self._rates)))
        for number, rate in enumerate(self._rates):
            values, spread = rate.coefficients
            normals = np.zeros(spread.shape[1])
            if rng is not None:
                rng.standard_normal(out=normals)
            drawn = values + spread @ normals
            is_free = np.array([False, *(window.is_lasting_ratio for window in rate.windows)])
            coefficients.append(np.where(is_free | (drawn * values > 0), drawn, 0.0))
            logs = {
                term: curve.draws(normals[:, None])[:, 0] for term, curve in rate.by_term.items()
            }
            for row, clock in enumerate(self._clocks[number], self._flat.clock_bounds[number]):
                ratios[row, : clock.n_levels] = np.exp(logs.pop(clock))
                peaks[number] *= ratios[row, : clock.n_levels].max()
            for term, log_ratios in logs.items():
                steady[int(term in rate.by_covariate), :, number] *= np.exp(
                    term.read(self._now, log_ratios)
                )
        return SumValues(np.concatenate(coefficients), ratios, peaks, *steady)

    def events_in_a_path(self) -> float:
        """Of all subjects together. A path with too many is refused, after its first ones."""
        return interruptibly(self._trial)

    def steps_in_a_path(self) -> float:
        n_subjects = sum(len(cluster.members) for cluster in self._clusters)
        n_turns = self.events_in_a_path() + n_subjects * (2 + len(self._horizons))
        return n_turns * len(self._flat.lengths)

    def tallies(self, values: SumValues, n_paths: int, seed: int) -> np.ndarray:
        """The means, as (subjects, horizons, tallies, slots)."""
        return interruptibly(self._tallies, values, n_paths, np.random.default_rng(seed))

    def events(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of the path, the subject, the time, the variable and its new state."""
        n_variables = self.states.shape[1]
        check_rows(n_paths * (2 * len(self.states) + self.events_in_a_path()), n_variables)
        return interruptibly(self._events, n_paths, rng)

    def _trial(self) -> float:
        values, total, horizon = self.values(), 0.0, self._horizons.max()
        rng, short_rng = np.random.default_rng(0), np.random.default_rng(0)
        for cluster in self._clusters:
            n_events, share = self._follow(
                values, cluster, 1, short_rng, most_turns=_TURNS_IN_A_TRIAL
            )
            if share < 1:  # of the horizon; a whole path would take too long for a trial
                in_whole_path = n_events / max(share, 1e-300)
                check_jumps(in_whole_path / len(cluster.members), horizon)
                total += in_whole_path
            else:
                total += self._follow(values, cluster, _N_TRIALS, rng)[0] / _N_TRIALS
        return total

    def _tallies(self, values: SumValues, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        found = self._counts(len(self.states))
        for cluster in self._clusters:
            counts = self._counts(len(cluster.members))
            self._follow(values, cluster, n_paths, rng, counts)
            found[cluster.members] = counts / n_paths
        return np.asarray(found[self._wanted])

    def _events(self, n_paths: int, rng: np.random.Generator) -> np.ndarray:
        values, found, n_rows = self.values(), [], 0
        for cluster in self._clusters:
            seed = rng.integers(2**62)  # a first run counts the rows, and a second writes them
            n_events = self._follow(values, cluster, n_paths, np.random.default_rng(seed))[0]
            n_rows += n_events + 2 * n_paths * len(cluster.members)
            check_rows(n_rows, self.states.shape[1])
            rows = np.empty((n_events, 5))
            self._follow(values, cluster, n_paths, np.random.default_rng(seed), rows=rows)
            rows[:, 1] = cluster.members[rows[:, 1].astype(np.int64)]
            found.append(rows)
        return np.concatenate(found)

    def _counts(self, n_subjects: int) -> np.ndarray:
        return np.zeros((n_subjects, len(self._horizons), N_TALLIES, len(self._flat.is_terminal)))

    def _follow(
        self,
        values: SumValues,
        cluster: Cluster,
        n_paths: int,
        rng: np.random.Generator,
        counts: np.ndarray | None = None,
        rows: np.ndarray | None = None,
        most_turns: float = np.inf,
    ) -> tuple[int, float]:
        counts = self._counts(len(cluster.members)) if counts is None else counts
        rows = np.empty((0, 5)) if rows is None else rows
        expect_steps(100.0 * n_paths * len(values.coefficients) * len(self._clusters))
        return follow_cluster(
            self._flat, values, cluster, n_paths, rng, counts, rows, float(most_turns), stop_flag()
        )


def _flat_sums(rates: list[SumRate], clocks: list[list[ClockTerm]], stream: Stream) -> FlatSums:
    space, every_clock = stream.frame.space, [clock for of_rate in clocks for clock in of_rate]
    windows = [window for rate in rates for window in (Window(0, 0, 0.0), *rate.windows)]
    # The last band of each clock has no end.
    edges = np.full((len(every_clock), max((x.n_levels for x in every_clock), default=1)), np.inf)
    for row, clock in zip(edges, every_clock):
        row[: clock.n_levels - 1] = clock.bands.edges[1:-1]
    described = [(x.variable, x.state, x.is_near, x.multiplies) for x in windows]
    return FlatSums(
        jumps=np.array([rate.jump for rate in rates], np.int64).reshape(-1, 3),
        slot_bounds=space.slot_bounds,
        is_instant=stream.is_instant,
        is_terminal=np.concatenate(space.masks(stream.terminal_states, "terminal_states")),
        bounds=np.cumsum([0, *(1 + len(rate.windows) for rate in rates)]),
        windows=np.array(described, np.int64).reshape(-1, 4),
        lengths=np.array([window.length for window in windows], np.float64),
        clock_bounds=np.cumsum([0, *map(len, clocks)]),
        edges=edges,
        periods=np.array(
            [x.bands.edges[-1] if x.is_cyclic else 0 for x in every_clock], np.float64
        ),
    )


def _linked_groups(stream: Stream, wanted: np.ndarray) -> list[np.ndarray]:
    """The subjects of each cluster that has a wanted one."""
    groups = np.arange(len(stream.entries))
    if stream.links is not None:
        groups = connected_components(stream.links, directed=False)[1]
    members = np.split(np.argsort(groups, kind="stable"), np.bincount(groups).cumsum()[:-1])
    return [members[group] for group in np.unique(groups[wanted])]


def _agenda(
    nows: np.ndarray, plan: Sequence[tuple[float, int, int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    delays, kinds, firsts, seconds = np.tile(np.transpose(plan), len(nows))
    subjects = np.arange(len(nows)).repeat(len(plan))
    times = nows[subjects] + delays
    order = np.lexsort((kinds, times))
    return times[order], np.column_stack([kinds, subjects, firsts, seconds]).astype(np.int64)[order]


def _link_table(stream: Stream, members: np.ndarray) -> np.ndarray:
    if stream.links is None or len(members) == 1:
        return np.full((2, len(members), 1), -1)
    links = stream.links[members][:, members]
    sides = [links.T.tocsr(), links]
    table = np.full((2, len(members), 1 + max(np.diff(side.indptr).max() for side in sides)), -1)
    for rows, side in zip(table, sides):
        rows[np.arange(rows.shape[1]) < np.diff(side.indptr)[:, None]] = side.indices
    return table

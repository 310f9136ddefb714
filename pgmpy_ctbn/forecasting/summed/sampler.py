"""Set up the paths of summed rates: the rates as arrays, and the subjects in linked clusters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pgmpy_ctbn._compiled import expect_steps
from pgmpy_ctbn._threads import interruptibly, stop_flag
from pgmpy_ctbn.data.evidence import Assignment
from pgmpy_ctbn.data.frame import ranges
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.dynamics.simulation import check_rows
from pgmpy_ctbn.forecasting.engine import check_jumps
from pgmpy_ctbn.forecasting.summed.groups import LinkedGroup, linked_groups
from pgmpy_ctbn.forecasting.summed.paths import (
    BEGIN,
    ENTRIES,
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
# A cascade has settled after a few of its windows. The horizons bound the cost.
_WINDOWS_OF_WARM_UP, _HORIZONS_OF_WARM_UP = 3, 1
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
        links: sparse.csr_array | None,
    ) -> None:
        """`now` starts at each last row. `posteriors` is as in a `Cluster`, for all subjects.

        In `links`, the neighbours who have no rows come after the subjects.
        """
        self._rates, self._now, self._horizons = rates, now, horizons
        self._clocks = [[x for x in rate.on_baseline if isinstance(x, ClockTerm)] for rate in rates]
        self._flat = _flat_sums(rates, self._clocks, stream)
        self._stream, self._links, size = stream, links, len(stream.entries)
        origins = [np.broadcast_to(clock.origins(now), size) for x in self._clocks for clock in x]
        self._origins = np.reshape(origins, (-1, size)).T.astype(np.float64)
        self._posteriors, self._do, self._wanted = posteriors, do, np.arange(size)[some]
        self.states = _as_of(stream, np.arange(size), stream.exits)[0]
        self.first_states = self.states[some].copy()  # once the interventions of now are made
        for variable, state in do.get(0.0, {}).items():
            self.first_states[:, variable] = state
        shortest = horizons[horizons > 0].min(initial=horizons.max())
        groups = linked_groups(links, rates, np.unique(self._wanted), stream.exits, shortest)
        self._clusters = list(map(self._cluster, groups))

    def _cluster(self, group: LinkedGroup) -> Cluster:
        """A neighbour without rows is like the first subject, but for its levels and its past."""
        stream, (asked, others), horizon = self._stream, group, self._horizons.max()
        nows, members = stream.exits[asked], np.concatenate(group)
        is_known = members < len(stream.entries)
        stand_ins = np.where(is_known, members, asked[0])
        # The others' rows count up to the first of the nows. Where they end earlier, paths go on.
        known_until = np.where(is_known, stream.exits[stand_ins], -np.inf)
        known_until[len(asked) :] = known_until[len(asked) :].clip(max=nows.min())
        states, entered = _as_of(stream, stand_ins, known_until)
        begins = known_until.clip(nows.min() - self._warm_up(known_until))
        posteriors = self._posteriors[stand_ins]
        posteriors[~is_known] = np.array([rate.subject_shape for rate in self._rates])[:, None]

        holds = [(t, HOLD, *held) for t in self._do if t <= horizon for held in self._do[t].items()]
        records = [(time, RECORD, number, 0) for number, time in enumerate(self._horizons)]
        agenda = np.vstack(
            [
                _agenda(begins, [(0.0, BEGIN, 0, 0)]),
                _agenda(nows, records),
                _agenda(np.append(nows, np.full(len(others), nows.min())), holds),
            ]
        )
        agenda = agenda[np.lexsort((agenda[:, 1], agenda[:, 0]))]
        return Cluster(
            members=stand_ins,
            n_asked=len(asked),
            states=states,
            entered=entered,
            origins=np.ascontiguousarray(self._origins[stand_ins]),
            posteriors=posteriors,
            links=_link_table(self._links, members),
            times=agenda[:, 0].copy(),
            agenda=agenda[:, 1:].astype(np.int64),
        )

    def _warm_up(self, known_until: np.ndarray) -> float:
        """How far back an unseen stretch is followed. States have no end to their memory."""
        if not self._stream.is_instant.all():
            return float(np.ptp(known_until[np.isfinite(known_until)]))
        longest = self._flat.lengths[self._flat.windows[:, 2] == 1].max(initial=0)
        return float(
            min(_WINDOWS_OF_WARM_UP * longest, _HORIZONS_OF_WARM_UP * self._horizons.max())
        )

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
            counts = self._counts(cluster.n_asked)
            self._follow(values, cluster, n_paths, rng, counts)
            found[cluster.members[: cluster.n_asked]] = counts / n_paths
        for rate in self._rates:
            found[:, :, ENTRIES, self._flat.slot_bounds[rate.node] + rate.target] *= rate.burst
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
            rows = rows[rows[:, 1] < cluster.n_asked]
            subjects = rows[:, 1] = cluster.members[rows[:, 1].astype(np.int64)]
            found.append(rows[rows[:, 2] <= self._stream.exits[subjects] + self._horizons.max()])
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
        counts = self._counts(cluster.n_asked) if counts is None else counts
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


def _as_of(
    stream: Stream, subjects: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's state at these times, or else at entry, and when it was entered."""
    events, shape = stream.events, (len(subjects), len(stream.is_instant))
    firsts = events.subjects.searchsorted(subjects)
    sizes = events.subjects.searchsorted(subjects, "right") - firsts
    rows, places = ranges(firsts, sizes), np.arange(len(subjects)).repeat(sizes)
    is_past = (events.times[rows] <= times[places]) | (events.sources[rows] < 0)
    rows, cells = rows[is_past], (places[is_past], events.variables[rows[is_past]])
    states, entered = np.zeros(shape, np.int64), np.full(shape, _LONG_AGO)
    states[cells] = events.targets[rows]  # the last one stays
    entered[cells] = np.where(events.sources[rows] < 0, _LONG_AGO, events.times[rows])
    return states, entered


def _agenda(nows: np.ndarray, plan: Sequence[tuple[float, int, int, int]]) -> np.ndarray:
    """The plan for each of the first subjects, as rows of the time and an entry."""
    delays, kinds, firsts, seconds = np.tile(np.reshape(plan, (-1, 4)).T, len(nows))
    subjects = np.arange(len(nows)).repeat(len(plan))
    return np.column_stack([nows[subjects] + delays, kinds, subjects, firsts, seconds])


def _link_table(links: sparse.csr_array | None, members: np.ndarray) -> np.ndarray:
    if links is None or len(members) == 1:
        return np.full((2, len(members), 1), -1)
    links = links[members][:, members]
    sides = [links.T.tocsr(), links]
    table = np.full((2, len(members), 1 + max(np.diff(side.indptr).max() for side in sides)), -1)
    for rows, side in zip(table, sides):
        rows[np.arange(rows.shape[1]) < np.diff(side.indptr)[:, None]] = side.indices
    return table

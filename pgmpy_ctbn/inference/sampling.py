"""Approximate queries by sampling, for networks of any size."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import check_count
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.evidence import Assignment, Seen, named
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.simulation import simulate_last_states, simulate_paths
from pgmpy_ctbn.factors.base import rates_under
from pgmpy_ctbn.inference.engine import Answer, InferenceEngine, Region, is_inside
from pgmpy_ctbn.models.fitting import Seed
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.snapshots.conditioning import BURN_IN, evidence_snapshots, settled_chain
from pgmpy_ctbn.snapshots.gibbs import Gibbs

_N_CHAINS = 40  # enough for their spread to give a standard error within a tenth
_MOST_JUMPS = 1e10  # in all samples, which take some minutes
_STAYS_IN_A_LONG_RUN = 50  # of the slowest kind, so that half a run forgets its start
_ROWS_OF_LONG_RUNS = 2e6  # each says so much that fewer than `n_samples` will do


class SamplingInference(InferenceEngine):
    """Monte Carlo answers: forward sampling, or under evidence Rao and Teh's Gibbs sampler.

    It answers the questions of `ExactInference`. A factor or a number also has a
    ``standard_error``, and a Series has them in ``attrs["standard_error"]``.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork
    n_samples : int
        The samples behind each answer, split among 40 independent chains.
    seed : int or numpy.random.Generator, optional
        With an int, the same query always gives the same answer.
    burn_in : int
        Sweeps that each Gibbs chain discards first.
    show_progress : bool

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> engine = SamplingInference(machine(), seed=0)
    >>> answer = engine.query(["heat"], time=1, evidence={1.5: {"alarm": "ringing"}})
    >>> bool(abs(answer.values[1] - 0.589) < 4 * answer.standard_error[1] < 0.05)
    True
    """

    def __init__(
        self,
        model: ContinuousTimeBayesianNetwork,
        n_samples: int = 10_000,
        seed: Seed = None,
        *,
        burn_in: int = BURN_IN,
        show_progress: bool = True,
    ) -> None:
        super().__init__(model)
        self._per_chain = -(-check_count("n_samples", n_samples) // _N_CHAINS)
        self._burn_in = check_count("burn_in", burn_in)
        self._seed, self._show_progress = seed, show_progress

    def _distributions(self, groups: list[list[int]], time: float, seen: Seen) -> list[Answer]:
        relevant = self._relevant((node for group in groups for node in group), seen)
        samples = self._states_at(relevant, seen, time)
        return [self._estimate(g, samples[:, [relevant.index(n) for n in g]]) for g in groups]

    def _times_in(self, regions: list[Region], time: float, seen: Seen) -> Answer:
        nodes = self._relevant(regions[0], seen)

        def times(paths: CodedFrame) -> list[np.ndarray]:
            durations = _durations_within(paths, 0, time)
            return [durations * is_inside(region, nodes, paths.codes) for region in regions]

        return _mean(_by_chain(times, self._paths(nodes, seen, time)))

    def _chance_of_reaching(self, region: Region, time: float, seen: Seen) -> Answer:
        nodes = self._relevant(region, seen)

        def first_entries(paths: CodedFrame) -> list[np.ndarray]:
            inside = is_inside(region, nodes, paths.codes) & (paths.times <= time)
            return [paths.is_first * np.maximum.reduceat(inside, paths.bounds[:-1])[paths.owners]]

        return _mean(_by_chain(first_entries, self._paths(nodes, seen, time)))

    def _long_run(self, nodes: list[int]) -> Answer:
        """The time in each state over a long run's second half, checked on the quarter before."""
        relevant, cards = self._relevant(nodes, Seen()), self._space.cards[nodes]
        end, shares = self._long_time(relevant, Seen()), np.zeros((2, _N_CHAINS, cards.prod()))
        for paths in self._paths(relevant, Seen(), end, _ROWS_OF_LONG_RUNS):
            codes = np.array([paths.codes[relevant.index(node)] for node in nodes])
            cells = paths.owners, configuration_index(codes, cards.tolist())
            np.add.at(shares[0], cells, _durations_within(paths, end / 2, end))
            np.add.at(shares[1], cells, _durations_within(paths, end / 4, end / 2))
        late, early = shares / shares.sum(axis=2, keepdims=True)
        drift, noise = _mean(late - early)
        if (abs(drift) > 6 * noise + 1e-9).any():
            remedy = "Use query with a longer time, or ExactInference."
            warnings.warn(f"The process had not settled by time {end:.3g}. {remedy}", stacklevel=3)
        return _mean(late)

    def _mean_stays(self, regions: list[Region], first: Assignment) -> Answer:
        """Time over exits: in a long run's second half, or in all of it for a passing state."""
        seen = Seen({0.0: first} if first else {})
        nodes = self._relevant(regions[0], seen)
        end = self._long_time(nodes, seen)

        def totals(paths: CodedFrame) -> list[np.ndarray]:
            columns, is_late = [], np.roll(paths.times, -1) > end / 2
            for inside in (is_inside(region, nodes, paths.codes) for region in regions):
                exits = inside & ~np.roll(inside, -1) & ~paths.is_last
                late_times = inside * _durations_within(paths, end / 2, end)
                strays = ~inside & (is_late | paths.is_last)
                never_left = ~np.logical_or.reduceat(strays, paths.bounds[:-1])
                columns += [inside * paths.durations, exits, late_times, exits & is_late]
                columns.append(never_left[paths.owners])
            return columns

        sums, stays = _by_chain(totals, self._paths(nodes, seen, end, _ROWS_OF_LONG_RUNS)), []
        for times, exits, late_times, late_exits, never_left in sums.T.reshape(len(regions), 5, -1):
            times, exits = (late_times, late_exits) if late_exits.all() else (times, exits)
            if never_left.any() or not exits.any():
                stays.append((np.inf if never_left.any() else np.nan, np.nan))
            else:
                stay = times.sum() / exits.sum()
                stays.append((stay, _mean(times - stay * exits)[1] / exits.mean()))
        return Answer(*np.transpose(stays))

    def _relevant(self, nodes: Iterable[int], seen: Seen) -> list[int]:
        return self._ancestors(nodes, seen, self._start)

    def _states_at(self, nodes: list[int], seen: Seen, time: float) -> np.ndarray:
        """As (samples, nodes). Sample i belongs to chain i modulo 40."""
        rng, now = np.random.default_rng(self._seed), 0.0
        if (states := self._first_states(nodes, seen, rng)) is None:
            now = min(time, max(seen))
            times = sorted({0.0, now, *seen})
            rows = np.arange(_N_CHAINS) * len(times) + times.index(now)
            sweeps = self._gibbs_sweeps(nodes, seen, times, rng)
            states = np.concatenate([gibbs.states_at(rows) for gibbs in sweeps])
        if time == now:
            return states
        process = self._process.of(nodes)
        self._check_work(process, states, time - now)
        with progress_bar("Sampling", len(states), "path", self._show_progress) as bar:
            states = simulate_last_states(process, states, time - now, rng, report=bar.update)
        assert states is not None
        return states

    def _paths(
        self, nodes: list[int], seen: Seen, time: float, most_rows: float = np.inf
    ) -> Iterator[CodedFrame]:
        """Batches of paths that last until `time` at least, one of each chain."""
        rng, process = np.random.default_rng(self._seed), self._process.of(nodes)
        if (states := self._first_states(nodes, seen, rng)) is None:
            sweeps = self._gibbs_sweeps(nodes, seen, sorted({0.0, time, *seen}), rng)
            yield from (gibbs.frame([gibbs.paths]) for gibbs in sweeps)
            return
        self._check_work(process, states, time)
        with progress_bar("Sampling", len(states), "path", self._show_progress) as bar:
            for batch in np.split(states, self._per_chain):
                yield (paths := simulate_paths(process, batch, time, rng))
                bar.update(_N_CHAINS)
                if (most_rows := most_rows - len(paths.times)) < 0:
                    return

    def _first_states(
        self, nodes: list[int], seen: Seen, rng: np.random.Generator
    ) -> np.ndarray | None:
        """Exact samples (samples, nodes), or None if the evidence needs the Gibbs sampler."""
        start, fixed = self._start.of(nodes), seen.among(nodes).get(0, {})
        given = start.given(fixed)
        if given is None and all(not c.parents for c in start.conditionals if c.node in fixed):
            raise self._impossible(0, seen[0])
        if given is None or max(seen, default=0) > 0:
            return None
        return given.sample(self._per_chain * _N_CHAINS, rng, fixed)

    def _gibbs_sweeps(
        self, nodes: list[int], seen: Seen, times: list[float], rng: np.random.Generator
    ) -> Iterator[Gibbs]:
        """The chains after each sweep, with a row at each of the `times`."""
        process, start = self._process.of(nodes), self._start.of(nodes)
        snapshots = evidence_snapshots(process.space, seen.among(nodes), times, _N_CHAINS)
        if found := snapshots.first_impossible(process.possible):
            raise self._impossible(times[found[1]], seen[times[found[1]]])
        n_sweeps = self._burn_in + self._per_chain
        with progress_bar("Sampling", n_sweeps, "sweep", self._show_progress) as bar:
            gibbs = settled_chain(snapshots, process, start, rng, self._burn_in, tick=bar.update)
            if gibbs is None:
                given = {time: named(self._space, states) for time, states in seen.items()}
                raise ValueError(
                    f"The evidence {given} is impossible, or too unlikely for the sampler to find "
                    "paths that fit it. Check it, or raise burn_in."
                )
            for _ in range(self._per_chain):
                gibbs.sweep(process)
                yield gibbs
                bar.update()

    def _long_time(self, nodes: list[int], seen: Seen) -> float:
        """Many times the longest mean stay under any parents' states that trial paths visit."""
        process, rng, time = self._process.of(nodes), np.random.default_rng(0), 0.0
        firsts = np.array(next(self._paths(nodes, seen, 0.0)).codes).T[:_N_CHAINS]
        visited = firsts.T
        while True:
            families = zip(process.cims, process.parents)
            leaving = [rates_under(cim, visited[rows]).sum(axis=2) for cim, rows in families]
            slowest = min(rates.min(where=rates > 0, initial=np.inf) for rates in leaving)
            if _STAYS_IN_A_LONG_RUN / slowest <= time:
                return time or 1.0
            self._check_work(process, firsts, time := _STAYS_IN_A_LONG_RUN / slowest)
            visited = np.array(simulate_paths(process, firsts, time, rng).codes)
            visited = visited[:, :: len(visited[0]) // 5000 + 1]

    def _check_work(self, process: Process, states: np.ndarray, time: float) -> None:
        """Try a few paths, so that hopeless work is refused at once."""
        most = _MOST_JUMPS / (self._per_chain * _N_CHAINS)
        if (
            simulate_last_states(process, states[:4], time, np.random.default_rng(0), 4 * most)
            is None
        ):
            raise ValueError(
                f"A path of length {time:.3g} has over {most:,.0f} jumps, too many to sample. Use "
                "ExactInference, a shorter time, or a lower n_samples."
            )

    def _estimate(self, nodes: list[int], samples: np.ndarray) -> Answer:
        cards = self._space.cards[nodes]
        cells, index = np.unique(
            configuration_index(samples.T, cards.tolist()), return_inverse=True
        )
        chains = index.reshape(-1, _N_CHAINS).T
        shares = np.array(
            [np.bincount(chain, minlength=len(cells)) / len(chain) for chain in chains]
        )
        values, errors = np.zeros((2, cards.prod()))
        values[cells], errors[cells] = _mean(shares)
        return Answer(values, errors)


def _durations_within(paths: CodedFrame, start: float, stop: float) -> np.ndarray:
    return np.clip(paths.times + paths.durations, start, stop) - np.clip(paths.times, start, stop)


def _by_chain(
    by_row: Callable[[CodedFrame], list[np.ndarray]], batches: Iterator[CodedFrame]
) -> np.ndarray:
    """Some columns, summed over each path and averaged within its chain: (chains, columns)."""
    sums = [[np.bincount(paths.owners, column) for column in by_row(paths)] for paths in batches]
    return np.asarray(np.mean(sums, axis=0).T)


def _mean(by_chain: np.ndarray) -> Any:
    return Answer(by_chain.mean(axis=0), by_chain.std(axis=0, ddof=1) / np.sqrt(_N_CHAINS))

"""Approximate queries by sampling, for networks of any size."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import check_count, check_number
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.evidence import Assignment, Evidence, named, read_evidence
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.simulation import simulate_last_states
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.inference.engine import Engine
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork, Seed
from pgmpy_ctbn.snapshots.conditioning import evidence_frame, settled_chain
from pgmpy_ctbn.snapshots.observations import Snapshots

_N_CHAINS = 40


class SamplingInference(Engine):
    """Monte Carlo answers: forward sampling, or under evidence Rao and Teh's Gibbs sampler.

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
        burn_in: int = 100,
        show_progress: bool = True,
    ) -> None:
        super().__init__(model)
        self._per_chain = -(-check_count("n_samples", n_samples) // _N_CHAINS)
        self._burn_in = check_count("burn_in", burn_in)
        self._seed, self._show_progress = seed, show_progress

    def query(
        self,
        variables: Iterable[Any],
        time: float,
        evidence: Evidence | None = None,
        joint: bool = True,
    ) -> Any:
        """Like `ExactInference.query`. See the class for an example.

        Returns
        -------
        pgmpy.factors.discrete.DiscreteFactor
            It also has ``standard_error``, an array like ``values``, from the spread among the
            chains.
        """
        names = self._listed(variables)
        groups = [self._nodes(names)] if joint else [self._nodes([name]) for name in names]
        seen, time = read_evidence(self._space, evidence), check_number("time", time)
        relevant = self._ancestors((node for group in groups for node in group), seen)
        samples = self._sample(relevant, seen, time)
        factors = [self._estimate(g, samples[:, [relevant.index(n) for n in g]]) for g in groups]
        return factors[0] if joint else dict(zip(names, factors))

    def _sample(self, nodes: list[int], seen: dict[float, Assignment], time: float) -> np.ndarray:
        """States at `time`, as (samples, nodes). Sample i belongs to chain i modulo 40."""
        process, start = self._process.of(nodes), self._start.of(nodes)
        rng = np.random.default_rng(self._seed)
        fixed = {nodes.index(node): code for node, code in seen.get(0, {}).items()}
        # Setting a variable equals observing it only if nothing lies behind it.
        roots = {c.node: c.table for c in start.conditionals if not c.parents}
        if max(seen, default=0) == 0 and fixed.keys() <= roots.keys():
            if not all(roots[node][code] for node, code in fixed.items()):
                raise self._impossible(0, seen[0])
            states, now = start.sample(self._per_chain * _N_CHAINS, rng, fixed), 0.0
        else:
            now = min(time, max(seen))
            states = self._gibbs_sample(process, start, nodes, seen, now, rng)
        return simulate_last_states(process, states, time - now, rng) if time > now else states

    def _gibbs_sample(
        self,
        process: Process,
        start: Start,
        nodes: list[int],
        seen: dict[float, Assignment],
        time: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        times = sorted({0.0, time, *seen})
        local = {
            t: {nodes.index(node): code for node, code in own.items()} for t, own in seen.items()
        }
        frame = evidence_frame(process.space, local, times, _N_CHAINS)
        snapshots = Snapshots.from_frame(frame)
        if found := snapshots.first_impossible(process.possible):
            raise self._impossible(times[found[1]], seen[times[found[1]]])
        n_sweeps, samples = self._burn_in + self._per_chain, []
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
                samples.append(gibbs.states_at(frame.bounds[:-1] + times.index(time)))
                bar.update()
        return np.concatenate(samples)

    def _estimate(self, nodes: list[int], samples: np.ndarray) -> Any:
        cards = self._space.cards[nodes]
        cells, index = np.unique(
            configuration_index(samples.T, cards.tolist()), return_inverse=True
        )
        chains = index.reshape(-1, _N_CHAINS).T
        shares = np.array(
            [np.bincount(chain, minlength=len(cells)) / len(chain) for chain in chains]
        )
        values, errors = np.zeros((2, cards.prod()))
        values[cells] = shares.mean(axis=0)
        errors[cells] = shares.std(axis=0, ddof=1) / np.sqrt(_N_CHAINS)
        factor = self._factor(nodes, values)
        factor.standard_error = errors.reshape(cards)
        return factor

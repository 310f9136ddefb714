"""Exact queries on the sparse generator of the variables that matter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from pgmpy_ctbn.data.evidence import Assignment, Seen
from pgmpy_ctbn.data.tables import all_configurations, configuration_index
from pgmpy_ctbn.dynamics.generator import MAX_EXACT_STATES, joint_generator, joint_size
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.propagation import ConfinedPropagator, Propagator
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.dynamics.stays import mean_stays
from pgmpy_ctbn.inference.engine import Answer, InferenceEngine, Region, is_inside


class _Chain:
    """Some nodes, with all their ancestors, as one Markov chain."""

    def __init__(self, process: Process, start: Start, nodes: list[int]) -> None:
        part = process.of(nodes)
        if (size := joint_size(part.space)) > MAX_EXACT_STATES:
            raise ValueError(
                f"The query depends on {len(nodes)} variables with {size:,} joint states, and the "
                f"limit of ExactInference is {MAX_EXACT_STATES:,}. Use SamplingInference."
            )
        self.nodes, self._cards = nodes, part.space.cards
        self._states = all_configurations(self._cards.tolist())
        self.generator, self.first_state = joint_generator(part), start.of(nodes).joint()
        self.diameter = int((self._cards - 1).sum())
        self.propagator = Propagator(self.generator, self.diameter)

    def indicator(self, region: Region) -> np.ndarray:
        return is_inside(region, self.nodes, list(self._states))

    def marginal(self, nodes: list[int], weights: np.ndarray) -> np.ndarray:
        rows = [self.nodes.index(node) for node in nodes]
        index = configuration_index(self._states[rows], self._cards[rows].tolist())
        return np.bincount(index, weights) / weights.sum()


class ExactInference(InferenceEngine):
    """Exact answers about a model that starts at time 0 from its initial distribution.

    The cost grows with the joint states of the queried and observed variables and their
    ancestors. The limit is 262,144, or 18 binary variables.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> engine = ExactInference(machine())
    >>> engine.query(["heat"], time=1, evidence={1.5: {"alarm": "ringing"}}).values.round(2)
    array([0.41, 0.59])
    """

    _latest: _Chain | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _latest=None)  # an older release's chain lacks attributes

    def _distributions(self, groups: list[list[int]], time: float, seen: Seen) -> list[Answer]:
        answers = []
        for nodes in groups:
            present = self._filtered(chain := self._chain(nodes, seen), seen, time)
            weights = present * self._future(chain, seen, time, present)
            answers.append(Answer(chain.marginal(nodes, weights)))
        return answers

    def _long_run(self, nodes: list[int]) -> Answer:
        chain = self._chain(nodes, Seen())
        return Answer(chain.marginal(nodes, chain.propagator.limit(chain.first_state)))

    def _times_in(self, regions: list[Region], time: float, seen: Seen) -> Answer:
        """A second copy of the chain collects the mass that the first one holds inside."""
        chain, times = self._chain(regions[0], seen), []
        start = np.append(chain.first_state, np.zeros_like(chain.first_state))
        for region in regions:
            collect = sparse.diags_array(chain.indicator(region) / (time or 1))
            blocks = [[chain.generator, collect], [None, chain.generator]]
            first, second = self._masses_of_copies(chain, blocks, start, seen, time)
            times.append(time * second / first)
        return Answer(np.array(times))

    def _mean_stays(self, regions: list[Region], first: Assignment) -> Answer:
        chain = self._chain([*regions[0], *first], Seen())
        first_state = self._filtered(chain, Seen({0.0: first} if first else {}), 0.0)
        return Answer(
            np.array(mean_stays(chain.generator, first_state, map(chain.indicator, regions)))
        )

    def _chance_of_reaching(self, region: Region, time: float, seen: Seen) -> Answer:
        """Paths move to a second copy of the chain when they first enter the region."""
        chain = self._chain(region, seen)
        inside = chain.indicator(region)
        outside = sparse.diags_array(1.0 * ~inside) @ chain.generator
        blocks = [[outside * ~inside, outside * inside], [None, chain.generator]]
        start = np.append(chain.first_state * ~inside, chain.first_state * inside)
        first, second = self._masses_of_copies(chain, blocks, start, seen, time)
        return Answer(np.array([second / (first + second)]))

    def _chain(self, nodes: Iterable[int], seen: Seen) -> _Chain:
        relevant = self._ancestors(nodes, seen)
        if (chain := self._latest) is None or chain.nodes != relevant:
            chain = self._latest = _Chain(self._process, self._start, relevant)
        return chain

    def _filtered(
        self,
        chain: _Chain,
        seen: Seen,
        until: float,
        doubled: tuple[Propagator, np.ndarray] | None = None,
    ) -> np.ndarray:
        """The distribution at `until`, given the evidence up to then and up to a factor."""
        propagator, weights = doubled or (chain.propagator, chain.first_state)
        now, jumps = 0.0, seen.jumps()
        for time in (time for time in seen if time <= until):
            agrees = np.resize(chain.indicator(self._region(seen[time])), len(weights))
            moving = self._moving(chain, propagator, seen.held_after(now) if time > now else {})
            if time in jumps:
                weights = moving.forward(weights, time - now) @ propagator.generator * agrees
            else:
                weights = moving.forward(weights, time - now, agrees) * agrees
            if not weights.any():
                raise self._impossible(time, seen[time])
            weights, now = weights / weights.sum(), time
        return self._moving(chain, propagator, seen.held_after(now)).forward(weights, until - now)

    def _future(self, chain: _Chain, seen: Seen, since: float, present: np.ndarray) -> np.ndarray:
        """How likely the evidence after `since` is from each state, up to a factor."""
        later = [time for time in seen if time > since]
        if later:
            self._filtered(chain, seen, later[-1])  # which names the first impossible evidence
        weights, jumps = np.ones(len(chain.first_state)), seen.jumps()
        for time, before in reversed(list(zip(later, [since, *later]))):
            weights = weights * chain.indicator(self._region(seen[time]))
            weights = chain.generator @ weights if time in jumps else weights
            wanted = chain.indicator(self._region(seen[before])) if before > since else present
            moving = self._moving(chain, chain.propagator, seen.held_after(before))
            weights = moving.backward(weights, time - before, wanted)
            weights /= weights.max()
        return weights

    def _moving(
        self, chain: _Chain, propagator: Propagator, held: Assignment
    ) -> Propagator | ConfinedPropagator:
        if not held:
            return propagator
        inside = np.resize(chain.indicator(self._region(held)), propagator.generator.shape[0])
        return ConfinedPropagator(propagator, inside)

    def _masses_of_copies(
        self, chain: _Chain, blocks: list[list[Any]], start: np.ndarray, seen: Seen, time: float
    ) -> np.ndarray:
        """In each of two copies of the chain, given all the evidence and up to a common factor."""
        propagator = Propagator(sparse.block_array(blocks, format="csr"), 2 * chain.diameter + 1)
        weights = self._filtered(chain, seen, time, (propagator, start)).reshape(2, -1)
        return np.asarray(weights @ self._future(chain, seen, time, weights.sum(axis=0)))

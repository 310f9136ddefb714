"""Exact queries on the sparse generator of the variables that matter."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pgmpy.factors.discrete import DiscreteFactor
from scipy import sparse

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn.data.evidence import Assignment, Evidence, read_assignment, read_evidence
from pgmpy_ctbn.data.tables import all_configurations, configuration_index
from pgmpy_ctbn.dynamics.generator import MAX_EXACT_STATES, joint_generator, joint_size
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.dynamics.propagation import Propagator
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.dynamics.stays import mean_stays
from pgmpy_ctbn.inference.engine import Engine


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

    def indicator(self, states: Assignment) -> np.ndarray:
        rows = [self.nodes.index(node) for node in states]
        return (self._states[rows] == np.array([*states.values()], dtype=int)[:, None]).all(axis=0)

    def marginal(self, nodes: list[int], weights: np.ndarray) -> np.ndarray:
        rows = [self.nodes.index(node) for node in nodes]
        index = configuration_index(self._states[rows], self._cards[rows].tolist())
        return np.bincount(index, weights) / weights.sum()


class ExactInference(Engine):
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

    def query(
        self,
        variables: Iterable[Any],
        time: float,
        evidence: Evidence | None = None,
        joint: bool = True,
    ) -> Any:
        """The distribution of some variables at one time. See the class for an example.

        Parameters
        ----------
        variables : list
        time : float
        evidence : dict, optional
            ``{time: {variable: state}}``, before or after `time`.
        joint : bool
            If False, return a dict with a factor for each variable.

        Returns
        -------
        pgmpy.factors.discrete.DiscreteFactor
        """
        if not joint:
            return {name: self.query([name], time, evidence) for name in self._listed(variables)}
        nodes, seen = self._nodes(variables), read_evidence(self._space, evidence)
        chain, time = self._chain(nodes, seen), check_number("time", time)
        weights = self._filtered(chain, seen, time) * self._future(chain, seen, time)
        return self._factor(nodes, chain.marginal(nodes, weights))

    def stationary_distribution(self, variables: Iterable[Any] | None = None) -> DiscreteFactor:
        """The long-run distribution of some variables, by default all.

        If the process can get stuck in several ways, as with absorbing states, the initial
        distribution decides their shares.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> ExactInference(machine()).stationary_distribution(["load"]).values.round(3)
        array([0.25, 0.5 , 0.25])
        """
        nodes = self._nodes(list(self._space.variables) if variables is None else variables)
        chain = self._chain(nodes, {})
        return self._factor(nodes, chain.marginal(nodes, chain.propagator.limit(chain.first_state)))

    def expected_time(
        self, states: Mapping[Any, Any], time: float, evidence: Evidence | None = None
    ) -> float:
        """The expected time between 0 and `time` in which all of `states` hold.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> round(ExactInference(machine()).expected_time({"alarm": "ringing"}, time=24), 1)
        4.9
        """
        target, seen = (
            read_assignment(self._space, states, "states"),
            read_evidence(self._space, evidence),
        )
        chain = self._chain(target, seen)
        return self._time_in(chain, chain.indicator(target), seen, check_number("time", time))

    def time_in_states(
        self, variable: Any, time: float, evidence: Evidence | None = None
    ) -> pd.Series:
        """The expected time between 0 and `time` that a variable spends in each of its states.

        Time after another variable has reached a terminal state does not count.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> ExactInference(machine()).time_in_states("alarm", time=24).round(1).to_dict()
        {'quiet': 19.1, 'ringing': 4.9}
        """
        node, seen = self._space.position(variable), read_evidence(self._space, evidence)
        chain, time = self._chain([node], seen), check_number("time", time)
        times = [self._time_in(chain, own, seen, time) for own in self._going_on_in(chain, node)]
        return self._by_state(node, times, "expected_time")

    def mean_stay(self, variable: Any, initial_state: Mapping[Any, Any] | None = None) -> pd.Series:
        """The mean length of a variable's stays in each of its states.

        Without parents, this is 1 over the leaving rate. With parents, it is the average over all
        the stays of a long run, or of a lifetime: a terminal state ends every stay. It is
        infinite if a stay may never end.

        Parameters
        ----------
        variable : hashable
        initial_state : dict, optional
            The first state of some variables, such as a treatment that never changes.

        Examples
        --------
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [4, 0]])])
        >>> ExactInference(coin).mean_stay("a").round(6).to_dict()
        {0: 1.0, 1: 0.25}
        """
        node, given = (
            self._space.position(variable),
            read_assignment(self._space, initial_state, "initial_state"),
        )
        chain = self._chain([node, *given], {})
        first_state = self._filtered(chain, {0.0: given}, 0.0)
        stays = mean_stays(chain.generator, first_state, self._going_on_in(chain, node))
        return self._by_state(node, stays, "mean_stay")

    def probability_of_reaching(
        self, states: Mapping[Any, Any], time: float, evidence: Evidence | None = None
    ) -> float:
        """The probability that all of `states` hold together at some moment up to `time`.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> start = {0: {"heat": "cool", "alarm": "quiet"}}
        >>> engine = ExactInference(machine())
        >>> round(engine.probability_of_reaching({"alarm": "ringing"}, time=1, evidence=start), 2)
        0.39
        """
        target, seen = (
            read_assignment(self._space, states, "states"),
            read_evidence(self._space, evidence),
        )
        chain, time = self._chain(target, seen), check_number("time", time)
        # Paths move to a second copy of the chain when they first enter the target.
        inside, generator = chain.indicator(target), chain.generator
        outside = sparse.diags_array(1.0 * ~inside) @ generator
        blocks = [[outside * ~inside, outside * inside], [None, generator]]
        start = np.append(chain.first_state * ~inside, chain.first_state * inside)
        doubled = sparse.block_array(blocks, format="csr")
        return self._second_share(chain, doubled, start, seen, time, counts_once=True)

    def _going_on_in(self, chain: _Chain, node: int) -> list[np.ndarray]:
        """For each state of a node, the joint states that have it and that no other node ends."""
        ends = [
            chain.indicator({other: code})
            for other, is_terminal in enumerate(self._terminal)
            if other != node and other in chain.nodes
            for code in np.flatnonzero(is_terminal).tolist()
        ]
        goes_on = ~np.any(ends, axis=0)
        return [chain.indicator({node: code}) & goes_on for code in range(self._space.cards[node])]

    def _by_state(self, node: int, values: list[float], name: str) -> pd.Series:
        variable, states = self._space.variables[node], self._space.states[node]
        return pd.Series(values, pd.Index(states, name=variable, tupleize_cols=False), name=name)

    def _time_in(
        self, chain: _Chain, inside: np.ndarray, seen: dict[float, Assignment], time: float
    ) -> float:
        # A second copy of the chain collects the mass that the first one holds inside.
        collect = sparse.diags_array(inside / (time or 1))
        doubled = sparse.block_array(
            [[chain.generator, collect], [None, chain.generator]], format="csr"
        )
        start = np.append(chain.first_state, np.zeros_like(chain.first_state))
        return time * self._second_share(chain, doubled, start, seen, time, counts_once=False)

    def _chain(self, nodes: Iterable[int], seen: dict[float, Assignment]) -> _Chain:
        relevant = self._ancestors(nodes, seen)
        if not relevant:
            raise ValueError("states is empty. Give at least one {variable: state}.")
        if (chain := self._latest) is None or chain.nodes != relevant:
            chain = self._latest = _Chain(self._process, self._start, relevant)
        return chain

    def _filtered(
        self,
        chain: _Chain,
        seen: dict[float, Assignment],
        until: float,
        doubled: tuple[Propagator, np.ndarray] | None = None,
    ) -> np.ndarray:
        """The distribution at `until`, given the evidence up to then."""
        propagator, weights = doubled or (chain.propagator, chain.first_state)
        now = 0.0
        for time in (time for time in seen if time <= until):
            agrees = np.resize(chain.indicator(seen[time]), len(weights))
            weights = propagator.forward(weights, time - now) * agrees
            if not weights.any():
                raise self._impossible(time, seen[time])
            weights, now = weights / weights.sum(), time
        return propagator.forward(weights, until - now)

    def _future(self, chain: _Chain, seen: dict[float, Assignment], since: float) -> np.ndarray:
        """How likely the evidence after `since` is from each state, up to a factor."""
        later = [time for time in seen if time > since]
        if later:
            self._filtered(chain, seen, later[-1])  # which names the first impossible evidence
        weights = np.ones(len(chain.first_state))
        for time, before in reversed(list(zip(later, [since, *later]))):
            weights = chain.propagator.backward(
                weights * chain.indicator(seen[time]), time - before
            )
            weights /= weights.max()
        return weights

    def _second_share(
        self,
        chain: _Chain,
        generator: sparse.csr_array,
        start: np.ndarray,
        seen: dict[float, Assignment],
        time: float,
        counts_once: bool,
    ) -> float:
        """The mass in the second of two copies of the chain, given all the evidence."""
        doubled = Propagator(generator, 2 * chain.diameter + 1), start
        weights = self._filtered(chain, seen, time, doubled).reshape(2, -1)
        first, second = weights @ self._future(chain, seen, time)
        return float(second / (first + second if counts_once else first))

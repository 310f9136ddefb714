"""The questions that both inference engines answer: reading them, and packing their answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pgmpy.factors.discrete import DiscreteFactor

from pgmpy_ctbn._checks import check_number, check_size
from pgmpy_ctbn.data.evidence import (
    Assignment,
    Seen,
    StatesAtTimes,
    named,
    read_assignment,
    read_evidence,
)
from pgmpy_ctbn.dynamics.start import Start, dependencies
from pgmpy_ctbn.inference.answers import ByTime, ByVariable, Distribution
from pgmpy_ctbn.models.graph import unpack
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.readwrite.models.records import Omissions

Region = dict[int, np.ndarray]  # a set of joint states: for some nodes, which states it allows


class Answer(NamedTuple):
    values: np.ndarray
    errors: np.ndarray | None = None  # standard errors, if the values were sampled


class SampledNumber(float):
    standard_error: float


def is_inside(region: Region, nodes: list[int], states: Sequence[np.ndarray]) -> np.ndarray:
    """For each column of `states`, whose rows belong to `nodes`."""
    return np.all([mask[states[nodes.index(node)]] for node, mask in region.items()], axis=0)


class InferenceEngine(ABC):
    """Holds the model as it was when the engine was made."""

    _terminal: Sequence[np.ndarray] = ()  # which older pickles lack, like the next
    _omissions = Omissions()

    def __init__(self, model: ContinuousTimeBayesianNetwork) -> None:
        self._process, self._start = unpack(model)
        self._space, self._omissions = self._process.space, model._fit.omissions
        self._terminal = self._space.masks(model.terminal_states, "terminal_states")

    def query(
        self,
        variables: Iterable[Any],
        time: float | Iterable[float],
        evidence: StatesAtTimes | None = None,
        joint: bool = True,
    ) -> Any:
        """The distribution of some variables, at one time or at each of several.

        Parameters
        ----------
        variables : list
        time : float or list of them
        evidence : dict, optional
            ``{time: {variable: state}}``, before or after `time`. In place of a time,
            ``(start, stop)`` says that the states held throughout. If a variable has another state
            at `stop`, it jumped just then.
        joint : bool
            If False, give a dict with a factor for each variable.

        Returns
        -------
        pgmpy.factors.discrete.DiscreteFactor
            For several times, a dict with the answer at each. All have ``to_frame()``. A sampled
            factor also has ``standard_error``, an array like ``values``.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> engine = ExactInference(example_models.machine())
        >>> answers = engine.query(["heat"], [1, 2], evidence={(0, 2): {"alarm": "quiet"}})
        >>> answers.to_frame().shape
        (4, 1)
        """
        names = self._listed(variables)
        groups = [self._nodes(names)] if joint or not names else [self._nodes([x]) for x in names]
        seen = read_evidence(self._space, evidence)
        is_several = np.iterable(time) and not isinstance(time, str)
        times = [check_number("time", x) for x in (self._listed(time) if is_several else [time])]
        if not times:
            raise ValueError("time is empty. Give a time, or a list of some.")
        answers = ByTime()
        for moment in times:
            factors = list(map(self._factor, groups, self._distributions(groups, moment, seen)))
            answers[moment] = factors[0] if joint else ByVariable(zip(names, factors))
        return answers if is_several else answers[times[0]]

    def map_query(
        self,
        variables: Iterable[Any] | None,
        time: float | Iterable[float],
        evidence: StatesAtTimes | None = None,
    ) -> dict[Any, Any]:
        """The most probable joint state of some variables, or of all for None.

        The arguments are as in `query`. For several times, there is such a dict for each.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> engine = ExactInference(example_models.machine())
        >>> engine.map_query(["heat", "fan"], 1, evidence={(0, 2): {"alarm": "ringing"}})
        {'heat': 'hot', 'fan': 'on'}
        """
        answer = self.query(
            self._space.variables if variables is None else variables, time, evidence
        )
        if isinstance(answer, ByTime):
            return {moment: _most_probable(factor) for moment, factor in answer.items()}
        return _most_probable(answer)

    def stationary_distribution(self, variables: Iterable[Any] | None = None) -> DiscreteFactor:
        """The long-run distribution of some variables, by default all.

        If the process can get stuck in several ways, as with absorbing states, the initial
        distribution decides their shares.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> engine = ExactInference(example_models.machine())
        >>> engine.stationary_distribution(["load"]).values.round(3)
        array([0.25, 0.5 , 0.25])
        """
        nodes = self._nodes(list(self._space.variables) if variables is None else variables)
        return self._factor(nodes, self._long_run(nodes))

    def expected_time(
        self, states: Mapping[Any, Any], time: float, evidence: StatesAtTimes | None = None
    ) -> float:
        """The expected time between 0 and `time` in which all of `states` hold.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> engine = ExactInference(example_models.machine())
        >>> round(engine.expected_time({"alarm": "ringing"}, time=24), 1)
        4.9
        """
        target, seen = self._target(states), read_evidence(self._space, evidence)
        return _number(self._times_in([target], check_number("time", time), seen))

    def time_in_states(
        self, variable: Any, time: float, evidence: StatesAtTimes | None = None
    ) -> pd.Series:
        """The expected time between 0 and `time` that a variable spends in each of its states.

        Time after another variable has reached a terminal state does not count.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> engine = ExactInference(example_models.machine())
        >>> engine.time_in_states("alarm", time=24).round(1).to_dict()
        {'quiet': 19.1, 'ringing': 4.9}
        """
        node, seen = self._space.position(variable), read_evidence(self._space, evidence)
        times = self._times_in(self._going_on_in(node), check_number("time", time), seen)
        return self._series(node, times, "expected_time")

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
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, ExactInference, TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [4, 0]])])
        >>> ExactInference(coin).mean_stay("a").round(6).to_dict()
        {0: 1.0, 1: 0.25}
        """
        node = self._space.position(variable)
        first = read_assignment(self._space, initial_state, "initial_state")
        return self._series(node, self._mean_stays(self._going_on_in(node), first), "mean_stay")

    def probability_of_reaching(
        self, states: Mapping[Any, Any], time: float, evidence: StatesAtTimes | None = None
    ) -> float:
        """The probability that all of `states` hold together at some moment up to `time`.

        Examples
        --------
        >>> from pgmpy_ctbn import ExactInference, example_models
        >>> start = {0: {"heat": "cool", "alarm": "quiet"}}
        >>> engine = ExactInference(example_models.machine())
        >>> round(engine.probability_of_reaching({"alarm": "ringing"}, time=1, evidence=start), 2)
        0.39
        """
        target, seen = self._target(states), read_evidence(self._space, evidence)
        return _number(self._chance_of_reaching(target, check_number("time", time), seen))

    @abstractmethod
    def _distributions(self, groups: list[list[int]], time: float, seen: Seen) -> list[Answer]: ...

    @abstractmethod
    def _long_run(self, nodes: list[int]) -> Answer: ...

    @abstractmethod
    def _times_in(self, regions: list[Region], time: float, seen: Seen) -> Answer: ...

    @abstractmethod
    def _mean_stays(self, regions: list[Region], first: Assignment) -> Answer: ...

    @abstractmethod
    def _chance_of_reaching(self, region: Region, time: float, seen: Seen) -> Answer: ...

    def _listed(self, variables: Any) -> list[Any]:
        is_single = isinstance(variables, str) or not isinstance(variables, Iterable)
        return [variables] if is_single else list(variables)

    def _nodes(self, variables: Iterable[Any]) -> list[int]:
        nodes = [self._space.position(name) for name in self._listed(variables)]
        if not nodes or len(set(nodes)) < len(nodes):
            raise ValueError(f"variables is {variables!r}. List one or more, each once.")
        cells = self._space.cards[nodes].prod(dtype=float)
        check_size("The answer", cells, "Ask for fewer variables, or pass joint=False.")
        return nodes

    def _ancestors(self, nodes: Iterable[int], seen: Seen, start: Start | None = None) -> list[int]:
        """The nodes that an answer depends on. Descendants without evidence drop out."""
        self._omissions.warn_once()
        asked, graph = set(nodes).union(*seen.values()), dependencies(self._process, start)
        return sorted(asked.union(*(nx.ancestors(graph, node) for node in asked)))

    def _region(self, states: Assignment) -> Region:
        return {node: np.arange(self._space.cards[node]) == code for node, code in states.items()}

    def _target(self, states: Mapping[Any, Any]) -> Region:
        if not (assignment := read_assignment(self._space, states, "states")):
            raise ValueError("states is empty. Give at least one {variable: state}.")
        return self._region(assignment)

    def _going_on_in(self, node: int) -> list[Region]:
        """For each state of a node, the joint states that have it and that no other node ends."""
        going_on = {other: ~mask for other, mask in enumerate(self._terminal) if mask.any()}
        return [going_on | self._region({node: code}) for code in range(self._space.cards[node])]

    def _factor(self, nodes: list[int], answer: Answer) -> Distribution:
        names, cards = self._space.names(nodes), self._space.cards[nodes]
        factor = Distribution(list(names), cards, answer.values, names)
        if answer.errors is not None:
            factor.standard_error = answer.errors.reshape(cards)
        return factor

    def _series(self, node: int, answer: Answer, name: str) -> pd.Series:
        variable, states = self._space.variables[node], self._space.states[node]
        index = pd.Index(states, name=variable, tupleize_cols=False)
        series = pd.Series(answer.values, index, name=name)
        if answer.errors is not None:
            series.attrs["standard_error"] = dict(zip(states, answer.errors.tolist()))
        return series

    def _impossible(self, time: float, states: Assignment) -> ValueError:
        return ValueError(
            f"The evidence {named(self._space, states)} at time {time:g} is impossible, given the "
            "model and the evidence before it. Correct the evidence, or the rates that are 0."
        )


def _most_probable(factor: Any) -> dict[Any, Any]:
    codes = np.unravel_index(np.argmax(factor.values), factor.values.shape)
    return {name: factor.state_names[name][i] for name, i in zip(factor.variables, codes)}


def _number(answer: Answer) -> float:
    if answer.errors is None:
        return float(answer.values[0])
    number = SampledNumber(answer.values[0])
    number.standard_error = float(answer.errors[0])
    return number

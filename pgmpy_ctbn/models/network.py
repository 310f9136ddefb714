"""The model class."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_ctbn._checks import (
    MAX_FRAME_CELLS,
    check_count,
    check_number,
    check_size,
    listing,
)
from pgmpy_ctbn.data.evidence import StatesAtTimes, read_assignment, read_evidence
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, Trajectories, as_frame
from pgmpy_ctbn.dynamics.generator import joint_generator
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.simulation import check_rows, simulate_frame
from pgmpy_ctbn.models.dbn import to_dbn
from pgmpy_ctbn.models.fitting import Seed
from pgmpy_ctbn.models.graph import unpack
from pgmpy_ctbn.models.learnable import Fitting
from pgmpy_ctbn.models.prediction import Prediction
from pgmpy_ctbn.models.random import random_cims, random_cims_for
from pgmpy_ctbn.models.sampling import simulate_given
from pgmpy_ctbn.models.storage import Storage
from pgmpy_ctbn.models.structure import GraphQuestions

if TYPE_CHECKING:
    from pgmpy.models import DynamicBayesianNetwork


class ContinuousTimeBayesianNetwork(GraphQuestions, Fitting, Storage):
    """A Markov jump process in which each variable's rates depend on its parents' states.

    It is a ``networkx.DiGraph`` in which cycles are allowed and self-loops are not.

    Parameters
    ----------
    ebunch : iterable of (parent, child) pairs, optional
        The structure. Whatever ``networkx.DiGraph`` takes will do too.
    **attr
        Attributes of the graph, such as ``name``.

    Examples
    --------
    >>> from pgmpy_ctbn import TabularCIM
    >>> model = ContinuousTimeBayesianNetwork([("prey", "predator"), ("predator", "prey")])
    >>> model.add_cims(
    ...     TabularCIM("prey", 2, [[[0, 4], [1, 0]], [[0, 1], [4, 0]]], ["predator"], [2]),
    ...     TabularCIM("predator", 2, [[[0, 1], [4, 0]], [[0, 4], [1, 0]]], ["prey"], [2]),
    ... )
    >>> model.check_model()
    True
    """

    @classmethod
    def get_random(
        cls,
        n_nodes: int = 5,
        edge_prob: float = 0.3,
        node_names: Sequence[Any] | None = None,
        n_states: int | Mapping[Any, int] = 2,
        *,
        n_edges: int | None = None,
        max_indegree: int | None = None,
        seed: Seed = None,
    ) -> Self:
        """A random network. Leaving rates are uniform on [1, 5], split at random among targets.

        Parameters
        ----------
        n_nodes : int
            The number of variables.
        edge_prob : float
            The probability of each directed edge.
        node_names : list, optional
            The default is X_0, X_1, ...
        n_states : int or dict
            The number of states of all variables, or of each.
        n_edges : int, optional
            Draw this many edges, whatever `edge_prob` is.
        max_indegree : int, optional
            A node that draws more parents keeps this many of them.
        seed : int or numpy.random.Generator, optional

        Examples
        --------
        >>> ContinuousTimeBayesianNetwork.get_random(3, n_states=4, seed=0).get_cardinality()
        {'X_0': 4, 'X_1': 4, 'X_2': 4}
        """
        rng = np.random.default_rng(seed)
        return cls.from_cims(
            random_cims(n_nodes, edge_prob, node_names, n_states, n_edges, max_indegree, rng)
        )

    def get_random_cims(
        self, n_states: int | Mapping[Any, int] = 2, inplace: bool = False, seed: Seed = None
    ) -> Self:
        """This graph with random tables, as in `get_random`: a copy, or with `inplace` this model.

        Examples
        --------
        >>> ContinuousTimeBayesianNetwork([("a", "b")]).get_random_cims(3, seed=0).get_cims("b")
        <TabularCIM representing Q(b:3 | a:3)>
        """
        cims = random_cims_for(self, n_states, np.random.default_rng(seed))
        model = self if inplace else self.copy()
        model.add_cims(*cims)
        return model

    def predict_probability(
        self,
        data: Trajectories,
        *,
        n_samples: int = 2000,
        seed: Seed = None,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """The distribution at each row of the variables that `data` lacks.

        It is given the whole trajectory of the others, before and after the row, with the times of
        their jumps. It is exact where that is affordable, and otherwise from `n_samples` sweeps of
        a Gibbs sampler.

        Returns
        -------
        pandas.DataFrame
            With the index of `data`, and as in pgmpy a column ``variable_state`` for each state.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = machine().simulate(duration=10, seed=0).drop(columns="heat")
        >>> list(machine().predict_probability(data))
        ['heat_cool', 'heat_hot']
        """
        rng, states = np.random.default_rng(seed), self.states
        prediction = Prediction(self, as_frame(data))
        found = prediction.probabilities(check_count("n_samples", n_samples), rng, show_progress)
        named = (found[n].set_axis([f"{n}_{s}" for s in states[n]], axis=1) for n in found)
        return pd.concat(named, axis=1)

    def predict(
        self,
        data: Trajectories,
        *,
        stochastic: bool = False,
        n_samples: int = 2000,
        seed: Seed = None,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """A copy of `data` with the most probable state of each missing variable at each row.

        With `stochastic`, the states are instead those of one sampled path. See
        `predict_probability` for the rest.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = pd.DataFrame({"time": [0, 5], "alarm": ["quiet", "ringing"]})
        >>> list(machine().predict(data)["heat"])
        ['cool', 'hot']
        """
        filled, rng = as_frame(data).copy(), np.random.default_rng(seed)
        prediction = Prediction(self, filled)
        if stochastic:
            found = prediction.draw(rng)
        else:
            chances = prediction.probabilities(
                check_count("n_samples", n_samples), rng, show_progress
            )
            found = {name: table.to_numpy().argmax(axis=1) for name, table in chances.items()}
        for name, codes in found.items():
            states = pd.Index(self.states[name], tupleize_cols=False)
            filled[name] = pd.Categorical.from_codes(codes, states)
        return filled

    def simulate(
        self,
        duration: float,
        n_trajectories: int = 1,
        initial_state: Mapping[Any, Any] | None = None,
        do: Mapping[Any, Any] | None = None,
        seed: Seed = None,
        *,
        evidence: StatesAtTimes | None = None,
    ) -> pd.DataFrame:
        """Sample trajectories exactly.

        Parameters
        ----------
        duration : float
            The length of each trajectory.
        n_trajectories : int
        initial_state : dict, optional
            The first state of some variables. The others follow `initial_distribution`.
        do : dict, optional
            Variables to hold in a state throughout.
        seed : int or numpy.random.Generator, optional
        evidence : dict, optional
            ``{time: {variable: state}}``: sample only trajectories that agree. ``(start, stop)``
            in place of a time says that the states held throughout. Evidence that is
            rarer than about one in a thousand is sampled approximately, by a Gibbs chain.

        Returns
        -------
        pandas.DataFrame
            The columns ``trajectory`` and ``time``, and a categorical for each variable. Each
            trajectory has a row at time 0, one for each jump, and one at `duration`, unless a
            terminal state ends it before.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = machine().simulate(duration=10, do={"fan": "off"}, seed=0)
        >>> list(data.columns), set(data["fan"])
        (['trajectory', 'time', 'load', 'heat', 'fan', 'alarm'], {'off'})
        """
        duration = check_number("duration", duration, positive=True)
        cells = 2 * check_count("n_trajectories", n_trajectories) * (len(self) + 16)
        check_size("The simulation", cells, "Use fewer trajectories.", MAX_FRAME_CELLS)
        check_rows(2 * n_trajectories, max(len(self), 1))
        if not self:
            raise ValueError("The model has no nodes to simulate. Add nodes and their CIMs.")
        if reserved := [name for name in (TIME, TRAJECTORY) if name in self]:
            raise ValueError(f"A frame keeps {listing(reserved)} for itself. Rename that variable.")
        model = self.do(do) if do else self
        process, start = unpack(model)
        fixed = read_assignment(process.space, initial_state, "initial_state")
        for variable, state in (initial_state or {}).items():
            if isinstance(do, Mapping) and do.get(variable, state) != state:
                raise ValueError(f"initial_state and do disagree on {variable!r}. Give it in one.")
        # An estimated start has no causes, so the others start like such subjects did.
        stated = {table.node for table in model._start.stated(process.space)}
        start = start.given({i: fixed[i] for i in fixed if i not in stated}) or start
        rng, ends = np.random.default_rng(seed), self.terminal_states
        if seen := read_evidence(process.space, evidence):
            start = start.held_at(fixed)
            return simulate_given(process, start, seen, duration, n_trajectories, ends, rng)
        return simulate_frame(
            process, start.sample(n_trajectories, rng, fixed), duration, ends, rng
        )

    def do(self, nodes: Any, inplace: bool = False) -> Self:
        """Intervene: cut the edges into some nodes, and stop them from jumping.

        Parameters
        ----------
        nodes : dict, list or a single node
            A dict holds each node in the given state. Nodes without a state keep their first one.
        inplace : bool
            Change this model instead of a copy.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().do({"fan": "on"}).get_parents("fan")
        []
        """
        space = unpack(self)[0].space
        positions = [space.position(node, " in do") for node in self._one_or_many(nodes)]
        model = self if inplace else self.copy()
        if isinstance(nodes, Mapping):
            model._start = self._start.held_at(space, nodes)
        for node in positions:
            model.remove_edges_from(list(model.in_edges(space.variables[node])))
            model.add_cims(table_over(space, node, [], np.zeros((space.cards[node],) * 2)))
        return model

    def to_intensity_matrix(self) -> sparse.csr_array:
        """The generator of the joint process, as a scipy sparse array.

        Joint states are ordered like ``itertools.product(*model.states.values())``.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().to_intensity_matrix().shape
        (24, 24)
        """
        return joint_generator(unpack(self)[0])

    def to_dbn(self, step: float, numbered_states: bool = False) -> "DynamicBayesianNetwork":
        """A pgmpy ``DynamicBayesianNetwork`` whose slices are `step` apart.

        Each variable moves exactly as it would if its parents kept their states throughout the
        step. One step is therefore off by O(step²), and a fixed span of time by O(step).

        Parameters
        ----------
        step : float
        numbered_states : bool
            Call the states 0, 1, ... pgmpy 1.1 needs that to ``simulate`` more than two slices.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> machine().to_dbn(step=0.1).check_model()
        True
        """
        return to_dbn(*unpack(self), check_number("step", step, positive=True), numbered_states)

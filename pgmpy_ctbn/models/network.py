"""The model class."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_ctbn._checks import (
    MAX_FRAME_CELLS,
    check_count,
    check_mapping,
    check_number,
    check_share,
    check_size,
    listing,
)
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, Trajectories, as_frame, encode_frame
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.data.terminal import TerminalStates
from pgmpy_ctbn.data.transitions import AllowedTransitions
from pgmpy_ctbn.dynamics.generator import joint_generator
from pgmpy_ctbn.dynamics.likelihood import log_likelihood, rescaled_waits, table_over
from pgmpy_ctbn.dynamics.simulation import simulate_frame
from pgmpy_ctbn.models import initial
from pgmpy_ctbn.models.dbn import to_dbn
from pgmpy_ctbn.models.fitting import Request, estimate, interval_frame
from pgmpy_ctbn.models.graph import unpack
from pgmpy_ctbn.models.random import random_cims
from pgmpy_ctbn.models.storage import StorableGraph
from pgmpy_ctbn.snapshots.likelihood import panel_log_likelihood
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import (
    CensoredStates,
    ExactStates,
    Misclassification,
    Recording,
    error_frames,
)

if TYPE_CHECKING:
    from pgmpy.models import DynamicBayesianNetwork

Seed = int | np.random.Generator | None


class ContinuousTimeBayesianNetwork(StorableGraph):
    """A Markov jump process in which each variable's rates depend on its parents' states.

    It is a ``networkx.DiGraph`` in which cycles are allowed and self-loops are not.

    Parameters
    ----------
    ebunch : iterable of (parent, child) pairs, or networkx.DiGraph, optional
        The structure.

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

    misclassification_: dict[Any, pd.DataFrame] | None = None
    """After a fit to snapshots, each variable's P(recorded | true), with true states as rows."""

    @classmethod
    def get_random(
        cls,
        n_nodes: int = 5,
        edge_prob: float = 0.3,
        node_names: Sequence[Any] | None = None,
        n_states: int | Mapping[Any, int] = 2,
        *,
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
            random_cims(n_nodes, edge_prob, node_names, n_states, max_indegree, rng)
        )

    def fit(
        self,
        data: Trajectories,
        *,
        prior: tuple[float, float] | None = None,
        state_names: StateNames | None = None,
        allowed_transitions: AllowedTransitions | None = None,
        observations: str = "continuous",
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
        censored_states: CensoredStates | None = None,
        estimate_misclassification: bool = False,
        terminal_states: TerminalStates = "auto",
        random_state: Seed = None,
        show_progress: bool = True,
    ) -> Self:
        """Estimate a `TabularCIM` for each node of the present graph, and return the model.

        Parameters
        ----------
        data : pandas.DataFrame or list of them
            Trajectories. Columns that are not nodes are ignored.
        prior : (float, float), optional
            The shape and rate of a gamma prior on every rate: imaginary jumps, and imaginary time
            in the data's unit. The estimate is then the posterior mean. The default is maximum
            likelihood, in which a jump that is never seen has rate 0.
        state_names : dict, optional
            The states of some variables, in order, including those that the data lacks.
        allowed_transitions : dict, optional
            ``{variable: [(from, to), ...]}``. The variable's other rates are 0.
        terminal_states : "auto", dict or None
            As in `PenalizedMLEstimator`. Under "auto" the model also keeps those that it has,
            unless the data contradicts them.
        observations, misclassification, exact_states, censored_states, estimate_misclassification
            For snapshots, as in `PenalizedMLEstimator`. The fit also sets `misclassification_`,
            and what was not set of `initial_distribution`. A fit that does not converge comes with
            a ``ConvergenceWarning``.
        random_state, show_progress
            For snapshots too.

        Examples
        --------
        >>> import pandas as pd
        >>> data = pd.DataFrame({"time": [0, 4, 5], "a": [0, 1, 1], "b": [0, 0, 1]})
        >>> model = ContinuousTimeBayesianNetwork([("a", "b")]).fit(data)
        >>> model.get_cims("a").intensity_matrix()
        to       0     1
        from
        0    -0.25  0.25
        1     0.00  0.00
        """
        recording = Recording(
            misclassification, exact_states, censored_states, estimate_misclassification
        )
        options = observations, recording, terminal_states, random_state, show_progress
        request = Request(prior, state_names, allowed_transitions, *options)
        found = estimate(self, as_frame(data), request, with_errors=False)
        for node, (parents, table) in enumerate(zip(found.parents, found.tables)):
            self.add_cims(table_over(found.space, node, parents, table.rates))
        self.terminal_states = found.terminal_states
        self.misclassification_ = error_frames(found.space, found.errors) if found.errors else None
        self._supply_initial(found.space, found.start)
        return self

    def rate_intervals(
        self,
        data: Trajectories,
        level: float = 0.95,
        *,
        prior: tuple[float, float] | None = None,
        state_names: StateNames | None = None,
        allowed_transitions: AllowedTransitions | None = None,
        observations: str = "continuous",
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
        censored_states: CensoredStates | None = None,
        estimate_misclassification: bool = False,
        terminal_states: TerminalStates = "auto",
        random_state: Seed = None,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """The rates that `fit` finds with the same arguments, with confidence intervals.

        The intervals are normal on the log scale, from the observed information. The model is
        left as it is.

        Returns
        -------
        pandas.DataFrame
            ``node``, ``from_state``, ``to_state``, a column of states for each parent, ``rate``,
            ``lower``, ``upper`` and ``status``. The last is ``"ok"``, or else the rate has no
            interval: it is at the ``"boundary"`` of 0, or ``"not identified"``.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> table = machine().rate_intervals(machine().simulate(300, seed=0))
        >>> row = table.query("node == 'fan' and heat == 'hot' and to_state == 'on'").iloc[0]
        >>> bool(row["lower"] < 6 < row["upper"])
        True
        """
        level = check_share("level", level, 0.95)
        recording = Recording(
            misclassification, exact_states, censored_states, estimate_misclassification
        )
        options = observations, recording, terminal_states, random_state, show_progress
        request = Request(prior, state_names, allowed_transitions, *options)
        return interval_frame(estimate(self, as_frame(data), request, with_errors=True), level)

    def fit_initial_distribution(self, data: Trajectories) -> Self:
        """Set the initial distribution to the frequencies in the trajectories' first rows.

        The variables start independently of each other. Returns the model.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = machine().simulate(1, n_trajectories=5, initial_state={"fan": "on"}, seed=0)
        >>> machine().fit_initial_distribution(data).initial_distribution.get_cpds("fan").values
        array([0., 1.])
        """
        space = unpack(self)[0].space
        frame = encode_frame(data, space.variables, space.names(), allow_missing=True)
        firsts = [codes[frame.bounds[:-1]] for codes in frame.codes]
        counts = [np.bincount(x[x >= 0], minlength=card) for x, card in zip(firsts, space.cards)]
        weights = [count if count.any() else count + 1 for count in counts]
        self.initial_distribution = initial.independent_network(space, weights)
        return self

    def log_likelihood(
        self,
        data: Trajectories,
        observations: str = "continuous",
        *,
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
        censored_states: CensoredStates | None = None,
    ) -> float:
        """The log-likelihood of `data`, conditional on each trajectory's first row.

        It is ``-inf`` if the data holds a jump whose rate is 0. With ``observations="panel"``
        the rows are snapshots, and the other arguments are as in `PenalizedMLEstimator`. The
        first record of a variable with errors then counts too, by `initial_distribution`.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [3, 0]])])
        >>> coin.log_likelihood(pd.DataFrame({"time": [0, 2, 3], "a": [0, 1, 1]}))
        -5.0
        """
        process, start = unpack(self)
        space, recording = (
            process.space,
            Recording(misclassification, exact_states, censored_states),
        )
        if not recording.is_panel(observations):
            frame = encode_frame(data, space.variables, space.names())
            return log_likelihood(process, EventLog.from_frame(frame))
        recorded = recording.encode(as_frame(data), space.variables, space.names())
        return panel_log_likelihood(process, start, Snapshots.from_frame(recorded, recording))

    def rescaled_waiting_times(
        self, data: Trajectories, variables: Sequence[Any] | None = None
    ) -> pd.DataFrame:
        """Each stay in a state, measured in the jumps that the model expects during it.

        If the model is right, these are exponential with mean 1. A stay that lasts to the end of
        its trajectory is ``censored``. Stays that cannot end, as in absorbing states, are left out.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [3, 0]])])
        >>> coin.rescaled_waiting_times(pd.DataFrame({"time": [0, 2, 3], "a": [0, 1, 1]}))
          variable  waiting_time  censored
        0        a           2.0     False
        1        a           3.0      True
        """
        process, _ = unpack(self)
        frame = encode_frame(data, process.space.variables, process.space.names())
        log, tables = EventLog.from_frame(frame), []
        for name in self if variables is None else variables:
            waits, censored = rescaled_waits(process, log, frame.space.position(name), frame.bounds)
            table = {"variable": [name] * len(waits), "waiting_time": waits, "censored": censored}
            tables.append(pd.DataFrame(table)[(waits > 0) | ~censored])
        return pd.concat(tables, ignore_index=True)

    def simulate(
        self,
        duration: float,
        n_trajectories: int = 1,
        initial_state: Mapping[Any, Any] | None = None,
        do: Mapping[Any, Any] | None = None,
        seed: Seed = None,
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
        if not self:
            raise ValueError("The model has no nodes to simulate. Add nodes and their CIMs.")
        if reserved := [name for name in (TIME, TRAJECTORY) if name in self]:
            raise ValueError(f"A frame keeps {listing(reserved)} for itself. Rename that variable.")
        process, start = unpack(self.do(do) if do else self)
        fixed = {}
        for variable, state in check_mapping(
            "initial_state", initial_state, "{variable: state}"
        ).items():
            code = process.space.code(variable, state, " in initial_state")
            if isinstance(do, Mapping) and do.get(variable, state) != state:
                raise ValueError(f"initial_state and do disagree on {variable!r}. Give it in one.")
            fixed[process.space.position(variable)] = code
        rng = np.random.default_rng(seed)
        first_states = start.sample(n_trajectories, rng, fixed)
        return simulate_frame(process, first_states, duration, self.terminal_states, rng)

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
        single = nodes in self or isinstance(nodes, str) or not isinstance(nodes, Iterable)
        positions = [space.position(node, " in do") for node in ([nodes] if single else nodes)]
        model = self if inplace else self.copy()
        if isinstance(nodes, Mapping):
            model._initial = initial.held_at(self._initial, space, nodes)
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

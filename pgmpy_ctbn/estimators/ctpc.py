"""The constraint-based structure learner."""

from itertools import combinations
from typing import Any, Self

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import check_count, check_share
from pgmpy_ctbn._notices import start_recording
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import Trajectories, encode_frame, variable_columns
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.data.terminal import TerminalStates, end_at_terminal_states
from pgmpy_ctbn.dynamics.first_states import learn_start
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.estimators.exact.misfit import warn_if_not_constant
from pgmpy_ctbn.estimators.independence_tests import least_p_value
from pgmpy_ctbn.estimators.knowledge import Constraints, read_knowledge
from pgmpy_ctbn.estimators.learner import Learner
from pgmpy_ctbn.estimators.results.results import Results
from pgmpy_ctbn.estimators.results.training import ExactTraining
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.models.fitting import counted_rates, remember
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.readwrite.models.records import FitOptions, FitRecord
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots


class CTPC(Learner):
    """Learn a CTBN's graph by tests of conditional independence: the continuous-time PC algorithm.

    Each node starts with all others as parents. A parent is dropped once the node's jumps look
    independent of it, given some of the remaining ones: first none, then one, and so on. The rows
    must be exact times of change, and nothing is adjusted for. It warns if the data needs more.

    Parameters
    ----------
    data : pandas.DataFrame or list of them, optional
        Trajectories for `estimate`.
    significance_level : float
        Of each single test. Lower levels give fewer edges.
    max_cond_vars : int
        The most variables that a test is conditional on.
    expert_knowledge, state_names, terminal_states, n_jobs, show_progress
        As in `PenalizedMLEstimator`.

    Attributes
    ----------
    causal_graph_ : networkx.DiGraph
        Every variable, and the learned edges. An edge's ``p_value`` is the largest that it met.
    model_ : ContinuousTimeBayesianNetwork
        The graph with tables of maximum likelihood.
    separating_sets_ : dict
        For each dropped ``(parent, node)``, the variables given which the test found no effect.
    forecaster_, adjacency_matrix_, n_features_in_, feature_names_in_
        As in `PenalizedMLEstimator`.

    References
    ----------
    Bregoli, Scutari and Stella (2021), A constraint-based algorithm for the structural learning of
    continuous-time Bayesian networks.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import m1
    >>> data = m1(3, seed=0).simulate(duration=50, seed=0)
    >>> list(CTPC().fit(data).causal_graph_.edges)
    [('X1', 'X2'), ('X2', 'X3')]
    """

    def __init__(
        self,
        data: Trajectories | None = None,
        *,
        significance_level: float = 0.1,
        max_cond_vars: int = 5,
        expert_knowledge: Any = None,
        state_names: StateNames | None = None,
        terminal_states: TerminalStates = "auto",
        n_jobs: int | None = None,
        show_progress: bool = True,
    ) -> None:
        self.data = data
        self.significance_level = significance_level
        self.max_cond_vars = max_cond_vars
        self.expert_knowledge = expert_knowledge
        self.state_names = state_names
        self.terminal_states = terminal_states
        self.n_jobs = n_jobs
        self.show_progress = show_progress

    def fit(self, X: Trajectories | None = None, y: None = None) -> Self:
        """Learn from the trajectories `X`, or else from `data`. See the class for an example."""
        level = check_share("significance_level", self.significance_level, 0.05)
        most = check_count("max_cond_vars", self.max_cond_vars, least=0)
        data = self._data_to_fit(X)
        start_recording()
        columns = variable_columns(data)
        frame = encode_frame(data, sorted(columns, key=repr), self.state_names)
        frame, log, terminal = end_at_terminal_states(frame, self.terminal_states)
        names, workers = frame.space.variables, Workers(self.n_jobs, self.show_progress)
        constraints = read_knowledge(self.expert_knowledge, frame.space, None)
        if not warn_if_snapshots(frame, log):
            warn_if_not_constant(frame, log, workers, "PenalizedMLEstimator adjusts for that.")
        found = workers.run(
            "Testing", _prune_batch, range(len(names)), log, constraints, level, most
        )

        graph, cims, self.separating_sets_ = nx.empty_graph(columns, nx.DiGraph), [], {}
        for node in map(frame.space.position, columns):
            p_values, separators = found[node]
            graph.add_edges_from(
                (names[u], names[node], {"p_value": p}) for u, p in p_values.items()
            )
            rates = counted_rates(log, node, list(p_values)).rates
            cims.append(table_over(frame.space, node, list(p_values), rates))
            for other, given in separators.items():
                self.separating_sets_[names[other], names[node]] = tuple(names[u] for u in given)
        model = ContinuousTimeBayesianNetwork.from_cims(cims)
        options = FitOptions(terminal_states="auto" if self.terminal_states == "auto" else None)
        start = learn_start(frame, terminal).conditionals
        remember(model, frame.space, FitRecord(options, {}, {}), terminal, None, start)
        timeline = Timeline.of(frame, log.jumps.rows)
        coverage = Coverage.of(timeline, columns, data, {})
        training = ExactTraining([], timeline, log)
        self._set_results(
            graph, model, Results("continuous", training, model, frame.space, coverage)
        )
        self._take_notes(data, frame)
        return self


_Pruned = tuple[dict[int, float], dict[int, tuple[int, ...]]]


def _prune_batch(nodes: list[int], *shared: Any) -> list[_Pruned]:
    return [_prune(node, *shared) for node in nodes]


def _prune(node: int, log: EventLog, constraints: Constraints, level: float, most: int) -> _Pruned:
    """The parents' p-values, and what separated the others.

    As in PC-stable, a round conditions on the parents that it began with, so order has no effect.
    """
    p_values = dict.fromkeys(np.flatnonzero(constraints.allowed[node]).tolist(), 0.0)
    separators = {}
    for size in range(most + 1):
        parents = list(p_values)
        for parent in parents:
            for given in combinations([other for other in parents if other != parent], size):
                p_values[parent] = max(p_values[parent], least_p_value(log, node, parent, given))
                if p_values[parent] > level and not constraints.required[node, parent]:
                    separators[parent] = given
                    del p_values[parent]
                    break
    return p_values, separators

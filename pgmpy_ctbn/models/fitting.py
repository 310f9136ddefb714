"""Estimate a model's tables from data."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.data.space import StateNames, StateSpace
from pgmpy_ctbn.data.tables import dense_statistics, tabulate
from pgmpy_ctbn.data.terminal import TerminalStates, apply_terminal_states
from pgmpy_ctbn.data.transitions import AllowedTransitions, check_jumps_allowed, transition_masks
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.start import Conditional
from pgmpy_ctbn.factors.tabular import TabularCIM, check_table_size
from pgmpy_ctbn.models import initial
from pgmpy_ctbn.models.graph import CIMGraph
from pgmpy_ctbn.snapshots.diagnosis import warn_of_blurred_errors
from pgmpy_ctbn.snapshots.fitting import fit_snapshots
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import Recording
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots
from pgmpy_ctbn.snapshots.tables import Problem, ratio
from pgmpy_ctbn.snapshots.terminal import end_at_terminal_states


class Request(NamedTuple):
    """The arguments of `fit`."""

    prior: tuple[float, float] | None
    state_names: StateNames | None
    allowed_transitions: AllowedTransitions | None
    observations: str
    recording: Recording
    terminal_states: TerminalStates
    random_state: int | np.random.Generator | None
    show_progress: bool


class Table(NamedTuple):
    """One node's estimates, each as (configurations, card, card)."""

    rates: np.ndarray
    jumps: np.ndarray
    exposure: np.ndarray
    log_errors: np.ndarray


class Estimate(NamedTuple):
    space: StateSpace
    parents: list[list[int]]
    allowed: list[np.ndarray]
    terminal_states: dict[Any, list[Any]]
    tables: list[Table]
    errors: list[np.ndarray] | None = None  # of recording, for snapshots
    start: tuple[Conditional, ...] = ()  # the part of it that was estimated


def estimate(model: CIMGraph, data: pd.DataFrame, request: Request, with_errors: bool) -> Estimate:
    if not model:
        raise ValueError("The model has no nodes. Add some, or use PenalizedMLEstimator.")
    nodes, prior = list(model), _check_prior(request.prior)
    parents = [list(map(nodes.index, model.predecessors(node))) for node in nodes]
    is_panel = request.recording.is_panel(request.observations)
    names = {**_states_covering(model, data, request.recording), **(request.state_names or {})}
    if is_panel:
        return _from_snapshots(model, data, request, names, parents, with_errors)
    frame = encode_frame(data, nodes, names)
    allowed = transition_masks(frame.space, request.allowed_transitions)
    frame, log, terminal = apply_terminal_states(
        frame, request.terminal_states, model.terminal_states
    )
    check_jumps_allowed(frame, allowed)
    warn_if_snapshots(frame, log, stacklevel=4)
    tables = [_counted(log, node, own, allowed[node], prior) for node, own in enumerate(parents)]
    return Estimate(frame.space, parents, allowed, terminal, tables)


def counted_cim(log: EventLog, node: int, parents: list[int]) -> TabularCIM:
    """Jumps over exposure."""
    return table_over(log.space, node, parents, _counted(log, node, parents, True, (0, 0)).rates)


def _counted(
    log: EventLog,
    node: int,
    parents: list[int],
    allowed: np.ndarray | bool,
    prior: tuple[float, float],
) -> Table:
    cards = log.space.cards[[node, *parents]].tolist()
    check_table_size(log.space.variables[node], cards)
    exposure, jumps = dense_statistics(tabulate(log, node, parents)[0], cards)
    jumps, exposure = (jumps + prior[0]) * allowed, exposure + prior[1]
    return Table(ratio(jumps, exposure), jumps, exposure, (jumps + 1e-300) ** -0.5)


def _from_snapshots(
    model: CIMGraph,
    data: pd.DataFrame,
    request: Request,
    names: StateNames,
    parents: list[list[int]],
    with_errors: bool,
) -> Estimate:
    recording = request.recording
    recorded, terminal = end_at_terminal_states(
        recording.encode(data, list(model), names),
        recording,
        request.terminal_states,
        model.terminal_states,
    )
    snapshots = Snapshots.from_frame(recorded, recording, terminal)
    space = snapshots.space
    allowed = transition_masks(space, request.allowed_transitions)
    snapshots.check_allowed(allowed)
    known = initial.read_conditionals(model._stated_initial(), space)
    problem = Problem(snapshots, parents, allowed, known, _check_prior(request.prior))
    rng = np.random.default_rng(request.random_state)
    with progress_bar("Fitting snapshots", None, "iteration", request.show_progress) as bar:
        found = fit_snapshots(problem, rng, bar.update, with_errors)
    warn_of_blurred_errors(space, [own.are_errors_blurred for own in found], stacklevel=4)
    if trouble := max(own.trouble for own in found):
        remedy = "Pass a prior, or use fewer parents or allowed_transitions."
        warnings.warn(f"{trouble.capitalize()}. {remedy}", ConvergenceWarning, stacklevel=4)
    tables, errors = [Table(*own[:4]) for own in found], [own.errors for own in found]
    stated = {own.node for own in known}
    start = tuple(own.start for node, own in enumerate(found) if node not in stated)
    return Estimate(space, parents, allowed, terminal, tables, errors, start)


def _states_covering(model: CIMGraph, data: pd.DataFrame, recording: Recording) -> StateNames:
    """The model's present states, for the variables whose data stays within them."""
    censored = recording.censored()
    return {
        variable: states
        for variable, states in model.states.items()
        if variable in data.columns
        and data[variable].dropna().isin([*states, *censored.get(variable, ())]).all()
    }


def _check_prior(prior: tuple[float, float] | None) -> tuple[float, float]:
    if prior is None:
        return 0.0, 0.0
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise ValueError(f"prior must be a pair (imaginary jumps, imaginary time), not {prior!r}.")
    jumps, time = (check_number("Each part of prior", part, positive=True) for part in prior)
    return jumps, time

"""Estimate a model's tables from data, and say how sure they are."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.data.space import StateNames, StateSpace
from pgmpy_ctbn.data.tables import all_configurations, dense_statistics, tabulate
from pgmpy_ctbn.data.terminal import TerminalStates, apply_terminal_states
from pgmpy_ctbn.data.transitions import AllowedTransitions, check_jumps_allowed, transition_masks
from pgmpy_ctbn.dynamics.start import Conditional
from pgmpy_ctbn.factors.tabular import check_table_size
from pgmpy_ctbn.models import initial
from pgmpy_ctbn.models.graph import CIMGraph
from pgmpy_ctbn.snapshots.diagnosis import warn_of_blurred_errors
from pgmpy_ctbn.snapshots.fitting import NO_JUMPS, fit_snapshots
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import Recording
from pgmpy_ctbn.snapshots.symptoms import warn_if_snapshots
from pgmpy_ctbn.snapshots.tables import Problem, ratio
from pgmpy_ctbn.snapshots.terminal import end_at_terminal_states

_WIDEST_ERROR = 5.0  # of a log rate; its interval would span eight powers of ten
_COLUMNS = ("node", "from_state", "to_state"), ("rate", "lower", "upper", "status")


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
    tables = []
    for node, own in enumerate(parents):
        cards = frame.space.cards[[node, *own]].tolist()
        check_table_size(nodes[node], cards)
        exposure, jumps = dense_statistics(tabulate(log, node, own)[0], cards)
        jumps, exposure = (jumps + prior[0]) * allowed[node], exposure + prior[1]
        tables.append(Table(ratio(jumps, exposure), jumps, exposure, (jumps + 1e-300) ** -0.5))
    return Estimate(frame.space, parents, allowed, terminal, tables)


def interval_frame(found: Estimate, level: float) -> pd.DataFrame:
    """A row for each rate that may be positive, with a column for each parent."""
    used = sorted({parent for own in found.parents for parent in own})
    names = [found.space.variables[parent] for parent in used]
    taken = [*_COLUMNS[0], *_COLUMNS[1]]
    headers = [f"{name} (parent)" if name in taken else name for name in names]
    z = ndtri((1 + level) / 2)
    rows = [row for node in range(len(found.tables)) for row in _rows(found, node, used, z)]
    kinds: dict[str, type] = dict.fromkeys(_COLUMNS[1][:3], float)
    return tidy_frame(rows, [*_COLUMNS[0], *headers, *_COLUMNS[1]], kinds)


def _rows(found: Estimate, node: int, used: list[int], z: float) -> Iterator[tuple[Any, ...]]:
    space, parents, table = found.space, found.parents[node], found.tables[node]
    is_terminal = space.masks(found.terminal_states, "terminal_states")
    # Snapshots give no exposure to a transition that was never seen, and so was not fitted.
    is_unfitted = np.asarray(~table.exposure.any(axis=0) & (found.errors is not None))
    for row, codes in enumerate(all_configurations(space.cards[parents].tolist()).T):
        if any(is_terminal[parent][code] for parent, code in zip(parents, codes)):
            continue
        given = {parent: space.states[parent][code] for parent, code in zip(parents, codes)}
        for source, target in np.argwhere(found.allowed[node] & ~is_terminal[node][:, None]):
            rate, jumps, exposure, error = (own[row, source, target] for own in table)
            status = "ok"
            if jumps <= NO_JUMPS or (error > _WIDEST_ERROR and jumps < 1):
                is_at_risk = exposure > 0 or is_unfitted[source, target]
                status = "boundary" if is_at_risk else "not identified"
            elif error > _WIDEST_ERROR:
                status = "not identified"
            ends = rate * np.exp([-z * error, z * error]) if status == "ok" else (np.nan, np.nan)
            jump = space.variables[node], space.states[node][source], space.states[node][target]
            yield *jump, *map(given.get, used), rate, *ends, status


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

"""Estimate a model's tables from data, and remember how."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import encode_frame
from pgmpy_ctbn.data.space import StateNames, StateSpace
from pgmpy_ctbn.data.tables import dense_statistics, tabulate
from pgmpy_ctbn.data.terminal import count_entries, end_at_terminal_states, upheld
from pgmpy_ctbn.data.transitions import check_jumps_allowed, listed_transitions, transition_masks
from pgmpy_ctbn.dynamics.first_states import living_chances
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.dynamics.start import Conditional
from pgmpy_ctbn.factors.tabular import check_table_size
from pgmpy_ctbn.models.graph import CIMGraph
from pgmpy_ctbn.readwrite.models.records import FitOptions, FitRecord, Tally
from pgmpy_ctbn.snapshots.diagnosis import warn_of_blurred_errors
from pgmpy_ctbn.snapshots.fitting import fit_snapshots
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import Recording, error_frames
from pgmpy_ctbn.snapshots.symptoms import is_log_of_changes, warn_if_snapshots
from pgmpy_ctbn.snapshots.tables import Problem, ratio

Seed = int | np.random.Generator | None


class _AsFitted:
    def __repr__(self) -> str:
        return "<as fitted>"


AS_FITTED: Any = _AsFitted()  # the default of an argument that the model remembers from its fit


class NodeRates(NamedTuple):
    """Each is (configurations, card, card). The counts leave out the prior's."""

    rates: np.ndarray
    jumps: np.ndarray
    exposure: np.ndarray
    log_errors: np.ndarray


class Estimate(NamedTuple):
    space: StateSpace
    parents: list[list[int]]
    options: FitOptions
    terminal_states: dict[Any, list[Any]]
    detected: dict[Any, list[Any]]  # those of them that only the data suggested
    tables: list[NodeRates]
    entries: np.ndarray  # (2, slots): the jumps into each, and those that end a trajectory
    errors: list[np.ndarray] | None = None  # of recording, for snapshots
    start: Sequence[Conditional] | None = None  # what the user did not set, for snapshots


def recording_of(options: FitOptions) -> Recording:
    return Recording(**{name: getattr(options, name) for name in vars(Recording())})


def as_fitted(model: CIMGraph, data: pd.DataFrame, **arguments: Any) -> FitOptions:
    """The options of the model's fit, where the arguments are `AS_FITTED`.

    A model of snapshots takes a log, in which each row is a change, for what it is.
    """
    given = {name: value for name, value in arguments.items() if value is not AS_FITTED}
    options = model._fit.options.for_variables(model)
    if options.terminal_states != "auto":
        options = replace(options, terminal_states=model.terminal_states)
    if "misclassification" in given:
        options = replace(options, estimate_misclassification=False)
    recording = recording_of(options)
    if options.observations == "panel" and not given.keys() & {"observations", *vars(recording)}:
        frame = recording.encode(data, list(model), _states_covering(model, data, recording))
        given["observations"] = "continuous" if is_log_of_changes(frame) else "panel"
    if given.get("observations", options.observations) != "panel":
        options = replace(options, **asdict(Recording()))
    return replace(options, **given)


def estimate(
    model: CIMGraph,
    data: pd.DataFrame,
    options: FitOptions,
    state_names: StateNames | None = None,
    random_state: Seed = None,
    show_progress: bool = False,
    with_errors: bool = False,
) -> Estimate:
    if not model:
        raise ValueError("The model has no nodes. Add some, or use PenalizedMLEstimator.")
    nodes, recording, prior = list(model), recording_of(options), _check_prior(options.prior)
    parents = [list(map(nodes.index, model.predecessors(node))) for node in nodes]
    is_panel = recording.is_panel(options.observations)
    names = {**_states_covering(model, data, recording), **(state_names or {})}
    if not is_panel:
        return _from_exact_times(model, data, options, names, parents)

    recorded, terminal = recording.end_at_terminal_states(
        recording.encode(data, nodes, names), options.terminal_states, model.terminal_states
    )
    snapshots = Snapshots.from_frame(recorded, recording, terminal)
    space, allowed = snapshots.space, transition_masks(snapshots.space, options.allowed_transitions)
    snapshots.check_allowed(allowed)
    stated, rng = model._start.stated(space), np.random.default_rng(random_state)
    with progress_bar("Fitting snapshots", None, "iteration", show_progress) as bar:
        problem = Problem(snapshots, parents, allowed, stated, prior)
        found = fit_snapshots(problem, rng, bar.update, with_errors)
    warn_of_blurred_errors(space, [node.are_errors_blurred for node in found], stacklevel=3)
    if trouble := max(node.trouble for node in found):
        remedy = "Pass a prior, or use fewer parents or allowed_transitions."
        warn(f"{trouble.capitalize()}. {remedy}", ConvergenceWarning, stacklevel=3)
    tables = [
        NodeRates(
            n.rates, (n.jumps - prior[0]).clip(0), (n.exposure - prior[1]).clip(0), n.log_errors
        )
        for n in found
    ]
    start = [n.start for n in found if all(n.start.node != table.node for table in stated)]
    options, entries = plain_options(options, space, allowed), np.zeros((2, space.slot_bounds[-1]))
    errors = [node.errors for node in found]
    return Estimate(space, parents, options, terminal, {}, tables, entries, errors, start)


def counted_rates(log: EventLog, node: int, parents: list[int]) -> NodeRates:
    """Jumps over exposure."""
    cards = log.space.cards[[node, *parents]].tolist()
    check_table_size(log.space.variables[node], cards)
    exposure, jumps = dense_statistics(tabulate(log, node, parents)[0], cards)
    return NodeRates(ratio(jumps, exposure), jumps, exposure, (jumps + 1e-300) ** -0.5)


def with_prior(table: NodeRates, allowed: np.ndarray, options: FitOptions) -> NodeRates:
    """The posterior means. Where that leaves no exposure, the table's rates stay."""
    imaginary_jumps, imaginary_time = _check_prior(options.prior)
    jumps, exposure = (table.jumps + imaginary_jumps) * allowed, table.exposure + imaginary_time
    rates = np.where(exposure > 0, ratio(jumps, exposure), table.rates)
    return table._replace(rates=rates, log_errors=(jumps + 1e-300) ** -0.5)


def plain_options(options: FitOptions, space: StateSpace, allowed: list[np.ndarray]) -> FitOptions:
    """Checked options as lists and dicts, which can be saved and which the caller cannot change."""
    recording, exact = recording_of(options), space.masks(options.exact_states, "exact_states")
    matrices = dict(zip(space.variables, recording.errors(space, exact)))
    return FitOptions(
        options.observations,
        options.prior and _check_prior(options.prior),
        listed_transitions(space, allowed, options.allowed_transitions or ()) or None,
        "auto" if options.terminal_states == "auto" else None,
        {name: matrices[name].tolist() for name in options.misclassification or ()} or None,
        space.marked(exact) or None,
        recording.censored() or None,
        bool(options.estimate_misclassification),
    )


def adopt(model: CIMGraph, found: Estimate) -> None:
    space, tallies = found.space, {}
    entries = np.split(found.entries, space.slot_bounds[1:-1], axis=1)
    for node, (parents, table) in enumerate(zip(found.parents, found.tables)):
        cim, exposure = table_over(space, node, parents, table.rates), table.exposure
        tallies[cim.variable] = Tally(cim, table.jumps, exposure.max(axis=2), entries[node])
    model.add_cims(*(tally.cim for tally in tallies.values()))
    record = FitRecord(found.options, tallies, found.detected)
    remember(model, space, record, found.terminal_states, found.errors, found.start)


def remember(
    model: CIMGraph,
    space: StateSpace,
    record: FitRecord,
    terminal_states: dict[Any, list[Any]],
    errors: list[np.ndarray] | None,
    start: Sequence[Conditional] | None,
) -> None:
    """Give a model all that a fit found beside its CIMs. Without a `start`, it starts alive."""
    model.terminal_states = terminal_states
    model._fit = record
    model.misclassification_ = error_frames(space, errors) if errors else None
    model._start = model._start.with_states(space.names())
    if start is not None:
        model._start = model._start.with_estimates(space, start)
        return
    masks = enumerate(space.masks(terminal_states, "terminal_states"))
    living = {node: living_chances(mask) for node, mask in masks if mask.any()}
    model._start = model._start.with_defaults(space, living)


def _from_exact_times(
    model: CIMGraph,
    data: pd.DataFrame,
    options: FitOptions,
    names: StateNames,
    parents: list[list[int]],
) -> Estimate:
    whole = encode_frame(data, list(model), names)
    space, allowed = whole.space, transition_masks(whole.space, options.allowed_transitions)
    known = upheld(whole, model.terminal_states) if options.terminal_states == "auto" else None
    frame, log, terminal = end_at_terminal_states(whole, options.terminal_states, known)
    check_jumps_allowed(frame, allowed)
    warn_if_snapshots(frame, log, stacklevel=4)
    if len(frame.times) < len(whole.times):  # the rows that were cut cannot come back in an update
        options, known = replace(options, terminal_states=None), None
    tables = [counted_rates(log, node, of_node) for node, of_node in enumerate(parents)]
    tables = [with_prior(table, mask, options) for table, mask in zip(tables, allowed)]
    detected = {} if known is None else states_beyond(terminal, known)
    options, entries = plain_options(options, space, allowed), np.array(count_entries(frame, log))
    return Estimate(space, parents, options, terminal, detected, tables, entries)


def states_beyond(states: StateNames, others: StateNames) -> dict[Any, list[Any]]:
    rest = {name: [s for s in states[name] if s not in others.get(name, ())] for name in states}
    return {name: rest[name] for name in rest if rest[name]}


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

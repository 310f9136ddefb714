"""The data, arranged around one cause and one outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.columns import Covariate
from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame
from pgmpy_ctbn.data.instants import INSTANT_LABELS, instant_variables
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.data.space import StateSpace, plain
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.effects.columns import (
    Variable,
    variables_of,
    with_recent_events,
)
from pgmpy_ctbn.estimators.records.encoding import exact_masks, record_of

ENDING = "any other end of follow-up"  # one variable for all the terminal states that compete

_FREQUENT = 3  # events a subject; after so many, "has had one" says little, and recency says more
_MOST_GROUPS = 10  # of a numeric covariate that is the cause; more values are a measurement
_MOST_HIDDEN_STATES = 64  # joint ones; further variables are taken as the visits show them


@dataclass(frozen=True, eq=False)
class Study:
    frame: CodedFrame  # for its rows and its covariates
    cause: Variable
    outcome: Variable  # a count, or 1 while in the state that was asked about
    event: str  # the outcome, in words
    ending: Variable | None  # 1 once a competing terminal state is entered
    others: list[Variable]
    sample: Sample
    is_sampled: bool  # whether the user gave weights or clusters
    kinds: tuple[str, ...]  # of the terms
    periods: tuple[float, ...]
    notes: tuple[str, ...]  # on how the question was understood

    @cached_property
    def does_cause_change(self) -> bool:
        return self.cause.changes(self.frame)

    @cached_property
    def events(self) -> np.ndarray:
        """How many end each row. Visits show them late."""
        codes = self.outcome.dated(self.frame).codes
        return np.asarray((np.roll(codes, -1) - codes).clip(0) * ~self.frame.is_last)

    @property
    def robust_sample(self) -> Sample | None:
        """Events that recur come in bunches, so then each subject is a cluster."""
        recurs = np.bincount(self.frame.owners, self.events).max() > 1
        is_needed = self.is_sampled or (recurs and len(self.frame.labels) >= MANY_TRAJECTORIES)
        return self.sample if is_needed else None

    @cached_property
    def baseline(self) -> dict[Any, Covariate]:
        """The covariates and the other states at entry, which the cause cannot have changed."""
        firsts = self.frame.bounds[self.frame.owners]
        covariates = {name: x.take(firsts) for name, x in self.frame.covariates.items()}
        return covariates | {x.name: x.at_entry(self.frame) for x in self.others}

    def take(self, is_kept: np.ndarray) -> "Study":
        """Some rows, without the subjects who are then followed for no time."""
        sizes = np.bincount(self.frame.owners, is_kept).astype(np.int64)
        rows = np.flatnonzero(is_kept & (sizes > 1)[self.frame.owners])
        if not len(rows):
            raise ValueError(
                f"No subject is followed while at risk of {self.event}. Pass whole trajectories."
            )
        return replace(
            self,
            frame=self.frame.take(rows, np.append(0, sizes[sizes > 1].cumsum())),
            cause=self.cause.take(rows),
            outcome=self.outcome.take(rows),
            ending=self.ending and self.ending.take(rows),
            others=[variable.take(rows) for variable in self.others],
            sample=self.sample.take(np.flatnonzero(sizes > 1)),
        )

    def until(self, is_end: np.ndarray) -> "Study":
        """Up to each subject's first such row."""
        n_before = is_end.cumsum() - is_end
        return self.take(n_before == n_before[self.frame.bounds[self.frame.owners]])


def study_of(
    table: FitTable,
    arguments: Arguments,
    cause: Any,
    on: Any,
    terminal_states: dict[Any, list[Any]],
    window: float | None,
    periods: tuple[float, ...],
) -> Study:
    """`window` is how long an instant acts, if the fit's rates are sums."""
    record = record_of(table, arguments)
    frame, variables = record.totals, variables_of(record)
    space, notes = frame.space, list[str]()
    terminal = dict(zip(space.variables, space.masks(terminal_states, "terminal_states")))
    exact = dict(zip(space.variables, exact_masks(space, arguments)))
    if cause in (on if isinstance(on, Mapping) else [on]):
        raise ValueError(f"The cause and the outcome are both {cause!r}. Name two columns.")
    on, state = _outcome_of(space, on, variables)
    instants = instant_variables(table.data)
    frame, variables = _with_cause(frame, variables, cause, on, instants, window, notes)

    asked = next(variable for variable in variables if variable.name == on)
    is_target = np.arange(len(asked.states)) == state
    outcome, event = asked, str(on)
    if not asked.is_count:
        codes = np.where(asked.codes < 0, -1, asked.is_in(is_target))
        outcome = Variable(on, (0, 1), codes, asked.is_hidden)
        outcome = outcome.dated(frame) if exact[on][state] else outcome
        if len(asked.states) > 2 or asked.states[state] not in (1, "yes"):
            event = f"{on} = {asked.states[state]}"

    is_over, has_ended, rest = (
        np.zeros(len(frame.times), bool),
        np.zeros(len(frame.times), bool),
        [],
    )
    for variable in variables:
        ends = terminal.get(variable.name, np.zeros(0, bool))
        if ends.any():
            competes = ends & ~is_target if variable is asked else ends
            is_over, has_ended = (
                is_over | variable.is_in(ends),
                has_ended | variable.is_in(competes),
            )
            if variable.is_hidden and (competes & ~exact[variable.name]).any():
                notes.append(f"An end by {variable.name} was dated at the visit that shows it.")
        if variable is not asked:
            rest.append(variable.without(ends, frame))
        elif not (asked.is_count or outcome.is_hidden):  # where it is before the outcome
            rest.append(asked.without(ends | is_target, frame)._replace(name=f"{on} before"))
    held = next(variable for variable in rest if variable.name == cause)
    others = [x for x in rest if x is not held and len(x.states) > 1]
    study = Study(
        frame=frame,
        cause=held,
        outcome=outcome,
        event=event,
        ending=Variable(ENDING, (0, 1), 1 * has_ended) if has_ended.any() else None,
        others=_with_few_hidden(frame, [outcome, held], others),
        sample=arguments.sampling.of_subjects(table.data, frame.labels),
        is_sampled=arguments.sampling.needs_robust_errors,
        kinds=replace(arguments, alpha=None, selection="refit").kinds,
        periods=periods,
        notes=tuple(notes),
    )
    return _checked(study.until(is_over))


def _outcome_of(space: StateSpace, on: Any, variables: list[Variable]) -> tuple[Any, int]:
    """Its name, and the code of the state."""
    if isinstance(on, Mapping) and len(on) == 1:
        ((name, state),) = on.items()
        variable = variables[space.position(name, " as the outcome")]
        if variable.is_count and state != INSTANT_LABELS[1]:
            raise ValueError(f"{name!r} counts events, and has no states. Pass on={name!r}.")
        if not variable.is_count and state not in variable.states:
            raise ValueError(
                f"{name!r} has no state {state!r}. {suggestion(state, variable.states)}"
            )
        return name, 1 if variable.is_count else variable.states.index(state)
    if not np.isscalar(on) and not isinstance(on, tuple):
        raise ValueError(f"on={on!r} is no outcome. Pass one variable, or {{variable: state}}.")
    variable = variables[space.position(on, " as the outcome")]
    if len(variable.states) > 2 and not variable.is_count:
        warn(
            f"{on!r} has the states {listing(variable.states)}, and the outcome was taken to be "
            f"entering the last. To say which, pass on={ {on: variable.states[-1]} }.",
            stacklevel=5,
        )
    return on, len(variable.states) - 1


def _with_cause(
    frame: CodedFrame,
    variables: list[Variable],
    cause: Any,
    on: Any,
    instants: list[Any],
    window: float | None,
    notes: list[str],
) -> tuple[CodedFrame, list[Variable]]:
    """With the cause as a variable that has states."""
    if cause in frame.covariates:
        covariates = dict(frame.covariates)
        values, groups, _ = covariates.pop(cause)
        if groups is None:
            numbers, values = np.unique(values, return_inverse=True)
            if len(numbers) > _MOST_GROUPS:
                raise ValueError(
                    f"The cause {cause!r} is a measurement, and has no states to compare. Group "
                    "it with pandas.cut, or see its slope in covariate_summary()."
                )
            groups = tuple(plain(int(x) if x.is_integer() else x) for x in numbers)
        frame = replace(frame, covariates=covariates)
        variables = [*variables, Variable(cause, tuple(groups), values)]
    if cause not in (names := [variable.name for variable in variables]):
        remedy = suggestion(cause, [*names, *frame.covariates])
        raise ValueError(f"The cause {cause!r} is no variable or covariate. {remedy}")
    timed = [
        x.name
        for x in variables
        if x.name in instants and x.name != on and x.codes[frame.is_last].mean() >= _FREQUENT
    ]
    if window is not None and timed:
        variables = [x._replace(states=INSTANT_LABELS) if x.name in timed else x for x in variables]
        frame, variables = with_recent_events(frame, variables, timed, window)
        if cause in timed:
            notes.append(f"{cause} is in the state instant for {window:.3g} after each event.")
    if (held := variables[names.index(cause)]).is_count:
        states = INSTANT_LABELS if cause in instants else (0, 1)
        variables[names.index(cause)] = Variable(cause, states, held.codes.clip(max=1))
        notes.append(f"{cause} is in the state {states[1]} from its first event on.")
    return frame, variables


def _with_few_hidden(
    frame: CodedFrame, first: list[Variable], others: list[Variable]
) -> list[Variable]:
    n_states, kept = np.prod([len(x.states) for x in first if x.is_hidden]), []
    for variable in others:
        if variable.is_hidden and variable.changes(frame):
            n_states *= len(variable.states)
        is_exact = not variable.is_hidden or variable.changes(frame)
        kept.append(
            variable if is_exact and n_states <= _MOST_HIDDEN_STATES else variable.dated(frame)
        )
    return kept


def _checked(study: Study) -> Study:
    """With only those states of the cause that were seen."""
    cause, frame = study.cause, study.frame
    if cause.is_hidden and not study.does_cause_change:
        seen = np.maximum.reduceat(cause.codes, frame.bounds[:-1])
        if seen.min() >= 0:
            cause = cause._replace(codes=seen[frame.owners], is_hidden=False)
    is_seen = np.isin(range(len(cause.states)), cause.codes[~frame.is_last | cause.is_hidden])
    if is_seen.sum() < 2:
        raise ValueError(
            f"The cause {cause.name!r} is only ever in one state while subjects are followed, so "
            "there is nothing to compare. Choose another cause."
        )
    if not study.events.any():
        raise ValueError(f"The data has no event of {study.event}. Choose another outcome.")
    return replace(study, cause=cause.without(~is_seen, frame))

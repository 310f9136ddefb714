"""Observations at isolated instants, which may be missing or wrong."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from pgmpy_ctbn._checks import check_mapping, check_option, check_size, listing
from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace

Misclassification = Mapping[Any, Any]
ExactStates = Mapping[Any, Iterable[Any]]

_FEWEST_ROWS_TO_JUDGE = 40


@dataclass(frozen=True)
class Snapshots:
    frame: CodedFrame
    likelihoods: tuple[np.ndarray, ...]  # for each variable, P(what a row shows | each state)
    exact: tuple[np.ndarray, ...]  # for each variable, the states whose entries are all recorded
    entries: np.ndarray  # (variables, rows): the exact state entered at a row's time, or -1

    @classmethod
    def from_frame(
        cls,
        frame: CodedFrame,
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
    ) -> "Snapshots":
        space = frame.space
        cells = len(frame.times) * int(space.cards.sum())
        check_size("The table of snapshots", cells, "Use fewer rows.", 500_000_000)
        errors = _error_matrices(
            space, check_mapping("misclassification", misclassification, "{variable: matrix}")
        )
        exact = _exact_masks(space, exact_states, errors)
        likelihoods, entries = [], np.full((len(space), len(frame.times)), -1, dtype=np.int16)
        for variable, codes in enumerate(frame.codes):
            likelihoods.append(
                np.vstack([errors[variable].T, np.ones(space.cards[variable])])[codes]
            )
            earlier, later = successive_sightings(frame, variable)
            entered = later[exact[variable][codes[later]] & (codes[later] != codes[earlier])]
            entries[variable, entered] = codes[entered]
        return cls(frame, tuple(likelihoods), tuple(exact), entries)

    def of(self, variables: list[int]) -> "Snapshots":
        """The snapshots of some variables."""
        space = StateSpace.from_names(self.frame.space.names(variables))
        return Snapshots(
            replace(self.frame, space=space, codes=tuple(self.frame.codes[i] for i in variables)),
            tuple(self.likelihoods[i] for i in variables),
            tuple(self.exact[i] for i in variables),
            self.entries[variables],
        )

    def first_impossible(self, masks: list[np.ndarray]) -> tuple[int, int] | None:
        """A variable and row that no chain of the transitions in `masks` can explain."""
        is_first = self.frame.is_first
        for variable, mask in enumerate(masks):
            reach = np.isfinite(shortest_path((mask & ~self.exact[variable]) * 1.0))
            row = _first_dead_end(
                self.likelihoods[variable], self.entries[variable], is_first, reach, mask
            )
            if row >= 0:
                return variable, row
        return None

    def check_allowed(self, masks: list[np.ndarray]) -> None:
        if (found := self.first_impossible(masks)) is None:
            return
        (variable, row), frame = found, self.frame
        earlier, later = successive_sightings(frame, variable)
        before = earlier[later == row][0] if row in later else row
        states = [frame.space.states[variable][frame.codes[variable][r]] for r in (before, row)]
        raise ValueError(
            f"{frame.space.variables[variable]!r} goes from {states[0]!r} to {states[1]!r} in "
            f"trajectory {frame.trajectory_at(row)!r} between times {frame.times[before]:.10g} and "
            f"{frame.times[row]:.10g}, which allowed_transitions makes impossible. Allow more "
            "transitions, correct the data, or pass misclassification."
        )


def is_panel(observations: str, misclassification: Any, exact_states: Any) -> bool:
    check_option("observations", observations, ("continuous", "panel"))
    if observations != "panel" and (misclassification is not None or exact_states is not None):
        raise ValueError('misclassification and exact_states need observations="panel". Pass that.')
    return observations == "panel"


def successive_sightings(frame: CodedFrame, variable: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each two consecutive observations of a variable within a trajectory."""
    seen = np.flatnonzero(frame.codes[variable] >= 0)
    if len(seen) == len(frame.times):
        return seen[:-1][goes_on := ~frame.is_last[:-1]], seen[1:][goes_on]
    together = np.diff(frame.bounds.searchsorted(seen, side="right")) == 0
    return seen[:-1][together], seen[1:][together]


def warn_if_snapshots(frame: CodedFrame, log: EventLog, stacklevel: int = 3) -> bool:
    """Taken as continuous, snapshots give rates that are too low and edges that point both ways."""
    gaps = frame.durations[~frame.is_last]
    changes = np.bincount(log.jumps.rows)
    if np.count_nonzero(changes) < _FEWEST_ROWS_TO_JUDGE:
        return False
    is_grid = np.isclose(gaps, np.median(gaps), rtol=1e-3, atol=0).mean() > 0.9
    if is_grid and np.count_nonzero(changes) > 0.1 * len(gaps):  # a fine grid does no harm
        sign = "the rows lie on a regular grid"
    elif np.mean(changes[changes > 0] > 1) > 0.5:
        sign = "most changes happen together with others"
    else:
        return False
    warnings.warn(
        f"The data looks like snapshots: {sign}. If states can change unseen between rows, pass "
        'observations="panel".',
        stacklevel=stacklevel,
    )
    return True


def _error_matrices(space: StateSpace, given: Misclassification) -> list[np.ndarray]:
    matrices = [np.eye(card) for card in space.cards]
    for variable, table in given.items():
        position = space.position(variable, " in misclassification")
        states = list(space.states[position])
        if isinstance(table, pd.DataFrame):
            table = table.reindex(index=states, columns=states)
        matrix = np.array(table, dtype=np.float64)
        is_square = matrix.shape == matrices[position].shape
        if not (is_square and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1)):
            raise ValueError(
                f"The misclassification of {variable!r} must have a row for each true state and a "
                f"column for each recorded one ({listing(states)}), and each row must sum to 1."
            )
        matrices[position] = matrix
    return matrices


def _exact_masks(
    space: StateSpace, given: ExactStates | None, errors: list[np.ndarray]
) -> list[np.ndarray]:
    masks = space.masks(given, "exact_states")
    for variable, states, mask, matrix in zip(space.variables, space.states, masks, errors):
        for code in np.flatnonzero(mask & ((matrix.diagonal() != 1) | (matrix.sum(axis=0) != 1))):
            raise ValueError(
                f"The state {states[code]!r} of {variable!r} is exact, so it cannot be "
                "misclassified. Give it a 1 on the diagonal, and zeros in the rest of its row and "
                "column."
            )
    return masks


@compiled
def _first_dead_end(
    likelihood: np.ndarray,
    entries: np.ndarray,
    is_first: np.ndarray,
    reach: np.ndarray,
    direct: np.ndarray,
) -> int:
    card = likelihood.shape[1]
    possible, reached = np.ones(card, np.bool_), np.ones(card, np.bool_)
    for row in range(len(entries)):
        can_enter = False
        for target in range(card):
            reached[target] = is_first[row]
            for source in range(card):
                reached[target] |= possible[source] and reach[source, target]
            can_enter |= entries[row] >= 0 and reached[target] and direct[target, entries[row]]
        for state in range(card):
            arrives = reached[state] if entries[row] < 0 else can_enter and state == entries[row]
            possible[state] = arrives and likelihood[row, state] > 0
        if not possible.any():
            return row
    return -1

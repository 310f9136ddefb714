"""How snapshots were recorded: with errors, at exact times, or as one of several states."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_mapping, check_option, listing, suggestion
from pgmpy_ctbn.data.frame import CodedFrame, encode_frame
from pgmpy_ctbn.data.space import (
    SomeStates,
    StateNames,
    StateSpace,
    check_states,
    plain,
    sorted_labels,
)
from pgmpy_ctbn.data.terminal import TerminalStates, end_visits_at_terminal_states

Misclassification = Mapping[Any, Any]
ExactStates = Mapping[Any, Iterable[Any]]
CensoredStates = Mapping[Any, Mapping[Any, Iterable[Any]]]

_FIRST_GUESS = 0.05  # of the share of wrong records: low, so that labels keep their meaning


@dataclass(frozen=True)
class Recording:
    """The arguments of these names, which the model and the estimator share."""

    misclassification: Misclassification | None = None
    exact_states: ExactStates | None = None
    censored_states: CensoredStates | None = None
    estimate_misclassification: bool = False

    def is_panel(self, observations: str) -> bool:
        check_option("observations", observations, ("continuous", "panel"))
        check_option("estimate_misclassification", self.estimate_misclassification, (True, False))
        given = [
            name for name, value in vars(self).items() if value is not None and value is not False
        ]
        if observations != "panel" and given:
            raise ValueError(
                f'Arguments such as {given[0]} need observations="panel". Pass that as well.'
            )
        return observations == "panel"

    def check(self, space: StateSpace) -> None:
        """That it speaks of these true states alone."""
        exact = space.masks(self.exact_states, "exact_states")
        self.meanings(space, exact)
        self.errors(space, exact)

    def encode(
        self,
        data: pd.DataFrame,
        variables: Sequence[Any],
        state_names: StateNames | None,
        covariates: Sequence[Any] = (),
    ) -> CodedFrame:
        """The frame as it was recorded: censored labels follow a variable's states."""
        names = dict(check_mapping("state_names", state_names, "{variable: [state, ...]}"))
        for variable, labels in self.censored().items():
            if variable not in variables:
                remedy = suggestion(variable, variables)
                raise ValueError(f"Unknown variable {variable!r} in censored_states. {remedy}")
            if variable in data.columns:
                known = names[variable] if variable in names else _states(data[variable], labels)
                states = [state for state in check_states(variable, known) if state not in labels]
                names[variable] = [*states, *labels]
        return encode_frame(data, variables, names, allow_missing=True, covariates=covariates)

    def end_at_terminal_states(
        self, recorded: CodedFrame, argument: TerminalStates, known: SomeStates | None = None
    ) -> tuple[CodedFrame, dict[Any, list[Any]]]:
        """A censored label, or a state that may be recorded wrongly, is not detected."""
        space = self.true_space(recorded.space)
        errors = Recording(self.misclassification).errors(space, space.masks(None, ""))
        cards = recorded.space.cards
        certain = [np.pad(~is_confused(m), (0, card - len(m))) for m, card in zip(errors, cards)]
        return end_visits_at_terminal_states(recorded, argument, known, certain)

    def censored(self) -> dict[Any, dict[Any, list[Any]]]:
        """`censored_states`, once its form is checked."""
        form, checked = "{variable: {label: [state, ...]}}", {}
        for variable, labels in check_mapping(
            "censored_states", self.censored_states, form
        ).items():
            if not isinstance(labels, Mapping) or not all(map(_is_list, labels.values())):
                raise ValueError(
                    f"censored_states gives {variable!r} {labels!r}. List the states that each "
                    f"label stands for, as in {{{variable!r}: {{99: [2, 3]}}}}."
                )
            checked[variable] = {plain(key): list(map(plain, labels[key])) for key in labels}
            for label in checked[variable]:
                if any(label in states for states in checked[variable].values()):
                    raise ValueError(
                        f"{label!r} is both a censored label of {variable!r} and a state that one "
                        "stands for. Give the censored records a label of their own."
                    )
        return checked

    def true_space(self, recorded: StateSpace) -> StateSpace:
        censored = self.censored()
        return StateSpace.from_names(
            {
                name: [state for state in labels if state not in censored.get(name, ())]
                for name, labels in recorded.names().items()
            }
        )

    def meanings(self, space: StateSpace, exact: list[np.ndarray]) -> list[np.ndarray]:
        """For each variable, the states (columns) that each label allows. The last is a blank."""
        censored, tables = self.censored(), []
        for name, states, is_exact in zip(space.variables, space.states, exact):
            rows = [*np.eye(len(states), dtype=bool)]
            for label, members in censored.get(name, {}).items():
                codes = [space.code(name, state, " in censored_states") for state in members]
                rows.append(np.isin(np.arange(len(states)), codes))
                for code in np.flatnonzero(rows[-1] & is_exact):
                    raise ValueError(
                        f"The label {label!r} of {name!r} may mean {states[code]!r}, whose entries "
                        "exact_states says are all recorded. Leave it out of one of the two."
                    )
            tables.append(np.array([*rows, np.ones(len(states))], dtype=np.float64))
        return tables

    def errors(self, space: StateSpace, certain: list[np.ndarray]) -> list[np.ndarray]:
        """For each variable, P(recorded | true). No error involves the `certain` states."""
        given = check_mapping("misclassification", self.misclassification, "{variable: matrix}")
        if self.estimate_misclassification and not given:
            return list(map(_first_guess, certain))
        matrices = [np.eye(card) for card in space.cards]
        for variable, table in given.items():
            position = space.position(variable, " in misclassification")
            states = space.states[position]
            matrices[position] = matrix = _error_matrix(variable, list(states), table)
            for code in np.flatnonzero(certain[position] & is_confused(matrix)):
                raise ValueError(
                    f"The state {states[code]!r} of {variable!r} is exact or terminal, so it "
                    "cannot be misclassified. Give it a 1 on the diagonal, and zeros in the rest "
                    "of its row and column."
                )
        return matrices


def is_confused(errors: np.ndarray) -> np.ndarray:
    """Which states can be taken for another, or another for them."""
    return np.asarray((errors.diagonal() != 1) | (errors.sum(axis=0) != 1))


def error_frames(space: StateSpace, matrices: Iterable[np.ndarray]) -> dict[Any, pd.DataFrame]:
    frames = {}
    for name, states, matrix in zip(space.variables, space.states, matrices):
        index = pd.Index(states, tupleize_cols=False)
        frames[name] = pd.DataFrame(matrix, index.rename("true"), index.rename("recorded"))
    return frames


def _is_list(states: Any) -> bool:
    return pd.api.types.is_list_like(states) and len(states) > 0


def _states(column: pd.Series, labels: dict[Any, list[Any]]) -> list[Any]:
    """Those that were seen, and those that only a censored label shows."""
    uncensored = pd.DataFrame({"time": range(len(column)), "trajectory": 0})
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    kept = column if is_categorical else column.mask(column.isin(list(labels)))
    uncensored[column.name] = kept.array
    has_states = kept.notna().any()
    seen = encode_frame(uncensored, allow_missing=True).space.states[0] if has_states else ()
    members = [state for states in labels.values() for state in states]
    for member in members:
        if member not in seen and (alike := [s for s in seen if str(s) == str(member)]):
            raise ValueError(
                f"{column.name!r} has no state {member!r} in censored_states. Write {alike[0]!r}."
            )
    states = dict.fromkeys([*seen, *members])
    return list(states) if is_categorical else sorted_labels(states)


def _error_matrix(variable: Any, states: list[Any], table: Any) -> np.ndarray:
    if isinstance(table, pd.DataFrame):
        table = table.reindex(index=states, columns=states)
    matrix = np.array(table, dtype=np.float64)
    is_square = matrix.shape == (len(states),) * 2
    if not (is_square and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1)):
        raise ValueError(
            f"The misclassification of {variable!r} must have a row for each true state and a "
            f"column for each recorded one ({listing(states)}), and each row must sum to 1."
        )
    return matrix


def _first_guess(certain: np.ndarray) -> np.ndarray:
    wrong = np.outer(~certain, ~certain) & ~np.eye(len(certain), dtype=bool)
    matrix = _FIRST_GUESS * wrong / max(wrong.sum(axis=1).max(), 1)
    return np.asarray(matrix + np.diag(1 - matrix.sum(axis=1)))

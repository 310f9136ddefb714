"""A model as plain parts: what the file formats read and write."""

import warnings
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.factors.base import CIM

SET, ESTIMATED, DEFAULT = ORIGINS = "set", "estimated", "default"


class InitialTable(NamedTuple):
    """One CPD of the initial distribution."""

    state_names: dict[Any, list[Any]]  # the variable, then its parents
    values: np.ndarray  # with an axis for each
    origin: str = SET  # by the user, so that a fit keeps it

    @property
    def variable(self) -> Any:
        return next(iter(self.state_names))

    @property
    def states(self) -> list[Any]:
        return self.state_names[self.variable]


@dataclass(frozen=True)
class FitOptions:
    """The arguments of these names."""

    observations: str = "continuous"
    prior: Any = None
    allowed_transitions: Any = None
    terminal_states: Any = "auto"  # once they are remembered, None stands for the model's own
    misclassification: Any = None
    exact_states: Any = None
    censored_states: Any = None
    estimate_misclassification: bool = False

    def for_variables(self, variables: Container[Any]) -> "FitOptions":
        kept = {
            name: {variable: value[variable] for variable in value if variable in variables} or None
            for name, value in vars(self).items()
            if isinstance(value, dict)
        }
        options = replace(self, **cast(dict[str, Any], kept))
        lost_errors = self.misclassification and not options.misclassification
        return replace(options, estimate_misclassification=False) if lost_errors else options


class Tally(NamedTuple):
    """What a CIM was fitted from, without the prior."""

    cim: CIM
    jumps: np.ndarray  # (configurations, from-states, to-states)
    exposure: np.ndarray  # (configurations, from-states)
    entries: Any = 0  # (2, states): the jumps into each, and those that end a trajectory


@dataclass
class Omissions:
    """What a learner found beside the parents, which its model's constant rates leave out."""

    names: tuple[Any, ...] = ()
    were_mentioned: bool = field(default=False, compare=False)

    def warn_once(self) -> None:
        if self.names and not self.were_mentioned:
            self.were_mentioned = True
            warnings.warn(
                f"The fit found that rates depend on {listing(self.names)}, which this model "
                "leaves out. Its answers hold for no particular subject. For a subject's risk, use "
                "the learner's forecast, or its forecaster_.",
                stacklevel=5,
            )


class FitRecord(NamedTuple):
    """How a model was fitted."""

    options: FitOptions
    tallies: dict[Any, Tally]
    detected: dict[Any, list[Any]]  # the terminal states that only the data suggested
    omissions: Omissions = Omissions()

    def to_plain(self) -> dict[str, Any]:
        return {
            "options": dict(vars(self.options)),
            "tallies": {name: tally._asdict() for name, tally in self.tallies.items()},
            "detected": self.detected,
            "omissions": dict(vars(self.omissions)),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "FitRecord":
        tallies = {name: Tally(**tally) for name, tally in plain["tallies"].items()}
        return cls(
            FitOptions(**plain["options"]),
            tallies,
            plain["detected"],
            Omissions(**plain["omissions"]),
        )

    def without_rates_of(self, variables: Container[Any]) -> "FitRecord":
        """For a model in which some CIMs are no longer the fitted ones."""
        if self is NOT_FITTED:
            return self
        allowed = self.options.allowed_transitions or {}
        allowed = {name: allowed[name] for name in allowed if name not in variables}
        tallies = {name: tally for name, tally in self.tallies.items() if name not in variables}
        options = replace(self.options, allowed_transitions=allowed or None)
        return self._replace(options=options, tallies=tallies)


NOT_FITTED = FitRecord(FitOptions(), {}, {})


@dataclass
class ModelRecord:
    cims: Sequence[CIM]
    initial: list[InitialTable] = field(default_factory=list)
    graph: nx.DiGraph = field(default_factory=nx.DiGraph)  # for attributes and the edges' order
    terminal_states: dict[Any, list[Any]] = field(default_factory=dict)
    fit: FitRecord = field(default_factory=lambda: NOT_FITTED)
    errors: dict[Any, np.ndarray] = field(default_factory=dict)  # P(recorded | true)


@contextmanager
def damaged(what: str) -> Iterator[None]:
    """Report whatever goes wrong with a document's structure as one clear error."""
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"The {what} is damaged or incomplete: {cause}. "
            "Restore it from a copy, or save it again."
        ) from error


def as_strings(labels: list[Any], tool: str) -> list[str]:
    """Labels for a tool that knows only strings."""
    texts = list(map(str, labels))
    if len(set(texts)) < len(texts):
        raise ValueError(
            f"{tool} has only strings for names, and two of {labels} would be equal. Rename one."
        )
    return texts


def unrounded(values: np.ndarray, error: float) -> np.ndarray:
    """Leave a diagonal to be filled in if rounding each entry by `error` explains its row's sum."""
    card = values.shape[-1]
    is_close = abs(values.sum(axis=2, keepdims=True)) <= card * error
    return np.where(np.eye(card, dtype=bool) & is_close, 0.0, values)

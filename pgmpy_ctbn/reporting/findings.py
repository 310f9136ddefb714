"""All that a report says, as plain values and tables."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx
import pandas as pd

from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.factors.base import CIM
from pgmpy_ctbn.reporting.markup import names
from pgmpy_ctbn.reporting.time_words import TimeWords

CHECK_TIME = "After entry"  # the one column of a check that holds numbers


class FitNotes(NamedTuple):
    """What a learner notes as it fits. None of it takes a pass over the variables."""

    n_subjects: int
    n_rows: int
    follow_up: float
    time_unit: float | None  # in days, if the data says
    account: Account
    warnings: tuple[str, ...]
    call: str


class FitCheck(NamedTuple):
    method: str  # how to read the table
    table: pd.DataFrame  # of texts, with the worst rows first
    failed: list[Any]  # variables

    def meaning(self) -> str:
        return (
            f"The model does not pass the check of fit for {names(self.failed)}. Their risks and "
            "edges may be off. “Checks of fit” shows where."
        )


class RiskCurve(NamedTuple):
    state: Any  # in which the cause is held
    times: list[float]
    risks: list[float]
    lower: list[float]
    upper: list[float]


class EffectNotes(NamedTuple):
    """What the table of an effect carries in its `attrs`."""

    cause: Any
    reference: Any  # its first state
    outcome: Any
    event: str  # the outcome, in words
    recurs: bool
    level: float
    time_unit: float | None  # in days, if the data says
    paths: list[str]
    remarks: list[str]
    doubts: list[str]
    curves: list[RiskCurve]

    @classmethod
    def of(cls, table: Any) -> "EffectNotes":
        attrs = getattr(table, "attrs", {})
        if not attrs.keys() >= set(cls._fields):
            raise ValueError(
                f"This {type(table).__name__} is no effect. Pass a result of effect()."
            )
        curves = [RiskCurve(**curve) for curve in attrs["curves"]]
        return cls._make(attrs[name] for name in cls._fields)._replace(curves=curves)

    def as_attrs(self) -> dict[str, Any]:
        """In plain values, which any file can hold."""
        return self._asdict() | {"curves": [curve._asdict() for curve in self.curves]}


@dataclass(frozen=True)
class Findings:
    graph: nx.DiGraph
    edges: pd.DataFrame  # a row for each, as in `summary()`
    cims: dict[Any, CIM]
    terminal_states: dict[Any, list[Any]]
    kind: str  # of data: "continuous", "panel", "record", "instants" or "neighbours"
    notes: FitNotes | None  # None for a learner that an earlier release saved
    check: FitCheck | None
    instants: tuple[Any, ...] = ()
    counts: tuple[Any, ...] = ()  # variables whose events recur
    unit: TimeWords = field(default_factory=TimeWords)
    rare_groups: dict[Any, list[Any]] = field(default_factory=dict)  # of each covariate
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)  # of the transitions, with intervals
    has_selected_intervals: bool = False
    adjustments: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    hidden_causes: pd.DataFrame = field(default_factory=pd.DataFrame)
    courses: pd.DataFrame = field(default_factory=pd.DataFrame)
    emptiness: str = ""  # why there are no edges
    effects: tuple[pd.DataFrame, ...] = ()  # that were asked about

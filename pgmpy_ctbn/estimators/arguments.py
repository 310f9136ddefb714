"""The estimator's arguments, checked as far as that needs no knowledge of the kind of data."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import (
    check_count,
    check_number,
    check_option,
    check_share,
    check_size,
    suggestion,
)
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.blanks import blank_fills, indicators, with_blanks_filled
from pgmpy_ctbn.data.durations import CALENDAR_UNIT, TimeScale
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, variable_columns
from pgmpy_ctbn.data.marks import AT_VISITS, carried_forward, from_first_measurements, marked
from pgmpy_ctbn.data.sampling import Sampling
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.transitions import transition_masks
from pgmpy_ctbn.estimators.knowledge import Constraints, knowledge_of, read_knowledge
from pgmpy_ctbn.estimators.selection.bic_gic import BicGic
from pgmpy_ctbn.estimators.selection.l1_fit import FixedAlpha
from pgmpy_ctbn.estimators.selection.refit import Refit
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import Rule, Task
from pgmpy_ctbn.estimators.workers import Workers
from pgmpy_ctbn.rates.kinds import factor_names
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.tracked import HIDDEN
from pgmpy_ctbn.snapshots.recording import Recording
from pgmpy_ctbn.solvers.registry import SOLVERS

SELECTIONS: dict[str, Rule] = {"refit": Refit(), "bic-gic": BicGic()}
NO_POSTERIOR = (
    'alpha= and selection="bic-gic" have no posterior over sets of parents. Use the default '
    "selection, or n_bootstrap= for how often each edge is selected."
)

_NEED_SCORES = (COURSE, HIDDEN)  # of sets of parents, which only the default selection has
_NO_FEATURES = ("graph", "show_progress", "random_state")  # they ask for nothing of a learner
_MOST_INTERACTIONS = 500_000  # the pairs of 1,000 dummies


class FitTable(NamedTuple):
    """The data, with its covariates' blanks filled in, and what each of its columns is."""

    data: pd.DataFrame
    given: pd.DataFrame  # the same before that
    columns: list[Any]  # the variables, in the user's order
    covariates: list[Any]
    fills: dict[Any, Any]
    scale: TimeScale

    @property
    def variables(self) -> list[Any]:
        """Ties go to the first by name, so the order of the columns has no effect."""
        return sorted(self.columns, key=repr)

    def take(self, is_kept: pd.Series) -> "FitTable":
        return self._replace(data=self.data[is_kept], given=self.given[is_kept])


@dataclass(frozen=True, eq=False)
class Arguments:
    """Those of `PenalizedMLEstimator`, which documents them, and the `graph` of its `fit`."""

    graph: Any = None
    alpha: float | None = None
    threshold: float = 0.0
    selection: str = "refit"
    fdr: float | None = None
    acyclic: bool = False
    solver: str = "cvxpy"
    interaction_order: int = 1
    adjust: Any = "auto"
    period: Any = None
    covariates: Any = None
    neighbours: Any = None
    weights: Any = None
    clusters: Any = None
    terminal_states: Any = "auto"
    expert_knowledge: Any = None
    max_indegree: int | None = None
    state_names: Any = None
    allowed_transitions: Any = None
    observations: str = "continuous"
    misclassification: Any = None
    exact_states: Any = None
    censored_states: Any = None
    estimate_misclassification: bool = False
    n_bootstrap: int = 0
    n_jobs: int | None = None
    show_progress: bool = True
    random_state: Any = None

    def __post_init__(self) -> None:
        check_option("selection", self.selection, SELECTIONS)
        check_option("solver", self.solver, SOLVERS)
        check_option("interaction_order", self.interaction_order, (1, 2))
        check_option("observations", self.observations, ("continuous", "panel"))
        check_option("acyclic", self.acyclic, (True, False))
        check_option("estimate_misclassification", self.estimate_misclassification, (True, False))
        check_number("threshold", self.threshold)
        check_count("n_bootstrap", self.n_bootstrap, least=0)
        if self.alpha is not None:
            check_number("alpha", self.alpha)
        if self.fdr is not None:
            check_share("fdr", self.fdr, 0.05)
        if self.max_indegree is not None:
            check_count("max_indegree", self.max_indegree, least=0)
        if (self.fdr or self.acyclic) and self.selects_by_l1:
            raise ValueError(f"fdr and acyclic need scores for sets of parents. {NO_POSTERIOR}")
        if self.graph is not None and self.expert_knowledge is not None:
            raise ValueError("A given graph leaves no edge to choose. Leave out expert_knowledge.")
        self._check_adjust()

    @classmethod
    def of(cls, estimator: Any, graph: Any = None) -> "Arguments":
        names = [field.name for field in fields(cls) if field.name != "graph"]
        return cls(graph, **{name: getattr(estimator, name) for name in names})

    @property
    def given(self) -> list[str]:
        """The names of those that differ from their defaults."""
        defaults = {
            field.name: field.default for field in fields(self) if field.name not in _NO_FEATURES
        }
        return [name for name in defaults if not _is_same(getattr(self, name), defaults[name])]

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling.of(self.weights, self.clusters)

    @property
    def selects_by_l1(self) -> bool:
        return self.alpha is not None or self.selection != "refit"

    @property
    def is_automatic(self) -> bool:
        return self._adjust_words == ["auto"]

    @property
    def listed_kinds(self) -> list[str]:
        """The factors that `adjust` names one by one."""
        return [] if self._adjust_words in (["auto"], ["all"]) else self._adjust_words

    @property
    def kinds(self) -> tuple[str, ...]:
        """The factors that may be turned on. The paper's rules are only adjusted on request."""
        if self.is_automatic and self.selects_by_l1 and not self.covariate_names:
            return ()
        words = self.listed_kinds or (self._adjust_words and factor_names())
        lacking = _NEED_SCORES if self.selects_by_l1 else ()
        return tuple(kind for kind in factor_names() if kind in words and kind not in lacking)

    @cached_property
    def covariate_names(self) -> list[Any]:
        names = _listed(self.covariates)
        if reserved := [name for name in names if name in (TIME, TRAJECTORY)]:
            raise ValueError(
                f'{reserved[0]!r} cannot be a covariate. The factors "time" and "subject" of '
                "adjust stand for these columns."
            )
        return sorted(dict.fromkeys(names), key=repr)

    @property
    def kept_blanks(self) -> list[Any]:
        """The covariates whose blanks are a group, if they are given as a dict."""
        choices = self.covariates if isinstance(self.covariates, Mapping) else {}
        for name, choice in choices.items():
            check_option(f"covariates[{name!r}]", choice, ("error", "keep"))
        return [name for name, choice in choices.items() if choice == "keep"]

    @property
    def recording(self) -> Recording:
        return Recording(**{name: getattr(self, name) for name in vars(Recording())})

    def table_of(self, data: pd.DataFrame) -> FitTable:
        data = self.sampling.expanded(data)
        at_visits = [name for name in marked(data, AT_VISITS) if name in self.covariate_names]
        data = carried_forward(data, self.covariate_names, at_visits)
        data = from_first_measurements(data, [x for x in at_visits if x not in self.kept_blanks])
        fills = blank_fills(data, self.kept_blanks)
        filled = with_blanks_filled(data, fills)
        covariates = sorted({*self.covariate_names, *indicators(fills).values()}, key=repr)
        others = [*covariates, *self.sampling.columns]
        columns = [name for name in variable_columns(filled) if name not in others]
        return FitTable(filled, data, columns, covariates, fills, TimeScale.of(data))

    def settings(self, space: StateSpace, scale: TimeScale, kinds: tuple[str, ...]) -> Settings:
        self._check_size(space)
        knowledge = self.expert_knowledge if self.graph is None else knowledge_of(self.graph, space)
        constraints = read_knowledge(knowledge, space, self.max_indegree, self.acyclic)
        if self.graph is not None:
            constraints = constraints._replace(allowed=constraints.required)
        return Settings(
            make_task=partial(self._task, constraints),
            allowed=transition_masks(space, self.allowed_transitions),
            kinds=kinds,
            periods=None if self.period is None else _read_periods(self.period, scale),
            terminal_states=self.terminal_states,
            recording=self.recording,
            workers=Workers(self.n_jobs, self.show_progress),
            rng=np.random.default_rng(self.random_state),
            is_automatic=self.is_automatic,
            alpha=self.alpha,
        )

    def unused(self, settings: Settings) -> Iterator[str]:
        """Warnings of the options that another one overrules."""
        if self.alpha is not None and self.selection != "refit":
            yield shared(
                "With alpha there is one l1 fit, and no selection. Leave one out.",
                "A setting of the fit had no effect.",
            )
        if settings.periods and "cycle" not in settings.kinds:
            yield (
                shared(
                    "This fit is not adjusted, so period only serves its check for a cycle. Pass "
                    'adjust=["cycle"] to allow for one.',
                    "The fit does not allow for the cycle that it was told of.",
                )
            )

    @cached_property
    def _adjust_words(self) -> list[Any]:
        return _listed(self.adjust)

    def _check_adjust(self) -> None:
        for word in self.listed_kinds:
            if word not in factor_names():
                raise ValueError(
                    f'Unknown factor {word!r} in adjust, which takes "auto", "all", None or a '
                    f"list. {suggestion(word, factor_names())} For a column of the data, pass "
                    "covariates=."
                )
            if self.selects_by_l1 and word in _NEED_SCORES:
                raise ValueError(
                    f'The factor "{word}" needs the default selection. Leave out alpha and '
                    "selection, or leave it out of adjust."
                )
        if self.period is not None and self.listed_kinds and "cycle" not in self.listed_kinds:
            raise ValueError(
                'period is for the factor "cycle". Add that to adjust, or drop period.'
            )

    def _check_size(self, space: StateSpace) -> None:
        if self.interaction_order == 2:
            pairs = int((space.cards - 1).sum()) ** 2 // 2
            remedy = "Use interaction_order=1; the default selection still finds interactions."
            check_size("The list of interactions", pairs, remedy, _MOST_INTERACTIONS)

    def _task(self, constraints: Constraints, log: EventLog) -> Task:
        return Task(
            log,
            constraints,
            SELECTIONS[self.selection] if self.alpha is None else FixedAlpha(self.alpha),
            self.solver,
            self.interaction_order,
            len(log.space) if self.max_indegree is None else self.max_indegree,
            self.threshold,
            self.fdr,
            bool(self.acyclic),
        )


def _is_same(value: Any, default: Any) -> bool:
    return value is default or (np.isscalar(value) and bool(value == default))


def _listed(given: Any) -> list[Any]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _read_periods(period: Any, scale: TimeScale) -> tuple[float, ...]:
    """The periods in the data's unit of time, longest first."""
    given = list(period) if pd.api.types.is_list_like(period) else [period]
    for length in filter(CALENDAR_UNIT.search, map(str, given)):
        raise ValueError(
            f"period={length!r} counts months or years, which have no fixed length. Pass it in "
            'days, such as "30.44D" for a month or "365.25D" for a year.'
        )
    return tuple(sorted({scale.length("period", length) for length in given}, reverse=True))

"""What a selection rule is given, and what it returns."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from pgmpy_ctbn.data.dummies import Dummies
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import Table, configuration_index, tabulate
from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.knowledge import Constraints
from pgmpy_ctbn.rates.rate import Rate, TimeCourse
from pgmpy_ctbn.rates.terms.term import FittedTerm, TermKey
from pgmpy_ctbn.rates.timeline import Jump
from pgmpy_ctbn.solvers.path import LassoPath
from pgmpy_ctbn.solvers.problem import Condition, Features, Transition

Parents = frozenset[int]

_MOST_PARENTS_OF_A_SUBGROUP = (
    3  # with more, it is a sliver of the data that says little of the edge
)
_MIN_Z_SCORE = 2.0  # of an effect that counts as shown, as at the usual 95%


class Coefficient(NamedTuple):
    source: int
    target: int
    condition: Condition
    value: float


class Effect(NamedTuple):
    """How one rate changes when `parent` goes from its first state to `state`."""

    source: int
    target: int
    parent: int
    state: int
    context: Condition  # the other parents' states, where they matter
    log_ratio: float
    error: float

    @property
    def z_score(self) -> float:
        return self.log_ratio / self.error

    @property
    def key(self) -> tuple[int, int, int, int]:
        """The transition, the parent and its state."""
        return self.source, self.target, self.parent, self.state


class PathRecord(NamedTuple):
    """A point of an l1 path, without the data behind it."""

    source: int
    target: int
    alpha: float
    loss: float
    bic: float
    selected: bool
    coefficients: dict[Condition, float]


class Shortlist(NamedTuple):
    """What a node's search leaves for a second look."""

    evidence: dict[Parents, Evidence]  # the best set of each size, and the chosen one's subsets
    log_factors: np.ndarray  # [free parents, family], summed over all the sets that were tried
    likely: "Likely | None" = None


class Likely(NamedTuple):
    """What a node's posterior is summed over."""

    evidence: dict[Parents, Evidence]  # the sets that were scored, less the hopeless ones
    best: Parents
    untried: np.ndarray  # for each variable never scored with `best`, roughly what it would add


class Adjustment(NamedTuple):
    """One term on one transition."""

    source: int
    target: int
    key: TermKey
    name: Any
    gain: float  # the log evidence that is lost without it
    levels: dict[str, Any]  # the columns of `adjustment_levels_`
    fitted: FittedTerm | None = None

    @classmethod
    def of(
        cls, jump: Jump, fitted: FittedTerm, gain: float, exposure: np.ndarray, jumps: np.ndarray
    ) -> "Adjustment":
        """With the ratios scaled to a mean of 1 over the exposure of their levels."""
        term, ratios = fitted.term, fitted.ratios / np.average(fitted.ratios, weights=exposure)
        levels = {**term.describe(), "exposure": exposure, "jumps": jumps, "rate_ratio": ratios}
        return cls(*jump, term.key, term.name, gain, levels, FittedTerm(term, ratios))


@dataclass
class NodeFit:
    intercept: np.ndarray  # (card, card) log rates; -inf where no jump was seen
    score_gains: dict[int, float]  # for each parent, the score that is lost without it
    coefficients: list[Coefficient]  # none, if the fit is a full table
    effects: list[Effect]
    table: np.ndarray | None = None  # the rates, if the fit is a full table
    path: list[PathRecord] = field(default_factory=list)
    shortlist: Shortlist | None = None
    troubles: set[str] = field(default_factory=set)
    adjustments: tuple[Adjustment, ...] = ()
    probabilities: np.ndarray | None = None  # of each variable being a parent
    required: Parents = frozenset()  # the parents that the data did not choose
    rates: tuple[Rate[Any], ...] = ()  # of the transitions that are more than their constant rates
    courses: tuple[TimeCourse, ...] = ()
    edge_attributes: dict[int, dict[str, Any]] | None = None  # further ones, of some parents
    fragile: Parents | None = None  # those that a hidden cause could explain, if that was checked

    @property
    def parents(self) -> list[int]:
        return sorted(self.score_gains)

    @property
    def has_rates(self) -> bool:
        """A first search may leave them to the revision, and then has an empty `intercept`."""
        return bool(self.intercept.size)


class Scorer(Protocol):
    """One node's data, as a search for its parents sees it."""

    def prepare(self, candidates: Parents) -> None:
        """Get ready to score many subsets of `candidates`."""

    def clear_parents(self) -> Parents:
        """The candidates that are parents beyond doubt, if many are. A search starts with them."""

    def evidence(self, parents: Parents) -> Evidence: ...

    def fit(self, parents: Parents) -> NodeFit: ...


class Rule(ABC):
    """How to get from a node's l1 paths to its parents and rates."""

    def followed(self, jump_counts: np.ndarray) -> list[list[int]]:
        """The from-states and to-states of the transitions that get an l1 path."""
        return np.argwhere(jump_counts > 0).tolist()

    @abstractmethod
    def alphas(self, transition: Transition) -> np.ndarray:
        """The λ of a path, largest first."""

    @abstractmethod
    def is_finished(self, path: LassoPath) -> bool:
        """Whether a path can stop at its present point."""

    @abstractmethod
    def choose(
        self, task: "Task", node: int, features: Features, paths: list[LassoPath]
    ) -> NodeFit:
        """Fit the node, given a path for each transition that is followed."""

    def revise(
        self, task: "Task", fits: list[NodeFit], scorer: Callable[[int], Scorer]
    ) -> list[NodeFit]:
        """Reconsider each node's fit in the light of all the others."""
        return [replace(x, required=task.constraints.required_for(i)) for i, x in enumerate(fits)]


@dataclass(frozen=True, eq=False)
class Task:
    """A structure-learning problem. Its nodes can be fitted apart from each other."""

    log: EventLog
    constraints: Constraints
    rule: Rule
    solver: str
    interaction_order: int
    max_indegree: int
    threshold: float = 0.0
    fdr: float | None = None
    acyclic: bool = False
    information: np.ndarray | None = None  # for expected statistics, their worth for each node

    @cached_property
    def dummies(self) -> Dummies:
        return Dummies(self.log)

    def on_clocks(self, weighted: EventLog) -> "Task":
        """For the same log with weighted clocks, whose dummies are the same."""
        task = replace(self, log=weighted)
        vars(task)["dummies"] = self.dummies
        return task

    def for_node(self, node: int) -> "Task":
        if self.information is None:
            return self
        return replace(self, log=self.log.scaled(self.information[node]), information=None)

    def __sizeof__(self) -> int:
        """`Workers` sends each of them a large argument only once."""
        log = self.log
        arrays = log.clock, *log.runs, *log.jumps, *log.changes, *self.constraints
        return sum(array.nbytes for array in arrays)


def bic(transition: Transition, loss: float, n_nonzero: int) -> float:
    """The paper's n·ℓ + log(n)·|θ|₀, with n the jumps of this transition."""
    return transition.n_jumps * loss + math.log(max(transition.n_jumps, 1)) * n_nonzero


def record_path(path: LassoPath, selected: int | None) -> list[PathRecord]:
    transition, condition = path.transition, path.transition.features.condition
    return [
        PathRecord(
            transition.source,
            transition.target,
            point.alpha,
            point.loss,
            bic(transition, point.loss, len(point.coef)),
            position == selected,
            dict(zip(map(condition, point.features.tolist()), point.coef.tolist())),
        )
        for position, point in enumerate(path.points)
    ]


def fitted_rates(fit: NodeFit, table: Table, cards: np.ndarray) -> np.ndarray:
    """The rates (cells, to-states) in a table over the fit's parents."""
    sources = table.states[0]
    if fit.table is not None:
        rows = configuration_index(table.states[1:], cards[1:].tolist())
        return np.asarray(fit.table[rows, sources])
    states, log_rates = dict(zip(fit.parents, table.states[1:])), fit.intercept[sources]
    for source, target, condition, value in fit.coefficients:
        holds = sources == source
        for parent, state in condition:
            holds &= states[parent] == state
        log_rates[holds, target] += value
    return np.asarray(np.exp(log_rates))


def with_timer_rates(fits: list[NodeFit], whole: EventLog, timers: list[int]) -> list[NodeFit]:
    """Give the timers, whose running out the fits did not see, one rate for it."""
    for node in timers:
        (states,), exposure, counts = tabulate(whole, node, [])[0]
        if n_jumps := counts[states == 1, 0].sum():
            rate, fit = n_jumps / exposure[states == 1, 0].sum(), fits[node]
            fit.intercept[1, 0] = np.log(rate)
            if fit.table is not None:
                fit.table[:, 1, 0] = rate
    return fits


def edge_effects(fit: NodeFit) -> dict[int, Effect]:
    """Each parent's clearest overall effect, or a subgroup's if it acts only by an interaction.

    That is so if its effects clearly point both ways, or if only a subgroup's is clear and it has
    no time course. Among many parents, only the first.
    """
    by_parent, shown = defaultdict(list), {}
    for effect in fit.effects:
        by_parent[effect.parent].append(effect)
    for parent, effects in by_parent.items():
        in_subgroups = defaultdict(set)  # the scores of the clear ones
        bar = -ndtri(ndtr(-_MIN_Z_SCORE) / len(effects))  # of many, some look clear by chance
        for effect in effects:
            if effect.context and abs(effect.z_score) > bar:
                in_subgroups[effect.key].add(effect.log_ratio > 0)
        overall = [e for e in effects if not e.context and len(in_subgroups.get(e.key, ())) < 2]
        is_clear = any(abs(effect.z_score) > _MIN_Z_SCORE for effect in overall)
        is_clear |= bool(overall) and (parent in (fit.edge_attributes or ()) or not in_subgroups)
        is_clear |= bool(overall) and len(fit.parents) > _MOST_PARENTS_OF_A_SUBGROUP
        shown[parent] = clearest(overall if is_clear else effects)
    return shown


def clearest(effects: list[Effect]) -> Effect:
    """The one that is the most standard errors away from none."""
    return max(reversed(effects), key=lambda effect: (abs(effect.z_score), abs(effect.log_ratio)))

"""What every learner does, and the one check that refuses the options which it does not support."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.frame import CodedFrame, Trajectories
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.start import Start
from pgmpy_ctbn.estimators.arguments import Arguments, FitTable
from pgmpy_ctbn.estimators.hidden.found import FoundCause
from pgmpy_ctbn.estimators.results.training import Training
from pgmpy_ctbn.estimators.settings import Settings
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.forecasting.engine import Engine
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.rates.kinds import external_kinds
from pgmpy_ctbn.snapshots.recording import Recording

# A *feature* is an option, spelt as a user writes it.
WEIGHTS, CLUSTERS, COUNT_WEIGHTS = "weights", "clusters", 'weights={"n": "count"}'
# These work for nearly every kind of data.
COMMON = frozenset(
    {
        "alpha",
        "threshold",
        "fdr",
        "acyclic",
        "solver",
        "adjust",
        "period",
        "covariates",
        "terminal_states",
        "expert_knowledge",
        "max_indegree",
        "state_names",
        "allowed_transitions",
        "n_jobs",
        COUNT_WEIGHTS,
    }
)
BIC_GIC, INTERACTIONS = 'selection="bic-gic"', "interaction_order=2"
BOOTSTRAP, NEIGHBOURS, PANEL = "n_bootstrap", "neighbours", 'observations="panel"'
ADJUSTED_L1 = "alpha or selection, with adjust or covariates"
RECORDING = frozenset(vars(Recording()))


def adjusting(kind: str) -> str:
    """The feature of a factor that needs the history of jumps. The others are plain `adjust`."""
    return "adjust" if kind in external_kinds() else f'adjust=["{kind}"]'


class Learned(NamedTuple):
    space: StateSpace
    fits: list[NodeFit]
    terminal_states: dict[Any, list[Any]]
    start: Start
    training: Training
    errors: list[np.ndarray] | None = None  # of recording, for snapshots
    n_iterations: int = 1
    window: float | None = None  # for instants: how long each is 1 in the model
    causes: tuple[FoundCause, ...] = ()  # hidden ones
    doubts: tuple[str, ...] = ()  # of which the user is warned


class Learning(ABC):
    """From one kind of data to each node's parents and rates."""

    kind: ClassVar[str]  # its name in a pickle and a report
    title: ClassVar[str]  # and in a message
    engine: ClassVar[type[Engine]]  # that forecasts from its rates
    supports: ClassVar[frozenset[str]]
    reasons: ClassVar[dict[str, str]]  # why it lacks some features, and what to do without them

    settings: Settings
    frame: CodedFrame  # as it was given

    @classmethod
    @abstractmethod
    def of(cls, table: FitTable, arguments: Arguments) -> Self: ...

    @abstractmethod
    def run(self) -> Learned: ...

    @abstractmethod
    def run_on_resample(self, fits: list[NodeFit]) -> list[NodeFit]:
        """`fits` are those of the whole data."""

    @property
    def population(self) -> CodedFrame:
        """Subjects who all count alike, and stand for those of the data."""
        return self.frame

    @classmethod
    def check(cls, arguments: Arguments) -> None:
        for feature in requested_features(arguments):
            if feature not in cls.supports:
                reason = cls.reasons.get(feature, "Leave it out.")
                raise ValueError(f"{feature} cannot be used with {cls.title}. {reason}")

    @classmethod
    def settings_for(cls, space: StateSpace, table: FitTable, arguments: Arguments) -> Settings:
        """ "auto" and "all" stand for the factors that this learner has."""
        kinds = tuple(kind for kind in arguments.kinds if adjusting(kind) in cls.supports)
        return arguments.settings(space, table.scale, kinds)

    @classmethod
    def fit_group(
        cls,
        table: FitTable,
        is_member: pd.Series,
        arguments: Arguments,
        whole: Callable[[], Forecaster],
    ) -> Learned:
        """The rates of the subjects in some rows, in a form that is comparable with the whole's."""
        return cls.of(table.take(is_member), arguments).run()

    @classmethod
    def score(cls, learner: Any, data: Trajectories) -> float:
        """The log-likelihood that a fitted estimator gives some data."""
        return float(learner.model_.log_likelihood(data, "continuous"))


def requested_features(arguments: Arguments) -> Iterator[str]:
    """What the arguments ask for beyond their defaults."""
    spellings = {"selection": BIC_GIC, "interaction_order": INTERACTIONS, "observations": PANEL}
    if arguments.sampling.are_counts:
        spellings[WEIGHTS] = COUNT_WEIGHTS
    for name in arguments.given:
        yield spellings.get(name, name)
    yield from map(adjusting, arguments.listed_kinds)
    if arguments.selects_by_l1 and (arguments.kinds or arguments.covariate_names):
        yield ADJUSTED_L1

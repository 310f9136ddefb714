"""What a forecaster asks of its engine, whatever kind of data the rates came from."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.explanation import Shares
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.landmarks import Landmark
from pgmpy_ctbn.forecasting.requests import read_interventions
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.rates.rate import Intensity
from pgmpy_ctbn.rates.terms.term import ClockTerm

# Every answer starts with these quantities: the chances to be in a state, to have been in it, and
# to be in it while no variable is in a terminal state.
N_QUANTITIES = 3  # as above
PROBABILITY, REACHED, LIVING = range(N_QUANTITIES)

MOST_JUMPS = 1e6  # in one path; a thousand such paths take minutes
EVERYONE = slice(None)

# The methods of `Forecaster` that every engine has.
COMMON_METHODS = frozenset(
    {
        "forecast",
        "contrast",
        "simulate",
        "log_likelihood",
        "evaluate",
        "calibration",
        "prevalence",
        "save",
    }
)


class Answers(ABC):
    """About the states of some nodes, whose *slots* lie side by side."""

    # The quantities that a forecast shows, by the names of their columns.
    columns: ClassVar[dict[str, int]] = {"probability": PROBABILITY, "reached": REACHED}
    n_paths: int  # behind each answer, or 0 if it is exact
    steps_for_draws: float  # of inner loops, for one subject

    @abstractmethod
    def estimate(self) -> np.ndarray:
        """As (subjects, horizons, quantities, slots)."""

    @abstractmethod
    def draws(self) -> np.ndarray:
        """The same with an axis after the subjects': a centre, and then draws around it."""

    @abstractmethod
    def interval(self, estimate: np.ndarray, level: float) -> np.ndarray:
        """The two ends of each chance in the estimate."""


class Cohort(ABC):
    """Other data, as an engine sees it: each subject's history, and the present that follows."""

    engine: "Engine"
    frame: CodedFrame  # as it was seen, up to each terminal state; an instant is 1 in its row
    errors: dict[int, np.ndarray]  # of recording, for the variables that are seen at visits

    @abstractmethod
    def check_present(self, horizon: float) -> None:
        """Raise if a subject has no future, and warn if that lies far outside the data."""

    @abstractmethod
    def answers(
        self, nodes: list[int], horizons: np.ndarray, do: Any, some: Any = EVERYONE
    ) -> Answers:
        """For some subjects, from their last rows on."""

    @abstractmethod
    def simulate(
        self, duration: float, n_paths: int, do: Any, rng: np.random.Generator
    ) -> pd.DataFrame: ...

    @abstractmethod
    def log_likelihoods(self) -> np.ndarray: ...

    @abstractmethod
    def take(self, rows: np.ndarray, bounds: np.ndarray) -> Self:
        """As in `CodedFrame`."""

    def of_subjects(self, is_kept: np.ndarray) -> Self:
        sizes = np.diff(self.frame.bounds)[is_kept]
        return self.take(np.flatnonzero(is_kept[self.frame.owners]), np.append(0, sizes.cumsum()))

    @property
    def ends(self) -> list[np.ndarray]:
        """For each variable, the states after which a subject is seen no more."""
        return self.engine.terminal

    def seen_late(self, nodes: list[int]) -> list[int]:
        """Those whose changes show only some time after they happened."""
        return []

    @property
    def is_over(self) -> np.ndarray:
        """Which rows have a terminal state."""
        return is_over(self.engine.terminal, self.frame.codes)

    @property
    def follow_ups(self) -> np.ndarray:
        times, bounds = self.frame.times, self.frame.bounds
        return np.asarray(times[bounds[1:] - 1] - times[bounds[:-1]])

    def from_entry(self, nodes: list[int], horizons: np.ndarray) -> np.ndarray:
        """The estimate from each first row. Those who start dead get zeros."""
        is_living = ~self.is_over[self.frame.bounds[:-1]]
        if not is_living.any():
            raise ValueError("Every subject starts in a terminal state. Pass earlier rows too.")
        at_entry = self.take(self.frame.bounds[:-1][is_living], np.arange(is_living.sum() + 1))
        at_entry.check_present(horizons.max())
        of_living = at_entry.answers(nodes, horizons, None).estimate()
        estimate = np.zeros((len(is_living), *of_living.shape[1:]))
        estimate[is_living] = of_living
        return estimate


class DatedCohort(Cohort):
    """One whose events have exact times."""

    @property
    def errors(self) -> dict[int, np.ndarray]:  # type: ignore[override]
        return {}

    @property
    @abstractmethod
    def stream(self) -> Stream: ...

    @abstractmethod
    def intensities(self) -> Iterator[Intensity]:
        """For each of the engine's rates."""

    @abstractmethod
    def shares(self) -> list[Shares]:
        """Of earlier events in later ones."""


class AtLandmark(NamedTuple):
    past: Cohort  # of the subjects who are alive and followed then
    future: pd.DataFrame  # of everyone
    is_kept: np.ndarray
    lost: list[Any]  # the living whose rows end earlier


class Engine(ABC):
    """A network's fitted rates, and the way to follow them."""

    supports: ClassVar[frozenset[str]]
    reasons: ClassVar[dict[str, str]]  # why it lacks the other methods, and what to do instead

    space: StateSpace

    def __init__(
        self,
        model: ContinuousTimeBayesianNetwork,
        rates: Sequence[Any],
        coverage: Coverage,
        neighbours: Any = None,
        causes: Sequence[HiddenCause] = (),
    ) -> None:
        self.model, self.rates, self.coverage = model, list(rates), coverage
        self.neighbours, self.causes = neighbours, list(causes)

    @abstractmethod
    def read(self, data: Trajectories) -> Cohort: ...

    @property
    @abstractmethod
    def clocks(self) -> list[ClockTerm]:
        """The terms that read the time, whatever a path does."""

    @property
    def unseen(self) -> Sequence[Any]:
        """The variables that are not known between the rows of a history."""
        return ()

    def read_at(self, data: Trajectories, at: float) -> "AtLandmark":
        """`at` is a time since entry."""
        table = self.coverage.carried(self.coverage.timed(data, self.clocks))
        unit, own = TimeScale.of(table).unit, self.coverage.scale.unit
        landmark = Landmark.of(table, at * own / unit if unit and own else at, self.unseen)
        past = self.read(landmark.past)
        is_living = ~past.is_over[past.frame.bounds[1:] - 1]
        if not (is_kept := is_living & landmark.is_reached).any():
            raise ValueError(
                f"No subject is alive and followed {at:g} after entry. Pass an earlier at=, and "
                "whole trajectories."
            )
        lost = past.frame.labels[is_living & ~is_kept].tolist()
        return AtLandmark(past.of_subjects(is_kept), landmark.future, is_kept, lost)

    @property
    def terminal(self) -> list[np.ndarray]:
        """For each variable, which states are."""
        return self.space.masks(self.model.terminal_states, "terminal_states")

    @property
    def links_all(self) -> bool:
        """Whether a variable may also act where the graph has no edge."""
        return False

    def unlinked(self, nodes: list[int], *interventions: Any) -> np.ndarray | None:
        """For these nodes' slots: whether no edges lead there from what the interventions hold.

        It is None if they are the same. What leads to a terminal state reaches every variable.
        """
        first, second = (read_interventions(self.space, self.coverage, x) for x in interventions)
        if first == second:
            return None
        names, graph = self.space.variables, nx.DiGraph(self.model.edges)
        graph.add_nodes_from(names)
        held = {names[node] for x in (first, second) for some in x.states.values() for node in some}
        reached = held.union(*(nx.descendants(graph, name) for name in held))
        reaches_all = self.links_all or first.covariates != second.covariates
        reaches_all |= not reached.isdisjoint(self.model.terminal_states)
        is_unlinked = [not reaches_all and names[node] not in reached for node in nodes]
        return np.repeat(is_unlinked, self.space.cards[nodes])

    def check(self, method: str) -> None:
        if method not in self.supports:
            raise ValueError(self.reasons[method])

    def explaining(self) -> "Engine":
        """One whose cohorts are dated, for `explain`."""
        self.check("explain")
        return self

    def describe(self) -> str:
        """What the rates depend on beside the parents, for a `repr`."""
        terms = (term for rate in self.rates for term in rate.by_term)
        names = list(
            dict.fromkeys(term.kind if term.follows_jumps else term.name for term in terms)
        )
        if any(rate.subject_shape < np.inf for rate in self.rates):
            names.append("subject")
        if self.causes:
            names.append("hidden")
        return f", given {listing(names)}" if names else ""


def check_jumps(n_jumps: float, horizon: float) -> None:
    """Of one path."""
    if n_jumps > MOST_JUMPS or np.isnan(n_jumps):
        raise ValueError(
            f"A path to the horizon {horizon:g} has about {n_jumps:.0e} jumps, too many to "
            "follow. Use a shorter horizon, or fewer variables."
        )

"""What every fitted rate can do, whichever learner it came from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pgmpy_ctbn.rates.terms.term import Curve, Term

Data = TypeVar("Data")


class Intensity(ABC):
    """One transition's rate along some exactly dated trajectories, given their past."""

    subjects: np.ndarray  # of its jumps, in order
    times: np.ndarray
    # For each subject: the jumps that its own level brought on, and those that a level of 1 would.
    seen: np.ndarray
    due: np.ndarray
    levels: np.ndarray  # the posterior means

    @abstractmethod
    def cumulative(self, subjects: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The jumps expected from each subject's entry until each time, at its own level."""

    @abstractmethod
    def log_likelihoods(self) -> np.ndarray:
        """Of each subject's jumps and waits, with its level integrated out."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate(ABC, Generic[Data]):
    """All curves of a rate share one standard normal z, and so have one covariance."""

    node: int
    source: int
    target: int
    by_term: dict[Term, Curve]
    subject_shape: float = np.inf  # of the gamma distribution of subjects' levels

    @property
    def jump(self) -> tuple[int, int, int]:
        return self.node, self.source, self.target

    @abstractmethod
    def along(self, history: Data) -> Intensity: ...


class TimeCourse(NamedTuple):
    """A parent's log ratio on one transition, by the time since it entered a state."""

    source: int
    target: int
    parent: int
    state: int
    is_near: bool  # whether the parent is a neighbour's
    edges: np.ndarray  # of the bands
    curve: Curve

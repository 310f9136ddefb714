"""The terms that a fit may turn on, and the timeline that they read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.estimators.screens.periods import find_periods
from pgmpy_ctbn.rates.kinds import possible_terms
from pgmpy_ctbn.rates.terms.term import Grain, Term
from pgmpy_ctbn.rates.timeline import Spells, Timeline

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False)
class Plan:
    timeline: Timeline
    kinds: tuple[str, ...]
    periods: tuple[float, ...]
    course_penalty: float = 0.0  # the log odds against each, which its parent pays
    _derived: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        frame: CodedFrame,
        log: EventLog,
        kinds: tuple[str, ...],
        periods: tuple[float, ...] | None = None,
    ) -> "Plan":
        """Without `periods`, they are looked for."""
        timeline = Timeline.of(frame, log.jumps.rows)
        if periods is None:
            periods = find_periods(timeline, log) if "cycle" in kinds else ()
        return cls(timeline, kinds, periods)

    def entered_at(self, entries: np.ndarray) -> "Plan":
        """For data whose first rows come later than its subjects' entries."""
        return replace(self, timeline=replace(self.timeline, entries=entries))

    def pricing_courses(self, penalty: float) -> "Plan":
        return replace(self, course_penalty=penalty)

    def derived(self, make: Callable[[Timeline, EventLog], Derived], log: EventLog) -> Derived:
        """It is the same for every node, and so is the log but for its weights."""
        if make not in self._derived:
            self._derived[make] = make(self.timeline, log)
        return cast(Derived, self._derived[make])

    def terms(self, spells: Spells) -> list[Term]:
        return possible_terms(spells, self.kinds, Grain(self.periods))

    def __sizeof__(self) -> int:
        """As for a `Task`, so that it is sent once."""
        return self.timeline.times.nbytes + self.timeline.subjects.nbytes

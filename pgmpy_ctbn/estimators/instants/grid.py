"""The follow-up in cells, within which the subject, the states and every term stay the same."""

from collections.abc import Sequence

import numpy as np

from pgmpy_ctbn.rates.cells import distinct_rows
from pgmpy_ctbn.rates.kinds import external_kinds, possible_terms
from pgmpy_ctbn.rates.slices import FollowUpSlices, TimedStream
from pgmpy_ctbn.rates.steps import StepFunction
from pgmpy_ctbn.rates.terms.drift import SINCE_ENTRY
from pgmpy_ctbn.rates.terms.term import Grain, Term
from pgmpy_ctbn.rates.timeline import spells_from


class Grid:
    """A *stretch* ends where a state or a covariate changes. The clocks divide it into cells."""

    def __init__(
        self, history: TimedStream, kinds: Sequence[str], periods: tuple[float, ...]
    ) -> None:
        stream, frame = history.stream, history.stream.frame
        state_variables = np.flatnonzero(~stream.is_instant).tolist()
        is_cut = np.zeros(len(frame.times), bool)
        is_cut[stream.event_rows[~stream.is_instant[stream.events.variables]]] = True
        stretches = history.stretches(is_cut)
        self.n_subjects, self.n_stretches = len(stream.entries), len(stretches.rows)
        self.states = {
            variable: frame.codes[variable][stretches.rows] for variable in state_variables
        }

        terms = _shared_terms(history, kinds, periods)
        slices = self.slices = FollowUpSlices.of(stream, stretches, terms)
        self.slice_cells, examples = distinct_rows(slices.owners, list(slices.bands.values()))
        # For each cell: its stretch, its subject, and the level of each term.
        self.stretches = slices.owners[examples]
        self.subjects = stretches.subjects[self.stretches]
        self.levels: dict[Term, np.ndarray] = {}
        for term in terms:
            if term in slices.bands:
                self.levels[term] = slices.bands[term][examples]
            else:
                self.levels[term] = term.levels(stretches)[self.stretches]
        first_slices = np.flatnonzero(np.diff(slices.owners, prepend=-1))
        self.first_cells = self.slice_cells[first_slices]  # of each stretch
        self._stretch_edges = np.append(slices.positions[first_slices], np.inf)

    def cells_at(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(self.slice_cells[self.slices.holding(positions)])

    def over_cells(self, function: StepFunction) -> np.ndarray:
        """The function's integral in each."""
        return np.bincount(self.slice_cells, self.slices.exposures(function))

    def over_stretches(self, function: StepFunction) -> np.ndarray:
        return np.diff(function.integral(self._stretch_edges)).clip(0)

    def function(self, by_cell: np.ndarray) -> StepFunction:
        levels = by_cell[self.slice_cells]
        is_new = np.diff(levels, prepend=-1) != 0
        return StepFunction(self.slices.positions[is_new], levels[is_new])


def _shared_terms(
    history: TimedStream, kinds: Sequence[str], periods: tuple[float, ...]
) -> list[Term]:
    """With levels that suit the events of all variables together, so that one grid serves."""
    stream, timeline = history
    has_event = np.zeros(len(timeline.times), bool)
    has_event[stream.event_rows[stream.events.sources >= 0]] = True
    rows = np.flatnonzero(~timeline.is_last)
    spells = spells_from(timeline, rows, timeline.times[rows + 1] - timeline.times[rows])
    spells = spells._replace(ends_in_jump=has_event[rows + 1])
    if not spells.ends_in_jump.any():
        return []
    external = [kind for kind in kinds if kind in external_kinds()]
    terms = possible_terms(spells, external, Grain(periods, is_coarse=True, is_even=True))
    if has_event[timeline.is_first].mean() > 1 / 2:  # the log has no entries, only first events
        return [term for term in terms if term.key != ("time", SINCE_ENTRY)]
    return terms

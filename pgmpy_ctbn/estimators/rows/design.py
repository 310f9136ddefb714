"""The levels and coefficients of the regression that all transitions share.

The levels are: each lasting and recent column, each value of the two counts, the intercept, and
each level of each term. The coefficients are: the columns, the intercept, and each term's shapes.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.rows.switches import LevelSpans, Switches
from pgmpy_ctbn.rates.background import N_COUNTS, BackgroundColumns
from pgmpy_ctbn.rates.cells import clock_terms, cut_at_clocks
from pgmpy_ctbn.rates.kinds import ALWAYS_ON, external_kinds, possible_terms
from pgmpy_ctbn.rates.terms.course import COURSE, on_grid
from pgmpy_ctbn.rates.terms.term import Grain, Term
from pgmpy_ctbn.rates.terms.tracked import HIDDEN
from pgmpy_ctbn.rates.timeline import Timeline, spells_from

_WINDOWS = 1 / np.array([25, 125])  # of the follow-up: three years of a life, or seven months
_FEWEST_LAPS = 6  # of a cycle; the bands of drift follow a slower one, with far fewer switches


class RowDesign:
    def __init__(self, log: EventLog, timeline: Timeline, terms: list[Term], window: float) -> None:
        self.columns, self.terms = BackgroundColumns.of(log, window), terms
        self.n_effects = self.columns.size - N_COUNTS  # these are both levels and coefficients
        self.intercept = self.columns.size  # among the coefficients
        self.jumps = [
            (node, source, target)
            for node in range(len(log.space))
            for source, target in np.argwhere(log.jump_counts(node)).tolist()
        ]
        spans = self.columns.along(timeline, log)
        owners, _, lengths, bands = cut_at_clocks(spans.pieces, clock_terms(self.terms), False)
        first_slices = np.append(0, np.bincount(owners).cumsum())

        by_slice = [*spans.counts[:, owners], 0 * owners]
        bases = [np.log1p(np.arange(counts.max() + 1))[:, None] for counts in spans.counts]
        bases.append(np.ones((1, 1)))
        for term in self.terms:
            by_slice.append(bands[term] if term in bands else term.levels(spans.pieces)[owners])
            bases.append(term.prior.basis)
        level_bounds = self.n_effects + np.cumsum([0, *map(len, bases)])
        shape_bounds = self.n_effects + np.cumsum([0, *(basis.shape[1] for basis in bases)])
        self.whole = int(level_bounds[N_COUNTS])  # the level that is always on
        self.term_levels = _slices(self.terms, level_bounds[N_COUNTS + 1 :])
        self.term_shapes = _slices(self.terms, shape_bounds[N_COUNTS + 1 :])
        self.n_levels, self.n_coefficients = int(level_bounds[-1]), int(shape_bounds[-1])

        stretches = [
            LevelSpans(spans.columns, first_slices[spans.starts], first_slices[spans.stops])
        ]
        stretches += [LevelSpans.of_runs(x + first) for x, first in zip(by_slice, level_bounds)]
        joined = LevelSpans._make(map(np.concatenate, zip(*stretches)))
        self.switches = Switches.of(joined, lengths.clip(0))
        jump_slices = first_slices[spans.ending(log.jumps.rows) + 1] - 1
        self.seen = self._seen(log, joined, jump_slices)  # (levels, transitions)
        self.blocks = np.zeros(self.seen.shape, bool)  # a variable's own conditions
        nodes = [node for node, *_ in self.jumps]
        self.blocks[: self.n_effects // 2] = self.columns.variables[:, None] == nodes

        self.exposure = self.switches.by_level(0 * self.seen, self.blocks).T  # at risk, likewise

        # About their means at the jumps, so that they hardly move with the intercept.
        for number, term in enumerate(self.terms, start=N_COUNTS + 1):
            weights = self.seen[self.term_levels[term]].sum(axis=1)
            bases[number] = bases[number] - weights @ bases[number] / weights.sum()
        self._basis = block_diag(*bases)

    def __sizeof__(self) -> int:
        """`Workers` sends each of them a large argument only once."""
        return sum(array.nbytes for array in (*self.switches, self.seen))

    def to_levels(self, coef: np.ndarray) -> np.ndarray:
        """The log ratios, along the first axis."""
        return np.concatenate([coef[: self.n_effects], self._basis @ coef[self.n_effects :]])

    def to_coefficients(self, sums: np.ndarray) -> np.ndarray:
        """The transpose of that map."""
        return np.concatenate([sums[: self.n_effects], self._basis.T @ sums[self.n_effects :]])

    def _seen(self, log: EventLog, stretches: LevelSpans, jump_slices: np.ndarray) -> np.ndarray:
        nodes = np.arange(len(log.space)).repeat(np.diff(log.jumps.bounds))
        most = log.space.cards.max()
        codes = np.array([node * most + target for node, _, target in self.jumps])
        transitions = codes.searchsorted(nodes * most + log.jumps.targets)
        order = np.argsort(jump_slices, kind="stable")
        firsts, stops = (jump_slices[order].searchsorted(x) for x in stretches[1:])
        # Each stretch holds a run of the sorted jumps.
        counts = stops - firsts
        places = np.arange(counts.sum()) + (firsts - (counts.cumsum() - counts)).repeat(counts)
        cells = stretches.levels.repeat(counts), transitions[order][places]
        shape = self.n_levels, len(self.jumps)
        return np.asarray(sparse.coo_array((np.ones(len(places)), cells), shape).toarray())


def has_one_step_each(log: EventLog) -> bool:
    """Whether no variable changes twice, so that the rows need no stays and no subjects' levels."""
    return all(log.jump_counts(node).any(axis=1).sum() <= 1 for node in range(len(log.space)))


def usual_windows(log: EventLog, plan: Plan) -> list[float]:
    """The times for which an onset may count as recent."""
    if COURSE not in plan.kinds:
        return [0.0]
    mean_follow_up = log.total_time / len(plan.timeline.entries)
    return list(dict.fromkeys(on_grid(mean_follow_up * _WINDOWS, plan.timeline).tolist()))


def shared_terms(log: EventLog, plan: Plan, is_coarse: bool = False) -> list[Term]:
    """With levels that suit the jumps of all variables together."""
    timeline = plan.timeline
    rows = np.flatnonzero(~timeline.is_last)
    spells = spells_from(timeline, rows, timeline.times[rows + 1] - timeline.times[rows])
    spells = spells._replace(ends_in_jump=np.isin(rows, log.jumps.rows))
    kinds = tuple(kind for kind in plan.kinds if kind in (*external_kinds(), *ALWAYS_ON, HIDDEN))
    periods = tuple(x for x in plan.periods if np.ptp(timeline.times) > _FEWEST_LAPS * x)
    return possible_terms(spells, kinds, Grain(periods, is_coarse))


def _slices(terms: list[Term], bounds: np.ndarray) -> dict[Term, slice]:
    return dict(zip(terms, map(slice, bounds.tolist(), bounds[1:].tolist())))

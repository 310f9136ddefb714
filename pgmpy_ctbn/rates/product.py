"""Rates that are products, which suit states at exact times and at visits.

rate = the CIM's rate × exp(Σ curves) × the background × the subject's level
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import configuration_index, tabulate
from pgmpy_ctbn.factors.base import CIM, terms_of
from pgmpy_ctbn.rates.background import Background, BackgroundColumns, ConditionSpans
from pgmpy_ctbn.rates.cells import weighted_lengths
from pgmpy_ctbn.rates.hidden.cause import Activity, Filtered, HiddenCause, filter_together
from pgmpy_ctbn.rates.levels import log_mean_over_levels, mean_levels
from pgmpy_ctbn.rates.rate import Intensity, Rate
from pgmpy_ctbn.rates.terms.course import with_courses
from pgmpy_ctbn.rates.terms.term import ClockTerm, Curve, FittedTerm
from pgmpy_ctbn.rates.timeline import Spells, Timeline, spells_by_transition

Family = tuple[int, ...]  # a few parents, or none


@dataclass(frozen=True, eq=False)
class History:
    """Exact times, and what they say in each row about each hidden cause."""

    timeline: Timeline
    log: EventLog
    hidden: Sequence[Filtered] = ()
    _spans: dict[BackgroundColumns, ConditionSpans] = field(default_factory=dict)

    def spans(self, columns: BackgroundColumns) -> ConditionSpans:
        if columns not in self._spans:
            self._spans[columns] = columns.along(self.timeline, self.log)
        return self._spans[columns]

    def filtered(self, rates: Sequence["ProductRate"], causes: Sequence[HiddenCause]) -> "History":
        """With the chances of these causes, which drive some of the rates."""
        if not causes:
            return self
        driven = [rate for rate in rates if rate.by_cause]
        expected = np.zeros((len(self.timeline.times), len(driven)))
        logs = [np.zeros((len(driven), len(cause.values))) for cause in causes]
        for column, rate in enumerate(driven):
            intensity = rate.along(self)
            expected[intensity.spells.rows, column] = intensity.by_spell
            for cause, curve in rate.by_cause:
                logs[cause][column] = curve.values
        activity = Activity.of(self.timeline, self.log, expected, [rate.jump for rate in driven])
        return replace(self, hidden=filter_together(list(zip(causes, logs)), activity))


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductRate(Rate[History]):
    by_parents: dict[Family, Curve]  # over their configurations
    is_joint: bool = False  # whether it also shares z with the transition before it
    by_cause: tuple[tuple[int, Curve], ...] = ()  # some hidden causes, with a curve over the states
    background: Background | None = None
    # The CIM's parents, and the tables whose product is its rate. `on_top_of` fills them in.
    parents: Family = ()
    constant: dict[Family, np.ndarray] = field(default_factory=dict)

    @property
    def n_normals(self) -> int:
        return int(next(iter(self.by_parents.values())).spread.shape[1])

    def on_top_of(self, cim: CIM, parents: Sequence[int]) -> "ProductRate":
        constant: dict[Family, np.ndarray] = {}
        for positions, values in terms_of(cim):
            family = tuple(parents[position] for position in positions)
            constant[family] = constant.get(family, 1.0) * values[:, self.source, self.target]
        return replace(self, parents=tuple(parents), constant=constant)

    def parent_tables(self, normals: np.ndarray) -> dict[Family, np.ndarray]:
        """Tables (configurations, draws) over a few parents each, whose product is the rate."""
        tables = {some: np.exp(curve.draws(normals)) for some, curve in self.by_parents.items()}
        for family, column in self.constant.items():
            tables[family] = tables.get(family, np.ones(normals.shape[1])) * column[:, None]
        return tables

    def given_parents(
        self, states: dict[int, np.ndarray], cards: np.ndarray, normals: np.ndarray | None = None
    ) -> np.ndarray:
        """The rate without its terms, as (columns of `states`, draws). By default the estimate."""
        normals = np.zeros((self.n_normals, 1)) if normals is None else normals
        size = len(states[self.node])
        product = np.ones((size, normals.shape[1]))
        for family, table in self.parent_tables(normals).items():
            codes = np.array([states[parent] for parent in family]).reshape(len(family), size)
            product *= table[configuration_index(codes, cards[[*family]].tolist())]
        return product

    def along(self, history: History) -> "ProductIntensity":
        return ProductIntensity(self, history)


class ProductIntensity(Intensity):
    """Within a spell, only the clocks change the rate. A hidden cause counts with its mean."""

    def __init__(self, rate: ProductRate, history: History) -> None:
        timeline, log, hidden = history.timeline, history.log, history.hidden
        table, _ = tabulated = tabulate(log, rate.node, rate.parents)
        timed = with_courses(timeline, log, (term.key for term in rate.by_term))
        only, every_row = [(rate.source, rate.target)], bool(rate.by_cause or rate.background)
        _, spells = next(spells_by_transition(timed, log, rate.node, tabulated, every_row, only))
        of_background = np.zeros(len(spells.rows))
        if rate.background:
            spans = history.spans(rate.background.columns)
            spells, pieces = spans.cut(spells)
            of_background = spans.log_ratios(rate.background.curve.values)[pieces]
        self.spells, self._shape = spells, rate.subject_shape

        states = dict(zip((rate.node, *rate.parents), table.states))
        with np.errstate(divide="ignore"):
            self._logs = np.log(rate.given_parents(states, log.space.cards))[spells.cells, 0]
        self._logs += of_background
        self._clocks: list[tuple[ClockTerm, np.ndarray]] = []
        for term, curve in rate.by_term.items():
            if isinstance(term, ClockTerm):
                self._clocks.append((term, curve.values))
            else:
                self._logs += term.read(spells, curve.values[:, None])[:, 0]
        self._end_logs = self._logs.copy()  # they differ as the chances of hidden causes move
        for cause, curve in rate.by_cause if hidden else ():
            ratios = np.exp(curve.values)
            self._logs += np.log(hidden[cause].mean[spells.rows] @ ratios)
            self._end_logs += np.log(hidden[cause].at_end[spells.rows] @ ratios)

        self.by_spell = self._expected(spells, self._logs)  # at the level 1
        self.subjects = spells.subjects[spells.ends_in_jump]
        self.times = (spells.starts + spells.lengths)[spells.ends_in_jump]
        self.seen = np.bincount(self.subjects, minlength=len(timeline.entries))
        self.due = np.bincount(spells.subjects, self.by_spell, len(timeline.entries))
        self.levels = mean_levels(self.seen, self.due, self._shape)

    def cumulative(self, subjects: np.ndarray, times: np.ndarray) -> np.ndarray:
        # A subject and a time make one complex number, which numpy sorts by its real part first.
        places = self.spells.subjects + 1j * self.spells.starts
        latest = places.searchsorted(subjects + 1j * times) - 1
        firsts = self.spells.subjects.searchsorted(subjects)
        has_begun = latest >= firsts
        latest, firsts = latest[has_begun], firsts[has_begun]
        begun = self.spells.take(latest)
        begun = begun._replace(lengths=np.minimum(times[has_begun] - begun.starts, begun.lengths))
        totals = np.zeros(len(times))
        totals[has_begun] = self._before[latest] - self._before[firsts]
        totals[has_begun] += self._expected(begun, self._logs[latest])
        return np.asarray(totals * self.levels[subjects])

    def log_likelihoods(self) -> np.ndarray:
        jumps = self.spells.take(self.spells.ends_in_jump)
        logs = self._end_logs[self.spells.ends_in_jump]
        for term, log_ratios in self._clocks:
            logs += log_ratios[term.bands.band_at(term.positions(jumps) + jumps.lengths)]
        of_jumps = np.bincount(self.subjects, logs, len(self.due))
        return np.asarray(of_jumps + log_mean_over_levels(self.seen, self.due, self._shape))

    @cached_property
    def _before(self) -> np.ndarray:
        return np.append(0, self.by_spell.cumsum())

    def _expected(self, spells: Spells, logs: np.ndarray) -> np.ndarray:
        if not len(logs):
            return logs
        clocks = [FittedTerm(term, np.exp(log_ratios)) for term, log_ratios in self._clocks]
        return np.asarray(np.exp(logs) * weighted_lengths(spells, clocks))

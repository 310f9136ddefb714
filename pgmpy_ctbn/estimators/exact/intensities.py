"""The jumps that a node's parents and terms expect in each row of the data."""

from collections.abc import Iterable, Sequence

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.selection.rates import cell_rates
from pgmpy_ctbn.estimators.task import Adjustment
from pgmpy_ctbn.rates.cells import weighted_lengths
from pgmpy_ctbn.rates.terms.course import with_courses
from pgmpy_ctbn.rates.timeline import Jump, Timeline, spells_by_transition

ByRow = dict[Jump, np.ndarray]  # for each transition that was seen; 0 where it is not at risk


def exposure_by_row(
    timeline: Timeline, log: EventLog, node: int, adjustments: Iterable[Adjustment]
) -> ByRow:
    """The time at risk, weighted by the terms."""
    adjustments, exposure = list(adjustments), {}
    timeline = with_courses(timeline, log, (adjustment.key for adjustment in adjustments))
    tabulated = tabulate(log, node, [])
    for jump, spells in spells_by_transition(timeline, log, node, tabulated, every_row=True):
        terms = [a.fitted for a in adjustments if a[:2] == jump and a.fitted]
        exposure[jump] = np.zeros(len(timeline.times))
        exposure[jump][spells.rows] = weighted_lengths(spells, terms) if terms else spells.lengths
    return exposure


def parents_rates(log: EventLog, node: int, parents: Sequence[int], exposure: ByRow) -> ByRow:
    """The rates in each row, fitted on that exposure."""
    table, pieces = tabulate(log, node, parents)
    for (source, target), of_rows in exposure.items():
        sums = np.bincount(pieces.cells, np.add.reduceat(of_rows, pieces.rows[:-1], dtype=float))
        table.exposure[table.states[0] == source, target] = sums[table.states[0] == source]
    rates, sizes = cell_rates(table, log.space.cards[[node, *parents]]), np.diff(pieces.rows)
    return {jump: rates[pieces.cells, jump[1]].repeat(sizes) for jump in exposure}


def expected_by_row(
    timeline: Timeline,
    log: EventLog,
    node: int,
    parents: Sequence[int],
    adjustments: Iterable[Adjustment],
) -> ByRow:
    exposure = exposure_by_row(timeline, log, node, adjustments)
    rates = parents_rates(log, node, parents, exposure)
    return {jump: exposure[jump] * rates[jump] for jump in exposure}

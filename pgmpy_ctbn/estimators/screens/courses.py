"""Look at each transition's residuals just after every other variable's jumps.

This proposes time courses, also of variables that are no parents yet because they act only briefly.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.tables import tabulate
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import TermScore
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.task import NodeFit, Task, fitted_rates
from pgmpy_ctbn.rates.cells import weighted_lengths
from pgmpy_ctbn.rates.terms.course import COURSE, on_grid
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS
from pgmpy_ctbn.rates.timeline import Timeline, spells_by_transition

_WINDOWS = np.array([1 / 64, 1 / 16, 1 / 4, 1])  # in mean stays; the fit has finer bands
_N_WINDOWS = len(_WINDOWS)
_PRICE_OF_A_RATIO = 2.0  # about what a log Bayes factor falls short of the log-likelihood ratio
_MOST_TRANSITIONS = 6  # of a node, the commonest; each takes a pass over all rows
_LEAST_GAIN = 1.5  # of a score that is worth keeping: half of what a term must gain


class Windows(NamedTuple):
    """The start of each stay that began with a jump. A window ends some way into a row."""

    slots: np.ndarray  # (stays,)
    rows: np.ndarray  # (stays, 1 + windows): the stay's start, and the windows' ends
    shares: np.ndarray

    @classmethod
    def of(cls, timeline: Timeline, log: EventLog) -> "Windows":
        firsts, bounds = log.jumps.rows + 1, log.jumps.bounds
        slots = log.jumps.targets + log.space.slot_bounds[:-1].repeat(np.diff(bounds))
        next_jumps = np.append(firsts[1:], 0)
        next_jumps[bounds[1:][np.diff(bounds) > 0] - 1] = len(timeline.times)
        last_rows = np.append(timeline.first_rows[1:], len(timeline.times)) - 1
        stops = np.minimum(
            next_jumps[: len(firsts)],
            last_rows[timeline.first_rows.searchsorted(firsts, "right") - 1],
        )
        lengths = timeline.times[stops] - timeline.times[firsts]
        means = np.bincount(slots, lengths) / np.bincount(slots).clip(1)
        rows = firsts[:, None].repeat(len(_WINDOWS) + 1, axis=1).astype(np.uint32)
        shares = np.zeros(rows.shape, np.float32)
        # A little further, so that a jump on the very edge is inside.
        margin = timeline.rounding + 16 * np.spacing(log.total_time)
        for end, reaches in enumerate(on_grid(_WINDOWS[:, None] * means, timeline), start=1):
            ends = log.clock[firsts] + reaches[slots] + margin
            rows[:, end] = found = np.minimum(log.clock.searchsorted(ends, "right") - 1, stops)
            passed, whole = ends - log.clock[found], log.clock[found + 1] - log.clock[found]
            shares[:, end] = np.divide(passed, whole, np.zeros(len(ends)), where=found < stops)
        return cls(slots.astype(np.uint32), rows, shares)


def screen_courses(
    fits: list[tuple[int, NodeFit]], task: Task, plan: Plan
) -> list[list[TermScore]]:
    windows = plan.derived(Windows.of, task.log)
    return [_screen_node(task, plan.timeline, windows, *found) for found in fits]


def _screen_node(
    task: Task, timeline: Timeline, windows: Windows, node: int, fit: NodeFit
) -> list[TermScore]:
    """For each transition and variable, the clearest state. A new parent pays for its edge."""
    log, scores, bounds = task.log, list[TermScore](), task.log.space.slot_bounds
    table, pieces = tabulated = tabulate(log, node, fit.parents)
    rates = fitted_rates(fit, table, log.space.cards[[node, *fit.parents]])
    owners = np.repeat(np.arange(len(log.space)), log.space.cards)
    is_parent = np.zeros(len(log.space), dtype=bool)
    is_parent[fit.parents] = True
    penalties = first_prior(task.constraints.n_free(node)).extended(1).penalties
    has_room = len(fit.parents) < task.max_indegree
    prices = np.where(task.constraints.allowed[node] & has_room, penalties[1], np.inf)
    prices[is_parent] = 0.0
    prices += np.log(log.space.cards.clip(2) / 2)  # more states are more chances
    jumps = log.jumps_of(node)
    frequent = np.argwhere((counts := log.jump_counts(node)) >= FEWEST_JUMPS).tolist()
    for source, target in sorted(frequent, key=lambda jump: -counts[*jump])[:_MOST_TRANSITIONS]:
        jump, clock = (source, target), log.clock
        if terms := [a.fitted for a in fit.adjustments if a[:2] == jump and a.fitted]:
            spells = next(spells_by_transition(timeline, log, node, tabulated, True, [jump]))[1]
            weighted = np.bincount(spells.rows + 1, weighted_lengths(spells, terms), len(clock))
            clock = weighted.cumsum()
        at_risk = (rates[:, target] * (table.states[0] == source))[pieces.cells]
        jump_rows = jumps.rows[(jumps.sources == source) & (jumps.targets == target)]
        totals = _totals(
            *windows, log.changes[:], bounds[-1], clock, pieces.rows, at_risk, jump_rows
        )
        gains = _gains(totals[:-1], len(jump_rows), is_parent[owners]) - prices[owners]
        for variable in sorted(set(owners[gains > _LEAST_GAIN].tolist())):
            of_states = gains[bounds[variable] : bounds[variable + 1]]
            key = COURSE, (variable, int(of_states.argmax()))
            scores.append(TermScore(jump, key, float(of_states.max()), -np.inf))
    return scores


@compiled
def _totals(
    slots: np.ndarray,
    rows: np.ndarray,
    shares: np.ndarray,
    changes: tuple[np.ndarray, ...],
    n_slots: int,
    clock: np.ndarray,
    piece_rows: np.ndarray,
    rates: np.ndarray,
    jump_rows: np.ndarray,
) -> np.ndarray:
    """The jumps that were seen and expected in each window and in all, as (slots, ends, 2)."""
    # Before each row: the jumps that were seen and expected, and then those expected within it.
    before, seen, expected = np.empty((len(clock), 3)), 0, 0.0
    for piece, rate in enumerate(rates):
        # Unsigned, since numba checks every signed index for being negative.
        for row in range(np.uint32(piece_rows[piece]), np.uint32(piece_rows[piece + 1])):
            within = rate * (clock[row + np.uint32(1)] - clock[row])
            before[row, 0], before[row, 1], before[row, 2] = seen, expected, within
            expected += within
        # Only a piece's last row can end in the node's jump.
        seen += 1 if seen < len(jump_rows) and jump_rows[seen] < piece_rows[piece + 1] else 0
    before[-1, 0], before[-1, 1], before[-1, 2] = seen, expected, 0.0
    totals, (change_rows, left, entered) = np.zeros((n_slots + 1, _N_WINDOWS + 2, 2)), changes
    for stay in range(len(slots)):
        slot, first = slots[stay], rows[stay, 0]
        seen_at_start, expected_at_start = before[first, 0], before[first, 1]
        for end in range(1, _N_WINDOWS + 1):
            row = rows[stay, end]
            at_end = before[row, 1] + shares[stay, end] * before[row, 2]
            totals[slot, end, 0] += before[row, 0] - seen_at_start
            totals[slot, end, 1] += at_end - expected_at_start
    for change in range(len(change_rows)):
        row, old, new = change_rows[change], left[change], entered[change]
        for column in range(2):
            totals[old, _N_WINDOWS + 1, column] += before[row, column]
            totals[new, _N_WINDOWS + 1, column] -= before[row, column]
    for slot in range(n_slots):
        for end in range(totals.shape[1]):
            totals[slot, end, 1] *= seen / expected
    return totals


@compiled
def _gains(totals: np.ndarray, n_jumps: int, is_parent: np.ndarray) -> np.ndarray:
    """For each slot, a rough log Bayes factor of its clearest window or band between two."""
    gains = np.full(len(totals), -np.inf)
    for slot in range(len(totals)):
        seen, due = totals[slot, -1, 0], totals[slot, -1, 1]
        plain = (
            0.0
            if is_parent[slot]
            else _split(seen, due, 1.0 * n_jumps, 1.0 * n_jumps) - _PRICE_OF_A_RATIO / 2
        )
        for end in range(1, totals.shape[1] - 1):
            for start in range(0, end, max(end - 1, 1)):
                inside = totals[slot, end, 0] - totals[slot, start, 0]
                expected = totals[slot, end, 1] - totals[slot, start, 1]
                gain = _split(inside, expected, seen, due) - _PRICE_OF_A_RATIO + plain
                gains[slot] = max(gains[slot], gain)
    return gains


@compiled
def _split(seen: float, due: float, all_seen: float, all_due: float) -> float:
    """The log-likelihood ratio of a rate of its own for a part of some time at risk."""
    if all_seen == 0 or not 1e-9 * all_due < due < (1 - 1e-9) * all_due:
        return 0.0
    due *= all_seen / all_due
    rest = all_seen - seen
    inside = seen * np.log(seen / due) if seen > 0 else 0.0
    return float(inside + (rest * np.log(rest / (all_seen - due)) if rest > 0 else 0.0))

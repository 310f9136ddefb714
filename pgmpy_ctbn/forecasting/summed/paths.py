"""Futures under summed rates, by thinning. Linked subjects are followed together.

Between events a sum can only fall, so its present value bounds it.

References
----------
Ogata (1981), On Lewis' simulation method for point processes.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.forecasting.engine import LIVING, N_QUANTITIES, PROBABILITY, REACHED

# Beside the usual quantities, paths count how often a slot was entered by each horizon, and whether
# that was the subject's first event.
ENTRIES, IS_NEXT, N_TALLIES = range(N_QUANTITIES, N_QUANTITIES + 3)

BEGIN, HOLD, RECORD = range(3)  # what the agenda can have, in the order of equal times


class FlatSums(NamedTuple):
    """The form of all rates. Among the coefficients, each baseline precedes its windows."""

    jumps: np.ndarray  # (transitions, 3)
    slot_bounds: np.ndarray
    is_instant: np.ndarray
    is_terminal: np.ndarray  # for each slot
    bounds: np.ndarray  # the coefficients of each transition
    windows: np.ndarray  # (coefficients, 4): the variable, the state, is_near and multiplies
    lengths: np.ndarray
    clock_bounds: np.ndarray  # the clocks of each transition
    edges: np.ndarray  # (clocks, bands): the upper one of each band
    periods: np.ndarray  # of each clock, or 0


class SumValues(NamedTuple):
    """Their numbers, at the estimate or at one draw."""

    coefficients: np.ndarray
    ratios: np.ndarray  # (clocks, bands)
    peaks: np.ndarray  # the most that each transition's clocks multiply to
    # As (all subjects, transitions), the terms that stay as they are: on the baseline, on the sum.
    on_baseline: np.ndarray
    on_sum: np.ndarray


class Cluster(NamedTuple):
    """Some subjects as they are now, and after them those who act on them."""

    members: np.ndarray
    n_asked: int
    states: np.ndarray  # (subjects, variables); an instant's is 1 if it has ever fired
    entered: np.ndarray
    origins: np.ndarray  # (subjects, clocks): when each showed 0
    posteriors: np.ndarray  # (subjects, transitions, 2): the shape and the rate of each level
    links: np.ndarray  # (2, subjects, most): who acts on each, and on whom each acts; or -1
    times: np.ndarray  # of the agenda
    agenda: np.ndarray  # (entries, 4): what, the subject, and a horizon or a variable and a state


class _PathState(NamedTuple):
    states: np.ndarray
    entered: np.ndarray
    is_free: np.ndarray  # (subjects, variables): not held
    levels: np.ndarray  # (subjects, transitions)
    multipliers: np.ndarray  # likewise, of the whole sum in the last bound; 0 where not at risk


@compiled
def follow_cluster(
    model: FlatSums,
    values: SumValues,
    cluster: Cluster,
    n_paths: int,
    rng: np.random.Generator,
    counts: np.ndarray,
    rows: np.ndarray,
    most_turns: float,
    stop: np.ndarray,
) -> tuple[int, float]:
    """Add each path to `counts`, and write its events to `rows` if there is room.

    Returns their number, and the share of a path's time that was covered when the turns ran out.
    """
    (size, n_variables), slots, n_rows, n_turns = cluster.states.shape, model.slot_bounds, 0, 0
    levels, rates = np.ones((size, len(model.jumps))), np.empty(len(model.jumps))
    multipliers, near = np.zeros(levels.shape), np.flatnonzero(model.windows[:, 2])
    owners = np.searchsorted(model.bounds, near, "right") - 1  # the transitions of those windows
    leaves = 1  # of a binary tree over the subjects' bounds, in which a node is its children's sum
    while leaves < size:
        leaves *= 2
    for path in range(n_paths):
        states, entered = cluster.states.copy(), cluster.entered.copy()
        is_free, is_on = np.ones(states.shape, np.bool_), np.zeros(size, np.bool_)
        present = _PathState(states, entered, is_free, levels, multipliers)
        tallies, bounds = np.zeros((cluster.n_asked, N_TALLIES, slots[-1])), np.zeros(2 * leaves)
        for subject in range(size):
            for i in range(len(rates)):
                shape, rate = cluster.posteriors[subject, i]
                levels[subject, i] = rng.gamma(shape, 1 / rate) if shape < np.inf else 1.0
        now, item = cluster.times[0], 0
        while item < len(cluster.times):
            n_turns += 1
            if stop[0] or n_turns > most_turns + len(cluster.times):
                span = max(cluster.times[-1] - cluster.times[0], 1e-300)
                return n_rows, (now - cluster.times[0]) / span
            total, variable, target, bound = bounds[1], -1, 0, 0.0
            now += rng.exponential() / total if total > 0 else np.inf
            is_planned = now >= cluster.times[item]
            if is_planned:
                now, (what, subject, which, state) = cluster.times[item], cluster.agenda[item]
                item += 1
                if what == HOLD and is_on[subject]:
                    is_free[subject, which] = False
                    if state != (0 if model.is_instant[which] else states[subject, which]):
                        variable, target = which, state
                elif what == RECORD:
                    for other in range(n_variables):
                        if not model.is_instant[other]:
                            slot = slots[other] + states[subject, other]
                            counts[subject, which, PROBABILITY, slot] += 1
                            counts[subject, which, LIVING, slot] += is_on[subject]
                    counts[subject, which] += tallies[subject]
                    continue
                elif what == BEGIN:
                    is_on[subject] = True
                    for other in range(n_variables):
                        is_on[subject] &= not model.is_terminal[
                            slots[other] + states[subject, other]
                        ]
            else:
                subject = min(_leaf_at(bounds, rng.random() * total), size - 1)
                bound = _rates(model, values, cluster, present, subject, now, rates)
                left, chosen = rng.random() * bounds[leaves + subject], 0
                while chosen < len(rates) and left >= rates[chosen]:
                    left, chosen = left - rates[chosen], chosen + 1
                if chosen < len(rates) and is_on[subject]:
                    variable, target = model.jumps[chosen, 0], model.jumps[chosen, 2]
            if variable >= 0:
                states[subject, variable], entered[subject, variable] = target, now
                slot = slots[variable] + target
                if subject < cluster.n_asked:
                    tally = tallies[subject]
                    if not is_planned and not tally[IS_NEXT].any():
                        tally[IS_NEXT, slot] = 1.0
                    tally[REACHED, slot], tally[ENTRIES, slot] = 1.0, tally[ENTRIES, slot] + 1
                is_on[subject] = not model.is_terminal[slot]
                if n_rows < len(rows):
                    rows[n_rows, 0], rows[n_rows, 1], rows[n_rows, 2] = path, subject, now
                    rows[n_rows, 3], rows[n_rows, 4] = variable, target
                n_rows += 1
            if variable >= 0 or is_planned:
                bound = _rates(model, values, cluster, present, subject, now, rates)
            _set_leaf(bounds, subject, bound if is_on[subject] else 0.0)
            # Those on whom it acts can gain no more than the windows that it has opened.
            for k in range(len(near) if variable >= 0 else 0):
                if model.windows[near[k], 0] == variable and model.windows[near[k], 1] == target:
                    for other in cluster.links[1, subject]:
                        if other >= 0 and is_on[other]:
                            gain = values.coefficients[near[k]] * multipliers[other, owners[k]]
                            _set_leaf(bounds, other, bounds[leaves + other] + gain)
    return n_rows, 1.0


@compiled
def _leaf_at(tree: np.ndarray, position: float) -> int:
    """The leaf in which a position lies, if all are laid end to end."""
    node = 1
    while node < len(tree) // 2:
        node *= 2
        if position >= tree[node]:
            position, node = position - tree[node], node + 1
    return node - len(tree) // 2


@compiled
def _set_leaf(tree: np.ndarray, leaf: int, value: float) -> None:
    node = len(tree) // 2 + leaf
    tree[node] = value
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@compiled
def _rates(
    model: FlatSums,
    values: SumValues,
    cluster: Cluster,
    present: _PathState,
    subject: int,
    now: float,
    rates: np.ndarray,
) -> float:
    """Write one subject's `rates`, and return a bound on their total until the next event."""
    (states, entered, is_free, levels, multipliers), coefficients = present, values.coefficients
    member, acting, total_bound = cluster.members[subject], cluster.links[0], 0.0
    for i in range(len(rates)):
        node, source = model.jumps[i, 0], model.jumps[i, 1]
        rates[i] = multipliers[subject, i] = 0.0
        if not is_free[subject, node] or not (
            model.is_instant[node] or states[subject, node] == source
        ):
            continue
        total = coefficients[model.bounds[i]] * levels[subject, i] * values.on_baseline[member, i]
        bound, lowering, lasting = total * values.peaks[i], 0.0, 0.0
        for clock in range(model.clock_bounds[i], model.clock_bounds[i + 1]):
            shown, band = now - cluster.origins[subject, clock], 0
            if model.periods[clock] > 0:
                shown %= model.periods[clock]
            while model.edges[clock, band] < shown:
                band += 1
            total *= values.ratios[clock, band]
        for window in range(model.bounds[i] + 1, model.bounds[i + 1]):
            variable, state = model.windows[window, 0], model.windows[window, 1]
            is_near, multiplies = model.windows[window, 2], model.windows[window, 3]
            other, place = acting[subject, 0] if is_near else subject, 1
            while other >= 0:
                age = now - entered[other, variable]
                if states[other, variable] == state and age <= model.lengths[window]:
                    if not multiplies:
                        total += coefficients[window] * (
                            age >= 0
                        )  # a neighbour's past may lie ahead
                        bound += coefficients[window]
                    elif model.lengths[window] < np.inf:
                        lowering += coefficients[window]
                    else:
                        lasting += coefficients[window]
                other, place = acting[subject, place] if is_near else -1, place + 1
        multiplier = values.on_sum[member, i] * (np.exp(lasting) if lasting else 1.0)
        rates[i] = total * multiplier * (np.exp(lowering) if lowering else 1.0)
        total_bound, multipliers[subject, i] = total_bound + bound * multiplier, multiplier
    return total_bound

"""Forecasts from simulated paths, for large networks and for rates that remember the past.

Each transition waits for a unit exponential of its own integrated rate, from a stream of its own.
So a path changes little when the rates do, and draws and interventions can be compared with few.
Paths also sum the rate at which they would first enter each state. Its mean is the risk too, with
far less noise if that is small.

References
----------
Anderson (2007), A modified next reaction method for simulating chemical systems with time
dependent propensities and delays.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn._threads import interruptibly, stop_flag
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.uniforms import MODULUS, MULTIPLIER
from pgmpy_ctbn.forecasting.engine import LIVING, N_QUANTITIES, PROBABILITY, REACHED, check_jumps
from pgmpy_ctbn.forecasting.product.flat_background import FlatBackground, switch_condition
from pgmpy_ctbn.forecasting.product.flat_movement import (
    FlatMovement,
    MovingStart,
    draw_gap,
    draw_values,
    hold_and_weigh,
    moving_starts,
)
from pgmpy_ctbn.forecasting.product.question import FREE, Question, Subjects, fastest_rate
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.rates.terms.course import Course
from pgmpy_ctbn.rates.terms.stay import Stay

_MOST_WAITS = 500_000_000  # each takes some tens of bytes
_N_TRIALS, _ENOUGH_JUMPS = 8, 100  # paths, and their mean jumps, from which to extrapolate
# With recurrent events, further quantities: the mean number of entries into a state, and the chance
# of any. A count has those of its events in all its slots.
ENTRIES, ANY_ENTRY, _SUMMED = range(N_QUANTITIES, N_QUANTITIES + 3)  # the last is the summed rates


class FlatModel(NamedTuple):
    """The rates of a question's transitions as arrays. Nodes are numbered within the question."""

    jumps: np.ndarray  # (transitions, 3): the node, the from-state and the to-state
    recurs: np.ndarray  # whether each takes its node one state on from any, and stays in the last
    slot_bounds: np.ndarray
    is_terminal: np.ndarray  # for each slot
    values: np.ndarray  # (draws, cells): all tables over parents, and the ratios of clocks
    table_bounds: np.ndarray  # the tables of each transition
    table_cells: np.ndarray  # the first of each table
    parent_bounds: np.ndarray  # the parents of each table
    parents: np.ndarray  # (parents, 2): a node and its stride
    is_affected: np.ndarray  # (nodes, transitions): by a jump of the node
    clock_bounds: np.ndarray  # the stays and courses of each transition
    clocks: np.ndarray  # (clocks, 3): a node, its state, and the clock's first band
    first_offsets: np.ndarray  # what each clock shows at the start of a first stay
    band_edges: np.ndarray  # the upper one of each band
    band_cells: np.ndarray

    @classmethod
    def of(cls, model: RateModel, question: Question, draws: np.ndarray) -> "FlatModel":
        local, cards = {node: i for i, node in enumerate(question.nodes)}, model.space.cards
        rates = [model.rates[number] for number in question.numbers]
        values, edges = [np.empty((0, draws.shape[1]))], [np.empty(0)]
        n_cells, table_cells, n_parents = 0, list[int](), [0]
        parents: list[tuple[int, int]] = []
        clocks, first_offsets, band_cells = list[tuple[int, ...]](), list[float](), list[int]()
        n_tables, n_clocks = np.zeros((2, len(rates)), np.int64)
        is_affected = np.zeros((len(local), len(rates)), bool)
        for i, (number, rate) in enumerate(zip(question.numbers, rates)):
            family = [local[node] for node in (rate.node, *model.parents[rate.node])]
            is_affected[family, i] = True
            for some, table in model.parent_tables(number, draws).items():
                strides = len(table) // np.cumprod(cards[[*some]])
                parents += zip(map(local.__getitem__, some), strides.tolist())
                values.append(table)
                table_cells.append(n_cells)
                n_parents.append(len(some))
                n_tables[i] += 1
                n_cells += len(table)
            for term, curve in rate.by_term.items():
                if isinstance(term, Stay | Course):
                    values.append(np.exp(curve.draws(model.normals_of(number, draws))))
                    edges.append(np.append(term.bands.edges[1:-1], np.inf))
                    node, state = (
                        term.name if isinstance(term, Course) else (rate.node, rate.source)
                    )
                    clocks.append((local[node], state, len(band_cells)))
                    first_offsets.append(term.first_offset)
                    band_cells += range(n_cells, n_cells + term.n_levels)
                    n_clocks[i] += 1
                    n_cells += term.n_levels
        jumps = [(local[rate.node], rate.source, rate.target) for rate in rates]
        return cls(
            jumps=np.array(jumps, np.int64).reshape(-1, 3),
            recurs=np.array([rate.node in model.recurrent for rate in rates], np.bool_),
            slot_bounds=np.append(0, cards[question.nodes].cumsum()),
            is_terminal=np.concatenate([model.terminal[node] for node in question.nodes]),
            values=np.ascontiguousarray(np.vstack(values).T),
            table_bounds=np.append(0, n_tables.cumsum()),
            table_cells=np.array(table_cells, np.int64),
            parent_bounds=np.cumsum(n_parents),
            parents=np.array(parents, np.int64).reshape(-1, 2),
            is_affected=is_affected,
            clock_bounds=np.append(0, n_clocks.cumsum()),
            clocks=np.array(clocks, np.int64).reshape(-1, 3),
            first_offsets=np.array(first_offsets, np.float64),
            band_edges=np.concatenate(edges),
            band_cells=np.array(band_cells, np.int64),
        )


class PathStarts(NamedTuple):
    """How one subject's paths begin."""

    states: np.ndarray  # (paths, nodes)
    stays: np.ndarray  # (nodes,)
    is_first_stay: np.ndarray  # (nodes,)
    levels: np.ndarray  # (paths, transitions): the subject's own
    seeds: np.ndarray  # (paths, transitions + 1), of which the last is for the moving covariates


class PathSampler:
    def __init__(
        self,
        model: RateModel,
        question: Question,
        draws: np.ndarray,
        n_paths: int,
        rng: np.random.Generator,
    ) -> None:
        self._question, self._flat, self._rng = question, FlatModel.of(model, question, draws), rng
        self._background = FlatBackground.of(model, question, draws)
        self._movement = FlatMovement.of(model, question, draws)
        self._model, self._draws = model, draws
        self._shapes = np.array([model.rates[i].subject_shape for i in question.numbers])
        check_size(
            "The table of paths and transitions",
            n_paths * len(self._shapes),
            "Use fewer paths.",
            _MOST_WAITS,
        )
        # A Latin hypercube: the first waits of the paths are spread evenly, which halves the noise.
        ranks = np.arange(n_paths)[:, None].repeat(len(self._shapes), axis=1)
        self._ranks, self._within = rng.permuted(ranks, axis=0), rng.random(ranks.shape)

    def answer(self, subjects: Subjects, weights: np.ndarray) -> np.ndarray:
        """`weights` are the question's `step_weights`."""
        n_horizons, n_slots = len(self._question.horizons), len(self._flat.is_terminal)
        counts = np.zeros((*weights.shape[:2], n_horizons, _SUMMED + 1, n_slots))
        for subject, of_subject in enumerate(weights):
            starts, moving = self._starts(subjects, subject), self._moving(subjects, subject)
            for draw, of_draw in enumerate(of_subject):
                tallies = counts[subject, draw]
                self._run(starts, moving[draw], draw, of_draw, tallies, np.empty((0, 4)))
        return self._blended(counts / len(self._ranks))

    def events(
        self, subjects: Subjects, subject: int, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One subject's first states (paths, nodes), and rows of path, time, node and new state.

        A moving covariate's rows have -1 less its number, and its value.
        """
        starts, rows = self._starts(subjects, subject), np.empty((0, 4))
        counts = np.zeros((len(self._question.horizons), _SUMMED + 1, len(self._flat.is_terminal)))
        run = partial(self._run, starts, self._moving(subjects, subject)[0], 0, weights, counts)
        rows = np.empty((run(rows), 4))  # a first run counts them
        run(rows)
        return starts.states, rows

    def _blended(self, shares: np.ndarray) -> np.ndarray:
        """Small risks from the summed rates, and large ones from the counts."""
        flat, held, summed = self._flat, self._question.held, shares[..., _SUMMED, :].clip(0, 1)
        answer = shares[..., : _SUMMED if self._model.recurrent else N_QUANTITIES, :]
        chances, reached = answer[..., PROBABILITY, :], answer[..., REACHED, :]
        reached[:] = summed + summed**2 * (reached - summed)
        for node, (first, stop) in enumerate(pairwise(flat.slot_bounds)):
            if flat.recurs[flat.jumps[:, 0] == node].any():
                answer[..., ENTRIES:, first:stop] = answer[..., ENTRIES:, first, None]
                continue
            left = first + np.unique(flat.jumps[flat.jumps[:, 0] == node, 1])
            final = np.setdiff1d(np.arange(first, stop), left)  # to reach these is to be in them
            if len(final) and len(left) and (held[:, node] == FREE).all():
                total = reached[..., final].sum(axis=-1, keepdims=True)
                chances[..., final] = reached[..., final] / total.clip(1)
                others = chances[..., left] + 1e-300  # even, if no path is left there
                chances[..., left] = (
                    others / others.sum(axis=-1, keepdims=True) * (1 - total).clip(0)
                )
        reached[:] = np.maximum(reached, chances)
        return answer

    def _starts(self, subjects: Subjects, subject: int) -> PathStarts:
        rng, nodes, (n_paths, n_transitions) = self._rng, self._question.nodes, self._ranks.shape
        states = subjects.states[subject, nodes][None].repeat(n_paths, axis=0)
        if subjects.chances is not None:
            chosen = rng.choice(subjects.chances.shape[1], n_paths, p=subjects.chances[subject])
            cards = self._model.space.cards[[*subjects.open_nodes]].tolist()
            for node, codes in zip(subjects.open_nodes, all_configurations(cards)):
                states[:, nodes.index(node)] = codes[chosen]
        for position, chances in subjects.hidden_chances(nodes).items():
            evenly = rng.permutation(np.arange(n_paths) + rng.random()) / n_paths
            states[:, position] = (chances[subject].cumsum() / chances[subject].sum()).searchsorted(
                evenly
            )
        levels, differs = np.ones(self._ranks.shape), np.isfinite(self._shapes)
        jumps, expected = subjects.totals[subject, self._question.numbers][differs].T
        shapes = self._shapes[differs]
        gammas = rng.gamma(shapes + jumps, size=(n_paths, len(shapes)))
        levels[:, differs] = gammas / (shapes + expected)
        uniforms = (self._ranks + (self._within + rng.random(n_transitions)) % 1) / n_paths
        of_movement = rng.random(n_paths) if self._model.movement else np.zeros(n_paths)
        uniforms = np.column_stack([uniforms, of_movement])
        seeds = 1 + (uniforms * (MODULUS - 2)).astype(np.int64)
        stays, are_first = subjects.stays[subject, nodes], subjects.is_first_stay[subject, nodes]
        return PathStarts(np.array(states, np.int64, order="C"), stays, are_first, levels, seeds)

    def _moving(self, subjects: Subjects, subject: int) -> list[MovingStart]:
        now, present = subjects.spells.take([subject]), subjects.movement[subject]
        return moving_starts(self._model, self._question, now, present, self._draws)

    def _run(
        self,
        starts: PathStarts,
        moving: MovingStart,
        draw: int,
        weights: np.ndarray,
        counts: np.ndarray,
        rows: np.ndarray,
    ) -> int:
        question = self._question
        expect_steps(100.0 * starts.seeds.size * len(question.grid))
        plan = question.grid, question.horizons, np.ascontiguousarray(question.held)
        return _simulate(
            self._flat,
            self._background,
            self._movement,
            draw,
            *plan,
            np.ascontiguousarray(weights),
            starts,
            moving,
            counts,
            rows,
            stop_flag(),
        )


@compiled
def _simulate(
    model: FlatModel,
    background: FlatBackground,
    movement: FlatMovement,
    draw: int,
    grid: np.ndarray,
    horizons: np.ndarray,
    held: np.ndarray,
    weights: np.ndarray,
    starts: PathStarts,
    moving: MovingStart,
    counts: np.ndarray,
    rows: np.ndarray,
    stop: np.ndarray,
) -> int:
    """Add each path to `counts`. Count the jumps, and write them to `rows` if there is room."""
    jumps, slots, values = model.jumps, model.slot_bounds, model.values[draw]
    n_nodes, n_transitions, n_rows = len(slots) - 1, len(jumps), 0
    state, is_reached = np.empty(n_nodes, np.int64), np.empty(slots[-1], np.bool_)
    summed, is_entered = np.empty(slots[-1]), np.empty(slots[-1], np.bool_)
    # For each transition: the jumps expected so far, and the slot that the next would enter.
    expected, entering = np.empty(n_transitions), np.empty(n_transitions, np.int64)
    entered, is_first = np.empty(n_nodes), np.empty(n_nodes, np.bool_)
    seeds, is_stale = np.empty(n_transitions, np.int64), np.empty(n_transitions, np.bool_)
    # For each transition: the integrated rate that is left until it jumps, its rate without the
    # step's weight, and the time at which a clock enters its next band.
    left, rates, changes = np.empty(n_transitions), np.empty(n_transitions), np.empty(n_transitions)
    first_rates, first_changes = np.empty(n_transitions), np.empty(n_transitions)  # mostly alike
    # The background: each transition's log ratio, its level times that ratio, the two counts, and
    # the time until which each node's condition is recent.
    logs, factors, n_onsets = np.empty(n_transitions), np.empty(n_transitions), np.empty(2)
    recent_until = np.empty(n_nodes)
    # The moving covariates: their values, and each transition's log ratio for them.
    covariates, of_covariates = np.empty(len(moving.values)), np.zeros(n_transitions)
    outputs, own_seed = np.empty(len(movement.levels)), np.empty(1, np.int64)
    memory = np.empty(len(outputs))
    is_any_held = held.max() >= 0
    for path in range(len(starts.states)):
        for output in range(len(memory)):
            memory[output] = moving.memory[output]
        for covariate in range(len(covariates)):
            covariates[covariate] = moving.values[covariate]
        own_seed[0], weighed_step = starts.seeds[path, n_transitions], -1
        gap = draw_gap(movement, moving.since_update, own_seed)
        next_update = gap - moving.since_update
        logs[:], n_onsets[:], has_switched, next_expiry = 0.0, 0.0, True, np.inf
        starts_anew = path == 0
        for node in range(n_nodes):
            starts_anew |= starts.states[path, node] != starts.states[path - 1, node]
            state[node], entered[node] = starts.states[path, node], -starts.stays[node]
            is_first[node], recent_until[node] = starts.is_first_stay[node], np.inf
            condition = background.conditions[slots[node] + state[node]]
            if condition >= 0:
                switch_condition(background, draw, condition, 0, 1, n_onsets, logs)
                if not is_first[node] and entered[node] + background.window > 0:
                    switch_condition(background, draw, condition, 1, 1, n_onsets, logs)
                    recent_until[node] = entered[node] + background.window
                    next_expiry = min(next_expiry, recent_until[node])
        for i in range(n_transitions):
            if starts_anew:
                first_rates[i], first_changes[i] = _rate(
                    model, values, i, state, entered, is_first, 0.0
                )
            rates[i], changes[i], is_stale[i] = first_rates[i], first_changes[i], model.recurs[i]
            seeds[i], entering[i] = starts.seeds[path, i], slots[jumps[i, 0]] + jumps[i, 2]
            left[i] = -np.log(seeds[i] / MODULUS)
        is_reached[:], summed[:], is_entered[:], expected[:] = False, 0.0, False, 0.0
        now, step, horizon, is_living = 0.0, 0, 0, True
        while step < len(grid):
            if stop[0]:
                return n_rows
            # One thing happens in each turn: a node is held, a step ends, a band ends or one jumps.
            node, target = -1, 0
            if now == grid[step]:
                for other in range(n_nodes if is_living and is_any_held else 0):
                    if held[step, other] >= 0 and state[other] != held[step, other]:
                        node, target = other, held[step, other]
                # A jump marks its own state, so only the first and the held ones are left.
                for other in range(n_nodes if node < 0 and (step == 0 or is_any_held) else 0):
                    slot = slots[other] + state[other]
                    summed[slot], is_reached[slot] = summed[slot] + (not is_reached[slot]), True
                if node < 0 and horizons[horizon] == step:
                    for other in range(n_nodes):
                        counts[horizon, PROBABILITY, slots[other] + state[other]] += 1
                        counts[horizon, LIVING, slots[other] + state[other]] += is_living
                    for slot in range(len(is_reached)):
                        counts[horizon, REACHED, slot] += is_reached[slot]
                        counts[horizon, _SUMMED, slot] += summed[slot]
                        counts[horizon, ANY_ENTRY, slot] += is_entered[slot]
                    for i in range(n_transitions):
                        slot = slots[jumps[i, 0]] if model.recurs[i] else entering[i]
                        counts[horizon, ENTRIES, slot] += expected[i]
                    horizon += 1
                step += node < 0
            if node < 0 and step < len(grid):
                if next_expiry <= now:
                    next_expiry, has_switched = np.inf, True
                    for other in range(n_nodes):
                        if recent_until[other] <= now:
                            condition = background.conditions[slots[other] + state[other]]
                            switch_condition(background, draw, condition, 1, -1, n_onsets, logs)
                            recent_until[other] = np.inf
                        next_expiry = min(next_expiry, recent_until[other])
                is_updated = is_living and next_update <= now
                if is_updated:
                    for output in range(len(outputs)):
                        outputs[output] = moving.offsets[step - 1, output]
                        for other in range(n_nodes):
                            slot = slots[other] + state[other]
                            outputs[output] += movement.by_slot[draw, slot, output]
                    since_entry = moving.since_entry + now
                    draw_values(
                        movement, draw, outputs, gap, since_entry, covariates, memory, own_seed
                    )
                    gap = draw_gap(movement, 0.0, own_seed)
                    next_update = now + gap
                if is_living and weighed_step < step:
                    for covariate in range(len(covariates)):
                        value = movement.held[step - 1, covariate]
                        is_updated |= value != covariates[covariate] and not np.isnan(value)
                if is_updated or (weighed_step < 0 and len(covariates) > 0):
                    hold_and_weigh(movement, draw, step - 1, covariates, of_covariates)
                    has_switched = True
                for covariate in range(len(covariates) if is_updated else 0):
                    if n_rows < len(rows):
                        rows[n_rows, 0], rows[n_rows, 1] = path, now
                        rows[n_rows, 2], rows[n_rows, 3] = -1 - covariate, covariates[covariate]
                    n_rows += 1
                for i in range(n_transitions if has_switched else 0):
                    log_ratio = logs[i] + of_covariates[i]
                    factors[i] = starts.levels[path, i] * (np.exp(log_ratio) if log_ratio else 1.0)
                until = min(grid[step], next_expiry, next_update if is_living else np.inf)
                soonest, has_switched, weighed_step = -1, False, step
                for i in range(n_transitions if is_living else 0):
                    if is_stale[i] or changes[i] <= now:
                        rates[i], changes[i] = _rate(
                            model, values, i, state, entered, is_first, now
                        )
                        is_stale[i], own = False, jumps[i, 0]
                        if model.recurs[i]:
                            entering[i] = min(slots[own] + state[own] + 1, slots[own + 1] - 1)
                    if changes[i] < until:
                        until, soonest = changes[i], -1
                    rate = rates[i] * factors[i] * weights[step - 1, i]
                    if left[i] < rate * (until - now):
                        until, soonest = now + left[i] / rate, i
                for i in range(n_transitions if is_living else 0):
                    passed = rates[i] * factors[i] * weights[step - 1, i] * (until - now)
                    left[i] = max(left[i] - passed, 0.0)
                    expected[i] += passed
                    summed[entering[i]] += 0.0 if is_reached[entering[i]] else passed
                now = min(until, grid[step])
                if soonest >= 0:
                    node = jumps[soonest, 0]
                    target = entering[soonest] - slots[node]
                    is_entered[slots[node] + (0 if model.recurs[soonest] else target)] = True
                    seeds[soonest] = seeds[soonest] * MULTIPLIER % MODULUS
                    left[soonest] = -np.log(seeds[soonest] / MODULUS)
                    is_reached[slots[node] + target] = True
            if node >= 0:
                condition = background.conditions[slots[node] + state[node]]
                if condition >= 0:
                    switch_condition(background, draw, condition, 0, -1, n_onsets, logs)
                    if recent_until[node] < np.inf:
                        switch_condition(background, draw, condition, 1, -1, n_onsets, logs)
                    recent_until[node], has_switched = np.inf, True
                condition = background.conditions[slots[node] + target]
                if condition >= 0:
                    switch_condition(background, draw, condition, 0, 1, n_onsets, logs)
                    switch_condition(background, draw, condition, 1, 1, n_onsets, logs)
                    recent_until[node], has_switched = now + background.window, True
                    next_expiry = min(next_expiry, recent_until[node])
                state[node], entered[node], is_first[node] = target, now, False
                is_living = not model.is_terminal[slots[node] + target]
                for i in range(n_transitions):
                    is_stale[i] |= model.is_affected[node, i]
                if n_rows < len(rows):
                    rows[n_rows, 0], rows[n_rows, 1] = path, now
                    rows[n_rows, 2], rows[n_rows, 3] = node, target
                n_rows += 1
    return n_rows


@compiled
def _rate(
    model: FlatModel,
    values: np.ndarray,
    i: int,
    state: np.ndarray,
    entered: np.ndarray,
    is_first: np.ndarray,
    now: float,
) -> tuple[float, float]:
    """Transition i's rate, and until when it holds."""
    if state[model.jumps[i, 0]] != model.jumps[i, 1] and not model.recurs[i]:
        return 0.0, np.inf
    rate = 1.0
    for table in range(model.table_bounds[i], model.table_bounds[i + 1]):
        cell = model.table_cells[table]
        for parent in range(model.parent_bounds[table], model.parent_bounds[table + 1]):
            cell += state[model.parents[parent, 0]] * model.parents[parent, 1]
        rate *= values[cell]
    until = np.inf
    for clock in range(model.clock_bounds[i], model.clock_bounds[i + 1]):
        node, band = model.clocks[clock, 0], model.clocks[clock, 2]
        if state[node] == model.clocks[clock, 1]:
            zero = entered[node] - is_first[node] * model.first_offsets[clock]
            while zero + model.band_edges[band] <= now:
                band += 1
            rate *= values[model.band_cells[band]]
            until = min(until, zero + model.band_edges[band])
    return rate, until


def jumps_in_a_path(model: RateModel, question: Question, subjects: Subjects) -> float:
    """From trial paths with ever faster rates, so that hopeless work is refused at once."""
    first, horizon = subjects.take(slice(1)), question.grid[-1]
    weights = question.step_weights(model, first.spells, model.estimate)[0, 0]
    n_ticks = fastest_rate(model, question.numbers) * horizon * weights.max(initial=1)
    share = min(_ENOUGH_JUMPS / max(n_ticks, 1), 1.0)
    while True:
        sampler = PathSampler(model, question, model.estimate, _N_TRIALS, np.random.default_rng(0))
        n_jumps = len(interruptibly(sampler.events, first, 0, weights * share)[1]) / _N_TRIALS
        if n_jumps > _ENOUGH_JUMPS:
            check_jumps(n_jumps / share, horizon)
        if share == 1:
            return n_jumps
        share = min(share * _ENOUGH_JUMPS, 1.0)

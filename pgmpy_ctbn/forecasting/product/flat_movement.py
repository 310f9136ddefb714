"""The moving covariates as arrays, and how a simulated path updates them."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.dynamics.uniforms import next_uniform
from pgmpy_ctbn.forecasting.product.question import Question
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.rates.terms.covariate import COVARIATE, Interpolated
from pgmpy_ctbn.rates.timeline import Spells

_N_RESIDUALS = 1024  # enough for their correlations, and few enough for the cache


class MovingStart(NamedTuple):
    """One subject's."""

    values: np.ndarray  # of each moving covariate
    memory: np.ndarray  # of each output
    since_update: float
    since_entry: float
    offsets: np.ndarray  # (steps, outputs): what the constant covariates add


class FlatMovement(NamedTuple):
    """Without a movement, it has no covariates, and the first update never comes."""

    output_bounds: np.ndarray  # the outputs of each covariate
    levels: np.ndarray  # the value behind each output, or NaN for a measurement
    limits: (
        np.ndarray
    )  # (covariates, 3): the least and the greatest value, and whether it is logged
    slopes: (
        np.ndarray
    )  # (draws, features, outputs): of the outputs before, their memory and the two times
    by_slot: np.ndarray  # (draws, slots, outputs)
    residuals: np.ndarray
    gaps: np.ndarray
    gap_hazards: np.ndarray
    longest_gap: float
    knot_bounds: np.ndarray  # the knots of each covariate, between which log ratios are linear
    knots: np.ndarray
    log_ratios: np.ndarray  # (draws, knots, transitions)
    held: np.ndarray  # (grid, covariates), or NaN

    @classmethod
    def of(cls, model: RateModel, question: Question, draws: np.ndarray) -> "FlatMovement":
        if (movement := model.movement) is None:
            bounds, line, table = np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 0))
            cube = np.zeros((0, 0, 0))
            return cls(
                bounds, line, table, cube, cube, table, line, line, 0.0, bounds, line, cube, table
            )
        codings, cards = movement.moving, model.space.cards[question.nodes]
        coefficients, n_outputs = model.movement_draws(draws), movement.coefficients.shape[1]
        by_slot, stops = np.zeros((draws.shape[1], cards.sum(), n_outputs)), cards.cumsum()
        for feature, (variable, state) in enumerate(movement.reached, start=2 * n_outputs + 2):
            place = question.nodes.index(variable)
            slots = slice(stops[place] - cards[place] + state, stops[place])
            by_slot[:, slots] += coefficients[:, feature, None]
        knots, log_ratios = zip(
            *(_curves(model, question, x.name, x.levels, draws) for x in codings)
        )
        free = np.full(len(question.grid), np.nan)
        return cls(
            output_bounds=np.cumsum([0, *(coding.size for coding in codings)]),
            levels=np.concatenate([coding.levels or [np.nan] for coding in codings]),
            limits=np.array([(x.low, x.high, x.is_logged) for x in codings], np.float64),
            slopes=np.ascontiguousarray(coefficients[:, : 2 * n_outputs + 2]),
            by_slot=by_slot,
            residuals=np.ascontiguousarray(movement.residuals(_N_RESIDUALS)),
            gaps=movement.gaps,
            gap_hazards=movement.gap_hazards,
            longest_gap=movement.longest_gap,
            knot_bounds=np.cumsum([0, *map(len, knots)]),
            knots=np.concatenate(knots),
            log_ratios=np.concatenate(log_ratios, axis=1),
            held=np.column_stack([question.covariates.get(x.name, free) for x in codings]),
        )


def moving_starts(
    model: RateModel, question: Question, now: Spells, present: np.ndarray, draws: np.ndarray
) -> list[MovingStart]:
    """Of the one subject of `now`, for each draw. `present` is as in `Movement`."""
    if (movement := model.movement) is None:
        return [MovingStart(np.zeros(0), np.zeros(0), 0.0, 0.0, np.zeros((0, 0)))] * draws.shape[1]
    values = np.array([now.covariate(name)[0] for name in movement.names], np.float64)
    since_entry = float(now.starts[0] - now.timeline.entries[now.subjects[0]])
    steps = now.take(np.zeros(len(question.grid), np.int64)).with_covariates(question.covariates)
    columns = [coding.columns(steps.covariate(coding.name)) for coding in movement.constant]
    features = np.column_stack([*columns, np.ones(len(question.grid))])
    offsets = features @ model.movement_draws(draws)[:, -features.shape[1] :]
    return [
        MovingStart(values, present[1:].copy(), float(present[0]), since_entry, of_draw)
        for of_draw in offsets
    ]


def _curves(
    model: RateModel, question: Question, name: object, levels: tuple[float, ...], draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One covariate's knots, and its log ratios there."""
    found = {}
    for place, number in enumerate(question.numbers):
        for term, curve in model.rates[number].by_term.items():
            if term.key == (COVARIATE, name):
                own = term.knots if isinstance(term, Interpolated) else np.arange(term.n_levels)
                found[place] = own, curve.draws(model.normals_of(number, draws))
    knots = np.unique(np.concatenate([levels or [0.0], *(own for own, _ in found.values())]))
    log_ratios = np.zeros((draws.shape[1], len(knots), len(question.numbers)))
    for place, (own, logs) in found.items():
        log_ratios[:, :, place] = [np.interp(knots, own, of_draw) for of_draw in logs.T]
    return knots, log_ratios


@compiled
def _between(x: float, xs: np.ndarray, ys: np.ndarray) -> float:
    """A line through rising points from the origin, which goes on at its mean slope."""
    if x >= xs[-1]:
        return float(ys[-1] * x / xs[-1])
    upper = 1
    while xs[upper] <= x:
        upper += 1
    share = (x - xs[upper - 1]) / (xs[upper] - xs[upper - 1])
    return float(ys[upper - 1] + share * (ys[upper] - ys[upper - 1]))


@compiled
def draw_gap(movement: FlatMovement, elapsed: float, seed: np.ndarray) -> float:
    """The whole gap between two updates, of which some has elapsed."""
    if len(movement.gaps) == 0:
        return np.inf
    hazard = _between(elapsed, movement.gaps, movement.gap_hazards) - np.log(next_uniform(seed))
    return max(_between(hazard, movement.gap_hazards, movement.gaps), elapsed)


@compiled
def draw_values(
    movement: FlatMovement,
    draw: int,
    outputs: np.ndarray,
    gap: float,
    since_entry: float,
    values: np.ndarray,
    memory: np.ndarray,
    seed: np.ndarray,
) -> None:
    """Update `values` and `memory`.

    `outputs` has the variables' and the constants' part, and is overwritten.
    """
    bounds, slopes, size = movement.output_bounds, movement.slopes, len(outputs)
    gap = min(gap, movement.longest_gap)
    for covariate in range(len(values)):
        feature, before = bounds[covariate], 1.0
        if np.isnan(movement.levels[feature]):
            before = min(
                max(values[covariate], movement.limits[covariate, 0]), movement.limits[covariate, 1]
            )
            before = np.log(before) if movement.limits[covariate, 2] else before
        else:
            while (
                feature + 1 < bounds[covariate + 1] and movement.levels[feature] < values[covariate]
            ):
                feature += 1
        for output in range(size):
            outputs[output] += before * slopes[draw, feature, output]
    for output in range(size):
        outputs[output] += gap * slopes[draw, 2 * size, output]
        outputs[output] += since_entry * slopes[draw, 2 * size + 1, output]
        for feature in range(size):
            outputs[output] += memory[feature] * slopes[draw, size + feature, output]
    residual = int(next_uniform(seed) * len(movement.residuals))
    for covariate in range(len(values)):
        first, stop = bounds[covariate], bounds[covariate + 1]
        if np.isnan(movement.levels[first]):
            low, high = movement.limits[covariate, 0], movement.limits[covariate, 1]
            is_logged, value = movement.limits[covariate, 2], movement.residuals[residual, first]
            value = np.exp(outputs[first] + value) if is_logged else outputs[first] + value
            values[covariate] = value = min(max(value, low), high)
            memory[first] = (memory[first] + (np.log(value) if is_logged else value)) / 2
            continue
        total = 0.0
        for output in range(first, stop):
            total += max(outputs[output], 0.0)
        left, output = total * next_uniform(seed), first
        while output + 1 < stop and left > max(outputs[output], 0.0):
            left, output = left - max(outputs[output], 0.0), output + 1
        values[covariate] = movement.levels[output]
        for other in range(first, stop):
            memory[other] = (memory[other] + (other == output)) / 2


@compiled
def hold_and_weigh(
    movement: FlatMovement, draw: int, step: int, values: np.ndarray, logs: np.ndarray
) -> None:
    """Set the values that are held, and give each transition's log ratio for all of them."""
    knots = movement.knots
    for i in range(len(logs)):
        logs[i] = 0.0
    for covariate in range(len(values)):
        if not np.isnan(movement.held[step, covariate]):
            values[covariate] = movement.held[step, covariate]
        below, last = movement.knot_bounds[covariate], movement.knot_bounds[covariate + 1] - 1
        while below < last and knots[below + 1] <= values[covariate]:
            below += 1
        above, share = min(below + 1, last), 0.0
        if above > below:
            share = max(values[covariate] - knots[below], 0.0) / (knots[above] - knots[below])
        for i in range(len(logs)):
            logs[i] += (1 - share) * movement.log_ratios[draw, below, i]
            logs[i] += share * movement.log_ratios[draw, above, i]

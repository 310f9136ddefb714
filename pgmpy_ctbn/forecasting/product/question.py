"""What is to be forecast, and what both ways of answering share."""

from collections import defaultdict
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.forecasting.product.rate_model import RateModel
from pgmpy_ctbn.forecasting.requests import Interventions
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.rates.timeline import Spells

FREE, STOPPED = -1, -2  # in place of a held state; a stopped node stays in the one that it has
_JUMPS_IN_A_STEP = 0.25  # with so few, the order of the rates within a step hardly matters


class Subjects(NamedTuple):
    """Each subject's present. The arrays have the subjects on their first axis."""

    spells: Spells  # that start now
    states: np.ndarray  # (subjects, variables)
    stays: np.ndarray  # (subjects, variables): how long each state has lasted
    is_first_stay: np.ndarray  # (subjects, variables)
    totals: np.ndarray  # (subjects, transitions, 2): the jumps so far, and those that were expected
    hidden: np.ndarray  # (subjects, causes, states): their chances. They are the last variables
    movement: np.ndarray  # its `presents`
    chances: np.ndarray | None = None  # (subjects, joint states), where visits leave `states` open
    open_nodes: tuple[int, ...] = ()  # whose joint states those are

    def take(self, kept: Any) -> "Subjects":
        spells, *columns, open_nodes = self
        taken = (column if column is None else column[kept] for column in columns)
        return Subjects._make([spells.take(kept), *taken, open_nodes])

    def hidden_chances(self, nodes: list[int]) -> dict[int, np.ndarray]:
        """For the position of each hidden one among `nodes`, as (subjects, states)."""
        first = self.states.shape[1] - self.hidden.shape[1]
        return {i: self.hidden[:, node - first] for i, node in enumerate(nodes) if node >= first}


class Question(NamedTuple):
    """Time counts from each subject's present. Rates are constant within each step of the grid."""

    nodes: list[int]  # with all that they depend on
    numbers: list[int]  # of their transitions
    grid: np.ndarray  # from 0, with every horizon and intervention on it
    horizons: np.ndarray  # positions in the grid
    held: np.ndarray  # (grid, nodes): the state in which a node is held from then on, or else below
    covariates: dict[Any, np.ndarray]  # likewise over the grid, with NaN where one is not held

    @classmethod
    def of(
        cls,
        model: RateModel,
        wanted: list[int],
        horizons: np.ndarray,
        interventions: Interventions,
    ) -> "Question":
        graph = nx.DiGraph(dict(enumerate(model.parents)))  # from each node to its parents
        asked = {*wanted, *(node for node, mask in enumerate(model.terminal) if mask.any())}
        if model.background_columns:
            asked = set(range(len(model.space)))
        if model.movement:
            asked |= {variable for variable, _ in model.movement.reached}
        nodes = sorted(asked.union(*(nx.descendants(graph, node) for node in asked)))
        end, step = horizons.max(), _longest_step(model)
        n_cells = end / step * (len(model.rates) + len(model.space))
        check_size("The forecast's grid of times", n_cells, "Use a shorter horizon.")
        regular = np.arange(0, end, step) if step < end else np.empty(0)
        grid = np.unique([0.0, *horizons, *regular, *(t for t in interventions.states if t <= end)])
        held = np.full((len(grid), len(model.space)), FREE)
        for time, states in sorted(interventions.states.items()):
            held[grid.searchsorted(time) :, list(states)] = list(states.values())
        covariates = defaultdict[Any, np.ndarray](lambda: np.full(len(grid), np.nan))
        for time, values in sorted(interventions.covariates.items()):
            for name, value in values.items():
                covariates[name][grid.searchsorted(time) :] = value
        numbers, places = model.numbers_of(nodes), grid.searchsorted(horizons)
        return cls(nodes, numbers, grid, places, held[:, nodes], dict(covariates))

    def step_weights(self, model: RateModel, spells: Spells, draws: np.ndarray) -> np.ndarray:
        """Each step's mean of the terms that do not move: (subjects, draws, steps, transitions)."""
        size, lengths = len(spells.rows), np.diff(self.grid)
        tiled = spells.take(np.tile(np.arange(size), len(lengths)))
        starts = tiled.starts + self.grid[:-1].repeat(size)
        steps = tiled._replace(starts=starts, lengths=lengths.repeat(size))
        steps = steps.with_covariates({x: v[:-1].repeat(size) for x, v in self.covariates.items()})
        moving = [(COVARIATE, name) for name in model.movement.names] if model.movement else []
        shape = len(self.numbers), len(lengths), size, draws.shape[1]
        ratios = np.ones(shape)
        if len(lengths):
            ratios = model.mean_ratios(self.numbers, steps, draws, without=moving)
        weights = ratios.reshape(shape).transpose(2, 3, 1, 0)
        owners = [self.nodes.index(model.rates[number].node) for number in self.numbers]
        return weights * (self.held[:-1, owners] == FREE)


def fastest_rate(model: RateModel, numbers: list[int]) -> float:
    """About the most that these rates add up to, for a subject whose terms are all 1."""
    leaving: dict[tuple[int, int], float] = {}
    for number in numbers:
        node, source, _ = model.rates[number].jump
        tables = model.parent_tables(number, model.estimate)
        highest = np.prod([table.max() for table in tables.values()])
        leaving[node, source] = leaving.get((node, source), 0.0) + float(highest)
    nodes = {node for node, _ in leaving}
    return sum(max(rate for (of, _), rate in leaving.items() if of == node) for node in nodes)


def _longest_step(model: RateModel) -> float:
    """Half a band resolves the clocks. A slow process needs no such detail."""
    if not model.clock_terms:
        return np.inf
    half_band = min(np.median(np.diff(term.bands.edges)) for term in model.clock_terms) / 2
    typical = [model.parent_tables(i, model.estimate).values() for i in range(len(model.rates))]
    total = sum(np.prod([np.median(table) for table in tables]) for tables in typical)
    longest = min(term.bands.edges[-1] - term.bands.edges[0] for term in model.clock_terms) / 8
    return float(max(half_band, min(_JUMPS_IN_A_STEP / total, longest)))

"""Simulated futures of some subjects, as a trajectory frame."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._threads import interruptibly
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.dynamics.simulation import check_rows, trajectory_frame
from pgmpy_ctbn.forecasting.path_rows import PathRows
from pgmpy_ctbn.forecasting.product.paths import PathSampler, jumps_in_a_path
from pgmpy_ctbn.forecasting.product.question import Question, Subjects
from pgmpy_ctbn.forecasting.product.rate_model import RateModel

_CELLS_AT_ONCE = 3e6  # subjects × steps × transitions, which bounds the memory


def simulated_frame(
    model: RateModel, question: Question, subjects: Subjects, n_paths: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Its trajectories are numbered through the paths of all subjects.

    It has the covariates that move or are held, as codes. A count has its new events so far.
    """
    whole, end = model.with_hidden_nodes, question.grid[-1]
    rows_in_a_path = 2 + jumps_in_a_path(whole, question, subjects)
    check_rows(len(subjects.states) * n_paths * rows_in_a_path, len(model.space))
    drawn = interruptibly(_draw, whole, question, subjects, n_paths, rng)
    firsts, jumps = map(np.concatenate, zip(*drawn))
    jumps[:, 0] += n_paths * np.repeat(range(len(drawn)), [len(rows) for _, rows in drawn])
    jumps = jumps[jumps[:, 2] < len(model.space)]  # those of hidden causes stay hidden
    moving = model.movement.names if model.movement else []
    set_names = [name for name in question.covariates if name not in moving]
    jumps = _with_settings(jumps, question, set_names, len(moving), len(firsts))
    paths, times, *_ = rows = PathRows.of(firsts, np.zeros(len(firsts)), end, jumps)
    kept = np.append((np.diff(paths) != 0) | (np.diff(times) != 0), True)  # an instant's last row
    paths, times = paths[kept], times[kept] + subjects.spells.starts[paths[kept] // n_paths]
    columns = tuple(rows.states(node)[kept] for node in range(len(model.space)))
    bounds = paths.searchsorted(np.arange(len(firsts) + 1))
    coded = CodedFrame(model.space, columns, times, bounds, pd.Index(np.arange(len(firsts))))
    further = {}
    for number, name in enumerate(moving + set_names):
        of_events = np.where(jumps[:, 2] == -1 - number, jumps[:, 3], np.nan)
        further[name] = rows.carried(subjects.spells.covariate(name).repeat(n_paths), of_events)
    for node in model.recurrent:
        totals = ((rows.given[node] >= 0) & (rows.events >= 0)).cumsum()
        further[model.space.variables[node]] = totals - totals[rows.paths.searchsorted(rows.paths)]
    table = trajectory_frame(coded, {})
    for name, values in further.items():
        table[name] = values[kept]
    is_after_end = np.roll(is_over(model.terminal, columns), 1) & ~coded.is_first
    return table[~is_after_end].reset_index(drop=True)


def _with_settings(
    events: np.ndarray, question: Question, names: list[Any], n_moving: int, n_paths: int
) -> np.ndarray:
    """With rows for the moments at which constant covariates are set, like those of moving ones."""
    added = [events]
    for number, name in enumerate(names, start=n_moving):
        values = question.covariates[name]
        for step in np.flatnonzero(~np.isnan(values) & (values != np.append(np.nan, values[:-1]))):
            row = question.grid[step], -1 - number, values[step]
            added.append(np.column_stack([np.arange(n_paths), np.tile(row, (n_paths, 1))]))
    events = np.vstack(added)
    return np.asarray(events[np.lexsort((events[:, 1], events[:, 0]))])


def _draw(
    model: RateModel, question: Question, subjects: Subjects, n_paths: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each subject's `PathSampler.events`."""
    sampler, drawn, n_rows = PathSampler(model, question, model.estimate, n_paths, rng), [], 0
    at_once = int(_CELLS_AT_ONCE / len(question.grid) / max(len(question.numbers), 1)) + 1
    for first in range(0, len(subjects.states), at_once):
        some = subjects.take(slice(first, first + at_once))
        for subject, weights in enumerate(
            question.step_weights(model, some.spells, model.estimate)
        ):
            drawn.append(sampler.events(some, subject, weights[0]))
            n_rows += 2 * n_paths + len(drawn[-1][1])
            check_rows(n_rows, len(model.space))
    return drawn

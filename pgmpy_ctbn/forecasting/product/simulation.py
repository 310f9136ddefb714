"""Simulated futures of some subjects, as a trajectory frame."""

import numpy as np
import pandas as pd

from pgmpy_ctbn._threads import interruptibly
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.dynamics.simulation import check_rows, trajectory_frame
from pgmpy_ctbn.forecasting.path_rows import PathRows
from pgmpy_ctbn.forecasting.product.paths import PathSampler, jumps_in_a_path
from pgmpy_ctbn.forecasting.product.question import Question, Subjects
from pgmpy_ctbn.forecasting.product.rate_model import RateModel

_CELLS_AT_ONCE = 3e6  # subjects × steps × transitions, which bounds the memory


def simulated_frame(
    model: RateModel, question: Question, subjects: Subjects, n_paths: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Its trajectories are numbered through the paths of all subjects."""
    whole, end = model.with_hidden_nodes, question.grid[-1]
    rows_in_a_path = 2 + jumps_in_a_path(whole, question, subjects)
    check_rows(len(subjects.states) * n_paths * rows_in_a_path, len(model.space))
    drawn = interruptibly(_draw, whole, question, subjects, n_paths, rng)
    firsts, jumps = map(np.concatenate, zip(*drawn))
    jumps[:, 0] += n_paths * np.repeat(range(len(drawn)), [len(rows) for _, rows in drawn])
    jumps = jumps[jumps[:, 2] < len(model.space)]  # those of hidden causes stay hidden
    paths, times, _ = rows = PathRows.of(firsts, np.zeros(len(firsts)), end, jumps)
    kept = np.append((np.diff(paths) != 0) | (np.diff(times) != 0), True)  # an instant's last row
    paths, times = paths[kept], times[kept] + subjects.spells.starts[paths[kept] // n_paths]
    columns = tuple(rows.states(node)[kept] for node in range(len(model.space)))
    bounds = paths.searchsorted(np.arange(len(firsts) + 1))
    coded = CodedFrame(model.space, columns, times, bounds, pd.Index(np.arange(len(firsts))))
    return trajectory_frame(coded, model.space.marked(model.terminal))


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

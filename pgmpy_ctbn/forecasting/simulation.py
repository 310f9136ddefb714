"""Simulated futures of some subjects, as a trajectory frame."""

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame
from pgmpy_ctbn.dynamics.simulation import trajectory_frame
from pgmpy_ctbn.forecasting.cohort import Cohort
from pgmpy_ctbn.forecasting.paths import PathSampler
from pgmpy_ctbn.forecasting.question import Question


def simulated_frame(
    cohort: Cohort, question: Question, n_paths: int, rng: np.random.Generator
) -> pd.DataFrame:
    model, subjects, end = cohort.model, cohort.subjects, question.grid[-1]
    sampler = PathSampler(model, question, model.estimate, n_paths, rng)
    weights = question.step_weights(model, subjects.spells, model.estimate)[:, 0]
    drawn = [sampler.events(subjects, subject, row) for subject, row in enumerate(weights)]
    firsts, jumps = map(np.concatenate, zip(*drawn))
    paths = np.arange(len(firsts))
    offsets = np.repeat(range(len(drawn)), [len(rows) for _, rows in drawn])
    # Each path gets a row for its start, one for each jump, and one for its end.
    owners = np.concatenate([paths, jumps[:, 0].astype(np.int64) + n_paths * offsets, paths])
    times = np.concatenate([0.0 * paths, jumps[:, 1], end + 0.0 * paths])
    order, columns = np.argsort(owners, kind="stable"), []
    for node, first in enumerate(firsts.T):
        entered = np.where(jumps[:, 2] == node, jumps[:, 3], -1)
        codes = np.concatenate([first, entered, np.full(len(paths), -1)])[order]
        latest = np.maximum.accumulate(np.arange(len(codes)) * (codes >= 0))
        columns.append(codes[latest].astype(np.int16))
    owners, times = owners[order], times[order]
    kept = np.append((np.diff(owners) != 0) | (np.diff(times) != 0), True)  # an instant's last row
    owners, times = owners[kept], times[kept] + subjects.spells.starts[owners[kept] // n_paths]
    bounds = owners.searchsorted(np.arange(len(paths) + 1))
    coded = CodedFrame(model.space, tuple(c[kept] for c in columns), times, bounds, pd.Index(paths))
    table = trajectory_frame(coded, model.space.marked(model.terminal))
    origins, numbers = np.divmod(table[TRAJECTORY].to_numpy(), n_paths)
    labels = cohort.frame.labels[origins]
    table[TRAJECTORY] = labels if n_paths == 1 else list(zip(labels.tolist(), numbers.tolist()))
    return cohort.coverage.decoded(table, cohort.frame, subjects.spells.rows[origins])

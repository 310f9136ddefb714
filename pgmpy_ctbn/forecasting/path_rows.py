"""Simulated paths as rows: one for each path's start, one for each event, and one for its end."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class PathRows(NamedTuple):
    """In order of the paths, which are numbered through all subjects."""

    paths: np.ndarray
    times: np.ndarray
    given: list[np.ndarray]  # for each variable, the state that a row sets, or -1
    events: np.ndarray  # the number of each row's, or -1

    @classmethod
    def of(
        cls, firsts: np.ndarray, starts: np.ndarray, duration: float, events: np.ndarray
    ) -> "PathRows":
        """`firsts` is (paths, variables). `events` has rows of path, time, variable and state."""
        every, (paths, times, variables, targets) = np.arange(len(firsts)), events.T
        owners = np.concatenate([every, paths.astype(np.int64), every])
        order, given = np.argsort(owners, kind="stable"), []
        for variable, first in enumerate(firsts.T):
            entered = np.where(variables == variable, targets, -1)
            codes = np.concatenate([first, entered, np.full(len(every), -1)])
            given.append(codes[order].astype(np.int16))
        numbers = np.pad(np.arange(len(events)), len(every), constant_values=-1)[order]
        times = np.concatenate([starts, times, starts + duration])[order]
        return cls(owners[order], times, given, numbers)

    def carried(self, firsts: np.ndarray, of_events: np.ndarray) -> np.ndarray:
        """A value in each row, from one for each path's start and for those events not NaN."""
        values = np.append(of_events, np.nan)[self.events]
        values[np.diff(self.paths, prepend=-1) != 0] = firsts
        return np.asarray(values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))])

    def states(self, variable: int) -> np.ndarray:
        """Each holds until the next is set."""
        codes = self.given[variable]
        return np.asarray(codes[np.maximum.accumulate(np.arange(len(codes)) * (codes >= 0))])


def path_labels(subjects: pd.Index, paths: np.ndarray, n_paths: int) -> Any:
    """A path's subject, and with several paths for each, the pair of that and its number."""
    origins, numbers = np.divmod(paths, n_paths)
    labels = subjects[origins]
    return labels if n_paths == 1 else list(zip(labels.tolist(), numbers.tolist()))

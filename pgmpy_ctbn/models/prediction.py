"""The variables that a frame lacks, given the paths of those that it has."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.frame import CodedFrame, encode_frame, instant_of_rows
from pgmpy_ctbn.dynamics import smoothing
from pgmpy_ctbn.models.graph import CIMGraph, unpack
from pgmpy_ctbn.snapshots.conditioning import BURN_IN, settled_chain
from pgmpy_ctbn.snapshots.gibbs import Gibbs
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import Recording

logger = logging.getLogger("pgmpy_ctbn")


class Prediction:
    """The answers have a row for each row of the data, in its order."""

    def __init__(self, model: CIMGraph, data: pd.DataFrame) -> None:
        self._process, self._start = unpack(model)
        self._space, self._index = self._process.space, data.index
        names = self._space.variables
        self._hidden = [
            i for i, name in enumerate(names) if name not in data or data[name].isna().all()
        ]
        if not self._hidden:
            raise ValueError("No variable is missing in the data. Drop the columns to predict.")
        padded = data.copy(deep=False)
        for node in self._hidden:
            padded[names[node]] = np.nan
        self._frame = encode_frame(padded, names, self._space.names(), allow_missing=True)
        self._rows = instant_of_rows(data)
        _check_complete(self._frame, self._hidden)

    def probabilities(
        self, n_samples: int, rng: np.random.Generator, show_progress: bool
    ) -> dict[Any, pd.DataFrame]:
        """Each independent group of hidden variables is exact if that is affordable."""
        process, frame, found, sampled = self._process, self._frame, dict[int, np.ndarray](), []
        for group in smoothing.independent_groups(process, self._start, self._hidden):
            if smoothing.exact_cells(frame, group) <= smoothing.MOST_CELLS:
                found |= dict(zip(group, smoothing.smoothed(process, self._start, frame, group)))
            else:
                sampled += group
        if sampled:
            names = listing([self._space.variables[node] for node in sampled])
            logger.warning("An exact answer for %s is too large, so it is sampled.", names)
            found |= self._sampled(sampled, n_samples, rng, show_progress)
        return {
            self._space.variables[node]: pd.DataFrame(found[node][self._rows], self._index)
            for node in self._hidden
        }

    def draw(self, rng: np.random.Generator) -> dict[Any, np.ndarray]:
        """The codes of one sample of the hidden paths."""
        paths = self._chain(rng).paths
        return {self._space.variables[node]: paths[node].at(self._rows) for node in self._hidden}

    def _sampled(
        self, nodes: list[int], n_samples: int, rng: np.random.Generator, show_progress: bool
    ) -> dict[int, np.ndarray]:
        gibbs, rows = self._chain(rng), np.arange(len(self._frame.times))
        counts = {node: np.zeros((len(rows), self._space.cards[node])) for node in nodes}
        with progress_bar("Sampling", n_samples, "sweep", show_progress) as bar:
            for _ in range(n_samples):
                gibbs.sweep(self._process, nodes)
                for node in nodes:
                    counts[node][rows, gibbs.paths[node].at(rows)] += 1
                bar.update()
        return {node: count / n_samples for node, count in counts.items()}

    def _chain(self, rng: np.random.Generator) -> Gibbs:
        seen = self._space.names(set(range(len(self._space))) - set(self._hidden))
        snapshots = Snapshots.from_frame(self._frame, Recording(exact_states=seen))
        gibbs = settled_chain(snapshots, self._process, self._start, rng, BURN_IN, self._hidden)
        if gibbs is None:
            raise ValueError(
                "The model makes the data impossible, or too unlikely for the sampler to find "
                "paths that fit it. Correct the data, or fit the model with a prior."
            )
        return gibbs


def _check_complete(frame: CodedFrame, hidden: list[int]) -> None:
    for node, codes in enumerate(frame.codes):
        if node not in hidden and codes[row := int(codes.argmin())] < 0:
            raise ValueError(
                f"Column {frame.space.variables[node]!r} is blank at time {frame.times[row]:.10g} "
                f"in trajectory {frame.trajectory_at(row)!r}. A variable must be seen throughout "
                'or not at all: drop it, or use read_trajectories(..., missing="carry").'
            )

"""Fit a hidden cause beside a learned graph, and see quickly whether it could replace edges.

Given only the past, a cause multiplies a rate by the mean of its ratio under the filtered chances.
That is a weight on the exposure, so parents are scored as ever, and the scores with and without the
cause can be compared.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np

from pgmpy_ctbn.data.event_log import clock_of
from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES
from pgmpy_ctbn.estimators.exact.intensities import ByRow, exposure_by_row, parents_rates
from pgmpy_ctbn.estimators.hidden.fitting import FittedCause, first_level, first_switch, fit_cause
from pgmpy_ctbn.estimators.hidden.screen import frequent_transitions, residual_pattern
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.rates.hidden.cause import Activity, mean_ratios
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.rates.terms.subject import can_differ
from pgmpy_ctbn.rates.terms.term import TermKey
from pgmpy_ctbn.rates.timeline import Timeline

_MOST_CELLS, _FEWEST_MOVES = 5e7, 16  # rows × transitions, of which a few arrays are held


class Proposer:
    """The terms of `fits` stay fixed, but for those `left_out` and for courses.

    A course is tied to its parent, and is as likely to stand in for a cause.
    """

    def __init__(
        self,
        task: Task,
        timeline: Timeline,
        fits: list[NodeFit],
        left_out: set[TermKey],
        suspected: Parents,
    ) -> None:
        self._task, self._timeline, log = task, timeline, task.log
        self._suspected, moves = suspected, frequent_transitions(log)
        moves.sort(key=lambda move: (move[0] not in suspected, -log.jump_counts(move[0])[move[1:]]))
        self.moves = sorted(moves[: max(int(_MOST_CELLS / len(timeline.times)), _FEWEST_MOVES)])
        self._columns = {
            node: {self.moves[column][1:]: column for column in columns}
            for node, columns in groupby(range(len(self.moves)), lambda i: self.moves[i][0])
        }
        exposure = np.empty((len(timeline.times), len(self.moves)), np.float32, order="F")
        for node, columns in self._columns.items():
            terms = (
                a for a in fits[node].adjustments if a.key not in left_out and a.key[0] != COURSE
            )
            by_row = exposure_by_row(timeline, log, node, terms)
            for jump, column in columns.items():
                exposure[:, column] = by_row[jump] / by_row[jump].mean()
        self._exposure = Activity.of(timeline, log, exposure, self.moves)
        self.counts = self._exposure.jumps.sum(axis=0)

    def new_cause(self, graph: list[Parents]) -> tuple[FittedCause, Activity] | None:
        """The better of a level and a switch, if the residuals of this graph show a pattern."""
        activity = self.activity(graph, self._exposure.expected)
        jumps = activity.jumps.tocsc()
        cumulative = (
            (rows, slice(None), np.append(0, of_rows.cumsum(dtype=float)))
            for rows, of_rows in zip(
                np.split(jumps.indices, jumps.indptr[1:-1]), activity.expected.T
            )
        )
        pattern = residual_pattern(
            self._timeline, self._task.log, self.moves, cumulative, [self._suspected]
        )
        if not pattern.any():
            return None
        starts = []
        if len(activity.first_rows) >= MANY_TRAJECTORIES:
            starts.append(first_level(activity, pattern))
        if self.is_recurrent(pattern) or not starts:  # one-way onsets cannot show a switch
            starts.append(first_switch(activity, pattern))
        fits = [fit_cause(start, activity) for start in starts]
        return max(fits, key=lambda fitted: fitted.gain), activity

    def activity(self, graph: list[Parents], weighted: np.ndarray) -> Activity:
        """What terms and parents expect. The parents are fitted on the exposure `weighted`."""
        expected = self._exposure.expected.copy("F")
        for node, columns in self._columns.items():
            exposure = self._of_node(node, weighted)
            rates = parents_rates(self._task.log, node, sorted(graph[node]), exposure)
            for jump, column in columns.items():
                expected[:, column] *= rates[jump]
        return self._exposure._replace(expected=expected)

    def under(self, fitted: FittedCause, activity: Activity) -> tuple[np.ndarray, np.ndarray]:
        """The exposure as the cause weights it, and what each transition's likelihood gains."""
        filtered = fitted.cause.filter(activity, logs := fitted.log_ratios)
        exposure = self._exposure.expected * mean_ratios(filtered, logs, np.dtype(np.float32))
        rows, columns = activity.jumps.nonzero()
        at_jumps = np.log((filtered.at_end[rows] * np.exp(logs)[columns]).sum(axis=1))
        gains = np.bincount(columns, at_jumps, len(self.moves))
        return exposure, gains - self.counts * np.log(exposure.mean(axis=0, dtype=float))

    def refitted(self, fitted: FittedCause, graph: list[Parents]) -> tuple[FittedCause, Activity]:
        """The cause and the parents' ratios, each fitted given the other."""
        activity = self.activity(graph, self._exposure.expected)
        for _ in range(2):
            activity = self.activity(graph, self.under(fitted, activity)[0])
            fitted = fit_cause(fitted, activity)
        return fitted, activity

    def compare(
        self, fitted: FittedCause, activity: Activity, learned: list[Parents]
    ) -> dict[int, tuple[Parents, float]]:
        """For each node, the best of its `learned` parents under the cause, and what that gains."""
        (exposure, gains), found = self.under(fitted, activity), {}
        for node, columns in self._columns.items():
            before = self._search(node, self._exposure.expected, learned[node]).score(learned[node])
            search = self._search(node, exposure, learned[node])
            parents = search.climb(learned[node], [])
            gain = search.score(parents) + gains[list(columns.values())].sum() - before
            found[node] = parents, gain
        return found

    def is_recurrent(self, loadings: np.ndarray) -> bool:
        """Whether a cause acts mostly on transitions that repeat within subjects."""
        jumps, subjects = self._exposure.jumps.tocsc(), self._timeline.subjects
        recurs = [
            can_differ(np.bincount(subjects[rows], minlength=2))
            for rows in np.split(jumps.indices, jumps.indptr[1:-1])
        ]
        return bool(np.average(recurs, weights=self.counts * loadings**2 + 1e-9) > 1 / 2)

    def _search(self, node: int, exposure: np.ndarray, parents: Parents) -> ParentSearch:
        log = self._task.log
        durations = np.diff(log.clock)
        weighted = np.tile(durations, (log.space.cards[node], 1))
        for (_, target), of_rows in self._of_node(node, exposure).items():
            at_risk = of_rows > 0
            weighted[target, at_risk] = of_rows[at_risk] * (durations @ at_risk / of_rows.sum())
        clocks = np.array([clock_of(towards, durations > 0) for towards in weighted])
        task = replace(self._task, log=replace(log, weighted_clocks=clocks))
        search = ParentSearch(task, node, first_prior(task.constraints.n_free(node)), {})
        search.scorer.prepare(parents)
        return search

    def _of_node(self, node: int, values: np.ndarray) -> ByRow:
        return {jump: values[:, column] for jump, column in self._columns[node].items()}

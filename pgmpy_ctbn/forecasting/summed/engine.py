"""The engine for rates that are sums."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, Trajectories
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.stream import Stream, absent_neighbours, link_matrix
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.engine import COMMON_METHODS, EVERYONE, DatedCohort, Engine
from pgmpy_ctbn.forecasting.explanation import Shares
from pgmpy_ctbn.forecasting.histories import check_alive
from pgmpy_ctbn.forecasting.path_rows import PathRows
from pgmpy_ctbn.forecasting.requests import read_interventions
from pgmpy_ctbn.forecasting.summed.answers import SumAnswers
from pgmpy_ctbn.forecasting.summed.attribution import shares_in_events
from pgmpy_ctbn.forecasting.summed.sampler import SumSampler
from pgmpy_ctbn.rates.slices import TimedStream
from pgmpy_ctbn.rates.summed import SumIntensity
from pgmpy_ctbn.rates.terms.term import ClockTerm
from pgmpy_ctbn.rates.timeline import Timeline, spells_from


class SumEngine(Engine):
    supports = COMMON_METHODS | {"explain", "with_neighbours"}
    reasons: ClassVar = {}

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        states = self.model.states | {name: list(INSTANT_LABELS) for name in self.coverage.instants}
        self.space = StateSpace.from_names(
            {x.variable: states[x.variable] for x in self.model.get_cims()}
        )

    @property
    def clocks(self) -> list[ClockTerm]:
        terms = (term for rate in self.rates for term in rate.by_term)
        return [term for term in terms if isinstance(term, ClockTerm)]

    def read(self, data: Trajectories) -> "SumCohort":
        if self.neighbours is None and any(x.is_near for rate in self.rates for x in rate.windows):
            raise ValueError(
                "The rates depend on the neighbours, whose links no file holds. Call "
                "with_neighbours(graph), or pass --neighbours."
            )
        coverage = self.coverage
        stream = Stream.of(
            coverage.table(data, self.clocks),
            self.space.variables,
            coverage.instants,
            self.space.names(),
            self.model.terminal_states or None,
            self.neighbours,
            coverage.encode,
        )
        return SumCohort(self, stream)

    def describe(self) -> str:
        return f", with summed rates{super().describe()}"


class SumCohort(DatedCohort):
    engine: SumEngine

    def __init__(self, engine: SumEngine, stream: Stream, is_whole: bool = True) -> None:
        """A cohort that is not whole has lost some of the user's subjects, such as the dead."""
        self._is_whole = is_whole
        self.engine, self._stream, frame = engine, stream, stream.frame
        self._history = TimedStream(stream, Timeline.of(frame, np.empty(0, np.int64)))
        self._now = spells_from(self._history.timeline, frame.bounds[1:] - 1, 0.0)
        codes = list(frame.codes)
        for variable in np.flatnonzero(stream.is_instant).tolist():  # those at entry are given
            codes[variable] = ((stream.instants_by_row(variable) > 0) & ~frame.is_first).view(
                np.int8
            )
        self.frame = replace(frame, space=engine.space, codes=tuple(codes))

    @property
    def stream(self) -> Stream:
        return self._stream

    def intensities(self) -> Iterator[SumIntensity]:
        return (rate.along(self._history) for rate in self.engine.rates)

    def shares(self) -> list[Shares]:
        pairs = zip(self.engine.rates, self.intensities())
        return [found for pair in pairs for found in shares_in_events(*pair, self._stream)]

    def check_present(self, horizon: float) -> None:
        check_alive(self.frame, self.is_over[self._now.rows])
        ahead = self._now._replace(lengths=self._now.lengths + horizon)
        self.engine.coverage.warn_if_far(ahead, self.engine.clocks)

    def answers(
        self, nodes: list[int], horizons: np.ndarray, do: Any, some: Any = EVERYONE
    ) -> SumAnswers:
        return SumAnswers(self._sampler(horizons, do, some), self._stream, nodes)

    def simulate(
        self, duration: float, n_paths: int, do: Any, rng: np.random.Generator
    ) -> pd.DataFrame:
        stream, space = self._stream, self.engine.space
        sampler = self._sampler(np.array([duration]), do, EVERYONE)
        drawn = sampler.events(n_paths, rng)
        events = np.column_stack([drawn[:, 1] * n_paths + drawn[:, 0], drawn[:, 2:]])
        firsts = (sampler.states * ~stream.is_instant).repeat(n_paths, axis=0)
        rows = PathRows.of(firsts, stream.exits.repeat(n_paths), duration, events)
        table, columns = pd.DataFrame({TRAJECTORY: rows.paths, TIME: rows.times}), []
        for node, name in enumerate(space.variables):
            columns.append(
                rows.given[node].clip(0) if stream.is_instant[node] else rows.states(node)
            )
            table[name] = pd.Categorical.from_codes(columns[node], space.states[node])
        held = read_interventions(space, self.engine.coverage, do).covariates.get(0.0, {})
        for name, value in held.items():
            table[name] = value
        is_after_end = np.roll(is_over(self.engine.terminal, columns), 1)
        is_after_end &= np.diff(rows.paths, prepend=-1) == 0
        return self.engine.coverage.decoded(
            table[~is_after_end].reset_index(drop=True), self.frame, n_paths
        )

    def log_likelihoods(self) -> np.ndarray:
        events, entries = self._stream.events, self._stream.entries
        total = np.zeros(len(entries))
        is_impossible = self._stream.is_outcome.copy()
        for intensity in self.intensities():
            total += intensity.log_likelihoods()
            is_impossible[intensity.events] = False
        total[events.subjects[is_impossible]] = -np.inf
        return total

    def take(self, rows: np.ndarray, bounds: np.ndarray) -> Self:
        stream, subjects = self._stream.take(rows, bounds), self.frame.owners[rows[bounds[:-1]]]
        if stream.links is not None:
            stream = replace(stream, links=stream.links[subjects][:, subjects])
        return type(self)(
            self.engine, stream, self._is_whole and len(subjects) == len(self.frame.labels)
        )

    @cached_property
    def _posteriors(self) -> np.ndarray:
        rates = self.engine.rates
        posteriors = np.full((len(self._now.rows), len(rates), 2), np.inf)
        for number, rate in enumerate(rates):
            if rate.subject_shape < np.inf:
                intensity = rate.along(self._history)
                posteriors[:, number] = (
                    np.column_stack([intensity.seen, intensity.due]) + rate.subject_shape
                )
        return posteriors

    def _sampler(self, horizons: np.ndarray, do: Any, some: Any) -> SumSampler:
        engine = self.engine
        states, covariates = read_interventions(engine.space, engine.coverage, do)
        if any(covariates.keys()):
            raise ValueError(
                "Under summed rates, a covariate can only be set from now. Leave out its time."
            )
        held, movement = covariates.get(0.0, {}), engine.coverage.movement
        if frozen := [name for name in (movement.names if movement else ()) if name not in held]:
            warnings.warn(
                f"{listing(frozen)} changed within the fit's subjects, but under summed rates a "
                "covariate keeps its last value, so these risks may be far out. For a cohort, "
                "fit the result of join_trajectories(events, visits=...) instead.",
                stacklevel=4,
            )
        now = self._now.with_covariates(held)
        return SumSampler(
            engine.rates, self._stream, now, self._posteriors, horizons, states, some, self._links
        )

    @cached_property
    def _links(self) -> sparse.csr_array | None:
        """With the neighbours who have no rows, after the subjects."""
        neighbours, labels = self.engine.neighbours, self.frame.labels
        if neighbours is None or not (absent := absent_neighbours(neighbours, labels)):
            return self._stream.links
        links = link_matrix(neighbours, pd.Index([*labels, *absent], tupleize_cols=False))
        if self._stream.is_instant.all():
            return links
        if self._is_whole and links[len(labels) :, : len(labels)].nnz:
            warnings.warn(
                f"The data lacks some of these subjects' neighbours, among {listing(absent, 3)}. "
                "Their states are unknown, so the risks leave them out. Add their histories.",
                stacklevel=6,
            )
        return self._stream.links

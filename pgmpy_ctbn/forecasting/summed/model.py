"""All summed rates of a network, and the forecaster's answers from them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, Trajectories, as_frame
from pgmpy_ctbn.data.instants import INSTANT_LABELS
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.data.terminal import is_over
from pgmpy_ctbn.forecasting.histories import Coverage, check_alive, spells_from
from pgmpy_ctbn.forecasting.path_rows import PathRows, path_labels
from pgmpy_ctbn.forecasting.question import read_interventions
from pgmpy_ctbn.forecasting.summed.history import RateHistory
from pgmpy_ctbn.forecasting.summed.paths import ENTRIES, IS_IN, IS_NEXT, WAS_IN, SummedSampler
from pgmpy_ctbn.models.graph import CIMGraph
from pgmpy_ctbn.rates.summed import SummedRate
from pgmpy_ctbn.rates.timeline import Timeline

_STEPS_FOR_PATHS = 5e7  # events × coefficients, which take a few seconds
_FEWEST_PATHS, _MOST_PATHS = 200, 10_000  # standard errors of at most 0.035 and 0.005
_N_DRAWS = 20  # each needs paths of its own; they give a standard error within a sixth


class SummedModel:
    def __init__(
        self, model: CIMGraph, rates: list[SummedRate], coverage: Coverage, neighbours: Any
    ) -> None:
        self.rates, self.neighbours, self._coverage = rates, neighbours, coverage
        states = model.states | {name: list(INSTANT_LABELS) for name in coverage.instants}
        self.space = StateSpace.from_names(
            {cim.variable: states[cim.variable] for cim in model.get_cims()}
        )
        self._terminal_states = model.terminal_states
        self._terminal = self.space.masks(model.terminal_states, "terminal_states")

    def forecast(
        self, stream: Stream, times: np.ndarray, nodes: list[int], do: Any, level: float | None
    ) -> tuple[dict[str, np.ndarray], int]:
        """Each column as (subjects, horizons, the nodes' slots), and the number of paths."""
        sampler, estimate, space = self._sampler(stream, times, do), self._values(), self.space
        work = (sampler.tallies(estimate, 4, 0)[1] + len(stream.entries) * (2 + len(times))) * len(
            estimate
        )
        n_paths = int(np.clip(_STEPS_FOR_PATHS / max(work, 1), _FEWEST_PATHS, _MOST_PATHS))
        fires = stream.is_instant.repeat(space.cards)
        is_now = (
            np.arange(len(fires)) == (space.slot_bounds[:-1] + sampler.states)[..., None]
        ).any(axis=1)

        def answer(values: np.ndarray, count: int, seed: int) -> np.ndarray:
            found = sampler.tallies(values, count, seed)[0]
            found[:, :, WAS_IN] = np.maximum(found[:, :, WAS_IN], (is_now & ~fires)[:, None])
            found[:, :, IS_IN, fires] = found[:, :, WAS_IN, fires]
            return found[
                ..., np.concatenate([np.arange(*space.slot_bounds[i : i + 2]) for i in nodes])
            ]

        found = answer(estimate, n_paths, 0)
        tallies = {"probability": IS_IN, "reached": WAS_IN, "next": IS_NEXT, "expected": ENTRIES}
        numbers = {name: found[:, :, tally] for name, tally in tallies.items()}
        if level:
            rng, count = np.random.default_rng(0), max(n_paths // 4, _FEWEST_PATHS)
            draws = np.array([answer(self._values(rng), count, 1 + k) for k in range(_N_DRAWS)])
            for prefix, tally in (("", IS_IN), ("reached_", WAS_IN)):
                ends = _interval(found[:, :, tally], n_paths, draws[:, :, :, tally], level)
                numbers |= {f"{prefix}lower": ends[0], f"{prefix}upper": ends[1]}
        return numbers, n_paths

    def simulate(
        self, stream: Stream, end: float, n_paths: int, do: Any, rng: np.random.Generator
    ) -> pd.DataFrame:
        sampler = self._sampler(stream, np.array([end]), do)
        drawn = sampler.events(self._values(), n_paths, rng)
        events = np.column_stack([drawn[:, 1] * n_paths + drawn[:, 0], drawn[:, 2:]])
        firsts = (sampler.states * ~stream.is_instant).repeat(n_paths, axis=0)
        rows = PathRows.of(firsts, stream.exits.repeat(n_paths), end, events)
        columns = [
            rows.given[node].clip(0) if is_instant else rows.states(node)
            for node, is_instant in enumerate(stream.is_instant)
        ]
        table = pd.DataFrame({TRAJECTORY: rows.paths, TIME: rows.times})
        for name in self._coverage.variables:
            node = self.space.position(name)
            table[name] = pd.Categorical.from_codes(columns[node], self.space.states[node])
        has_ended = (
            pd.Series(is_over(self._terminal, columns))
            .groupby(table[TRAJECTORY])
            .shift(fill_value=False)
        )
        table = table[~has_ended].reset_index(drop=True)
        table[TRAJECTORY] = path_labels(stream.frame.labels, table[TRAJECTORY].to_numpy(), n_paths)
        table.attrs = self._coverage.scale.as_attrs()
        return table

    def log_likelihoods(self, stream: Stream) -> np.ndarray:
        events, total = stream.events, np.zeros(len(stream.entries))
        is_impossible = (events.sources >= 0) & (events.times > stream.entries[events.subjects])
        for rate in self.rates:
            total += (history := RateHistory(rate, stream)).log_likelihoods()
            is_impossible[history.events] = False
        total[events.subjects[is_impossible]] = -np.inf
        return total

    def stream(self, data: Trajectories) -> Stream:
        if self.neighbours is None and any(w.is_near for r in self.rates for w in r.windows):
            raise ValueError(
                "The rates depend on the neighbours, whose links no file holds. Call "
                "with_neighbours(graph), or pass --neighbours."
            )
        table, instants = as_frame(data), self._coverage.instants
        names = {
            name: states for name, states in self.space.names().items() if name not in instants
        }
        ends = self._terminal_states or None
        times = self._coverage.scale, TimeScale.of(table)
        return Stream.of(table, self.space.variables, instants, names, ends, self.neighbours, times)

    def _sampler(self, stream: Stream, horizons: np.ndarray, do: Any) -> SummedSampler:
        frame, lasts = stream.frame, stream.frame.bounds[1:] - 1
        check_alive(frame, is_over(self._terminal, frame.codes)[lasts])
        ahead = spells_from(Timeline.of(frame, lasts[:0]), lasts, horizons.max())
        drifts = any(not bands.is_cyclic for rate in self.rates for bands, _ in rate.clocks)
        self._coverage.warn_if_far(ahead, drifts, drifts=False)
        interventions = read_interventions(self.space, self._coverage.scale, do)
        return SummedSampler(self.rates, stream, horizons, interventions)

    def _values(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """All coefficients, or a draw of them in which each keeps its sign."""
        found = [np.empty(0)]
        for rate in self.rates:
            values, spread = rate.coefficients
            drawn = values if rng is None else values + spread @ rng.standard_normal(len(values))
            found.append(np.where(drawn * values > 0, drawn, 0.0))
        return np.concatenate(found)


def _interval(estimate: np.ndarray, n_paths: int, draws: np.ndarray, level: float) -> np.ndarray:
    """Normal on the logit scale. It errs on the wide side, as a draw has fewer paths."""
    centre = estimate.clip(0.5 / n_paths, 1 - 0.5 / n_paths)
    binomial = centre * (1 - centre)
    variance = np.maximum(draws.var(axis=0, ddof=1), binomial / n_paths)
    reach = ndtri((1 + level) / 2) * np.sqrt(variance) / binomial
    lower, upper = expit([logit(centre) - reach, logit(centre) + reach])
    return np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])

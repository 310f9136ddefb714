"""Rates that repeat with a period, such as a day or a week."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.terms.term import ClockTerm, Grain, Term, TermKey
from pgmpy_ctbn.rates.timeline import Spells

N_PHASES = 24  # the hours of a day
_FEWEST_PHASES = 4  # which still tell day from night
_MOST_SLICES = 100_000  # of subjects and phases; past this, a coarse cycle gets fewer phases


@dataclass(frozen=True, eq=False)
class Cycle(ClockTerm):
    kind = "cycle"
    symptom = "follow a cycle of period {:.4g}"
    is_cyclic = True
    origin: float

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        terms: list[Term] = []
        for period in grain.periods:
            n_phases = N_PHASES
            if grain.is_coarse:
                affordable = _MOST_SLICES * period / spells.lengths.sum()
                n_phases = int(np.clip(affordable, _FEWEST_PHASES, N_PHASES))
            if cycle := _cycle(spells, period, n_phases):
                terms.append(cycle)
        return terms

    @property
    def period(self) -> float:
        return float(self.bands.edges[-1])

    @property
    def key(self) -> TermKey:
        return self.kind, self.period

    def origins(self, spells: Spells) -> float:
        return self.origin

    def describe(self) -> dict[str, Any]:
        shift = self.origin % self.period
        phases = {side: edges + shift for side, edges in super().describe().items()}
        return {"period": self.period, **phases}


def are_phases_affordable(period: float, total_time: float) -> bool:
    """For a learner that cuts the data in every lap."""
    return total_time / period * _FEWEST_PHASES <= _MOST_SLICES


def _cycle(spells: Spells, period: float, n_phases: int) -> Cycle | None:
    step, edges, origin = spells.timeline.resolution, np.linspace(0, period, n_phases + 1), 0.0
    if step and period < 10 * n_phases * step:
        # Rounded times fall on few phases, so the edges must lie on them.
        edges = np.append(np.unique((edges[:-1] / step + 1e-6) // 1) * step, period)
        on_grid = (spells.starts + spells.lengths)[spells.ends_in_jump][0]
        origin = on_grid - step * np.floor(on_grid / step + 1e-6)
    if len(edges) <= 2:
        return None
    bands = Bands(edges, is_cyclic=True)
    return Cycle("cycle", _harmonics(bands), bands, origin)


def _harmonics(bands: Bands) -> LevelPrior:
    """A sine and a cosine of each order, of variance 1 / order²."""
    orders = np.arange(2, len(bands.edges)) // 2
    angles = np.outer(2 * np.pi * bands.centres / bands.edges[-1], orders)
    waves = np.sin(angles + np.arange(len(orders)) % 2 * np.pi / 2)
    return LevelPrior(waves, np.zeros(len(orders)), 1.0 / orders**2)

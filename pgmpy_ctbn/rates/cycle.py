"""Rates that repeat with a period, such as a day or a week."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.part import ClockPart, Part, PartKey
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.timeline import Spells

N_PHASES = 24  # the hours of a day


@dataclass(frozen=True, eq=False)
class Cycle(ClockPart):
    kind = "cycle"
    origin: float

    @property
    def period(self) -> float:
        return float(self.bands.edges[-1])

    @property
    def key(self) -> PartKey:
        return self.kind, self.period

    def origins(self, spells: Spells) -> float:
        return self.origin

    def describe(self) -> dict[str, Any]:
        shift = self.origin % self.period
        phases = {side: edges + shift for side, edges in super().describe().items()}
        return {"period": self.period, **phases}


def cycle_parts(spells: Spells, periods: tuple[float, ...]) -> list[Part]:
    step, parts = spells.timeline.resolution, list[Part]()
    for period in periods:
        edges, origin = np.linspace(0, period, N_PHASES + 1), 0.0
        if step and period < 10 * N_PHASES * step:
            # Rounded times fall on few phases, so the edges must lie on them.
            edges = np.append(np.unique((edges[:-1] / step + 1e-6) // 1) * step, period)
            on_grid = (spells.starts + spells.lengths)[spells.ends_in_jump][0]
            origin = on_grid - step * np.floor(on_grid / step + 1e-6)
        if len(edges) > 2:
            bands = Bands(edges, is_cyclic=True)
            parts.append(Cycle("cycle", _harmonics(bands), bands, origin))
    return parts


def _harmonics(bands: Bands) -> LevelPrior:
    """A sine and a cosine of each order, of variance 1 / order²."""
    orders = np.arange(2, len(bands.edges)) // 2
    angles = np.outer(2 * np.pi * bands.centres / bands.edges[-1], orders)
    waves = np.sin(angles + np.arange(len(orders)) % 2 * np.pi / 2)
    return LevelPrior(waves, np.zeros(len(orders)), 1.0 / orders**2)

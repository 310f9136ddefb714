"""Rates that drift, along the time axis or with the time since a subject's entry."""

from dataclasses import dataclass, replace

import numpy as np

from pgmpy_ctbn.rates.bands import Bands, band_count
from pgmpy_ctbn.rates.part import ClockPart, Curve, Part
from pgmpy_ctbn.rates.priors import smooth_prior
from pgmpy_ctbn.rates.timeline import Spells

TIME_AXIS, SINCE_ENTRY = "time", "time since entry"  # the names of the two parts

# Every subject is cut at every band, so many short trajectories get the lower number.
_FEW_BANDS, _MANY_BANDS = 12, 48


@dataclass(frozen=True, eq=False)
class Drift(ClockPart):
    kind = "time"

    def origins(self, spells: Spells) -> np.ndarray | float:
        return _origins(spells, self.name)

    def for_forecasts(self, curve: Curve) -> tuple[Part, Curve]:
        return replace(self, bands=self.bands.rounded_up()), curve


def drift_parts(spells: Spells, few_bands: bool = False) -> list[Part]:
    timeline, jumps, parts = spells.timeline, spells.ends_in_jump, list[Part]()
    affordable = 0 if few_bands else 2 * len(jumps) / len(timeline.entries)
    most = min(max(affordable, _FEW_BANDS), _MANY_BANDS)
    for name in [TIME_AXIS, SINCE_ENTRY] if timeline.is_staggered else [TIME_AXIS]:
        starts = spells.starts - _origins(spells, name)
        stops = starts + spells.lengths
        span = starts.min(), stops.max()
        bands = Bands.around(stops[jumps], span, band_count(jumps.sum(), most), timeline)
        if len(bands.edges) > 2:
            parts.append(Drift(name, smooth_prior(bands.centres), bands))
    return parts


def _origins(spells: Spells, name: str) -> np.ndarray | float:
    return spells.timeline.entries[spells.subjects] if name == SINCE_ENTRY else 0.0

"""Rates that drift, along the time axis or with the time since a subject's entry."""

from dataclasses import dataclass

import numpy as np

from pgmpy_ctbn.rates.bands import Bands, band_count
from pgmpy_ctbn.rates.priors import smooth_prior
from pgmpy_ctbn.rates.terms.term import ClockTerm, Grain, Term
from pgmpy_ctbn.rates.timeline import Spells

TIME_AXIS, SINCE_ENTRY = "time", "time since entry"  # the names of the two terms

# Every subject is cut at every band, so many short trajectories get the lower number.
_FEW_BANDS, _MANY_BANDS = 12, 48
_EVEN_BANDS = 16  # among instants, finer drift is caught by a kind's own past


@dataclass(frozen=True, eq=False)
class Drift(ClockTerm):
    kind = "time"
    saved_as = "drift"
    symptom = "drift with time"

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        timeline, jumps = spells.timeline, spells.ends_in_jump
        affordable = 0 if grain.is_coarse else 2 * len(jumps) / len(timeline.entries)
        count = band_count(jumps.sum(), min(max(affordable, _FEW_BANDS), _MANY_BANDS))
        terms: list[Term] = []
        for name in [TIME_AXIS, SINCE_ENTRY] if timeline.is_staggered else [TIME_AXIS]:
            starts = spells.starts - _origins(spells, name)
            stops = starts + spells.lengths
            span = starts.min(), stops.max()
            if grain.is_even:
                bands = Bands.even(span, _EVEN_BANDS, timeline)
            else:
                bands = Bands.around(stops[jumps], span, count, timeline)
            if len(bands.edges) > 2:
                terms.append(cls(name, smooth_prior(bands.centres), bands))
        return terms

    def origins(self, spells: Spells) -> np.ndarray | float:
        return _origins(spells, self.name)


def _origins(spells: Spells, name: str) -> np.ndarray | float:
    return spells.timeline.entries[spells.subjects] if name == SINCE_ENTRY else 0.0

"""A parent's time course: how its effect depends on the time since it entered a state.

The last band has the ratio 1, so the parent's plain effect is that of the long run. It also holds
the parent's other states, and a state that held at entry, which is of unknown age.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.rates.bands import Bands
from pgmpy_ctbn.rates.priors import LevelPrior, no_shapes
from pgmpy_ctbn.rates.terms.term import ClockTerm, Grain, Term, TermKey
from pgmpy_ctbn.rates.timeline import Spells, Timeline, stays_of

COURSE = "course"

_EDGES = 2.0 ** np.arange(-10, 2)  # in mean stays: from a day in three years, to past most stays
_FEWEST_IN_A_BAND = 5  # jumps, seen or expected; a band with fewer joins the next
_CLEAR_CHANGE = np.log(1.4)  # of a ratio; twice that is a doubling
_CLEAR_STEP = 7.0  # its gain in log-likelihood, which chance gives under one course in 400


@dataclass(frozen=True, eq=False)
class Course(ClockTerm):
    """Its `name` is the parent and the state."""

    kind = COURSE
    is_external = False
    follows_jumps = True

    @classmethod
    def candidates(cls, spells: Spells, grain: Grain) -> list[Term]:
        return _course_terms(spells)

    @property
    def parent(self) -> int:
        return int(self.name[0])

    @property
    def first_offset(self) -> float:
        """What the clock shows for a state of unknown age."""
        return float(self.bands.edges[-1])

    def origins(self, spells: Spells) -> np.ndarray:
        entered = spells.timeline.arrivals[self.name][0][spells.rows]
        return np.asarray(np.maximum(entered, spells.starts - self.first_offset))


def with_courses(timeline: Timeline, log: EventLog, keys: Iterable[TermKey]) -> Timeline:
    """The timeline with the clocks that the courses among `keys` read."""
    arrivals = {}
    for parent, state in sorted({name for kind, name in keys if kind == COURSE}):
        stays = stays_of(timeline, log, parent)
        is_timed = (stays.states == state) & ~timeline.is_first[stays.rows]
        entered = np.where(is_timed, timeline.times[stays.rows], -np.inf)
        by_row = entered.repeat(np.diff(stays.rows, append=len(timeline.times)))
        arrivals[parent, state] = by_row, stays.lengths[is_timed].sum() / max(is_timed.sum(), 1)
    return replace(timeline, arrivals=arrivals) if arrivals else timeline


def on_grid(lengths: np.ndarray, timeline: Timeline) -> np.ndarray:
    """In whole steps if the times were rounded, since no jump can fall between those."""
    step = timeline.resolution
    return np.ceil(lengths / step - 1e-6) * step if step else lengths


def _course_terms(spells: Spells) -> list[Term]:
    terms = list[Term]()
    for name, (entered, mean_stay) in spells.timeline.arrivals.items():
        edges = np.unique([0, *on_grid(mean_stay * _EDGES, spells.timeline)])
        finest = Course(name, no_shapes(len(edges)), Bands(np.append(edges, 2 * edges[-1])))
        is_timed = np.isfinite(entered[spells.rows])
        timed = spells._replace(ends_in_jump=spells.ends_in_jump & is_timed)
        observed, (exposure,) = finest.totals(timed, 1.0 * is_timed[None])
        expected = exposure * spells.ends_in_jump.sum() / spells.lengths.sum()
        kept, pending = [0], 0.0
        for band, size in enumerate(np.maximum(observed, expected)[:-1]):
            if (pending := pending + size) >= _FEWEST_IN_A_BAND:
                kept, pending = [*kept, band + 1], 0.0
        if len(kept) > 1:
            prior = _prior(np.add.reduceat(observed, kept), np.add.reduceat(exposure, kept))
            terms.append(Course(name, prior, Bands(np.append(edges[kept], 2 * edges[kept[-1]]))))
    return terms


def in_a_word(log_ratios: np.ndarray) -> str:
    """What the size of an effect does, given its log ratio in each band."""
    sizes = log_ratios / log_ratios[abs(log_ratios).argmax()]
    if sizes.min() < -1 / 2 and abs(log_ratios[sizes.argmin()]) > _CLEAR_CHANGE:
        return "reverses"
    peak = abs(log_ratios).max()
    rise, fall = peak * (1 - sizes[[0, -1]])
    is_below_peak = (sizes[[0, -1]] <= 1 / 2) | (np.array([rise, fall]) > 2 * _CLEAR_CHANGE)
    if is_below_peak.all():
        return "peaks later"
    return "fades" if fall > rise else "rises"


def _prior(jumps: np.ndarray, exposure: np.ndarray) -> LevelPrior:
    """A random walk from the last band back, with room for large steps.

    There is always one, where it is clearest. Each clear one gets room for its whole size.
    """
    basis = np.triu(np.ones((len(jumps), len(jumps) - 1)))  # shape k covers the bands up to k
    room, stretches = np.zeros(len(jumps) - 1), [(0, len(jumps))]
    while stretches:
        first, stop = stretches.pop()
        n_before, gain, size = _clearest_step(jumps[first:stop], exposure[first:stop])
        split = first + n_before
        if gain > _CLEAR_STEP:
            room[split - 1] = max(size**2, 1.0)
            stretches += [(a, b) for a, b in ((first, split), (split, stop)) if b - a > 1]
        elif not room.any():
            room[split - 1] = 1.0
    return LevelPrior(basis, room, basis[0])


def _clearest_step(jumps: np.ndarray, exposure: np.ndarray) -> tuple[int, float, float]:
    """The number of bands before it, its gain in log-likelihood, and its log ratio."""
    counts, times = (
        np.array([x.cumsum()[:-1], x.sum() - x.cumsum()[:-1]]) for x in (jumps, exposure)
    )
    times = times.clip(1e-300)
    fits = xlogy(counts, counts / times).sum(axis=0)
    best = int(fits.argmax())
    gain = fits[best] - xlogy(jumps.sum(), jumps.sum() / times[:, best].sum())
    before, after = np.log((counts[:, best] + 0.5) / times[:, best])
    return best + 1, float(gain), float(before - after)

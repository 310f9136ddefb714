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
_PEAK_EDGES = 2.0 ** np.arange(-14, -10)  # down to a day in 45 years; one is kept if it is clear
_PEAK_VARIANCE = 4.0  # of the log ratio in such a band against the next
_FEWEST_IN_A_BAND = 5  # jumps, seen or expected; a band with fewer joins the next
_CLEAR_CHANGE = np.log(1.4)  # of a ratio; twice that is a doubling
_CLEAR_STEP = 7.0  # its gain in log-likelihood, which chance gives under one course in 1,000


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
        usual = on_grid(mean_stay * _EDGES, spells.timeline)
        edges = np.unique([0, *on_grid(mean_stay * _PEAK_EDGES, spells.timeline), *usual])
        finest = Course(name, no_shapes(len(edges)), Bands(np.append(edges, 2 * edges[-1])))
        is_timed = np.isfinite(entered[spells.rows])
        timed = spells._replace(ends_in_jump=spells.ends_in_jump & is_timed)
        observed, (exposure,) = finest.totals(timed, 1.0 * is_timed[None])
        expected = exposure * spells.ends_in_jump.sum() / spells.lengths.sum()
        kept, pending = [0], 0.0
        for band, size in enumerate(np.maximum(observed, expected)[:-1]):
            if (pending := pending + size) >= _FEWEST_IN_A_BAND and edges[band + 1] >= usual[0]:
                kept, pending = [*kept, band + 1], 0.0
        if len(kept) > 1:
            peak = _early_peak(observed[: kept[1]], exposure[: kept[1]])
            kept = sorted({*kept, peak})
            totals = np.add.reduceat(observed, kept), np.add.reduceat(exposure, kept)
            prior = _prior(*totals, has_peak=peak > 0)
            terms.append(Course(name, prior, Bands(np.append(edges[kept], 2 * edges[kept[-1]]))))
    return terms


def _early_peak(jumps: np.ndarray, exposure: np.ndarray) -> int:
    """How many of the first band's parts hold a peak that it would flatten, or 0."""
    if len(jumps) < 2:
        return 0
    n_parts, gain = _clearest_step(jumps, exposure)
    return n_parts if gain > _CLEAR_STEP and jumps[:n_parts].sum() >= _FEWEST_IN_A_BAND else 0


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


def _prior(jumps: np.ndarray, exposure: np.ndarray, has_peak: bool) -> LevelPrior:
    """A random walk from the last band back, with room for one large step where it is clearest."""
    basis = np.triu(np.ones((len(jumps), len(jumps) - 1)))  # shape k covers the bands up to k
    room = 1.0 * (np.arange(1, len(jumps)) == _clearest_step(jumps, exposure)[0])
    room[0] += _PEAK_VARIANCE * has_peak
    return LevelPrior(basis, room, basis[0])


def _clearest_step(jumps: np.ndarray, exposure: np.ndarray) -> tuple[int, float]:
    """The number of bands before it, and its gain in log-likelihood."""
    before = np.triu(np.ones((len(jumps), len(jumps) - 1)))
    sides = [(jumps @ side, (exposure @ side).clip(1e-300)) for side in (before, 1 - before)]
    fits = np.sum([xlogy(count, count / time) for count, time in sides], axis=0)
    flat = xlogy(jumps.sum(), jumps.sum() / max(exposure.sum(), 1e-300))
    return int(fits.argmax()) + 1, float(fits.max() - flat)

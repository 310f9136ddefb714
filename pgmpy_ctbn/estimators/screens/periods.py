"""Look for cycles in the periodogram of all jumps."""

import numpy as np
from scipy import fft, special

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.rates.terms.cycle import N_PHASES
from pgmpy_ctbn.rates.timeline import Timeline

_MOST_PERIODS = 3  # a day, a week and a year
_FEWEST_JUMPS_FOR_A_PEAK = 50  # with fewer, none stands out from the noise
_FEWEST_LAPS = 4  # slower cycles are drift
_MANY_LAPS = 20  # a state that lasts this many periods is spread evenly over the phases
_FEWEST_BINS, _MOST_BINS = 1 << 12, 1 << 18  # about one a jump, within what a quick FFT takes
_N_GROUPS = 7  # rates may peak at different phases, so not all jumps are added up
_N_PEAKS = 60  # room for the harmonics of each period
_N_NEIGHBOURS = 40  # frequencies on either side, whose median is the noise
_HARMONICS = set(range(1, N_PHASES // 2 + 1))  # a cycle's phases resolve these
_FALSE_PERIOD_CHANCE = 1e-3  # of finding one where there is none


def find_periods(timeline: Timeline, log: EventLog) -> tuple[float, ...]:
    """The periods of the clearest sharp peaks, longest first."""
    span = float(np.ptp(timeline.times))
    if len(log.jumps.rows) < _FEWEST_JUMPS_FOR_A_PEAK:
        return ()
    n_bins = min(max(len(log.jumps.rows), _FEWEST_BINS), _MOST_BINS)
    width = max(span / n_bins, timeline.resolution)
    if timeline.resolution:  # or the bins would beat against the grid of times
        width = np.ceil(width / timeline.resolution - 1e-6) * timeline.resolution
    signals = _signals(timeline, log, width)
    peaks = _peaks(signals)
    resolution, frequencies = 1 / signals.shape[1], list[float]()
    for peak in peaks:
        # The highest peak may be an overtone, as with two rush hours a day.
        roots = [lower for lower in peaks if 2 <= _order(peak, lower, resolution) <= 4]
        root = min([peak, *roots])
        # Two cycles on one rate also give peaks beside the faster one's harmonics.
        shifts = [0.0, *(k * slow for slow in sorted(frequencies)[:-1] for k in (-2, -1, 1, 2))]
        orders = {_order(root + by, known, resolution) for known in frequencies for by in shifts}
        is_day_of_week = orders == {7} and len(frequencies) == 1  # which needs finer phases
        if is_day_of_week or not orders & _HARMONICS:
            frequencies.append(_refine(signals, root))
        if len(frequencies) == _MOST_PERIODS:
            break
    periods = [_on_grid(width / laps, timeline.resolution, span) for laps in frequencies]
    periods = [period for period in periods if _can_confound(period, timeline, log)]
    # Only the shortest cycle is folded. The others cut the data once a lap.
    affordable = [
        p for p in periods if p == min(periods) or log.total_time / p < len(log.clock) / 8
    ]
    return tuple(sorted(affordable, reverse=True))


def _can_confound(period: float, timeline: Timeline, log: EventLog) -> bool:
    """A state that outlasts many laps says nothing about the phase, so it is no clock for it."""
    if log.total_time < _MANY_LAPS * period * len(timeline.entries):
        return True
    rows = log.jumps.rows + 1
    stays = np.diff(timeline.times[rows])[np.diff(timeline.subjects[rows]) == 0]
    return bool(((stays > 0) & (stays < _MANY_LAPS * period)).sum() >= _FEWEST_JUMPS_FOR_A_PEAK)


def _signals(timeline: Timeline, log: EventLog, width: float) -> np.ndarray:
    """For groups of transitions, the jumps in each bin beyond those of a constant rate."""
    bins = ((timeline.times - timeline.times.min()) / width + 0.499).astype(np.int64)
    n_bins, jumps = bins.max() + 1, log.jumps
    is_last = np.roll(timeline.is_first, -1)
    entering, leaving = (
        np.bincount(bins[x], minlength=n_bins) for x in (timeline.is_first, is_last)
    )
    observed = np.append(0, (entering - leaving).cumsum()[:-1])
    slots = np.repeat(log.space.slot_bounds[:-1], np.diff(jumps.bounds)) + jumps.targets
    keys = slots % _N_GROUPS * n_bins + bins[jumps.rows + 1]
    counts = np.bincount(keys, minlength=_N_GROUPS * n_bins).reshape(_N_GROUPS, n_bins)
    totals = counts.sum(axis=1, keepdims=True)
    signals = (counts - totals * observed / max(observed.sum(), 1)) / np.sqrt(np.maximum(totals, 1))
    return np.asarray(signals[totals[:, 0] > 0])


def _peaks(signals: np.ndarray) -> list[float]:
    """The frequencies, in laps a bin, whose power stands out from both sides; the highest first."""
    size = fft.next_fast_len(2 * signals.shape[1], real=True)  # so that none falls between two
    spectra = fft.rfft(signals.astype(np.float32), size)
    found: dict[float, float] = {}
    for groups in (spectra, spectra.sum(axis=0, keepdims=True)):
        power = (groups.real**2 + groups.imag**2).sum(axis=0)
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        tops = tops[(tops >= 2 * _FEWEST_LAPS) & (tops < 0.9 * len(power))]
        if len(tops) > _N_PEAKS:
            tops = tops[np.argpartition(-power[tops], _N_PEAKS)[:_N_PEAKS]]
        offsets = 2 * np.arange(2, 2 + _N_NEIGHBOURS)
        sides = [abs(tops[:, None] - offsets), (tops[:, None] + offsets) % len(power)]
        noise = np.maximum(*(np.median(power[side % len(power)], axis=1) for side in sides))
        heights = power[tops] / (noise + 1e-12) * special.gammaincinv(len(groups), 0.5)
        is_sharp = heights > special.gammainccinv(len(groups), _FALSE_PERIOD_CHANCE / size)
        for top, height in zip(tops[is_sharp], heights[is_sharp]):
            found[top / size] = max(found.get(top / size, 0), height)
    return sorted(found, key=lambda frequency: -found[frequency])


def _order(frequency: float, root: float, resolution: float) -> int:
    """Which harmonic of `root` a frequency is, or 0."""
    order = round(frequency / root)
    return order if abs(frequency - order * root) < (2 + order / 4) * resolution else 0


def _refine(signals: np.ndarray, frequency: float) -> float:
    """The top of a peak, so that the phase holds from the first lap to the last."""
    n_bins, shifts = signals.shape[1], np.linspace(-0.6, 0.6, 241)
    positions = np.arange(n_bins)
    starts = np.unique(np.linspace(0, n_bins, 64, endpoint=False).astype(np.int64))
    middles = (starts + np.append(starts[1:], n_bins) - 1) / (2 * n_bins)
    power = np.zeros(len(shifts))
    for order in (order for order in (1, 2, 3) if order * frequency < 0.5):
        waves = np.exp(-2j * np.pi * order * frequency * positions)
        blocks = np.add.reduceat(signals * waves, starts, axis=1)
        power += (abs(blocks @ np.exp(-2j * np.pi * order * np.outer(middles, shifts))) ** 2).sum(0)
    return float(frequency + shifts[power.argmax()] / n_bins)


def _on_grid(period: float, step: float, span: float) -> float:
    """A whole number of steps, if that is within a tenth of a lap over the whole span."""
    whole = step * round(period / step) if step else period
    return float(whole if abs(whole - period) * span < 0.1 * period**2 else period)

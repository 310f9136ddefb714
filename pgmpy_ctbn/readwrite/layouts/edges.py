"""Events at the edges of follow-up: outcomes on the day of entry, and deaths just after the end."""

import numpy as np

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.readwrite.books import CountedFrame
from pgmpy_ctbn.readwrite.tables.dates import DAY
from pgmpy_ctbn.readwrite.tables.headers import suggests
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

FOR_OUTCOMES_AT_ENTRY = "so that outcomes on the day of entry count"
FOR_GRACE = "until deaths within the grace"

_SOON = 0.1  # of the median follow-up, after its end
_FEWEST_LATE, _EXCESS = 5, 2  # deaths, and their rate over that before the end: beyond chance
_NEARLY_ALL = 0.9  # of a kind's events; then the two columns are hardly on one clock


def sliver(sheet: Sheet, lengths: np.ndarray) -> float:
    """How long after entry an outcome of that day is dated: half the shortest of some lengths."""
    positive = lengths[lengths > 0]
    is_dated = sheet.clock.origin is not None and sheet.clock.unit is not None
    step = DAY / sheet.clock.unit if is_dated else 1.0
    step = float(positive.min(initial=step) if len(positive) else step) / 2
    sheet.account.note(
        shared(f"An outcome on the day of entry is dated {step:.3g} later, so that it counts.")
    )
    return step


def with_grace(sheet: Sheet, stops: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    """The last stops, or the deaths that come within `grace` of them."""
    if sheet.options.grace is None:
        return stops
    unit = sheet.clock.unit and sheet.clock.unit / DAY
    grace = TimeScale(unit).length("grace", sheet.options.grace, positive=False)
    return np.where((stops < deaths) & (deaths <= stops + grace), deaths, stops)


def doubt_late_events(sheet: Sheet, frame: CountedFrame) -> None:
    """Follow-up that ends at the last contact ends because of death, and so hides it."""
    spans = frame.stops - frame.starts
    for name, (ends, times) in sheet.books.missed.items():
        if sheet.study[1] is not None:
            ends, times = ends[times <= sheet.study[1]], times[times <= sheet.study[1]]
        if len(times) < _FEWEST_LATE:
            continue
        claim, delays = sheet.books.claims[name], times - ends
        n_kept, size = frame.count(name, claim.showing), len(claim.times)
        said = f"{len(times):,} of the {size:,} events of {name!r} come after the end of follow-up"
        if suggests(name, "death") and sheet.options.grace is None:
            soon = _SOON * np.median(spans)
            usual = n_kept / (spans.sum() or 1) * soon * (len(spans) - n_kept)
            if (delays <= soon).sum() >= max(_EXCESS * usual, _FEWEST_LATE) or len(
                times
            ) > 3 * n_kept:
                sheet.account.doubt(
                    shared(
                        f"{said}, and were left out. If that ends at the last contact, the risks "
                        f"of death are too low. Pass grace={np.quantile(delays, 0.9):.3g} to keep "
                        "nine in ten of them, or grace=0 to leave them out."
                    )
                )
        elif len(times) > max(_NEARLY_ALL * size, 2 * _FEWEST_LATE) and sheet.options.grace is None:
            sheet.account.doubt(
                shared(
                    f"{said}, and were left out. Check that both are in one unit and count from "
                    "one origin, or pass the right stop=."
                )
            )

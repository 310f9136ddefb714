"""A row for each subject, with events that are known only to lie between two times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.marks import AT_VISITS
from pgmpy_ctbn.readwrite.books import Claim
from pgmpy_ctbn.readwrite.layouts.rows import Rows, instants
from pgmpy_ctbn.readwrite.layouts.subjects import prove_row_identifier
from pgmpy_ctbn.readwrite.layouts.timetable import add_constants, first_times
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.labels import Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_SLIVER = 1e-6  # of the time since the start: the bounds around an event whose time is exact


def read(sheet: Sheet) -> Rows:
    """An event is 0 at the start and at its lower bound, 1 at its upper one, and else unseen."""
    pairs = _named_pairs(sheet)
    for name, pair in pairs.items():
        for header, end in zip(pair, ("lower", "upper")):
            sheet.reserve(header, f"the {end} bound of {name!r}")
    prove_row_identifier(sheet)
    owners = sheet.owners() or Labels(np.arange(len(sheet)), pd.RangeIndex(len(sheet)))
    sheet.refuse(
        pd.Series(owners.codes).duplicated().to_numpy(),
        "The subject at {place} has an earlier row. With bounds=, give each subject one.",
    )
    headers = [header for pair in pairs.values() for header in pair]
    given_start = [] if sheet.options.start is None else [sheet.claim("start")]
    times = read_times(sheet, given_start + headers, len(given_start), in_order=False)
    starts = times.pop(0) if given_start else first_times(sheet, np.full(len(sheet), np.inf))
    moments = [starts]
    for name, lower, upper in zip(pairs, times[::2], times[1::2]):
        moments += _checked(sheet, name, starts, lower, upper)

    for name, upper in zip(pairs, moments[2::2]):
        is_seen = np.isfinite(upper)
        sheet.books.claims[name] = Claim(
            "first", owners.take(np.flatnonzero(is_seen)), upper[is_seen]
        )
    lasts = np.where(np.isfinite(moments), moments, -np.inf).max(axis=0)
    sheet.books.follow("", len(sheet), (lasts - starts).sum())
    is_given = np.isfinite(every_time := np.concatenate(moments))
    subjects = np.tile(np.arange(len(sheet)), len(moments))[is_given]
    firsts = instants(subjects, every_time[is_given], len(pairs))[1]
    subjects, now, columns = subjects[firsts], every_time[is_given][firsts], {}
    for name, lower, upper in zip(pairs, moments[1::2], moments[2::2]):
        codes = np.select([now >= upper[subjects], now <= lower[subjects]], [1, 0], -1)
        columns[name] = Labels(codes.astype(np.int8), pd.Index([0, 1]))
    sheet.account.marks[AT_VISITS] = list(pairs)
    rows = Rows(owners.take(subjects), now, columns, subjects, subjects)
    return add_constants(rows, sheet, sheet.rest(sheet.options.covariates, "covariates"), subjects)


def refuse_blank_stops(sheet: Sheet, start: Any, stop: Any) -> None:
    """With a row for each subject, they may be the survivors, whom no one should drop."""
    owners = sheet.peek_owners()
    if sheet.options.study_end is None and owners is not None and len(sheet) == owners.max() + 1:
        named = repr([start, stop]).replace("{", "{{").replace("}", "}}")
        sheet.refuse(
            sheet.peek(stop).codes < 0,
            "The stop is blank or infinite at {place}. If an event lies between the two times "
            f"(interval-censored), such rows are the censored: pass bounds={named}. If they are "
            "still open, pass study_end=. Otherwise fill that cell.",
        )


def _named_pairs(sheet: Sheet) -> dict[Any, list[Any]]:
    bounds = sheet.options.bounds
    pairs = bounds if isinstance(bounds, Mapping) else {"event": bounds}
    if not pairs or any(not isinstance(x, list | tuple) or len(x) != 2 for x in pairs.values()):
        raise ValueError(
            f"bounds={bounds!r} names no two columns. Pass [lower, upper], or "
            "{variable: [lower, upper]}."
        )
    return {name: [sheet.column(x, "bounds") for x in pair] for name, pair in pairs.items()}


def _checked(
    sheet: Sheet, name: Any, starts: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> list[np.ndarray]:
    """A blank lower bound is the start, and a blank upper one is infinite."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    spelt = repr(name).replace("{", "{{").replace("}", "}}")
    sheet.refuse(
        ~has_lower & ~has_upper, f"Both bounds of {spelt} are blank at {{place}}. Give one."
    )
    lower, upper = np.where(has_lower, lower, starts), np.where(has_upper, upper, np.inf)
    sheet.refuse(
        (lower < starts) | (upper < lower),
        f"The bounds of {spelt} at {{place}} are not in order after the start. Correct them.",
    )
    if (is_exact := lower == upper).any():
        sheet.account.note(
            shared(f"{is_exact.sum():,} events of {name!r} have equal bounds, so are exact.")
        )
    return [np.where(is_exact, lower - _SLIVER * (lower - starts), lower), upper]

"""Calendar years, which may be no times of the rows."""

from typing import Any

import numpy as np

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def are_years(header: Any, times: np.ndarray) -> bool:
    return "year" in header_key(header) and bool(1800 <= times.min() <= times.max() <= 2200)


def doubt_calendar(sheet: Sheet, header: Any, times: np.ndarray, owners: np.ndarray) -> None:
    """Years that seldom rise within a trajectory may only say when something else began."""
    if sheet.options.time is None and are_years(header, times):
        rises = (np.diff(times) > 0)[np.diff(owners) == 0]
        if len(times) == 2 or rises.sum() < 0.8 * len(rises):
            sheet.account.doubt(
                shared(
                    f"Column {header!r} was read as the time, although it does not rise from row "
                    f"to row. Pass time={header!r} to confirm that, or time= with another column."
                )
            )

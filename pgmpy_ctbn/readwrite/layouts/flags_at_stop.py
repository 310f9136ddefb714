"""Tell a column that says what happens at a period's stop from one that holds during it.

Something must be the reason for each cut between two periods: a state that changes, or an event.
"""

from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.readwrite.layouts.periods import Periods
from pgmpy_ctbn.readwrite.layouts.status import means_censored, outcome_hints
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

# Under these names, a guess that the column is a state would be too bold.
_PLAIN_NAMES = ("status", "event", "death", "died", "outcome", "endpt", "endpoint")
_MANY_CUTS = 4  # fewer could all follow a flag by chance


class _Flag(NamedTuple):
    """A 0/1 column on both sides of each cut."""

    is_ever_on: bool
    before: np.ndarray
    after: np.ndarray
    is_explained: np.ndarray  # by a change in another column

    @property
    def is_final(self) -> bool:
        return self.is_ever_on and not self.before.any()

    @property
    def recurs(self) -> bool:
        """Whether the cuts that nothing else explains all follow a flag."""
        cuts = ~self.is_explained
        is_clear = cuts.sum() >= _MANY_CUTS or (self.before & self.after & cuts).any()
        return bool(is_clear and self.before[cuts].mean() > 0.9)

    @property
    def may_be_an_outcome(self) -> bool:
        """A state that comes on last would be the reason for its period, and the only one."""
        has_other_reason = (self.after & self.is_explained).any()
        needs_no_reason = self.after.any() and (~self.after & ~self.is_explained).any()
        return self.recurs or bool(self.is_final and (has_other_reason or needs_no_reason))


def find_outcomes(sheet: Sheet, periods: Periods) -> dict[Any, Any]:
    """The columns whose name and data agree on that. The data alone only brings a warning."""
    options, free, found = sheet.options, sheet.free(), list[Any]()
    if options.variables is not None or None not in (options.status, options.covariates):
        return {}
    hints, flags = outcome_hints(sheet, free), _flags(sheet, periods, free)
    for header in hints:
        labels, flag = sheet.peek(header), flags.get(header)
        is_shown = flag is not None and len(sheet) > 1 and (flag.is_final or flag.recurs)
        if found and is_function_of(labels.codes, sheet.peek(found[0]).codes):
            sheet.reserve(header, f"follows from {found[0]!r}, not used")
        elif is_shown or means_censored(sheet, labels).any():
            sheet.reserve(header, "a status")
            found.append(header)
        elif (
            header_key(header) in _PLAIN_NAMES
            and set(labels.values) <= {0, 1, 2}
            and options.covariates is None
        ):
            raise ValueError(_ambiguity(header))
    for header, flag in flags.items() if options.status is None and not found else ():
        if flag.may_be_an_outcome:
            sheet.account.doubt(shared(f"{_ambiguity(header)} It was read as a state."))
    return dict(zip(found, found))


def _flags(sheet: Sheet, periods: Periods, headers: list[Any]) -> dict[Any, _Flag]:
    earlier, later = periods.neighbours(np.arange(len(sheet)))
    columns = {header: sheet.peek(header) for header in headers}
    changes = {
        header: labels.codes[earlier] != labels.codes[later] for header, labels in columns.items()
    }
    # A count of the rows changes everywhere, and explains nothing.
    telling = {
        h: changed for h, changed in changes.items() if not (changed.all() and _counts(columns[h]))
    }
    n_changes, flags = sum(telling.values(), np.zeros(len(earlier))), {}
    hints = outcome_hints(sheet, headers)
    for header, labels in columns.items():
        is_on = labels.flags()
        if is_on is None and header in hints and 0 in labels.values:  # a code for each cause
            is_on = labels.codes != labels.values.get_loc(0)
        if is_on is not None:
            is_explained = n_changes - telling.get(header, 0) > 0
            flags[header] = _Flag(bool(is_on.any()), is_on[earlier], is_on[later], is_explained)
    return flags


def _counts(labels: Labels) -> bool:
    return len(labels.values) > 2 and labels.values.dtype.kind == "i"


def _ambiguity(header: Any) -> str:
    return (
        f"Column {header!r} may flag an event at the end of each period, or be a state during it. "
        f"Pass status={header!r} for the first, or list it in variables=."
    )

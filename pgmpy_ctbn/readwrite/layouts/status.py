"""Columns that say whether something happened, and what."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests
from pgmpy_ctbn.readwrite.tables.labels import NO, YES, Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_MOST_CAUSES = 12  # a column with more values is no status
_NOTHING = re.compile("(?:right)?cens(?:or|ored|oring)?|eventfree|noevent|none|alive|lost(?:to.*)?")


def named_statuses(sheet: Sheet) -> dict[Any, Any]:
    """The header of each variable that `status=` names."""
    status = sheet.options.status
    if not isinstance(status, Mapping):
        names = [] if status is None else status if isinstance(status, list | tuple) else [status]
        status = dict(zip(names, names))
    return {name: sheet.column(header, "status") for name, header in status.items()}


def outcome_hints(sheet: Sheet, headers: list[Any]) -> list[Any]:
    """Those of `headers` whose name and cells both suit an outcome; ones with words come first."""
    named = [h for h in headers if suggests(h, "outcome") or suggests(h, "censoring")]
    columns = {header: sheet.peek(header) for header in named}
    fitting = [
        header
        for header, labels in columns.items()
        if labels.codes.min() >= 0
        and len(labels.values) <= _MOST_CAUSES
        and (
            labels.values.dtype.kind in "ib" or labels.flags() is not None or says_censored(labels)
        )
    ]
    return sorted(fitting, key=lambda header: not says_censored(columns[header]))


def says_censored(labels: Labels) -> bool:
    return any(_NOTHING.fullmatch(header_key(value)) for value in labels.values[:_MOST_CAUSES])


def means_censored(sheet: Sheet, labels: Labels) -> np.ndarray:
    """Which of a column's values are those of `censored=`, or else a word such as "censored"."""
    if sheet.options.censored is None:
        return np.array([header_key(value).startswith("cens") for value in labels.values], bool)
    return np.isin(list(map(_spelling, labels.values)), _censored(sheet))


def read_happened(sheet: Sheet, header: Any) -> np.ndarray:
    """Whether each row has an event of any kind. Codes such as 1 and 2 are not guessed at."""
    labels, given = sheet.labels(header, "a status"), sheet.options.censored
    values = labels.values.tolist()
    if given is None:
        sheet.check_filled(header, labels.codes >= 0)
        is_nothing = [
            str(v).lower() in NO or bool(_NOTHING.fullmatch(header_key(v))) for v in values
        ]
        is_plain = any(is_nothing) or set(map(str.lower, map(str, values))) <= set(YES)
        if not is_plain or (suggests(header, "censoring") and not says_censored(labels)):
            row = int(
                np.isin(labels.codes, [i for i, v in enumerate(values) if str(v) != "1"]).argmax()
            )
            raise ValueError(
                f"The status column {header!r} holds {str(values[labels.codes[row]])!r} at "
                f"{sheet.place(row)}. Pass censored= with the value that means no event, among "
                f"{listing(values)}."
            )
    else:
        wanted, is_nothing = _censored(sheet), means_censored(sheet, labels).tolist()
        if "" not in wanted:
            sheet.check_filled(header, labels.codes >= 0)
        is_typo = get_close_matches(wanted[0].casefold(), [str(v).casefold() for v in values])
        if not any(is_nothing) and "" not in wanted:
            sheet.account.note(f"Column {header!r} never holds {given!r}, so nobody is censored.")
        if (
            not any(is_nothing)
            and (is_typo or (labels.values.dtype.kind in "if") != wanted[0].isdigit())
            and "" not in wanted
        ):
            raise ValueError(
                f"Column {header!r} never holds censored={given!r}. {suggestion(given, values)}"
            )
    return np.asarray(~np.array([*is_nothing, True])[labels.codes])


def read_flags(sheet: Sheet, header: Any) -> np.ndarray:
    """The same, where there must be a single kind of event."""
    happened, labels = read_happened(sheet, header), sheet.peek(header)
    if len(kinds := np.unique(labels.codes[happened])) > 1:
        raise ValueError(
            f"The status column {header!r} holds several kinds of event: "
            f"{listing(labels.values[kinds].tolist())}. Give each a column of 0 and 1, list all "
            'but one in censored=, or pass layout="outcomes".'
        )
    return happened


def _censored(sheet: Sheet) -> list[str]:
    given = sheet.options.censored
    return list(map(_spelling, given if isinstance(given, list | tuple | set) else [given]))


def _spelling(value: Any) -> str:
    """The same for 0, 0.0 and "0", since the command line has only text."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value))

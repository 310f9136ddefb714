"""Columns that say whether something happened, and what."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.readwrite.layouts.timetable import FollowUp, Steps
from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests
from pgmpy_ctbn.readwrite.tables.labels import NO, YES, Labels
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_MOST_CAUSES = 12  # a column with more values is no status
_FEWEST_AT_THE_END = 5  # rows; fewer may all have an event by chance
_SURE = 3.5  # standard errors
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


def says_nothing(sheet: Sheet, labels: Labels) -> list[bool]:
    """Which of a status's values mean that no event happened."""
    if sheet.options.censored is not None:
        return means_censored(sheet, labels).tolist()
    values = labels.values.tolist()
    return [str(v).lower() in NO or bool(_NOTHING.fullmatch(header_key(v))) for v in values]


def read_happened(sheet: Sheet, header: Any) -> np.ndarray:
    """Whether each row has an event of any kind. Codes such as 1 and 2 are not guessed at."""
    labels, given = sheet.labels(header, "a status"), sheet.options.censored
    values = labels.values.tolist()
    if given is None:
        sheet.check_filled(header, labels.codes >= 0)
        is_nothing = says_nothing(sheet, labels)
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
            sheet.account.note(
                shared(f"Column {header!r} never holds {given!r}, so nobody is censored.")
            )
        if (
            not any(is_nothing)
            and (is_typo or (labels.values.dtype.kind in "if") != wanted[0].isdigit())
            and "" not in wanted
        ):
            raise ValueError(
                f"Column {header!r} never holds censored={given!r}. {suggestion(given, values)}"
            )
    return np.asarray(~np.array([*is_nothing, True])[labels.codes])


def any_happened(sheet: Sheet, headers: Iterable[Any]) -> Any:
    """For each row, or False for all if there are no headers."""
    return np.logical_or.reduce([read_happened(sheet, header) for header in headers]) > 0


def doubt_direction(sheet: Sheet, header: Any, happened: np.ndarray, stops: np.ndarray) -> None:
    """Those who reach the study's last day are censored, and seldom all have the event then."""
    is_last, flags = stops == stops.max(), sheet.peek(header).flags()
    if sheet.options.censored is not None or flags is None or is_last.all():
        return
    n_last, usual = int(is_last.sum()), happened[~is_last].mean()
    if n_last >= _FEWEST_AT_THE_END and happened[is_last].all() and usual < 1 / 2:
        value = sheet.peek(header).values.tolist()[sheet.peek(header).codes[is_last.argmax()]]
        sheet.account.doubt(
            shared(
                f"Column {header!r} was read as flagging events, but it flags all {n_last:,} rows "
                f"at the last time. If {value!r} means censored, pass censored={value!r}. "
                "Otherwise pass censored= with its other value."
            )
        )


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


def events_at_stop(
    sheet: Sheet, window: FollowUp, named: dict[Any, Any], taken: set[Any]
) -> dict[Any, Steps]:
    """The statuses that belong to the end of follow-up. As constants they would foretell it."""
    headers, free = dict(named), [h for h in sheet.free() if h not in (*named.values(), *taken)]
    if not named and sheet.options.covariates is None:
        hints = outcome_hints(sheet, free)
        for header in free:
            flags = sheet.peek(header).flags()
            if header in hints and flags is not None and not suggests(header, "censoring"):
                headers[header] = header
            elif header in hints or (
                flags is not None and not hints and _ends_follow_up(sheet, header, flags, window)
            ):
                sheet.account.doubt(
                    shared(
                        f"Column {header!r} was read as a constant. If it tells what happened at "
                        f"the end of follow-up, pass status={{{header!r}: {header!r}}}, and "
                        "censored= unless that is 0. Otherwise list it in covariates=."
                    )
                )
    events = {}
    for name, header in headers.items():
        sheet.reserve(header, f"whether {name!r} happened at the stop")
        doubt_direction(sheet, header, happened := read_flags(sheet, header), window.stops)
        events[name] = Steps(np.flatnonzero(happened), window.stops[happened], is_outcome=True)
    if headers:
        sheet.account.arguments["status"] = headers
    return events


def _ends_follow_up(sheet: Sheet, header: Any, flags: np.ndarray, window: FollowUp) -> bool:
    """Whether a flag stands where a status would, or marks just the subjects who leave early."""
    has_stop = "the stops" in "".join(sheet.account.columns.values())
    if not has_stop or suggests(header, "baseline") or flags.all() or not flags.any():
        return False
    position, spans = sheet.cells.columns.get_loc(header), window.stops - window.starts
    follows_stop = position > 0 and sheet.account.columns.get(
        str(sheet.cells.columns[position - 1]), ""
    ).startswith("the stops")
    leave_early = (
        np.corrcoef(flags, pd.Series(spans).rank())[0, 1] < -_SURE / np.sqrt(len(flags))
        if np.ptp(spans)
        else False
    )
    return bool((follows_stop and sheet.peek(header).values.dtype.kind in "ib") or leave_early)


def _censored(sheet: Sheet) -> list[str]:
    given = sheet.options.censored
    return list(map(_spelling, given if isinstance(given, list | tuple | set) else [given]))


def _spelling(value: Any) -> str:
    """The same for 0, 0.0 and "0", since the command line has only text."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value))

"""Doubt a reading in which a column that was left out, or kept as it is, could change all.

An argument is a fact, so no column is doubted that the user has placed.
"""

import re
from typing import Any

import numpy as np

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.identifiers import names_subjects
from pgmpy_ctbn.readwrite.books import CountedFrame
from pgmpy_ctbn.readwrite.tables.headers import suggests
from pgmpy_ctbn.readwrite.tables.labels import is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_LONG = ("events", "episodes", "instants")
_BEYOND_CHANCE = 10  # rows that chance would put on the other side; none does so once in 20,000
_STRICTLY = 0.97  # of the rows, which leaves room for a few slips
_IS_PLAIN = re.compile(r"^not used|^a (variable|covariate|constant)$|^differs within")


def doubt_leftovers(sheet: Sheet, is_second: bool = False) -> None:
    """`is_second` is for the table of follow-up."""
    stated = {*(sheet.options.variables or ()), *(sheet.options.covariates or ())}
    said = " ".join(sheet.account.doubts)
    for header in sheet.cells:
        use = sheet.account.columns.get(str(header), "not used")
        if header in stated or repr(header) in said or not _IS_PLAIN.search(use):
            continue
        if role := _other_role(sheet, header, "not used" in use, is_second):
            meaning, taken, refused = _calls(sheet, role, header, is_second)
            how = "was not used" if "not used" in use else f"was read as {use}"
            sheet.account.doubt(
                private(
                    f"Column {header!r} ({listing(sheet.peek(header).values.tolist()[:3])}) "
                    f"{how}. If it holds {meaning}, pass {taken}. Otherwise pass {refused}.",
                    f"Column {header!r} may have been misunderstood: it {how}.",
                )
            )
            sheet.account.arguments.setdefault(role, False)


def _other_role(sheet: Sheet, header: Any, is_unused: bool, is_second: bool) -> str | None:
    def is_open(role: str) -> bool:
        return role not in sheet.options.ruled_out and role not in sheet.account.arguments

    layout, labels = sheet.account.layout, sheet.peek
    is_of_subjects = is_second or (layout in ("onsets", "outcomes") and sheet.follow_up is None)
    if is_second and is_open("death") and suggests(header, "death") and _are_times(sheet, header):
        return "death"
    if is_of_subjects:
        is_named = suggests(header, "entry")
        may_be = is_named or len(labels(header).values) > FEW_STATES
        if not (is_open("start") and may_be and _are_times(sheet, header)):
            return None
        stops = [
            sheet.account.arguments[x] for x in ("stop", "time") if x in sheet.account.arguments
        ]
        times = sheet.peek_times(header, *stops[:1])
        if not times or (times[0] > times[-1]).any() or not times[0].any():
            return None
        return "start" if is_named or _precede_by_design(times[0], times[-1]) else None
    if is_open("trajectory") and (is_unused or layout in _LONG):
        is_named = names_subjects(header) or (is_unused and suggests(header, "code"))
        if (is_named or (is_unused and layout in _LONG)) and _could_be_subjects(
            sheet, header, is_named
        ):
            return "trajectory"
    has_no_stops = layout in ("wide", "events") and is_open("duration")
    if has_no_stops and suggests(header, "duration") and _are_times(sheet, header):
        return "duration"
    is_date = (
        suggests(header, "date")
        and sheet.clock.origin is None
        and "time" in sheet.account.arguments
    )
    if is_date and not isinstance(sheet.account.arguments["time"], list):
        is_split = (
            suggests(sheet.account.arguments["time"], "hour") and len(labels(header).values) > 1
        )
        return "date" if is_split and _are_times(sheet, header) else None
    return None


def _precede_by_design(entries: np.ndarray, exits: np.ndarray) -> bool:
    """Whether many would come after the exits, if the two were paired at random."""
    expected = np.sort(exits).searchsorted(entries).sum() / len(exits)
    return bool(expected > _BEYOND_CHANCE and (entries < exits).mean() > _STRICTLY)


def doubt_foretelling(sheet: Sheet, frame: CountedFrame) -> None:
    """A constant that says whether an event will come is not known at entry."""
    uses = (sheet.follow_up or sheet).account.columns
    constants = [name for name in frame.columns if uses.get(str(name)) == "a constant"]
    flags = {
        name: frame.columns[name] for name in constants if len(frame.columns[name].values) == 2
    }
    for event in (
        name for name, claim in sheet.books.claims.items() if flags and claim.showing == "first"
    ):
        firsts, lasts = frame.at_ends(event)
        comes = lasts[firsts == 0] > 0
        for name in flags if min(comes.sum(), (~comes).sum()) >= _BEYOND_CHANCE else ():
            if (
                abs((frame.at_ends(name)[0][firsts == 0] == comes).mean() - 1 / 2)
                > _STRICTLY - 1 / 2
            ):
                sheet.account.doubt(
                    shared(
                        f"Column {name!r} was read as known from entry on, but it says whether "
                        f"{event!r} will come. That gives false edges, as only those who live long "
                        "enough can have it. Leave it out, by listing the others in covariates=."
                    )
                )


def _calls(sheet: Sheet, role: str, header: Any, is_second: bool) -> tuple[str, str, str]:
    """What the column may hold, the arguments that say so, and those that say otherwise."""
    meaning = {
        "trajectory": "the subjects",
        "duration": "how long each row lasts",
        "start": "the start of follow-up",
        "death": "the time of death",
        "date": "the day",
    }[role]
    if role == "date":
        clock, kept = (sheet.account.arguments.get(name, []) for name in ("time", "variables"))
        argument = "variables" if sheet.account.layout == "wide" else "covariates"
        return (
            meaning,
            f"time={[header, clock]!r}",
            f"{argument}={list(dict.fromkeys([*kept, header]))!r}",
        )
    if is_second:
        named = sheet.account.arguments
        stated = {
            key: named[key]
            for key in ("trajectory", "start", "stop", "death", "birth")
            if key in named
        }
        return meaning, *(f"follow_up_columns={stated | {role: x}!r}" for x in (header, False))  # type: ignore[return-value]
    return meaning, f"{role}={header!r}", f"{role}=False"


def _could_be_subjects(sheet: Sheet, header: Any, is_named: bool) -> bool:
    """Its values come back, and do not just describe the kind of event."""
    labels = sheet.peek_names(header)
    most = len(sheet) - 1 if is_named else len(sheet) / 2
    if labels.codes.min() < 0 or not 1 < len(labels.values) <= most:
        return False
    kinds = (sheet.peek_names(name).codes for name in sheet.candidates("variable"))
    is_measured = labels.values.dtype.kind in "fM"
    if not is_named and labels.values.dtype.kind == "i":  # subjects are mostly numbered in turn
        is_measured = np.ptp(labels.values) > max(FEW_STATES, 2 * len(labels.values))
    return not is_measured and not any(is_function_of(labels.codes, codes) for codes in kinds)


def _are_times(sheet: Sheet, header: Any) -> bool:
    return sheet.peek(header).flags() is None and sheet.peek_times(header) is not None

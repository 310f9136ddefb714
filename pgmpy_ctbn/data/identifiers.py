"""Tell from the rows themselves whether they are one trajectory or several."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private, shared, warn
from pgmpy_ctbn.data.space import plain

IDENTIFIER_NAME = re.compile(
    r"(trajectory|traj|subject|patient|individual|participant|sequence)([ _.-]?(id|no|number))?"
    r"|(person|case|sample|run|unit|machine|device|user)[ _.-]?id|id([ _.-]?sample)?"
    r"|case:?concept:?name",
    re.IGNORECASE,
)
# Under these names a column may be the subjects, or just as well a variable.
_OWNER_NAME = re.compile(
    r"(device|machine|host|server|node|unit|asset|equipment|vehicle|station|person|user|customer"
    r"|client|account|member|employee|student|animal|household|issuer|company|firm|obligor|stay"
    r"|encounter|admission|hadm|icustay|session|case)[ _.-]?(id|name|no|number)?",
    re.IGNORECASE,
)
_SHORTEST_SERIES = 3  # rows, on average; shuffled times fall every second row


def names_subjects(header: Any) -> bool:
    return any(name.fullmatch(str(header).strip()) for name in (IDENTIFIER_NAME, _OWNER_NAME))


def warn_if_pooled(
    frame: pd.DataFrame,
    left_out: list[Any],
    remedy: str = "rename it to 'trajectory'. Otherwise drop it",
) -> None:
    for name in (name for name in left_out if names_subjects(name) and frame[name].nunique() > 1):
        warn(
            shared(
                f"Column {name!r} was not used, and all rows were read as one trajectory. If it "
                f"holds the subjects, {remedy.format(name)}.",
                f"All rows were read as one subject, although column {name!r} may tell several "
                "apart.",
            ),
            stacklevel=5,
        )


def restarts(times: np.ndarray, owners: np.ndarray | None = None) -> np.ndarray:
    """The rows whose time is earlier than that of the row above, within one trajectory."""
    falls = times[1:] < times[:-1]
    return np.flatnonzero(falls if owners is None else falls & (owners[1:] == owners[:-1])) + 1


def groups_series(codes: np.ndarray, falls: np.ndarray) -> bool:
    """Whether each value is one block of rows, and the time falls only where a block begins."""
    if not len(falls) or (codes[falls] == codes[falls - 1]).any() or codes.min() < 0:
        return False
    firsts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
    return len(firsts) < len(codes) and len(np.unique(codes[firsts])) == len(firsts)


def are_stacked(times: np.ndarray, falls: np.ndarray) -> bool:
    """Whether the rows are long runs over the same times, and not merely out of order."""
    if not 0 < len(falls) < len(times) / _SHORTEST_SERIES:
        return False
    firsts, lasts = np.append(0, falls), np.append(falls, len(times)) - 1
    overlaps = (times[lasts[1:]] > times[firsts[:-1]]) & (lasts[1:] > firsts[1:])
    return bool(overlaps.mean() > 0.5)


def check_not_identifier(frame: pd.DataFrame, variables: list[Any], times: np.ndarray) -> None:
    """Refuse to weave several subjects' rows into a single trajectory."""
    falls = restarts(times)
    starts = np.append(0, falls)
    restart_together = len(falls) > 0 and bool((times[falls] == times[0]).all())
    for variable in variables:
        if IDENTIFIER_NAME.fullmatch(str(variable).strip()):
            suspicious = frame[variable].nunique() > 1
        elif restart_together:
            codes = pd.factorize(frame[variable].astype(str))[0]
            suspicious = groups_series(codes, falls) and codes.max() == len(falls)
        else:
            continue
        if suspicious:
            raise ValueError(
                f"Column {variable!r} looks like an identifier, not a variable. Rename it to "
                "'trajectory', or pass it as trajectory= to read_trajectories. If it is a "
                "variable, list it in state_names, or in variables= when reading."
            )
    if restart_together and pd.Series(times).duplicated().sum() < len(times) / 2:
        rows = frame[variables].iloc[starts]
        if len(rows.drop_duplicates()) > 1 and len(times) > 2 * len(starts):
            raise ValueError(stacked_message(f"row {plain(frame.index[falls[0]])!r}"))


def warn_if_stacked(frame: pd.DataFrame, times: np.ndarray) -> None:
    if are_stacked(times, falls := restarts(times)):
        warn(
            private(
                stacked_message(f"row {plain(frame.index[falls[0]])!r}"),
                "The times start again, so several subjects may have been read as one.",
            ),
            stacklevel=4,
        )


def stacked_message(place: str) -> str:
    return (
        f"The times start again at {place}, as if several trajectories were stacked. Add a "
        "'trajectory' column, pass a list of frames, or sort the rows by time if they are one "
        "trajectory."
    )

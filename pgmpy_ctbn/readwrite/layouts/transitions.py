"""A row for each transition at risk, with its from-state and to-state, as R's mstate makes them."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame
from pgmpy_ctbn.readwrite.layouts.periods import (
    Periods,
    checked,
    lay_out,
    leave_out_durations,
    until_times,
)
from pgmpy_ctbn.readwrite.layouts.rows import (
    Rows,
    owner_name,
    split_variables,
    states_at,
    trajectories_at,
)
from pgmpy_ctbn.readwrite.layouts.status import (
    means_censored,
    named_statuses,
    outcome_hints,
    read_flags,
)
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet, read_times

_NAME = "state"


def fits(sheet: Sheet) -> bool:
    """Whether "from" and "to" are states: there are times besides, and what is entered is left."""
    sources, targets = sheet.free("from"), sheet.free("to")
    has_times = sheet.candidates("time") or sheet.candidates("stop")
    if len(sources) != 1 or len(targets) != 1 or not has_times:
        return False
    left, entered = (sheet.peek(header) for header in (*sources, *targets))
    if left.codes.min() < 0:
        return False
    if sheet.candidates("stop") or outcome_hints(sheet, sheet.free()):
        return True
    owners = sheet.peek_owners()
    goes_on = np.ones(len(sheet) - 1, dtype=bool) if owners is None else np.diff(owners) == 0
    chained = _texts(left)[1:] == _texts(entered)[:-1]
    return bool(not goes_on.any() or chained[goes_on].mean() > 0.8)


def read(sheet: Sheet) -> Rows:
    if not (sheet.free("from") and sheet.free("to")):
        raise ValueError("The transitions layout needs the columns 'from' and 'to'. Rename yours.")
    source, target = sheet.free("from")[0], sheet.free("to")[0]
    sheet.reserve(source, f"{_NAME!r} during the period")
    sheet.reserve(target, f"{_NAME!r} after it")
    owners, has_stop = sheet.owners(), sheet.options.time is None and bool(sheet.candidates("stop"))
    headers = [sheet.claim("stop" if has_stop else "time"), sheet.claim("start", required=False)]
    stops, *starts = read_times([(sheet, header) for header in headers if header is not None])
    left, entered = _states(sheet, source, target)
    moved = _moved(sheet, target) & (entered.codes != left.codes)
    if starts:
        periods = checked(sheet, Periods(owners, starts[0], stops))
        leave_out_durations(sheet, periods)
    else:
        periods = until_times(sheet, owners, stops)
    risks = pd.DataFrame({"owner": periods.codes, "stop": stops, "left": left.codes})
    stays = risks.groupby(list(risks), sort=False).ngroup().to_numpy()
    _check_chain(sheet, periods, stays, left, entered, moved)

    # The state entered is a spell of no length, which the next period overrules.
    jumps = np.flatnonzero(moved)
    everyone = np.append(np.arange(len(sheet)), jumps)
    bounds = (np.append(ends, stops[jumps]) for ends in periods[1:])
    states = left._replace(codes=np.append(left.codes, entered.codes[jumps]))
    spells = {_NAME: (np.arange(len(everyone)), states)}
    pairs = left.codes * len(left.values) + entered.codes
    for name, header in _constants(sheet, stays, pairs, owners is not None).items():
        spells[name] = np.arange(len(sheet)), sheet.labels(header, "a covariate")
    if n_instant := len(set(stays[moved & (periods.starts == stops)])):
        sheet.account.note(
            f"{n_instant:,} states last no time, so the next one is entered directly."
        )
    extended = Periods(owners and owners.take(everyone), *bounds)
    return lay_out(sheet, extended, spells, {}, everyone)


def write(frame: CodedFrame) -> pd.DataFrame:
    changing, constant = split_variables(frame)
    variable = changing[0] if changing else constant.pop(0)
    codes, names = frame.codes[variable], frame.space.variables
    if len(changing) > 1:
        raise ValueError(
            f"The transitions layout cannot hold {names[changing[1]]!r}. It takes one variable "
            'that changes, and constant ones. Use layout="events".'
        )
    opens = np.flatnonzero(frame.is_first | ((codes != np.roll(codes, 1)) & ~frame.is_last))
    ends = frame.bounds[frame.bounds.searchsorted(opens, side="right")] - 1
    closes = np.minimum(np.append(opens[1:], len(codes)), ends)
    table = {
        TRAJECTORY: trajectories_at(frame, opens),
        "from": states_at(frame, variable, opens),
        "to": states_at(frame, variable, closes),
        "Tstart": frame.times[opens],
        "Tstop": frame.times[closes],
        "status": (codes[opens] != codes[closes]).astype(int),
    }
    return pd.DataFrame(table | {names[i]: states_at(frame, i, opens) for i in constant})


def _texts(labels: Labels) -> np.ndarray:
    return np.array([*map(str, labels.values), ""])[labels.codes]


def _states(sheet: Sheet, source: Any, target: Any) -> tuple[Labels, Labels]:
    """Both columns in one coding. One word such as "cens" turns all numbers beside it to text."""
    left, entered = sheet.peek(source), sheet.peek(target)
    sheet.check_filled(source, left.codes >= 0)
    known = {str(value): value for value in left.values.tolist()}
    for value in entered.values[~means_censored(sheet, entered)].tolist():
        is_number = left.values.dtype.kind == "i" and str(value).isdigit()
        known.setdefault(str(value), int(value) if is_number else value)
    values, texts = pd.Index(list(known.values())), pd.Index(list(known))
    dtype = pd.CategoricalDtype(values) if left.dtype else None
    return (
        Labels(texts.get_indexer(_texts(left)), values, dtype),
        Labels(texts.get_indexer(_texts(entered)), values, dtype),
    )


def _moved(sheet: Sheet, target: Any) -> np.ndarray:
    entered = sheet.peek(target)
    moved = ~np.append(means_censored(sheet, entered), True)[entered.codes]
    for header in [*named_statuses(sheet).values(), *outcome_hints(sheet, sheet.free())][:1]:
        sheet.reserve(header, "a status")
        moved &= read_flags(sheet, header)
    return np.asarray(moved)


def _check_chain(
    sheet: Sheet,
    periods: Periods,
    stays: np.ndarray,
    left: Labels,
    entered: Labels,
    moved: np.ndarray,
) -> None:
    """A stay ends in one way, and the next begins in the state that was entered."""
    jumps = np.flatnonzero(moved)
    if (again := pd.Index(stays[jumps]).duplicated()).any():
        row = int(jumps[again.argmax()])
        raise ValueError(
            f"At {sheet.place(row)}, {owner_name(periods.owners, row)} leaves a state in a second "
            "way at once. Keep one, or pass status= with the column that says which happened."
        )
    after = np.zeros(stays.max() + 1, dtype=np.int64)
    after[stays] = left.codes
    after[stays[jumps]] = entered.codes[jumps]
    earlier, later = periods.neighbours(np.unique(stays, return_index=True)[1])
    is_broken = (periods.starts[later] == periods.stops[earlier]) & (
        after[stays[earlier]] != left.codes[later]
    )
    if is_broken.any():
        row = int(later[is_broken.argmax()])
        sheet.account.doubt(
            f"At {sheet.place(row)}, {owner_name(periods.owners, row)} is in a state that the "
            f"period before did not lead to, as in {is_broken.sum():,} places in all. The later "
            "row counts. Check 'from', 'to' and the status there."
        )


def _constants(
    sheet: Sheet, stays: np.ndarray, pairs: np.ndarray, has_owners: bool
) -> dict[Any, Any]:
    """The other columns, less those that describe a transition and not the subject."""
    options = sheet.options
    if options.covariates is not None or options.variables is not None:
        wanted = [*(options.variables or ()), *(options.covariates or ())]
        return sheet.rest([name for name in wanted if name != _NAME], "covariates")
    for header in sheet.rest(None, ""):
        codes = sheet.peek(header).codes
        numbers_them = is_function_of(codes, pairs) and is_function_of(pairs, codes)
        if not is_function_of(codes, stays) or (
            numbers_them and header_key(header).startswith("trans")
        ):
            sheet.reserve(header, "differs between the transitions of a stay, not used")
            if not has_owners and not numbers_them:
                sheet.account.doubt(
                    f"Column {header!r} differs between rows of the same period, and was not "
                    f"used. If it names subjects, pass trajectory={header!r}."
                )
    return sheet.rest(None, "")

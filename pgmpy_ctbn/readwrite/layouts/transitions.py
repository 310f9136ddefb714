"""A row for each transition at risk, with its from-state and to-state, as R's mstate makes them."""

import re
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private, shared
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
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.headers import header_key, suggests
from pgmpy_ctbn.readwrite.tables.labels import Labels, is_function_of
from pgmpy_ctbn.readwrite.tables.sheet import Sheet

_NAME = "state"
_MAY_BE_CENSORED = re.compile("0|9{2,}|nr|wr|na|end|none|lost|unknown|withdrawn")
_HEAD_ROWS, _MOST_COLUMNS = 300, 30  # in which a chain is looked for, pair by pair
_FEWEST_LINKS = 8  # from row to row, which three states would hardly all give by chance


def fits(sheet: Sheet) -> bool:
    """Whether "from" and "to" are states: there are times besides, and what is entered is left."""
    sources, targets = sheet.candidates("from_state"), sheet.candidates("to_state")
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


def prove_chain(sheet: Sheet) -> None:
    """Take two columns for from-states and to-states, if each row leaves what the last entered."""
    roles, head = ("from_state", "to_state"), sheet.cells.head(_HEAD_ROWS)
    if any(sheet.candidates(role) or role in sheet.options.ruled_out for role in roles):
        return
    placed = [
        h for role in ("time", "start", "stop", "trajectory") for h in sheet.candidates(role, True)
    ]
    free = [header for header in sheet.free() if header not in placed][:_MOST_COLUMNS]
    owners = sheet.candidates("trajectory")
    goes_on = np.diff(pd.factorize(head[owners[0]])[0] if owners else np.zeros(len(head))) == 0
    texts = (
        {header: head[header].astype(str).to_numpy() for header in free} if goes_on.any() else {}
    )
    for (source, left), (target, entered) in permutations(texts.items(), 2):
        is_named = suggests(source, "before") and suggests(target, "after")
        is_clear = goes_on.sum() >= _FEWEST_LINKS and len({*left, *entered}) > 2
        may_be = (is_named or is_clear) and (left != entered).mean() > 1 / 2
        if may_be and (left[1:] == entered[:-1])[goes_on].mean() > 0.9:
            sheet.proven |= dict(zip(roles, (source, target)))
            return


def read(sheet: Sheet) -> Rows:
    source, target = sheet.claim("from_state"), sheet.claim("to_state")
    owners, has_stop = sheet.owners(), sheet.options.time is None and bool(sheet.candidates("stop"))
    headers = [sheet.claim("stop" if has_stop else "time"), sheet.claim("start", required=False)]
    stops, *starts = read_times(sheet, [h for h in reversed(headers) if h is not None])[::-1]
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
            shared(f"{n_instant:,} states last no time, so the next one is entered directly.")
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
        sheet.account.arguments.setdefault("status", header)
        return np.asarray(moved & read_flags(sheet, header))
    left = set(map(str, sheet.peek(sheet.candidates("from_state")[0]).values))
    for value in entered.values.tolist() if sheet.options.censored is None and moved.all() else ():
        if str(value) not in left and _MAY_BE_CENSORED.fullmatch(header_key(value)):
            sheet.account.arguments["censored"] = "nothing"
            sheet.account.doubt(
                shared(
                    f"Column {target!r} holds {value!r}, which is never left, and was read as a "
                    f"state. If it means that follow-up ends, pass censored={value!r}. Otherwise "
                    'pass censored="nothing".'
                )
            )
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
            private(
                f"At {sheet.place(row)}, {owner_name(periods.owners, row)} is in a state that the "
                f"period before did not lead to, as in {is_broken.sum():,} places in all. The "
                "later row counts. Check 'from', 'to' and the status there.",
                f"In {is_broken.sum():,} places, a period starts in an unexpected state.",
            )
        )


def _constants(
    sheet: Sheet, stays: np.ndarray, pairs: np.ndarray, has_owners: bool
) -> dict[Any, Any]:
    """The other columns, less those that describe a transition and not the subject."""
    options = sheet.options
    if sheet.covariates is not None or options.variables is not None:
        wanted = [*(options.variables or ()), *(sheet.covariates or ())]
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
                    shared(
                        f"Column {header!r} differs between rows of the same period, and was not "
                        f"used. If it names subjects, pass trajectory={header!r}."
                    )
                )
    return sheet.rest(None, "")

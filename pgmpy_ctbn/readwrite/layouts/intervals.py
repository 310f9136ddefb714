"""Start and stop times: a spell for each variable, or a row of states for each period."""

from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.frame import TRAJECTORY, CodedFrame
from pgmpy_ctbn.readwrite.layouts.bounds import refuse_blank_stops
from pgmpy_ctbn.readwrite.layouts.events import by_variable
from pgmpy_ctbn.readwrite.layouts.flags_at_stop import find_outcomes
from pgmpy_ctbn.readwrite.layouts.periods import (
    Periods,
    RowsAndStates,
    after_last_day,
    checked,
    lay_out,
    leave_out_durations,
)
from pgmpy_ctbn.readwrite.layouts.rows import Rows, states_at, trajectories_at
from pgmpy_ctbn.readwrite.layouts.status import named_statuses
from pgmpy_ctbn.readwrite.tables.clock import read_times
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def outranks_time(sheet: Sheet, time: Any) -> bool:
    """Whether the starts and stops are periods, and a column that sounds like the time is not."""
    headers = [*sheet.candidates("start")[:1], *sheet.candidates("stop")[:1]]
    if len(headers) < 2 or not (bounds := sheet.peek_times(*headers)):
        return False
    (starts, stops), times = bounds, sheet.peek_times(time)
    if not (stops >= starts).all():
        return False
    owners = sheet.peek_owners()
    goes_on = np.ones(len(sheet) - 1, dtype=bool) if owners is None else np.diff(owners) == 0
    if times is None or np.allclose(times[0], stops - starts):
        return bool(goes_on.any() or times is None)
    if not (np.diff(starts) != 0)[goes_on].any():  # the bounds of a subject's follow-up
        return False
    return bool(
        (starts[1:] >= stops[:-1])[goes_on].mean() > 0.5 or not np.diff(times[0])[goes_on].any()
    )


def read(sheet: Sheet) -> Rows:
    bounds = [sheet.claim("start"), sheet.claim("stop")]
    refuse_blank_stops(sheet, *bounds)
    starts, stops = read_times(sheet, bounds)
    periods = checked(sheet, Periods(sheet.owners(), starts, stops))
    options, outcomes, spells = sheet.options, named_statuses(sheet), RowsAndStates()
    for header in outcomes.values():
        sheet.reserve(header, "a status")
    leave_out_durations(sheet, periods)
    if sheet.candidates("variable") and sheet.candidates("state"):
        variable, state = sheet.claim("variable"), sheet.claim("state")
        for name, rows in by_variable(sheet, variable):
            spells[name] = rows, sheet.shared_labels(state, rows, name)
        headers = sheet.rest(sheet.covariates, "covariates")
        periods = _with_true_stops(sheet, periods, [rows for rows, _ in spells.values()])
    else:
        periods = _with_true_stops(sheet, periods, [np.arange(len(sheet))])
        outcomes |= find_outcomes(sheet, periods)
        headers = sheet.rest(options.variables, "variables")
        kept = [name for name in headers if name not in (sheet.covariates or ())]
        sheet.account.arguments.setdefault("variables", kept)
        headers |= sheet.rest(sheet.covariates or (), "covariates")
        _doubt_episodes(sheet, periods, headers)
    use = "a covariate" if spells else "a variable"
    if outcomes:
        sheet.account.arguments.setdefault("status", outcomes)
    spells |= {
        name: (np.arange(len(sheet)), sheet.labels(header, use)) for name, header in headers.items()
    }
    return lay_out(sheet, periods, spells, outcomes)


def write(frame: CodedFrame) -> pd.DataFrame:
    """A spell for each variable. A jump that ends a trajectory is a spell of no length."""
    tables, is_first = [], frame.is_first
    for variable, codes in enumerate(frame.codes):
        opens = np.flatnonzero(is_first | (codes != np.roll(codes, 1)))
        ends = frame.bounds[frame.bounds.searchsorted(opens, side="right")] - 1
        closes = np.minimum(np.append(opens[1:], len(codes)), ends)
        name = np.fromiter([frame.space.variables[variable]] * len(opens), dtype=object)
        spells = {
            TRAJECTORY: trajectories_at(frame, opens),
            "start": frame.times[opens],
            "stop": frame.times[closes],
            "variable": name,
            "state": states_at(frame, variable, opens),
        }
        tables.append(pd.DataFrame(spells).set_axis(opens))
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _with_true_stops(sheet: Sheet, periods: Periods, groups: list[np.ndarray]) -> Periods:
    """Stops are last days if the next period mostly starts a day later, and never at once."""
    inclusive = sheet.options.inclusive
    if inclusive is None:
        earlier, later = np.hstack([periods.neighbours(rows) for rows in groups])
        gaps = periods.starts[later] - periods.stops[earlier]
        if not len(gaps) or (gaps <= 0).any():
            return periods
        n_next_days = np.isclose(
            periods.starts[later], after_last_day(sheet, periods)[earlier], rtol=1e-12
        ).sum()
        if 2 * n_next_days <= len(gaps):
            return periods
        inclusive = sheet.clock.origin is not None and n_next_days > 1
        sheet.account.arguments["inclusive"] = bool(inclusive)
        if not inclusive:
            sheet.account.doubt(
                private(
                    f"The period at {sheet.place(later[0])} starts just after the one before it "
                    "stops, and that was read as a gap. If a stop is its period's last day or "
                    "step, pass inclusive=True. Otherwise pass inclusive=False.",
                    "Periods that start just after the one before were read as having a gap.",
                )
            )
    if not inclusive:
        return periods
    sheet.account.note(
        shared("Each stop was read as its period's last day or step (inclusive=True).")
    )
    return periods._replace(stops=after_last_day(sheet, periods))


def _doubt_episodes(sheet: Sheet, periods: Periods, headers: dict[Any, Any]) -> None:
    has_judged_stops = "inclusive" in sheet.account.arguments or sheet.options.inclusive is not None
    if sheet.options.layout is not None or has_judged_stops or not headers:
        return
    earlier, later = periods.neighbours(np.arange(len(sheet)))
    n_gaps = np.count_nonzero(periods.starts[later] > periods.stops[earlier])
    if n_gaps > max(1, len(earlier) / 2):
        sheet.account.doubt(
            shared(
                "Most periods are followed by a gap, which was read as unobserved. If the rows "
                'list the times when something is on, pass layout="episodes", '
                f'variable={next(iter(headers))!r}. Otherwise pass layout="intervals".'
            )
        )

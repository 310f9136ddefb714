"""Whether a fit agrees with its own data, as small tables for the report."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.rates.rate import Data, Rate
from pgmpy_ctbn.rates.residuals import rescaled_waits
from pgmpy_ctbn.rates.timeline import Timeline
from pgmpy_ctbn.reporting.findings import CHECK_TIME, FitCheck

FEWEST_SUBJECTS = 30  # whose shares are worth comparing
_FEWEST_EVENTS = 40  # ten in each quarter
_FEWEST_SEEN = 2 * LEAST_SUBJECTS  # behind a share
_STEPS_A_TIME = 6  # forecasts, so that a line between two does not pass for misfit
_N_TIMES = 4  # of follow-up, at which shares are compared
_EVENTS_A_LEVEL = 10  # of a transition or a subject; a rate that is fitted to fewer bends the waits
_LEVEL = 1e-4  # for a whole table. The tests are approximate, and a false doubt costs trust
# In large data any model fails a test. So a ratio or a share must also be off by this much.
_NOTABLE_RATIO, _NOTABLE_SHARE = 1.2, 0.03
_MOST_VARIABLES, _MOST_SUBJECTS = 4, 5000  # whose exact forecasts take some tenths of a second
_FITS, _STRAYS = "no clear misfit", "does not fit"


def check_waits(
    space: StateSpace, rates: Sequence[Rate[Data]], history: Data, timeline: Timeline
) -> FitCheck:
    """Each wait is measured in the jumps that the fit expects, which then come at a rate of 1."""
    rows, exits = [], timeline.times[timeline.is_last]
    for node, name in enumerate(space.variables):
        own = [rate for rate in rates if rate.node == node]
        intensities = [rate.along(history) for rate in own]
        # That a timer runs out is in the model, but is no jump to explain.
        intensities = [intensity for intensity in intensities if len(intensity.times)]
        n_events = sum(len(intensity.times) for intensity in intensities)
        if n_events < max(_FEWEST_EVENTS, _EVENTS_A_LEVEL * _n_levels(own, len(exits))):
            rows.append((0.0, name, [name, f"{n_events:,}", *[""] * 4, "too few events"]))
            continue
        waits, censored = rescaled_waits(intensities, exits)
        ends = np.append(np.quantile(waits[~censored], [0.25, 0.5, 0.75]), np.inf)
        seen = np.bincount(ends.searchsorted(waits[~censored]), minlength=4)
        due = np.diff([0, *(np.minimum(waits, end).sum() for end in ends)])
        ratios = (seen + 0.5) / (due + 0.5)
        worst = abs(np.log(ratios)).max()
        strays = chdtrc(3, ((seen - due) ** 2 / (due + 0.5)).sum()) < _LEVEL / len(space)
        strays &= worst > np.log(_NOTABLE_RATIO)
        cells = [f"{n_events:,}", *(f"{ratio:.2f}" for ratio in ratios)]
        rows.append((worst, name, [name, *cells, _STRAYS if strays else _FITS]))
    method = (
        "Each variable's changes are put into four groups, from those that came soonest to those "
        "that came latest, given the subject's risk. The table divides their number by what the "
        "adjusted model expects. Near 1 is good. Falling numbers point to bursts or to a missing "
        "cause, and rising ones to waits of a typical length."
    )
    return _ranked(method, ["Variable", "Changes", "Soonest", "Soon", "Late", "Latest"], rows)


def _n_levels(rates: list[Rate[Data]], n_subjects: int) -> int:
    return len(rates) + n_subjects * any(np.isfinite(rate.subject_shape) for rate in rates)


def are_visits_quick_to_check(timeline: Timeline, coverage: Coverage) -> bool:
    """Their check forecasts each subject, which is slow once that takes simulated paths."""
    is_small = (
        len(coverage.variables) <= _MOST_VARIABLES and len(timeline.entries) <= _MOST_SUBJECTS
    )
    return is_small and coverage.movement is None and not coverage.counts


def check_visits(forecaster: Forecaster, visits: pd.DataFrame) -> FitCheck | None:
    if any(clock.is_cyclic for clock in forecaster._engine.clocks):
        return None  # forecasts at a few times cannot follow a cycle
    with warnings.catch_warnings(action="ignore"):  # the fit has said what there is to say
        table = forecaster._prevalence(visits, None, _N_TIMES, _STEPS_A_TIME)
    rows, table = [], table[table["n_subjects"] >= _FEWEST_SEEN].dropna()
    for name, state, time, _, seen, due, n_subjects, n_worth in table.itertuples(index=False):
        if len(states := forecaster.states[name]) == 2 and state == states[0]:
            continue
        distance = (seen - due) ** 2 * n_worth / (due * (1 - due) + 1 / n_worth)
        strays = chdtrc(1, distance) < _LEVEL / len(table) and abs(seen - due) > _NOTABLE_SHARE
        cells = [f"{name} = {state}", time, f"{n_subjects:,}", f"{seen:.0%}", f"{due:.0%}"]
        rows.append((0.0, name, [*cells, _STRAYS if strays else _FITS]))
    method = (
        "The share of the living in each state, as it was seen and as the model expects from the "
        "first visits. For a terminal state it is the share who have reached it."
    )
    headers = ["State", CHECK_TIME, "Subjects", "Seen", "Expected"]
    return _ranked(method, headers, rows) if rows else None


def doubts_about_fit(check: FitCheck | None) -> Iterator[str]:
    if check and check.failed:
        yield shared(
            f"The model fails its check of fit for {listing(check.failed)}, so their risks and "
            "edges may be off. report() shows where. A covariate or a cause may be missing.",
            check.meaning(),
        )


def _ranked(method: str, headers: list[str], rows: list[tuple[Any, Any, list[Any]]]) -> FitCheck:
    """Each row has its misfit, its variable and its cells, of which the verdict is the last."""
    rows = sorted(rows, key=lambda row: (row[2][-1] != _STRAYS, -row[0]))
    table = pd.DataFrame([cells for *_, cells in rows], columns=[*headers, "Verdict"])
    return FitCheck(method, table, list({name: None for _, name, x in rows if x[-1] == _STRAYS}))

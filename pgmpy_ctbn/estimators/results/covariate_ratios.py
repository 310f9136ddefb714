"""The covariates' rate ratios: between groups, or for a unit of a measurement."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._checks import check_mapping, check_number, suggestion
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.selection.intervals import open_where_empty
from pgmpy_ctbn.rates.terms.covariate import Groups, Interpolated

_LABELS = ["covariate", "node", "from_state", "to_state", "group", "reference"]
_NUMBERS = ["per", "log_ratio", "error", "events", "time_at_risk", "own_events", "reference_events"]


class _Comparison(NamedTuple):
    group: Any
    reference: Any
    per: float  # 1 for a measurement, and else NaN
    weights: np.ndarray  # of the levels
    events: float
    time_at_risk: float
    own_events: float = np.nan  # these two are of the sides of a ratio between two values
    reference_events: float = np.nan


def covariate_effects(report: Report) -> pd.DataFrame:
    """The log ratios and their errors, from which `covariate_table` is made."""
    rows = []
    for node, fit in report.nodes():
        totals = {(a.source, a.target, a.key): a.levels for a in fit.adjustments}
        for rate in sorted(fit.rates, key=lambda rate: rate.jump):
            jump = report.jump(node, rate.source, rate.target)
            for term, curve in rate.by_term.items():
                levels = totals.get((rate.source, rate.target, term.key))
                if not (isinstance(term, Groups | Interpolated) and levels):
                    continue
                for group, reference, per, weights, *counts in _comparisons(term, levels):
                    rows.append(
                        (term.name, *jump, group, reference, per, *curve.contrast(weights), *counts)
                    )
    return tidy_frame(rows, _LABELS + _NUMBERS, dict.fromkeys(_NUMBERS, float))


def covariate_table(
    effects: pd.DataFrame, level: float, per: Mapping[Any, float] | None
) -> pd.DataFrame:
    measured = dict.fromkeys(effects.loc[effects["per"].notna(), "covariate"], 1.0)
    for name, unit in check_mapping("per", per, '{"age": 10}').items():
        if name not in measured:
            raise ValueError(
                f"{name!r} in per is no numeric covariate. {suggestion(name, measured)}"
            )
        measured[name] = check_number(f"per of {name!r}", unit, positive=True)
    units = np.array([measured.get(name, 1.0) for name in effects["covariate"]])
    logs, reach = units * effects["log_ratio"], units * effects["error"] * ndtri((1 + level) / 2)
    table = effects[_LABELS].assign(
        per=units * effects["per"],
        rate_ratio=np.exp(logs),
        lower=np.exp(logs - reach),
        upper=np.exp(logs + reach),
        events=effects["events"],
        time_at_risk=effects["time_at_risk"],
    )
    if "reference_events" in effects:
        open_where_empty(table, effects["own_events"], effects["reference_events"])
    return table


def _comparisons(term: Groups | Interpolated, levels: dict[str, Any]) -> Iterator[_Comparison]:
    jumps, exposure = levels["jumps"], levels["exposure"]
    if isinstance(term, Groups):
        first, *others = np.flatnonzero(exposure)
        for code in others:
            weights = np.eye(term.n_levels)[code] - np.eye(term.n_levels)[first]
            yield _Comparison(
                term.groups[code],
                term.groups[first],
                np.nan,
                weights,
                jumps[code],
                exposure[code],
                jumps[code],
                jumps[first],
            )
    else:  # the least-squares slope through the bands, which hold about equally much data
        centred = np.pad(term.knots[1:-1] - term.knots[1:-1].mean(), 1)
        sides = jumps[::-1] if len(jumps) == 2 else ()
        yield _Comparison(
            None, None, 1.0, centred / (centred @ centred), jumps.sum(), exposure.sum(), *sides
        )

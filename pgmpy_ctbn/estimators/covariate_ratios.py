"""The covariates' rate ratios: between groups, or for a unit of a measurement."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._checks import check_mapping, check_number, suggestion
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.estimators.reports import Report
from pgmpy_ctbn.rates.covariate import Groups, Interpolated
from pgmpy_ctbn.rates.fitted import FittedRate

_LABELS = ["covariate", "node", "from_state", "to_state", "group", "reference"]
_NUMBERS = ["per", "rate_ratio", "lower", "upper", "events", "time_at_risk"]


def covariate_table(
    report: Report, rates: list[FittedRate], level: float, per: Mapping[Any, float] | None
) -> pd.DataFrame:
    per, z, rows = check_mapping("per", per, '{"age": 10}'), ndtri((1 + level) / 2), []
    measured = {p.name: None for r in rates for p in r.by_part if isinstance(p, Interpolated)}
    for name in (name for name in per if name not in measured):
        raise ValueError(f"{name!r} in per is no numeric covariate. {suggestion(name, measured)}")
    for rate in sorted(rates, key=lambda rate: report.order.index(rate.node)):
        jump, adjustments = rate[1:3], report.fits[rate.node].adjustments
        totals = {a.key: a.levels for a in adjustments if (a.source, a.target) == jump}
        for part, curve in rate.by_part.items():
            if isinstance(part, Groups | Interpolated) and part.key in totals:
                for labels, contrast, *counts in _contrasts(part, totals[part.key], per):
                    error = np.linalg.norm(contrast @ curve.spread)
                    ratios = np.exp(contrast @ curve.values + np.array([0, -z, z]) * error)
                    rows.append(
                        (part.name, *report.jump(rate.node, *jump), *labels, *ratios, *counts)
                    )
    return tidy_frame(rows, _LABELS + _NUMBERS, dict.fromkeys(_NUMBERS, float))


def _contrasts(
    part: Groups | Interpolated, totals: dict[str, Any], per: Mapping[Any, float]
) -> Iterator[tuple[tuple[Any, ...], np.ndarray, float, float]]:
    """The labels, the weights of the levels, the events and the time at risk."""
    jumps, exposure = totals["jumps"], totals["exposure"]
    if isinstance(part, Groups):
        first, *others = np.flatnonzero(exposure)
        for code in others:
            contrast = np.eye(part.n_levels)[code] - np.eye(part.n_levels)[first]
            yield (
                (part.groups[code], part.groups[first], np.nan),
                contrast,
                jumps[code],
                exposure[code],
            )
        return
    # The least-squares slope through the bands, which hold about equally much data.
    unit = check_number(f"per of {part.name!r}", per.get(part.name, 1), positive=True)
    centred = np.pad(part.knots[1:-1] - part.knots[1:-1].mean(), 1)
    yield (None, None, unit), unit * centred / (centred @ centred), jumps.sum(), exposure.sum()

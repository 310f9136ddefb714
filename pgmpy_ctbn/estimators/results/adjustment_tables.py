"""The fitted terms as tables for users."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._tidy import frame_of, tidy_frame
from pgmpy_ctbn.data.durations import in_words
from pgmpy_ctbn.estimators.task import Adjustment
from pgmpy_ctbn.rates.rate import Rate
from pgmpy_ctbn.rates.terms.covariate import Interpolated

NamedAdjustment = tuple[tuple[Any, Any, Any], Adjustment]  # with its node, from-state and to-state

_LABELS = ["factor", "node", "from_state", "to_state"]
_SIZES = ["strength", "low_ratio", "high_ratio", "score_gain", "period"]
_LEVELS = ["period", "start", "stop", "exposure", "jumps", "rate_ratio"]
_TAILS = 0.05, 0.95  # so that one odd level does not set the range


def overview(adjustments: Iterable[NamedAdjustment]) -> pd.DataFrame:
    rows = []
    for transition, adjustment in adjustments:
        ratios, exposure = adjustment.levels["rate_ratio"], adjustment.levels["exposure"]
        logs = np.log(ratios) - np.average(np.log(ratios), weights=exposure)
        strength = np.sqrt(np.average(logs**2, weights=exposure))
        tails = np.quantile(ratios, _TAILS, weights=exposure, method="inverted_cdf")
        period = adjustment.levels.get("period", np.nan)
        rows.append((adjustment.name, *transition, strength, *tails, adjustment.gain, period))
    return tidy_frame(rows, [*_LABELS, *_SIZES], dict.fromkeys(_SIZES, float))


def levels(adjustments: Iterable[NamedAdjustment], subjects: pd.Index) -> pd.DataFrame:
    """A row for each level that has any exposure."""
    columns: dict[str, list[np.ndarray]] = {
        name: [np.empty(0, object)] for name in (*_LABELS, "level")
    }
    columns |= {name: [np.empty(0)] for name in _LEVELS}
    for transition, adjustment in adjustments:
        seen, given = np.flatnonzero(adjustment.levels["exposure"]), dict(adjustment.levels)
        if "subject" in given:
            given["level"] = subjects.to_numpy(dtype=object)
        for name, label in zip(_LABELS, (adjustment.name, *transition)):
            columns[name].append(np.fromiter([label], dtype=object).repeat(len(seen)))
        for name in ("level", *_LEVELS):
            values = np.asarray(given.get(name, None if name == "level" else np.nan))
            columns[name].append(np.broadcast_to(values, len(given["exposure"]))[seen])
    return frame_of({name: np.concatenate(terms) for name, terms in columns.items()})


def level_errors(adjustment: Adjustment, rate: Rate[Any] | None) -> np.ndarray:
    """The standard error of each level's log ratio against their mean, as in `levels`."""
    exposure = adjustment.levels["exposure"]
    errors = np.full(len(exposure), np.nan)
    for term, curve in rate.by_term.items() if rate else ():
        spread = curve.spread[1:-1] if isinstance(term, Interpolated) else curve.spread
        if term.key == adjustment.key and len(spread) == len(exposure):
            errors = np.linalg.norm(spread - np.average(spread, 0, exposure), axis=1)
    return errors[np.flatnonzero(exposure)]


def one_line(adjustments: Iterable[NamedAdjustment], time_unit: float | None) -> str:
    nodes: dict[str, dict[Any, None]] = defaultdict(dict)
    for (node, *_), adjustment in adjustments:
        period = adjustment.levels.get("period", "")
        period = period and f" of period {in_words(period, time_unit)}"
        nodes[f"{adjustment.name}{period}"][node] = None
    terms = [
        f"{name} ({listing(names) if len(names) <= 3 else f'{len(names)} variables'})"
        for name, names in nodes.items()
    ]
    return f"Adjusted for {', '.join(terms)}: see adjustments_." if terms else ""

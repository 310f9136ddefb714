"""The factors as tables for users."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._tidy import frame_of, tidy_frame
from pgmpy_ctbn.estimators.task import Adjustment

Named = tuple[tuple[Any, Any, Any], Adjustment]  # with its node, from-state and to-state

_LABELS = ["factor", "node", "from_state", "to_state"]
_SIZES = ["strength", "low_ratio", "high_ratio", "score_gain", "period"]
_LEVELS = ["period", "start", "stop", "exposure", "jumps", "rate_ratio"]
_TAILS = 0.05, 0.95


def overview(adjustments: Iterable[Named]) -> pd.DataFrame:
    rows = []
    for transition, own in adjustments:
        ratios, exposure = own.levels["rate_ratio"], own.levels["exposure"]
        logs = np.log(ratios) - np.average(np.log(ratios), weights=exposure)
        strength = np.sqrt(np.average(logs**2, weights=exposure))
        tails = np.quantile(ratios, _TAILS, weights=exposure, method="inverted_cdf")
        period = own.levels.get("period", np.nan)
        rows.append((own.name, *transition, strength, *tails, own.gain, period))
    return tidy_frame(rows, [*_LABELS, *_SIZES], dict.fromkeys(_SIZES, float))


def levels(adjustments: Iterable[Named], subjects: pd.Index) -> pd.DataFrame:
    """A row for each level that has any exposure."""
    columns: dict[str, list[np.ndarray]] = {
        name: [np.empty(0, object)] for name in (*_LABELS, "level")
    }
    columns |= {name: [np.empty(0)] for name in _LEVELS}
    for transition, own in adjustments:
        seen, given = np.flatnonzero(own.levels["exposure"]), dict(own.levels)
        if "subject" in given:
            given["level"] = subjects.to_numpy(dtype=object)
        for name, label in zip(_LABELS, (own.name, *transition)):
            columns[name].append(np.fromiter([label], dtype=object).repeat(len(seen)))
        for name in ("level", *_LEVELS):
            values = np.asarray(given.get(name, None if name == "level" else np.nan))
            columns[name].append(np.broadcast_to(values, len(given["exposure"]))[seen])
    return frame_of({name: np.concatenate(parts) for name, parts in columns.items()})


def one_line(adjustments: Iterable[Named]) -> str:
    nodes: dict[str, dict[Any, None]] = defaultdict(dict)
    for (node, *_), own in adjustments:
        period = f" of period {own.levels['period']:.4g}" if "period" in own.levels else ""
        nodes[f"{own.name}{period}"][node] = None
    parts = [
        f"{name} ({listing(own) if len(own) <= 3 else f'{len(own)} variables'})"
        for name, own in nodes.items()
    ]
    return f"Adjusted for {', '.join(parts)}: see adjustments_." if parts else ""

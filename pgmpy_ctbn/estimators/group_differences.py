"""Whether an edge's effect differs between groups of subjects, by Cochran's Q."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.blanks import BLANK
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.data.space import plain, sorted_labels
from pgmpy_ctbn.estimators.reports import Report
from pgmpy_ctbn.estimators.task import edge_effects

_LABELS = ["parent", "node", "from_state", "to_state", "parent_state", "group"]
_NUMBERS = ["rate_ratio", "lower", "upper", "p_value"]


def split_by_group(data: pd.DataFrame, by: Any, nodes: list[Any]) -> dict[Any, pd.DataFrame]:
    if by not in data or by in nodes:
        others = [name for name in data if name not in (TIME, TRAJECTORY, *nodes)]
        remedy = suggestion(by, others) if others else "Add a column of groups."
        raise ValueError(f"by={by!r} must be a column that is no node. {remedy}")
    labels = data[by].astype(object).mask(data[by].isna(), BLANK)
    if not 2 <= labels.nunique() <= FEW_STATES:
        raise ValueError(
            f"{by!r} has {labels.nunique()} different values. Give it 2 to {FEW_STATES} groups, "
            "for example with pandas.cut."
        )
    n_labels = labels.groupby(data.get(TRAJECTORY, np.zeros(len(data))), observed=True).nunique()
    if n_labels.max() > 1:
        raise ValueError(
            f"{by!r} changes within trajectory {plain(n_labels.idxmax())!r}. Give each subject one "
            "group, such as its first."
        )
    return {plain(group): data[labels == group] for group in sorted_labels(labels.unique())}


def difference_table(whole: Report, by_group: Mapping[Any, Report], level: float) -> pd.DataFrame:
    """Each group's report is of a fit of the whole's graph.

    Q = Σ (log ratio − their weighted mean)² / error² is χ² if the groups share one ratio.
    """
    z, rows, names = ndtri((1 + level) / 2), [], whole.space.variables
    for node in whole.order:
        for parent, shown in edge_effects(whole.fits[node]).items():
            found = {
                group: (effect.log_ratio, effect.error)
                for group, report in by_group.items()
                for effect in report.fits[node].effects
                if effect[:4] == shown[:4] and not effect.context and effect.error < np.inf
            }
            logs, errors = np.reshape(list(found.values()), (-1, 2)).T
            p_value = np.nan
            if len(found) > 1:
                deviations = (logs - np.average(logs, weights=errors**-2)) / errors
                p_value = chdtrc(len(found) - 1, deviations @ deviations)
            state = whole.space.states[parent][shown.state]
            edge = names[parent], *whole.jump(node, shown.source, shown.target), state
            for group in by_group:
                log_ratio, error = found.get(group, (np.nan, np.nan))
                rows.append(
                    (*edge, group, *np.exp(log_ratio + np.array([0, -z, z]) * error), p_value)
                )
    return tidy_frame(rows, _LABELS + _NUMBERS, dict.fromkeys(_NUMBERS, float))

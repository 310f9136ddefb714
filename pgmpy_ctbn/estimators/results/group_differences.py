"""Whether an edge's effect differs between groups of subjects, by Cochran's Q."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.blanks import BLANK
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.data.space import plain, sorted_labels
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.results.summary import EFFECT_LABELS

_NUMBERS = ["rate_ratio", "lower", "upper", "p_value"]


def group_members(data: pd.DataFrame, by: Any, nodes: list[Any]) -> dict[Any, pd.Series]:
    """For each group, which rows are its own."""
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
    return {plain(group): labels == group for group in sorted_labels(labels.unique())}


def difference_table(
    main_effects: pd.DataFrame, graph: nx.DiGraph, by_group: Mapping[Any, Report], level: float
) -> pd.DataFrame:
    """Each group's report is of a fit of the whole's graph.

    Q = Σ (log ratio − their weighted mean)² / error² is χ² if the groups share one ratio.
    """
    reach, rows = np.array([0, -1, 1]) * ndtri((1 + level) / 2), []
    shown = main_effects.dropna(subset="log_ratio")[EFFECT_LABELS]
    for labels in shown.itertuples(index=False):
        edge = graph.edges.get((labels.parent, labels.node), {})
        found = {group: _estimate(report, labels, edge) for group, report in by_group.items()}
        logs, errors = np.reshape([x for x in found.values() if x[1] < np.inf], (-1, 2)).T
        p_value = np.nan
        if len(logs) > 1:
            deviations = (logs - np.average(logs, weights=errors**-2)) / errors
            p_value = chdtrc(len(logs) - 1, deviations @ deviations)
        for group, (log_ratio, error) in found.items():
            with np.errstate(over="ignore"):
                rows.append((*labels, group, *np.exp(log_ratio + reach * error), p_value))
    return tidy_frame(rows, [*EFFECT_LABELS, "group", *_NUMBERS], dict.fromkeys(_NUMBERS, float))


def _estimate(report: Report, labels: Any, edge: dict[str, Any]) -> tuple[float, float]:
    """A group's overall log ratio and its error. An edge with a delay is read at that delay."""
    space = report.space
    node, parent = space.position(labels.node), space.position(labels.parent)
    source, target = (
        space.code(labels.node, state) for state in (labels.from_state, labels.to_state)
    )
    key = (source, target, parent, space.code(labels.parent, labels.parent_state))
    fit = report.fits[node]
    if (delay := edge.get("delay", np.inf)) < np.inf:
        courses = [x for x in fit.courses if (x.source, x.target, x.parent, x.state) == key]
        is_near = edge.get("via_neighbours", 0) > 1 / 2
        for course in sorted(courses, key=lambda course: course.is_near != is_near):
            band = course.edges[1:-1].searchsorted(delay)
            return course.curve.contrast(np.eye(len(course.edges) - 1)[band])
    for effect in fit.effects:
        if effect.key == key and not effect.context and effect.error < np.inf:
            return effect.log_ratio, effect.error
    return np.nan, np.nan

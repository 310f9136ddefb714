"""The parents' time courses as a table."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.estimators.results.report import Report

_LABELS = ["parent", "node", "from_state", "to_state", "parent_state"]
_NUMBERS = ["start", "stop", "rate_ratio", "lower", "upper"]
COURSE_REACH = float(ndtri(0.975))  # of an interval, in standard errors


def course_table(report: Report) -> pd.DataFrame:
    rows, space = [], report.space
    for node, fit in report.nodes():
        for source, target, parent, state, is_near, edges, curve in fit.courses:
            labels = (
                space.variables[parent],
                *report.jump(node, source, target),
                space.states[parent][state],
            )
            reach = np.outer(np.linalg.norm(curve.spread, axis=1), [0, -COURSE_REACH, COURSE_REACH])
            ratios = np.exp((curve.values[:, None] + reach).clip(-700, 700))
            rows += [(*labels, *band, is_near) for band in zip(edges[:-1], edges[1:], *ratios.T)]
    table = tidy_frame(
        rows, [*_LABELS, *_NUMBERS, "via_neighbours"], dict.fromkeys(_NUMBERS, float)
    )
    from_neighbours = table.pop("via_neighbours").astype(bool)
    return table.assign(via_neighbours=from_neighbours) if from_neighbours.any() else table

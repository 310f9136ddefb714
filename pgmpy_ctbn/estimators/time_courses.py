"""The parents' time courses as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.estimators.reports import Report
from pgmpy_ctbn.estimators.summed.edges import courses_of
from pgmpy_ctbn.rates.course import Course
from pgmpy_ctbn.rates.fitted import FittedRate
from pgmpy_ctbn.rates.part import Curve

_LABELS = ["parent", "node", "from_state", "to_state", "parent_state"]
_NUMBERS = ["start", "stop", "rate_ratio", "lower", "upper"]
_REACH = np.array([0, -1, 1]) * ndtri(0.975)  # in standard errors


def course_table(report: Report, rates: list[FittedRate]) -> pd.DataFrame:
    rows, space = [], report.space
    found = [(rate[:3], *course) for rate in rates for course in _courses(report, rate)]
    summed = (summed for fit in report.fits for summed in fit.summed)
    found += [(fit.rate[:3], *course) for fit in summed for course in courses_of(fit)]
    found.sort(key=lambda course: report.order.index(course[0][0]))
    for jump, (parent, state, is_near), edges, curve in found:
        labels = space.variables[parent], *report.jump(*jump), space.states[parent][state]
        errors = np.linalg.norm(curve.spread, axis=1)
        ratios = np.exp((curve.values[:, None] + errors[:, None] * _REACH).clip(-700, 700))
        rows += [(*labels, *band, is_near) for band in zip(edges[:-1], edges[1:], *ratios.T)]
    table = tidy_frame(
        rows, [*_LABELS, *_NUMBERS, "via_neighbours"], dict.fromkeys(_NUMBERS, float)
    )
    is_near = table.pop("via_neighbours").astype(bool)
    return table.assign(via_neighbours=is_near) if is_near.any() else table


def _courses(report: Report, rate: FittedRate) -> Iterator[tuple[Any, np.ndarray, Curve]]:
    """Against the parent's first state in the long run, so with the parent's plain effect."""
    for part, curve in rate.by_part.items():
        if isinstance(part, Course):
            (parent, state), (values, spread) = part.name, curve
            dummy = rate.source, rate.target, parent, state, ()
            values = values + sum(
                e.log_ratio for e in report.fits[rate.node].effects if e[:5] == dummy
            )
            for some, change in rate.by_parents.items():
                if parent in some:
                    cards = report.space.cards[[*some]].tolist()
                    states = np.indices(cards)[some.index(parent)].ravel()
                    contrast = (1.0 * (states == state) - (states == 0)) / (states == 0).sum()
                    values, spread = (
                        values + contrast @ change.values,
                        spread + contrast @ change.spread,
                    )
            yield (
                (parent, state, False),
                np.append(part.bands.edges[:-1], np.inf),
                Curve(values, spread),
            )

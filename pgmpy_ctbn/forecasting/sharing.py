"""What a saved forecaster withholds: the names and the rates of groups of few subjects."""

from dataclasses import replace
from typing import Any

import numpy as np

from pgmpy_ctbn.forecasting.histories import UNNAMED_GROUP, Coverage
from pgmpy_ctbn.rates.terms.covariate import Groups
from pgmpy_ctbn.rates.terms.term import Curve


def without_rare_groups(coverage: Coverage, rates: list[Any]) -> tuple[Coverage, list[Any]]:
    """Each keeps its place, under a number and with the mean of all groups' log ratios."""
    ranges, rare_groups = dict(coverage.covariates), coverage.rare_groups or {}
    for name, codes in rare_groups.items():
        labels = list(ranges[name].groups or ())
        for number, code in enumerate(codes, 1):
            labels[code] = UNNAMED_GROUP.format(number)
        ranges[name] = ranges[name]._replace(groups=tuple(labels))

    shared_rates = []
    for rate in rates:
        by_term = {}
        for term, curve in rate.by_term.items():
            if isinstance(term, Groups) and term.name in rare_groups:
                unnamed = replace(term, groups=ranges[term.name].groups or ())
                by_term[unnamed] = _pooled(curve, list(rare_groups[term.name]))
            else:
                by_term[term] = curve
        shared_rates.append(replace(rate, by_term=by_term))
    return replace(coverage, covariates=ranges, rare_groups={}), shared_rates


def _pooled(curve: Curve, codes: list[int]) -> Curve:
    weights = np.eye(len(curve.values))
    weights[codes] = 1 / len(weights)
    return Curve(weights @ curve.values, weights @ curve.spread)

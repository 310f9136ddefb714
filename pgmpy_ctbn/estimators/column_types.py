"""Warn of columns whose type hides what they are: a measurement as a node, or groups as numbers."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.columns import FEW_STATES, is_measurement
from pgmpy_ctbn.data.frame import CodedFrame

_NAME_OF_GROUPS = re.compile(
    r"(?:.*[\W_]|)(?:id|code|site|cent(?:re|er)|clinic|hospital|inst|ward|practice|region|family|"
    r"litter|batch|cluster)(?:[\W_]?(?:id|code|no|nr|num|number))?",
    re.IGNORECASE,
)
_FEWEST_VALUES = 8  # with fewer, a measurement has a band for each, and is as free as groups
_LEVEL = 1e-5  # of the test, over all variables: a false warning is worse than a weak grouping
_LEAST_ROUGHNESS = 0.5  # the share of the differences between values that no smooth curve has


def doubts_about_types(
    data: pd.DataFrame, frame: CodedFrame, declared: Collection[Any]
) -> Iterator[str]:
    """`declared` are the variables whose states the user has listed."""
    for name, states, codes in zip(frame.space.variables, frame.space.states, frame.codes):
        if name in declared or len(states) <= FEW_STATES or not is_measurement(data[name]):
            continue
        if is_measurement(pd.Series(codes[frame.bounds[:-1]])):  # a count starts in few states
            yield (
                shared(
                    f"Column {name!r} has {len(states)} different numbers, and each was taken as a "
                    f"state of its own. If it is a measurement, pass covariates=[{name!r}]: as a "
                    "node it is too coarse a parent, and other variables stand in for it. If "
                    "these are states, make the column categorical.",
                    f"Each number in {name!r} was taken as a state. If it is a measurement, other "
                    "variables stand in for it, and their edges may be false.",
                )
            )
    for name, (values, groups, _) in frame.covariates.items():
        if groups is None and data[name].dtype.kind in "iu" and _are_codes(name, values, frame):
            yield (
                shared(
                    f"The covariate {name!r} looks like numbered groups, but was fitted as a "
                    "smooth measurement, which adjusts for little. If they are groups, make the "
                    "column categorical. If it is a measurement, make it float.",
                    f"{name!r} was taken as a measurement. If it numbers groups, they are hardly "
                    "adjusted for.",
                )
            )


def _are_codes(name: Any, values: np.ndarray, frame: CodedFrame) -> bool:
    """Whole numbers, with the name of a grouping or with rates that jump from each to the next."""
    codes, distinct = pd.factorize(values[frame.bounds[:-1]], sort=True)
    if len(distinct) < _FEWEST_VALUES:
        return False
    if _NAME_OF_GROUPS.fullmatch(str(name)):
        return True
    if 2 * len(distinct) > len(codes):
        return False
    spans = frame.times[frame.bounds[1:] - 1] - frame.times[frame.bounds[:-1]]
    is_later = ~frame.is_first[1:]
    for states in frame.codes:
        changes = np.flatnonzero((states[1:] != states[:-1]) & is_later)
        counts = np.bincount(frame.bounds.searchsorted(changes, "right") - 1, None, len(codes))
        residuals = counts - spans * counts.sum() / spans.sum()
        if _chance_of_roughness(codes, residuals) < _LEVEL / len(frame.codes):
            return True
    return False


def _chance_of_roughness(codes: np.ndarray, residuals: np.ndarray) -> float:
    """An F test of each value's mean residual against those of its two neighbours."""
    sizes = np.bincount(codes)
    means = np.bincount(codes, residuals) / sizes
    if np.count_nonzero(residuals > 0) < 2 * len(sizes):
        return 1.0  # so few changes are far from normal
    # A value's noise is its own, where that is more than the usual: rates rise with age.
    squares = np.bincount(codes, (residuals - means[codes]) ** 2)
    within = np.maximum(squares / (sizes - 1).clip(1), squares.sum() / (len(codes) - len(sizes)))
    noise, bends = within / sizes + 1e-300, np.diff(means, 2)
    ratios = bends**2 / (noise[:-2] + 4 * noise[1:-1] + noise[2:])
    if np.mean(bends**2) / 6 < _LEAST_ROUGHNESS * means.var():
        return 1.0
    # Neighbouring bends share their noise, which halves their number.
    return float(fdtrc(len(bends) / 2, len(codes) - len(sizes), ratios.mean()))

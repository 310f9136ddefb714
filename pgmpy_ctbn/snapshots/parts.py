"""The parts of a rate for snapshots, in which each holds from one visit to the next."""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.rates.covariate import Groups, covariate_parts
from pgmpy_ctbn.rates.drift import drift_parts
from pgmpy_ctbn.rates.part import Part
from pgmpy_ctbn.rates.timeline import Spells, Timeline

# Each fit is too dear to estimate a prior's scale as well. This one gives the slowest wave an sd of
# a half, and visits cannot resolve more waves than these.
_PRIOR_SCALE, _N_SHAPES = 0.25, {"covariate": 6, "time": 10}


class GapPart(NamedTuple):
    """Its log ratios are basis @ coef, with a standard normal prior on coef."""

    part: Part
    levels: np.ndarray  # in the gap after each row
    basis: np.ndarray  # (levels, shapes), centred over the time


def gap_parts(frame: CodedFrame, with_drift: bool) -> list[GapPart]:
    """A gap has the covariates of its first row, and the drift of its middle."""
    rows = np.flatnonzero(~frame.is_last)
    if not len(rows) or not (frame.covariates or with_drift):
        return []
    has_change = np.zeros(len(frame.times), dtype=bool)
    for variable, codes in enumerate(frame.codes):
        earlier, later = frame.successive_sightings(variable)
        has_change[later[codes[earlier] != codes[later]] - 1] = True
    if not has_change.any():
        return []
    timeline, lengths = Timeline.of(frame, np.flatnonzero(has_change)), frame.durations[rows]
    first_rows = frame.bounds[frame.owners[rows]]
    gaps = Spells(
        timeline, rows, 0 * rows, frame.times[rows], lengths, first_rows, has_change[rows]
    )
    middles, found = gaps._replace(starts=gaps.starts + lengths / 2), []
    for part in covariate_parts(gaps) + (drift_parts(gaps, few_bands=True) if with_drift else []):
        prior = part.prior if isinstance(part, Groups) else part.prior.leading(_N_SHAPES[part.kind])
        levels = np.zeros(len(frame.times), dtype=np.int64)
        levels[rows] = part.levels(middles)
        basis = prior.basis * np.sqrt(prior.variances(_PRIOR_SCALE))
        exposure = np.bincount(levels[rows], lengths, len(basis))
        found.append(GapPart(part, levels, basis - exposure @ basis / exposure.sum()))
    return found

"""The terms of a rate for snapshots. A gap between visits is cut wherever a clock changes its band.

One band for a whole gap would depend on the outcome, since an exactly dated death ends the gap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.rates.cells import clock_terms, cut_at_clocks
from pgmpy_ctbn.rates.kinds import optional_terms
from pgmpy_ctbn.rates.terms.covariate import COVARIATE, Groups, covariate_terms
from pgmpy_ctbn.rates.terms.term import ClockTerm, Grain, Term
from pgmpy_ctbn.rates.timeline import Spells, Timeline, spells_from

# Each fit is too dear to estimate a prior's scale as well. This one gives the slowest wave an sd of
# a half, and visits cannot resolve more waves than these.
_PRIOR_SCALE, _USUAL_SHAPES, _FEWER_SHAPES = 0.25, 10, {COVARIATE: 6, "cycle": 6}
_SLIVER = 4  # roundings: what is left of a gap that starts on an edge


class GapTerm(NamedTuple):
    """Its log ratios are basis @ coef, with a standard normal prior on coef."""

    term: Term
    gaps: Spells  # after each row of the data, with that row's covariates
    basis: np.ndarray  # (levels, shapes), centred over the time

    def passages(self) -> np.ndarray:
        """For each gap, a number that it shares with those that meet the same levels."""
        term, gaps = self.term, self.gaps
        levels = term.levels(gaps)
        if not isinstance(term, ClockTerm):
            return levels
        left = term.time_to_change(gaps)
        crosses = left < gaps.lengths - _SLIVER * gaps.timeline.rounding
        shares = np.where(crosses, left, 0) / np.diff(term.bands.edges)[levels]
        return np.asarray(
            np.where(crosses, -1 - levels - (shares / (1 + shares)).round(10), levels)
        )


class CutGaps(NamedTuple):
    owners: np.ndarray  # the gap of each slice
    lengths: np.ndarray
    levels: list[np.ndarray]  # of each term


def cut_gaps(gaps: Spells, terms: Sequence[Term]) -> CutGaps:
    """Every gap gets at least one slice."""
    owners, _, lengths, bands = cut_at_clocks(gaps, clock_terms(terms), fold_last=False)
    is_last = np.diff(owners, append=len(gaps.rows)) > 0
    kept = is_last | (lengths > _SLIVER * gaps.timeline.rounding)
    levels = [bands[term] if term in bands else term.levels(gaps)[owners] for term in terms]
    return CutGaps(owners[kept], lengths[kept].clip(0), [column[kept] for column in levels])


def gap_terms(
    frame: CodedFrame, kinds: Sequence[str], periods: tuple[float, ...] = ()
) -> list[GapTerm]:
    """The covariates, and the terms of some kinds."""
    if frame.is_last.all() or not (frame.covariates or kinds):
        return []
    has_change = np.zeros(len(frame.times), dtype=bool)
    for variable, codes in enumerate(frame.codes):
        earlier, later = frame.successive_sightings(variable)
        has_change[later[codes[earlier] != codes[later]] - 1] = True
    if not has_change.any():
        return []
    timeline = Timeline.of(frame, np.flatnonzero(has_change))
    every_row = spells_from(timeline, np.arange(len(frame.times)), frame.durations)
    gaps, found = every_row._replace(ends_in_jump=has_change).take(~frame.is_last), []
    for term in covariate_terms(gaps) + optional_terms(gaps, kinds, Grain(periods, is_coarse=True)):
        n_shapes = _FEWER_SHAPES.get(term.kind, _USUAL_SHAPES)
        prior = term.prior if isinstance(term, Groups) else term.prior.leading(n_shapes)
        basis = prior.basis * np.sqrt(prior.variances(_PRIOR_SCALE))
        _, (exposure,) = term.totals(gaps, np.ones((1, len(gaps.rows))))
        found.append(GapTerm(term, every_row, basis - exposure @ basis / exposure.sum()))
    return found

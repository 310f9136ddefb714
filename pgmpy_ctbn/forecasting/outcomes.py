"""What happened to each subject, and for how many censored ones it stands.

A subject whose outcome is known at the horizon has the weight 1 over the Kaplan-Meier chance to be
followed that long. Where censoring depends on the risk, that is taken among those of a like risk.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pgmpy_ctbn.data.columns import without_rounding
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.data.terminal import is_over

ROUNDING = 1e-7  # of a horizon: what a difference of two much larger times may lose

_MOST_STRATA, _FEWEST_IN_A_STRATUM = 10, 50  # ten leave about a twentieth of the bias
_LEVEL = 0.01  # of the test that their censoring differs; needless strata only add noise
_NOTABLE_SHARE = 0.05  # of the subjects, for whom nobody of a like risk can stand


class Outcome(NamedTuple):
    """Entering one state, for the subjects who were not in it at first."""

    node: int
    state: int
    subjects: np.ndarray
    times: np.ndarray  # since entry, of whichever came first: the outcome, death or censoring
    happened: np.ndarray
    is_censored: np.ndarray
    sample: Sample
    strata: np.ndarray  # within which censoring says nothing about the risk

    def take(self, kept: np.ndarray) -> "Outcome":
        return self._replace(
            subjects=self.subjects[kept],
            times=self.times[kept],
            happened=self.happened[kept],
            is_censored=self.is_censored[kept],
            sample=self.sample.take(kept),
            strata=self.strata[kept],
        )

    def weights(self, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Whether it happened by the horizon, and each subject's weight."""
        horizon, chances = self._snapped(horizon), np.ones(len(self.times))
        for members in self._members():
            cuts, n_cut, n_followed = self._censorings(members)
            followed = np.append(1.0, np.cumprod(1 - n_cut / n_followed))
            chances[members] = followed[cuts.searchsorted(np.minimum(self.times[members], horizon))]
        is_known = ~self.is_censored | (self.times >= horizon)
        weights = is_known * self.sample.weights / chances.clip(1e-300)
        return self.happened & (self.times <= horizon), weights

    def observed(self, horizon: float) -> float:
        """The risk by Aalen and Johansen. It is unknown if no one was followed that long."""
        happened, weights = self.weights(horizon)
        is_known = np.isclose(weights.mean(), 1)
        return float(np.mean(weights * happened)) if is_known else np.nan

    def influences(self, values: np.ndarray, horizon: float) -> np.ndarray:
        """Of each subject on the weighted mean of some values, and on the weights with it."""
        total, sizes = self.weights(horizon)[1] * values, self.sample.weights
        for members in self._members():
            cuts, n_cut, n_followed = self._censorings(members)
            times, is_censored = self.times[members], self.is_censored[members]
            # What one who is censored at each cut hands on to those who stay.
            shares = _total_after(cuts, times, total[members]) / (n_followed - n_cut).clip(1e-9)
            shares = np.append(shares * (cuts < self._snapped(horizon)), 0)
            received = np.append(0, (shares[:-1] * n_cut / n_followed).cumsum())
            places = cuts.searchsorted(times)
            handed = is_censored * shares[places] - received[places + is_censored]
            total[members] += sizes[members] * handed
        return np.asarray(total - sizes * total.mean())

    def stratified(self, risks: np.ndarray, horizon: float) -> "Outcome":
        """By the forecast risk, which sums up what is known, if censoring depends on that."""
        strata = risk_groups(
            risks, int(np.clip(len(risks) // _FEWEST_IN_A_STRATUM, 2, _MOST_STRATA))
        )
        if not self._does_censoring_differ(strata, horizon):
            return self
        most_lacking = 0.0
        while True:
            found = self._replace(strata=strata)
            lacking = np.bincount(strata, self.sample.weights - found.weights(horizon)[1])
            if not strata.any() or lacking.max() < 1e-6:
                break
            most_lacking = max(most_lacking, lacking.sum() / len(strata))
            strata = strata - (strata >= max(lacking.argmax(), 1))  # it joins a neighbour
        if most_lacking > _NOTABLE_SHARE:
            warnings.warn(
                f"Censoring depends on the risk, and for {most_lacking:.0%} of the subjects nobody "
                f"of a like risk was followed to the horizon {horizon:g}. Others stand for them, "
                "so the observed risk and the scores are biased. Pass a shorter horizon.",
                stacklevel=6,
            )
        return found

    def _does_censoring_differ(self, strata: np.ndarray, horizon: float) -> bool:
        """A log-rank test, on the subjects as they are."""
        alike = self._replace(sample=Sample.simple(len(strata)))
        cuts, n_cut, n_followed = alike._censorings(np.arange(len(strata)))
        horizon = self._snapped(horizon)
        hazards = np.append(0, (n_cut / n_followed * (cuts < horizon)).cumsum())
        expected = np.bincount(strata, hazards[cuts.searchsorted(self.times) + self.is_censored])
        seen = np.bincount(strata, self.is_censored & (self.times < horizon))
        distance = ((seen - expected) ** 2 / expected.clip(1)).sum()
        return bool(strata.any() and chdtrc(strata.max(), distance) < _LEVEL)

    def _members(self) -> Iterator[np.ndarray]:
        return (np.flatnonzero(self.strata == stratum) for stratum in np.unique(self.strata))

    def _censorings(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Among some subjects: their times, their weights, and the weights at risk of each."""
        times, is_censored = self.times[members], self.is_censored[members]
        sizes = self.sample.weights[members]
        cuts, places = np.unique(times[is_censored], return_inverse=True)
        n_cut = np.bincount(places, sizes[is_censored], len(cuts))
        # At equal times an outcome comes first, so it is not at risk of that censoring.
        return cuts, n_cut, _total_after(cuts, times, sizes) + n_cut

    def _snapped(self, horizon: float) -> float:
        """A subject's time, if one differs from the horizon only by rounding."""
        nearest = self.times[abs(self.times - horizon).argmin()]
        return float(nearest) if abs(nearest - horizon) <= ROUNDING * horizon else horizon


def outcomes(
    frame: CodedFrame, terminal: list[np.ndarray], nodes: list[int], sample: Sample
) -> Iterator[Outcome]:
    """Of the subjects who start alive."""
    firsts, lasts = frame.bounds[:-1], frame.bounds[1:] - 1
    since_entry = frame.times - frame.times[firsts][frame.owners]
    # Beside the times themselves, so that their differences are equal within their rounding.
    since_entry = without_rounding(np.append(since_entry, abs(frame.times).max()))[:-1]
    ends = is_over(terminal, frame.codes)
    for node in nodes:
        codes = frame.codes[node]
        for state in range(frame.space.cards[node]):
            times = np.minimum.reduceat(np.where(codes == state, since_entry, np.inf), firsts)
            happened = np.isfinite(times)
            columns = np.minimum(times, since_entry[lasts]), happened, ~happened & ~ends[lasts]
            at_risk = (codes[firsts] != state) & (codes[firsts] >= 0) & ~ends[firsts]
            if (happened & at_risk).any():
                subjects = np.arange(len(firsts))
                yield Outcome(node, state, subjects, *columns, sample, 0 * subjects).take(at_risk)


def risk_groups(risks: np.ndarray, n_groups: int) -> np.ndarray:
    """Numbered by rising risk. Equal risks stay together, so there may be fewer."""
    edges = np.quantile(risks.round(9), np.arange(1, n_groups) / n_groups)
    return np.asarray(np.unique(edges.searchsorted(risks.round(9)), return_inverse=True)[1])


def _total_after(cuts: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(times)
    later = np.append(values[order][::-1].cumsum()[::-1], 0)
    return np.asarray(later[times[order].searchsorted(cuts, "right")])

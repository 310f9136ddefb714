"""The constants and bounds in section 3 of Shpak, Miasojedow and Rejchel."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._checks import check_number, check_option
from pgmpy_ctbn.data.dummies import Dummies, intensity_measure, jump_measure
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import Trajectories, encode_frame
from pgmpy_ctbn.data.tables import all_configurations, tabulate
from pgmpy_ctbn.dynamics.generator import joint_generator
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.base import rates_from, rates_under
from pgmpy_ctbn.inference.exact import ExactInference
from pgmpy_ctbn.models.graph import unpack
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork

_MOST_VARIABLES = 11  # the spectral gap needs a dense matrix
_FOR_OUR_FIT = "For PenalizedMLEstimator with alpha and threshold."
_FOR_THE_PAPERS = 'For known intercepts, not for PenalizedMLEstimator: pass intercepts="estimated".'


class Range(NamedTuple):
    """The values from `low` to `high`. It prints as empty if there are none."""

    low: float
    high: float

    @property
    def is_empty(self) -> bool:
        """Whether `low` exceeds `high`, so that the theorem promises nothing."""
        return self.low > self.high

    def __str__(self) -> str:
        if self.is_empty:
            return f"empty: it would have to be at least {self.low:.3g} and at most {self.high:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"


class Guarantees:
    """Theorem 1 and its corollary for one small, binary, additive log-linear model.

    The paper leaves the intercepts out, so its bounds are for a fit that knows them. **That is not
    `PenalizedMLEstimator`**, which estimates them: for that, pass ``intercepts="estimated"``.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork
        At most 11 binary variables, with positive rates and no interactions between parents.
    epsilon : float
        The guarantees hold with probability 1 − 2ε.
    xi : float
        The width ξ > 1 of the cone.
    intercepts : {"known", "estimated"}
        Known ones are offsets, so a term of A_β is exp(−intercept − coefficient), which is the
        paper's when they are 0. Estimated ones join the support S without a penalty. That adds
        them to |S| and to the union bound, and adds (1 + k)² exp(−intercept) to A_β for each
        transition, where k counts its non-zero coefficients.

    Attributes
    ----------
    stationary_distribution : pgmpy.factors.discrete.DiscreteFactor
        π.
    spectral_gap : float
        ρ₁, the smallest positive eigenvalue of −(Q + Q*)/2, with the adjoint taken in L²(π).
    max_rate : float
        Δ, the largest rate of one transition.
    zeta : float
        ζ, half the least π of a state in which all but one node and its parents are 0.
    a_beta : float
        A_β.
    cone_factor_bound : float
        Lemma 1's lower bound 1/(ξ A_β) on the cone invertibility factor F(ξ). It stands in for F.
    beta_min : float
        The smallest size of a non-zero coefficient.
    least_time : float
        The observation time that Theorem 1 assumes.
    recovery_time : float
        The time from which the ranges of λ and of δ are not empty either.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import m1
    >>> bounds = Guarantees(m1(2, seed=0))
    >>> round(bounds.spectral_gap, 2), bounds.max_rate, bounds.alpha_range(1000).is_empty
    (5.64, 9.0, True)
    """

    _are_free = False  # which older pickles lack

    def __init__(
        self,
        model: ContinuousTimeBayesianNetwork,
        epsilon: float = 0.05,
        xi: float = 2.0,
        *,
        intercepts: str = "known",
    ) -> None:
        if check_number("epsilon", epsilon, positive=True) >= 1 or check_number("xi", xi) <= 1:
            raise ValueError(f"Give 0 < epsilon < 1 and xi > 1, not {epsilon!r} and {xi!r}.")
        check_option("intercepts", intercepts, ("known", "estimated"))
        self._epsilon, self._xi, self._are_free = epsilon, xi, intercepts == "estimated"
        self._process, start = unpack(model)
        n_nodes = len(self._process.space)
        if n_nodes > _MOST_VARIABLES or (self._process.space.cards != 2).any():
            raise ValueError(
                f"The theory needs at most {_MOST_VARIABLES} variables, all binary. "
                "For other models, use recovery_curve."
            )
        transitions = list(_transitions(self._process))
        support = [
            (w, u, level, x) for w, level, effects in transitions for u, x in effects.items()
        ]
        if not support:
            raise ValueError("The model has no effects to recover. Give it an edge that matters.")
        self._n_nonzero = len(support) + self._are_free * len(transitions)
        self.beta_min = min(abs(value) for *_, value in support)
        self.a_beta = sum(math.exp(-intercept - value) for _, _, intercept, value in support)
        if self._are_free:
            self.a_beta += sum(
                (1 + len(effects)) ** 2 * math.exp(-x) for _, x, effects in transitions
            )
        self.cone_factor_bound = 1 / (xi * self.a_beta)

        self.stationary_distribution = ExactInference(model).stationary_distribution()
        pi = self.stationary_distribution.values.ravel()
        generator = joint_generator(self._process).toarray()
        self.max_rate = float(generator.max())
        similar = np.sqrt(pi)[:, None] * generator / np.sqrt(pi)
        self.spectral_gap = float(np.linalg.eigvalsh(-(similar + similar.T) / 2)[1])

        families = [{node, *(u for w, u, *_ in support if w == node)} for node in range(n_nodes)]
        states = all_configurations([2] * n_nodes)
        others = (np.delete(states, list(family), axis=0) for family in families)
        self.zeta = float(min(pi[~rest.any(axis=0)].min() for rest in others)) / 2
        start_norm = np.linalg.norm(start.joint() / pi)
        logs = max(map(len, families)) * math.log(2) + math.log(n_nodes * start_norm / epsilon)
        mixing_time = 36 * logs / ((2 * self.zeta) ** 2 * self.spectral_gap)
        self.least_time = max(mixing_time, 2 / self.max_rate)

        # The least λ falls as 1/√T.
        lowest, highest = self.alpha_range(1)
        useful = min(highest, self.beta_min / 2 / self.error_bound(1))
        self.recovery_time = max(self.least_time, (lowest / useful) ** 2)

    def gradient_bound(self, time: float) -> float:
        """With probability 1 − ε, `gradient_norm` is at most this on a trajectory of length `time`.

        The lemma assumes ``time * max_rate >= 2``.
        """
        n_nodes = len(self._process.space)
        n_coordinates = 2 * n_nodes * (n_nodes - 1 + self._are_free)
        log_union = math.log((2 + math.e**2) * n_coordinates / self._epsilon)
        return 2 * log_union * math.sqrt(self.max_rate / check_number("time", time, positive=True))

    def gradient_norm(self, data: Trajectories) -> float:
        """The largest entry of the loss's gradient on `data`, at the true coefficients."""
        process = self._process
        log = EventLog.from_frame(
            encode_frame(data, process.space.variables, process.space.names())
        )
        dummies, largest = Dummies(log), 0.0
        for node, (cim, parents) in enumerate(zip(process.cims, process.parents)):
            table, pieces = tabulate(log, node, parents)
            for target, rates in enumerate(rates_from(cim, table.states).T):
                expected = dummies.sums([intensity_measure(log, pieces, rates)])
                gradient = expected - dummies.sums([jump_measure(log, node, 1 - target, target)])
                largest = max(largest, abs(np.delete(gradient, node)).max())
                if self._are_free:
                    surplus = rates @ table.exposure[:, target] - table.jump_counts[:, target].sum()
                    largest = max(largest, abs(surplus))
        return float(largest / log.total_time)

    def alpha_range(self, time: float) -> Range:
        """The λ for which Theorem 1 holds at an observation `time` above `least_time`."""
        xi = self._xi
        highest = 2 * self.zeta * self.cone_factor_bound / (math.e * (xi + 1) * self._n_nonzero)
        return Range((xi + 1) / (xi - 1) * self.gradient_bound(time), highest)

    def error_bound(self, alpha: float) -> float:
        """Theorem 1's bound R on the error of every coefficient, for a λ in `alpha_range`."""
        scale = (self._xi + 1) * self.zeta * self.cone_factor_bound
        return 2 * math.e * self._xi * check_number("alpha", alpha) / scale

    def threshold_range(self, alpha: float) -> Range:
        """The δ from R up to β_min / 2, for which the corollary promises the exact graph."""
        return Range(self.error_bound(alpha), self.beta_min / 2)

    def summary(self, time: float) -> str:
        """What the theorem promises after observing for `time`, in words.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import m1
        >>> print(Guarantees(m1(2, seed=0)).summary(1000).splitlines()[-1])
        Nothing is guaranteed. Recovery of the graph is guaranteed from T = ...
        """
        alphas = self.alpha_range(time)
        lines = [
            _FOR_OUR_FIT if self._are_free else _FOR_THE_PAPERS,
            f"Least observation time: {self.least_time:.3g} (given: {time:.3g})",
            f"Range of alpha: {alphas}",
        ]
        later = f"Recovery of the graph is guaranteed from T = {self.recovery_time:.3g}."
        if alphas.is_empty or time <= self.least_time:
            return "\n".join([*lines, f"Nothing is guaranteed. {later}"])
        thresholds = self.threshold_range(alphas.low)
        lines.append(
            f"At the least alpha, no coefficient is off by more than {thresholds.low:.3g}."
        )
        lines.append(f"Range of thresholds: {thresholds}")
        now = (
            f"These recover the graph with probability at least {max(1 - 2 * self._epsilon, 0):g}."
        )
        return "\n".join([*lines, later if thresholds.is_empty else now])


def _transitions(process: Process) -> Iterator[tuple[int, float, dict[int, float]]]:
    """The node, intercept and non-zero coefficients of each, read off CIMs of either kind."""
    for node, (cim, parents) in enumerate(zip(process.cims, process.parents)):
        states = all_configurations(cim.evidence_card)
        rates = rates_under(cim, states)[:, [0, 1], [1, 0]]
        if not rates.all():
            raise ValueError(
                f"{cim.variable!r} has a rate of 0, and the theory needs positive ones."
            )
        design = np.column_stack([np.ones(len(rates)), states.T])
        solution = np.linalg.lstsq(design, np.log(rates))[0]
        if not np.allclose(design @ solution, np.log(rates), rtol=0, atol=1e-9):
            raise ValueError(
                f"The parents of {cim.variable!r} interact, and the theory needs additive log "
                "rates. Use recovery_curve for this model."
            )
        for intercept, *values in solution.T.tolist():
            yield node, intercept, {u: x for u, x in zip(parents, values) if abs(x) > 1e-9}

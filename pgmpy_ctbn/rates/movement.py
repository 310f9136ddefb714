"""How covariates that change within subjects move on, such as labs from one visit to the next.

Rates are fitted on a covariate's recorded value, so that is what moves. *Updates* are the moments
at which any such covariate changes. The gaps between them are independent, and at each update

    outputs = features @ coefficients + a residual

A measurement has one output, its value or its logarithm. A covariate with few values has the
chance of each. The features are, in this order: the outputs before; their *memory*, in which
each update weighs half as much as the next; the gap; the time since entry; whether some variables
have reached some states; the constant covariates; and 1.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata, skew

from pgmpy_ctbn.data.disclosure import rare_levels, shared_range
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.rates.timeline import Spells

_FEWEST_UPDATES = 10  # with fewer, a covariate is as good as constant
_FEW_VALUES = 8  # a number with no more than these is drawn among them, like a group
_FEWEST_IN_A_STATE = 20  # updates, for a variable's effect on the outputs
_CLEAR_Z_SCORE = 2.5  # of such an effect; each variable that is kept must be followed too
_MOST_QUANTILES, _UPDATES_A_QUANTILE = 64, 5  # of residuals and gaps; none is one subject's own
_USUAL_GAPS = 0.9  # a share; the longer ones would set the slope, and often have their own reasons
_LEAST_SKEW = 0.5  # that a logarithm must take away; less would not change a forecast


class Coding(NamedTuple):
    """A covariate as numbers for a regression."""

    name: Any
    levels: tuple[float, ...]  # its values or its groups' codes, if those are few
    is_logged: bool
    low: float
    high: float

    @classmethod
    def of(cls, name: Any, values: np.ndarray, subjects: np.ndarray, n_groups: int) -> "Coding":
        distinct = common = np.arange(n_groups) if n_groups else np.unique(values)
        if not n_groups and len(distinct) <= _FEW_VALUES:
            rare = rare_levels(distinct.searchsorted(values), subjects, len(distinct))
            common = np.delete(distinct, rare)
        if n_groups or 0 < len(common) <= len(distinct) <= _FEW_VALUES:
            return cls(name, tuple(map(float, common)), False, 0.0, 0.0)
        low, high = shared_range(values, subjects)
        is_logged = distinct[0] > 0 and abs(skew(np.log(values))) < skew(values) - _LEAST_SKEW
        if is_logged:
            low, high = np.exp(shared_range(np.log(values), subjects)).tolist()
        return cls(name, (), bool(is_logged), low, high)

    @property
    def size(self) -> int:
        return len(self.levels) or 1

    def columns(self, values: np.ndarray) -> np.ndarray:
        if self.levels:
            return np.asarray(np.eye(self.size)[abs(values[:, None] - self.levels).argmin(axis=1)])
        values = values.clip(self.low, self.high)[:, None]
        return np.asarray(np.log(values) if self.is_logged else values)


class Movement(NamedTuple):
    moving: tuple[Coding, ...]
    constant: tuple[Coding, ...]
    reached: tuple[tuple[int, int], ...]  # a variable, and a state that it is in or beyond
    coefficients: np.ndarray  # (features, outputs)
    # A draw of them adds by_feature @ z @ by_output.T, for a matrix z of standard normals.
    by_feature: np.ndarray
    by_output: np.ndarray
    quantiles: np.ndarray  # of the residuals, at even steps, as (steps, outputs)
    correlations: np.ndarray  # of their normal scores
    gaps: np.ndarray  # rising from 0
    gap_hazards: np.ndarray  # cumulative, at those. Beyond the last, the mean hazard goes on
    longest_gap: float  # as a feature

    @classmethod
    def of(cls, frame: CodedFrame, space: StateSpace) -> "Movement | None":
        """`space` has the true states, which the frame's may exceed. None if nothing moves."""
        codings, is_update = dict[bool, list[Coding]]({True: [], False: []}), frame.is_first
        changes = {
            name: (x.values != np.roll(x.values, 1)) & ~frame.is_first
            for name, x in frame.covariates.items()
        }
        if all(changed.sum() < _FEWEST_UPDATES for changed in changes.values()):
            return None
        for name, (values, groups, _) in frame.covariates.items():
            moves = bool(changes[name].sum() >= _FEWEST_UPDATES)
            codings[moves].append(Coding.of(name, values, frame.owners, len(groups or ())))
            is_update |= changes[name] & moves
        marks = np.flatnonzero(is_update)  # with the entries
        is_later = ~frame.is_first[marks[1:]]
        before, rows = marks[:-1][is_later], marks[1:][is_later]

        def columns(moves: bool, rows: np.ndarray) -> list[np.ndarray]:
            return [x.columns(frame.covariates[x.name].values[rows]) for x in codings[moves]]

        gaps, outputs = frame.times[rows] - frame.times[before], np.hstack(columns(True, rows))
        since_entry = frame.times[rows] - frame.times[frame.bounds[frame.owners[rows]]]
        longest_gap = float(np.quantile(gaps, _USUAL_GAPS))
        memory = _memories(np.hstack(columns(True, marks)), frame.is_first[marks])[:-1][is_later]
        first = np.column_stack(
            [*columns(True, before), memory, gaps.clip(max=longest_gap), since_entry]
        )
        last = np.column_stack([*columns(False, rows), np.ones(len(rows))])
        states = _clear_states(_states_reached(frame, space, rows), first, last, outputs)
        features = np.column_stack([first, *states.values(), last])
        coefficients, by_feature, residuals = _least_squares(features, outputs)

        steps = _even_steps(len(rows))
        scores = ndtri((rankdata(residuals, axis=0) - 0.5) / len(rows))
        scores /= np.linalg.norm(scores, axis=0).clip(1e-300)
        latest = marks[np.append(~is_later, True)]
        unfinished = frame.times[frame.bounds[1:] - 1] - frame.times[latest]
        return cls(
            tuple(codings[True]),
            tuple(codings[False]),
            tuple(states),
            coefficients,
            by_feature,
            _root(residuals.T @ residuals / len(rows)),
            np.quantile(residuals, steps, axis=0),
            scores.T @ scores,
            *_cumulative_hazard(gaps, unfinished, steps),
            longest_gap,
        )

    @property
    def names(self) -> list[Any]:
        return [coding.name for coding in self.moving]

    @property
    def n_normals(self) -> int:
        return self.coefficients.size

    def presents(self, now: Spells) -> np.ndarray:
        """For each spell, the time since the last update, and then the memory."""
        timeline, is_update = now.timeline, now.timeline.is_first.copy()
        columns = [timeline.covariates[name].values for name in self.names]
        for values in columns:
            is_update[1:] |= values[1:] != values[:-1]
        marks = np.flatnonzero(is_update)
        outputs = np.hstack([x.columns(values[marks]) for x, values in zip(self.moving, columns)])
        latest = marks.searchsorted(now.rows, "right") - 1
        memories = _memories(outputs, timeline.is_first[marks])[latest]
        return np.column_stack([now.starts - timeline.times[marks[latest]], memories])

    def coefficient_draws(self, normals: np.ndarray) -> np.ndarray:
        """As (draws, features, outputs)."""
        matrices = normals[: self.n_normals].T.reshape(-1, *self.coefficients.shape)
        return np.asarray(self.coefficients + self.by_feature @ matrices @ self.by_output.T)

    def residuals(self, size: int) -> np.ndarray:
        """A fixed sample with the mean 0, as (size, outputs)."""
        normals = np.random.default_rng(0).standard_normal((size, len(self.correlations)))
        ranks = rankdata(normals @ _root(self.correlations).T, "ordinal", axis=0) - 1
        drawn = np.take_along_axis(
            self.quantiles, (ranks * len(self.quantiles) // size).astype(int), 0
        )
        return np.asarray(drawn - drawn.mean(axis=0))


def _memories(outputs: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """A single measurement is noisy, so the earlier ones say more about the next."""
    by_subject = pd.DataFrame(outputs).groupby(is_first.cumsum())
    return np.asarray(by_subject.ewm(alpha=1 / 2, adjust=False).mean().to_numpy())


def _states_reached(
    frame: CodedFrame, space: StateSpace, rows: np.ndarray
) -> dict[tuple[int, int], np.ndarray]:
    """A state that is not seen in a row is the last that was."""
    found, places = {}, np.arange(len(frame.times))
    for variable, (codes, card) in enumerate(zip(frame.codes, space.cards)):
        is_seen = (codes >= 0) & (codes < card)
        latest = np.maximum.accumulate(places * (is_seen | frame.is_first))[rows]
        for state in range(1, card):
            has_reached = (codes[latest] >= state) & is_seen[latest]
            if _FEWEST_IN_A_STATE <= has_reached.sum() <= len(rows) - _FEWEST_IN_A_STATE:
                found[variable, state] = has_reached
    return found


def _clear_states(
    states: dict[tuple[int, int], np.ndarray],
    first: np.ndarray,
    last: np.ndarray,
    outputs: np.ndarray,
) -> dict[tuple[int, int], np.ndarray]:
    """Those of the variables that plainly move some output."""
    features = np.column_stack([*states.values(), first, last])
    coefficients, root, residuals = _least_squares(features, outputs)
    errors = np.outer(
        np.linalg.norm(root, axis=1), residuals.std(axis=0) + 1e-9 * outputs.std(axis=0)
    )
    are_clear = (abs(coefficients) > _CLEAR_Z_SCORE * errors).any(axis=1)
    kept = {variable for (variable, _), is_clear in zip(states, are_clear) if is_clear}
    return {key: column for key, column in states.items() if key[0] in kept}


def _least_squares(
    features: np.ndarray, outputs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The coefficients, a root of (XᵀX)⁻¹, and the residuals. Columns may be redundant."""
    sizes = np.linalg.norm(features, axis=0)
    sizes[sizes == 0] = 1.0
    scaled = features / sizes
    root = _root(np.linalg.pinv(scaled.T @ scaled, 1e-12, hermitian=True)) / sizes[:, None]
    coefficients = root @ (root.T @ (features.T @ outputs))
    return coefficients, root, outputs - features @ coefficients


def _root(covariance: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(variances.clip(0)) @ directions.T)


def _even_steps(n_updates: int) -> np.ndarray:
    count = min(_MOST_QUANTILES, n_updates // _UPDATES_A_QUANTILE)
    return (np.arange(count) + 0.5) / count


def _cumulative_hazard(
    gaps: np.ndarray, unfinished: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus the log of Kaplan and Meier's curve. A knot just before each keeps regular gaps so."""
    # No knot lies past the finished gaps: those who stop coming do not stop moving.
    knots = np.quantile(gaps, steps, method="nearest")
    knots = np.unique(np.append(0, np.outer(knots, [1 - 1e-3, 1 + 1e-9])))
    ends, n_ending = np.unique(gaps, return_counts=True)
    waits = np.sort(np.append(gaps, unfinished))
    n_waiting = len(waits) - waits.searchsorted(ends)
    hazards = np.append(0, -np.log1p(-n_ending / (n_waiting + 0.5)).cumsum())
    return knots, hazards[ends.searchsorted(knots, "right")]

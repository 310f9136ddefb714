"""A forecast under summed rates, from paths."""

import numpy as np
from scipy.special import expit, logit, ndtri

from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.forecasting.engine import PROBABILITY, REACHED, Answers
from pgmpy_ctbn.forecasting.summed.paths import ENTRIES, IS_NEXT
from pgmpy_ctbn.forecasting.summed.sampler import SumSampler

_STEPS_FOR_PATHS = 5e7  # events × coefficients, which take a few seconds
_FEWEST_PATHS, _MOST_PATHS = 200, 10_000  # standard errors of at most 0.035 and 0.005
# Each draw needs paths of its own. These give a standard error within a sixth, and a tenth.
_DRAWS_FOR_INTERVALS, _DRAWS_FOR_CONTRASTS = 20, 50
_STEPS_IN_A_TURN = 30  # a turn of the sampler's loop, in the inner steps of an exact answer


class SumAnswers(Answers):
    columns = Answers.columns | {"next": IS_NEXT, "expected": ENTRIES}

    def __init__(self, sampler: SumSampler, stream: Stream, nodes: list[int]) -> None:
        self._sampler, space = sampler, stream.frame.space
        self._slots = np.concatenate([np.arange(*space.slot_bounds[i : i + 2]) for i in nodes])
        self._fires = stream.is_instant.repeat(space.cards)
        self._is_now = np.zeros((len(sampler.first_states), len(self._fires)), bool)
        np.put_along_axis(self._is_now, space.slot_bounds[:-1] + sampler.first_states, True, axis=1)
        work = max(sampler.steps_in_a_path(), 1)
        self.n_paths = int(np.clip(_STEPS_FOR_PATHS / work, _FEWEST_PATHS, _MOST_PATHS))
        per_subject = _STEPS_IN_A_TURN * work / len(sampler.first_states)
        self.steps_for_draws = _DRAWS_FOR_CONTRASTS * _FEWEST_PATHS * per_subject

    def estimate(self) -> np.ndarray:
        return self._answer(None, self.n_paths, seed=0)

    def draws(self) -> np.ndarray:
        """Their centre is their own mean, which has less noise than further paths would."""
        n_paths = self.n_paths * _DRAWS_FOR_INTERVALS // _DRAWS_FOR_CONTRASTS
        draws = self._draws(_DRAWS_FOR_CONTRASTS, n_paths)
        return np.concatenate([draws.mean(axis=1, keepdims=True), draws], axis=1)

    def interval(self, estimate: np.ndarray, level: float) -> np.ndarray:
        """Normal on the logit scale. It errs on the wide side, as a draw has fewer paths."""
        centre = estimate.clip(0.5 / self.n_paths, 1 - 0.5 / self.n_paths)
        binomial = centre * (1 - centre)
        spread = self._draws(_DRAWS_FOR_INTERVALS, self.n_paths).var(axis=1, ddof=1)
        reach = (
            ndtri((1 + level) / 2) * np.sqrt(np.maximum(spread, binomial / self.n_paths)) / binomial
        )
        lower, upper = expit([logit(centre) - reach, logit(centre) + reach])
        return np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _draws(self, n_draws: int, n_paths: int) -> np.ndarray:
        rng, count = np.random.default_rng(0), max(n_paths // 4, _FEWEST_PATHS)
        return np.stack([self._answer(rng, count, seed=1 + k) for k in range(n_draws)], axis=1)

    def _answer(self, rng: np.random.Generator | None, n_paths: int, seed: int) -> np.ndarray:
        """At a draw of the coefficients, or else at their estimate."""
        found, fires = self._sampler.tallies(self._sampler.values(rng), n_paths, seed), self._fires
        found[:, :, REACHED] = np.maximum(found[:, :, REACHED], (self._is_now & ~fires)[:, None])
        found[:, :, PROBABILITY, fires] = found[:, :, REACHED, fires]
        return found[..., self._slots]

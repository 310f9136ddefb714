"""Answer a question for many subjects: exactly where that is affordable, and else from paths."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit, logit, ndtri

from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn._threads import interruptibly, on_one_thread
from pgmpy_ctbn.forecasting.engine import Answers, check_jumps
from pgmpy_ctbn.forecasting.product.exact import MOST_STATES, JointChain, exact_answer
from pgmpy_ctbn.forecasting.product.paths import PathSampler, jumps_in_a_path
from pgmpy_ctbn.forecasting.product.question import Question, Subjects, fastest_rate
from pgmpy_ctbn.forecasting.product.rate_model import N_DRAWS, RateModel

# In inner steps, of which a billion take about a second. A lane that is cheaper than the first is
# always exact, and so is a whole call that is cheaper than the second.
_CHEAP_LANE, _CHEAP_CALL = 2e7, 1e10
_STEPS_FOR_PATHS = 1e8  # that a call spends on paths; each takes about ten times as long
_FEWEST_PATHS, _MOST_PATHS = 1000, 100_000  # standard errors of at most 0.016 and 0.0016
_FEWEST_QUIET_PATHS = 250  # with a jump or two a path, the summed rates have little noise
_RARE_JUMPS = 0.1  # of each transition in a path, which is as quiet
_CELLS_AT_ONCE = 3e5  # subjects × draws × steps × transitions, which bounds the memory


class ProductAnswers(Answers):
    """Subjects who are alike are answered once."""

    def __init__(
        self, model: RateModel, question: Question, subjects: Subjects, nodes: list[int]
    ) -> None:
        """The question is about `nodes`, and about all that they depend on."""
        self._model, self._question = model, question
        examples, self._kinds = _distinct(model, question, subjects)
        self._subjects, cards = subjects.take(examples), model.space.cards[question.nodes]
        firsts = dict(zip(question.nodes, np.append(0, cards.cumsum())))
        self._slots = np.concatenate([firsts[i] + np.arange(model.space.cards[i]) for i in nodes])
        size, n_steps = cards.prod(dtype=float), len(question.grid)
        n_ticks = fastest_rate(model, question.numbers) * question.grid[-1]
        # About ten terms a step, and a further pass for each state that is entered and left.
        lane = size * len(question.numbers) / 2 * (10 * n_steps + 2 * n_ticks)
        lane *= max(len(question.numbers) - len(cards), 1)
        is_cheap = lane < _CHEAP_LANE or lane * len(examples) < _CHEAP_CALL
        is_exact = size <= MOST_STATES and is_cheap and not model.has_memory(question.nodes)
        self.n_paths, self.steps_for_draws = 0, N_DRAWS * max(lane, 1)
        if not is_exact and (subjects.chances is None or model.has_memory(question.nodes)):
            n_jumps = jumps_in_a_path(model, question, self._subjects)
            per_path = max(len(question.numbers), 1) * (n_steps + n_jumps)
            is_quiet = n_jumps <= max(2, _RARE_JUMPS * len(question.numbers))
            self._fewest = _FEWEST_QUIET_PATHS if is_quiet else _FEWEST_PATHS
            affordable = _STEPS_FOR_PATHS / (per_path * len(examples))
            self.n_paths = int(np.clip(affordable, self._fewest, _MOST_PATHS))
            self.steps_for_draws = N_DRAWS * per_path * self._fewest
        elif not is_exact:  # the states are open, and their chances are at hand
            check_jumps(n_ticks, question.grid[-1])

    def estimate(self) -> np.ndarray:
        answers = self._answers(self._model.estimate, self.n_paths)
        return np.asarray(np.concatenate(list(answers))[self._kinds, 0])

    def draws(self) -> np.ndarray:
        return np.asarray(np.concatenate(list(self._draws()))[self._kinds])

    def interval(self, estimate: np.ndarray, level: float) -> np.ndarray:
        """They are normal on the logit scale, and allow for the noise of paths."""
        floor = 0.5 / self.n_paths if self.n_paths else 1e-12
        variances, are_open = [], []
        for draws in self._draws():  # which are a hundred times the answer, and are not kept
            drawn = logit(draws.clip(floor, 1 - floor))
            variances.append(((drawn[:, 1:] - drawn[:, :1]) ** 2).mean(axis=1))
            are_open.append((draws.min(axis=1) < 1) & (draws.max(axis=1) > 0))
        centre = logit(estimate.clip(floor, 1 - floor))
        variance = np.concatenate(variances)[self._kinds]
        if self.n_paths:
            is_open = np.concatenate(are_open)[self._kinds]
            variance += is_open / (self.n_paths * expit(centre) * expit(-centre))
        reach = ndtri((1 + level) / 2) * np.sqrt(variance)
        lower, upper = np.where(variance > 0, expit([centre - reach, centre + reach]), estimate)
        return np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _shown(self, answer: np.ndarray) -> np.ndarray:
        """From the slots of the model to those that a user sees."""
        return answer

    def _draws(self) -> Iterator[np.ndarray]:
        """They share their random numbers with the estimate, so fewer paths serve."""
        draws = np.hstack([self._model.estimate, self._model.draws])
        return self._answers(draws, self.n_paths and max(2 * self.n_paths // N_DRAWS, self._fewest))

    def _answers(self, draws: np.ndarray, n_paths: int) -> Iterator[np.ndarray]:
        """For a few kinds of subject at a time."""
        model, question, size = self._model, self._question, len(self._subjects.states)
        if n_paths:
            sampler = PathSampler(model, question, draws, n_paths, np.random.default_rng(0))
        else:
            joint = JointChain(model, question.nodes)
            rates = joint.move_rates(draws)
        cells = draws.shape[1] * len(question.grid) * max(len(question.numbers), 1)
        at_once = int(_CELLS_AT_ONCE / cells / (1 + n_paths / 100)) + 1
        with progress_bar("Forecasting", size, "subject", show=True) as bar:
            for first in range(0, size, at_once):
                some = self._subjects.take(slice(first, first + at_once))
                weights = question.step_weights(model, some.spells, draws)
                if n_paths:
                    answer = interruptibly(sampler.answer, some, weights)
                else:
                    answer = on_one_thread(
                        interruptibly, exact_answer, joint, question, some, rates, weights
                    )
                yield self._shown(answer[..., self._slots])
                bar.update(len(weights))


def _distinct(
    model: RateModel, question: Question, subjects: Subjects
) -> tuple[np.ndarray, np.ndarray]:
    """One example of each kind of subject, and each subject's kind."""
    spells = subjects.spells
    columns = [
        *map(spells.covariate, spells.timeline.covariates),
        subjects.states[:, question.nodes],
        *subjects.hidden_chances(question.nodes).values(),
    ]
    if model.clock_terms:
        columns += [spells.starts, spells.timeline.entries[spells.subjects]]
    if model.has_memory(question.nodes):
        columns += [
            subjects.stays,
            subjects.is_first_stay,
            subjects.totals.reshape(len(spells.rows), -1),
        ]
    if subjects.chances is not None:
        columns.append(subjects.chances)
    if model.movement:
        columns += [subjects.movement, spells.starts - spells.timeline.entries[spells.subjects]]
    _, examples, kinds = np.unique(np.column_stack(columns), True, True, axis=0)
    return examples, kinds.ravel()

"""Which windows and lasting ratios one transition needs, and what any set of parents is worth.

The lasso chooses among the windows that the residuals favour. Further rounds add what the residuals
of the refit still show. Whatever does not pay its price is then dropped one by one, and what is
left stands for its variable in the search for parents.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pgmpy_ctbn.estimators.instants.lasso import Solving, l1_step
from pgmpy_ctbn.estimators.instants.lowering import (
    lowering_windows,
    quiet_windows,
    ratio_windows,
)
from pgmpy_ctbn.estimators.instants.transition import Lowering, SummedTransition
from pgmpy_ctbn.estimators.instants.workspace import Workspace
from pgmpy_ctbn.estimators.task import Parents

_N_ROUNDS = 4  # of adding windows; each can add one for every variable
_PROMISING_Z = 1.5  # low, as the score overlooks that a window may take another's place
_MOST_ADDED = 16  # in one round, which bounds the size of a fit
_MOST_UNSCREENED = 6  # variables with states that are all tried, as a screen misses stand-ins
_LASSO_BASELINE_STEP = 1.0  # the lasso only proposes, so it merges events more coarsely


class Guess(NamedTuple):
    """The best that a variable could do on a transition where it does not act."""

    z_score: float
    column: int | None  # None for a lasting ratio


class WindowSearch:
    """`run` makes the choice. Then call `offer`, and any set of parents can be scored."""

    def __init__(
        self,
        transition: SummedTransition,
        usable: np.ndarray,
        allowed: np.ndarray,
        required: Parents,
    ) -> None:
        """`usable` marks the columns that may act, and `allowed` the parents."""
        self.transition, self._usable, self._required = transition, usable, required
        self.price = max(np.log(len(transition.events)) / 2, 2.0)  # of a window, as in BIC
        self.guesses: dict[int, Guess] = {}
        self._judged = transition  # on which sets of lasting ratios are compared
        self._may_last = [
            variable
            for variable in transition.work.grid.states
            if allowed[variable]
            and np.count_nonzero(transition.factors.state_exposure(variable)) > 1
        ]

    def run(self) -> Solving:
        transition = self.transition
        self._values = transition.all_values.astype(np.float32)
        transition.refit([])
        self._add_lasting()
        scores, noise = self._scores()
        if proposed := self._promising(scores):
            # A window enters if its z-score, given the others, is still promising.
            costs = 1 + _PROMISING_Z * noise[proposed]
            yield from l1_step(transition, proposed, costs, _LASSO_BASELINE_STEP)
            self._choose(_N_ROUNDS - 1)
        else:
            self._prune_lasting()
        if self._add_lowering():
            self._choose(_N_ROUNDS)
        for variable, guess in self._best_by_variable(self._scores()[0]).items():
            if variable not in self.guesses or guess.z_score > self.guesses[variable].z_score:
                self.guesses[variable] = guess
        self._lower_by_required()
        del self._values  # which is large, and of no more use

    def move_to(self, work: Workspace | None) -> None:
        for transition in (self.transition, self._judged):
            transition.move_to(work)

    @property
    def variables(self) -> set[int]:
        """Those that act."""
        transition = self.transition
        chosen = [*transition.weights, *(found.column for found in transition.lowering)]
        return {*transition.work.columns.variables[chosen].tolist(), *transition.factors.lasting}

    def offer(self, guessed: Iterable[int]) -> None:
        """Get ready to score the variables that act, and these others at their best."""
        transition, guesses = self.transition, {u: self.guesses[u].column for u in guessed}
        columns = [column for column in guesses.values() if column is not None]
        transition.arrange([*transition.weights, *columns])
        self._lasting = {*transition.factors.lasting, *(u for u in guesses if guesses[u] is None)}
        self._of_windows: dict[tuple[int, ...], float] = {}
        self._start_judging(self._lasting)

    def score(self, parents: Parents) -> float:
        """The log-likelihood less the prices of the windows, plus the lasting ratios' evidence."""
        kept, lowering = self._of(parents)
        if tuple(kept) not in self._of_windows:
            fit = self.transition.mixture(kept)
            self._of_windows[tuple(kept)] = fit.log_likelihood - self.price * len(kept)
        total = self._of_windows[tuple(kept)] + sum(found.gain for found in lowering)
        return total + (self._evidence(parents & self._lasting) if self._lasting else 0.0)

    def fitted(self, parents: Parents) -> SummedTransition:
        """A copy of the transition, with what these parents do and nothing else."""
        transition, (kept, lowering) = copy(self.transition), self._of(parents)
        if lowering != transition.lowering:
            transition.lower_by(lowering)
        if self._lasting:
            transition.set_lasting(parents & self._lasting)
        if (
            self._lasting
            or transition.factors.has_multipliers
            or set(kept) != set(transition.weights)
        ):
            transition.refit(kept, keeps_all=True)
        return transition

    def _of(self, parents: Parents) -> tuple[list[int], list[Lowering]]:
        transition = self.transition
        family, owners = parents | {transition.jump[0]}, transition.work.columns.variables
        kept = [column for column in transition.offered if owners[column] in family]
        return kept, [found for found in transition.lowering if owners[found.column] in family]

    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The z-score of adding each window, and the noise in the gradient of its weight."""
        transition = self.transition
        rates = transition.sums_at_events()
        unit = np.median(rates)  # which keeps the squares within single precision
        inverse = (unit / rates).astype(np.float32)
        squares = np.einsum("ce,ce,e->c", self._values, self._values, inverse**2)
        errors, due = np.sqrt(squares + 1e-30), transition.integrals * unit
        scores = (self._values @ inverse - due) / errors
        scores[list(transition.weights)] = -np.inf
        return np.where(self._usable & (squares > 0), scores, -np.inf), errors / due.clip(1e-100)

    def _best_by_variable(self, scores: np.ndarray) -> dict[int, Guess]:
        variables, order = self.transition.work.columns.variables, np.argsort(scores, kind="stable")
        rising = order[scores[order] > -np.inf]
        best = dict(zip(variables[rising].tolist(), rising.tolist()))  # the last one stays
        return {variable: Guess(float(scores[column]), column) for variable, column in best.items()}

    def _promising(self, scores: np.ndarray) -> list[int]:
        """Each variable's best window on its own subject, and its best on the neighbours."""
        is_near, best = self.transition.work.columns.is_near, list[Guess]()
        for side in (is_near, ~is_near):
            best += self._best_by_variable(np.where(side, scores, -np.inf)).values()
        clearest = sorted(best)[-_MOST_ADDED:]
        return [column for z, column in clearest if column is not None and z > _PROMISING_Z]

    def _choose(self, n_rounds: int) -> None:
        transition = self.transition
        transition.refit(list(transition.weights))
        for _ in range(n_rounds):
            added = self._promising(self._scores()[0])
            if not added:
                break
            transition.refit([*transition.weights, *added])
        self._add_lasting()
        self._prune_windows()
        if self._prune_lasting():
            self._prune_windows()

    def _prune_windows(self) -> None:
        """Wald's statistic orders the windows, and refits decide the close calls."""
        transition = self.transition
        kept, needed = list(transition.weights), set[int]()
        transition.arrange(kept)
        fit = transition.mixture(kept)
        while True:
            transition.adopt(kept, fit.weights)
            variances = np.linalg.pinv(fit.information, hermitian=True).diagonal()
            walds = dict(zip(kept, fit.weights[1:] ** 2 / variances[1:].clip(1e-12) / 2))
            doubtful = [
                column for column in kept if walds[column] < self.price and column not in needed
            ]
            if not doubtful:
                break
            weakest = min(doubtful, key=walds.__getitem__)
            fewer = [column for column in transition.weights if column != weakest]
            smaller = transition.mixture(fewer)
            if smaller.log_likelihood > fit.log_likelihood - self.price:
                kept, fit = fewer, smaller
            else:
                needed.add(weakest)
        transition.refit(kept)

    def _add_lasting(self) -> None:
        transition = self.transition
        present = transition.factors.lasting
        added = [variable for variable in self._may_last if variable not in present]
        if len(self._may_last) > _MOST_UNSCREENED:
            scores = dict(
                zip(added, transition.factors.lasting_scores(transition.lumped(True), added))
            )
            self.guesses |= {variable: Guess(z, None) for variable, z in scores.items()}
            clearest = sorted(added, key=scores.__getitem__)[-_MOST_ADDED:]
            added = [
                u
                for u in added
                if u in self._required or (u in clearest and scores[u] > _PROMISING_Z)
            ]
        if added:
            transition.set_lasting([*present, *added])
            transition.refit(list(transition.weights))

    def _prune_lasting(self) -> bool:
        """Drop those whose Bayes factor is below 1, the weakest first. Return whether any went."""
        transition = self.transition
        kept = tried = Parents(transition.factors.lasting)
        self._start_judging(kept)
        while free := sorted(kept - self._required):
            gains = {u: self._evidence(kept) - self._evidence(kept - {u}) for u in free}
            weakest = min(free, key=gains.__getitem__)
            if gains[weakest] > 0:
                break
            kept -= {weakest}
            self.guesses[weakest] = Guess(np.sqrt(2 * max(gains[weakest] + self.price, 0)), None)
        if kept != tried:
            transition.set_lasting(kept)
            transition.refit(list(transition.weights))
        return kept != tried

    def _start_judging(self, lasting: Iterable[int]) -> None:
        """Sets of these are compared on the present shares, and with the same other factors."""
        self._of_lasting: dict[Parents, float] = {}
        if lasting := set(lasting):
            self._judged = copy(self.transition)
            if lasting != set(self._judged.factors.lasting):
                self._judged.set_lasting(lasting)
            self._components = self._judged.lumped()

    def _evidence(self, lasting: Parents) -> float:
        if lasting not in self._of_lasting:
            factors = self._judged.factors
            some = factors.with_lasting(lasting, self.transition.work.log.space.cards)
            regression = replace(some, spread=factors.spread).regression(self._components)
            self._of_lasting[lasting] = regression.fit(updates_scales=False).evidence
        return self._of_lasting[lasting]

    def _add_lowering(self) -> bool:
        """The clearest window at a time, as others may only stand in for it."""
        transition, columns = self.transition, self.transition.work.columns
        candidates = np.flatnonzero(self._usable & ~columns.is_near)
        candidates = quiet_windows(transition, candidates)
        while len(candidates):
            found = lowering_windows(transition, candidates, self.price)
            if not found:
                break
            transition.lower_by([*transition.lowering, found[0]])
            transition.refit(list(transition.weights))
            suspects = columns.variables[[other.column for other in found[1:]]]
            candidates = candidates[np.isin(columns.variables[candidates], suspects)]
        return bool(transition.lowering)

    def _lower_by_required(self) -> None:
        """A required parent that shows no effect is given its likeliest, which may be to lower."""
        transition, columns = self.transition, self.transition.work.columns
        for parent in sorted(self._required - self.variables):
            candidates = np.flatnonzero(
                self._usable & ~columns.is_near & (columns.variables == parent)
            )
            lowering = ratio_windows(transition, candidates, highest=0.0)
            best = max(lowering, key=lambda found: found.gain, default=None)
            raising = max(self.guesses.get(parent, Guess(0.0, None)).z_score, 0) ** 2 / 2
            if best and best.gain > raising:
                transition.lower_by(
                    [*transition.lowering, best._replace(gain=best.gain - self.price)]
                )
                transition.refit(list(transition.weights))

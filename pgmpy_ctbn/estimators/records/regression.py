"""All transitions of a record at once, by Newton's method on its exact likelihood.

The gradient is that of the complete paths, averaged over the hidden ones (Fisher's identity). The
information is theirs, less the variance of their gradient, which a few drawn paths give (Louis).
Only that variance ties the transitions together, and only through some of their columns.

References
----------
Louis (1982), Finding the observed information matrix when using the EM algorithm.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.dynamics.uniforms import MODULUS
from pgmpy_ctbn.estimators.records.covariance import Covariance, quasi_newton_step
from pgmpy_ctbn.estimators.records.design import RecordDesign
from pgmpy_ctbn.estimators.records.sandwich import FEW_CLUSTERS, robust_covariance
from pgmpy_ctbn.estimators.screens.residuals import LEAST_TERM_PENALTY
from pgmpy_ctbn.rates.kinds import ALWAYS_ON
from pgmpy_ctbn.rates.levels import best_shape, mean_levels
from pgmpy_ctbn.rates.priors import FIRST_SCALE
from pgmpy_ctbn.rates.terms.subject import can_differ
from pgmpy_ctbn.rates.terms.term import Term
from pgmpy_ctbn.records.likelihood import Paths, SmoothedRecord
from pgmpy_ctbn.records.record import Record

OFF = 1e-12  # the prior variance of what a transition does not have

_INTERCEPT_VARIANCE = 5.0**2  # about the crude rate; it keeps a needless hidden move finite
_DRAWN_JUMPS, _FEWEST_DRAWS, _MOST_DRAWS = 20_000, 4, 100  # they give errors within a few percent
_LEAST_SCALE = 1e-3  # of a term, whose waves are then too small to matter
_NEAR, _CONVERGED = 200.0, 0.05  # in Newton's decrement: for updating the priors, and for stopping
_POLISHED, _MOST_POLISHES = 0.002, 3  # likewise, for each transition: a twentieth of an error
_SHORT_WAY = 5.0  # likewise; over this, the information hardly changes
_LONGEST_STEP = 2.0  # in any coefficient; a step that loses is halved anyway
_STEPS_WITH_UPDATES, _MOST_STEPS, _MOST_HALVINGS = 8, 60, 8  # a dozen steps are usual


class RecordRegression:
    """Each `fit` starts from the one before."""

    covariance: Covariance  # with a sample, it is the robust one
    plain_covariance: Covariance

    def __init__(
        self,
        design: RecordDesign,
        has_subjects: bool,
        sample: Sample | None = None,
        keeps_terms: bool = False,
    ) -> None:
        """With `keeps_terms`, those that gain too little are only shrunk."""
        self.design, self._likelihood = design, design.likelihood
        self.sample, self._keeps_terms = sample, keeps_terms
        self.weights = _scaled_weights(design.record, sample)
        self.piece_weights = self.weights[self._likelihood.pieces.subjects]
        n_transitions, record = len(design.transitions), design.record
        self.scales = [dict.fromkeys(design.priors, FIRST_SCALE) for _ in range(n_transitions)]
        self.shapes, self.subject_gains = np.full(n_transitions, np.inf), np.zeros(n_transitions)
        self._may_differ = [
            number
            for number, (node, *_) in enumerate(design.transitions)
            if has_subjects and can_differ(self._likelihood.seen[:, number])
        ]
        self._origin = np.zeros((n_transitions, design.size))
        carried = record.carried
        for number, (node, source, target) in enumerate(design.transitions):
            is_count = node in record.recurrent
            n_jumps = (
                record.events(node, 0, 1).sum()
                if is_count
                else record.moves_seen(node)[source, target]
            )
            is_at_risk = is_count | (carried.codes[node] == source)
            exposure = (carried.durations * self.weights[carried.owners]) @ is_at_risk
            self._origin[number, 0] = np.log(
                (n_jumps + 0.5) / (exposure or carried.durations.sum())
            )
        self.coef, self._of_parents = self._origin.copy(), np.full(self._origin.shape, OFF)
        self.smoothed = self._smooth(self.coef, None)
        # A dated transition's other columns vary over time, but not over the hidden paths.
        of_states = np.arange(design.by_piece.shape[1], design.size)
        self._linked = {
            number: np.arange(design.size) if node in record.at_visits else np.append(0, of_states)
            for number, (node, *_) in enumerate(design.transitions)
        }
        self._missing: np.ndarray | None = None

    def fit(self, of_parents: np.ndarray, is_final: bool = True) -> bool:
        """`of_parents` has the prior variances of their columns. Return whether it converged."""
        has_converged = self._find_mode(of_parents)
        if is_final or self.sample is not None:
            self._polish()
        self.plain_covariance = self.covariance
        if self.sample is not None:
            self.covariance = self._robust_covariance(self.sample)
        return has_converged

    def _find_mode(self, of_parents: np.ndarray) -> bool:
        self._of_parents = of_parents
        self.coef = np.where(self.variances() > OFF, self.coef, 0.0)
        self.smoothed = self._smooth(self.coef, self.smoothed.paths)
        n_updates, information = 0, np.empty((*self.coef.shape, self.design.size))
        # How far each transition has moved since its information, and all since the draws.
        ways, way_since_draws = np.full(len(self.coef), np.inf), np.inf
        past: list[tuple[np.ndarray, np.ndarray]] = []  # points and gradients, under these priors
        for _ in range(_MOST_STEPS):
            for number in np.flatnonzero(ways > _SHORT_WAY).tolist():
                information[number], ways[number] = self._complete_information(number), 0.0
            step, pulls = self._step(information)
            if (is_near := (step * pulls).sum() < _NEAR) and way_since_draws > _NEAR:
                self._missing, way_since_draws = self._missing_information(), 0.0
                step, pulls = self._step(information)
            if is_near and n_updates < _STEPS_WITH_UPDATES:
                n_updates, shapes = n_updates + 1, self.shapes
                if self._update_levels() | self._update_terms(self.coef + step):
                    for number in np.flatnonzero(shapes != self.shapes).tolist():
                        information[number] = self._complete_information(number)
                    (step, pulls), past = self._step(information), []
            past = [*(past if is_near else ()), (self.coef, pulls)]
            step = quasi_newton_step(self.covariance, past)
            if (decrement := float((step * pulls).sum())) < _CONVERGED:
                return True
            if not self._move(step):
                return decrement < 1  # a level with hidden parents is not quite at its peak
            ways += np.einsum("jc,jcd,jd->j", step, information, step)
            way_since_draws += decrement
        return False

    def _polish(self) -> None:
        """The search for the mode reuses old information, which would misstate the errors."""
        for _ in range(_MOST_POLISHES):
            information = list(map(self._complete_information, range(len(self.coef))))
            step, pulls = self._step(np.array(information))
            if (step * pulls).sum() < _POLISHED * len(self.coef) or not self._move(step):
                return

    def fit_mean_rates(self, numbers: list[int]) -> bool:
        """Once more, with every event of these transitions weighing alike, as Andersen and Gill's.

        The subjects' levels then widen the errors, by a sandwich, and do not move the ratios.
        """
        may_differ = self._may_differ
        self._may_differ = [number for number in may_differ if number not in numbers]
        self.shapes[numbers] = np.inf
        has_converged, self._may_differ = self.fit(self._of_parents), may_differ
        for number in numbers:
            self.shapes[number] = shape = self._best_shape(number)[0]
            if self.sample is None:  # or else the covariance is robust already
                moves = self._expected_by_subject(number) @ self.covariance.blocks[number]
                self.covariance.blocks[number] += moves.T @ moves / shape
        return has_converged

    @property
    def log_likelihood(self) -> float:
        return float(self.weights @ self.smoothed.log_likelihoods)

    def variances(self) -> np.ndarray:
        variances = self._of_parents.copy()
        variances[:, 0] = _INTERCEPT_VARIANCE
        for of_transition, scales in zip(variances, self.scales):
            for term, scale in scales.items():
                of_transition[self.design.columns_of[term]] = self.design.priors[term].variances(
                    scale
                )
        return variances

    def gain(self, number: int, columns: np.ndarray, coef: np.ndarray | None = None) -> float:
        """The log Bayes factor of some columns, by Savage and Dickey."""
        values = (self.coef if coef is None else coef)[number, columns]
        covariance = self.covariance.among({number: columns})
        shrinkage = (
            np.log(self.variances()[number, columns]).sum() - np.linalg.slogdet(covariance)[1]
        )
        return float(values @ np.linalg.solve(covariance, values) - shrinkage) / 2

    def _smooth(self, coef: np.ndarray, guess: Paths | None) -> SmoothedRecord:
        return self._likelihood.smooth(*self.design.ratios(coef), self.shapes, guess)

    def _complete_information(self, number: int) -> np.ndarray:
        return self._informations(number, [self.weights])[0]

    def _informations(self, number: int, weightings: Iterable[np.ndarray]) -> list[np.ndarray]:
        """Under some weights of the subjects, with their levels integrated out."""
        is_on, expected = self.variances()[number] > OFF, self._expected(number)
        shape, subjects, found = self.shapes[number], self._likelihood.pieces.subjects, []
        sums = self._expected_by_subject(number) * is_on if np.isfinite(shape) else None
        for weights in weightings:
            information = self.design.squares(expected * weights[subjects, None], is_on)
            if sums is not None:
                information -= sums.T * weights / (shape + self._likelihood.seen[:, number]) @ sums
            found.append(information)
        return found

    def _weighted_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        by_piece, by_state = self._likelihood.residuals(self.smoothed, self.smoothed.paths)
        if self.sample is None:
            return by_piece, by_state
        return by_piece * self.piece_weights[:, None], by_state * self.weights[:, None]

    def _robust_covariance(self, sample: Sample) -> Covariance:
        (by_piece, by_state), clusters = self._weighted_residuals(), sample.clusters
        members = sparse.csr_array((np.ones(len(clusters)), (clusters, np.arange(len(clusters)))))
        n_clusters = members.shape[0]

        def scores(number: int) -> np.ndarray:
            own = self.design.sums_by_subject(by_piece[:, number], by_state[..., number])
            totals = members @ own
            if n_clusters <= FEW_CLUSTERS:
                weightings = (self.weights * (clusters == k) for k in range(n_clusters))
                leverages = self._informations(number, weightings) @ self.covariance.blocks[number]
                totals = np.linalg.solve(np.eye(own.shape[1]) - leverages, totals[..., None])[
                    ..., 0
                ]
                totals *= np.sqrt(1 - 1 / n_clusters)
            return np.asarray(totals * sample.widening)

        precisions = {
            number: (np.flatnonzero(variances > OFF), 1 / variances[variances > OFF])
            for number, variances in enumerate(self.variances())
        }
        return robust_covariance(self.covariance, precisions, scores)

    def _best_shape(self, number: int) -> tuple[float, float]:
        seen, due = self._likelihood.seen[:, number], self.smoothed.due[:, number]
        return best_shape(seen, due, weights=self.weights)

    def _expected(self, number: int) -> np.ndarray:
        """The jumps, as (pieces, states)."""
        _, paths, rates, ratios, *_ = self.smoothed
        return np.asarray(rates[:, number, None] * paths.times * ratios[:, number])

    def _expected_by_subject(self, number: int) -> np.ndarray:
        """Each column summed over them."""
        expected = self._expected(number)
        return self.design.sums_by_subject(
            expected.sum(axis=1), self._likelihood.by_subject(expected).T
        )

    def _missing_information(self) -> np.ndarray | None:
        """Among the linked columns. A subject's seed follows from its own rows, not their order."""
        if not self._likelihood.hidden:
            return None
        smoothed, design, total = self.smoothed, self.design, 0.0
        n_draws = int(
            np.clip(_DRAWN_JUMPS / (smoothed.paths.jumps.sum() + 1), _FEWEST_DRAWS, _MOST_DRAWS)
        )
        ranks = np.lexsort(self._likelihood.by_subject(design.by_piece).round(6).T).argsort()
        for seeds in np.random.default_rng(0).integers(1, MODULUS, (n_draws, len(ranks))):
            drawn = self._likelihood.draw(smoothed, seeds[ranks])
            deviations = Paths._make(x - mean for x, mean in zip(drawn, smoothed.paths))
            by_piece, by_state = self._likelihood.residuals(smoothed, deviations)
            scores = [
                design.sums_by_subject(by_piece[:, j], by_state[..., j], len(some) == design.size)
                for j, some in self._linked.items()
            ]
            joined = np.hstack(scores) * np.sqrt(self.weights)[:, None]
            total += joined.T @ joined
        return np.asarray(total / n_draws)

    def _step(self, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's, and the gradient. It also sets the covariance."""
        variances = self.variances()
        roots = np.sqrt(variances)[:, :, None] * np.sqrt(variances)[:, None]
        blocks = np.linalg.inv(information * roots + np.eye(self.design.size)) * roots
        self.covariance = Covariance.of(blocks, self._linked, self._missing)
        pulls = self.design.gradient(*self._weighted_residuals())
        pulls -= (self.coef - self._origin) / variances
        return self.covariance.times(pulls), pulls

    def _move(self, step: np.ndarray) -> bool:
        """Return whether some part of the step gains."""
        variances = self.variances()

        def log_posterior(coef: np.ndarray, smoothed: SmoothedRecord) -> float:
            penalty = ((coef - self._origin) ** 2 / variances).sum() / 2
            return float(self.weights @ smoothed.log_likelihoods - penalty)

        before = log_posterior(self.coef, self.smoothed)
        step = step * _LONGEST_STEP / max(abs(step).max(), _LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            smoothed = self._smooth(coef := self.coef + step, self.smoothed.paths)
            if log_posterior(coef, smoothed) > before:
                self.coef, self.smoothed = coef, smoothed
                return True
            step = step / 2
        return False

    def _update_levels(self) -> bool:
        """The spread of the subjects' levels. Return whether any has changed by much."""
        shapes = self.shapes.copy()
        for number in self._may_differ:
            shape, self.subject_gains[number] = self._best_shape(number)
            # Any spread widens the errors of counts. Others must show theirs, as any term must.
            is_count = self.design.transitions[number][0] in self.design.record.recurrent
            is_shown = self.subject_gains[number] > (0 if is_count else LEAST_TERM_PENALTY)
            shapes[number] = shape if is_shown else np.inf
        if np.allclose(shapes, self.shapes, rtol=0.1):
            return False
        self.shapes = shapes
        self.smoothed = self._smooth(self.coef, self.smoothed.paths)
        return True

    def levels(self, number: int) -> np.ndarray:
        """Each subject's."""
        seen, due = self._likelihood.seen[:, number], self.smoothed.due[:, number]
        return mean_levels(seen, due, self.shapes[number])

    def _update_terms(self, mode: np.ndarray) -> bool:
        """Return whether any prior has changed by much. Each weakest term may go off."""
        has_changed, is_any_off = False, False
        for number, scales in enumerate(self.scales):
            updated = {term: self._rescaled(number, term, mode) for term in scales}
            if any(not 1 / 2 < updated[term] / scales[term] < 2 for term in scales):
                self.scales[number], has_changed = updated, True
            if self._keeps_terms:
                continue
            optional = (term for term in scales if term.kind not in ALWAYS_ON)
            gains = {
                term: self.gain(number, self.design.columns_of[term], mode) for term in optional
            }
            if min(gains.values(), default=np.inf) < LEAST_TERM_PENALTY:
                del self.scales[number][weakest := min(gains, key=gains.__getitem__)]
                self.coef[number, self.design.columns_of[weakest]], is_any_off = 0.0, True
        if is_any_off:
            self.smoothed = self._smooth(self.coef, self.smoothed.paths)
        return has_changed or is_any_off

    def _rescaled(self, number: int, term: Term, mode: np.ndarray) -> float:
        columns = self.design.columns_of[term]
        variances = self.covariance.among({number: columns}).diagonal()
        prior = self.design.priors[term]
        return max(
            prior.rescaled(self.scales[number][term], mode[number, columns], variances),
            _LEAST_SCALE,
        )


def _scaled_weights(record: Record, sample: Sample | None) -> np.ndarray:
    """So that the changes weigh 1 on average, and the priors count as much as without weights."""
    frame = record.carried
    if sample is None:
        return np.ones(len(frame.labels))
    changes = sum(codes != np.roll(codes, 1) for codes in frame.codes) * ~frame.is_first
    of_changes = np.bincount(frame.owners, changes) * sample.weights
    return np.asarray(sample.weights * of_changes.sum() / (of_changes @ sample.weights))

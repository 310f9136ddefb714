"""One transition's Poisson regression on parents and terms together.

A cell has n jumps in the time t, and a level of each *block*: the parents' configuration, each
term, and the subject. Each block has log ratios basis @ coef, with independent normal priors:

    μ = t exp(Σ over blocks of (basis @ coef)[level] + subject_effect[subject])
    maximise  Σ (n log μ − μ) − Σ coef² / (2 variance) − Σ subject_effect² / (2 scale)

Newton's method finds the mode, and MacKay's updates the priors' scales in the same loop. Subjects
may be many, so their diagonal block is eliminated before each solve.

References
----------
MacKay (1992), Bayesian interpolation. Wood and Fasiolo (2017), A generalized Fellner-Schall method
for smoothing parameter optimization.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.rates.priors import FIRST_SCALE, LevelPrior, updated_scale
from pgmpy_ctbn.solvers.ascent import LONGEST_STEP, MAX_ITERATIONS

# Both in log evidence, where a choice between parents turns on differences of 1 or more.
_SETTLED_CHANGE, _CONVERGED_DECREMENT = 0.05, 0.01


@dataclass
class Regressors:
    """A prior, with the level of each cell and the fit so far."""

    prior: LevelPrior
    levels: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale: float = FIRST_SCALE
    coef: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def variances(self) -> np.ndarray:
        return self.prior.variances(self.scale)

    def start(self, size: int) -> np.ndarray:
        return self.coef if len(self.coef) == size else np.zeros(size)


class _Curvature(NamedTuple):
    """Minus the Hessian is [[A, Bᵀ], [B, D]], over the coefficients and then the subjects."""

    reduced: np.ndarray  # A − Bᵀ D⁻¹ B
    coupling: np.ndarray  # D⁻¹ B, as (subjects, coefficients)
    diagonal: np.ndarray  # of D
    of_parents: np.ndarray  # the parents' block of A


class Regression:
    """The first column of `parents` is the intercept. `mundlak` has regressors for the subjects."""

    def __init__(
        self,
        exposure: np.ndarray,
        counts: np.ndarray,
        parents: Regressors,
        terms: list[Regressors],
        subjects: Regressors | None,
        mundlak: Regressors | None,
    ) -> None:
        self.parents, self.subjects, self.mundlak = parents, subjects, mundlak
        self._n_jumps = counts.sum()
        self._exposure = exposure * (self._n_jumps / exposure.sum())  # at the pooled rate
        self._blocks = [parents, *terms, *([mundlak] if mundlak else [])]
        self._bounds = np.cumsum([0, *(len(block.prior.fixed) for block in self._blocks)])
        # The terms' levels are numbered through, and their bases lie along one diagonal.
        firsts = np.cumsum([0, *(len(block.prior.basis) for block in terms)])
        columns = self._bounds[1:] - self._bounds[1]
        self._basis = np.zeros((firsts[-1], columns[len(terms)]))
        self._levels = np.empty((len(counts), len(terms)), dtype=np.uint32)
        for i, block in enumerate(terms):
            self._levels[:, i] = block.levels + firsts[i]
            self._basis[firsts[i] : firsts[i + 1], columns[i] : columns[i + 1]] = block.prior.basis
        self._cell_subjects = subjects.levels if subjects else np.empty(0, dtype=np.int64)
        n_subjects = len(subjects.prior.basis) if subjects else 0
        subjects_counts = counts[: len(self._cell_subjects)]
        self._subject_jumps = np.bincount(self._cell_subjects, subjects_counts, n_subjects)
        self._observed = np.concatenate(
            [
                np.bincount(t.levels, counts, len(t.prior.basis)) @ t.prior.basis
                for t in self._blocks
            ]
        )
        self._coef = np.concatenate([block.start(len(block.prior.fixed)) for block in self._blocks])
        self._subject_effects = subjects.start(n_subjects) if subjects else np.empty(0)
        self._covariance: np.ndarray | None = None
        self.evidence, self.converged = self._fit()
        for block, coef in zip(self._blocks, np.split(self._coef, self._bounds[1:])):
            block.coef = coef
        if subjects:
            subjects.coef = self._subject_effects

    def without(self, dropped: np.ndarray, off: list[Regressors]) -> tuple[np.ndarray, float]:
        """What the terms become if the parents' columns in `dropped`, and the blocks `off`, are 0.

        Returns the weighted exposure of each configuration, in expected jumps, and the terms' log
        Bayes factor, to which the parents' on that exposure can be added. One Newton step stands
        in for a refit: it is accurate wherever the parents' evidence is a close call.
        """
        reduced, coupling, diagonal, of_parents = self._curvature
        is_on = [all(block is not other for other in off) for block in self._blocks]
        kept = np.repeat(is_on, np.diff(self._bounds))
        kept[: len(dropped)] = ~dropped
        root = _cholesky(reduced[kept][:, kept])
        step = np.where(kept, 0.0, -self._coef)
        step[kept] = -lapack.dpotrs(root, reduced[kept] @ step, lower=1)[0]
        coef, subject_effects = self._coef + step, self._subject_effects - coupling @ step
        coef[: len(dropped)] = 0.0
        _, by_level, by_subject = self._log_ratios(coef, subject_effects)
        exposure = np.zeros(len(self.parents.prior.basis))
        cells = self._exposure, self.parents.levels, self._levels, self._cell_subjects
        _sum_weighted(*cells, np.exp(by_level), np.exp(by_subject), exposure)
        gain = self._observed @ coef + self._subject_jumps @ subject_effects
        gain -= self._n_jumps * np.log(exposure.sum() / self._n_jumps)
        log_det = 2 * np.log(root.diagonal()).sum() + np.log(diagonal).sum()
        log_det -= np.linalg.slogdet(of_parents[~dropped][:, ~dropped])[1]
        of_terms = len(dropped) + np.flatnonzero(kept[len(dropped) :])
        variances = np.append(self._variances()[of_terms], self._subject_variances())
        log_prior = _log_prior(np.append(coef[of_terms], subject_effects), variances)
        return exposure, float(gain + log_prior - log_det / 2)

    def rough_gain(self, block: Regressors) -> float:
        """A block's log Bayes factor, by Savage and Dickey: prior over posterior density at 0."""
        reduced, coupling, diagonal, _ = self._curvature
        if block is self.subjects:
            effects, crossed = self._subject_effects, coupling * diagonal[:, None]
            whole, pull = reduced + crossed.T @ coupling, effects @ crossed
            distance = effects**2 @ diagonal - pull @ np.linalg.solve(whole, pull)
            log_det = np.log(diagonal * block.scale).sum()
            log_det += np.linalg.slogdet(reduced)[1] - np.linalg.slogdet(whole)[1]
        else:
            position = next(i for i, other in enumerate(self._blocks) if other is block)
            columns = slice(*self._bounds[position : position + 2])
            covariance = self.covariance()[columns, columns]
            distance = block.coef @ np.linalg.solve(covariance, block.coef)
            log_det = np.log(block.variances).sum() - np.linalg.slogdet(covariance)[1]
        return float(distance - log_det) / 2

    def covariance(self) -> np.ndarray:
        """Of the blocks' coefficients in their order, with the subjects' own integrated out."""
        if self._covariance is None:
            self._covariance = np.linalg.inv(self._curvature.reduced)
        return self._covariance

    def covariances(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of some contrasts between the parents' columns: as it is, and if the terms were known."""
        size = contrasts.shape[1]
        unknown, known = self.covariance()[:size, :size], np.linalg.inv(self._curvature.of_parents)
        return contrasts @ unknown @ contrasts.T, contrasts @ known @ contrasts.T

    def _fit(self) -> tuple[float, bool]:
        """Laplace's log evidence, and whether it converged."""
        previous, are_scales_settled = -np.inf, False
        for _ in range(MAX_ITERATIONS):
            log_posterior, gradient, subject_gradient = self._expand()
            reduced, coupling, diagonal, _ = self._curvature
            root = _cholesky(reduced)
            inverse_root = lapack.dtrtri(root, lower=1)[0]
            step = inverse_root.T @ (inverse_root @ (gradient - subject_gradient @ coupling))
            subject_step = subject_gradient / diagonal - coupling @ step
            decrement = gradient @ step + subject_gradient @ subject_step
            log_det = 2 * np.log(root.diagonal()).sum() + np.log(diagonal).sum()
            evidence = float(log_posterior + (decrement - log_det) / 2)
            reach = max(abs(moves).max(initial=0) for moves in self._log_ratios(step, subject_step))
            length = LONGEST_STEP / max(reach, LONGEST_STEP)
            self._coef = self._coef + length * step
            self._subject_effects = self._subject_effects + length * subject_step
            has_peaked = decrement < 10 * _CONVERGED_DECREMENT and evidence < previous
            are_scales_settled |= has_peaked or abs(evidence - previous) < _SETTLED_CHANGE
            if are_scales_settled and decrement < _CONVERGED_DECREMENT:
                return evidence, True
            if not are_scales_settled and length == 1:
                self._rescale(inverse_root)
            previous = evidence
        return evidence, False

    def _expand(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The log posterior, and its gradients in the coefficients and the subjects.

        It also sets the curvature, which is Xᵀ diag(μ) X plus the priors' precisions.
        """
        design, basis, effects = self.parents.prior.basis, self._basis, self._subject_effects
        n_parents, n_shapes = design.shape[1], basis.shape[1]
        by_configuration = np.zeros((len(design), 1 + len(basis)))
        by_level = np.zeros((len(basis), len(basis)))
        by_subject = np.zeros((len(effects), n_parents + len(basis)))
        cells = self._exposure, self.parents.levels, self._levels, self._cell_subjects
        ratios = tuple(map(np.exp, self._log_ratios(self._coef, effects)))
        _sum_expected(*cells, design, ratios, by_configuration, by_level, by_subject)

        hessian = np.zeros((len(self._coef),) * 2)
        parents, terms = slice(n_parents), slice(n_parents, n_parents + n_shapes)
        weighted = design * np.sqrt(by_configuration[:, :1])
        hessian[parents, parents] = weighted.T @ weighted
        hessian[terms, parents] = basis.T @ (by_configuration.T @ design)[1:]
        hessian[parents, terms] = hessian[terms, parents].T
        hessian[terms, terms] = basis.T @ (by_level + by_level.T) @ basis
        expected = by_subject[:, 0]  # the intercept's column
        crossed = np.hstack([by_subject[:, parents], by_subject[:, n_parents:] @ basis])
        if self.mundlak:
            crossed = np.hstack([crossed, expected[:, None] * self.mundlak.prior.basis])
            hessian[terms.stop :] = self.mundlak.prior.basis.T @ crossed
            hessian[:, terms.stop :] = hessian[terms.stop :].T

        variances, subject_variances = self._variances(), self._subject_variances()
        log_posterior = self._observed @ self._coef + self._subject_jumps @ effects - hessian[0, 0]
        log_posterior += _log_prior(self._coef, variances) + _log_prior(effects, subject_variances)
        gradient = self._observed - hessian[0] - self._coef / variances
        hessian.flat[:: len(hessian) + 1] += 1 / variances
        diagonal = expected + 1 / subject_variances
        coupling = crossed / diagonal[:, None]
        reduced = hessian - crossed.T @ coupling
        self._curvature = _Curvature(reduced, coupling, diagonal, hessian[parents, parents])
        return log_posterior, gradient, self._subject_jumps - expected - effects / subject_variances

    def _rescale(self, inverse_root: np.ndarray) -> None:
        posterior = (inverse_root**2).sum(axis=0)
        for block, start, stop in zip(self._blocks[1:], self._bounds[1:], self._bounds[2:]):
            fitted = self._coef[start:stop], posterior[start:stop]
            block.scale = block.prior.rescaled(block.scale, *fitted)
        if subjects := self.subjects:
            _, coupling, diagonal, _ = self._curvature
            posterior = 1 / diagonal + ((coupling @ inverse_root.T) ** 2).sum(axis=1)
            fitted = self._subject_effects, posterior
            subjects.scale = updated_scale(subjects.scale, 1.0, self._subject_variances(), *fitted)

    def _log_ratios(self, coef: np.ndarray, by_subject: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of each configuration, each level and each subject."""
        of_parents, stop = coef[: self._bounds[1]], self._bounds[1] + self._basis.shape[1]
        if self.mundlak:
            by_subject = by_subject + self.mundlak.prior.basis @ coef[stop:]
        by_level = self._basis @ coef[self._bounds[1] : stop]
        return self.parents.prior.basis @ of_parents, by_level, by_subject

    def _variances(self) -> np.ndarray:
        return np.concatenate([block.variances for block in self._blocks])

    def _subject_variances(self) -> np.ndarray:
        return np.full(len(self._subject_effects), self.subjects.scale if self.subjects else 1.0)


def _log_prior(coef: np.ndarray, variances: np.ndarray) -> float:
    return float(-(coef**2 / variances + np.log(variances)).sum() / 2)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    root, failed = lapack.dpotrf(matrix, lower=1)  # numpy's takes twice as long at these sizes
    if failed:
        raise np.linalg.LinAlgError("The adjustment broke down. Pass adjust=None, and report this.")
    return np.asarray(root)


@compiled
def _sum_weighted(
    exposure: np.ndarray,
    configurations: np.ndarray,
    levels: np.ndarray,
    subjects: np.ndarray,
    level_ratios: np.ndarray,
    subject_ratios: np.ndarray,
    by_configuration: np.ndarray,
) -> None:
    """Sum the exposure times the terms' ratios. `levels` is (cells, terms)."""
    for cell in range(len(exposure)):
        weighted = exposure[cell] * (subject_ratios[subjects[cell]] if len(subjects) else 1.0)
        for term in range(levels.shape[1]):
            weighted *= level_ratios[levels[cell, term]]
        by_configuration[configurations[cell]] += weighted


@compiled
def _sum_expected(
    exposure: np.ndarray,
    configurations: np.ndarray,
    levels: np.ndarray,
    subjects: np.ndarray,
    design: np.ndarray,
    ratios: tuple[np.ndarray, ...],
    by_configuration: np.ndarray,
    by_level: np.ndarray,
    by_subject: np.ndarray,
) -> None:
    """Sum μ by each pair of blocks. `levels` is (cells, terms).

    `by_configuration` gets the total and then a column for each level. `by_subject` gets the
    design's columns and then the levels. `by_level` gets half a symmetric matrix.
    """
    n_terms, n_columns = levels.shape[1], design.shape[1]
    configuration_ratios, level_ratios, subject_ratios = ratios
    pending, last = 0.0, len(exposure) - 1  # neighbouring cells often share a row of the design
    for cell in range(len(exposure)):
        configuration = configurations[cell]
        expected = exposure[cell] * configuration_ratios[configuration]
        for term in range(n_terms):
            expected *= level_ratios[levels[cell, term]]
        if len(subjects):
            subject = subjects[cell]
            expected *= subject_ratios[subject]
            pending += expected
            following = min(cell + 1, last)
            if cell == last or (subjects[following], configurations[following]) != (
                subject,
                configuration,
            ):
                for column in range(n_columns):
                    by_subject[subject, column] += pending * design[configuration, column]
                pending = 0.0
            for term in range(n_terms):
                by_subject[subject, n_columns + levels[cell, term]] += expected
        by_configuration[configuration, 0] += expected
        for term in range(n_terms):
            level = levels[cell, term]
            by_configuration[configuration, 1 + level] += expected
            by_level[level, level] += expected / 2
            for earlier in range(term):
                by_level[level, levels[cell, earlier]] += expected

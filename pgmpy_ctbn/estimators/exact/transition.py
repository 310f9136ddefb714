"""One transition's terms: which are on, and their fit given a set of parents."""

from dataclasses import replace
from typing import Any

import numpy as np

from pgmpy_ctbn.estimators.exact.design import Design
from pgmpy_ctbn.estimators.exact.regression import Regression, Regressors
from pgmpy_ctbn.estimators.screens.residuals import Penalties
from pgmpy_ctbn.estimators.task import Adjustment, Parents
from pgmpy_ctbn.rates.cells import Cells, cut_spells, weighted_lengths
from pgmpy_ctbn.rates.kinds import ALWAYS_ON
from pgmpy_ctbn.rates.priors import LevelPrior
from pgmpy_ctbn.rates.terms.course import Course
from pgmpy_ctbn.rates.terms.subject import SUBJECT
from pgmpy_ctbn.rates.terms.term import Curve, FittedTerm, Term
from pgmpy_ctbn.rates.timeline import Jump, Spells

_GAIN_BEYOND_DOUBT = 20.0  # a rough gain above this passes any penalty, and needs no refit


class AdjustedTransition:
    """Call `arrange` for each new table of parents, and then `fit`."""

    regression: Regression

    def __init__(self, jump: Jump, terms: list[Term]) -> None:
        self.jump, self._blocks = jump, {term: Regressors(term.prior) for term in terms}
        self._parent_coef: dict[Any, float] = {}  # of the last fit, from which the next one starts
        self.gains: dict[Term, float] = {}
        # The fits that found those gains, one of which may be the next.
        self._without: dict[Term, tuple[dict[Term, Regressors], Regression]] = {}

    @property
    def terms(self) -> list[Term]:
        return list(self._blocks)

    @property
    def courses(self) -> list[Course]:
        return [term for term in self._blocks if isinstance(term, Course)]

    def without(self, dropped: np.ndarray, parents: Parents) -> tuple[np.ndarray, float]:
        """As in `Regression`. A parent that goes takes its courses along."""
        off = [self._blocks[course] for course in self.courses if course.parent not in parents]
        return self.regression.without(dropped, off)

    def centred(self, course: Course, is_in_state: np.ndarray) -> tuple[np.ndarray, float]:
        """A course's log ratios about their mean in some configurations, and that mean."""
        kept, ratios = is_in_state[self._cells.configurations], self._fitted(course).ratios
        of_cells = ratios[self._blocks[course].levels[kept]]
        mean = float(np.average(of_cells, weights=self._cells.exposure[kept]))
        return np.log(ratios / mean), mean

    def add(self, term: Term) -> None:
        self._blocks[term] = Regressors(term.prior)

    def drop(self, term: Term) -> None:
        if term in self._without:
            self._blocks, self.regression = self._without[term]
        else:
            del self._blocks[term]
            self.regression = self._regress(self._blocks, self.regression.parents)
        self._without = {}

    def arrange(self, spells: Spells) -> None:
        self._set_cells(cut_spells(spells, self.terms))

    def regroup(self, margin_cells: np.ndarray) -> None:
        """Go over to a margin of the table, in which cell c lies in margin_cells[c]."""
        self._set_cells(
            self.cells._replace(configurations=margin_cells[self._cells.configurations])
        )

    def fit(self, design: Design, mundlak: LevelPrior | None) -> None:
        start = np.array([self._parent_coef.get(name, 0.0) for name in design.names])
        parents = Regressors(design.prior, self._cells.configurations, coef=start)
        self._mundlak, self._without = mundlak, {}
        self.regression = self._regress(self._blocks, parents)
        self._parent_coef = dict(zip(design.names, parents.coef.tolist()))

    def prune(self, penalties: Penalties, is_rough: bool) -> bool:
        """Drop the weakest term until all pay their penalty. Return whether any went."""
        n_before = len(self._blocks)
        while True:
            self.update_gains(is_rough)
            optional = [term for term in self._blocks if term.kind not in ALWAYS_ON]
            margins = {term: self.gains[term] - penalties[term.key] for term in optional}
            if min(margins.values(), default=0) >= 0:
                return len(self._blocks) < n_before
            self.drop(min(margins, key=margins.__getitem__))

    def update_gains(self, is_rough: bool) -> None:
        """Find the log evidence that is lost without each term. Rough gains need no refit."""
        self.gains, self._without, regression = {}, {}, self.regression
        for term, block in self._blocks.items():
            gain = regression.rough_gain(block)
            if term.key == SUBJECT and regression.mundlak:
                gain += regression.rough_gain(regression.mundlak)
            if gain < _GAIN_BEYOND_DOUBT and term.kind not in ALWAYS_ON and not is_rough:
                others = {kept: replace(t) for kept, t in self._blocks.items() if kept is not term}
                reduced = self._regress(others, replace(regression.parents))
                gain = regression.evidence - reduced.evidence
                self._without[term] = others, reduced
            self.gains[term] = gain

    def weighted_lengths(self, spells: Spells) -> np.ndarray:
        """The terms' product, integrated over each spell."""
        return weighted_lengths(spells, self.fitted_terms())

    def fitted_terms(self) -> list[FittedTerm]:
        return list(map(self._fitted, self._blocks))

    @property
    def cells(self) -> Cells:
        """With the levels of the terms that are on now."""
        return self._cells._replace(levels=[block.levels for block in self._blocks.values()])

    def curves(self) -> tuple[np.ndarray, dict[Term, Curve]]:
        """The spread of the parents' coefficients, and every term's curve but the subjects'."""
        blocks = {term: block for term, block in self._blocks.items() if term.key != SUBJECT}
        bounds = np.cumsum(
            [len(block.coef) for block in (self.regression.parents, *blocks.values())]
        )
        root = np.linalg.cholesky(self.regression.covariance()[: bounds[-1], : bounds[-1]])
        of_parents, *of_terms = np.split(root, bounds[:-1])
        return of_parents, {
            term: Curve(term.prior.basis @ block.coef, term.prior.basis @ spread)
            for (term, block), spread in zip(blocks.items(), of_terms)
        }

    def adjustments(self) -> list[Adjustment]:
        found = []
        for term, block in self._blocks.items():
            exposure = np.bincount(block.levels, self._cells.exposure, term.n_levels)
            jumps = np.bincount(block.levels, self._cells.counts, term.n_levels)
            gain = self.gains.get(term, np.nan)
            found.append(Adjustment.of(self.jump, self._fitted(term), gain, exposure, jumps))
        return found

    def _fitted(self, term: Term) -> FittedTerm:
        coef, mundlak = self._blocks[term].coef, self.regression.mundlak
        if term.key != SUBJECT:
            return FittedTerm(term, np.exp(term.prior.basis @ coef))
        explained = mundlak.prior.basis @ mundlak.coef if mundlak else 0
        return FittedTerm(term, np.exp(coef + explained))

    def _set_cells(self, cells: Cells) -> None:
        self._cells = cells.merged()
        for block, levels in zip(self._blocks.values(), self._cells.levels):
            block.levels = levels

    def _regress(self, blocks: dict[Term, Regressors], parents: Regressors) -> Regression:
        others = [block for term, block in blocks.items() if term.key != SUBJECT]
        subjects = next((block for term, block in blocks.items() if term.key == SUBJECT), None)
        mundlak = self._mundlak and subjects and Regressors(self._mundlak, subjects.levels)
        return Regression(
            self._cells.exposure, self._cells.counts, parents, others, subjects, mundlak or None
        )

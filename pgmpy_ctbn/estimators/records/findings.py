"""Read each node's rates, effects and terms off a record's regression."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pgmpy_ctbn.estimators.records.regression import OFF, RecordRegression
from pgmpy_ctbn.estimators.results.training import Counts
from pgmpy_ctbn.estimators.task import Adjustment, Coefficient, Effect, NodeFit
from pgmpy_ctbn.rates.product import Family, ProductRate
from pgmpy_ctbn.rates.terms.subject import SUBJECT
from pgmpy_ctbn.rates.terms.term import Curve, FittedTerm, Term
from pgmpy_ctbn.records.likelihood import Move

COUNT = "count", "count so far"  # the key of a recurrent event's own term


class TransitionFit:
    """`curve` has its coefficients, with the normals of all the node's transitions."""

    def __init__(self, regression: RecordRegression, number: int, curve: Curve) -> None:
        self._regression, self._design, self._number, self._curve = (
            regression,
            regression.design,
            number,
            curve,
        )
        self.move: Move = self._design.transitions[number]
        likelihood, paths = self._design.likelihood, regression.smoothed.paths
        self._totals = likelihood.exposure_of(number, paths), likelihood.jumps_of(number, paths)

    def of_variable(self, variable: int) -> Curve:
        """The log ratio in each of its states."""
        return self._through(self._design.contrasts[variable], variable)

    def totals_by_state(self, variable: int) -> list[np.ndarray]:
        """The exposure and the jumps."""
        likelihood, frame = self._design.likelihood, self._design.record.frame
        if variable in likelihood.hidden:
            states, axis = likelihood.states[likelihood.hidden.index(variable)], 0
        else:
            states, axis = frame.codes[variable][likelihood.rows], 1
        return [np.bincount(states, x.sum(axis), frame.space.cards[variable]) for x in self._totals]

    def baseline(self, variables: list[int]) -> float:
        """At which these variables' ratios alone expect as many jumps as the data has."""
        coef = np.zeros(self._design.size)
        for variable in variables:
            columns = self._design.columns_of[variable]
            coef[columns] = self._curve.values[columns]
        by_piece, by_state = self._design.ratios(coef)
        exposure, jumps = (x * self._regression.piece_weights[:, None] for x in self._totals)
        return float(np.log(max(jumps.sum(), 1e-9) / max(by_piece @ exposure @ by_state, 1e-300)))

    def rate(self, variables: list[int], baseline: float, is_joint: bool) -> ProductRate:
        """On top of the model's, which has the baseline and the parents' ratios."""
        node, source, target = self.move
        by_parents: dict[Family, Curve] = {
            (): Curve(self._curve.values[:1] - baseline, self._curve.spread[:1])
        }
        for variable in variables:
            values, spread = self.of_variable(variable)
            by_parents[variable,] = Curve(values * (variable == node), spread)
        terms = self._regression.scales[self._number]
        return ProductRate(
            node=node,
            source=source,
            target=target,
            by_term=dict(term.for_forecasts(self._of_term(term)) for term in terms),
            by_parents=by_parents,
            is_joint=is_joint,
            subject_shape=float(self._regression.shapes[self._number]),
        )

    def adjustments(self, has_own_count: bool) -> Iterator[Adjustment]:
        regression, design, (node, source, target) = self._regression, self._design, self.move
        by_piece = [totals.sum(axis=1) for totals in self._totals]
        for term in regression.scales[self._number]:
            totals = [np.bincount(design.levels[term], x, term.n_levels) for x in by_piece]
            fitted = FittedTerm(term, np.exp(self._of_term(term).values))
            if totals[0].any():
                gain = regression.gain(self._number, design.columns_of[term])
                yield Adjustment.of((source, target), fitted, gain, *totals)
        if np.isfinite(regression.shapes[self._number]):
            exposure, jumps = map(design.likelihood.by_subject, by_piece)
            levels = {"subject": np.arange(len(jumps)), "exposure": exposure, "jumps": jumps}
            levels["rate_ratio"] = regression.levels(self._number)
            gain = regression.subject_gains[self._number]
            yield Adjustment(source, target, SUBJECT, SUBJECT[1], gain, levels)
        if has_own_count:
            (exposure, jumps), ratios = (
                self.totals_by_state(node),
                np.exp(self.of_variable(node).values),
            )
            levels = {"level": np.arange(len(jumps)), "exposure": exposure, "jumps": jumps}
            levels["rate_ratio"] = ratios / np.average(ratios, weights=exposure)
            gain = regression.gain(self._number, design.columns_of[node])
            yield Adjustment(source, target, COUNT, COUNT[1], gain, levels)

    def _of_term(self, term: Term) -> Curve:
        return self._through(self._design.priors[term].basis, term)

    def _through(self, basis: np.ndarray, owner: int | Term) -> Curve:
        return Curve._make(basis @ x[self._design.columns_of[owner]] for x in self._curve)


def node_fit(
    regression: RecordRegression,
    curves: dict[int, Curve],
    node: int,
    gains: dict[int, float],
    has_own_count: bool,
) -> tuple[NodeFit, Counts]:
    """`curves` are those of `coefficient_curves`. `gains` has the node's parents."""
    record, counts = regression.design.record, Counts()
    card = record.frame.space.cards[node]
    fit = NodeFit(np.full((card, card), -np.inf), gains, [], [])
    variables = [*fit.parents, node] if has_own_count else fit.parents
    for number, (owner, source, target) in enumerate(regression.design.transitions):
        if owner != node:
            continue
        transition = TransitionFit(regression, number, curves[number])
        baseline, steps = transition.baseline(variables), [(source, target)]
        own = transition.of_variable(node).values if has_own_count else np.zeros(card)
        if node in record.recurrent:
            steps = [(count, count + 1) for count in range(card - 1)]
        for step in steps:
            fit.intercept[step] = baseline + own[step[0]]
        for parent in fit.parents:
            log_ratios, spread = transition.of_variable(parent)
            empty = np.zeros((2, len(log_ratios), card, card))
            exposure, jumps = counts.setdefault((node, parent), (empty[0], empty[1]))
            exposure[:, source, target], jumps[:, source, target] = transition.totals_by_state(
                parent
            )
            for state, value in enumerate(log_ratios.tolist()[1:], start=1):
                fit.coefficients += [
                    Coefficient(*step, ((parent, state),), value) for step in steps
                ]
                # A count's ratios lie on a curve, so those at 1, 2, 4 and so on tell it all.
                if parent not in record.recurrent or state.bit_count() == 1:
                    error = float(np.linalg.norm(spread[state]))
                    fit.effects.append(Effect(source, target, parent, state, (), value, error))
        is_joint = number > 0 if regression.covariance.ties_nodes else bool(fit.rates)
        fit.rates += (transition.rate(variables, baseline, is_joint),)
        fit.adjustments += tuple(transition.adjustments(has_own_count))
    return fit, counts


def coefficient_curves(regression: RecordRegression) -> dict[int, Curve]:
    """For each transition. Those of one node share their normals, or all if clusters tie them."""
    design, covariance, curves = regression.design, regression.covariance, {}
    groups, variances = defaultdict[int, dict[int, np.ndarray]](dict), regression.variances()
    for number, (node, *_) in enumerate(design.transitions):
        groups[0 if covariance.ties_nodes else node][number] = np.flatnonzero(
            variances[number] > OFF
        )
    for used in groups.values():
        root = np.linalg.cholesky(covariance.among(used))
        for number, rows in zip(used, np.split(root, np.cumsum([*map(len, used.values())]))):
            spread = np.zeros((design.size, len(root)))
            spread[used[number]] = rows
            curves[number] = Curve(regression.coef[number], spread)
    return curves

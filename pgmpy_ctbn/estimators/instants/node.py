"""Fit nodes with summed rates: by a search for their parents, at a given λ, or on given windows."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from pgmpy_ctbn.estimators.evidence import Evidence
from pgmpy_ctbn.estimators.instants.edges import courses_of, describe_edges
from pgmpy_ctbn.estimators.instants.findings import read_off
from pgmpy_ctbn.estimators.instants.lasso import (
    coefficients,
    fit_at_alpha,
    path_record,
    solve_together,
)
from pgmpy_ctbn.estimators.instants.lowering import ratio_windows
from pgmpy_ctbn.estimators.instants.search import WindowSearch
from pgmpy_ctbn.estimators.instants.transition import SummedTransition
from pgmpy_ctbn.estimators.instants.workspace import Workspace
from pgmpy_ctbn.estimators.selection.priors import first_prior
from pgmpy_ctbn.estimators.selection.search import ParentSearch
from pgmpy_ctbn.estimators.task import NodeFit, Parents, Task
from pgmpy_ctbn.rates.summed import SumRate
from pgmpy_ctbn.rates.terms.course import COURSE
from pgmpy_ctbn.solvers.registry import SUM_SOLVERS

_RIVAL_Z = 2.0  # of a variable that does not act, but is worth scoring


class SummedNode:
    """A `Scorer` for the search of a node's parents."""

    def __init__(self, node: int, cards: np.ndarray, searches: list[WindowSearch]) -> None:
        self.node, self._cards, self.searches = node, cards, searches

    def search(self, task: Task) -> NodeFit:
        """The best parents under the first prior, with a shortlist for the second look."""
        acting = Parents().union(*(each.variables for each in self.searches)) - {self.node}
        rivals, untried = self._offer_rivals(task, acting)
        self._without_parents = self._score(Parents())
        search = ParentSearch(
            task, self.node, first_prior(task.constraints.n_free(self.node)), {}, self
        )
        start = search.required | acting
        parents = search.climb(start if len(start) <= task.max_indegree else search.required, [])
        for variable in sorted((acting | rivals) - parents):
            search.score(parents | {variable})
        while (better := search.reconsider(parents)) != parents:
            parents = search.climb(better, [Parents([u]) for u in sorted(acting - better)])
        # The second look may choose other parents, so the rates wait for it.
        fit = NodeFit(np.empty((0, 0)), search.gains(parents), [], [])
        fit.shortlist = search.shortlist(parents, untried)
        return fit

    def prepare(self, candidates: Parents) -> None:
        """Every set is ready."""

    def clear_parents(self) -> Parents:
        return Parents()

    def evidence(self, parents: Parents) -> Evidence:
        return Evidence(self._score(parents) - self._without_parents, *[-np.inf] * 4)

    def fit(self, parents: Parents) -> NodeFit:
        transitions = [search.fitted(parents) for search in self.searches]
        for transition in transitions:
            kept = list(transition.weights)
            transition.arrange(kept)
            mixture = transition.mixture(kept)
            transition.adopt(kept, mixture.weights, keeps_all=True)
            if not mixture.converged:
                transition.troubles = transition.troubles | {"the summed rate did not converge"}
        return _node_fit(self.node, self._cards, transitions, dict.fromkeys(sorted(parents), 0.0))

    def _offer_rivals(self, task: Task, acting: Parents) -> tuple[Parents, np.ndarray]:
        """A variable that acts nowhere is tried at its best, on its best transition.

        Returns those that are, and roughly what each of the others would add.
        """
        best: dict[int, tuple[float, WindowSearch]] = {}
        for search in self.searches:
            for variable, guess in search.guesses.items():
                is_open = variable not in acting and variable != self.node
                if is_open and (variable not in best or guess.z_score >= best[variable][0]):
                    best[variable] = guess.z_score, search
        required = task.constraints.required_for(self.node)
        untried = np.full(len(self._cards), -np.inf)
        rivals = Parents(u for u, (z, _) in best.items() if z > _RIVAL_Z or u in required)
        for variable in best.keys() - rivals:
            z_score, search = best[variable]
            untried[variable] = max(z_score, 0) ** 2 / 2 - search.price
        for search in self.searches:
            search.offer(u for u in sorted(rivals) if best[u][1] is search)
        return rivals, untried

    def _score(self, parents: Parents) -> float:
        return sum(search.score(parents) for search in self.searches)


def search_nodes(nodes: list[int], task: Task, work: Workspace) -> list[tuple[NodeFit, SummedNode]]:
    """Each node's first fit, and its scorer, which must be moved to a workspace again."""
    columns, scorers = work.columns, []
    for node in nodes:
        allowed, required = task.constraints.allowed[node], task.constraints.required_for(node)
        # A state on the same subject multiplies the rate while it lasts, and so is no window.
        usable = _usable(task, work, node) & (columns.is_near | ~columns.is_lasting)
        searches = [
            WindowSearch(transition, usable & transition.is_at_risk, allowed, required)
            for transition in _transitions(work, node)
        ]
        scorers.append(SummedNode(node, task.log.space.cards, searches))
    searches = [search for scorer in scorers for search in scorer.searches]
    solve_together([search.run() for search in searches], SUM_SOLVERS[task.solver])
    fits = [scorer.search(task) for scorer in scorers]
    for search in searches:
        search.move_to(None)
    return list(zip(fits, scorers))


def fit_nodes_at_alpha(
    nodes: list[int], task: Task, work: Workspace, alpha: float
) -> list[NodeFit]:
    by_node, works = {node: _transitions(work, node) for node in nodes}, []
    for node, transitions in by_node.items():
        usable = _usable(task, work, node)
        is_free = task.constraints.required[node, work.columns.variables]
        works += [
            fit_at_alpha(each, usable & each.is_at_risk, is_free, alpha) for each in transitions
        ]
    solve_together(works, SUM_SOLVERS[task.solver])
    return [_thresholded_fit(task, node, by_node[node], alpha) for node in nodes]


def fit_on_windows(task: Task, work: Workspace, node: int, rates: Sequence[SumRate]) -> NodeFit:
    """With the windows and the lasting ratios of another fit, so that the two can be compared."""
    columns, transitions = work.columns, _transitions(work, node)
    numbers = {window: number for number, window in enumerate(columns.windows)}
    for transition in transitions:
        windows = list(chain(*(rate.windows for rate in rates if rate.jump == transition.jump)))
        adding, lowering, lasting = list[int](), list[int](), set[int]()
        for window in windows:
            if window.is_lasting_ratio:
                lasting.add(window.variable)
            elif transition.is_at_risk[column := numbers[window._replace(multiplies=False)]]:
                (lowering if window.multiplies else adding).append(column)
        transition.refit([])
        transition.set_lasting(lasting)
        transition.refit(adding, keeps_all=True)
        for column in lowering:
            found = ratio_windows(transition, np.array([column]))
            transition.lower_by([*transition.lowering, *found])
            transition.refit(adding, keeps_all=True)
    gains = dict.fromkeys(sorted(task.constraints.required_for(node)), 0.0)
    return _node_fit(node, task.log.space.cards, transitions, gains)


def _transitions(work: Workspace, node: int) -> list[SummedTransition]:
    events = work.stream.events
    is_jump = (events.variables == node) & work.stream.is_outcome
    card = int(work.log.space.cards[node])
    seen = np.unique(events.sources[is_jump] * card + events.targets[is_jump]).tolist()
    return [SummedTransition(work, (node, code // card, code % card)) for code in seen]


def _usable(task: Task, work: Workspace, node: int) -> np.ndarray:
    """The columns that may act on a node."""
    columns = work.columns
    is_own_past = (columns.variables == node) & ~columns.is_near
    is_allowed = task.constraints.allowed[node, columns.variables] | (columns.variables == node)
    is_timed_state = ~work.stream.is_instant[columns.variables] & ~columns.is_lasting
    has_kind = np.where(is_own_past, "stay" in work.kinds, COURSE in work.kinds)
    # The node's own present state is the baseline itself.
    return np.asarray(
        is_allowed & (has_kind | ~is_timed_state) & ~(is_own_past & columns.is_lasting)
    )


def _thresholded_fit(
    task: Task, node: int, transitions: list[SummedTransition], alpha: float
) -> NodeFit:
    """Drop the small coefficients, and keep the best `max_indegree` parents."""
    required = task.constraints.required_for(node)
    path = [path_record(each, alpha) for each in transitions]
    gains = dict.fromkeys(required, 0.0)
    for transition in transitions:
        owners = transition.work.columns.variables
        sizes = coefficients(transition).items()
        _keep(
            transition, [c for c, size in sizes if size > task.threshold or owners[c] in required]
        )
        kept = list(transition.weights)
        transition.arrange(kept)
        whole = transition.mixture(kept).log_likelihood
        for parent in set(owners[kept].tolist()) - {node}:
            without = transition.mixture([column for column in kept if owners[column] != parent])
            gains[parent] = gains.get(parent, 0.0) + whole - without.log_likelihood
    ranked = sorted(gains, key=lambda parent: (parent not in required, -gains[parent], parent))
    parents = sorted(ranked[: task.max_indegree])
    for transition in transitions:
        owners = transition.work.columns.variables
        _keep(
            transition,
            [column for column in transition.weights if owners[column] in (node, *parents)],
        )
    fit = _node_fit(
        node, task.log.space.cards, transitions, {parent: gains[parent] for parent in parents}
    )
    fit.path, fit.required = path, required
    return fit


def _keep(transition: SummedTransition, kept: list[int]) -> None:
    """The baseline takes over the events of the other windows."""
    transition.background += sum(
        w for column, w in transition.weights.items() if column not in kept
    )
    transition.weights = {column: transition.weights[column] for column in kept}


def _node_fit(
    node: int, cards: np.ndarray, transitions: list[SummedTransition], gains: dict[int, float]
) -> NodeFit:
    """Without the constant rates of the model, which need the whole graph's delays."""
    fit = NodeFit(np.full((cards[node], cards[node]), -np.inf), gains, [], [])
    findings = list(map(read_off, transitions))
    courses = [list(courses_of(found)) for found in findings]
    fit.courses = tuple(chain(*courses))
    for transition, found in zip(transitions, findings):
        fit.rates += (found.rate,)
        fit.adjustments += found.adjustments
        fit.troubles |= transition.troubles
        if not transition.factors.converged:
            fit.troubles.add("the adjustment did not converge")
    fit.effects, fit.edge_attributes = describe_edges(findings, courses, cards)
    return fit

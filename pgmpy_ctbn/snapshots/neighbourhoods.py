"""Find parents by the exact likelihood: of a small network, or of each node's neighbourhood.

A node's parents can be told from the snapshots of the node, its parents and the candidates alone.
Whatever else drives those variables turns into edges among them, which are thrown away. The
error is of higher order in the gap between visits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pgmpy_ctbn.snapshots.chain import fits_in
from pgmpy_ctbn.snapshots.diagnosis import speed_information
from pgmpy_ctbn.snapshots.expectation import crude_process
from pgmpy_ctbn.snapshots.factors import Factor, drift_factors
from pgmpy_ctbn.snapshots.findings import Finding, read_off
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.nuisance import FirstStates
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.search import Limits, Search

MOST_STATES_AT_ONCE = 64  # of a whole network
_USUAL_STATES, _MOST_STATES = 16, 256  # of a neighbourhood
_PLAUSIBLE = 0.01  # the hint from which a candidate is always tried
_FEWEST_CANDIDATES, _MANY_CANDIDATES = 3, 11
_COARSE = 0.4  # snapshots with less than this share of the information give poor hints
_TOLERANCE = 1e-6

CROWDED = "there may be more parents than the likelihood of snapshots can weigh at once"


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    snapshots: Snapshots
    allowed: list[np.ndarray]  # transitions
    limits: Limits
    hints: np.ndarray  # [node, parent]: rough probabilities of the edges
    covariates: list[Factor]
    drifts: list[set[str]]  # for each node, the axes along which it seems to drift

    @property
    def is_small(self) -> bool:
        return fits_in(self.snapshots.space, range(len(self.allowed)), MOST_STATES_AT_ONCE)

    def search_whole(self, tick: Callable[[], object]) -> list[Finding]:
        nodes = list(range(len(self.allowed)))
        search = self._search(nodes, nodes, {}, tick)
        return self._findings(search, nodes, nodes, {})

    def search_around(self, node: int, tick: Callable[[], object]) -> Finding | None:
        """Candidates join the parents found so far, a few at a time. None if there is no room."""
        space, waiting = self.snapshots.space, self._candidates(node, _FEWEST_CANDIDATES)
        core = {
            node,
            *self.snapshots.stoppers,
            *np.flatnonzero(self.limits.required[node]).tolist(),
        }
        if not fits_in(space, core, _MOST_STATES):
            return None
        parents, tried, is_crowded = dict[int, frozenset[int]](), dict[int, float](), False
        while True:
            members = core.union(parents.get(node, ()))
            waiting = [own for own in waiting if own not in members]
            fitting = [own for own in waiting if fits_in(space, {*members, own}, _MOST_STATES)]
            is_crowded |= any(self.hints[node, own] > 0.5 for own in {*waiting} - {*fitting})
            waiting, n_new = fitting, 0
            while waiting and fits_in(space, {*members, waiting[0]}, self._room(n_new)):
                members.add(waiting.pop(0))
                n_new += 1
            nodes = sorted(members)
            search = self._search(nodes, [node], parents, tick)
            information, jumps = speed_information(
                search.likelihood, search.best.top, nodes.index(node)
            )
            if not tried and information < _COARSE * jumps:
                waiting = [u for u in self._candidates(node, _MANY_CANDIDATES) if u not in members]
            if not waiting:
                finding = self._findings(search, nodes, [node], tried)[0]
                return finding._replace(trouble=CROWDED) if is_crowded else finding
            tried |= dict(zip(nodes, search.weigh_parents(nodes.index(node))[1].tolist()))
            chosen = (frozenset(nodes[u] for u in own.parents) for own in search.best.structure)
            parents = dict(zip(nodes, chosen))

    def _room(self, n_new: int) -> int:
        """Two candidates come together if they can, as they may act only as a pair."""
        return (_MOST_STATES, MOST_STATES_AT_ONCE, _USUAL_STATES)[min(n_new, 2)]

    def _candidates(self, node: int, fewest: int) -> list[int]:
        """Snapshots blur the direction of an edge, so a hint at either one counts."""
        hints = (self.hints[node] + self.hints[:, node] / 2).round(9)
        may = self.limits.allowed[node] & (self.snapshots.space.cards > 1)
        ranked = [own for own in np.argsort(-hints, kind="stable").tolist() if may[own]]
        return ranked[: max(fewest, int((may & (hints > _PLAUSIBLE)).sum()))]

    def _search(
        self,
        nodes: list[int],
        focus: Sequence[int],
        parents: dict[int, frozenset[int]],
        tick: Callable[[], object],
    ) -> Search:
        snapshots = self.snapshots.of(nodes)
        crude = crude_process(snapshots, [self.allowed[node] for node in nodes])
        first_states = FirstStates(snapshots, [], [range(i) for i in range(len(nodes))])
        drifts = drift_factors(snapshots.frame, (axis for i in nodes for axis in self.drifts[i]))
        likelihood = Likelihood(
            snapshots, crude, first_states, self.covariates + drifts, _TOLERANCE
        )
        search = Search(likelihood, self.limits.of(nodes), set(map(nodes.index, focus)), tick)
        starts = [parents.get(node, frozenset()).intersection(nodes) for node in nodes]
        search.run([frozenset(map(nodes.index, own)) for own in starts])
        return search

    def _findings(
        self, search: Search, nodes: list[int], focus: list[int], tried: dict[int, float]
    ) -> list[Finding]:
        gains, probabilities = {}, {}
        for node in map(nodes.index, focus):
            own, chances = search.weigh_parents(node)
            gains[node] = {nodes[parent]: gain for parent, gain in own.items()}
            probabilities[node] = tried | dict(zip(nodes, chances.tolist()))
        return list(read_off(*search.final_fit(), gains, probabilities))

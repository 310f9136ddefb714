"""Find parents by the exact likelihood: of a small network, or of each node's neighbourhood.

A node's parents can be told from the snapshots of the node, its parents and the candidates alone.
Whatever else drives those variables turns into edges among them, which are thrown away. The
error is of higher order in the gap between visits.
"""

from dataclasses import dataclass

import numpy as np

from pgmpy_ctbn.estimators.task import Parents
from pgmpy_ctbn.estimators.visits.findings import Finding, read_off
from pgmpy_ctbn.estimators.visits.search import Limits, Search
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.rates.terms.term import TermKey
from pgmpy_ctbn.snapshots.chain import fits_in
from pgmpy_ctbn.snapshots.diagnosis import speed_information
from pgmpy_ctbn.snapshots.expectation import crude_process
from pgmpy_ctbn.snapshots.likelihood import Likelihood
from pgmpy_ctbn.snapshots.nuisance import FirstStates
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.posterior import Tick
from pgmpy_ctbn.snapshots.terms import GapTerm

MOST_STATES_AT_ONCE = 64  # of a whole network; past this, its neighbourhoods are quicker
_USUAL_STATES, _MOST_STATES = 16, 256  # of a neighbourhood, whose fit grows with them
_PLAUSIBLE_HINT = 0.01  # a candidate with this rough probability is always tried
# Snapshots with less than this share of the paths' information give poor hints, and so get the
# larger number of candidates.
_COARSE_SHARE, _FEWEST_CANDIDATES, _MANY_CANDIDATES = 0.4, 3, 11
_SERIES_TOLERANCE = 1e-6  # for each gap, which is ample for comparing structures

CROWDED = "there may be more parents than the likelihood of snapshots can weigh at once"


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    snapshots: Snapshots
    allowed: list[np.ndarray]  # transitions
    limits: Limits
    hints: np.ndarray  # [node, parent]: rough probabilities of the edges
    terms: list[GapTerm]
    suspected: list[set[TermKey]]  # for each node, the terms that it seems to need

    @property
    def is_small(self) -> bool:
        return fits_in(self.snapshots.space, range(len(self.allowed)), MOST_STATES_AT_ONCE)

    def search_whole(self, tick: Tick) -> list[Finding]:
        nodes = list(range(len(self.allowed)))
        return list(read_off(self._search(nodes, nodes, {}, tick), nodes, nodes))

    def search_around(self, node: int, tick: Tick) -> Finding | None:
        """Candidates join the parents found so far, a few at a time. None if there is no room."""
        space, waiting = self.snapshots.space, self._candidates(node, _FEWEST_CANDIDATES)
        required = np.flatnonzero(self.limits.required[node]).tolist()
        core = {node, *self.snapshots.stoppers, *required}
        if not fits_in(space, core, _MOST_STATES):
            return None
        parents, tried, is_crowded = dict[int, Parents](), dict[int, float](), False
        while True:
            members = core.union(parents.get(node, ()))
            waiting = [u for u in waiting if u not in members]
            fitting = [u for u in waiting if fits_in(space, {*members, u}, _MOST_STATES)]
            is_crowded |= any(self.hints[node, u] > 0.5 for u in {*waiting} - {*fitting})
            waiting, n_new = fitting, 0
            while waiting and fits_in(space, {*members, waiting[0]}, self._room(n_new)):
                members.add(waiting.pop(0))
                n_new += 1
            nodes = sorted(members)
            search, local = self._search(nodes, [node], parents, tick), nodes.index(node)
            information, jumps = speed_information(search.likelihood, search.best.top, local)
            if not tried and information < _COARSE_SHARE * jumps:
                waiting = [u for u in self._candidates(node, _MANY_CANDIDATES) if u not in members]
            if not waiting:
                finding = next(read_off(search, nodes, [node]))
                finding.fit.troubles = {CROWDED} if is_crowded else finding.fit.troubles
                return finding._replace(probabilities=tried | finding.probabilities)
            tried |= dict(zip(nodes, search.judge_parents(local)[1].tolist()))
            chosen = (Parents(nodes[u] for u in choice.parents) for choice in search.best.structure)
            parents = dict(zip(nodes, chosen))

    def _room(self, n_new: int) -> int:
        """Two candidates come together if they can, as they may act only as a pair."""
        return (_MOST_STATES, MOST_STATES_AT_ONCE, _USUAL_STATES)[min(n_new, 2)]

    def _candidates(self, node: int, fewest: int) -> list[int]:
        """Snapshots blur the direction of an edge, so a hint at either one counts."""
        hints = (self.hints[node] + self.hints[:, node] / 2).round(9)
        may = self.limits.allowed[node] & (self.snapshots.space.cards > 1)
        ranked = [u for u in np.argsort(-hints, kind="stable").tolist() if may[u]]
        return ranked[: max(fewest, int((may & (hints > _PLAUSIBLE_HINT)).sum()))]

    def _search(
        self, nodes: list[int], focus: list[int], parents: dict[int, Parents], tick: Tick
    ) -> Search:
        snapshots = self.snapshots.of(nodes)
        crude = crude_process(snapshots, [self.allowed[node] for node in nodes])
        first_states = FirstStates(snapshots, [], [range(i) for i in range(len(nodes))])
        suspected = set().union(*(self.suspected[node] for node in nodes))
        terms = [
            gap for gap in self.terms if gap.term.kind == COVARIATE or gap.term.key in suspected
        ]
        likelihood = Likelihood(snapshots, crude, first_states, terms, _SERIES_TOLERANCE)
        search = Search(likelihood, self.limits.of(nodes), set(map(nodes.index, focus)), tick)
        starts = [parents.get(node, Parents()).intersection(nodes) for node in nodes]
        search.run([Parents(map(nodes.index, start)) for start in starts])
        return search

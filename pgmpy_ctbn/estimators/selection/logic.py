"""Binary nodes that follow a rule: they move, at one speed, towards what their parents dictate.

The rule is a decision tree, so eight parents need a few leaves where a table needs 256 cells. In a
leaf of kind k, the rate in direction d (0 is up, 1 is down) is speeds[d] × _SHARES[k, d]. The tree
is grown greedily, and the evidence is summed over all the ways to prune it.

The data of a configuration or a branch are four *sums*: the jumps up and down, and then the times
at risk of each.

References
----------
Willems, Shtarkov and Tjalkens (1995), The context-tree weighting method.
"""

from typing import NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled
from pgmpy_ctbn.data.tables import Table, group_columns

NO_RULE = -1e9  # in place of the evidence, where the jumps plainly follow no rule

# The priors below were chosen on runs of Cell Collective's Boolean models.
_SLIP = 0.0005  # the share of the speed against the rule, so that one stray jump does not refute it
_KINDS_OF_LEAF = [  # the shares up and down, and the prior chance
    (1, _SLIP, 0.39),  # it dictates 1
    (_SLIP, 1, 0.39),  # it dictates 0
    (_SLIP, _SLIP, 0.1),  # it leaves the state as it is
    (1, 1, 0.015),  # it flips the state
    # The others stand for parents that are not found yet.
    (0.3, _SLIP, 0.015),
    (_SLIP, 0.3, 0.015),
    *((up, 1 - up, 0.015) for up in (0.1, 0.3, 0.5, 0.7, 0.9)),
]
_SHARES = np.array([kind[:2] for kind in _KINDS_OF_LEAF])
_LOG_SHARES, _LOG_PRIOR = np.log(_SHARES), np.log([kind[2] for kind in _KINDS_OF_LEAF])
_CHANCE_OF_LEAF = 0.55  # that a branch splits no further
# A split pays this share of the log of its possible tests. The parents were paid for when they were
# chosen, and many trees that ask in another order give the same rule.
_SPLIT_PENALTY_SHARE = 0.4
_UNUSED_PARENT_PENALTY = 3.0  # a rule's parents all matter, so one that the tree omits is suspect
# As shares of the jumps. Outside these bounds a table wins, and growing a tree is wasted.
_MOST_CONFLICTING, _LEAST_MISSING = 0.2, 0.15

_VARIABLE, _STATE, _CHILD = range(3)  # the columns of a tree's tests


class Tree(NamedTuple):
    """Each branch asks whether a variable is in a state. The root is branch 0."""

    evidence: float
    tests: np.ndarray  # (branches, 3); the child is for "no" and the next for "yes", or 0 in a leaf
    shares: np.ndarray  # (branches, 2): each one's shares of the speeds, as a leaf

    @property
    def variables(self) -> list[int]:
        """The rows of the table's states that it asks about."""
        return sorted(set(self.tests[self.tests[:, _CHILD] > 0, _VARIABLE].tolist()))

    def shares_at(self, states: np.ndarray) -> np.ndarray:
        """For each column of states, whose first row is the node's own and is not read."""
        branches, columns = np.zeros(states.shape[1], dtype=np.int64), np.arange(states.shape[1])
        while (tests := self.tests[branches])[:, _CHILD].any():
            is_yes = states[tests[:, _VARIABLE], columns] == tests[:, _STATE]
            branches = np.where(tests[:, _CHILD] > 0, tests[:, _CHILD] + is_yes, branches)
        return np.asarray(self.shares[branches])


def fit_tree(table: Table, cards: np.ndarray) -> Tree:
    return Tree(*_fit_tree(*by_configuration(*table, cards), cards))


def rule_factor(table: Table, cards: np.ndarray) -> float:
    """The log Bayes factor against constant rates."""
    tree = fit_tree(table, cards)
    return tree.evidence - _UNUSED_PARENT_PENALTY * (len(cards) - 1 - len(tree.variables))


def may_follow_rule(table: Table, cards: np.ndarray) -> bool:
    return bool(cards[0] == 2 and is_plausible(by_configuration(*table, cards)[1]))


@compiled
def by_configuration(
    states: np.ndarray, exposure: np.ndarray, jump_counts: np.ndarray, cards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parents' states (parents, configurations), and their sums (configurations, 4)."""
    groups, distinct = group_columns(states, cards, np.arange(1, len(cards)), len(exposure))
    sums = np.zeros((distinct.shape[1], 4))
    for cell, group in enumerate(groups):
        source = states[0, cell]
        sums[group, source] = jump_counts[cell, 1 - source]
        sums[group, 2 + source] = exposure[cell, 1 - source]
    return distinct, sums


@compiled
def is_plausible(sums: np.ndarray) -> bool:
    """Whether few jumps go against the others in their configuration, and many fail to come."""
    totals, conflicting, missing = np.zeros(4), 0.0, 0.0
    for row in range(len(sums)):
        conflicting += min(sums[row, 0], sums[row, 1])
        for column in range(4):
            totals[column] += sums[row, column]
    for row in range(len(sums)):
        for direction in range(2):
            due = totals[direction] * sums[row, 2 + direction] / (totals[2 + direction] + 1e-300)
            missing += due * (sums[row, direction] <= 0.1 * due)
    n_jumps = totals[0] + totals[1]
    return conflicting <= _MOST_CONFLICTING * n_jumps and missing > _LEAST_MISSING * n_jumps


@compiled
def _fit_tree(
    states: np.ndarray, sums: np.ndarray, cards: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    speeds = np.zeros(2)
    for direction in range(2):  # a first guess, from the configurations that lead this way
        n_jumps = time = 0.0
        for row in range(len(sums)):
            n_jumps += sums[row, direction]
            time += sums[row, 2 + direction] * (sums[row, direction] > 0)
        speeds[direction] = n_jumps / time if n_jumps else 0.0
    tests, totals = _grow(states, sums, cards, speeds)
    split_penalty = _SPLIT_PENALTY_SHARE * np.log(cards.sum() - cards[0] - len(cards) + 1)
    _prune(tests.copy(), totals, speeds, split_penalty)  # only to refit the speeds
    evidence, shares = _prune(tests, totals, speeds, split_penalty)
    return evidence, tests, shares


@compiled
def _leaf_score(sums: np.ndarray, speeds: np.ndarray, kind: int) -> float:
    """log prior + Σ over directions of (jumps × log share − speed × share × time)."""
    jumps = sums[0] * _LOG_SHARES[kind, 0] + sums[1] * _LOG_SHARES[kind, 1]
    waits = speeds[0] * _SHARES[kind, 0] * sums[2] + speeds[1] * _SHARES[kind, 1] * sums[3]
    return _LOG_PRIOR[kind] + jumps - waits


@compiled
def _best_leaf(sums: np.ndarray, speeds: np.ndarray) -> tuple[float, int]:
    """The best score, and its kind."""
    top, best = -np.inf, 0
    for kind in range(len(_SHARES)):
        score = _leaf_score(sums, speeds, kind)
        if score > top:
            top, best = score, kind
    return top, best


@compiled
def _grow(
    states: np.ndarray, sums: np.ndarray, cards: np.ndarray, speeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The tests of a full tree, and the sums in each branch.

    Branch b holds the configurations order[spans[b, 0] : spans[b, 1]].
    """
    most, order = 2 * len(sums) + 1, np.arange(len(sums))
    tests, spans = np.zeros((most, 3), np.int64), np.zeros((most, 2), np.int64)
    totals, by_state, rest = np.zeros((most, 4)), np.zeros((cards.max(), 4)), np.zeros(4)
    for row in order:
        for column in range(4):
            totals[0, column] += sums[row, column]
    spans[0, 1], branch, n_branches = len(sums), 0, 1
    while branch < n_branches:
        first, end, total, test = spans[branch, 0], spans[branch, 1], totals[branch], tests[branch]
        # A split that gains nothing may lead to ones that do, unless the leaf is already clear.
        score, kind = _best_leaf(total, speeds)
        is_clear = (kind < 2 and total[1 - kind] == 0) or total[0] + total[1] == 0
        top = score if is_clear else -np.inf
        for variable in range(1, len(cards)):
            by_state[:] = 0.0
            for row in order[first:end]:
                for column in range(4):
                    by_state[states[variable - 1, row], column] += sums[row, column]
            for state in range(int(cards[variable] == 2), cards[variable]):
                for column in range(4):
                    rest[column] = total[column] - by_state[state, column]
                share_of_time = (rest[2] + rest[3]) / (total[2] + total[3])
                score = _best_leaf(by_state[state], speeds)[0] + _best_leaf(rest, speeds)[0]
                if 1e-9 < share_of_time < 1 - 1e-9 and score > top + 1e-6:
                    top, test[_VARIABLE], test[_STATE] = score, variable, state
        if test[_VARIABLE]:
            middle = first
            for position in range(first, end):
                row = order[position]
                is_yes = int(states[test[_VARIABLE] - 1, row] == test[_STATE])
                for column in range(4):
                    totals[n_branches + is_yes, column] += sums[row, column]
                if not is_yes:
                    order[position], order[middle] = order[middle], row
                    middle += 1
            spans[n_branches, 0], spans[n_branches, 1] = first, middle
            spans[n_branches + 1, 0], spans[n_branches + 1, 1] = middle, end
            test[_CHILD], n_branches = n_branches, n_branches + 2
        branch += 1
    return tests[:n_branches], totals[:n_branches]


@compiled
def _prune(
    tests: np.ndarray, totals: np.ndarray, speeds: np.ndarray, split_penalty: float
) -> tuple[float, np.ndarray]:
    """Cut `tests` to the best subtree, and refit `speeds`. Return the evidence and the shares.

    From the leaves up, evidence E = P(leaf) Σ exp(leaf score) + E(no) E(yes) exp(−penalty).
    """
    log_evidence, shares = np.zeros(len(tests)), np.zeros((len(tests), 2))
    at_risk = np.zeros((len(tests), 2))  # the time, weighted by the shares of the best subtree
    for branch in range(len(tests) - 1, -1, -1):
        total, child = totals[branch], tests[branch, _CHILD]
        top, best = _best_leaf(total, speeds)
        mass = 0.0
        for kind in range(len(_SHARES)):
            mass += np.exp(_leaf_score(total, speeds, kind) - top)
        leaf = top + np.log(mass * _CHANCE_OF_LEAF)
        split = log_evidence[child] + log_evidence[child + 1] - split_penalty if child else -np.inf
        log_evidence[branch] = np.logaddexp(leaf, split)
        tests[branch, _CHILD] = child * (split > leaf)
        for direction in range(2):
            shares[branch, direction] = _SHARES[best, direction]
            below = at_risk[child, direction] + at_risk[child + 1, direction] if child else 0.0
            as_leaf = _SHARES[best, direction] * total[2 + direction]
            at_risk[branch, direction] = below if split > leaf else as_leaf
    is_reached = np.zeros(len(tests), np.bool_)
    for branch in range(len(tests)):
        tests[branch, _CHILD] *= branch == 0 or is_reached[branch]
        child = tests[branch, _CHILD]
        if child:
            is_reached[child] = is_reached[child + 1] = True
    evidence = log_evidence[0]
    for direction in range(2):
        n_jumps, time = totals[0, direction], totals[0, 2 + direction]
        if n_jumps > 0:  # add the jumps' log speed, and take off the likelihood of a constant rate
            evidence += n_jumps * (1 + np.log(speeds[direction] * time / n_jumps))
            speeds[direction] = n_jumps / at_risk[0, direction]
    return evidence, shares

"""Learn how subjects start: a Bayesian network on their first rows, in which nothing is impossible.

Each variable may depend on a few that come before it, all of which are linked to each other. That
keeps margins and conditionals cheap however many variables there are. Its edges are no causes.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
from scipy.special import xlogy

from pgmpy_ctbn.data.frame import MANY_TRAJECTORIES, CodedFrame
from pgmpy_ctbn.data.space import SomeStates
from pgmpy_ctbn.data.tables import configuration_index
from pgmpy_ctbn.dynamics.start import LEAST_CHANCE, Conditional, Start

# n subjects are joined by this / n who start uniformly. So three stay about uniform, as they may be
# mere runs of a system, and fifty count as they are.
_IMAGINARY_SUBJECTS = 50.0
_MOST_CELLS = 32  # in a table with several parents, as for five binary variables
_SUBJECTS_AT_ONCE = 10_000  # which bounds the memory of their dummies


def learn_start(
    frame: CodedFrame, terminal_states: SomeStates, fitted: Mapping[int, np.ndarray] | None = None
) -> Start:
    """The variables in `fitted` start independently, with those chances. Blanks are skipped."""
    space, fitted, n_subjects = frame.space, fitted or {}, len(frame.labels)
    firsts = np.array([codes[frame.bounds[:-1]] for codes in frame.codes])
    margins = []
    for node, is_terminal in enumerate(space.masks(terminal_states, "terminal_states")):
        seen = n_subjects * fitted[node] if node in fitted else _counts(firsts, space.cards, [node])
        counts = seen + _IMAGINARY_SUBJECTS / n_subjects * living_chances(is_terminal)
        margins.append(counts / counts.sum())
    may_depend = (firsts.min(axis=1) < firsts.max(axis=1)) & (n_subjects >= MANY_TRAJECTORIES)
    may_depend[list(fitted)] = False
    conditionals = [Conditional(i, (), margins[i]) for i in np.flatnonzero(~may_depend).tolist()]
    for node, candidates in _skeleton(firsts, space.cards, np.flatnonzero(may_depend)):
        parents, counts = _best_parents(firsts, space.cards, node, candidates)
        table = margins[node]
        if parents:  # one imaginary subject in each configuration starts like all the others
            table = (counts + table.reshape(-1, *[1] * len(parents))) / (counts.sum(axis=0) + 1)
        conditionals.append(Conditional(node, parents, table))
    return Start(space, conditionals)


def living_chances(is_terminal: np.ndarray) -> np.ndarray:
    """Uniform over the states that are not terminal."""
    weights = np.where(is_terminal, LEAST_CHANCE, 1.0)
    return np.asarray(weights / weights.sum())


def _counts(firsts: np.ndarray, cards: np.ndarray, nodes: list[int]) -> np.ndarray:
    """With an axis for each of the nodes."""
    codes, shape = firsts[nodes], cards[nodes].tolist()
    cells = configuration_index(codes, shape)[codes.min(axis=0) >= 0]
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)


def _skeleton(
    firsts: np.ndarray, cards: np.ndarray, nodes: np.ndarray
) -> Iterator[tuple[int, list[int]]]:
    """The nodes in the order of Prim's spanning tree, each with its candidate parents.

    These are its neighbour in the tree, and the closest of that neighbour's candidates.
    """
    if not len(nodes):
        return
    closeness = _associations(firsts[nodes], cards[nodes])
    candidates: dict[int, list[int]] = {}
    to_placed = np.zeros(len(nodes))
    for _ in nodes:
        new = int(to_placed.argmax())
        candidates[new] = []
        if placed := [other for other in candidates if other != new]:
            neighbour = placed[closeness[new, placed].argmax()]
            ranked = [neighbour, *sorted(candidates[neighbour], key=lambda u: -closeness[new, u])]
            cells = cards[nodes[new]] * np.cumprod(cards[nodes[ranked]])
            candidates[new] = ranked[: max((cells <= _MOST_CELLS).sum(), 1)]
        to_placed = np.maximum(to_placed, closeness[new])
        to_placed[list(candidates)] = -1.0
        yield int(nodes[new]), nodes[candidates[new]].tolist()


def _associations(firsts: np.ndarray, cards: np.ndarray) -> np.ndarray:
    """For each pair of variables, the sum of the squared correlations between their dummies."""
    owners = np.repeat(np.arange(len(cards)), cards - 1)
    states = np.concatenate([np.arange(1, card, dtype=firsts.dtype) for card in cards])
    together = np.zeros((len(owners),) * 2)
    for first in range(0, firsts.shape[1], _SUBJECTS_AT_ONCE):
        is_on = firsts[owners, first : first + _SUBJECTS_AT_ONCE] == states[:, None]
        dummies = is_on.astype(np.float32)
        together += dummies @ dummies.T
    means = together.diagonal() / firsts.shape[1]
    variances = np.maximum(means * (1 - means), 1e-12)
    squares = (together / firsts.shape[1] - np.outer(means, means)) ** 2
    squares /= np.outer(variances, variances)
    is_owner = np.arange(len(cards))[:, None] == owners
    return np.asarray((is_owner @ squares @ is_owner.T).round(12))


def _best_parents(
    firsts: np.ndarray, cards: np.ndarray, node: int, candidates: list[int]
) -> tuple[tuple[int, ...], np.ndarray]:
    """The subset with the best BIC, in which a parent also pays log(variables), and its counts."""
    full, axes = _counts(firsts, cards, [node, *candidates]), range(1, 1 + len(candidates))

    def log_likelihood(kept: tuple[int, ...]) -> float:
        counts = full.sum(axis=tuple(set(axes) - set(kept)))
        return float(xlogy(counts, counts / np.maximum(counts.sum(axis=0), 1)).sum())

    best, top, ceiling = tuple[int, ...](), log_likelihood(()), log_likelihood(tuple(axes))
    for kept in (subset for size in axes for subset in combinations(axes, size)):
        n_parameters = (len(full) - 1) * (np.prod([full.shape[axis] for axis in kept]) - 1)
        penalty = n_parameters * np.log(firsts.shape[1]) / 2 + len(kept) * np.log(len(cards))
        if ceiling - penalty > top and (score := log_likelihood(kept) - penalty) > top:
            best, top = kept, score
    parents = tuple(candidates[axis - 1] for axis in best)
    return parents, _counts(firsts, cards, [node, *parents])

"""Families of random networks on which the learners are scored, and snapshots of them."""

import numpy as np
import pandas as pd

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, LogLinearCIM, TabularCIM

Seed = int | np.random.Generator


def _names(nodes: np.ndarray | list[int]) -> list[str]:
    return [f"X{node + 1}" for node in nodes]


def _draw_parents(node: int, n_nodes: int, most: int, rng: np.random.Generator) -> list[str]:
    others = np.delete(np.arange(n_nodes), node)
    return _names(np.sort(rng.choice(others, rng.integers(most + 1), replace=False)))


def random_tables(
    n_nodes: int, seed: Seed, card: int, most_parents: int = 3
) -> ContinuousTimeBayesianNetwork:
    """A few parents. Each leaving rate is uniform on [1, 5], split at random among targets."""
    rng, cims = np.random.default_rng(seed), []
    for node, name in enumerate(_names(list(range(n_nodes)))):
        parents = _draw_parents(node, n_nodes, most_parents, rng)
        shape = (card ** len(parents), card)
        split = rng.uniform(1, 5, (*shape, 1)) * rng.dirichlet(np.ones(card - 1), shape)
        rates = np.zeros((*shape, card))
        rates[:, ~np.eye(card, dtype=bool)] = split.reshape(shape[0], -1)
        cims.append(TabularCIM(name, card, rates, parents, [card] * len(parents)))
    return ContinuousTimeBayesianNetwork.from_cims(cims)


def parity(n_nodes: int, seed: Seed) -> ContinuousTimeBayesianNetwork:
    """Every third node seeks the XOR of the two before it. The others flip at rate 2."""
    seek = [[[0, 9], [1, 0]] if xor else [[0, 1], [9, 0]] for xor in (0, 1, 1, 0)]
    return ContinuousTimeBayesianNetwork.from_cims(
        TabularCIM(name, 2, seek, _names([node - 2, node - 1]), [2, 2])
        if node % 3 == 2
        else TabularCIM(name, 2, [[0, 2], [2, 0]])
        for node, name in enumerate(_names(list(range(n_nodes))))
    )


def no_edges(n_nodes: int, seed: Seed) -> ContinuousTimeBayesianNetwork:
    """Independent variables that flip at rate 5."""
    names = _names(list(range(n_nodes)))
    return ContinuousTimeBayesianNetwork.from_cims(
        TabularCIM(x, 2, [[0, 5], [5, 0]]) for x in names
    )


def onset_effects(n_nodes: int, seed: Seed) -> ContinuousTimeBayesianNetwork:
    """0 to 5 parents, each of which multiplies or divides the onset rate alone by 1.5 to 4."""
    rng, cims = np.random.default_rng(seed), []
    for node, name in enumerate(_names(list(range(n_nodes)))):
        parents = _draw_parents(node, n_nodes, 5, rng)
        sizes = rng.choice([-1, 1], len(parents)) * rng.uniform(*np.log([1.5, 4]), len(parents))
        effects = {(parent, 1): [[0, size], [0, 0]] for parent, size in zip(parents, sizes)}
        baseline = np.log([[1, rng.uniform(0.3, 2)], [rng.uniform(1, 5), 1]])
        cims.append(LogLinearCIM(name, 2, baseline, effects, parents, [2] * len(parents)))
    return ContinuousTimeBayesianNetwork.from_cims(cims)


def glauber(n_nodes: int, seed: Seed) -> ContinuousTimeBayesianNetwork:
    """A kinetic Ising model with 0 to 3 parents, and couplings of size 0.3 to 0.8."""
    rng, cims = np.random.default_rng(seed), []
    for node, name in enumerate(_names(list(range(n_nodes)))):
        parents = _draw_parents(node, n_nodes, 3, rng)
        couplings = rng.choice([-1, 1], len(parents)) * rng.uniform(0.3, 0.8, len(parents))
        spins = np.array(list(np.ndindex(*[2] * len(parents)))) * 2 - 1
        rates = [[[0, 1 + pull], [1 - pull, 0]] for pull in np.tanh(spins @ couplings)]
        cims.append(TabularCIM(name, 2, rates, parents, [2] * len(parents)))
    return ContinuousTimeBayesianNetwork.from_cims(cims)


def snapshots_of(
    paths: pd.DataFrame, step: float, missing: float = 0.0, wrong: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Look at simulated paths every `step`. Some cells are lost, or show the next state."""
    times = np.arange(0, paths["time"].max() + step / 2, step)
    grid = pd.merge(paths[["trajectory"]].drop_duplicates(), pd.Series(times, name="time"), "cross")
    seen = pd.merge_asof(
        grid.sort_values("time"), paths.sort_values("time"), "time", by="trajectory"
    )
    rng = np.random.default_rng(seed)
    for name in paths.columns[2:]:
        dtype = paths[name].dtype
        codes = (seen[name].cat.codes + (rng.random(len(seen)) < wrong)) % len(dtype.categories)
        codes = np.where(rng.random(len(seen)) < missing, -1, codes)
        seen[name] = pd.Categorical.from_codes(codes, dtype=dtype)
    return seen.sort_values(["trajectory", "time"], ignore_index=True)

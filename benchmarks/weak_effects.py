"""A simulated registry in which every diagnosis moves every other a little, and a few a lot."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

FOLLOW_UP, RECENT = 20.0, 0.8  # years
_GROWTH = 0.05  # of every log rate, a year


class Truth(NamedTuple):
    graph: nx.DiGraph  # of the strong effects
    log_rates: np.ndarray
    lasting: np.ndarray  # [parent, node]
    recent: np.ndarray


def draw_truth(seed: int, n_nodes: int = 16, width: float = 0.15) -> Truth:
    """Every fourth diagnosis triples the next. The first also triples the third, while recent."""
    rng, names = np.random.default_rng(seed), [f"D{node:02}" for node in range(n_nodes)]
    lasting, recent = rng.normal(0, width, (n_nodes, n_nodes)), np.zeros((n_nodes, n_nodes))
    parents = np.arange(0, n_nodes - 1, 4)
    lasting[parents, parents + 1], recent[0, 2] = np.log(3), np.log(6)
    graph = nx.DiGraph([(names[u], names[u + 1]) for u in parents] + [(names[0], names[2])])
    graph.add_nodes_from(names)
    return Truth(graph, np.log(rng.uniform(0.008, 0.016, n_nodes)), lasting, recent)


def weak_registry(
    truth: Truth, n_subjects: int, seed: int, first_states: np.ndarray | int = 0
) -> pd.DataFrame:
    """By thinning, under a bound that holds until each subject's next onset."""
    rng, size = np.random.default_rng(seed), len(truth.log_rates)
    onsets = np.where(np.broadcast_to(first_states, (n_subjects, size)), -np.inf, np.inf)
    times, who = np.zeros(n_subjects), np.arange(n_subjects)
    while len(who):
        has = onsets[who] < np.inf
        steady = np.exp(truth.log_rates + has @ truth.lasting) * ~has
        bounds = (steady * np.exp(has @ truth.recent + _GROWTH * FOLLOW_UP)).sum(axis=1) + 1e-9
        times[who] += rng.exponential(1 / bounds)
        is_recent = has & (times[who, None] - onsets[who] < RECENT)
        rates = steady * np.exp(
            is_recent @ truth.recent + _GROWTH * times[who, None].clip(0, FOLLOW_UP)
        )
        nodes = (rng.uniform(0, bounds)[:, None] > rates.cumsum(axis=1)).sum(axis=1)
        is_followed = times[who] < FOLLOW_UP
        begins = is_followed & (nodes < size)
        onsets[who[begins], nodes[begins]] = times[who[begins]]
        who = who[is_followed]
    moments = np.column_stack([0 * times, onsets, np.full(n_subjects, FOLLOW_UP)])
    rows = pd.DataFrame({"trajectory": np.arange(n_subjects).repeat(size + 2)})
    rows = rows.assign(time=np.sort(moments.clip(0, FOLLOW_UP)).ravel()).drop_duplicates()
    states = onsets[rows["trajectory"]] <= rows[["time"]].to_numpy()
    frame = pd.DataFrame(states.astype(np.int8), columns=sorted(truth.graph))
    return pd.concat([rows.reset_index(drop=True), frame], axis=1)

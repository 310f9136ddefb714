"""Logs of point events from a Hawkes process, whose generator shares no code with the package."""

import heapq
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy.signal import lfilter


class AlarmLog(NamedTuple):
    graph: nx.DiGraph  # each edge has a sign and a time scale
    events: pd.DataFrame  # device, time and alarm, with the row of the cause, or -1
    links: nx.Graph | None


def hawkes(
    seed: int,
    n_kinds: int = 15,
    n_edges: int = 30,
    n_lowering: int = 6,
    n_devices: int = 10,
    n_events: int = 35_000,
    spreading: bool = False,
    shared: float = 0.0,
) -> AlarmLog:
    """Each event has children after exponential delays, on time scales of 1 to 1,000.

    It has 0.15 to 0.4 of each kind that it raises, and 0.1 to 0.3 of its own. A lowering event
    suppresses four in five for its time scale. If they spread, each raising edge has none, half or
    all of its children on the device's neighbours. A `shared` input moves all of a device's log
    baselines, each with about that standard deviation, on a time scale of 100 to 3,000.
    """
    rng, names = np.random.default_rng(seed), [f"A{kind}" for kind in range(n_kinds)]
    pairs = rng.permutation(np.argwhere(~np.eye(n_kinds, dtype=bool)))[:n_edges]
    lowering, raising = pairs[:n_lowering], pairs[n_lowering:]
    offspring = np.diag(rng.uniform(0.1, 0.3, n_kinds))
    offspring[*raising.T] = rng.uniform(0.15, 0.4, len(raising))
    offspring *= min(0.8 / abs(np.linalg.eigvals(offspring)).max(), 1)
    scales = 10 ** rng.uniform(0, 3, offspring.shape)
    scales[*lowering.T] = 10 ** rng.uniform(2, 3, n_lowering)  # shorter ones could suppress nothing
    away = rng.choice([0, 0.5, 1], offspring.shape) * spreading * ~np.eye(n_kinds, dtype=bool)
    links = nx.connected_watts_strogatz_graph(n_devices, 4, 0.3, seed=seed) if spreading else None
    baselines = rng.lognormal(0, 0.7, (n_devices, n_kinds)) / 10_000
    duration = n_events / (baselines.sum(axis=0) @ np.linalg.inv(np.eye(n_kinds) - offspring)).sum()
    pending = [
        (time, device, kind, -1)
        for (device, kind), rate in np.ndenumerate(baselines)
        for time in rng.uniform(0, duration, rng.poisson(rate * duration))
    ]
    if shared:
        pending = _under_shared_input(baselines, duration, shared, rng)
    heapq.heapify(pending)
    latest, rows = np.full(baselines.shape, -np.inf), []
    while pending and pending[0][0] < duration:
        time, device, kind, cause = heapq.heappop(pending)
        parents = lowering[lowering[:, 1] == kind, 0]
        if rng.random() > 0.2 ** (time - latest[device, parents] < scales[parents, kind]).sum():
            continue
        latest[device, kind] = time
        for child in np.arange(n_kinds).repeat(rng.poisson(offspring[kind])):
            place = rng.choice(list(links[device])) if rng.random() < away[kind, child] else device
            heapq.heappush(
                pending, (time + rng.exponential(scales[kind, child]), place, child, len(rows))
            )
        rows.append((device, time, names[kind], cause))
    graph = nx.empty_graph(names, nx.DiGraph)
    for number, (parent, node) in enumerate(pairs):
        sign, edge = -1 if number < n_lowering else 1, (parent, node)
        graph.add_edge(names[parent], names[node], sign=sign, scale=scales[edge], away=away[edge])
    return AlarmLog(graph, pd.DataFrame(rows, columns=["device", "time", "alarm", "cause"]), links)


def _under_shared_input(
    baselines: np.ndarray, duration: float, strength: float, rng: np.random.Generator
) -> list[tuple[float, int, int, int]]:
    """The events without a cause. The input is an Ornstein-Uhlenbeck process, in short steps."""
    step, memory = 10 ** rng.uniform(2, 3.5) / 4, np.exp(-1 / 4)
    loadings, pending = strength * rng.uniform(0.6, 1.4, baselines.shape[1]), []
    for device, rates in enumerate(baselines):
        noise = rng.normal(0, np.sqrt(1 - memory**2), int(duration / step) + 1)
        levels = lfilter([1], [1, -memory], noise)
        for kind, (rate, loading) in enumerate(zip(rates, loadings)):
            ratios = np.exp(loading * levels)
            steps = np.arange(len(levels)).repeat(rng.poisson(rate * step * ratios / ratios.mean()))
            pending += [(t, device, kind, -1) for t in step * (steps + rng.random(len(steps)))]
    return pending

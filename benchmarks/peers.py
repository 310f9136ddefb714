"""Other packages' learners, on our data."""

import importlib.util
import multiprocessing
import tempfile
import time
from pathlib import Path

import networkx as nx
import pandas as pd

from pgmpy_ctbn import write_trajectories


def is_installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def pyagrum_learner(data: pd.DataFrame, time_limit: float) -> tuple[nx.DiGraph, float] | None:
    """The graph of pyAgrum's constraint-based learner and its time, or None past the limit."""
    with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(1) as pool:
        write_trajectories(data, path := str(Path(folder, "data.csv")), layout="pyagrum")
        try:
            return pool.apply_async(_run_pyagrum, [path]).get(time_limit)
        except multiprocessing.TimeoutError:
            return None


def _run_pyagrum(path: str) -> tuple[nx.DiGraph, float]:
    from pyagrum import ctbn

    learner, start = ctbn.Learner(path), time.perf_counter()
    network = learner.learnCTBN()
    graph = nx.DiGraph((network.name(u), network.name(v)) for u, v in network.arcs())
    return graph, time.perf_counter() - start

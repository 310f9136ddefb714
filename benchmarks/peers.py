"""Other packages' learners, on our data."""

import importlib.util
import json
import subprocess
import sys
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
    with tempfile.TemporaryDirectory() as folder:
        write_trajectories(data, path := Path(folder, "data.csv"), layout="pyagrum")
        command = [sys.executable, __file__, str(path)]
        try:
            result = subprocess.run(command, capture_output=True, check=True, timeout=time_limit)
        except subprocess.TimeoutExpired:
            return None
    edges, seconds = json.loads(result.stdout)
    return nx.DiGraph(list(map(tuple, edges))), seconds


if __name__ == "__main__":  # a process of its own, so that the time limit can end it
    from pyagrum import ctbn

    learner, start = ctbn.Learner(sys.argv[1]), time.perf_counter()
    network = learner.learnCTBN()
    arcs = [(network.name(u), network.name(v)) for u, v in network.arcs()]
    print(json.dumps([arcs, time.perf_counter() - start]))

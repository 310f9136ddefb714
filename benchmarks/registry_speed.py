"""The rows of `speed.py` for a registry whose rates grow with age."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from measure import best_time, compare, has_r_package, print_header, run_r
from registry import registry

from pgmpy_ctbn import PenalizedMLEstimator, metrics, read_trajectories

_FROM_CSV = """
import time
from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories
start = time.perf_counter()
data = read_trajectories("diagnoses.csv", follow_up="people.csv", covariates=["age"])
learner = PenalizedMLEstimator(covariates=["age"], solver="newton", show_progress=False).fit(data)
peak = [line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line][0]
print(time.perf_counter() - start, int(peak) / 2**20)
learner.summary()[["parent", "node"]].to_csv("edges.csv", index=False)
"""


def read(*size: int) -> tuple[nx.DiGraph, pd.DataFrame]:
    truth, diagnoses, people = registry(*size)
    return truth, read_trajectories(diagnoses, follow_up=people, covariates=["age"])


def timed(truth: nx.DiGraph, data: pd.DataFrame, repeats: int, **options: Any) -> tuple[float, str]:
    """The seconds and the F1."""
    learner = PenalizedMLEstimator(**{"solver": "newton", "covariates": ["age"]} | options)
    seconds = best_time(partial(learner.fit, data), repeats)
    return seconds, f"F1 {metrics.f1(truth, learner.causal_graph_):.3f}"


def from_csv(n_people: int, n_nodes: int) -> tuple[float, str]:
    """The seconds in a new process, and the F1 with the peak memory (Linux)."""
    truth, diagnoses, people = registry(n_people, n_nodes)
    with tempfile.TemporaryDirectory() as folder:
        diagnoses.to_csv(Path(folder, "diagnoses.csv"), index=False)
        people.to_csv(Path(folder, "people.csv"), index=False)
        command = [sys.executable, "-c", _FROM_CSV]
        result = subprocess.run(
            command, cwd=folder, env=os.environ, capture_output=True, check=True
        )
        graph = nx.DiGraph(pd.read_csv(Path(folder, "edges.csv")).to_numpy().tolist())
    graph.add_nodes_from(truth)
    seconds, peak = map(float, result.stdout.split())
    return seconds, f"F1 {metrics.f1(truth, graph):.3f}, {peak:.1f} GB"


def split_by_year(data: pd.DataFrame) -> pd.DataFrame:
    """Each row's attained age, its length, the number of the onset that ends it, and its states."""
    states, times = data.iloc[:, 2:-1].to_numpy(np.int8), data["time"].to_numpy()
    rows = np.flatnonzero((np.diff(data["trajectory"]) == 0) & (np.diff(times) > 0))
    counts = (np.ceil(times[rows + 1]) - np.floor(times[rows])).astype(int)
    owners = rows.repeat(counts)
    years = (
        np.floor(times[owners]) + np.arange(len(owners)) - (counts.cumsum() - counts).repeat(counts)
    )
    starts, stops = np.maximum(years, times[owners]), np.minimum(years + 1, times[owners + 1])
    onsets = np.diff(states, axis=0).clip(0) @ np.arange(1, states.shape[1] + 1)
    columns = {
        "age": data["age"].to_numpy()[owners] + (starts + stops) / 2,
        "exposure": stops - starts,
        "onset": onsets[owners] * (stops == times[owners + 1]),
    }
    return pd.DataFrame(columns).join(pd.DataFrame(states[owners]))


def glmnet_time(data: pd.DataFrame, n_sampled: int = 4) -> float | None:
    if not has_r_package("glmnet"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        split_by_year(data).to_csv(path := Path(folder, "rows.csv"), index=False)
        return run_r("glmnet_registry.R", [path, n_sampled])[0] * (data.shape[1] - 3) / n_sampled


def print_registry_ratios(is_quick: bool) -> None:
    print_header("Ours", "Against", "Our time", "Its time", "Ratio")
    small, large = timed(*read(10_000), 3), timed(*(sparse := read(100_000)), 2)
    compare(f"100,000 people ({large[1]})", "10,000 people", large[0], small[0])
    compare("100,000 people", "glmnet", large[0], glmnet_time(sparse[1]))
    compare("The same with cvxpy", "newton", timed(*sparse, 1, solver="cvxpy")[0], large[0])
    compare("The same with `n_jobs=2`", "`n_jobs=1`", timed(*sparse, 2, n_jobs=2)[0], large[0])
    seconds, grade = timed(*read(100_000, 50, 20), 1)
    compare(f"The same with 20 parents each ({grade})", "the sparse registry", seconds, large[0])
    if not is_quick:
        (tenth, _), (seconds, grade) = from_csv(100_000, 100), from_csv(1_000_000, 100)
        name = f"A million people, 100 diagnoses, from CSV ({grade})"
        compare(name, "100,000 people", seconds, tenth)

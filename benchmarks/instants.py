"""Score the default on simulated logs of point events, beside simpler ways to treat them."""

import argparse
import time
import warnings

import networkx as nx
import numpy as np
from hawkes import hawkes
from joblib import Parallel, delayed
from measure import best_time, mean_and_error, print_header, print_machine, print_row

from pgmpy_ctbn import PenalizedMLEstimator, metrics, preprocessing, read_trajectories

SCENARIOS = {"10 devices": {}, "40 linked devices": {"n_devices": 40, "spreading": True}}
ROLES = {"time": "time", "variable": "alarm", "trajectory": "device"}


def run(seed: int, scenario: dict) -> list[float]:
    truth, events, links = hawkes(seed, **scenario)
    data = read_trajectories(events.drop(columns="cause"), layout="instants", **ROLES)
    learner, start = PenalizedMLEstimator(solver="newton", show_progress=False), time.perf_counter()
    graphs = [learner.set_params(neighbours=links).fit(data).causal_graph_]
    seconds = time.perf_counter() - start
    graphs.append(learner.set_params(neighbours=None).fit(data).causal_graph_)
    with warnings.catch_warnings(action="ignore"):
        states = preprocessing.recent_events(events, **ROLES)
        graphs.append(learner.set_params(adjust=["subject"]).fit(states).causal_graph_)
    graphs.append(nx.complete_graph(truth, nx.DiGraph))
    return [*(metrics.f1(truth, graph) for graph in graphs), seconds]


def seconds_of_a_path(n_devices: int) -> float:
    """Of a forecast for all linked devices, in which each has about 20 events."""
    _, events, links = hawkes(0, n_devices=n_devices, n_events=500 * n_devices, spreading=True)
    data = read_trajectories(events.drop(columns="cause"), layout="instants", **ROLES)
    learner = PenalizedMLEstimator(solver="newton", neighbours=links, show_progress=False).fit(data)
    horizon = data["time"].max() / 25
    n_paths = learner.forecast(data, horizon).attrs["n_paths"]
    return best_time(lambda: learner.forecast(data, horizon), 2) / n_paths


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print_machine()
    print_header("Log", "Default", "Without links", "`recent_events`", "Every pair", "Time")
    for name, scenario in SCENARIOS.items():
        runs = Parallel(options.jobs)(delayed(run)(seed, scenario) for seed in range(options.runs))
        *grades, seconds = np.transpose(runs).tolist()
        print_row(name, *(mean_and_error(x, 3) for x in grades), f"{np.median(seconds):.1f} s")
    few, many = map(seconds_of_a_path, (20, 200))
    print(f"A path of 200 devices takes {1000 * many:.0f} ms, {many / few:.1f}× that of 20.")


if __name__ == "__main__":
    main()

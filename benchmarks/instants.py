"""Score the default on simulated logs of point events, beside simpler ways to treat them."""

import argparse
import time
import warnings

import networkx as nx
import numpy as np
from hawkes import hawkes
from joblib import Parallel, delayed
from measure import mean_and_error, print_header, print_machine, print_row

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


if __name__ == "__main__":
    main()

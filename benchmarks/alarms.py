"""Learn which alarms bring on which others, and score that against a graph by experts.

LOG has the columns alarm_id, device_id and start_timestamp, EDGES has cause and effect, and LINKS
has device and neighbour.
"""

import argparse
import time

import networkx as nx
import pandas as pd

from pgmpy_ctbn import PenalizedMLEstimator, metrics, read_trajectories


def learn(log: pd.DataFrame, links: nx.Graph | None) -> nx.DiGraph:
    roles = {"time": "start_timestamp", "variable": "alarm_id", "trajectory": "device_id"}
    data = read_trajectories(log, layout="instants", **roles)
    # The experts' graphs have no loops.
    learner = PenalizedMLEstimator(acyclic=True, neighbours=links, show_progress=False)
    return learner.fit(data).causal_graph_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log")
    parser.add_argument("edges")
    parser.add_argument("links", nargs="?")
    options = parser.parse_args()
    links = options.links and nx.from_pandas_edgelist(
        pd.read_csv(options.links), "device", "neighbour"
    )
    start = time.perf_counter()
    graph = learn(pd.read_csv(options.log), links)
    seconds = time.perf_counter() - start
    truth = nx.from_pandas_edgelist(pd.read_csv(options.edges), "cause", "effect", None, nx.DiGraph)
    truth.add_nodes_from(graph)
    graph.add_nodes_from(truth)
    every_pair = metrics.f1(truth, nx.complete_graph(truth, nx.DiGraph))
    print(f"It took {seconds:.1f} s. Calling every pair an edge scores {every_pair:.3f}.")
    scores = metrics.compare(truth, graph)
    print("{model_dimension} edges, power {power:.3f}, FDR {fdr:.3f}, F1 {f1:.3f}".format(**scores))


if __name__ == "__main__":
    main()

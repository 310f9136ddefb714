"""Score the edges that are not fragile, on logs whose kinds share some unrecorded input.

Each LOG has the columns time and variable, and perhaps trajectory. Its EDGES have cause and effect.

python benchmarks/shared_input.py [LOG EDGES]...
"""

import argparse
import time
import warnings

import networkx as nx
import numpy as np
import pandas as pd
from hawkes import hawkes
from joblib import Parallel, delayed
from measure import mean_and_error, print_header, print_row
from scipy.special import ndtri

from pgmpy_ctbn import PenalizedMLEstimator, metrics, read_trajectories

_WIDTHS = 4.0 ** np.arange(-1, 3)  # of the correlogram's bins, in median gaps between events


def correlogram(log: pd.DataFrame) -> nx.DiGraph:
    """An edge where the bin after a parent has more of the child than chance, at any width."""
    subjects = pd.factorize(log.get("trajectory", log["time"] * 0))[0]
    places = subjects * 3 * np.ptp(log["time"]) + log["time"]
    span = log["time"].groupby(subjects).agg(np.ptp).sum()
    trains = {kind: np.sort(own) for kind, own in places.groupby(log["variable"])}
    gap, graph = np.median(np.diff(np.unique(places))), nx.empty_graph(trains, nx.DiGraph)
    bar = -ndtri(0.05 / (len(trains) ** 2 * len(_WIDTHS)))
    for parent, node in nx.complete_graph(trains, nx.DiGraph).edges:
        causes, effects = trains[parent], trains[node]
        for width in gap * _WIDTHS:
            seen = effects.searchsorted(causes + width, "right") - effects.searchsorted(
                causes, "right"
            )
            due = len(causes) * len(effects) * width / span
            if 2 * (np.sqrt(seen.sum()) - np.sqrt(due)) > bar:
                graph.add_edge(parent, node)
    return graph


def grades(log: pd.DataFrame, truth: nx.DiGraph) -> list[float]:
    data, start = read_trajectories(log, layout="instants"), time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        graph = PenalizedMLEstimator(solver="newton", show_progress=False).fit(data).causal_graph_
    seconds, firm = time.perf_counter() - start, graph.copy()
    firm.remove_edges_from([edge[:2] for edge in graph.edges(data="fragile") if edge[2]])
    graphs = [firm, graph, correlogram(log), nx.complete_graph(graph, nx.DiGraph)]
    truth = nx.compose(truth, nx.create_empty_copy(graph))
    return [
        *(metrics.f1(truth, nx.compose(x, nx.create_empty_copy(truth))) for x in graphs),
        seconds,
    ]


def simulated(seed: int, options: dict[str, float]) -> list[float]:
    truth, events, _ = hawkes(seed, **options)
    return grades(events.iloc[:, :3].set_axis(["trajectory", "time", "variable"], axis=1), truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--runs", type=int, default=10)
    options = parser.parse_args()
    print_header("Log", "Not fragile", "All edges", "Correlogram", "Every pair", "Time")
    for log, edges in zip(options.files[::2], options.files[1::2]):
        truth = nx.from_pandas_edgelist(pd.read_csv(edges), "cause", "effect", None, nx.DiGraph)
        *scores, seconds = grades(pd.read_csv(log), truth)
        print_row(log, *(f"{x:.2f}" for x in scores), f"{seconds:.1f} s")
    scenarios = {f"Hawkes, shared input of {x:g}": {"shared": x} for x in (0.5, 1, 2)}
    scenarios["Hawkes, 120 true edges and no shared input"] = {"n_edges": 120, "n_lowering": 0}
    for name, scenario in scenarios.items():
        runs = Parallel(-1)(delayed(simulated)(seed, scenario) for seed in range(options.runs))
        *scores, seconds = np.transpose(runs).tolist()
        print_row(name, *(mean_and_error(x, 2) for x in scores), f"{np.median(seconds):.1f} s")


if __name__ == "__main__":
    main()

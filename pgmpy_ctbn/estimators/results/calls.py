"""A fit's call, as code that repeats it."""

import inspect
from typing import Any

import networkx as nx

from pgmpy_ctbn._literals import spelt_or_named

_IDLE = ("data", "show_progress", "n_jobs")  # which have no effect on the result


def call_of(learner: Any, graph: Any = None) -> str:
    """An argument that cannot be spelt out, or that names subjects, stands as its own name."""
    defaults = inspect.signature(type(learner)).parameters
    arguments = [
        f"{name}={spelt_or_named(value, name)}"
        for name, value in learner.get_params(deep=False).items()
        if name not in _IDLE and spelt_or_named(value, name) != repr(defaults[name].default)
    ]
    edges = list(graph.edges) if isinstance(graph, nx.DiGraph) else graph
    given = "" if graph is None else f", graph={spelt_or_named(edges, 'graph')}"
    return f"{type(learner).__name__}({', '.join(arguments)}).fit(data{given})"

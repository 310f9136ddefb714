"""A fit's call, as code that repeats it."""

import ast
import inspect
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

_IDLE = ("data", "show_progress", "n_jobs")  # which have no effect on the result


def call_of(learner: Any, graph: Any = None) -> str:
    """An argument that cannot be spelt out, or that names subjects, stands as its own name."""
    defaults = inspect.signature(type(learner)).parameters
    arguments = [
        f"{name}={_spelt(value, name)}"
        for name, value in learner.get_params(deep=False).items()
        if name not in _IDLE and _spelt(value, name) != repr(defaults[name].default)
    ]
    edges = list(graph.edges) if isinstance(graph, nx.DiGraph) else graph
    given = "" if graph is None else f", graph={_spelt(edges, 'graph')}"
    return f"{type(learner).__name__}({', '.join(arguments)}).fit(data{given})"


def _spelt(value: Any, name: str) -> str:
    try:
        ast.literal_eval(text := repr(_plain(value)))
    except (ValueError, SyntaxError):
        return name
    return text


def _plain(value: Any) -> Any:
    """In Python's own types. Anything else is refused, since its `repr` may be slow, or fail."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray | pd.Index):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    for container in (list, tuple, set):
        if isinstance(value, container):
            return container(map(_plain, value))
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"A {type(value).__name__} has no literal.")

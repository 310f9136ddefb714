"""Edges and graphs in the forms that pgmpy and networkx take."""

from collections.abc import Iterable
from typing import Any


def with_attributes(edge: Any) -> tuple[Any, Any, dict[Any, Any]]:
    """A third item is networkx's attributes, or pgmpy's weight."""
    u, v, *rest = edge
    if len(rest) > 1:
        raise ValueError(f"{edge!r} is no edge. Give pairs (parent, child).")
    if u == v:
        raise ValueError(
            f"Self loops are not allowed: leave out ({u!r}, {v!r}). "
            "A variable's rates always depend on its own state."
        )
    extra = rest[0] if rest else {}
    return u, v, dict(extra) if hasattr(extra, "keys") else {"weight": extra}


def is_graph(given: Any) -> bool:
    """Whether networkx would take it as a whole graph, and it is no list of edges."""
    if isinstance(given, dict):  # of neighbours, unless it gives each edge some attributes
        are_edges = all(isinstance(key, tuple) and len(key) == 2 for key in given)
        neighbours = (
            item for value in given.values() if isinstance(value, Iterable) for item in value
        )
        return not are_edges or any(isinstance(item, tuple) for item in neighbours)
    if hasattr(given, "__array_interface__") and given.ndim == 2:
        is_pairs = given.shape[1] == 2 and (len(given) != 2 or (given[:, 0] != given[:, 1]).all())
        return not is_pairs and given.dtype.kind in "biuf"
    return any(hasattr(given, mark) for mark in ("adj", "is_strict", "columns", "tocoo"))

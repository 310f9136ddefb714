"""The graph, alone or against another, and the states of one variable."""

from collections.abc import Mapping, Sequence
from typing import Any

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.drawing.diagrams import comparison_diagram, graph_diagram, state_diagram
from pgmpy_ctbn.drawing.graphs import cut, graph_of, signed_graph
from pgmpy_ctbn.drawing.notebook import only_cim
from pgmpy_ctbn.plotting.diagram import Positions, draw
from pgmpy_ctbn.plotting.style import Axes


def plot_graph(
    graph: Any,
    ax: Axes | None = None,
    *,
    positions: Positions | None = None,
    ratios: bool = False,
    max_edges: int | None = None,
    around: Any = None,
) -> Axes:
    """Draw a graph, with a legend of its marks. A model of one variable gets `plot_states`.

    An edge ends in an arrow if the parent pushes the node towards its later states, such as 1 or
    "on". It ends in a bar if it pushes it towards the earlier ones, and in a dot if it does both.

    Parameters
    ----------
    graph : networkx.DiGraph, ContinuousTimeBayesianNetwork or fitted learner
    ax : matplotlib.axes.Axes, optional
    positions : dict, optional
        An (x, y) for each node, as from a networkx layout. They are spread until the labels fit.
    ratios : bool
        Write each edge's ``rate_ratio`` on it.
    max_edges : int, optional
        Draw only this many, those with the largest ``strength`` times ``probability``. Among
        instants, ``share`` takes the place of ``strength``.
    around : node, optional
        Draw only the edges into and out of this one. The title says what either leaves out.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> plot_graph(machine()).figure.savefig("machine.png")
    >>> plot_graph(machine(), around="fan").get_title()
    'The 2 edges into and out of fan. Left out: 2 of 4...'
    """
    shown, note = cut(signed_graph(graph), max_edges, around)
    if positions is None and (cim := only_cim(graph)) is not None:
        return draw(state_diagram(cim), ax, None)
    return draw(graph_diagram(shown, ratios, note), ax, positions)


def plot_states(
    model: Any,
    variable: Any = None,
    ax: Axes | None = None,
    *,
    given: Mapping[Any, Any] | None = None,
    positions: Positions | None = None,
) -> Axes:
    """Draw one variable's states, and the rate of each jump between them.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork or fitted learner
    variable : optional
        It may be left out if there is only one.
    ax : matplotlib.axes.Axes, optional
    given : dict, optional
        The states of some parents. A rate that depends on the others is shown as a range.
    positions : dict, optional
        An (x, y) for each state.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> plot_states(machine(), "load").get_title()
    'The states of load.'
    """
    graph_of(model)  # which refuses a learner that is not fitted
    if not hasattr(model := getattr(model, "model_", model), "get_cims"):
        raise TypeError("A plain graph has no rates. Pass a model or a fitted learner.")
    if variable is None and len(model) != 1:
        raise ValueError(f"Pass the variable to draw: one of {listing(model)}.")
    cim = model._cim_of(next(iter(model)) if variable is None else variable)
    return draw(state_diagram(cim, given), ax, positions)


def plot_comparison(
    true_graph: Any,
    estimated_graph: Any,
    ax: Axes | None = None,
    *,
    positions: Positions | None = None,
    names: Sequence[str] | None = None,
) -> Axes:
    """Draw two graphs over each other: a true and a learned one, or those of two groups.

    Against the truth, edges are found, missed or false. If the first graph was learned too, or
    `names` has a name for each, they are in both or only in one. The rest is as in `plot_graph`.

    Examples
    --------
    >>> import networkx as nx
    >>> first, second = nx.DiGraph([("a", "b"), ("b", "c")]), nx.DiGraph([("a", "b")])
    >>> [text.get_text() for text in plot_comparison(first, second).get_legend().get_texts()]
    ['found (1)', 'missed (1)', 'false (0)']
    >>> ax = plot_comparison(first, second, names=["women", "men"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['both (1)', 'only women (1)', 'only men (0)']
    """
    first, second = signed_graph(true_graph), signed_graph(estimated_graph)
    if names is not None and (isinstance(names, str) or len(set(names)) != 2 or len(names) != 2):
        raise ValueError(
            f'names must be two different names, such as ["women", "men"], not {names!r}.'
        )
    has_scores = any(edge.keys() & {"score_gain", "p_value"} for edge in first.edges.values())
    if names is None and (has_scores or hasattr(true_graph, "causal_graph_")):
        names = "in the first", "in the second"
    words = ("both", *map("only {}".format, names)) if names else ("found", "missed", "false")
    return draw(comparison_diagram(first, second, words), ax, positions)

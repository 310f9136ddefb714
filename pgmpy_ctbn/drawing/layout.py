"""Places for a graph's labels, and bends for its edges, so that nothing covers a label."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn._compiled import compiled, expect_steps
from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.drawing.diagrams import Diagram

LABEL_PLACE = 0.44  # along an edge: before the middle, so that two-way edges' labels stand apart

_LEAST_BOX_WITH_LABELS = 5, 2.5  # short names such as 1 and 2 would leave no room between them
_ROOM_FOR_LABELS = 1.5  # nodes lie this much further apart, so that a short label fits between
# Tried in turn: straight, and then ever rounder on either side.
_BENDS = (0.0, *(sign * size / 100 for size in range(7, 85, 4) for sign in (1, -1)))
_ARC_GAP = 2.5  # between the two arcs of a long two-way edge, in font sizes
_PORT_GAP = 0.7  # between the ends of two edges, in font sizes: the width of a head
_MOST_EDGES_WITH_PORTS = 30  # more have no room to keep their ends apart
_STRETCHES = (1.0, 1.15, 1.3, 1.5)  # tried in turn, until the edges clear the nodes
_MOST_CURABLE = 20  # more covered labels than this, and the graph is too dense for stretching
_MOST_NODES_ON_A_RING = 16  # a larger ring is mostly empty space
_WORK = 400_000_000  # comparisons of two edges that the annealing may spend


class Arrangement(NamedTuple):
    """In units of the font's size."""

    edges: np.ndarray  # the numbers of their two nodes
    centres: np.ndarray
    bends: list[float]
    low: np.ndarray  # the corners of the picture
    high: np.ndarray


def wrapped(node: Any) -> str:
    return textwrap.fill(name_of(node), 14, break_long_words=False)


def box_around(width: float, n_lines: int) -> tuple[float, float]:
    """A label's width and height with its padding."""
    return max(1.04 * width + 1.4, 2.0), 1.2 * n_lines + 0.7


def arrange(
    diagram: Diagram, boxes: np.ndarray, aspect: float, centres: np.ndarray | None = None
) -> Arrangement:
    number = {node: position for position, node in enumerate(diagram.nodes)}
    edges = np.array([(number[u], number[v]) for u, v in diagram.looks], np.int64).reshape(-1, 2)
    longest = max((len(look.label) for look in diagram.looks.values()), default=0)
    if centres is None:
        box = boxes.max(axis=0).clip(_LEAST_BOX_WITH_LABELS if longest else 0)
        centres = _place_nodes(edges, len(boxes), box, aspect)
    room = _ROOM_FOR_LABELS + max(longest - 5, 0) / 12 if longest else 1
    _, centres, bends, outline = _route_edges(edges, room * centres, boxes, room**2 * _ARC_GAP)
    return Arrangement(edges, centres, bends, outline.min(axis=0) - 1, outline.max(axis=0) + 1)


def curve_at(a: np.ndarray, b: np.ndarray, bend: float, along: Any) -> np.ndarray:
    """Points on an edge from `a` to `b`, as matplotlib's arc3 has them."""
    control = (a + b) / 2 + bend * np.array([b[1] - a[1], a[0] - b[0]])
    return np.asarray((1 - along) ** 2 * a + 2 * along * (1 - along) * control + along**2 * b)


def _place_nodes(edges: np.ndarray, n_nodes: int, box: np.ndarray, aspect: float) -> np.ndarray:
    """Centres for labels of at most the size `box`. Units are the font's size."""
    # Each node gets a cell of its own, so labels cannot collide.
    spacing = box + np.array([3.6, 4.4])
    links = np.unique(np.sort(edges, axis=1), axis=0)
    if n_nodes <= _MOST_NODES_ON_A_RING and len(links) > 2 * n_nodes:
        cells = _ring(n_nodes, spacing, aspect)
    else:  # spare cells give the edges room
        cells = _bricks(n_nodes + min(len(links), n_nodes) // 2 + 2, spacing, aspect)
    cell_of = np.arange(len(cells))
    if len(links):
        n_moves = min(8000 * n_nodes, _WORK * n_nodes // (8 * len(links) * (len(links) + n_nodes)))
        expect_steps(20 * n_moves * len(links))
        _anneal(cells / spacing, links, n_nodes, cell_of, n_moves, np.random.default_rng(0))
    return cells[cell_of[:n_nodes]]


def _ring(n_cells: int, spacing: np.ndarray, aspect: float) -> np.ndarray:
    angles = np.pi / 2 - 2 * np.pi * np.arange(n_cells) / n_cells
    ring = np.column_stack([aspect * np.cos(angles), np.sin(angles)])
    steps = abs(ring - np.roll(ring, 1, axis=0)) / (1.3 * spacing)
    return ring / steps.max(axis=1).min()


def _bricks(n_cells: int, spacing: np.ndarray, aspect: float) -> np.ndarray:
    n_columns = max(round(np.sqrt(n_cells * aspect * spacing[1] / spacing[0])), 1)
    rows, columns = np.divmod(np.arange(-(-n_cells // n_columns) * n_columns), n_columns)
    return np.column_stack([columns + rows % 2 / 2, -rows]) * spacing


class Routes(NamedTuple):
    n_covered: int  # times that an edge still passes behind a label
    centres: np.ndarray
    bends: list[float]
    outline: np.ndarray  # points on all the labels and curves


def _route_edges(edges: np.ndarray, centres: np.ndarray, boxes: np.ndarray, gap: float) -> Routes:
    """Bend the edges around the labels, and move the labels apart if that is not enough."""
    attempts = []
    for stretch in _STRETCHES:
        attempts.append(_bend_edges(edges, stretch * centres, boxes, gap))
        if not 0 < attempts[-1].n_covered <= _MOST_CURABLE:
            break
    return min(attempts, key=lambda routes: routes.n_covered)


def _bend_edges(edges: np.ndarray, centres: np.ndarray, boxes: np.ndarray, gap: float) -> Routes:
    """For each edge, the least bend that clears the other labels, and the other edges' ends."""
    pairs = set(map(tuple, edges.tolist()))
    along = np.linspace(0, 1, 100)[:, None]
    chosen: dict[tuple[int, int], float] = {}
    ports: list[np.ndarray] = []  # where the edges so far meet their labels
    spreads_ports = len(edges) <= _MOST_EDGES_WITH_PORTS
    points, n_covered = [centres - boxes / 2, centres + boxes / 2], 0
    for start, end in edges.tolist():
        a, b = centres[start], centres[end]
        others = np.delete(np.arange(len(centres)), [start, end])
        # Two arcs lie close together however long they are.
        least = min(gap / math.dist(a, b), 0.06 * gap, 0.25) if (end, start) in pairs else 0.0
        back, options = chosen.get((end, start), 0.0), []
        for bend in (least, -least, *_BENDS):
            if abs(bend + back) < least:  # the way back, bent by b, lies where this would at −b
                continue
            curve = curve_at(a, b, bend, along)
            inside = abs(curve[:, None] - centres[others]) < boxes[others] / 2 + 0.4
            n_crowded = _n_crowded(_ports(curve, boxes[[start, end]]), ports) if ports else 0
            costs = int(inside.all(axis=2).any(axis=0).sum()), n_crowded
            options.append((costs, bend, curve))
            if not any(costs):
                break
        (covered, _), chosen[start, end], curve = min(options, key=lambda option: option[0])
        if spreads_ports:
            ports.extend(_ports(curve, boxes[[start, end]]))
        n_covered += covered
        points.append(curve)
    return Routes(n_covered, centres, list(chosen.values()), np.vstack(points))


def _ports(curve: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Its points just outside the labels at its two ends."""
    is_outside = (abs(curve[:, None] - curve[[0, -1]]) > boxes / 2 + 0.3).any(axis=2)
    return curve[[is_outside[:, 0].argmax(), -1 - is_outside[::-1, 1].argmax()]]


def _n_crowded(own: np.ndarray, others: list[np.ndarray]) -> int:
    return int((np.linalg.norm(own[:, None] - np.array(others), axis=2) < _PORT_GAP).sum())


@compiled
def _anneal(
    cells: np.ndarray,
    links: np.ndarray,
    n_nodes: int,
    cell_of: np.ndarray,
    n_moves: int,
    rng: np.random.Generator,
) -> None:
    """Swap the contents of cells to get short edges that cross few others and no node."""
    x, y = cells[:, 0].copy(), cells[:, 1].copy()

    def side(a: int, b: int, c: int) -> float:
        return (x[b] - x[a]) * (y[c] - y[a]) - (y[b] - y[a]) * (x[c] - x[a])

    def covers(a: int, b: int, c: int) -> bool:
        between = (x[c] - x[a]) * (x[c] - x[b]) + (y[c] - y[a]) * (y[c] - y[b]) < 0
        return between and side(a, b, c) ** 2 < 0.12 * ((x[b] - x[a]) ** 2 + (y[b] - y[a]) ** 2)

    def cost_around(first: int, second: int) -> float:
        cost = 0.0
        for link in range(len(links)):
            u, v = links[link, 0], links[link, 1]
            a, b = cell_of[u], cell_of[v]
            if u != first and u != second and v != first and v != second:
                cost += 3.0 * (first < n_nodes and covers(a, b, cell_of[first]))
                cost += 3.0 * (second < n_nodes and covers(a, b, cell_of[second]))
                continue
            cost += ((x[b] - x[a]) ** 2 + (y[b] - y[a]) ** 2) ** 0.75
            for node in range(n_nodes):
                cost += 3.0 * covers(a, b, cell_of[node])
            for other in range(len(links)):
                c, d = cell_of[links[other, 0]], cell_of[links[other, 1]]
                cost += 2.0 * (
                    side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
                )
        return cost

    for move in range(n_moves):
        first, second = int(rng.random() * n_nodes), int(rng.random() * len(cells))
        before = cost_around(first, second)
        cell_of[first], cell_of[second] = cell_of[second], cell_of[first]
        temperature = 6.0 * 0.02 ** (move / n_moves)
        if cost_around(first, second) - before > temperature * rng.standard_exponential():
            cell_of[first], cell_of[second] = cell_of[second], cell_of[first]

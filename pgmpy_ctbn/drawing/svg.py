"""A diagram as SVG for a page or a notebook. Every name is escaped, and stays text."""

from html import escape
from unicodedata import east_asian_width

import numpy as np

from pgmpy_ctbn.drawing.colours import INK, PALE
from pgmpy_ctbn.drawing.diagrams import Diagram, Look
from pgmpy_ctbn.drawing.layout import LABEL_PLACE, arrange, box_around, curve_at, wrapped

_FONT = 13  # pixels
_PIXELS_PER_POINT = 1.3  # so that lines look as they do beside matplotlib's 10-point text
_LEAST_STATE_BOX = 3.4, 2.5  # in font sizes: a rim with room for all the arrows of a short name
_DASHES = {"-": "none", "--": "7 4", ":": "2 3", "-.": "8 3 2 3"}


def figure_html(diagram: Diagram) -> str:
    """The picture with its legend and its note. Nodes and edges carry their numbers as data."""
    keys = "".join(
        f'<span style="display:inline-block;margin-right:1.2em">{_key(look)} '
        f"{escape(meaning)}</span>"
        for meaning, look in diagram.legend.items()
    )
    note = f"<div>{escape(diagram.note)}</div>" * bool(diagram.note)
    return (
        '<figure class="tex2jax_ignore mathjax_ignore" '
        f'style="margin:0;background:#fff;color:{INK}">'
        f'<div class="canvas" style="overflow:auto">{_picture(diagram)}</div>'
        f'<figcaption style="font:13px/1.7 sans-serif">{keys}{note}</figcaption></figure>'
    )


def _picture(diagram: Diagram) -> str:
    labels = [wrapped(node).split("\n") for node in diagram.nodes]
    boxes = np.array([box_around(max(map(_width, lines)), len(lines)) for lines in labels])
    if any(look.label for look in diagram.looks.values()):
        boxes = boxes.clip(_LEAST_STATE_BOX)
    edges, centres, bends, low, high = arrange(diagram, boxes, aspect=1.4)
    centres, boxes, (width, height) = (centres - low) * _FONT, boxes * _FONT, (high - low) * _FONT
    centres[:, 1] = height - centres[:, 1]  # which also mirrors the bends
    shapes, texts = [], []
    for number, (ends, bend, look) in enumerate(zip(edges, bends, diagram.looks.values())):
        drawn = _edge(centres[ends], boxes[ends], -bend, look)
        shapes.append(f'<g data-edge="{number}">{drawn}</g>')
        if look.label:
            texts.append(
                _label(curve_at(centres[ends[0]], centres[ends[1]], -bend, LABEL_PLACE), look.label)
            )
    for number, placed in enumerate(zip(labels, centres, boxes)):
        shapes.append(f'<g data-node="{number}">{_node(*placed)}</g>')
    return (
        f'<svg viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}" role="img" '
        f'style="max-width:100%;height:auto" font-family="sans-serif" font-size="{_FONT}" '
        f'text-anchor="middle" aria-label="{len(labels)} nodes and {len(edges)} edges">'
        f"{''.join(shapes + texts)}</svg>"
    )


def _width(line: str) -> float:
    """A guess, in units of the font's size, since the reader's font is not known."""
    return sum(
        1.0
        if east_asian_width(letter) in "WF" or letter in "MWmw@%"
        else 0.68
        if letter.isupper()
        else 0.56
        for letter in line
    )


def _node(lines: list[str], centre: np.ndarray, box: np.ndarray) -> str:
    (left, top), first = centre - box / 2, centre[1] + _FONT * (0.35 - 0.6 * (len(lines) - 1))
    texts = (
        f'<text x="{centre[0]:.1f}" y="{first + 1.2 * _FONT * i:.1f}" '
        f'fill="#111">{escape(line)}</text>'
        for i, line in enumerate(lines)
    )
    return (
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{box[0]:.1f}" height="{box[1]:.1f}" rx="8" '
        f'fill="{PALE}" stroke="{INK}"/>{"".join(texts)}'
    )


def _edge(centres: np.ndarray, boxes: np.ndarray, bend: float, look: Look) -> str:
    """The curve from one box's rim to just before the other's, and its head."""
    along = np.linspace(0, 1, 400)
    points = curve_at(centres[0], centres[1], bend, along[:, None])
    is_outside = (abs(points[:, None] - centres) > boxes / 2 + [[1], [3]]).any(axis=2).all(axis=1)
    if is_outside.sum() < 2:  # a loop, which no CTBN has
        return ""
    along, points = along[is_outside], points[is_outside]
    size = 7 + 2 * look.width
    gaps = np.linalg.norm(points - points[-1], axis=1)
    last = max(np.count_nonzero(gaps >= 0.7 * size * (look.head == "arrow")) - 1, 0)
    middle = curve_at(centres[0], centres[1], bend, (along[0] + along[last]) / 2)
    control = 2 * middle - (points[0] + points[last]) / 2
    path = "M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*points[0], *control, *points[last])
    # The wide, unseen line is what a click hits.
    target = f'<path d="{path}" fill="none" stroke="transparent" stroke-width="12"/>'
    return target + _line(path, look) + _head(points[-1], points[-1] - points[-2], look)


def _line(path: str, look: Look) -> str:
    return (
        f'<path class="line" d="{path}" fill="none" stroke="{look.colour}" '
        f'stroke-width="{_PIXELS_PER_POINT * look.width:.1f}" '
        f'stroke-dasharray="{_DASHES[look.dashes]}"/>'
    )


def _head(tip: np.ndarray, direction: np.ndarray, look: Look) -> str:
    size, angle = 7 + 2 * look.width, np.degrees(np.arctan2(direction[1], direction[0]))
    shapes = {
        "arrow": '<path d="M0 0L-1 .4V-.4Z"',
        "bar": '<path d="M0 -.75H-.28V.75H0Z"',
        "dot": '<circle cx="-.35" r=".45"',
    }
    place = f"translate({tip[0]:.1f} {tip[1]:.1f}) rotate({angle:.0f}) scale({size:.1f})"
    return f'{shapes[look.head]} fill="{look.colour}" transform="{place}"/>' if look.head else ""


def _label(point: np.ndarray, text: str) -> str:
    return (
        f'<text x="{point[0]:.1f}" y="{point[1] + 4:.1f}" font-size="12" fill="{INK}" '
        'stroke="#fff" '
        f'stroke-width="6" stroke-linejoin="round" paint-order="stroke">{escape(text)}</text>'
    )


def _key(look: Look) -> str:
    line = _line(f"M0 8H{28 if look.head == 'arrow' else 34}", look)
    head = _head(np.array([35, 8]), np.array([1, 0]), look)
    return f'<svg width="38" height="16" style="vertical-align:middle">{line}{head}</svg>'

"""An edge's ratio against the time since its cause, as a small chart on logarithmic axes."""

import numpy as np
import pandas as pd

from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.drawing.colours import GREY, VERMILLION
from pgmpy_ctbn.reporting.markup import Markup, joined, number, tag
from pgmpy_ctbn.reporting.time_words import TimeWords
from pgmpy_ctbn.reporting.words import Nature, Words

_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 326, 8, 130  # of the plotting area, in pixels
_ROOM = 3  # the ratio by which the axis goes past the bands, which begin at 0 and may have no end
_MOST_TIMES = 6  # on the axis, beyond which their words touch


def course_chart(bands: pd.DataFrame, words: Words, unit: TimeWords) -> Markup:
    """One for each transition and state of the parent."""
    keys = [
        "from_state",
        "to_state",
        "parent_state",
        *bands.columns.intersection(["via_neighbours"]),
    ]
    return joined(_chart(rows, words, unit) for _, rows in bands.groupby(keys, sort=False))


def _chart(rows: pd.DataFrame, words: Words, unit: TimeWords) -> Markup:
    stops, first = rows["stop"][rows["stop"] < np.inf], rows.iloc[0]
    times = (stops.min() / _ROOM, stops.max() * _ROOM) if len(stops) else (1, _ROOM)
    ratios = rows["rate_ratio"]
    span = (
        min(max(rows["lower"].min(), ratios.min() / 10), 1) / 1.2,
        max(min(rows["upper"].max(), ratios.max() * 10), 1) * 1.2,
    )

    def across(time: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(np.clip(time, *times)), np.log(times), (_LEFT, _RIGHT)))

    def up(ratio: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(np.log(np.clip(ratio, *span)), np.log(span), (_BOTTOM, _TOP)))

    def steps(column: str) -> list[str]:
        xs, ys = across(rows[["start", "stop"]].to_numpy().ravel()), up(rows[column].repeat(2))
        return [f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys)]

    shapes = []
    for tick in _ticks(*span):
        y = f"{up(tick):.0f}"
        shapes.append(
            tag("path", d=f"M{_LEFT} {y}H{_RIGHT}", stroke="#444" if tick == 1 else "#eee")
        )
        shapes.append(tag("text", f"×{tick:g}", x=_LEFT - 4, y=y, dy=4, text_anchor="end"))
    lengths = unit.round_lengths(*times)
    for tick in lengths[:: len(lengths) // _MOST_TIMES + 1] if len(lengths) else stops[:1]:
        x = f"{across(tick):.0f}"
        shapes.append(tag("path", d=f"M{x} {_BOTTOM}v4", stroke=GREY))
        shapes.append(
            tag(
                "text",
                unit.length(tick) if unit.days else number(tick),
                x=x,
                y=_BOTTOM + 16,
                text_anchor="middle",
            )
        )
    band = " ".join(steps("upper") + steps("lower")[::-1])
    shapes.append(tag("polygon", points=band, fill=VERMILLION, opacity=0.2))
    line = {"fill": "none", "stroke": VERMILLION, "stroke_width": 2}
    shapes.append(tag("polyline", points=" ".join(steps("rate_ratio")), **line))
    where = " in a neighbour" if first.get("via_neighbours") else ""
    parent, node = name_of(first["parent"]), name_of(first["node"])
    if words.kinds[first["node"]] is Nature.STATE:
        node += f" going from {name_of(first['from_state'])} to {name_of(first['to_state'])}"
    if words.kinds[first["parent"]] is Nature.STATE:
        parent += f" became {name_of(first['parent_state'])}"
    since = "time" if unit.days else unit.plural
    caption = (
        f"The ratio for {node}, by the {since} since {parent}{where}. The band is its 95% interval."
    )
    picture = tag("svg", *shapes, viewBox="0 0 340 152", font_size=11, role="img", class_="course")
    return tag("figure", picture, tag("figcaption", caption))


def _ticks(low: float, high: float) -> np.ndarray:
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
    ticks = np.outer(powers, [1] if high > 150 * low else [1, 2, 5]).ravel()
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    return np.asarray(ticks[:: len(ticks) // 8 + 1])

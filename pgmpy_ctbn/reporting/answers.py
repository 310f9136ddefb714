"""The questions that were asked beforehand, each with its answer in words and a chart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn.drawing.colours import COLOURS, GREY
from pgmpy_ctbn.reporting.findings import EffectNotes
from pgmpy_ctbn.reporting.markup import Markup, bullets, number, table, tag
from pgmpy_ctbn.reporting.time_words import TimeWords

_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 326, 8, 150  # of the plotting area, in pixels


def answers(effects: tuple[pd.DataFrame, ...], unit: TimeWords) -> Iterator[Markup]:
    for effect in effects:
        notes = EffectNotes.of(effect)
        own_unit = TimeWords(notes.time_unit) if notes.time_unit else unit
        yield tag("h3", f"What is the effect of {notes.cause} on {notes.event}?")
        yield bullets(_total(row, notes) for row in _rows(effect, "rate_ratio"))
        if risks := _rows(effect, "risk"):
            differences = {(x.horizon, x.cause_state): x for x in _rows(effect, "risk_difference")}
            what = "Mean number" if notes.recurs else "Risk"
            rows = (
                [
                    own_unit.length(row.horizon),
                    row.cause_state,
                    _amount(row, notes),
                    _amount(differences.get((row.horizon, row.cause_state)), notes, "+"),
                ]
                for row in risks
            )
            yield table(["Within", notes.cause, what, "Difference"], rows)
        if notes.curves:
            yield _chart(notes, own_unit)
        if notes.paths:
            yield tag("p", f"The effect runs through: {'; '.join(notes.paths)}.")
        direct = [f"{_ratio(x)} for {x.cause_state}" for x in _rows(effect, "direct_rate_ratio")]
        if direct:
            yield tag(
                "p",
                f"With all other variables held equal, the ratio is {', and '.join(direct)}. That "
                f"leaves out whatever {notes.cause} does through them, as the edges below do.",
            )
        if notes.remarks or notes.doubts:
            yield bullets([*notes.remarks, *notes.doubts], class_="warnings")


def _rows(effect: pd.DataFrame, measure: str) -> list[Any]:
    return list(effect[effect["measure"] == measure].itertuples())


def _ratio(row: Any) -> str:
    return f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})".replace("inf", "∞")


def _total(row: Any, notes: EffectNotes) -> str:
    verdict = " The data cannot tell that from no effect." if row.lower <= 1 <= row.upper else ""
    return (
        f"With {notes.cause} {row.cause_state} rather than {notes.reference}, {notes.event} comes "
        f"at {_ratio(row)} times the rate, in total.{verdict}"
    )


def _amount(row: Any, notes: EffectNotes, sign: str = "") -> str:
    if row is None:
        return ""
    form = f"{{:{sign}.3g}}" if notes.recurs else f"{{:{sign}.1%}}"
    return "{} ({} to {})".format(*map(form.format, (row.estimate, row.lower, row.upper)))


def _chart(notes: EffectNotes, unit: TimeWords) -> Markup:
    end, top = notes.curves[0].times[-1] or 1.0, max(max(x.upper) for x in notes.curves) or 1.0

    def points(times: list[float], values: list[float]) -> list[str]:
        xs, ys = np.interp(times, (0, end), (_LEFT, _RIGHT)), up(values)
        return [f"{x:.0f},{y:.1f}" for x, y in zip(xs, ys)]

    def up(values: Any) -> np.ndarray:
        return np.asarray(np.interp(values, (0, top), (_BOTTOM, _TOP)))

    shapes, legend, step = [], [], 10 ** np.floor(np.log10(top / 1.5))
    for tick in np.arange(0, top, step * (1 if top < 6 * step else 2 if top < 10 * step else 5)):
        y, label = f"{up(tick):.0f}", number(tick) if notes.recurs else f"{100 * tick:.3g}%"
        shapes.append(tag("path", d=f"M{_LEFT} {y}H{_RIGHT}", stroke="#eee" if tick else GREY))
        shapes.append(tag("text", label, x=_LEFT - 4, y=y, dy=4, text_anchor="end"))
    shapes.append(tag("text", "entry", x=_LEFT, y=_BOTTOM + 16))
    last = unit.length(end)
    shapes.append(tag("text", last, x=_RIGHT, y=_BOTTOM + 16, text_anchor="end"))
    for place, (state, times, risks, lower, upper) in enumerate(notes.curves):
        colour, band = (
            COLOURS[place % len(COLOURS)],
            points(times, upper) + points(times, lower)[::-1],
        )
        shapes.append(tag("polygon", points=" ".join(band), fill=colour, opacity=0.15))
        line = " ".join(points(times, risks))
        shapes.append(tag("polyline", points=line, fill="none", stroke=colour, stroke_width=2))
        legend += [tag("span", "━", style=f"color:{colour}"), f" {state}. "]
    what = "mean number" if notes.recurs else "risk"
    caption = f"The {what} of {notes.event} by {notes.cause}, with {notes.level:.0%} intervals. "
    picture = tag("svg", *shapes, viewBox="0 0 340 172", font_size=12, role="img", class_="course")
    return tag("figure", picture, tag("figcaption", caption, *legend))

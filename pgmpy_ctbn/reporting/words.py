"""An edge in a reader's words. Onsets, states, instants and traits of subjects each have theirs."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

from pgmpy_ctbn.data.columns import name_of
from pgmpy_ctbn.data.disclosure import LEAST_SUBJECTS
from pgmpy_ctbn.factors.base import terms_of
from pgmpy_ctbn.readwrite.tables.headers import suggests
from pgmpy_ctbn.reporting.edges import Edge, has
from pgmpy_ctbn.reporting.findings import Findings
from pgmpy_ctbn.reporting.markup import Markup, joined, number

_OFF_AND_ON = (["0", "1"], ["false", "true"], ["no", "yes"], ["off", "on"], ["absent", "present"])
_MOST_RISK = 0.7  # expected events within a horizon; beyond that, risks say little of a ratio


class Nature(Enum):
    TRAIT = auto()  # of a subject, such as sex or a trial's arm
    ONSET = auto()
    STATE = auto()
    INSTANT = auto()
    COUNT = auto()


class Words:
    def __init__(self, findings: Findings, link: Callable[[Any], Markup]) -> None:
        self._findings, self._link, self._unit = findings, link, findings.unit
        self.kinds = {name: _kind_of(name, findings) for name in findings.graph}

    def sentence(self, edge: Edge, *, with_course: bool = False) -> Markup:
        if not has(edge, "lower"):
            ends = self._link(edge["parent"]), self._link(edge["node"])
            return joined([ends[0], f" {edge['direction']} ", ends[1], "."])
        pace = "often" if self.kinds[edge["node"]] in (Nature.INSTANT, Nature.COUNT) else "fast"
        size = f" {number(edge['rate_ratio'])} times as {pace}"
        if edge["rate_ratio"] == math.inf:
            size = ", which was never seen otherwise"
        if edge.get("course"):
            size += ", on average over time"
        if edge.get("given"):
            size += f", among those with {edge['given']}"
        interval = f" (95% interval {number(edge['lower'])} to {number(edge['upper'])})."
        further = [self._absolute(edge), self._course(edge) if with_course else ""]
        pieces = [*self._cause(edge), ", ", *self._event(edge), size, interval]
        return joined([*pieces, *(f" {text}" for text in further if text)])

    def sides(self, edge: Edge) -> tuple[str, str]:
        """The time with the cause, and that without it."""
        name, first = name_of(edge["parent"]), self._states(edge["parent"])[0]
        if self.kinds[edge["parent"]] is Nature.ONSET and self._is_switch(edge["parent"]):
            return f"After {name}", f"Without {name}"
        return f"{name} = {name_of(edge['parent_state'])}", f"{name} = {first}"

    def description(self, name: Any) -> str:
        states = ", ".join(self._states(name))
        return {
            Nature.TRAIT: f"It stays as it was at entry: {states}.",
            Nature.ONSET: "It happens at most once.",
            Nature.STATE: f"It moves between the states {states}.",
            Nature.INSTANT: "It fires at instants.",
            Nature.COUNT: "It can happen again and again.",
        }[self.kinds[name]]

    def _cause(self, edge: Edge) -> list[Any]:
        parent, state = edge["parent"], name_of(edge["parent_state"])
        kind, link, is_switch = self.kinds[parent], self._link(parent), self._is_switch(parent)
        contrast = f"{state} rather than {self._states(parent)[0]}"
        if math.isfinite(edge.get("delay", math.inf)):
            event = " fires" if kind is Nature.INSTANT else f" becomes {state}"
            where = " in a neighbour" if edge.get("via_neighbours", 0) > 1 / 2 else ""
            return [f"About {self._unit.length(edge['delay'])} after ", link, event, where]
        if kind is Nature.TRAIT:
            return ["With ", link] if is_switch else ["Where ", link, f" is {contrast}"]
        if kind is Nature.ONSET:
            return ["After ", link] if is_switch else ["Once ", link, f" is {state}"]
        if kind in (Nature.COUNT, Nature.INSTANT):
            return ["After ", link, "" if state == "1" else f", {contrast} times"]
        present = "present" if self._states(parent) in _OFF_AND_ON[:3] else contrast
        return ["While ", link, f" is {present}"]

    def _event(self, edge: Edge) -> list[Any]:
        node, link = edge["node"], self._link(edge["node"])
        source, target = name_of(edge["from_state"]), name_of(edge["to_state"])
        if self.kinds[node] in (Nature.INSTANT, Nature.COUNT):
            return [link, " fires" if self.kinds[node] is Nature.INSTANT else " happens"]
        if self._is_death(node):
            return ["people die"]
        if self._is_switch(node):
            return [link, " ends" if target == self._states(node)[0] else " sets in"]
        return [link, f" goes from {source} to {target}"]

    def _course(self, edge: Edge) -> str:
        """From the very bands that its chart shows."""
        bands = edge["bands"]
        if not edge.get("course") or len(bands) < 2:
            return ""
        first, last = bands[0], bands[-1]
        peak = max(bands, key=lambda band: abs(math.log(band["rate_ratio"])))
        steps = [f"{number(first['rate_ratio'])} in the first {self._unit.length(first['stop'])}"]
        if peak is not first and peak is not last:
            steps.append(f"{number(peak['rate_ratio'])} after {self._unit.length(peak['start'])}")
        steps.append(f"and {number(last['rate_ratio'])} after {self._unit.length(last['start'])}")
        return f"The ratio is {', '.join(steps)}.".replace("first 1 ", "first ")

    def _absolute(self, edge: Edge) -> str:
        """The rate that was seen with the cause, and that rate less the cause's ratio."""
        if has(edge, "explained") and edge["explained"] > 0:
            share = f", or {edge['share']:.0%}" if has(edge, "share") else ""
            return f"That explains {edge['explained']:,.0f} of its events{share}."
        notes, ratio = self._findings.notes, edge["rate_ratio"]
        if not (notes and edge.get("events", 0) >= LEAST_SUBJECTS and 0 < ratio < math.inf):
            return ""
        rates = edge["events"] / edge["time_at_risk"] * np.array([1, 1 / ratio])
        longest = min(_MOST_RISK / rates.max(), notes.follow_up / notes.n_subjects)
        horizon = self._unit.longest_round_length(longest)
        within = self._unit.length(horizon)
        if self.kinds[edge["node"]] is Nature.ONSET:
            seen, without = (f"{risk:.2g}" for risk in -100 * np.expm1(-rates * horizon))
            return f"Within {within}, that is about {seen} in 100 of them, in place of {without}."
        seen, without = (self._unit.length(float(f"{wait:.2g}")) for wait in 1 / rates)
        return f"The mean wait for it is {seen}, in place of {without}."

    def _states(self, name: Any) -> list[str]:
        return list(map(name_of, self._findings.cims[name].state_names[name]))

    def _is_switch(self, name: Any) -> bool:
        return [state.lower() for state in self._states(name)] in _OFF_AND_ON

    def _is_death(self, name: Any) -> bool:
        is_final = name in self._findings.terminal_states and self._is_switch(name)
        return is_final and suggests(name, "death")


def _kind_of(name: Any, findings: Findings) -> Nature:
    if name in findings.counts:
        return Nature.COUNT
    if name in findings.instants:
        return Nature.INSTANT
    cim = findings.cims[name]
    is_possible = ~np.eye(cim.variable_card, dtype=bool)
    for _, values in terms_of(cim):
        is_possible &= (values.reshape(-1, *is_possible.shape) > 0).any(axis=0)
    if not is_possible.any():
        return Nature.TRAIT
    return Nature.STATE if is_possible[1:].any() else Nature.ONSET

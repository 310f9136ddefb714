"""States of some variables, at some times."""

from collections.abc import Mapping
from typing import Any

from pgmpy_ctbn._checks import check_mapping, check_number
from pgmpy_ctbn.data.space import StateSpace

StatesAtTimes = Mapping[float, Mapping[Any, Any]]  # the argument `evidence`
Assignment = dict[int, int]  # the code of some nodes' states


def read_assignment(space: StateSpace, states: Mapping[Any, Any] | None, name: str) -> Assignment:
    states, where = check_mapping(name, states, "{variable: state}"), f" in {name}"
    return {space.position(v, where): space.code(v, s, where) for v, s in states.items()}


def read_evidence(space: StateSpace, evidence: StatesAtTimes | None) -> dict[float, Assignment]:
    evidence = check_mapping("evidence", evidence, "{time: {variable: state}}")
    if not all(isinstance(states, Mapping) for states in evidence.values()):
        raise ValueError("evidence needs a time for each observation: {time: {variable: state}}.")
    seen = {
        check_number("A time in evidence", time): read_assignment(space, states, "evidence")
        for time, states in evidence.items()
        if states
    }
    return dict(sorted(seen.items()))


def named(space: StateSpace, states: Assignment) -> dict[Any, Any]:
    return {space.variables[node]: space.states[node][code] for node, code in states.items()}

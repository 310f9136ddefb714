"""A record's variables one by one, so that they can be split, merged and left out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pgmpy_ctbn.data.columns import Covariate
from pgmpy_ctbn.data.frame import CodedFrame
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.records.record import Record


class Variable(NamedTuple):
    name: Any
    states: tuple[Any, ...]
    codes: np.ndarray  # in each row, as in `Record.totals`
    is_hidden: bool = False  # between visits
    is_count: bool = False

    def take(self, rows: np.ndarray) -> "Variable":
        return self._replace(codes=self.codes[rows])

    def is_in(self, mask: np.ndarray) -> np.ndarray:
        """Which rows show one of these states."""
        return np.asarray(np.append(mask, False)[self.codes.clip(max=len(mask))])

    def changes(self, frame: CodedFrame) -> bool:
        codes = self.dated(frame).codes
        return bool(((codes != np.roll(codes, 1)) & ~frame.is_first).any())

    def dated(self, frame: CodedFrame) -> "Variable":
        """As if it changed in the row that first shows that. Before any, it is in its first."""
        latest = np.where((self.codes >= 0) | frame.is_first, np.arange(len(self.codes)), 0)
        codes = self.codes[np.maximum.accumulate(latest)].clip(0)
        return self._replace(codes=codes, is_hidden=False)

    def without(self, mask: np.ndarray, frame: CodedFrame) -> "Variable":
        """While it is in one of these states, it stays as it was, or is unseen."""
        if self.is_count or not mask.any():
            return self
        recoding = np.append(np.where(mask, -1, (~mask).cumsum() - 1), -1)
        states = tuple(state for state, is_out in zip(self.states, mask) if not is_out)
        rest = self._replace(states=states, codes=recoding[self.codes])
        return rest if self.is_hidden else rest.dated(frame)

    def at_entry(self, frame: CodedFrame) -> Covariate:
        """A count says whether there was any event. A blank is a group of its own."""
        firsts = self.codes[frame.bounds[:-1]]
        seen, codes = np.unique(firsts.clip(max=1) if self.is_count else firsts, False, True)
        return Covariate(codes[frame.owners], tuple(seen.tolist()))


def variables_of(record: Record) -> list[Variable]:
    space, codes = record.totals.space, record.totals.codes
    return [
        Variable(name, space.states[i], codes[i], i in record.at_visits, i in record.recurrent)
        for i, name in enumerate(space.variables)
    ]


def record_with(
    frame: CodedFrame, variables: Sequence[Variable], covariates: dict[Any, Covariate]
) -> Record:
    """On the rows of `frame`."""
    space = StateSpace.from_names({x.name: x.states for x in variables})
    codes = tuple(x.codes if x.is_count else x.codes.astype(np.int16) for x in variables)
    return Record(
        replace(frame, space=space, codes=codes, covariates=covariates),
        [node for node, variable in enumerate(variables) if variable.is_hidden],
        [node for node, variable in enumerate(variables) if variable.is_count],
    )


def with_recent_events(
    frame: CodedFrame, variables: Sequence[Variable], timed: Sequence[Any], window: float
) -> tuple[CodedFrame, list[Variable]]:
    """The `timed` counts become whether there was an event within the window, in further rows."""
    places = frame.owners + 1j * frame.times  # which numpy sorts by the subject first
    exits, fired = frame.times[frame.bounds[1:] - 1], {}
    for name, _, codes, *_ in (x for x in variables if x.name in timed):
        fired[name] = places[codes > np.where(frame.is_first, 0, np.roll(codes, 1))]
    ends = np.concatenate([places[:0], *fired.values()]) + complex(0, window)
    merged = np.union1d(places, ends[ends.imag < exits[ends.real.astype(np.int64)]])
    rows = places.searchsorted(merged, "right") - 1
    bounds = merged.real.searchsorted(np.arange(len(exits) + 1))
    found = []
    for variable in (x.take(rows) for x in variables):
        if (events := fired.get(variable.name)) is not None:
            n_on = events.searchsorted(merged, "right")
            n_on -= (events + complex(0, window)).searchsorted(merged, "right")
            variable = Variable(variable.name, variable.states, 1 * (n_on > 0))
        found.append(variable)
    return replace(frame.take(rows, bounds), times=merged.imag.copy()), found

"""The reader's books: what the source says there is, set against what the frame has.

A layout enters its subjects, periods and events as the cells give them, before it lays them out.
The frame is then counted on its own, and each event that it lacks must have a reason in its time.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.balance import SUBJECTS, TIME_AT_RISK, UNEXPLAINED, BalanceLine
from pgmpy_ctbn.data.columns import name_of, spelling
from pgmpy_ctbn.data.frame import sort_order
from pgmpy_ctbn.data.instants import INSTANT
from pgmpy_ctbn.readwrite.tables.labels import Labels

AFTER_A_GAP = re.compile(r"#\d+$")  # as the reader names a subject's later periods
AFTER_THE_END = "after the end of follow-up"

# How a frame shows an event. The first two are changes of state, and the next three are rises.
Showing = Literal["change", "entry", "first", "count", "episode", "instant"]

_CLOSE = 1e-9  # of the time at risk: what summing it in another order can change
_NOBODY = pd.Index([0])


class Claim(NamedTuple):
    """The events of one kind, as the source gives them."""

    showing: Showing
    owners: Labels | None
    times: np.ndarray
    # For changes, the states at these times. For episodes, the stops.
    further: np.ndarray | None = None


class Missed(NamedTuple):
    """Events that came after the end of their subjects' follow-up."""

    ends: np.ndarray
    times: np.ndarray


@dataclass
class Books:
    claims: dict[Any, Claim] = field(default_factory=dict)
    stages: list[tuple[str, int, float]] = field(default_factory=list)  # why, subjects and time
    missed: dict[Any, Missed] = field(default_factory=dict)  # once they are closed

    def follow(self, why: str, n_subjects: int, time_at_risk: float) -> None:
        """Who is followed, and for how long: first as the source says, and then after each step."""
        self.stages.append((why, n_subjects, float(time_at_risk)))

    def follow_log(self, owners: Labels | None, times: np.ndarray, why: str = "") -> None:
        """Each subject from its first row to its last."""
        codes = _codes(owners, len(times))
        firsts = np.append(0, np.flatnonzero(codes[1:] != codes[:-1]) + 1)
        starts, stops = np.minimum.reduceat(times, firsts), np.maximum.reduceat(times, firsts)
        if np.bincount(subjects := codes[firsts]).max() > 1:  # their rows lie in several runs
            starts, stops = (
                pd.Series(starts).groupby(subjects).min(),
                pd.Series(stops).groupby(subjects).max(),
            )
        self.follow(why, len(starts), (stops - starts).sum())

    def close(self, frame: "CountedFrame", account: Account, keeps_blanks: bool) -> None:
        """With `keeps_blanks`, a change needs both of its sightings within the follow-up."""
        lines = list(self._follow_up_lines(frame))
        for name, claim in self.claims.items():
            if name in frame.columns and (line := self._line(name, claim, frame, keeps_blanks)):
                lines.append(line)
        account.balance = lines + account.balance
        for line in (line for line in lines if UNEXPLAINED in line.reasons):
            account.doubt(
                shared(
                    f"The reader's books do not balance for {line.what!r}: the source has "
                    f"{line.in_source:,.10g} and the frame {line.in_frame:,.10g}, and "
                    f"{abs(line.reasons[UNEXPLAINED]):,.10g} of that has no reason. This is an "
                    "error in pgmpy-ctbn. Please report it, and do not rely on this frame."
                )
            )

    def _follow_up_lines(self, frame: "CountedFrame") -> Iterator[BalanceLine]:
        counted = frame.n_subjects, float((frame.stops - frame.starts).sum())
        reasons, *amounts = zip(*self.stages, (UNEXPLAINED, *counted))
        for what, totals in zip((SUBJECTS, TIME_AT_RISK), amounts):
            noise = _CLOSE * max(totals)
            if what == TIME_AT_RISK:
                noise += 4 * len(frame.times) * np.spacing(abs(frame.stops).max())
            found: dict[str, float] = {}
            for why, change in zip(reasons[1:], np.diff(totals).tolist()):
                if abs(change) > noise:
                    found[why] = found.get(why, 0) + change
            yield BalanceLine(what, totals[0], totals[-1], found)

    def _line(
        self, name: Any, claim: Claim, frame: "CountedFrame", keeps_blanks: bool
    ) -> BalanceLine | None:
        in_frame, subjects = (
            frame.count(name, claim.showing),
            _codes(claim.owners, len(claim.times)),
        )
        times, in_source, reasons = claim.times, len(claim.times), dict[str, float]()
        if claim.showing == "change":
            assert claim.further is not None
            order = sort_order(subjects, times) if claim.times is not frame.times else slice(None)
            seen = Sighted(subjects[order], times[order], claim.further[order]).known()
            in_source = seen.n_changes()
        if in_source != in_frame:
            since = None
            if claim.showing == "change":
                subjects, times, since = seen.lasting().changes()
                reasons["undone or passed within one instant"] = len(times) - in_source
            elif claim.showing in ("first", "episode"):
                subjects, times = _distinct(claim, subjects, reasons)
            known = frame.subjects_among(claim.owners)
            places = frame.places(known, subjects, times, since if keeps_blanks else None)
            if claim.showing == "instant":  # one at the very start has its row
                del places["on the day of entry, so a state at entry"]
            reasons |= {why: -int(np.count_nonzero(is_there)) for why, is_there in places.items()}
            reasons[UNEXPLAINED] = in_frame - in_source - sum(reasons.values())
            ends = pd.Series(frame.stops).groupby(known).max()
            is_late = places[AFTER_THE_END]
            self.missed[name] = Missed(ends.loc[subjects[is_late]].to_numpy(), times[is_late])
        if not (in_source or in_frame):
            return None
        return BalanceLine(
            name_of(name), in_source, in_frame, {x: n for x, n in reasons.items() if n}
        )


class Sighted(NamedTuple):
    """One variable's states, sorted by subject and time."""

    subjects: np.ndarray
    times: np.ndarray
    codes: np.ndarray

    def known(self) -> "Sighted":
        return self if self.codes.min(initial=0) >= 0 else self._take(self.codes >= 0)

    def lasting(self) -> "Sighted":
        """Of several at one instant, the last."""
        is_tied = (self.times[1:] == self.times[:-1]) & (self.subjects[1:] == self.subjects[:-1])
        return self._take(np.append(~is_tied, True)) if is_tied.any() else self

    def n_changes(self) -> int:
        return int(np.count_nonzero(self._is_change()))

    def changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their subjects, their times, and the times of the sightings before."""
        rows = np.flatnonzero(self._is_change())
        return self.subjects[rows], self.times[rows + 1], self.times[rows]

    def _is_change(self) -> np.ndarray:
        return np.asarray(
            (self.codes[1:] != self.codes[:-1]) & (self.subjects[1:] == self.subjects[:-1])
        )

    def _take(self, kept: np.ndarray) -> "Sighted":
        return Sighted._make(column[kept] for column in self)


@dataclass(frozen=True, eq=False)
class CountedFrame:
    """A finished frame, sorted by trajectory and time."""

    owners: Labels | None
    times: np.ndarray
    columns: Mapping[Any, Labels]
    has_pieces: bool = False  # whether labels such as "7#2" go on with a subject after a gap

    @cached_property
    def starts(self) -> np.ndarray:
        return np.asarray(self.times[self._firsts])

    @cached_property
    def stops(self) -> np.ndarray:
        return np.asarray(self.times[np.append(self._firsts[1:], len(self.times)) - 1])

    @property
    def n_subjects(self) -> int:
        return len(set(self._people)) if self.has_pieces else len(self._firsts)

    def count(self, name: Any, showing: Showing) -> int:
        codes, values, _ = self.columns[name]
        if showing == "instant":
            return int(np.count_nonzero(codes == values.get_loc(INSTANT)))
        if showing in ("change", "entry"):
            seen = Sighted(self._codes, self.times, codes).known()
            return (seen.lasting() if self._has_ties else seen).n_changes()
        subjects, _, codes = Sighted(self._codes, self.times, codes).known()
        rows = np.flatnonzero(codes[1:] > codes[:-1])
        rows = rows[subjects[rows] == subjects[rows + 1]]
        return int((codes[rows + 1] - codes[rows].astype(np.int64)).sum())

    def at_ends(self, name: Any) -> tuple[np.ndarray, np.ndarray]:
        """A column's codes in each trajectory's first row, and in its last."""
        codes = self.columns[name].codes
        return codes[self._firsts], codes[np.roll(self._firsts, -1) - 1]

    def subjects_among(self, owners: Labels | None) -> np.ndarray:
        """For each trajectory, its subject's code there, or -1."""
        if owners is None or self.owners is None:
            return np.zeros(len(self._firsts), np.int64)
        if self.has_pieces or (found := owners.values.get_indexer(self._labels)).min() < 0:
            codes = {spelling(label): code for code, label in enumerate(owners.values.tolist())}
            return np.array([codes.get(person, -1) for person in self._people])
        return np.asarray(found)

    def places(
        self, known: np.ndarray, subjects: np.ndarray, times: np.ndarray, since: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Which of some events lie where the frame cannot show them."""
        order = np.lexsort((self.starts, known))
        known, starts, stops = known[order], self.starts[order], self.stops[order]
        # A subject and a time make one complex number, which numpy sorts by its real part first.
        latest = (known + 1j * starts).searchsorted(subjects + 1j * times, "right") - 1
        has_begun = (latest >= 0) & (known[latest] == subjects)
        is_last = np.append(known[1:] != known[:-1], True)[latest]
        is_known, is_past = np.isin(subjects, known), has_begun & (times > stops[latest])
        is_inside = has_begun & ~is_past & (times > starts[latest])
        return {
            "of subjects who were left out": ~is_known,
            "before entry": is_known & ~has_begun,
            "on the day of entry, so a state at entry": has_begun & (times == starts[latest]),
            "in a gap of follow-up": is_past & ~is_last,
            AFTER_THE_END: is_past & is_last,
            "last seen before entry": is_inside & (since is not None and since < starts[latest]),
        }

    @cached_property
    def _codes(self) -> np.ndarray:
        return _codes(self.owners, len(self.times))

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.append(0, np.flatnonzero(self._codes[1:] != self._codes[:-1]) + 1)

    @cached_property
    def _has_ties(self) -> bool:
        rows = np.flatnonzero(self.times[1:] == self.times[:-1])
        return bool((self._codes[rows] == self._codes[rows + 1]).any())

    @cached_property
    def _labels(self) -> pd.Index:
        return (
            _NOBODY if self.owners is None else self.owners.values.take(self._codes[self._firsts])
        )

    @cached_property
    def _people(self) -> list[str]:
        names = map(spelling, self._labels.tolist())
        return [AFTER_A_GAP.sub("", name) if self.has_pieces else name for name in names]


def _codes(owners: Labels | None, size: int) -> np.ndarray:
    return np.zeros(size, np.int8) if owners is None else owners.codes


def _distinct(
    claim: Claim, subjects: np.ndarray, reasons: dict[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The events that find their variable off. A first event leaves it on for ever."""
    stops = np.full(len(subjects), np.inf) if claim.further is None else claim.further
    order = np.lexsort((claim.times, subjects))
    order = order[stops[order] != claim.times[order]]
    reach = pd.Series(np.nan_to_num(stops[order], nan=np.inf)).groupby(subjects[order]).cummax()
    is_new = np.diff(subjects[order], prepend=-1) != 0
    is_new |= claim.times[order] > np.roll(reach.to_numpy(), 1)
    reasons["of no length"] = len(order) - len(subjects)
    reasons["repeats" if claim.showing == "first" else "joined to an earlier one"] = -int(
        (~is_new).sum()
    )
    return subjects[order[is_new]], claim.times[order[is_new]]

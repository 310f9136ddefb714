"""How a table became a frame. It travels in the frame's `attrs`."""

import json
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pgmpy_ctbn._notices import public_of

UNUSED = "not used"
# The readers' arguments that decide which variables there are, and those that decide their states.
NAMING_ARGUMENTS, STATE_ARGUMENTS = ("drugs", "groups"), ("repeats", "first_states")
_PARTICULARS = re.compile(r"'[^']*'|\(.*?\)|-?\d[\d,.]*")  # of a message: its names and numbers
_MOST_ALIKE = 3  # messages that differ only in those; more are one cause
_KEY, _KEPT = (
    "account",
    ("layout", "columns", "notes", "call", "warned", "meanings", "balance", "public"),
)


@dataclass
class Account:
    layout: str = ""
    columns: dict[str, str] = field(default_factory=dict)  # how each was used
    notes: list[str] = field(default_factory=list)  # on rows, cells and files
    call: str = ""  # that states the reading in full
    arguments: dict[str, Any] = field(default_factory=dict)  # of that call, as they become known
    doubts: list[str] = field(default_factory=list)  # the notes that are warnings too
    warned: list[str] = field(default_factory=list)  # the same, and they stay once they are issued
    meanings: dict[str, Any] | None = None  # those of the arguments above that were given, as JSON
    balance: list[Any] = field(default_factory=list)  # of `BalanceLine`s, or of their fields
    public: dict[str, Any] = field(default_factory=dict)  # a `Public` for the notes that have one
    marks: dict[str, list[Any]] = field(default_factory=dict)  # for the frame, as they become known

    def use(self, header: Any, how: str) -> None:
        """A column may have several uses, as the time of a death that also ends follow-up."""
        earlier = self.columns.get(str(header), UNUSED)
        if how not in earlier.split("; "):
            self.columns[str(header)] = how if earlier == UNUSED else f"{earlier}; {how}"

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(str(text))
        if public := public_of(text):
            self.public[str(text)] = public

    def doubt(self, text: str) -> None:
        """What may have been misread. It waits for `warn`, as a reading may be tried again."""
        if text not in self.notes:
            self.note(text)
            self.doubts.append(str(text))
            self.warned.append(str(text))

    def warn(self) -> None:
        self.doubts = _one_for_each_cause(self.doubts)
        while self.doubts:
            warnings.warn(self.doubts.pop(0), stacklevel=4)

    def include(self, other: "Account", headers: Iterable[Any], table: str) -> None:
        """Add the account of a second table."""
        uses = dict.fromkeys(map(str, headers), UNUSED) | other.columns
        self.columns |= {f"{header} ({table})": use for header, use in uses.items()}
        self.notes += other.notes
        self.doubts += other.doubts
        self.warned += other.warned
        self.public |= other.public

    def attach(self, frame: pd.DataFrame) -> None:
        # As one string, since pandas copies attrs deeply at every step, and saves them as JSON.
        frame.attrs[_KEY] = json.dumps({name: getattr(self, name) for name in _KEPT})

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Account | None":
        try:
            return cls(**json.loads(frame.attrs[_KEY]))
        except (KeyError, TypeError, ValueError):  # absent, or the user's own
            return None


def _one_for_each_cause(messages: list[str]) -> list[str]:
    alike = defaultdict(list)
    for message in messages:
        alike[_PARTICULARS.sub("", message)].append(message)
    kept = []
    for first, *others in alike.values():
        is_one = len(others) >= _MOST_ALIKE
        kept += (
            [f"{first} There are {len(others):,} more like this."] if is_one else [first, *others]
        )
    return kept

"""A first look at trajectories, before any fit."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._html import html_table
from pgmpy_ctbn.data.account import UNUSED, Account
from pgmpy_ctbn.data.balance import balance_table
from pgmpy_ctbn.data.columns import FEW_STATES, MAX_UNDECLARED_STATES, is_measurement
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories, as_frame, encode_frame, variable_columns
from pgmpy_ctbn.data.instants import INSTANT, instant_variables
from pgmpy_ctbn.data.marks import AT_VISITS, marked
from pgmpy_ctbn.data.space import plain, sorted_labels

_MOST_SHOWN = 40  # variables


@dataclass(frozen=True, repr=False)
class Description:
    """What `describe` returns. It prints as text, and shows as tables in a notebook.

    Attributes
    ----------
    n_subjects, n_rows, n_changes : int
    follow_up : pandas.Series
        Each subject's length of observation.
    time_in_state : dict of pandas.Series
        For each variable. A state holds until the variable is next seen.
    transitions : dict of pandas.DataFrame
        For each variable, how often each state (row) is followed by each (column) when it is next
        seen, as in msm's ``statetable``.
    others : dict
        A line on each column that has too many values for a variable.
    columns : dict
        For a frame from `read_trajectories`, how each column of the table was used.
    notes : list of str
        What the reader did with rows, cells and files.
    instants : dict
        The number of events of each kind that has no states.
    call : str
        The call of `read_trajectories` that states this reading in full, with no guess.
    at_visits : list
        The columns that are known only in the rows in which they are not blank.
    balance : pandas.DataFrame
        The subjects, the time at risk and each kind of event in the ``source`` and in the ``frame``
        as it was read, with the reasons for each difference.
    """

    n_subjects: int
    n_rows: int
    n_changes: int
    follow_up: pd.Series
    time_in_state: dict[Any, pd.Series]
    transitions: dict[Any, pd.DataFrame]
    others: dict[Any, str]
    layout: str
    columns: dict[str, str]
    notes: list[str]
    instants: dict[Any, int] = field(default_factory=dict)
    call: str = ""
    at_visits: list[Any] = field(default_factory=list)
    balance: pd.DataFrame = field(default_factory=pd.DataFrame)

    def brief(self) -> str:
        """Two lines: how much data there is, and what its variables are."""
        unused = [header for header, use in self.columns.items() if use == UNUSED]
        parts: dict[str, Any] = {"Variables": self.transitions, "Instants": self.instants}
        parts |= {"Measurements": self.others, "At visits": self.at_visits, "Not used": unused}
        second = " ".join(f"{title}: {listing(names)}." for title, names in parts.items() if names)
        return f"{self._size()}\n{second}"

    def __repr__(self) -> str:
        blocks = [f"{self._size()}\n{self._follow_up()}"]
        for title, table in self._tables():
            blocks.append(f"{title}\n{table.to_string(float_format='{:,.6g}'.format)}")
        return "\n\n".join([*blocks, *filter(None, ["\n".join(self._remarks())])])

    def _repr_html_(self) -> str:
        lines = [self._size(), self._follow_up()], self._remarks()
        head, foot = ("<br>".join(map(escape, texts)) for texts in lines)
        tables = "".join(html_table(table, before=title) for title, table in self._tables())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{head}</p>{tables}<p>{foot}</p></div>'
        )

    def _size(self) -> str:
        layout = f", read as {self.layout}" if self.layout else ""
        return (
            f"{_counted(self.n_subjects, 'subject')}, {_counted(self.n_changes, 'change')} and a "
            f"follow-up of {_number(self.follow_up.sum())} in "
            f"{_counted(self.n_rows, 'row')}{layout}."
        )

    def _follow_up(self) -> str:
        low, middle, high = map(_number, self.follow_up.quantile([0, 0.5, 1]))
        return f"A subject is followed for {low} to {high}, with a median of {middle}."

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        tables = []
        for name, counts in list(self.transitions.items())[:_MOST_SHOWN]:
            table = counts.rename(columns=lambda state: f"to {state}").rename_axis(
                index=None, columns=None
            )
            table.insert(0, "time", self.time_in_state[name].to_numpy())
            tables.append((str(name), table))
        if self.instants:
            tables.append(("Instants", pd.DataFrame({"events": self.instants})))
        if len(self.balance):
            differs = self.balance["why they differ"] != ""
            shown = self.balance[differs | (np.arange(len(differs)) < _MOST_SHOWN)]
            tables.append(("Balance", shown if differs.any() else shown[["source", "frame"]]))
        if self.columns:
            uses = pd.DataFrame({"use": self.columns})
            tables.append(("Columns of the table", uses))
        return tables

    def _remarks(self) -> list[str]:
        hidden = len(self.transitions) - _MOST_SHOWN
        more = [f"{hidden:,} more variables are in .transitions."] if hidden > 0 else []
        others = (f"{name}: {line}" for name, line in self.others.items())
        return [
            *more,
            *others,
            *([f"Seen only at visits: {listing(self.at_visits)}."] if self.at_visits else []),
            *self.notes,
            *(["To read it so again:", self.call] if self.call else []),
        ]


def describe(data: Trajectories) -> Description:
    """Summarise trajectories: subjects, follow-up, time in each state, and observed transitions.

    For a frame from `read_trajectories`, it also says how each column of the table was used.

    Examples
    --------
    >>> import pandas as pd
    >>> describe(pd.DataFrame({"time": [0, 4, 5], "pump": ["on", "off", "off"]}))
    1 subject, 1 change and a follow-up of 5 in 3 rows.
    A subject is followed for 5 to 5, with a median of 5.
    <BLANKLINE>
    pump
         time  to off  to on
    off     1       1      0
    on      4       1      0
    """
    table = as_frame(data)
    account, others, states = Account.of(table) or Account(), {}, {}
    instants = {name: int((table[name] == INSTANT).sum()) for name in instant_variables(table)}
    table = table.drop(columns=list(instants))
    for name in variable_columns(table):
        column = table[name]
        if (line := _other_line(column)) is not None:
            others[name] = line
        elif column.dtype.kind in "Of" and column.dtype != "category":
            states[name] = sorted_labels(_whole(value) for value in column.dropna().unique())
    variables = [name for name in variable_columns(table) if name not in others]
    kept = table.drop(columns=list(others))
    frame = encode_frame(
        kept if variables else kept.assign(none=0), None, states, allow_missing=True
    )
    tables = {name: _tabulate(frame, i) for i, name in enumerate(variables)}
    times = frame.times[frame.bounds[1:] - 1] - frame.times[frame.bounds[:-1]]
    return Description(
        len(frame.labels),
        len(table),
        sum(int(moves.to_numpy().sum() - np.trace(moves)) for _, moves in tables.values())
        + sum(instants.values()),
        pd.Series(times, frame.labels, name="follow_up"),
        {name: shares for name, (shares, _) in tables.items()},
        {name: moves for name, (_, moves) in tables.items()},
        others,
        account.layout,
        account.columns,
        account.notes,
        instants,
        account.call,
        marked(table, AT_VISITS),
        balance_table(account.balance),
    )


def _other_line(column: pd.Series) -> str | None:
    """What to say of a column that is no variable, or None if it is one."""
    if column.dtype == "category":
        return None
    if not (count := column.nunique()):
        return "blank throughout."
    if is_measurement(column) and (
        count > min(2 * FEW_STATES, len(column) / 2) or (column % 1).any()
    ):
        return (
            f"{count:,} different numbers, from {_number(column.min())} to {_number(column.max())}."
        )
    return f"{count:,} different labels." if count > MAX_UNDECLARED_STATES else None


def _tabulate(frame: CodedFrame, variable: int) -> tuple[pd.Series, pd.DataFrame]:
    codes = frame.codes[variable]
    states = pd.Index(frame.space.states[variable], tupleize_cols=False)
    earlier, later = frame.successive_sightings(variable)
    sources, card = codes[earlier].astype(np.int64), len(states)
    time = np.bincount(sources, frame.times[later] - frame.times[earlier], card)
    counts = np.bincount(sources * card + codes[later], minlength=card * card).reshape(card, card)
    return pd.Series(time, states, name="time"), pd.DataFrame(
        counts, states.rename("from"), states.rename("to")
    )


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else plain(value)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"

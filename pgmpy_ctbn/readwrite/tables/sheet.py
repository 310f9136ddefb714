"""A table as it was found, with the means to find its columns and read its cells."""

import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing, suggestion
from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.columns import FEW_STATES
from pgmpy_ctbn.data.space import plain
from pgmpy_ctbn.readwrite.books import Books
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.bad_rows import BadRowsError
from pgmpy_ctbn.readwrite.tables.headers import ROLES, header_key, suggests
from pgmpy_ctbn.readwrite.tables.labels import (
    Labels,
    is_function_of,
    stray_cells,
    text_labels,
    typed_labels,
)
from pgmpy_ctbn.readwrite.tables.tidying import PLACES
from pgmpy_ctbn.readwrite.tables.times import Times, parse_times

_USES = {
    "time": "the times",
    "trajectory": "the subjects",
    "variable": "the variables' names",
    "state": "the states",
    "start": "the starts",
    "stop": "the stops",
    "duration": "the durations",
    "from_state": "the states that are left",
    "to_state": "the states that are entered",
    "death": "the times of death",
    "birth": "the births, for the age at entry",
}
_NAMED = (*ROLES, "duration", "from_state", "to_state")
_MAY_BE_BLANK = re.compile(
    r"(?i)time|onset|date|(?<![a-z])(dt|days?|years?|to)(?![a-z])|stop|^end|\d$"
)


@dataclass(eq=False)
class Sheet:
    """Methods that start with `peek` only look. They neither warn nor count as a use."""

    cells: pd.DataFrame
    options: Options
    account: Account
    is_text: bool = False  # whether types have to be read from the cells
    is_file: bool = False
    delimiter: str | None = None
    clock: Times = field(default_factory=lambda: Times(np.empty(0)))  # of the times that were read
    proven: dict[str, Any] = field(default_factory=dict)  # roles that the data showed
    follow_up: "Sheet | None" = None
    companions: list[tuple["Sheet", Any]] = field(default_factory=list)  # its columns of times
    companion_times: dict[Any, np.ndarray] = field(default_factory=dict)  # once they were read
    study: tuple[Any, ...] = (None, None)  # its start and its end, on the axis of the times
    books: Books = field(default_factory=Books)
    _claimed: list[Any] = field(default_factory=list)
    _labels: dict[Any, tuple[Labels, list[str]]] = field(default_factory=dict)
    _times: dict[Any, Times] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.cells)

    def afresh(self) -> "Sheet":
        """A copy in which no column has a role yet."""
        return Sheet(
            self.cells,
            self.options,
            deepcopy(self.account),
            self.is_text,
            self.is_file,
            self.delimiter,
        )

    def without(self, rows: Any) -> "Sheet":
        return replace(self.afresh(), cells=self.cells.iloc[np.delete(np.arange(len(self)), rows)])

    def replace_columns(self, columns: dict[Any, pd.Series], dropped: list[Any]) -> None:
        if columns:
            self.cells, self._labels, self._times = self.cells.drop(columns=dropped), {}, {}
        for header, values in columns.items():
            self.cells[header] = values.array

    def leave_out_blank_columns(self) -> None:
        """But for an event that nobody had, a stop that never came, or an unobserved period."""
        for header in (h for h in self.free() if self.cells[h].head(100).isna().all()):
            if self.cells[header].isna().all() and not _MAY_BE_BLANK.search(str(header)):
                self.cells = self.cells.drop(columns=header)
                self.account.use(header, "blank throughout, not used")

    @property
    def covariates(self) -> Sequence[Any] | None:
        """Those to keep of this table. With a table of follow-up, they are of that one."""
        return self.options.covariates if self.follow_up is None else ()

    def headers(self) -> str:
        return listing(self.cells.columns)

    def has(self, name: Any) -> bool:
        return name is not None and header_key(name) in map(header_key, self.cells)

    def rule_out(self, role: str) -> None:
        ruled_out = self.options.ruled_out | {role}
        self.options = replace(self.options.without(role), ruled_out=ruled_out)

    def place(self, position: int) -> str:
        label = self.cells.index[position]
        if self.cells.index.names == PLACES:
            return f"row {plain(label[1])!r} of {label[0]}"
        return f"row {plain(label)!r}"

    def column(self, name: Any, argument: str) -> Any:
        """The header that the user means by `name`, whatever its case and spaces."""
        if name in self.cells.columns:
            return name
        matches = [header for header in self.cells if header_key(header) == header_key(name)]
        if len(matches) != 1:
            remedy = suggestion(name, list(self.cells))
            raise ValueError(f"{argument} names {name!r}, but there is no such column. {remedy}")
        return matches[0]

    def free(self, role: str | None = None) -> list[Any]:
        """The columns that are not placed yet, or those of them that hint at `role`."""
        options = self.options
        named = [getattr(options, other) for other in _NAMED if getattr(options, other) is not None]
        listed = () if isinstance(options.variables, Mapping) else options.variables or ()
        named += [*listed, *(options.covariates or ()), *self.proven.values()]
        taken = {*named, *self._claimed}
        return [h for h in self.cells if h not in taken and (role is None or suggests(h, role))]

    def candidates(self, role: str, every: bool = False) -> list[Any]:
        """The columns that may play a role such as "time": the user's, or the usual ones."""
        if (given := getattr(self.options, role, None)) is not None:
            return [self.column(given, role)]
        if role in self.proven:
            return [self.proven[role]]
        usual = (
            [] if role in self.options.ruled_out or role in ("death", "birth") else self.free(role)
        )
        if every:
            return usual
        exact = [h for h in usual if h == role] or [h for h in usual if header_key(h) == role]
        if role == "time" and exact and any(header_key(header) == "date" for header in usual):
            raise ValueError(
                "There is a date column beside the time column. Pass time= to say which to use, "
                "or a list of both if they are a date and a clock."
            )
        return exact or [h for h in usual if len(header_key(h)) > 1] or usual

    def claim(self, role: str, required: bool = True) -> Any:
        """The one column that plays a role. It is then no longer among the `rest`."""
        found = self.candidates(role)
        if len(found) > 1 or (required and not found):
            raise ValueError(
                f"Cannot tell which column is the {role} column, among "
                f"{listing(found or self.cells.columns)}. Pass {role}=."
            )
        for header in found:
            role = "duration" if header == self.proven.get("duration", ...) else role
            self.reserve(header, _USES[role])
            self.account.arguments.setdefault(role, header)
            self.proven.setdefault(role, header)
        return found[0] if found else None

    def reserve(self, header: Any, use: str) -> None:
        self._claimed.append(header)
        self.account.use(header, use)

    def release(self, header: Any) -> None:
        """Take back a role that the data did not bear out."""
        self._claimed.remove(header)
        del self.account.columns[str(header)]

    def rest(self, wanted: Iterable[Any] | None, argument: str) -> dict[Any, Any]:
        """The header of each wanted name. By default, all columns that have no other role."""
        if wanted is not None:
            return {name: self.column(name, argument) for name in wanted}
        claimed = set(self._claimed)
        return {header: header for header in self.cells if header not in claimed}

    def constant_headers(
        self, subject_of: np.ndarray, wanted: Iterable[Any] | None
    ) -> dict[Any, Any]:
        """The covariates of a table with several rows a subject. By default, all constant ones."""
        headers = self.rest(wanted, "covariates")
        if subject_of.max() + 1 == len(self):
            return headers
        varying = [
            n for n, h in headers.items() if not is_function_of(self.peek(h).codes, subject_of)
        ]
        if varying and wanted is not None:
            raise ValueError(
                f"{listing(varying)} differs within a subject. Leave it out of covariates=."
            )
        for name in varying:
            self.reserve(headers.pop(name), "differs within a subject, not used")
        return headers

    def peek(self, header: Any) -> Labels:
        if header not in self._labels:
            column, blanks = self.cells[header], self.options.na_values
            parsed = (
                text_labels(column, blanks) if self.is_text else (typed_labels(column, blanks), [])
            )
            self._labels[header] = parsed
        return self._labels[header][0]

    def labels(self, header: Any, use: str = "a variable") -> Labels:
        """A column's states."""
        labels = self.peek(header)
        self.account.use(header, use)
        for text in self._labels[header][1]:
            self.account.doubt(private(text, f"Some labels in {header!r} may have been misread."))
        self.check_no_strays(header, labels, np.arange(len(self)))
        return labels

    def check_no_strays(self, name: Any, labels: Labels, rows: np.ndarray) -> None:
        """Among a few numbers, a word may be a state such as "dead". Among many it cannot."""
        if (is_stray := stray_cells(labels)) is None:
            return
        word = labels.values[labels.codes[is_stray.argmax()]]
        problem = f"Column {name!r} holds {word!r} at {{place}}, among numbers."
        remedy = f"Correct it, or pass na_values=[{word!r}]"
        if len(labels.values) > 2 * FEW_STATES:
            self.refuse(np.isin(np.arange(len(self)), rows[is_stray]), f"{problem} {remedy}.")
        place = self.place(rows[is_stray.argmax()])
        self.account.doubt(
            private(
                f"{problem.replace('{place}', place)} It was read as a state. {remedy}.",
                "A column has text among its numbers, which was read as a state.",
            )
        )

    def shared_labels(self, header: Any, rows: np.ndarray, name: Any) -> Labels:
        """The states of the variable `name`, in its rows of a column that is shared by many."""
        column = pd.Series(self.cells[header].array.take(rows), name=name, copy=False)
        if not (self.is_text or self.is_file) and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)  # the categories are those of all variables together
        self.check_no_strays(name, labels := self.parse(column, self.is_file), rows)
        return labels

    def parse(self, column: pd.Series, is_text: bool = False) -> Labels:
        """Cells of this sheet that a layout has put together."""
        if not (is_text or self.is_text):
            return typed_labels(column, self.options.na_values)
        labels, doubts = text_labels(column, self.options.na_values)
        for text in doubts:
            self.account.doubt(private(text, "Some labels may have been misread."))
        return labels

    def peek_names(self, header: Any) -> Labels:
        """A column of identifiers or of variables' names, in which 1.10 is not 1.1."""
        if (key := (header, "as names")) not in self._labels:
            column = self.cells[header]
            names = text_labels(column, (), True)[0] if self.is_text else typed_labels(column, ())
            self._labels[key] = names, []
        return self._labels[key][0]

    def names(self, header: Any) -> Labels:
        """The same, and no cell may be blank."""
        labels = self.peek_names(header)
        self.check_filled(header, labels.codes >= 0)
        if labels.values.dtype.kind == "f" and abs(labels.values).max() > 2**53:
            self.account.doubt(
                shared(
                    f"Column {header!r} holds identifiers as floats, which are too coarse to keep "
                    'them apart. Load it with dtype="Int64" or as text, or pass the file itself.'
                )
            )
        return labels

    def owners(self) -> Labels | None:
        """Each row's trajectory, if there is a column for it."""
        header = self.claim("trajectory", required=False)
        return None if header is None else self.names(header)

    def peek_owners(self) -> np.ndarray | None:
        headers = self.candidates("trajectory")
        return self.peek_names(headers[0]).codes if headers else None

    def peek_times(self, *headers: Any) -> list[np.ndarray] | None:
        """Some columns as times, with NaN for blanks, or None if they are no times."""
        try:
            return np.split(
                parse_columns([(self, header) for header in headers]).values, len(headers)
            )
        except ValueError:
            return None

    def check_filled(self, header: Any, filled: np.ndarray) -> None:
        remedy = "Fill that cell, or drop the row."
        self.refuse(~filled, f"Column {header!r} is blank or infinite at {{place}}. {remedy}")

    def refuse(self, is_bad: np.ndarray, message: str) -> None:
        """Raise if any row is bad. The first takes the "{place}" in the message."""
        if len(rows := np.flatnonzero(is_bad)):
            raise BadRowsError(message.replace("{place}", self.place(rows[0])), {self: rows})


def parse_columns(columns: Sequence[tuple[Sheet, Any]], has_format: bool = True) -> Times:
    """Columns of times end to end, with one origin."""
    lead, key = columns[0][0], (*columns, has_format)
    if key in lead._times:
        return lead._times[key]
    parts = [sheet.cells[header] for sheet, header in columns]
    firsts = np.cumsum([0, *map(len, parts)])

    def place(position: int) -> str:
        index = int(firsts.searchsorted(position, side="right")) - 1
        sheet, header = columns[index]
        return f"{sheet.place(position - firsts[index])}, column {header!r},"

    options = lead.options if has_format else replace(lead.options, time_format=None)
    try:
        times = parse_times(
            parts, [id(sheet) for sheet, _ in columns], options, lead.delimiter, place
        )
    except BadRowsError as error:
        cells, error.rows = error.rows[None], {}
        for (sheet, _), first, stop in zip(columns, firsts, firsts[1:]):
            if len(rows := cells[(first <= cells) & (cells < stop)] - first):
                error.rows[sheet] = np.union1d(error.rows.get(sheet, rows), rows)
        raise
    return lead._times.setdefault(key, times)

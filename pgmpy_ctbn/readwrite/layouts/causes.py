"""A status column with a code for each cause, as a column of flags for each."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.columns import spelling
from pgmpy_ctbn.readwrite.layouts.status import says_nothing
from pgmpy_ctbn.readwrite.tables.sheet import Sheet


def spread_causes(sheet: Sheet, table: Sheet) -> None:
    """For the entries column: {code: variable} of `status=`. `table` has those columns."""
    status, censored = sheet.options.status, sheet.options.censored
    if not (isinstance(status, Mapping) and any(isinstance(x, Mapping) for x in status.values())):
        return
    # The flags are read like any other status, so they must be spelt like one.
    nothings = list(censored) if isinstance(censored, list | tuple | set) else [censored]
    no, flags = 0 if censored is None else nothings[0], dict[Any, pd.Series]()
    yes = next(code for code in count(1) if str(code) not in map(spelling, nothings))
    named = {name: header for name, header in status.items() if not isinstance(header, Mapping)}
    for given, causes in ((x, causes) for x, causes in status.items() if x not in named):
        header = table.column(given, "status")
        for name, happened in _by_cause(sheet, table, header, causes).items():
            if name in flags or name in table.cells.columns.drop(header):
                raise ValueError(f"status= names a cause {name!r}, which is taken. Rename it.")
            flags[name] = pd.Series([no, yes]).take(1 * happened)
            flags[name] = flags[name].astype(str) if table.is_text else flags[name]
        table.account.use(
            header, f"a status, with the causes {listing(dict.fromkeys(causes.values()))}"
        )
        table.replace_columns(flags, dropped=[header])
    sheet.options = replace(sheet.options, status=named | {name: name for name in flags})


def _by_cause(
    sheet: Sheet, table: Sheet, header: Any, causes: Mapping[Any, Any]
) -> dict[Any, np.ndarray]:
    labels, names = table.peek(header), {spelling(code): name for code, name in causes.items()}
    table.check_filled(header, labels.codes >= 0)
    is_nothing = says_nothing(sheet, labels)
    for code, value in enumerate(labels.values.tolist()):
        if spelling(value) not in names and not is_nothing[code]:
            raise ValueError(
                f"The status column {header!r} holds {value!r} at "
                f"{table.place(int((labels.codes == code).argmax()))}, which status= does not "
                "name. Add its cause, or list it in censored=."
            )
    if absent := names.keys() - set(map(spelling, labels.values)):
        table.account.doubt(
            shared(f"The status column {header!r} never holds {listing(sorted(absent))}.")
        )
    of_values = [names.get(spelling(value)) for value in labels.values]
    return {name: np.array([x == name for x in of_values])[labels.codes] for name in names.values()}

"""Tables as JSON: an object for each row, in a list or a line each."""

import json
from typing import Any

import pandas as pd

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.readwrite.tables.files import check_nesting, without_repeats


def read_json_lines(text: str) -> pd.DataFrame:
    check_nesting(text)
    decoder, records = json.JSONDecoder(object_pairs_hook=without_repeats), {}
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            if line.strip():
                records[number] = decoder.decode(line)
        except ValueError as error:
            problem = getattr(error, "msg", error)
            raise ValueError(
                f"Line {number} is no JSON ({problem}). Correct or remove it."
            ) from error
    return table_of(records)


def table_of(records: dict[int, Any]) -> pd.DataFrame:
    """Nested objects become columns such as "pump.state"."""
    rows = {number: _flat(record, number) for number, record in records.items()}
    n_columns = len({key for row in rows.values() for key in row})
    check_size("The table", len(rows) * n_columns, "Use the events layout.", 200_000_000)
    table = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object)
    # As objects first, so that whole numbers stay whole beside a blank.
    return table.apply(lambda cells: cells.infer_objects() if cells.notna().all() else cells)


def _flat(record: Any, number: int, prefix: str = "") -> dict[str, Any]:
    if not isinstance(record, dict):
        raise ValueError(
            f"Row {number} holds {record!r:.40}. Give each row an object of single values."
        )
    if not any(isinstance(value, dict | list) for value in record.values()) and not prefix:
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        is_nested = isinstance(value, dict | list)
        flat |= _flat(value, number, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat

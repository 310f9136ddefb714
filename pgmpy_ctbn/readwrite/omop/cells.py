"""The cells of OMOP's tables as whole numbers and days. What is neither is a bad row."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._notices import private, shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.balance import BalanceLine
from pgmpy_ctbn.data.space import plain
from pgmpy_ctbn.readwrite.tables.bad_rows import in_short
from pgmpy_ctbn.readwrite.tables.dates import guess_dates, to_dates

_WHOLE = re.compile(r"\s*(-?\d{1,19})(?:\.0*)?\s*")
_TIME_OF_DAY = r"(?<=\d)[ T]+\d\d?:\d\d.*$"  # with its zone: the day is the one that was written
_TEXT, _REQUIRED = "concept_name", ("person_id", "death_date")

Field = tuple[str, str]  # a table and one of its columns


def converted(
    tables: Mapping[str, pd.DataFrame], time_format: str | None, bad_rows: str, account: Account
) -> dict[str, pd.DataFrame]:
    cells = {(name, field): table[field] for name, table in tables.items() for field in table}
    values = _days({key: x for key, x in cells.items() if key[1].endswith("_date")}, time_format)
    # A site may have replaced all identifiers by text, which is then kept.
    has_text_ids = "person" in tables and _whole(cells["person", "person_id"]).isna().mean() > 1 / 2
    for key in cells.keys() - values.keys():
        is_text = key[1] == _TEXT or (key[1] == "person_id" and has_text_ids)
        values[key] = cells[key] if is_text else _whole(cells[key])
    found, faults = {}, []
    for name, table in tables.items():
        is_bad = np.zeros(len(table), bool)
        is_used = np.ones(len(table), bool)
        for field in table:
            is_due = cells[name, field].notna() | (name == "death" and field in _REQUIRED)
            is_unread = (values[name, field].isna() & is_due).to_numpy() & is_used & ~is_bad
            if is_unread.any():
                faults.append(_fault(cells[name, field], is_unread))
            is_bad |= is_unread
            if field in ("condition_concept_id", "drug_concept_id"):
                is_used = (values[name, field].fillna(0) != 0).to_numpy(bool)
        found[name] = table.assign(**{field: values[name, field].array for field in table})[~is_bad]
        if n_bad := int(is_bad.sum()):
            line = BalanceLine(
                f"rows of {name}", len(table), len(table) - n_bad, {"bad rows": -n_bad}
            )
            account.balance.append(line)
    _report(faults, tables, found, bad_rows, account)
    return found


def _report(
    faults: list[str],
    tables: Mapping[str, pd.DataFrame],
    kept: Mapping[str, pd.DataFrame],
    bad_rows: str,
    account: Account,
) -> None:
    if not faults:
        return
    total = sum(len(tables[name]) - len(kept[name]) for name in tables)
    deaths = tables.get("death", pd.DataFrame({"person_id": []}))
    n_deaths = _whole(deaths["person_id"]).count() - len(kept.get("death", ()))
    bias = f"Without them, {n_deaths:,} of the dead would live on. Correct those."
    if bad_rows == "error":
        remedy = f'To leave out the {total:,} bad row{"s" * (total > 1)}, pass bad_rows="drop".'
        raise ValueError(f"{' '.join(faults)} {bias if n_deaths > 0 else remedy}")
    account.note(
        private(
            f"{total:,} bad rows were left out. The first: {faults[0]}",
            f"{total:,} bad rows were left out.",
        )
    )
    if n_deaths > 0:
        account.doubt(shared(f"{total:,} bad rows were left out. {bias}"))


def _fault(column: pd.Series, is_bad: np.ndarray) -> str:
    def place(position: int) -> str:
        source, row = column.index[position]
        return f"row {plain(row)!r} of {source}"

    rows = np.flatnonzero(is_bad).tolist()
    cell = column.iloc[rows[0]]
    what = "date like the others" if str(column.name).endswith("_date") else "whole number"
    remedy = "Correct it, or pass time_format=." if "date" in what else "Correct it."
    shown = "a blank" if pd.isna(cell) else repr(str(cell))
    places = in_short(rows, place)
    return f"Column {column.name!r} holds {shown} at {places}, which is no {what}. {remedy}"


def _whole(column: pd.Series) -> pd.Series:
    """Never through floats, which cannot hold large identifiers."""
    if column.dtype.kind in "iu" or pd.api.types.infer_dtype(column) == "integer":
        return column.astype("Int64")
    codes, distinct = pd.factorize(column)
    matches = (_WHOLE.fullmatch(str(cell)) for cell in distinct.tolist())
    numbers = pd.array([match and int(match[1]) for match in matches], "Int64")
    return pd.Series(numbers.take(codes, allow_fill=True), column.index)


def _days(columns: dict[Field, pd.Series], time_format: str | None) -> dict[Field, pd.Series]:
    """Texts are read together, so that any table can settle the order of day and month."""
    found: dict[Field, pd.Series] = {}
    texts: dict[Field, tuple[np.ndarray, pd.Series]] = {}
    for key, column in columns.items():
        column = column.infer_objects()
        if (days := _typed_days(column, time_format)) is not None:
            found[key] = days
        else:
            codes, distinct = pd.factorize(
                column.convert_dtypes() if column.dtype.kind == "f" else column
            )
            texts[key] = codes, pd.Series(distinct.astype(str), dtype=object).str.strip()
    parsed = {key: _iso_days(distinct) for key, (_, distinct) in texts.items()}
    others = [key for key in texts if time_format or 2 * parsed[key].count() < len(parsed[key])]
    if others:
        pooled = pd.concat([texts[key][1] for key in others], ignore_index=True)
        ends = np.cumsum([len(texts[key][1]) for key in others])

        def place(position: int) -> str:
            return "column {1!r} of {0}".format(*others[ends.searchsorted(position, "right")])

        days = (
            to_dates(pooled, time_format) if time_format else guess_dates(pooled.astype(str), place)
        )
        days = pd.to_datetime(days, utc=True).dt.tz_localize(None)
        for key, start, stop in zip(others, [0, *ends], ends):
            own = days.iloc[start:stop].reset_index(drop=True)
            parsed[key] = own if own.count() >= parsed[key].count() else parsed[key]
    for key, (codes, _) in texts.items():
        found[key] = pd.Series(parsed[key].array.take(codes, allow_fill=True), columns[key].index)
    return {key: days.dt.normalize().dt.as_unit("s") for key, days in found.items()}


def _iso_days(texts: pd.Series) -> pd.Series:
    days = texts.astype(str).str.replace(_TIME_OF_DAY, "", regex=True)
    return pd.to_datetime(days, format="ISO8601", errors="coerce")


def _typed_days(column: pd.Series, time_format: str | None) -> Any:
    """SQLite has no dates, and holds days or seconds since 1970. Text gives None."""
    if column.dtype.kind == "M":
        local = column.dt.tz_localize(None)
        # A file or a session may have moved local midnights, of summer and winter, to its own zone.
        is_moved = column.dt.tz is not None and (local - local.dt.normalize()).nunique() <= 2
        return local.dt.round("D") if is_moved and (local.dt.hour.dropna() != 12).all() else local
    if column.dtype.kind not in "iuf" or column.isna().all() or time_format:
        return None
    numbers = column.astype(np.float64)
    if numbers.dropna().between(1e7, 1e8).all():  # as in 20240131
        return None
    unit = "D" if abs(numbers).max() < 1e7 else "s" if abs(numbers).max() < 1e12 else "ms"
    return pd.to_datetime(numbers, unit=unit)

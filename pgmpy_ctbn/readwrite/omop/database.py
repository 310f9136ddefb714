"""Some columns of an OMOP table, from a database that is only read."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from itertools import product
from typing import Any

import pandas as pd

from pgmpy_ctbn.readwrite.tables.tidying import PLACES

# Each driver has errors of its own, so they are told apart by their words.
_REFUSED = re.compile(r"(?i)permission|privilege|denied|not authori[sz]ed|prohibited")
_MISSING = re.compile(r"(?i)no such|does ?n.t exist|not found|invalid object|undefined|unknown")
_MOST_IN_A_LIST = 1000  # which is Oracle's limit


class OmopDatabase:
    """A connection of the DB-API, or SQLAlchemy's connection or engine."""

    def __init__(self, connection: Any, schema: str | None) -> None:
        if schema is not None and not re.fullmatch(r"\w+(\.\w+)?", schema):
            raise ValueError(f'schema={schema!r} is no plain name. Pass one such as "cdm".')
        self._connection, self._prefixes = connection, [""]
        if schema:
            self._prefixes = [f"{schema}.", "".join(f'"{part}".' for part in schema.split("."))]
        self.last_error: Exception | None = None

    def read(self, table: str, columns: Sequence[str], ids: Any = None) -> pd.DataFrame | None:
        """Those of `columns` that it has. With `ids`, the rows whose first column is among them."""
        if (found := self._find(table)) is None:
            return None
        source, present = found
        if not (kept := {name: present[name] for name in columns if name in present}):
            return pd.DataFrame()
        names = list(kept)
        if self._attempt(table, f"SELECT {', '.join(names)} FROM {source} WHERE 1 = 0") is None:
            names = [f'"{name}"' for name in kept.values()]  # which then keep their case
        queries = [f"SELECT {', '.join(names)} FROM {source}"]
        if ids is not None:
            numbers = [str(int(number)) for number in ids] or ["NULL"]
            starts = range(0, len(numbers), _MOST_IN_A_LIST)
            lists = (", ".join(numbers[start : start + _MOST_IN_A_LIST]) for start in starts)
            queries = [f"{queries[0]} WHERE {names[0]} IN ({listed})" for listed in lists]
        rows = [row for query in queries for row in self._query(query)[1]]
        # As objects, or a NULL would turn the identifiers into floats.
        cells = pd.DataFrame(rows, range(1, len(rows) + 1), list(kept), object)
        return pd.concat({table: cells}, names=PLACES)

    def _find(self, table: str) -> tuple[str, dict[str, str]] | None:
        """Its name in a query, and its columns by their names in lower case."""
        errors = []
        for prefix, name in product(self._prefixes, (table, f'"{table.upper()}"')):
            headers = self._attempt(table, f"SELECT * FROM {prefix}{name} WHERE 1 = 0")
            if headers is not None:
                return prefix + name, {header.strip().lower(): header for header in headers}
            errors.append(self.last_error)
        self.last_error = errors[0]
        if not _MISSING.search(str(errors[0])):
            raise ValueError(
                f"The OMOP table {table} cannot be read ({errors[0]}). Check the connection."
            )
        return None

    def _attempt(self, table: str, query: str) -> list[str] | None:
        """Its headers, or None if it fails. A savepoint keeps the user's transaction usable."""
        has_savepoint = False
        with suppress(Exception):  # not every database has them, or needs one
            self._query("SAVEPOINT pgmpy_ctbn")
            has_savepoint = True
        try:
            return self._query(query)[0]
        except Exception as error:
            self.last_error = error
            if has_savepoint:
                with suppress(Exception):  # an engine's connection has ended with its query
                    self._query("ROLLBACK TO SAVEPOINT pgmpy_ctbn")
            if _REFUSED.search(str(error)):
                raise ValueError(
                    f"The database refused the permission to read the OMOP table {table} "
                    f"({str(error).splitlines()[0]}). Ask for SELECT on it and its schema."
                ) from error
            return None
        finally:
            if has_savepoint:
                with suppress(Exception):
                    self._query("RELEASE SAVEPOINT pgmpy_ctbn")

    def _query(self, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        connection = self._connection
        if "duckdb" in type(connection).__module__:  # whose cursor() forgets the schema in use
            return _fetched(connection.execute(query))
        if hasattr(connection, "cursor"):
            with closing(connection.cursor()) as cursor:
                cursor.execute(query)
                return _fetched(cursor)
        if hasattr(connection, "exec_driver_sql"):
            return _fetched_by_sqlalchemy(connection, query)
        with connection.connect() as opened:
            return _fetched_by_sqlalchemy(opened, query)


def _fetched(cursor: Any) -> tuple[list[str], list[tuple[Any, ...]]]:
    if cursor.description is None:
        return [], []
    rows = [tuple(row.values() if isinstance(row, Mapping) else row) for row in cursor.fetchall()]
    return [column[0] for column in cursor.description], rows


def _fetched_by_sqlalchemy(connection: Any, query: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    result = connection.exec_driver_sql(query)
    return (list(result.keys()), list(map(tuple, result))) if result.returns_rows else ([], [])

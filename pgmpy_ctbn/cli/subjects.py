"""The subjects that a saved forecaster is asked about, their links and their events."""

import warnings
from collections.abc import Callable
from inspect import signature
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn.data.account import NAMING_ARGUMENTS, Account
from pgmpy_ctbn.data.columns import days_since_1970, spelling
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.readwrite.joining import join_trajectories
from pgmpy_ctbn.readwrite.models.json_labels import decode
from pgmpy_ctbn.readwrite.omop.reading import read_omop
from pgmpy_ctbn.readwrite.omop.tables import is_omop
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.sources import load_sheet, naming
from pgmpy_ctbn.readwrite.trajectories import read_trajectories

_HOW_A_FILE_IS_SPELT = {"na_values", "time_unit", "time_format", "encoding", "delimiter", "decimal"}


def read_files(files: list[str], reading: dict[str, Any]) -> pd.DataFrame:
    """As `read_trajectories`, or as `read_omop` if that is what they hold."""
    source = files[0] if len(files) == 1 else files
    read: Callable[..., pd.DataFrame] = (
        read_omop if len(files) == 1 and is_omop(files[0]) else read_trajectories
    )
    if unused := [
        f"--{name.replace('_', '-')}" for name in reading if name not in signature(read).parameters
    ]:
        kind = "OMOP tables" if read is read_omop else "other tables than OMOP's"
        raise ValueError(f"{', '.join(unused)} has no use for {kind}. Leave it out.")
    return read(source, **reading)


def read_record(files: list[str], visits: str, reading: dict[str, Any]) -> pd.DataFrame:
    """Dated files and one of visits. A flag that names columns goes to the table that has them."""
    spelling_flags = {name: reading[name] for name in reading.keys() & _HOW_A_FILE_IS_SPELT}
    with naming(visits), warnings.catch_warnings(action="ignore"):  # the reader will say the same
        sheet = load_sheet(visits, Options.of(**spelling_flags), Account())
    roles = {x: reading[x] for x in ("time", "trajectory") if sheet.has(reading.get(x) or None)}
    if "covariates" in reading:
        reading = reading | {"covariates": [x for x in reading["covariates"] if not sheet.has(x)]}
    seen = read_trajectories(visits, layout="wide", missing="keep", **spelling_flags, **roles)
    return join_trajectories(read_files(files, reading), visits=seen)


def read_subjects(
    files: list[str], forecaster: Forecaster, reading: dict[str, Any], visits: str | None = None
) -> pd.DataFrame:
    """Whole histories, or a row for each without a time. The forecaster names the columns."""
    if visits is not None:
        return read_record(files, visits, _saved_reading(forecaster) | reading)
    variables, covariates = list(forecaster.states), forecaster.covariates
    if len(files) == 1 and is_omop(files[0]):
        return _omop_subjects(files, forecaster, reading)
    if "drugs" in reading:
        return read_files(files, reading)  # which refuses it
    source, reading = files[0] if len(files) == 1 else files, {"missing": "keep", **reading}
    with naming(source), warnings.catch_warnings(action="ignore"):  # the reader will say the same
        sheet = load_sheet(source, Options.of(**reading), Account())
    is_wide = not set(map(header_key, variables)).isdisjoint(map(header_key, sheet.cells))
    if not is_wide or reading.keys() & {"layout", "follow_up"}:
        as_fitted = {name: x for name, x in _saved_reading(forecaster).items() if name != "drugs"}
        return read_trajectories(source, covariates=covariates, **as_fitted | reading)
    with naming(source):
        headers = {name: sheet.column(name, "the forecaster") for name in variables + covariates}
        for header in headers.values():
            sheet.reserve(header, "a variable")
        if not sheet.candidates("time"):
            columns = {name: sheet.labels(header) for name, header in headers.items()}
            if owners := sheet.owners():
                columns[TRAJECTORY] = owners
            return pd.DataFrame({name: column.to_array(False) for name, column in columns.items()})
    reading["variables"] = [headers[name] for name in variables]
    reading["covariates"] = [headers[name] for name in covariates]
    table = read_trajectories(source, layout="wide", **reading)
    return table.rename(columns={header: name for name, header in headers.items()})


def _saved_reading(forecaster: Forecaster) -> dict[str, Any]:
    """The arguments that gave the fit's variables their meaning. A flag takes the place of one."""
    return {name: decode(x) for name, x in (forecaster._engine.coverage.reading or {}).items()}


def _omop_subjects(
    files: list[str], forecaster: Forecaster, reading: dict[str, Any]
) -> pd.DataFrame:
    """The tables lack what none of these subjects has. What was not read must not count as 0."""
    saved = {name: x for name, x in _saved_reading(forecaster).items() if name in NAMING_ARGUMENTS}
    table = read_files(files, saved | reading)
    absent = [name for name in forecaster.states if name not in table]
    differing = [
        name for name in NAMING_ARGUMENTS if name in reading and reading[name] != saved.get(name)
    ]
    is_known = forecaster._engine.coverage.reading is not None
    if absent and (flags := [*(differing if is_known else ()), *reading.keys() & {"min_subjects"}]):
        raise ValueError(
            f"With --{flags[0].replace('_', '-')}, the tables lack {listing(absent)}, which the "
            "rates need. Leave it out, and they are read as the forecaster's own data was."
        )
    if absent and not is_known:
        warnings.warn(
            f"The tables lack {listing(absent)}, which nobody is taken to have. The forecaster "
            "does not say how its data was read, so pass the --drugs and --groups of its fit.",
            stacklevel=2,
        )
    for name in absent:
        table[name] = 0
    return table


def read_links(path: str | None) -> nx.Graph | None:
    if path is None:
        return None
    with naming(path):
        sheet = load_sheet(path, Options(), Account())
        if len(headers := list(sheet.cells)) != 2:
            raise ValueError(
                f"It has {len(headers)} columns. Give it two, each with a header, "
                "and a linked pair of subjects in each row."
            )
        return nx.Graph(list(zip(*(sheet.names(header).to_array().tolist() for header in headers))))


def find_events(data: pd.DataFrame, time: str | None, subject: str | None) -> pd.DataFrame | None:
    """The rows at a time, which is a number or a date, and of one subject if that is given."""
    if time is None and subject is None:
        return None
    rows, scale = data, TimeScale.of(data)
    if subject is not None and TRAJECTORY in data:
        rows = rows[rows[TRAJECTORY].map(spelling) == spelling(subject)]
    if time is not None:
        number = pd.to_numeric(time, errors="coerce")
        if pd.isna(number) and scale.origin is not None:
            number = (days_since_1970(time) - scale.origin) / (scale.unit or 1)
        rows = rows[np.isclose(rows[TIME], number, rtol=0, atol=1e-9 * np.ptp(data[TIME]))]
    if rows.empty:
        raise ValueError("No row has that --at and --subject. Give them as the file does.")
    return rows

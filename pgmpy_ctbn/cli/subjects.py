"""The subjects of `pgmpy-ctbn forecast`: whole histories, or a row for each without a time."""

import warnings
from typing import Any

import pandas as pd

from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.frame import TRAJECTORY
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.readwrite.options import Options
from pgmpy_ctbn.readwrite.tables.headers import header_key
from pgmpy_ctbn.readwrite.tables.sources import load_sheet, naming
from pgmpy_ctbn.readwrite.trajectories import read_trajectories


def read_subjects(
    files: list[str], forecaster: Forecaster, reading: dict[str, Any]
) -> pd.DataFrame:
    """The forecaster says which columns are variables and which are covariates."""
    variables, covariates = list(forecaster.states), forecaster.covariates
    source, reading = files[0] if len(files) == 1 else files, {"missing": "keep", **reading}
    with naming(source), warnings.catch_warnings(action="ignore"):  # the reader will say the same
        sheet = load_sheet(source, Options(**reading), Account())
    is_wide = not set(map(header_key, variables)).isdisjoint(map(header_key, sheet.cells))
    if not is_wide or reading.keys() & {"layout", "follow_up"}:
        return read_trajectories(source, covariates=covariates, **reading)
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

"""Read trajectories as people have them, and write them back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pgmpy_ctbn._checks import check_option, listing
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.columns import is_measurement
from pgmpy_ctbn.data.frame import Trajectories, as_frame, encode_frame, variable_columns
from pgmpy_ctbn.data.instants import instant_variables, silenced
from pgmpy_ctbn.data.marks import AT_VISITS, marked
from pgmpy_ctbn.readwrite.layouts import (
    bounds,
    diagnoses,
    episodes,
    events,
    instants,
    intervals,
    onsets,
    outcomes,
    pyagrum,
    sequences,
    transitions,
    wide,
)
from pgmpy_ctbn.readwrite.layouts.choice import choose_layout
from pgmpy_ctbn.readwrite.layouts.rows import Rows
from pgmpy_ctbn.readwrite.models import pyctbn
from pgmpy_ctbn.readwrite.pipeline import read_table
from pgmpy_ctbn.readwrite.tables.files import FilePath, file_type, write_bytes
from pgmpy_ctbn.readwrite.tables.sheet import Sheet
from pgmpy_ctbn.readwrite.tables.writing import write_table

# Each has `read` and, but for "wide" and "instants", `write`.
_MODULES: dict[str, Any] = {
    "wide": wide,
    "events": events,
    "intervals": intervals,
    "episodes": episodes,
    "instants": instants,
    "transitions": transitions,
    "outcomes": outcomes,
    "onsets": onsets,
    "sequences": sequences,
    "pyagrum": pyagrum,
}
LAYOUTS = (*_MODULES, "pyctbn")
# An argument that a layout would ignore is a sign of the wrong layout.
_USED_BY = {
    "time": {
        "wide",
        "events",
        "episodes",
        "instants",
        "transitions",
        "outcomes",
        "onsets",
        "pyagrum",
    },
    "variable": {"events", "intervals", "episodes", "instants", "onsets", "pyagrum"},
    "state": {"events", "intervals", "episodes", "instants", "outcomes", "pyagrum"},
    "start": {"intervals", "episodes", "instants", "transitions", "outcomes", "onsets", "pyagrum"},
    "stop": {"intervals", "episodes", "instants", "transitions", "outcomes", "onsets", "pyagrum"},
    "status": {"intervals", "transitions", "outcomes", "onsets", "pyagrum"},
    "follow_up": set(_MODULES) - {"sequences", "outcomes"},
    **{name: set(_MODULES) - {"sequences"} for name in ("study_start", "study_end")},
    "duration": {"intervals", "episodes", "instants", "transitions"},
    **{name: {"transitions"} for name in ("from_state", "to_state")},
    "first_states": {"events"},
    "groups": {"episodes", "instants", "onsets"},
    "min_subjects": {"events", "intervals", "episodes", "instants", "onsets"},
    "censored": {"intervals", "transitions", "outcomes", "onsets"},
    "inclusive": {"intervals", "episodes", "instants"},
    "repeats": {"intervals", "outcomes", "onsets"},
}


def read_trajectories(
    source: Any,
    *,
    time: Any = None,
    trajectory: Any = None,
    variables: Sequence[Any] | Mapping[Any, Any] | None = None,
    layout: str | None = None,
    variable: Any = None,
    state: Any = None,
    start: Any = None,
    stop: Any = None,
    duration: Any = None,
    from_state: Any = None,
    to_state: Any = None,
    first_states: Any = None,
    status: Any = None,
    bounds: Any = None,
    follow_up: Any = None,
    follow_up_columns: Mapping[str, Any] | None = None,
    study_start: Any = None,
    study_end: Any = None,
    grace: Any = None,
    covariates: Sequence[Any] | None = None,
    censored: Any = None,
    inclusive: bool | None = None,
    repeats: str | None = None,
    groups: Mapping[Any, Any] | int | None = None,
    min_subjects: int | None = None,
    missing: str = "error",
    bad_rows: str = "error",
    na_values: Sequence[Any] = (),
    time_unit: str | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Turn files or frames into the trajectory frame that the package works with.

    The headers propose each column's role, and the data has to agree. An ordinary table needs no
    other argument. For an ambiguous one, an error or a warning gives the call for each reading.
    `describe` tells how each column was used.

    Parameters
    ----------
    source : path, open file, frame, or list of them
        CSV, TSV, Excel, Parquet, JSON or JSON Lines, perhaps gzipped; a folder, a pattern or a zip
        archive of these; or a pandas, polars or Arrow frame. Several sources without a trajectory
        column are a trajectory each.
    time, trajectory : column, optional
        The columns with the times, and with the subjects' identifiers. Like `start` and `stop`,
        `time` may be a list of a date and a clock. For any such role, False says that no column
        has it.
    variables : list, optional
        The variables to keep. For onsets, the columns of event times, or a dict
        ``{variable: column}``. For sequences, also ``{variable: [column, ...]}``.
    layout : str, optional
        "wide", "events", "intervals", "episodes", "transitions", "outcomes", "onsets",
        "sequences", "pyagrum" or "pyctbn". By default it is recognised. "instants" is for point
        events, and is never the default.
    variable, state : column, optional
        In the long layouts, the columns with a variable's name and with its state. For outcomes,
        `state` is the column of causes.
    start, stop : column, optional
        The bounds of an interval, or of a subject's follow-up. Follow-up starts at 0 by default.
    duration : column, optional
        In place of `stop`. Beside dates, plain numbers count the `time_unit`, unless the header
        names another.
    from_state, to_state : column, optional
        For transitions.
    first_states : state, dict or "opposite", optional
        For events, the state of a variable before its first row. "opposite" is for two states.
    status : column, list or dict, optional
        For onsets, ``{variable: column}`` of 0/1 columns that say whether the event happened.
        For intervals, and in `follow_up`, the 0/1 columns that flag an event at the stop. A column
        with several causes is given as in ``{"status": {1: "transplant", 2: "death"}}``.
    bounds : pair of columns or dict, optional
        ``[lower, upper]`` or ``{variable: [lower, upper]}``, for a row for each subject whose event
        is known only between two times. A blank upper bound means that it had not yet happened.
    follow_up : path or pandas.DataFrame, optional
        A row for each subject, or for each period in which one was observed. `covariates` and
        `status` then name its columns.
    follow_up_columns : dict, optional
        Its columns for "trajectory", "start", "stop", "death" and "birth". A time of death gives
        the variable ``death`` and ends follow-up. A birth gives ``age`` at entry, in years.
    study_start, study_end : number or date, optional
        Nobody is followed outside these. They also stand in for bounds that are missing or open.
    grace : number or duration, optional
        Keep a death that is dated at most this long after the end of follow-up, such as "60D", and
        follow that subject until then.
    covariates : list, optional
        The other columns to keep, which may be measurements such as age. In the long layouts and
        onsets, the default is all of them.
    censored : value or list, optional
        What a status or a cause holds where nothing happened. The default is 0, "no", or a word
        such as "censored". Pass "" if it is blank.
    inclusive : bool, optional
        Whether a stop is its period's last day or step. By default, dates show it.
    repeats : {"first", "count"}, optional
        Whether a variable marks the first of a subject's events, or counts them. The default
        counts a status, and takes the first diagnosis with a warning.
    groups : dict or int, optional
        Join the codes of events: ``{code: group}``, where "I21*" is a prefix, or by this many
        first characters.
    min_subjects : int, optional
        Leave out the kinds of event that fewer subjects have.
    bad_rows : {"error", "drop"}
        What becomes of rows with an impossible or missing time, subject or name.
    missing : {"error", "carry", "keep"}
        What a blank cell means: a mistake, the last value again, or "not observed", which is
        for ``observations="panel"``.
    na_values : list
        Texts or numbers that count as blank. By default "NA" and "None" are states like any other.
    time_unit : str, optional
        The unit into which dates and durations are converted, from "seconds" to "years". The
        default is "days". Dates count from the earliest, kept in ``attrs["time_origin"]``.
        With it, numbers that can only be seconds since 1970, or parts of them, are converted too.
    time_format : str, optional
        A ``strptime`` format such as "%d/%m/%Y".
    encoding, delimiter, decimal : str, optional
        For text files, if they cannot be detected.
    sheet : str or int, optional
        The worksheet, if several hold data.

    Returns
    -------
    pandas.DataFrame
        The columns ``trajectory`` (if the source has several), ``time`` and one for each
        variable, sorted by trajectory and time. From 20 million cells on, columns are ``int8`` or
        categorical.

    Examples
    --------
    >>> import pandas as pd
    >>> subjects = pd.DataFrame({"id": [1, 2], "stroke_day": [30, None], "end": [100, 80]})
    >>> read_trajectories(subjects)
       trajectory   time  stroke
    0           1    0.0       0
    1           1   30.0       1
    2           1  100.0       1
    3           2    0.0       0
    4           2   80.0       0
    """
    arguments = dict(locals())
    del arguments["source"]
    check_option("layout", layout, (None, *LAYOUTS))
    return read_table(source, arguments, _lay_out)


def _lay_out(sheet: Sheet) -> Rows:
    if sheet.options.bounds is not None:
        return _lay_out_bounds(sheet)
    sheet.account.layout = layout = choose_layout(sheet)
    options = sheet.options
    is_long = layout == "onsets" and (options.follow_up is not None or options.variable is not None)
    given = [name for name in _USED_BY if getattr(options, name) is not None]
    unused = [name for name in given if layout not in _USED_BY[name]]
    if layout == "onsets" and not is_long:
        unused += [name for name in given if name in ("groups", "min_subjects")]
    if unused := [
        name for name in unused if name not in ("status", "censored") or not sheet.follow_up
    ]:
        raise ValueError(
            f"The {layout} layout has no use for {listing(unused)}. Pass the right layout=."
        )
    if sheet.follow_up is not None:  # then a status is of that table
        sheet.options = options.without("status")
    return (diagnoses if is_long else _MODULES[layout]).read(sheet)


def _lay_out_bounds(sheet: Sheet) -> Rows:
    others = [
        name for name in (*_USED_BY, "layout", "variables") if name not in ("start", "study_start")
    ]
    if unused := [name for name in others if getattr(sheet.options, name) is not None]:
        raise ValueError(f"With bounds=, there is no use for {listing(unused)}. Leave it out.")
    sheet.account.layout, rows = "bounds", bounds.read(sheet)
    sheet.options, sheet.study = replace(sheet.options, missing="keep"), (None, None)
    return rows


def write_trajectories(data: Trajectories, path: FilePath, *, layout: str | None = None) -> None:
    """Write trajectories so that `read_trajectories` gives them back.

    Parameters
    ----------
    data : pandas.DataFrame or list of them
    path : path
        The extension decides the format: ``.csv``, ``.tsv``, ``.xlsx``, ``.parquet``, or ``.json``
        for PyCTBN. Add ``.gz`` to compress. The file is written whole or not at all.
    layout : str, optional
        As in `read_trajectories`. The default is "wide", the only one that holds blank cells, or
        "pyctbn" for ``.json``. A layout refuses what it cannot hold.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame({"time": [0, 2, 5], "pump": ["on", "off", "off"]})
    >>> write_trajectories(data, "pump.csv", layout="intervals")
    >>> pd.read_csv("pump.csv")
       trajectory  start  stop variable state
    0           0    0.0   2.0     pump    on
    1           0    2.0   5.0     pump   off
    """
    is_json = file_type(path) == ".json"
    layout = layout or ("pyctbn" if is_json else "wide")
    check_option("layout", layout, LAYOUTS)
    if is_json != (layout == "pyctbn"):
        raise ValueError(
            'Only layout="pyctbn" goes with a .json file. Change the path or the layout.'
        )
    table = as_frame(data)
    fired, at_visits = instant_variables(table), marked(table, AT_VISITS)
    if at_visits and not (layout == "wide" and file_type(path) == ".parquet"):
        warn(
            f"Only the wide layout in Parquet keeps that {listing(at_visits)} are seen at visits. "
            "Write that, or keep the frames that were joined.",
            stacklevel=2,
        )
    if layout == "wide":
        measured = [name for name in variable_columns(table) if is_measurement(table[name])]
        encode_frame(silenced(table, fired + measured), allow_missing=True)
        return write_table(table, path)
    if fired or layout == "instants":
        raise ValueError("Instants are written in the wide layout alone. Leave out layout.")
    frame = encode_frame(table)
    if layout == "pyagrum":
        pyagrum.warn_of_misreadings(frame, file_type(path) not in (".xlsx", ".parquet"))
    if layout == "pyctbn":
        write_bytes(path, json.dumps(pyctbn.samples_document(frame)).encode())
    else:
        write_table(_MODULES[layout].write(frame), path)

"""From the OMOP tables to episodes and periods of follow-up, which are read like any others."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_option, listing
from pgmpy_ctbn._literals import spelt_or_named
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.balance import BalanceLine
from pgmpy_ctbn.readwrite.omop.cells import converted
from pgmpy_ctbn.readwrite.omop.database import OmopDatabase
from pgmpy_ctbn.readwrite.omop.tables import OmopFiles
from pgmpy_ctbn.readwrite.options import BAD_ROWS
from pgmpy_ctbn.readwrite.pipeline import meanings_of
from pgmpy_ctbn.readwrite.tables.dates import DAY
from pgmpy_ctbn.readwrite.trajectories import read_trajectories

# All are required by both versions of the model, but for the month and the day of birth.
_FIELDS = {
    "person": ("person_id", "gender_concept_id", "year_of_birth", "month_of_birth", "day_of_birth"),
    "observation_period": (
        "person_id",
        "observation_period_start_date",
        "observation_period_end_date",
    ),
    "condition_occurrence": ("person_id", "condition_concept_id", "condition_start_date"),
    "drug_era": ("person_id", "drug_concept_id", "drug_era_start_date", "drug_era_end_date"),
    "death": ("person_id", "death_date"),
    "concept": ("concept_id", "concept_name"),
}
_OPTIONAL_FIELDS, _OPTIONAL_TABLES = ("month_of_birth", "day_of_birth"), ("death", "concept")
_SEXES = {8507: "male", 8532: "female"}
_TAKEN_NAMES = ("trajectory", "time", "death", "sex", "age")


def read_omop(
    source: Any,
    *,
    drugs: bool = False,
    variables: Sequence[Any] | None = None,
    min_subjects: int | None = None,
    groups: Mapping[Any, Any] | None = None,
    study_start: Any = None,
    study_end: Any = None,
    grace: Any = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    bad_rows: str = "error",
    schema: str | None = None,
) -> pd.DataFrame:
    """Read the OMOP Common Data Model 5.3 or 5.4 as a trajectory frame.

    Each condition is 0 until its first record and 1 from then on, under its concept's name. Each
    observation period is a trajectory, which ends at ``death``. It has the person's ``sex``, and
    the ``age`` in years at its start.

    Parameters
    ----------
    source : path or connection
        A folder or a zip archive of CSV or Parquet files, or an open database connection: of the
        DB-API, of DuckDB or of SQLAlchemy.
    drugs : bool
        Add each ingredient of ``drug_era``, as 1 from an era's first day through its last.
    variables : list, optional
        The concepts or groups to keep, by name.
    groups : dict, optional
        ``{concept: group}``, by the concept's name or number. "Diabetes*" stands for a prefix.
    min_subjects, study_start, study_end, grace, time_unit, time_format, bad_rows
        As in `read_trajectories`. Times are in days by default.
    schema : str, optional
        The database's schema that holds the tables.

    Examples
    --------
    >>> import sqlite3
    >>> database = sqlite3.connect(":memory:")
    >>> _ = database.executescript('''
    ...     create table person as select 1 person_id, 8532 gender_concept_id, 1950 year_of_birth;
    ...     create table observation_period as select 1 person_id,
    ...         '2020-07-01' observation_period_start_date,
    ...         '2020-07-31' observation_period_end_date;
    ...     create table condition_occurrence as select 1 person_id, 7 condition_concept_id,
    ...         '2020-07-11' condition_start_date;
    ...     create table death as select 1 person_id, '2020-07-21' death_date;
    ...     create table concept as select 7 concept_id, 'Stroke' concept_name;
    ... ''')
    >>> read_omop(database).round()
       trajectory  time  Stroke  death   age     sex
    0           1   0.0       0      0  70.0  female
    1           1  10.0       1      0  70.0  female
    2           1  20.0       1      1  70.0  female
    >>> database.close()
    """
    given = dict(locals())
    tables = _Tables(source, schema, account := Account())
    check_option("bad_rows", bad_rows, BAD_ROWS)
    kinds = ["condition_occurrence", "drug_era"] if drugs else ["condition_occurrence"]
    cells = {name: tables.read(name) for name in ("person", "observation_period", *kinds, "death")}
    read = converted(cells, time_format, bad_rows, account)
    follow_up = _follow_up(read["person"], read["observation_period"], read["death"], account)
    episodes = pd.concat(
        _episodes(name, read[name], follow_up["person"], account) for name in kinds
    )
    if not len(episodes):
        raise ValueError("No condition has a concept and an observed person. Check the tables.")
    names = _names(episodes["concept"], tables, account)
    meanings = meanings_of({"drugs": drugs, "groups": groups})
    groups = groups and _by_own_names(groups, names)
    # So that time counts from the first entry, and not from someone's childhood.
    bounds = {x: episodes[x].clip(lower=follow_up["start"].min()) for x in ("start", "stop")}
    is_over = episodes["stop"] <= follow_up["start"].min()
    frame = read_trajectories(
        episodes.assign(**bounds, concept=episodes["concept"].map(names))[~is_over],
        layout="episodes",
        trajectory="person",
        variable="concept",
        follow_up=follow_up,
        variables=variables,
        min_subjects=min_subjects,
        groups=groups,
        study_start=study_start,
        study_end=study_end,
        grace=grace,
        time_unit=time_unit,
        bad_rows=bad_rows,
    )
    inner = Account.of(frame) or Account()
    notes, warned = account.notes + inner.notes, account.warned + inner.warned
    whole = replace(account, layout="OMOP", notes=notes, warned=warned, meanings=meanings)
    whole.balance, whole.public = account.balance + inner.balance, account.public | inner.public
    whole.call = _call(source, given)
    whole.attach(frame)
    account.warn()
    return frame


def _call(source: Any, given: dict[str, Any]) -> str:
    """A connection stands as its name, since it may hold a password."""
    words = [repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else "connection"]
    for name, default in (read_omop.__kwdefaults__ or {}).items():
        if (spelt := spelt_or_named(given[name], name)) != repr(default):
            words.append(f"{name}={spelt}")
    return f"read_omop({', '.join(words)})"


class _Tables:
    def __init__(self, source: Any, schema: str | None, account: Account) -> None:
        if not isinstance(source, str | os.PathLike) and not hasattr(source, "cursor") | hasattr(
            source, "dialect"
        ):
            raise TypeError(
                f"Pass a folder, a zip archive or a connection, not {type(source).__name__}."
            )
        is_path, self._account = isinstance(source, str | os.PathLike), account
        self._source = OmopFiles(source) if is_path else OmopDatabase(source, schema)

    def read(self, name: str, ids: Any = None) -> pd.DataFrame:
        """The fields that are needed, as they were found."""
        fields, found = list(_FIELDS[name]), self._source.read(name, _FIELDS[name], ids)
        if found is None:
            if name not in _OPTIONAL_TABLES:
                cause = getattr(self._source, "last_error", None)
                remedy = f" ({cause}). Add it, or pass schema=" if cause else ". Add it"
                raise ValueError(f"The OMOP table {name} was not found{remedy}.")
            lack = "nobody dies" if name == "death" else "concepts go by their numbers"
            self._account.doubt(shared(f"The OMOP table {name} was not found, so {lack}. Add it."))
            found = pd.DataFrame(columns=fields)
        if absent := [field for field in fields if field not in (*found, *_OPTIONAL_FIELDS)]:
            raise ValueError(
                f"The OMOP table {name} lacks {listing(absent)}, which versions 5.3 and 5.4 "
                "require. Export it again, with its header."
            )
        for field in found:
            self._account.use(f"{name}.{field}", "read")
        return found.reindex(columns=fields)


def _episodes(
    name: str, table: pd.DataFrame, followed: pd.Series, account: Account
) -> pd.DataFrame:
    """A condition goes on for ever, and a drug through its era's last day."""
    table = table.set_axis(["person", "concept", "start", "stop"][: table.shape[1]], axis=1)
    table = table.sort_values("start", kind="stable")
    is_unmapped = (table["concept"].fillna(0) == 0).to_numpy(bool)
    is_unobserved = (
        ~(table["person"].isin(followed) | table["person"].isna()).to_numpy(bool) & ~is_unmapped
    )
    lost = {"without a standard concept": is_unmapped, "of people without a period": is_unobserved}
    if "stop" in table:
        table = table.assign(stop=table["stop"] + DAY)
    else:
        is_repeat = (table.duplicated(["person", "concept"]) & table["start"].notna()).to_numpy()
        lost["repeats"] = is_repeat & ~is_unmapped & ~is_unobserved
        table = table.assign(stop=table["start"].where(table["start"].isna()))
    _enter(f"rows of {name}", len(table), lost, account)
    return table[~np.logical_or.reduce(list(lost.values()))]


def _enter(what: str, size: int, lost: dict[str, np.ndarray], account: Account) -> None:
    """A line of the balance, for the rows of a table that are passed on to the reader."""
    reasons = {why: -int(is_lost.sum()) for why, is_lost in lost.items() if is_lost.any()}
    n_kept = int(size - np.logical_or.reduce(list(lost.values())).sum())
    for earlier in [line for line in account.balance if line.what == what]:
        account.balance.remove(earlier)
        size, reasons = earlier.in_source, {**earlier.reasons, **reasons}
    account.balance.append(BalanceLine(what, size, n_kept, reasons))


def _by_own_names(groups: Mapping[Any, Any], names: dict[Any, str]) -> dict[Any, Any]:
    """A name that several concepts share stands for all of them."""
    shared = {own: own.removesuffix(f" ({number})") for number, own in names.items()}
    by_name = {own: groups[name] for own, name in shared.items() if name in groups}
    numbered = {str(number): own for number, own in names.items()}
    return by_name | {numbered.get(str(key), key): group for key, group in groups.items()}


def _follow_up(
    people: pd.DataFrame, periods: pd.DataFrame, deaths: pd.DataFrame, account: Account
) -> pd.DataFrame:
    """If no more is known, a birth lies in the middle of its month or year, or at entry."""
    if (again := people["person_id"].duplicated()).any():
        raise ValueError(
            f"Person {people['person_id'][again].iloc[0]} stands twice in person. Keep one row."
        )
    people = people.set_index("person_id").astype({"month_of_birth": float, "day_of_birth": float})
    months, days = people["month_of_birth"], people["day_of_birth"]
    parts = {"year": people["year_of_birth"].astype(float), "month": months.fillna(7), "day": 1}
    births = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
    births += pd.to_timedelta((days.fillna(15) - 1) * months.notna(), "D")
    table = periods.set_axis(["person", "start", "stop"], axis=1)
    table = table.sort_values(["person", "start"], kind="stable")
    # End dates are inclusive, so a period that starts on the next day goes on.
    following = table.groupby("person")["start"].shift(-1)
    table["stop"] = table["stop"].mask(following == table["stop"] + DAY, following)
    is_imputed = (months.isna() | days.isna()).to_numpy()
    entries = table.groupby("person")["start"].min().reindex(people.index)
    births = births.mask(
        is_imputed & (entries < births) & (entries.dt.year == births.dt.year), entries
    )
    _enter(
        "rows of person",
        len(people),
        {"without an observation period": ~people.index.isin(table["person"])},
        account,
    )
    lost = {"of people without a period": ~deaths["person_id"].isin(table["person"]).to_numpy(bool)}
    lost["repeats"] = (
        deaths["person_id"].duplicated().to_numpy() & ~lost["of people without a period"]
    )
    _enter("rows of death", len(deaths), lost, account)
    if 2 * (n_unknown := (~deaths["person_id"].isin(people.index)).sum()) > len(deaths):
        account.doubt(
            shared(
                f"{n_unknown:,} of the {len(deaths):,} deaths are of nobody in person, and were "
                "left out. Export both tables with the same person_id."
            )
        )
    # Of several deaths, OHDSI's convention takes the latest.
    columns = {"death_date": deaths.groupby("person_id")["death_date"].max(), "birth_date": births}
    columns["sex"] = people["gender_concept_id"].map(_SEXES).fillna("unknown")
    return table.assign(**{name: x.reindex(table["person"]).array for name, x in columns.items()})


def _names(concepts: pd.Series, tables: _Tables, account: Account) -> dict[Any, str]:
    """A name that is not unique gets its concept's number too."""
    ids = pd.Index(concepts.unique()).sort_values()
    table = converted({"concept": tables.read("concept", ids)}, None, "drop", account)["concept"]
    table = table.drop_duplicates("concept_id").set_index("concept_id")
    names = table["concept_name"].astype(object).reindex(ids)
    if len(table) and names.isna().any():
        account.note(
            shared(f"{names.isna().sum():,} concepts have no name, and go by their numbers.")
        )
    is_shared = names.duplicated(keep=False) | names.isin(_TAKEN_NAMES)
    return {
        number: str(number) if pd.isna(name) else f"{name} ({number})" if shared else str(name)
        for number, name, shared in zip(ids.tolist(), names, is_shared)
    }

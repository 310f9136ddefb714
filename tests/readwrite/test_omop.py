"""A small OMOP database, read from every kind of source and checked against plain SQL."""

import os
import shutil
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest
import sqlalchemy

from pgmpy_ctbn import describe, read_omop
from pgmpy_ctbn.cli import main

NAMES = {11: "Asthma", 12: 'Fracture of "hip", closed', 13: "Stroke", 14: "Stroke", 21: "statin"}


def day(numbers):
    return (pd.Timestamp("2010-01-01") + pd.to_timedelta(numbers, "D")).strftime("%Y-%m-%d")


# These people die at random times, and mostly after their periods.
pytestmark = pytest.mark.filterwarnings("ignore:.*events of 'death' come after the end")


@pytest.fixture(scope="module")
def tables():
    rng, ids = np.random.default_rng(0), 2**60 + np.arange(200)  # too large for a float
    starts, twice = rng.integers(0, 500, 190), np.arange(0, 190, 5)
    stops = starts + rng.integers(0, 1500, 190)
    starts, stops = np.append(starts, stops[twice] + 90), np.append(stops, stops[twice] + 700)
    eras = rng.integers(-200, 2000, 150)
    found = {
        "person": {
            "person_id": ids,
            "gender_concept_id": rng.choice([8507, 8532, 0], 200),
            "year_of_birth": rng.integers(1930, 1990, 200),
            "month_of_birth": pd.array(rng.choice([3, None], 200), "Int64"),
            "day_of_birth": pd.array([None] * 200, "Int64"),
            "race_concept_id": 0,
        },
        "observation_period": {
            "person_id": np.append(ids[:190], ids[twice]),
            "observation_period_start_date": day(starts),
            "observation_period_end_date": day(stops),
        },
        "condition_occurrence": {
            "person_id": rng.choice(ids, 900),
            "condition_concept_id": rng.choice([0, 11, 12, 13, 14], 900),
            "condition_start_date": day(rng.integers(-900, 2500, 900)),
            "condition_end_date": None,
        },
        "drug_era": {
            "person_id": ids[:150],
            "drug_concept_id": 21,
            "drug_era_start_date": day(eras),
            "drug_era_end_date": day(eras + rng.integers(0, 300, 150)),
        },
        "death": {"person_id": ids[::3], "death_date": day(rng.integers(400, 2500, 67))},
        "concept": {"concept_id": list(NAMES), "concept_name": list(NAMES.values())},
    }
    return {name: pd.DataFrame(columns) for name, columns in found.items()}


@pytest.fixture
def database(tables):
    with closing(sqlite3.connect(":memory:")) as connection:
        for name, table in tables.items():
            table.to_sql(name, connection, index=False)
        yield connection


def as_csv(tables, folder="cdm"):
    Path(folder).mkdir()
    for name, table in tables.items():
        table.rename(columns=str.upper).to_csv(f"{folder}/{name.upper()}.csv", index=False)
    return folder


def test_every_source_gives_the_same_frame(tables, database):
    expected = read_omop(database, drugs=True)
    with closing(sqlite3.connect(":memory:")) as in_seconds:
        for name, table in tables.items():
            dates = {x: pd.to_datetime(table[x]) for x in table if x.endswith("_date")}
            Path("parts", name).mkdir(parents=True)
            for part in (0, 1):
                table.assign(**dates)[part::2].to_parquet(f"parts/{name}/part-{part}.parquet")
            seconds = {x: (dates[x] - pd.Timestamp(0)).dt.total_seconds() for x in dates}
            table.assign(**seconds).to_sql(name, in_seconds, index=False)
        archive = shutil.make_archive("packed", "zip", ".", as_csv(tables))
        for source in ("cdm", "parts", archive, in_seconds):
            pd.testing.assert_frame_equal(read_omop(source, drugs=True), expected)


def test_people_events_and_days_agree_with_sql(database):
    database.executescript("""
        create view spell as select * from (
            select person_id, julianday(observation_period_start_date) a,
                julianday(death_date) died,
                min(julianday(observation_period_end_date), ifnull(julianday(death_date), 1e9)) b
            from observation_period left join death using (person_id)) where a <= b;
        create view onset as select person_id, condition_concept_id c,
            min(julianday(condition_start_date)) t from condition_occurrence group by 1, 2;
    """)

    def ask(query):
        return database.execute(query).fetchone()

    data = read_omop(database, drugs=True)
    spells, found = data.groupby("trajectory"), describe(data)
    people = {label.partition("#")[0] for label in spells.groups}
    totals = len(people), found.n_subjects, found.follow_up.sum(), spells["death"].max().sum()
    assert totals == ask(
        "select count(distinct person_id), count(*), sum(b - a), sum(died = b) from spell"
    )
    for number, name in {11: "Asthma", 12: NAMES[12], 14: "Stroke (14)"}.items():
        counts = (
            found.transitions[name].loc[0, 1],
            spells[name].first().sum(),
            found.time_in_state[name][1],
        )
        assert counts == ask(f"""select sum(t > a and t <= b), sum(t <= a),
            sum(max(b - max(a, t), 0))
            from spell join onset using (person_id) where c = {number}""")
    assert (found.time_in_state["statin"][1],) == ask("""select sum(max(0,
        min(b, julianday(drug_era_end_date) + 1) - max(a, julianday(drug_era_start_date))))
        from spell join drug_era using (person_id)""")
    (mean_age,) = ask("""select avg(a - julianday(year_of_birth ||
        iif(month_of_birth is null, '-07-01', '-03-15'))) / 365.25
        from spell join person using (person_id)""")
    assert spells["age"].first().mean() == pytest.approx(mean_age)
    assert set(data["sex"]) == {"male", "female", "unknown"}


def test_groups_and_rare_concepts(database):
    data = read_omop(
        database, groups={"Stroke*": "stroke", 11: "lungs"}, drugs=True, min_subjects=150
    )
    assert list(data) == ["trajectory", "time", "stroke", "death", "age", "sex"]


def test_what_is_missing_or_wrong_is_named(tables):
    broken = tables["condition_occurrence"].copy()
    broken.loc[broken.query("condition_concept_id == 11").index[:3], "condition_start_date"] = "?"
    as_csv(tables | {"condition_occurrence": broken})
    with pytest.raises(ValueError, match=r"row \d+ of CONDITION_OCCURRENCE.csv.*3 bad rows"):
        read_omop("cdm")
    Path("cdm/CONCEPT.csv").unlink()
    with pytest.warns(UserWarning, match="concepts go by their numbers"):
        assert "11" in read_omop("cdm", bad_rows="drop")
    tables["person"].drop(columns="year_of_birth").to_csv("cdm/PERSON.csv")
    with pytest.raises(ValueError, match="person lacks 'year_of_birth'"):
        read_omop("cdm")
    with (
        closing(sqlite3.connect(":memory:")) as empty,
        pytest.raises(ValueError, match="person was not found"),
    ):
        read_omop(empty)


def test_the_command_line_recognises_a_folder(tables, capsys):
    as_csv(tables)
    assert main(["learn", "cdm", "--drugs", "--solver", "newton", "--forecaster", "f.json"]) == 0
    assert "Adjusted for age" in capsys.readouterr().out
    assert main(["describe", "cdm", "--layout", "wide"]) == 1
    assert "--layout has no use for OMOP" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags", [["--drugs"], ["--groups", "Asthma=Lung"], ["--min-subjects", "5"]]
)
@pytest.mark.filterwarnings("ignore")
def test_a_forecast_reads_the_folder_as_the_fit_did(tables, flags, capsys):
    as_csv(tables | {"death": tables["death"].head(0)})
    assert main(["learn", "cdm", *flags, "--solver", "newton", "--forecaster", "f.json"]) == 0
    capsys.readouterr()
    printed = []
    for repeated in (flags, []):
        assert main(["forecast", "f.json", "cdm", "--horizons", "30", *repeated]) == 0
        printed.append(capsys.readouterr().out)
    is_alike = printed[0] == printed[1]
    assert is_alike and ("statin" in printed[0]) == ("--drugs" in flags)


def small(ids=(1, 2), **changes):
    """Two people seen through 2020. Both have a stroke (days 10 and 182), and the first dies."""
    ends = {"start_date": "2020-01-01", "end_date": "2020-12-31"}
    onsets = {"concept_id": 7, "start_date": ["2020-01-11", "2020-07-01"]}
    found = {
        "person": {"person_id": ids, "gender_concept_id": 8532, "year_of_birth": 1950},
        "observation_period": {"person_id": ids}
        | {f"observation_period_{x}": ends[x] for x in ends},
        "condition_occurrence": {"person_id": ids} | {f"condition_{x}": onsets[x] for x in onsets},
        "death": {"person_id": ids[:1], "death_date": "2020-07-21"},
        "concept": {"concept_id": [7], "concept_name": "Stroke"},
    }
    return {name: pd.DataFrame(found[name] | changes.get(name, {})) for name in found}


def onset_days(data, name="Stroke"):
    return data[data[name] == 1].groupby("trajectory")["time"].min().tolist()


def test_a_footer_or_an_unreadable_date_is_a_bad_row():
    with Path(as_csv(small()), "DEATH.csv").open("a") as file:
        file.write("\n(1 rows affected)\n")
    with pytest.raises(ValueError, match=r"'\(1 rows affected\)' at row \d of DEATH.csv.*drop"):
        read_omop("cdm")
    assert onset_days(read_omop("cdm", bad_rows="drop"), "death") == [202]
    deaths = {"person_id": [1, 2], "death_date": ["2020-07-21", "07/25/2020"]}
    with pytest.raises(ValueError, match="1 of the dead would live on") as refusal:
        read_omop(as_csv(small(death=deaths), "other"))
    assert "drop" not in str(refusal.value)


def test_decimal_identifiers_zones_and_numbered_parts():
    ids, stamps = [2**60 + 1, 2**60 + 2], ["2020-01-11 00:00+00:00", "2020-07-01 00:00+01:00"]
    for dates in (stamps, pd.to_datetime(stamps, utc=True)):
        tables = small(
            list(map(Decimal, ids)), condition_occurrence={"condition_start_date": dates}
        )
        both = tables["condition_occurrence"]
        tables |= {"condition_occurrence": both[:1], "condition_occurrence_2": both[1:]}
        for name, table in tables.items():
            table.to_parquet(f"{name}.parquet")
        data = read_omop(".")
        assert set(data["trajectory"]) == set(ids) and onset_days(data) == [10, 182]


def test_the_order_of_day_and_month_is_settled_once():
    tables = small(death={"death_date": "2020-07-05"})
    for table in tables.values():
        for name in table.filter(like="_date"):
            table[name] = pd.to_datetime(table[name]).dt.strftime("%d/%m/%Y")
    assert onset_days(read_omop(as_csv(tables)), "death") == [186]
    tables["observation_period"]["observation_period_end_date"] = "12/12/2020"
    with pytest.raises(ValueError, match="time_format="):
        read_omop(as_csv(tables, "open"))
    assert onset_days(read_omop("open", time_format="%d/%m/%Y"), "death") == [186]


def test_adjacent_periods_a_year_of_birth_shared_names_and_grace():
    periods = {
        "person_id": [1, 2, 2],
        "observation_period_start_date": ["2020-01-01", "2020-01-01", "2020-07-01"],
        "observation_period_end_date": ["2020-07-01", "2020-06-30", "2020-12-31"],
    }
    twins = {
        "condition_occurrence": {"condition_concept_id": [7, 8]},
        "concept": {"concept_id": [7, 8]},
    }
    as_csv(small(observation_period=periods, person={"year_of_birth": 2020}, **twins))
    data = read_omop("cdm", groups={"Stroke": "vascular"})
    assert onset_days(data, "vascular") == [10, 182] and data["age"].min() == 0
    assert describe(data).balance.loc["death"].tolist() == [1, 0, "-1 after the end of follow-up"]
    assert onset_days(read_omop("cdm", grace="30D"), "death") == [202]


def test_duckdb_is_read_in_the_schema_that_is_in_use(tables, database):
    with duckdb.connect() as connection:
        connection.execute("create schema site")
        for name, table in tables.items():
            connection.from_df(table).create(f"site.{name}")
        for name, table in small().items():
            connection.from_df(table).create(f"main.{name}")
        connection.execute("use site")
        pd.testing.assert_frame_equal(
            read_omop(connection, drugs=True), read_omop(database, drugs=True)
        )
        assert onset_days(read_omop(connection, schema="main")) == [10, 182]


@pytest.fixture
def postgres(tables):
    """Its address. The schema "Site" has quoted names, native dates and no deaths."""
    if not (address := os.environ.get("PGMPY_CTBN_POSTGRES")):
        pytest.skip("No PostgreSQL server. Start one as .ci/run does, and set PGMPY_CTBN_POSTGRES.")
    engine = sqlalchemy.create_engine(address.replace("://", "+psycopg://"))
    with engine.begin() as connection:
        connection.exec_driver_sql(
            'drop schema if exists cdm, "Site" cascade; drop role if exists guest'
        )
        connection.exec_driver_sql('create schema cdm; create schema "Site"; create role guest')
        for name, table in tables.items():
            table.to_sql(name, connection, schema="cdm", index=False)
            dates = {x: pd.to_datetime(table[x]).dt.date for x in table if x.endswith("_date")}
            shouted = table.assign(**dates).rename(columns=str.upper)
            if name != "death":
                shouted.to_sql(name, connection, schema="Site", index=False)
                connection.exec_driver_sql(f'alter table "Site".{name} rename to "{name.upper()}"')
        connection.exec_driver_sql("grant usage on schema cdm to guest")
        connection.exec_driver_sql("grant select on all tables in schema cdm to guest")
        connection.exec_driver_sql("revoke select on cdm.death from guest")
    yield address, engine
    engine.dispose()


def test_postgresql_through_psycopg_and_sqlalchemy(postgres, database):
    (address, engine), expected = postgres, read_omop(database, drugs=True)
    with (
        psycopg.connect(address, row_factory=psycopg.rows.dict_row) as plain,
        engine.connect() as wrapped,
    ):
        for source in (plain, wrapped, engine):
            pd.testing.assert_frame_equal(read_omop(source, drugs=True, schema="cdm"), expected)
        plain.execute("create temporary table unsaved as select 1 as one")
        for source in (plain, wrapped, engine):
            with pytest.warns(UserWarning, match="death was not found"):
                assert "Asthma" in read_omop(source, schema="Site")
        plain.execute("set search_path = cdm")
        pd.testing.assert_frame_equal(read_omop(plain, drugs=True), expected)
        assert plain.execute("select * from unsaved").fetchall() == [{"one": 1}]
        plain.execute("set role guest")
        with pytest.raises(ValueError, match="refused the permission to read the OMOP table death"):
            read_omop(plain)
        assert plain.execute("select 2 as two").fetchone() == {"two": 2}

import gzip
import os
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from pgmpy_ctbn import read_trajectories, write_graph, write_trajectories
from pgmpy_ctbn.readwrite.tables import files

CLEAN = "patient,time,fièvre,pain\n1,0,0,NA\n1,1.5,1,None\n1,2.25,1,mild\n2,0,1,NA\n2,4,0,NA\n"
EXPECTED = pd.DataFrame(
    {
        "trajectory": [1, 1, 1, 2, 2],
        "time": [0, 1.5, 2.25, 0, 4],
        "fièvre": [0, 1, 1, 1, 0],
        "pain": ["NA", "None", "mild", "NA", "NA"],
    }
)
LINES = CLEAN.splitlines()
NASTY = ['say "hi"', "a:b", "<b>x</b>", "=1+1", "back\\", "a&amp;b", "@x"]


def read(content, **options):
    Path("f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_trajectories("f.csv", **options)


def times(*cells, **options):
    return read("time;x\n" + "".join(f"{cell};a\n" for cell in cells), **options)["time"].tolist()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": CLEAN.replace("è", "e\u0300"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("2.25", '"2,25"'),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces as delimiters": CLEAN.replace(",", "  "),
    "header case and spaces": CLEAN.replace("patient,time,", " Patient ID , TIME , "),
    "spaces around cells": CLEAN.replace(",", " , "),
    "title": "Ward 3, visits\n\n" + CLEAN,
    "padded title": "Visits,,,\nExported,2024-01-01,by,\n,,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n2,0", "\n\n,,,\n2,0") + "\n \n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "saved index": "\n".join(f"{i - 1 if i else ''},{line}" for i, line in enumerate(LINES)),
    "R's row names": "\n".join(f'"{i}",{line}' if i else line for i, line in enumerate(LINES)),
    "1 beside 1.0": CLEAN.replace("1,1.5,1,", "1.0,1.5,1.0,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it(form):
    pd.testing.assert_frame_equal(read(FORMS[form]), EXPECTED)


def test_a_code_page_is_never_guessed_silently():
    with pytest.warns(UserWarning, match="read as cp1252.*encoding="):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    russian = CLEAN.replace("fièvre", "температура").encode("cp1251")
    with pytest.raises(ValueError, match="Pass encoding=.*cp1251 it has 'температура'"):
        read(russian)
    assert "температура" in read(russian, encoding="cp1251")
    with pytest.raises(ValueError, match="Line 7 is not UTF-8"):
        read(CLEAN.encode() + b"2,5,0,\xe9\n")


def test_a_long_file_whose_late_rows_differ_from_its_first():
    lines = [f"{i + 0.25};{i % 2}".replace(".", ",") for i in range(2000)]
    data = read("\n".join(["time;x", *lines, "2000;1,0"]))
    assert data.iloc[[1, -1]].to_numpy().tolist() == [[1.25, 1], [2000, 1]]
    long_label = "a label that is longer than all before it"
    with pytest.warns(UserWarning, match="among numbers"):
        assert read("\n".join(["time;x", *lines, f"2000;{long_label}"]))["x"].iloc[-1] == long_label
    with pytest.raises(ValueError, match="'x' is blank at row 2003"):
        read("\n".join(["time;x", *lines, "", "2000;"]))
    with pytest.raises(ValueError, match="'soon' at row 2002"):
        read("\n".join(["time;x", *lines, "soon;1"]))


@pytest.mark.parametrize("layout", ["wide", "events"])
def test_a_long_file_reads_like_a_short_one(layout):
    n = 3000
    labels = np.array(
        ["NA", "=1+1", "007", "no", "a name of several words", "a name of other words"]
    )
    owners = np.array(["07", "7", "1.0"]).repeat(n // 3)
    data = pd.DataFrame({"trajectory": owners, "time": np.arange(n) / 7, "x": np.resize(labels, n)})
    write_trajectories(data, "f.csv", layout=layout)
    content = Path("f.csv").read_bytes()
    for form in (content, content.replace(b"\n", b"\r\n"), content.decode().encode("utf-16")):
        pd.testing.assert_frame_equal(read(form), data, check_exact=True)


def test_dropping_blanks_keeps_the_order_of_variables_and_categories():
    rows = [f"{i / 7},{name},{i % 2}" for i in range(1000) for name in "za"]
    assert list(read("\n".join(["time,variable,state", *rows, "", ""]))) == ["time", "z", "a"]
    levels = pd.Categorical(["low", "", "high"], categories=["low", "", "high"])
    data = read_trajectories(pd.DataFrame({"time": [0, 1, 2], "x": levels}), missing="carry")
    assert list(data["x"].cat.categories) == ["low", "high"]


def test_a_long_column_of_timestamps():
    stamps = pd.date_range("2024-01-01", periods=1000, freq="h").astype(str)
    assert times(*stamps, time_unit="hours") == list(range(1000))
    with pytest.raises(ValueError, match="no time zone"):
        times(*stamps, "2024-06-01 00:00:00+02:00")


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["2024-02-28", "2024-03-01 12:00"], {}, [0, 2.5]),
        (["2024-03-31T01:00+01:00", "2024-03-31T04:00+02:00"], {"time_unit": "hours"}, [0, 2]),
        (["01/02/2024", "13/02/2024"], {}, [0, 12]),
        (["02/01/2024", "02/13/2024"], {}, [0, 12]),
        (["1.2.2024", "15.2.2024"], {"time_unit": "weeks"}, [0, 2]),
        (["01/02/2024", "01/03/2024"], {"time_format": "%d/%m/%Y"}, [0, 29]),
        (["1 Feb 2024", "3 Feb 2024"], {}, [0, 2]),
        (["20240131", "20240201"], {"time_format": "%Y%m%d"}, [0, 1]),
        (["00:00:00", "26:30:00"], {"time_unit": "h"}, [0, 26.5]),
        (["0 days", "1 days 06:00:00"], {}, [0, 1.25]),
        (["0", "1.234,5", "2.000"], {}, [0, 1234.5, 2000]),
        (["0", "1,234"], {"decimal": ","}, [0, 1.234]),
        (["0", "1e3"], {}, [0, 1000]),
        (["2024-01-13 12:00 am", "2024-01-13 12:00 PM"], {}, [0, 0.5]),
        (["1/13/24", "1/13/24 12:00"], {}, [0, 0.5]),
        (["1/13/2024 1:00:00 AM", "1/14/2024 1:00:00 PM"], {}, [0, 1.5]),
        (["13-Jan-24 00:00", "13-Feb-24 12:00"], {}, [0, 31.5]),
        (["13jan2024 00:00:00", "14jan2024 12:00:00"], {}, [0, 1.5]),
        (["13JAN2024:00:00:00", "13JAN2024:12:00:00"], {}, [0, 0.5]),
        (["P0D", "PT36H", "P2.5D", "P6M"], {}, [0, 1.5, 2.5, 182.625]),
        (["202311", "202312", "202401", "202402"], {}, [0, 30, 61, 92]),
        (["1700000000", "1700086400"], {"time_unit": "days"}, [0, 1]),
        (["1700000000000", "1700000060000"], {"time_unit": "minutes"}, [0, 1]),
    ],
)
def test_times(cells, options, expected):
    assert times(*cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "01/03/2024"], "day or the month. Pass time_format="),
        (["01/02/24", "01/03/24"], "time_format="),
        (["2024-01-01T00:00Z", "2024-01-02T00:00"], "at row 3.*no time zone"),
        (["2024-01-01", "2024-02-30"], "'2024-02-30' at row 3"),
        (["20240131", "20240201"], "look like dates"),
        (["0:00", "1:30"], "hours or minutes"),
        (["0", "1,234"], "fraction or thousands"),
        (["0.5", "1,5"], "decimal comma"),
        (["0", "1", "NA"], "blank or infinite at row 4"),
    ],
)
def test_doubtful_times(cells, message):
    with pytest.raises(ValueError, match=f"f.csv: .*{message}"):
        times(*cells)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,x\n", "empty"),
        ("time,x,x\n0,a,b\n", "duplicate column names"),
        ("time,x\n0,a\n1,a\n2,b,c\n", "Column 3 has no header.*row 4"),
        ('time,x\n0,a\n1,"b\n', "quote"),
        ("time,x,y\n0,a,b\n1,a\n", "'y' is blank at row 3"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip file is damaged"),
        (b"PK\x03\x04 and nothing", "not an Excel workbook"),
        (b"PAR1 and nothing", "Parquet file is damaged"),
        (bytes(range(256)), "not text"),
    ],
)
def test_broken_files(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_labels():
    assert read("id,time,x\n07,0,TRUE\n7,0,false\n7,1,True\n").to_numpy().tolist() == [
        ["07", 0, True],
        ["7", 0, False],
        ["7", 1, True],
    ]
    with pytest.warns(UserWarning, match="'On', 'on'.*different states"):
        read("time,x\n0,On\n1,on\n")
    with pytest.warns(UserWarning, match="'on ', 'on'.*read as one"):
        assert read("time,x\n0,on \n1,on\n")["x"].nunique() == 1
    with pytest.warns(UserWarning, match="'NA' among numbers"):
        read("time,x\n0,1\n1,NA\n")
    assert read("time,x\n0,1\n1,NA\n", na_values="NA", missing="carry")["x"].tolist() == [1, 1]


def test_a_workbook_with_a_title_dates_and_two_sheets():
    book = openpyxl.Workbook()
    days = pd.to_datetime(["2024-01-01", "2024-01-04"]).to_pydatetime()
    for row in (["Visits"], [], [None, "Date", "x"], [None, days[0], 1], [None, days[1], "0"]):
        book.active.append(row)
    book.create_sheet("notes").append(["some words"])
    book.save("f.xlsx")
    assert len(read_trajectories("f.xlsx")) == 2
    book["notes"].append(["another", "table"])
    book.save("f.xlsx")
    with pytest.raises(ValueError, match="Pass sheet="):
        read_trajectories("f.xlsx")
    assert read_trajectories("f.xlsx", sheet=0).to_numpy().tolist() == [[0, 1], [3, 0]]


def test_several_files():
    Path("a.csv").write_text("time,x\n0,1\n1,0\n")
    Path("b.csv").write_text("X;Time\n1;0\n1;2,5\n")
    assert read_trajectories(["a.csv", "b.csv"])["trajectory"].tolist() == list("aabb")
    Path("a.csv").write_text("id,time,x\n0,0,1\n0,1,0\n")
    Path("b.csv").write_text("id,time,x\n0,1,0\n0,2,1\n")
    assert read_trajectories(["a.csv", "b.csv"])["trajectory"].tolist() == [0] * 4
    with pytest.raises(ValueError, match="covers the same times"):
        read_trajectories(["a.csv", "a.csv"])


def test_the_size_limit_counts_unpacked_bytes(monkeypatch):
    write_trajectories(EXPECTED, "f.xlsx")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10_000)
    for content in (b"0" * 10_001, gzip.compress(b"0" * 10**6), Path("f.xlsx").read_bytes()):
        with pytest.raises(ValueError, match="limit of 10,000 bytes"):
            read(content)


def test_a_failed_write_leaves_the_old_file(monkeypatch, tmp_path):
    def full_disk(_):
        raise OSError("No space left on device")

    Path("f.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_trajectories(EXPECTED, "f.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_names_stay_text_in_graph_files():
    graph = nx.DiGraph()
    nx.add_cycle(graph, NASTY, strength=-1.5)
    for name in ("g.graphml", "g.gexf", "g.dot", "g.csv", "g.xlsx"):
        write_graph(graph, name)
    assert (
        set(nx.read_graphml("g.graphml").edges) == set(nx.read_gexf("g.gexf").edges) == graph.edges
    )
    dot = Path("g.dot").read_text()
    assert r'"say \"hi\"" -> "a:b" ["strength"="-1.5"];' in dot
    assert '"<b>x</b>" [label="<b>x</b>"];' in dot
    assert r'"back\\" -> "a&amp;b"' in dot
    assert 'label="a&amp;amp;b"' in dot
    edges = pd.read_csv("g.csv")
    assert edges["parent"].tolist() == [f"'{x}" if x[0] in "=@" else x for x in NASTY]
    assert set(edges["strength"]) == {-1.5}
    cells = openpyxl.load_workbook("g.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in NASTY]

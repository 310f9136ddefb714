"""What a report says, and what it must never say."""

import base64
import gzip
import html
import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path
from shutil import copy, copytree, ignore_patterns

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks.misfits import cohort, recurrent
from benchmarks.networks import snapshots_of
from pgmpy_ctbn import CTPC, PenalizedMLEstimator, read_trajectories, write_trajectories
from pgmpy_ctbn.cli import main
from pgmpy_ctbn.example_models import m1, machine
from pgmpy_ctbn.reporting.privacy import without_subjects

ROOT = Path(__file__).parents[2]


def page_of(learner):
    learner.report("report.html")
    return Path("report.html").read_text(encoding="utf-8")


def section(page, name):
    found = re.search(f'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())


def test_the_download_has_the_summary_and_no_formula():
    data = machine().simulate(300, seed=0).rename(columns={"fan": "=1+1"})
    page = page_of(learner := PenalizedMLEstimator().fit(data))
    content = base64.b64decode(re.search('href="data:text/csv;base64,(.*?)"', page)[1])
    table = pd.read_csv(io.BytesIO(content), encoding="utf-8-sig")
    assert "'=1+1" in set(table["parent"])
    for column in ("rate_ratio", "lower", "events"):
        np.testing.assert_allclose(sorted(table[column]), sorted(learner.summary()[column]))
    assert not re.search(r"https?:|src=", page)


def test_it_has_every_warning_even_if_the_user_silenced_it_and_pickled_the_learner():
    data = recurrent(0, ageing=True, n_subjects=20)[1]
    with pytest.warns(UserWarning, match="constant rates") as caught:
        PenalizedMLEstimator(adjust=None, solver="newton").fit(data)
    with warnings.catch_warnings(action="ignore"):
        learner = PenalizedMLEstimator(adjust=None, solver="newton").fit(data)
    page = page_of(pickle.loads(pickle.dumps(learner)))
    assert all(str(said.message) in section(page, "what-to-doubt") for said in caught)
    assert page == page_of(learner)
    again = page_of(learner.fit(m1(3, seed=0).simulate(30, seed=0)))
    assert "gave no warning" in section(again, "what-to-doubt")


def test_the_check_of_fit_passes_a_model_that_is_adjusted_and_fails_one_that_is_not():
    data = recurrent(0, bursty=True, n_subjects=40)[1]
    adjusted = page_of(PenalizedMLEstimator(solver="newton").fit(data))
    with pytest.warns(UserWarning, match="constant rates"):
        crude = page_of(PenalizedMLEstimator(solver="newton", adjust=None).fit(data))
    assert section(adjusted, "checks-of-fit").count("does not fit") == 0
    assert section(crude, "checks-of-fit").count("does not fit") == 12
    assert "does not pass the check" in section(crude, "what-to-doubt")
    assert "how long the present state has lasted" in section(adjusted, "what-was-adjusted-for")


def test_visits_are_checked_by_their_shares():
    visits = snapshots_of(m1(2, seed=0).simulate(1, 100, seed=0), 0.1)
    page = page_of(PenalizedMLEstimator(observations="panel", solver="newton").fit(visits))
    assert section(page, "checks-of-fit").count("no clear misfit") == 2
    assert "taken as visits" in section(page, "what-was-read")


def test_nothing_of_one_subject_is_in_it():
    data = cohort(0, n_subjects=1500, n_nodes=3)[1]
    data["trajectory"] = "patient-" + data["trajectory"].astype(str)
    data["age"] = data["age"].mask(data["trajectory"] == "patient-7", 104.321)
    data["time"] = data["time"].astype(object).mask(data.index == 9, "patient-3 rang")
    data.assign(case_id="case-" + data["trajectory"]).to_csv("cohort.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        data = read_trajectories(
            "cohort.csv",
            trajectory="trajectory",
            variables=["X1", "X2", "X3"],
            covariates=["age"],
            bad_rows="drop",
        )
    assert "patient-3 rang" in data.attrs["account"]
    page = page_of(PenalizedMLEstimator(covariates=["age"], solver="newton").fit(data))
    assert "1 bad rows were left out" in section(page, "what-was-read")
    assert not re.search(r"patient-\d|104\.3", page)


@pytest.mark.parametrize(
    ("message", "public"),
    [
        ("Column 'ward' ('A17', 'A18') was not taken.", "Column 'ward' was not taken."),
        ("At row 12 of P017.csv, trajectory 5 is 'ill'.", "At a row, a trajectory is 'ill'."),
        ("In trajectory 'Ann' between times 2.5 and 3.", "In a trajectory between some time"),
        ("The subjects' 'ward' holds \"O'Neil\" and 'Bo'.", "The subjects' 'ward' holds … and …."),
        ('Rates drift with time, so pass adjust="all".',) * 2,
    ],
)
def test_messages_lose_their_subjects(message, public):
    assert without_subjects(message, {"'ward'", "'ill'"}).rstrip(".") == public.rstrip(".")


def test_the_call_repeats_the_fit_of_the_command_line():
    write_trajectories(machine().simulate(200, seed=0), "log.csv")
    assert (
        main(["learn", "log.csv", "--fdr", "0.2", "--max-indegree", "1", "--report", "a.html"]) == 0
    )
    first = Path("a.html").read_text(encoding="utf-8")
    exec(html.unescape(re.search('<code id="call">(.*?)</code>', first, re.DOTALL)[1]), {})
    assert "fdr=0.2" in first
    assert Path("report.html").read_text(encoding="utf-8") == first


@pytest.mark.parametrize(
    "learner",
    [CTPC(), PenalizedMLEstimator(alpha=0.01), PenalizedMLEstimator(max_indegree=0)],
    ids=repr,
)
@pytest.mark.parametrize("columns", [["load"], ["load", "heat", "fan"]])
def test_every_learner_reports(learner, columns):
    data = machine().simulate(200, seed=0)[["time", *columns]]
    page = page_of(learner.fit(data.rename(columns={"load": ("a", 1)})))
    assert page.count("data-row=") == len(learner.causal_graph_.edges)
    assert "The states of (&#x27;a&#x27;, 1)" in page


def test_instants_report_their_delays_and_not_their_devices():
    cuts = np.random.default_rng(0).uniform(0, 5000, 100)
    log = pd.DataFrame({"time": [*cuts, *cuts + 2], "alarm": ["power"] * 100 + ["link"] * 100})
    log["trajectory"] = ["secret-a"] * 100 + ["secret-b"] * 100
    learner = PenalizedMLEstimator(neighbours=nx.Graph([("secret-a", "secret-b")]))
    page = page_of(learner.fit(read_trajectories(log, layout="instants")))
    assert "fires in a neighbour" in section(page, "what-was-found")
    assert "<polyline" in page and "secret" not in page


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*/*learner.pickle.gz")), ids=str)
def test_a_released_learner_reports_and_says_what_it_lacks(path):
    page = page_of(pickle.loads(gzip.decompress(path.read_bytes())))
    kept_its_warnings = path.parent.name == "34c6658"
    assert ("warnings are not known" in section(page, "what-to-doubt")) != kept_its_warnings


def test_a_wrong_call_writes_nothing():
    with pytest.raises(ValueError, match="not fitted"):
        PenalizedMLEstimator().report("report.html")
    with pytest.raises(ValueError, match=r"\.html"):
        CTPC().fit(machine().simulate(20, seed=0)).report("report.pdf")
    assert not list(Path().iterdir())


def test_a_wheel_outside_the_checkout_writes_a_report_without_matplotlib(tmp_path):
    copytree(ROOT / "pgmpy_ctbn", "source/pgmpy_ctbn", ignore=ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        copy(ROOT / name, "source")
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd="source", check=True, capture_output=True)
    (wheel,) = Path().glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("installed")
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import pgmpy_ctbn as ctbn\n"
        "data = ctbn.example_models.machine().simulate(60, seed=0)\n"
        "ctbn.PenalizedMLEstimator(solver='newton').fit(data).report('../report.html')\n"
        "print(ctbn.__file__)"
    )
    used = subprocess.check_output([sys.executable, "-c", code], cwd="installed", text=True)
    assert Path(used.strip()).is_relative_to(tmp_path.resolve())
    assert "function sortBy" in Path("report.html").read_text(encoding="utf-8")
